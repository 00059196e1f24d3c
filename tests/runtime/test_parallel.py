"""The parallel map: on local processes, and on a real Dask scheduler with two workers."""

import os
import socket
import subprocess
import sys
import time
from contextvars import copy_context
from functools import partial
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from distributed import Client

import previsio
from previsio.cli.main import main
from previsio.models.tabular import ensemble
from previsio.models.tabular.settings import XGBoostParams
from previsio.pipeline.jobs import run_jobs
from previsio.pipeline.tracking.live import Runs
from previsio.runtime import cluster, parallel
from previsio.runtime.checkpoints import hash_library_code
from previsio.runtime.environment import count_cores
from previsio.runtime.errors import PrevisioError
from previsio.runtime.parallel import parallel_map, use_scheduler
from previsio.runtime.progress import model_in_training
from previsio.series import blocks
from previsio.workspaces.init import generate_example_table
from tests.conftest import free_port
from tests.support import tasks
from tests.support.chronos import tiny_weights


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(parallel, count_cores.__name__, lambda: 2)
    monkeypatch.setattr(parallel, "_WORTH_STARTING_SECONDS", 0.1)


@pytest.fixture(scope="module")
def dask(project, tmp_path_factory):
    """Start two workers in an empty folder, with no nanny to bring a dead one back."""
    address, folder = f"tcp://127.0.0.1:{free_port()}", tmp_path_factory.mktemp("workers")
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", "--host", "127.0.0.1", *quiet]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": f"{project}{os.pathsep}{project / 'src'}"},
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


def test_a_helper_knows_which_model_its_progress_is_about(two_cores, tmp_path):
    context = copy_context()
    context.run(model_in_training.set, "matrix")
    task = partial(tasks.model_in_progress, tmp_path)
    pids, models = zip(*context.run(parallel_map, task, range(2), "folds"), strict=True)
    assert len(set(pids)) == 2
    assert models == ("matrix", "matrix")


def test_a_helper_loads_what_the_items_share_once(two_cores, tmp_path):
    shared, parent = tasks.CountsItsLoads(), os.getpid()

    def count_loads(item):
        """Wait in the parent, so that the helper gets the three other items."""
        if os.getpid() == parent:
            return tasks.wait_for_files(tmp_path, 3)
        (tmp_path / str(item)).touch()
        return shared.loads

    assert parallel_map(count_loads, range(4), "items") == [None, 1, 1, 1]


def test_a_helper_that_lacks_the_function_is_sent_it(two_cores, tmp_path):
    parent = os.getpid()

    def forget_the_function(item):
        """Wait in the parent. In the helper, act as if loky had replaced the process."""
        if os.getpid() == parent:
            return tasks.wait_for_files(tmp_path, 3)
        import_module("previsio.runtime.parallel")._loaded_job.clear()
        (tmp_path / str(item)).touch()
        return 2 * item

    assert parallel_map(forget_the_function, range(4), "items") == [None, 2, 4, 6]


def test_a_map_has_no_temporary_file_that_a_kill_could_leave(two_cores, tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(temporary))

    def list_files_midway(item):
        tasks.meet(tmp_path, item)
        return os.listdir(temporary)

    assert parallel_map(list_files_midway, range(2), "items") == [[], []]


def test_a_map_within_a_task_stays_in_its_process(two_cores, tmp_path):
    def nested(item):
        tasks.meet(tmp_path, item)
        return set(parallel_map(lambda _: os.getpid(), range(3), "inner"))

    first, second = parallel_map(nested, range(2), "outer")
    assert first == {os.getpid()}
    assert len(second - first) == len(second) == 1


def test_a_helper_finds_a_module_that_was_added_after_it_started(two_cores, tmp_path, monkeypatch):
    parallel_map(partial(tasks.meet, tmp_path), range(2), "items")
    (folder := tmp_path / "later").mkdir()
    (folder / "users_model.py").write_text("def double(item):\n    return 2 * item\n")
    monkeypatch.syspath_prepend(folder)
    double = import_module("users_model").double
    assert parallel_map(lambda item: double(tasks.meet(folder, item)), [1, 2], "items") == [2, 4]


@pytest.mark.parametrize(
    ("fault", "message"),
    [(tasks.refuses, "item 1 is refused"), (tasks.dies, "helper process died")],
)
def test_a_helpers_fault_is_explained_and_the_next_map_works(two_cores, tmp_path, fault, message):
    parent = os.getpid()

    def fail_in_helper(item):
        tasks.meet(tmp_path, item)
        return item if os.getpid() == parent else fault(item)

    with pytest.raises(PrevisioError, match=message):
        parallel_map(fail_in_helper, range(2), "items")
    assert parallel_map(abs, [-1, -2], "items") == [1, 2]


def test_short_work_starts_no_process(monkeypatch):
    monkeypatch.setattr(parallel, count_cores.__name__, lambda: 2)
    monkeypatch.setattr(parallel, "_helpers_started", 0)
    monkeypatch.setattr(parallel, "_WORTH_STARTING_SECONDS", 60)
    parallel_map(time.sleep, [0.1] * 3, "items")
    assert not parallel._helpers_started


def test_a_scheduler_needs_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with (
        pytest.raises(PrevisioError, match=r"pip install .*\[cluster\]"),
        use_scheduler("host:8786"),
    ):
        pass


def test_a_cluster_gives_the_same_results_as_this_machine(dask):
    here, before = tasks.every_kind_of_work(), executed(dask)
    with use_scheduler(dask.scheduler.address):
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


def test_networks_train_on_the_cluster_as_they_do_here(dask):
    def trained():
        records = []
        jobs = {str(seed): partial(tasks.network_job, seed) for seed in range(3)}
        run_jobs(jobs, Runs(print), records.append)
        return {record.model: record.metrics for record in records}

    here, before = trained(), executed(dask)
    with use_scheduler(dask.scheduler.address):
        assert trained() == here
    assert executed(dask) - before >= 3
    assert len({metrics["forecast"] for metrics in here.values()}) == 3


@pytest.fixture
def small_blocks(monkeypatch):
    """`auto` shares out blocks of series, and a small table would be only one."""
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 1)
    monkeypatch.setattr(blocks, "FEWEST_SERIES", 1)


def test_the_command_and_the_function_give_the_same_on_the_cluster(dask, small_blocks, tmp_path):
    table, address = generate_example_table().query("date < '2023-03'"), dask.scheduler.address
    table.to_csv(file := tmp_path / "sales.csv", index=False)
    here, before = previsio.forecast(file, 3), executed(dask)
    there = previsio.forecast(file, 3, scheduler=address)
    assert (between := executed(dask)) > before
    for part in ("forecast", "backtest"):
        pd.testing.assert_frame_equal(getattr(there, part), getattr(here, part), check_exact=True)
    out = tmp_path / "out.parquet"
    main(["forecast", str(file), "--horizon=3", f"--out={out}", f"--scheduler={address}"])
    assert executed(dask) > between
    pd.testing.assert_frame_equal(pd.read_parquet(out), here.forecast, check_exact=True)
    with pytest.raises(PrevisioError, match="not a scheduler's address"):
        previsio.backtest(file, scheduler="cluster")


def test_the_pretrained_member_runs_on_the_workers(dask, small_blocks):
    table, before = generate_example_table().query("date < '2023-03'"), executed(dask)
    here, there = (
        previsio.forecast(table, 3, pretrained=tiny_weights(), scheduler=address)
        for address in (None, dask.scheduler.address)
    )
    assert executed(dask) > before
    assert "chronos" in there.fitted.stack.weights
    pd.testing.assert_frame_equal(there.forecast, here.forecast, rtol=1e-3)


def test_a_tasks_error_and_other_code_on_the_workers_are_explained(dask, monkeypatch):
    with use_scheduler(dask.scheduler.address):
        with pytest.raises(PrevisioError, match=r"item \d is refused"):
            parallel_map(tasks.refuses, [1, 2], "items")
        monkeypatch.setattr(cluster, hash_library_code.__name__, lambda: "edited")
        with pytest.raises(PrevisioError, match="another version of previsio"):
            parallel_map(abs, [1, 2], "items")


def test_a_worker_killed_midway_changes_no_result(dask, tmp_path):
    """It leaves the cluster with one worker, so it comes after the others."""
    inputs, y = tasks.rows()
    member = ensemble._Trainer(inputs.to_numpy(), y, XGBoostParams(n_estimators=10), True, 0)
    with use_scheduler(dask.scheduler.address):
        there = parallel_map(partial(tasks.kills_one_worker, tmp_path, member), range(8), "members")
    assert len(list(tmp_path.glob("*.pid"))) == 2
    assert len(dask.nthreads()) == 1
    np.testing.assert_equal(there, parallel_map(member, range(8), "members"))


def test_a_lost_scheduler_is_named_without_a_traceback(dask, run, project):
    """It ends the cluster, so it comes last."""
    arguments = f"{dask.scheduler.address!r}, {dask.run_on_scheduler(os.getpid)}"
    script = f"from tests.support import tasks; tasks.kill_scheduler_midway({arguments})"
    assert "was lost" in run(project, "python", "-c", script, check=False)


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    with use_scheduler(address), pytest.raises(PrevisioError, match=f"{address} cannot be reached"):
        parallel_map(abs, [1, 2], "items")


def test_a_port_that_listens_and_never_answers_is_not_waited_for(monkeypatch):
    """A dashboard's port does that, as its web server waits for a request."""
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with use_scheduler(address), pytest.raises(PrevisioError, match="not its dashboard's"):
            parallel_map(abs, [1, 2], "items")
