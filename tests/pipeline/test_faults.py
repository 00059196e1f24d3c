"""Faults in a real `dvc repro` of one ensemble. Each test leaves the workspace up to date."""

import hashlib
import shutil
from pathlib import Path

import pytest
import yaml
from mlflow import MlflowClient

from previsio.runtime.files import hash_sha256
from tests.conftest import free_port
from tests.support.workspaces import demo_workspace, stages_run

REPRO = ["dvc", "repro", "pipelines/barcelona/dvc.yaml:evaluate"]
TRAIN = ["python", "stages/train.py", "study=barcelona", "model=xgb_bootstrap"]
RESULTS = [
    "metrics/barcelona/paper.csv",
    "data/predictions/barcelona/paper/xgb_bootstrap.parquet",
    "data/predictions/barcelona/paper/xgb_bootstrap.run.json",
    "models/barcelona/xgb_bootstrap/member_003.ubj",
]
HOOK = {"PYTHONPATH": str(Path(__file__).parents[1] / "support/faults")}
UNTRACKED = {"PREVISIO_TRACK_LATER": "1"}
ONCE_RUNNING = """until python -c "
import sqlite3
assert sqlite3.connect('file:mlflow.db?mode=ro', uri=True).execute('select * from runs').fetchall()
" 2> /dev/null; do sleep 0.5; done"""


def results(folder):
    return [hash_sha256(folder / name) for name in RESULTS]


def statuses(folder):
    client = MlflowClient(f"sqlite:///{folder}/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("barcelona").experiment_id])
    return sorted(found.info.status for found in runs)


@pytest.fixture(scope="module")
def workspace(project, tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults") / "broken"
    demo_workspace(project, folder)
    params = yaml.safe_load((folder / "params.yaml").read_text())
    models = params["barcelona"]["models"]
    kept = {"members": 4, "bootstrap": True, "params": {"n_estimators": 20}}
    models |= {family: {} for family in models} | {"ensemble": {"xgb_bootstrap": kept}}
    params["barcelona"]["forecasters"]["thesis_models"] = []
    (folder / "params.yaml").write_text(yaml.safe_dump(params, sort_keys=False))
    return folder


@pytest.fixture(scope="module")
def unbroken(workspace, run):
    folder = shutil.copytree(workspace, workspace.with_name("unbroken"))
    run(folder, *REPRO, **UNTRACKED)
    return results(folder)


@pytest.fixture(scope="module")
def story(workspace, unbroken, run):
    """Kill the first build while it fetches, trains and evaluates, and return what was seen."""

    def killed_at(place, **more):
        fault = HOOK | {"FAULT_AT": place, "OMP_NUM_THREADS": "1"}
        return run(workspace, *REPRO, check=False, **fault, **more)

    killed_at("manifest.json")
    second = f"{' '.join(REPRO)} > second.txt 2>&1; {' '.join(TRAIN)} > third.txt 2>&1"
    killed_at("cache/checkpoints", FAULT_COUNT="3", FAULT_COMMAND=f"{ONCE_RUNNING}; {second}")
    seen = {"left": statuses(workspace), "resumed": killed_at("paper.csv")}
    return seen | {"last": run(workspace, *REPRO)}


def test_three_kills_give_the_tables_of_an_unbroken_run(workspace, story, unbroken):
    assert results(workspace) == unbroken
    assert "members: resuming with 2 of 4 done" in story["resumed"]
    assert stages_run(story["last"]) == {"barcelona/dvc.yaml:evaluate"}
    assert not list(workspace.rglob("*.partial"))


def test_a_killed_run_is_not_left_running(workspace, story):
    assert story["left"] == ["RUNNING"]
    assert statuses(workspace) == ["FINISHED", "KILLED"]
    client = MlflowClient(f"sqlite:///{workspace}/mlflow.db")
    query = "tags.table = 'paper' and tags.family = 'ensemble' and status = 'KILLED'"
    assert client.search_runs([client.get_experiment_by_name("barcelona").experiment_id], query)


def test_a_second_run_at_the_same_time_is_turned_away(workspace, story):
    assert "is busy, it is being blocked by" in (workspace / "second.txt").read_text()
    assert "Another run is training" in (workspace / "third.txt").read_text()


def test_a_full_disk_names_the_file_and_keeps_the_old_results(workspace, story, unbroken, run):
    """A limit on the size of files fails a write in the same way, and needs no privilege."""
    command = f"ulimit -f 16; {' '.join(TRAIN)}"
    said = run(
        workspace, "sh", "-c", command, check=False, PYTHONDONTWRITEBYTECODE="1", **UNTRACKED
    )
    assert "xgb_bootstrap" in said
    assert "cannot be written: File too large. Free some disk space" in said
    assert results(workspace) == unbroken
    assert not list(workspace.rglob("*.partial"))


def test_an_unreachable_server_costs_no_result(workspace, story, unbroken, run):
    server = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{free_port()}", "no_proxy": "127.0.0.1"}
    (workspace / RESULTS[1]).unlink()
    said = run(workspace, *TRAIN, cold=True, **server, MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR="0")
    assert "the results are saved, but not logged" in said
    assert "`python stages/runs.py`" in said
    figures = ["python", "stages/figures.py", "study=barcelona"]
    said = run(workspace, *figures, **server, MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR="0")
    assert "the figures are saved, but not logged" in said
    assert (workspace / "metrics/barcelona/figures/models/xgb_bootstrap.png").exists()
    assert results(workspace) == unbroken


def test_a_corrupt_file_in_dvcs_cache_is_named_and_rebuilt(workspace, story, unbroken, run):
    predictions = workspace / RESULTS[1]
    content = predictions.read_bytes()
    name = hashlib.md5(content).hexdigest()
    cached = workspace / ".dvc/cache/files/md5" / name[:2] / name[2:]
    middle = len(content) // 2
    cached.chmod(0o644)
    cached.write_bytes(content[:middle] + bytes(50) + content[middle + 50 :])
    cached.chmod(0o444)  # DVC trusts a file that is read-only, as after a fault of the disk.
    predictions.unlink()
    (workspace / RESULTS[0]).unlink()
    said = run(workspace, *REPRO, check=False, **UNTRACKED)
    assert f"{RESULTS[1]} is damaged" in said
    assert "stages/repair.py" in said
    assert run(workspace, "python", "stages/repair.py").count("Removed") == 2
    run(workspace, *REPRO, **UNTRACKED)
    assert results(workspace) == unbroken
