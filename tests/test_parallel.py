"""The parallel map: on local processes, and on a real Dask scheduler with two workers."""

import os
import subprocess
import sys
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
from distributed import Client

from previsio.models.tabular import ensemble
from previsio.models.tabular.settings import XGBoostParams
from previsio.runtime.errors import PrevisioError
from previsio.runtime.parallel import cluster, local
from previsio.runtime.parallel.map import parallel_map, scheduler
from tests import tasks
from tests.conftest import free_port


@contextmanager
def on(address):
    token = scheduler.set(address)
    try:
        yield
    finally:
        scheduler.reset(token)


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(local, "cores", lambda: 2)


@pytest.fixture(scope="module")
def dask(project, tmp_path_factory):
    """The workers start in an empty folder, with no nanny to bring a dead one back."""
    address, folder = f"tcp://127.0.0.1:{free_port()}", tmp_path_factory.mktemp("workers")
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", "--host", "127.0.0.1", *quiet]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(project)},
            stderr=subprocess.DEVNULL,
        )
        for command in (["scheduler", "--host", address, *quiet], worker, worker)
    ]
    try:
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_two_processes_share_the_items_with_one_thread_each(two_cores, tmp_path):
    items, pids, threads = zip(
        *parallel_map(partial(tasks.thread_counts, tmp_path), range(6), "items"), strict=True
    )
    assert items == tuple(range(6))
    assert len(set(pids)) == 2
    assert set().union(*threads) == {1}


def test_the_work_of_a_dead_helper_is_done_again(two_cores, tmp_path, capsys):
    task = partial(tasks.dies_unless_in, os.getpid(), tmp_path)
    assert parallel_map(task, range(4), "items") == [0, 1, 2, 3]
    assert "a helper process failed" in capsys.readouterr().err


def test_a_cluster_gives_the_same_results_as_this_machine(dask):
    here, before = tasks.every_kind_of_work(), executed(dask)
    with on(dask.scheduler.address):
        np.testing.assert_equal(tasks.every_kind_of_work(), here)
    # Members, eliminations, grid fits, two backtests' refits, and trials.
    assert executed(dask) - before >= 4 + 4 + 6 + 2 * 2 + 3


def executed(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_the_setting_sends_a_stage_to_the_cluster(dask, run, tmp_path):
    run(tmp_path, "previsio", "init", ".")
    run(tmp_path, "python", "stages/preprocess.py", "study=example")
    stage = ["python", "stages/train.py", "study=example", "table=backtest"]
    stage += ["own.example.forecasters.auto.auto.trees=4", f"scheduler={dask.scheduler.address}"]
    before = executed(dask)
    run(tmp_path, *stage, PREVISIO_TRACK_LATER="1")
    assert executed(dask) > before


def test_a_tasks_error_and_other_code_on_the_workers_are_explained(dask, monkeypatch):
    with on(dask.scheduler.address):
        with pytest.raises(PrevisioError, match=r"item \d is refused"):
            parallel_map(tasks.refuses, [1, 2], "items")
        monkeypatch.setattr(cluster, "library_checksum", lambda: "edited")
        with pytest.raises(PrevisioError, match="another version of previsio"):
            parallel_map(abs, [1, 2], "items")


def test_a_worker_killed_midway_changes_no_result(dask, tmp_path):
    """It leaves the cluster with one worker, so it comes after the others."""
    inputs, y = tasks.rows()
    member = ensemble._Trainer(inputs.to_numpy(), y, XGBoostParams(n_estimators=10), True, 0)
    with on(dask.scheduler.address):
        there = parallel_map(partial(tasks.kills_one_worker, tmp_path, member), range(8), "members")
    assert len(list(tmp_path.glob("*.pid"))) == 2
    assert len(dask.nthreads()) == 1
    np.testing.assert_equal(there, parallel_map(member, range(8), "members"))


def test_a_lost_scheduler_is_named_without_a_traceback(dask, run, project):
    """It ends the cluster, so it comes last."""
    script = f"""
import os, signal, time
from previsio.runtime.errors import explained
from previsio.runtime.parallel.map import parallel_map
from previsio.runtime.parallel.map import scheduler
def kill(item):
    os.kill({dask.run_on_scheduler(os.getpid)}, signal.SIGKILL)
    time.sleep(60)
scheduler.set({dask.scheduler.address!r})
explained(lambda: parallel_map(kill, [1, 2], "items"))
"""
    assert "was lost" in run(project, "python", "-c", script, check=False)


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    with on(address), pytest.raises(PrevisioError, match=f"{address} cannot be reached"):
        parallel_map(abs, [1, 2], "items")
