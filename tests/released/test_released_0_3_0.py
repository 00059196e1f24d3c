"""What release 0.3.0 stored still opens. write_0_3_0.py wrote it, with that release's code."""

import json
import tarfile

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

import previsio
from previsio.models.core.registry import FAMILIES
from previsio.pipeline.tracking.record import RunRecord
from previsio.predictor.migrations import REFIT_NOTE
from previsio.series.frames import KEYS
from tests.released.test_released_files import LOAD_MODEL, UNTRACKED
from tests.support.chronos import tiny_weights

POINTS = [*KEYS, "forecast"]
AUTOS = ["holidays_es", "zoned", "naive"]


@pytest.fixture
def files(project, tmp_path):
    with tarfile.open(project / "tests/released/0.3.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def assert_same_forecast(result, path, tolerance=1e-4):
    pd.testing.assert_frame_equal(result.forecast, pd.read_parquet(path), rtol=tolerance)


def assert_near_forecast(result, path):
    """Another engine gives other values, for the same rows and columns."""
    released = pd.read_parquet(path)
    assert list(result.forecast) == list(released)
    pd.testing.assert_frame_equal(result.forecast[KEYS], released[KEYS])
    errors = (result.forecast["forecast"] - released["forecast"]).abs()
    assert errors.sum() < 0.1 * released["forecast"].sum()


def read_files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", AUTOS)
def test_an_auto_is_fitted_again_and_keeps_its_data_options_and_past_forecasts(files, name):
    folder = files / "predictors" / name
    before = read_files(folder)
    logged = pd.read_parquet(folder / "model/log/auto.parquet")
    predictor = previsio.Predictor.load(folder / "model")
    result = predictor.predict()
    assert REFIT_NOTE in result.notes
    assert_near_forecast(result, folder / "earlier.parquet")
    assert read_files(folder) == before
    predictor.save(folder / "model")
    reloaded = previsio.Predictor.load(folder / "model")
    pd.testing.assert_frame_equal(reloaded.predict().forecast, result.forecast, rtol=1e-4)
    pd.testing.assert_frame_equal(reloaded.earlier_forecasts, logged)


@pytest.mark.parametrize("name", ["offsets", "aggregated", "capped"])
def test_another_model_forecasts_what_it_did_also_after_it_is_saved_again(files, name):
    folder = files / "predictors" / name
    predictor = previsio.Predictor.load(folder / "model")
    rows = predictor.predict().forecast
    released = pd.read_parquet(folder / "earlier.parquet")
    pd.testing.assert_frame_equal(rows[POINTS], released[POINTS], rtol=1e-4)
    predictor.save(folder / "model")
    reloaded = previsio.Predictor.load(folder / "model")
    pd.testing.assert_frame_equal(reloaded.predict().forecast, rows, rtol=1e-4)


@pytest.mark.parametrize("name", ["aggregated", "capped"])
def test_another_model_is_updated_as_it_was(files, name):
    folder = files / "predictors" / name
    rows = previsio.Predictor.load(folder / "model").update(folder / "later.csv").predict().forecast
    released = pd.read_parquet(folder / "later.parquet")
    pd.testing.assert_frame_equal(rows[POINTS], released[POINTS], rtol=1e-4)
    # Bounds are calibrated anew, and one near zero cannot be compared by its ratio.
    slack = 0.03 * released["forecast"].mean()
    pd.testing.assert_frame_equal(rows, released, rtol=0.05, atol=slack)


@pytest.mark.parametrize("name", ["holidays_es", "naive"])
def test_an_auto_takes_its_next_rows(files, name):
    folder = files / "predictors" / name
    with pytest.warns(UserWarning, match="fitted by an earlier release"):
        predictor = previsio.Predictor.load(folder / "model").update(folder / "later.csv")
    assert_near_forecast(predictor.predict(), folder / "later.parquet")


@pytest.mark.parametrize("name", ["zoned", "offsets"])
def test_a_predictor_from_just_after_a_clock_change_follows_the_local_clock(files, name):
    folder = files / "predictors" / name
    predictor = previsio.Predictor.load(folder / "model").update(folder / "later.csv")
    rows, latest = predictor.predict().forecast, pd.read_csv(folder / "later.csv").tail(24)
    assert rows["ds"].equals(pd.read_parquet(folder / "later.parquet")["ds"])
    np.testing.assert_allclose(rows["forecast"], latest.iloc[:, -1], rtol=0.15)


def test_chronos_forecasts_what_it_did_when_told_where_its_weights_are(files):
    folder = files / "predictors/chronos"
    predictor = previsio.Predictor.load(folder / "model", pretrained=str(tiny_weights()))
    # Some processors run the network in bfloat16.
    assert_same_forecast(predictor.predict(), folder / "earlier.parquet", 0.05)
    predictor.update(folder / "later.csv")
    assert_same_forecast(predictor.predict(), folder / "later.parquet", 0.05)


@pytest.mark.parametrize(("name", "zone"), [("daily", None), ("zoned", "Europe/Madrid")])
def test_a_journal_keeps_its_forecasts_and_scores_the_next_week(files, name, zone):
    folder = files / "journals" / name
    issued = pd.read_parquet(folder / "journal")
    result = previsio.forecast(
        folder / "next.csv", "7d", model="seasonal_naive", tz=zone, journal=folder / "journal"
    )
    scores = pd.read_parquet(folder / "next_scores.parquet")
    assert len(scores) == 3
    pd.testing.assert_frame_equal(result.journal_scores[scores.columns], scores)
    kept = pd.read_parquet(folder / "journal")
    pd.testing.assert_frame_equal(kept[issued.columns].head(len(issued)), issued)
    assert kept["origin"].nunique() == 4


@pytest.mark.parametrize("name", ["forest", "xgboost", "ensemble"])
def test_a_studys_trees_predict_what_they_did(files, name):
    rows = pd.read_parquet(files / "models.parquet")
    model = FAMILIES[name].model_class.load(files / "models" / name)
    np.testing.assert_allclose(model.predict(rows)["forecast"], rows[name], atol=1e-5)


def test_a_run_record_keeps_all_its_content(files):
    path = files / "workspace/data/predictions/example/backtest/auto.run.json"
    stored, record = json.loads(path.read_text()), RunRecord.load(path)
    assert stored.pop("format") == 2
    assert {key: getattr(record, key) for key in stored} == stored


def test_a_workspace_writes_its_report_from_its_stored_verdict(files, run):
    workspace = files / "workspace"
    verdict = json.loads((workspace / "data/predictions/example/forecast/verdict.json").read_text())
    report = workspace / "metrics/example/report.md"
    report.unlink()
    run(workspace, "python", "stages/report.py", "study=example", **UNTRACKED)
    assert verdict["verdict"][0] in report.read_text().replace("\\", "")


def test_a_workspace_rebuilds_the_forecast_that_it_had(files, run):
    workspace = files / "workspace"
    path = workspace / "metrics/example/forecast.csv"
    before = pd.read_csv(path)
    run(workspace, "dvc", "repro", "--force", **UNTRACKED)
    pd.testing.assert_frame_equal(pd.read_csv(path), before, rtol=0.15)  # `auto` is fitted anew.


@pytest.mark.parametrize("library", ["installed", "its own copy"])
def test_the_store_knows_its_runs_and_its_model_forecasts_what_it_did(files, run, library):
    workspace = files / "workspace"
    assert "6 of 6 runs have results; 0 were added" in run(workspace, "python", "stages/runs.py")
    client = MlflowClient(store := f"sqlite:///{workspace}/mlflow.db")
    (model,) = client.search_logged_models([client.get_experiment_by_name("example").experiment_id])
    arguments = LOAD_MODEL, model.source_run_id, library
    printed = run(workspace, "python", "-c", *arguments, MLFLOW_TRACKING_URI=store)
    assert (previsio.__file__ in printed) == (library == "installed")
