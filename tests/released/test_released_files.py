"""What release 0.1.0 stored still opens. tests/released/write_files.py wrote it, with that code."""

import shutil
import tarfile

import mlflow
import numpy as np
import pandas as pd
import pytest
import yaml

import previsio
from previsio.models.core.registry import FAMILIES
from previsio.pipeline.layout import Layout, read_provenance
from previsio.pipeline.tracking.connection import Connection
from previsio.pipeline.tracking.record import RunRecord
from previsio.pipeline.tracking.store import Experiment
from previsio.workspaces.init import init_workspace
from tests.support.workspaces import stages_run

UNTRACKED = {"PREVISIO_TRACK_LATER": "1"}
LOAD_MODEL = """
import sys, mlflow, pandas as pd
if sys.argv[2] == "installed":
    import previsio
rows = pd.read_parquet("data/processed/example/series.parquet")
expected = pd.read_parquet("data/predictions/example/forecast/auto.parquet")
model = mlflow.pyfunc.load_model(f"runs:/{sys.argv[1]}/auto")
forecast = model.predict(pd.concat([rows, expected[["unique_id", "ds"]]]))
# On today's library, an earlier release's `auto` is fitted again.
tolerance = 0.1 if sys.argv[2] == "installed" else 1e-5
pd.testing.assert_series_equal(forecast["forecast"], expected["forecast"], rtol=tolerance)
print(sys.modules["previsio"].__file__)
"""


@pytest.fixture
def files(project, tmp_path):
    with tarfile.open(project / "tests/released/0.1.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def stored_runs(workspace):
    client = mlflow.MlflowClient(f"sqlite:///{workspace}/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("example").experiment_id])
    return client, runs


def assert_close_points(result, stored):
    """Today's `auto` is another model, so the rows are the same and the forecasts are near."""
    then, now = pd.read_parquet(stored), result.forecast
    pd.testing.assert_frame_equal(now[["unique_id", "ds"]], then[["unique_id", "ds"]])
    assert (now["forecast"] - then["forecast"]).abs().sum() < 0.1 * then["forecast"].abs().sum()
    assert any("Today's auto was fitted" in note for note in result.notes)


def test_a_saved_model_is_fitted_again_with_its_options(files):
    result = previsio.forecast(files / "shop.csv", 7, holidays="ES", load=files / "saved")
    assert_close_points(result, files / "saved.parquet")
    assert {"promo", "ES holiday"} <= set(result.fitted.inputs.known)


def test_a_studys_auto_loads_as_a_predictor(files):
    workspace = files / "workspace"
    model = previsio.Predictor.load(workspace / "models/example/forecast")
    result = model.predict(workspace / "inputs/generated_example.csv")
    assert_close_points(result, workspace / "data/predictions/example/forecast/auto.parquet")


@pytest.mark.parametrize("name", ["forest", "xgboost", "ensemble"])
def test_a_studys_regressor_predicts_what_it_did(files, name):
    rows = pd.read_parquet(files / "models.parquet")
    model = FAMILIES[name].model_class.load(files / "models" / name)
    np.testing.assert_allclose(model.predict(rows)["forecast"], rows[name], atol=1e-5)


def test_a_workspace_is_up_to_date_and_still_runs_its_own_library(files, run):
    workspace = files / "workspace"
    assert stages_run(run(workspace, "dvc", "repro")) == set()
    params = workspace / "params.yaml"
    params.write_text(params.read_text().replace("trees: 12", "trees: 8"))
    run(workspace, "dvc", "repro", "pipelines/own/dvc.yaml:backtest", **UNTRACKED)
    record = RunRecord.load(workspace / "data/predictions/example/backtest/auto.run.json")
    assert record.params["trees"] == 8


def test_a_workspaces_own_files_run_in_a_new_one(files, run):
    """The upgrade that CHANGELOG.md describes."""
    old, new = files / "workspace", files / "new"
    init_workspace(new, None, None, studies=False)
    shutil.copy(old / "params.yaml", new)
    shutil.copytree(old / "inputs", new / "inputs", dirs_exist_ok=True)
    for stage in (["preprocess"], ["train", "table=backtest"]):
        run(new, "python", f"stages/{stage[0]}.py", "study=example", *stage[1:], **UNTRACKED)
    before, after = (
        RunRecord.load(folder / "data/predictions/example/backtest/auto.run.json")
        for folder in (old, new)
    )
    assert after.params["trees"] == before.params["trees"]
    assert after.metrics["wape"] < 1.1 * before.metrics["wape"]


def test_the_params_file_is_accepted_by_every_study_and_by_dvc(files, run):
    folder = files / "studies"
    init_workspace(folder, None, None, studies=True)
    shutil.copy(files / "params.yaml", folder)
    run(folder, "python", "stages/check_params.py")
    stages = run(folder, "dvc", "stage", "list", "--all", "--name-only")
    for name in yaml.safe_load((files / "params.yaml").read_text())["barcelona"]["models"]["lstm"]:
        assert f"train_lstm@{name}" in stages


def test_the_store_knows_its_old_runs_and_takes_new_ones(files, monkeypatch):
    monkeypatch.chdir(files / "workspace")
    layout, experiment = Layout("example"), Experiment("example", files / "workspace")
    assert read_provenance(layout).source == "generated"
    for table, model in (("backtest", "auto"), ("forecast", "forecast")):
        assert not experiment.restore(RunRecord.load(layout.record(table, model)))
    assert experiment.restore(RunRecord("example", "new", {}, {"wape": 1.0}, {}))

    client, runs = stored_runs(files / "workspace")
    by_name = {found.info.run_name: found.info.run_id for found in runs}
    assert sorted(by_name) == ["auto", "forecast", "new"]
    assert [file.path for file in client.list_artifacts(by_name["auto"])] == ["auto.png"]


@pytest.mark.parametrize("library", ["installed", "its own copy"])
def test_the_mlflow_model_loads_and_forecasts(files, run, library):
    workspace = files / "workspace"
    assert Connection(workspace).had_moved  # MLflow holds the paths where the files were written.
    (found,) = (found for found in stored_runs(workspace)[1] if found.info.run_name == "forecast")
    store = {"MLFLOW_TRACKING_URI": f"sqlite:///{workspace}/mlflow.db"}
    said = run(workspace, "python", "-c", LOAD_MODEL, found.info.run_id, library, **store)
    assert (previsio.__file__ in said) == (library == "installed")
