"""A real `dvc repro` on generated data. The tests share one workspace and leave it up to date."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient
from sklearn import metrics

from previsio.demo import create_workspace
from previsio.files import sha256
from previsio.provenance import GENERATED_NOTICE
from previsio.settings import merged

# Each stage pays for its imports, so these repeats of another model's code are left out.
LEFT_OUT = ["lstm_leaky", "lstm_relu", "bilstm_elu", "bilstm_leaky", "xgb_tuned"]


def run(folder, *command, check=True, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PATH": path, **variables},
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert (done.returncode == 0) == check, done.stdout
    assert "Traceback" not in done.stdout
    return done.stdout


def repro(folder):
    """The stages that ran."""
    return set(re.findall(r"Running stage '(?:pipelines/)?(.+)'", run(folder, "dvc", "repro")))


def without(block, names):
    if not isinstance(block, dict):
        return block
    return {key: without(value, names) for key, value in block.items() if key not in names}


@contextmanager
def edited(folder, changes):
    original = (folder / "params.yaml").read_text()
    (folder / "params.yaml").write_text(
        yaml.safe_dump(merged(yaml.safe_load(original), changes), sort_keys=False)
    )
    try:
        yield
    finally:
        (folder / "params.yaml").write_text(original)


def mlflow_runs(store, table):
    client = MlflowClient(f"sqlite:///{store}")
    experiment = client.get_experiment_by_name("barcelona").experiment_id
    return client, client.search_runs([experiment], f"tags.table = '{table}'")


def read_table(folder, name):
    return pd.read_csv(folder / f"metrics/barcelona/{name}.csv", index_col=0)


@pytest.fixture(scope="module")
def workspace(project, tmp_path_factory):
    folder = tmp_path_factory.mktemp("a workspace")
    create_workspace(
        project, folder, yaml.safe_load((project / "conf/config.yaml").read_text())["demo"]
    )
    params = without(yaml.safe_load((folder / "params.yaml").read_text()), LEFT_OUT)
    (folder / "params.yaml").write_text(yaml.safe_dump(params, sort_keys=False))
    run(folder, "git", "init")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run(folder, "git", *author, "commit", "--allow-empty", "--message=Start")
    repro(folder)
    return folder


def test_mlflow_has_one_whole_run_per_model(workspace):
    table = read_table(workspace, "paper")
    client, runs = mlflow_runs(workspace / "mlflow.db", "paper")
    assert sorted(run.info.run_name for run in runs) == sorted(table.index)
    commit = run(workspace, "git", "rev-parse", "HEAD").strip()
    checksum = sha256(workspace / "data/raw/barcelona/barcelona_thesis_table.zip")
    for found in runs:
        name, data = found.info.run_name, found.data
        assert found.info.status == "FINISHED"
        assert data.metrics["range_mae"] == pytest.approx(table.loc[name, "range_mae"], abs=1e-4)
        assert data.params["budget"] == "quick"
        assert data.tags["data.source"] == "generated"
        assert data.tags["mlflow.source.git.commit"] == commit
        assert checksum in data.tags["data.sha256"]
        assert [file.path for file in client.list_artifacts(found.info.run_id)] == [f"{name}.png"]
    network = next(found for found in runs if found.info.run_name == "lstm_elu")
    curve = client.get_metric_history(network.info.run_id, "validation_loss")
    assert len(curve) == int(network.data.params["training.epochs"])


def test_the_table_can_be_recomputed_from_the_predictions(workspace):
    for model, row in read_table(workspace, "paper").iterrows():
        rows = pd.read_parquet(workspace / f"data/predictions/barcelona/paper/{model}.parquet")
        assert row["r2"] == pytest.approx(metrics.r2_score(rows["y"], rows["forecast"]), abs=1e-4)
        if "lo_95" in rows:
            covered = 100 * rows["y"].between(rows["lo_95"], rows["hi_95"]).mean()
            assert row["coverage_95"] == pytest.approx(covered, abs=1e-4)
    kinds = set(read_table(workspace, "uncertainty")["kind"])
    assert kinds == {"tree spread", "seeds", "bootstrap", "dropout"}


def test_generated_results_say_so(workspace):
    for page in workspace.glob("metrics/**/*.md"):
        assert GENERATED_NOTICE in page.read_text()
    tables = list(workspace.glob("metrics/*/*.csv"))
    assert tables
    for table in tables:
        assert set(pd.read_csv(table)["source"]) <= {"generated"}


def test_a_second_repro_runs_nothing(workspace):
    assert repro(workspace) == set()


def test_an_edit_reruns_one_model_and_what_follows(workspace):
    before = read_table(workspace, "paper")["range_mae"]
    shallow = {"xgboost": {"xgb_default": {"params": {"max_depth": 2}}}}
    with edited(workspace, {"barcelona": {"models": shallow}}):
        stages = {stage.removeprefix("barcelona/dvc.yaml:") for stage in repro(workspace)}
        after = read_table(workspace, "paper")["range_mae"]
    assert stages == {"train_xgboost@xgb_default", "uncertainty", "evaluate", "report"}
    assert list(before.index[before != after]) == ["xgb_default"]
    repro(workspace)
    pd.testing.assert_series_equal(read_table(workspace, "paper")["range_mae"], before)


def test_an_empty_store_is_refilled_once(workspace, tmp_path):
    for _ in range(2):
        run(workspace, "python", "stages/runs.py", DVC_ROOT=str(tmp_path))
    _, runs = mlflow_runs(tmp_path / "mlflow.db", "paper")
    assert sorted(run.info.run_name for run in runs) == sorted(read_table(workspace, "paper").index)


def test_a_key_that_no_model_reads_is_still_an_error(workspace):
    with edited(workspace, {"budgte": "paper"}):
        assert "budgte: unknown key" in run(workspace, "dvc", "repro", check=False)
    repro(workspace)


def test_without_real_data_the_first_stage_says_how_to_supply_it(project, tmp_path):
    create_workspace(project, tmp_path, {})
    output = run(tmp_path, "dvc", "repro", check=False, PREVISIO_MIRROR=str(tmp_path / "empty"))
    assert "set PREVISIO_MIRROR" in output
    assert output.count("Running stage") == 1
    assert not [path for path in tmp_path.glob("data/**/*") if path.is_file()]


def test_generated_data_is_refused_outside_the_demo(project, tmp_path):
    create_workspace(project, tmp_path, {"source": "generated"})
    (tmp_path / "GENERATED.txt").unlink()
    output = run(tmp_path, "python", "stages/fetch.py", "study=barcelona", check=False)
    assert "would replace the real results" in output
