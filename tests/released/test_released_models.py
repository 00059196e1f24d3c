"""The fitted models of release 0.2.0 give the point forecasts that they gave."""

import importlib
import re
import shutil
import tarfile

import pandas as pd
import pytest
from mlflow import MlflowClient

import previsio
from tests.released.test_released_files import LOAD_MODEL

#: What the docs of the releases show, and what the code in their MLflow models imports.
IMPORTS = """
from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.regressor import Fit, Regressor
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.arrays import Floats
from previsio.runtime.settings import Settings
from previsio.series import windows
from previsio.series.panel import Future, Panel
from previsio.workspaces.launcher import run_stage
from previsio.forecasting.panel import Future, Panel
from previsio.forecasting.frames import to_future, to_panel
from previsio.forecasting.auto.storage import load_auto
from previsio.models.auto.model import Auto
from previsio.api import backtest, forecast
"""


def unpacked(project, archive, folder):
    with tarfile.open(project / "tests/released" / archive) as packed:
        packed.extractall(folder, filter="data")
    return folder


@pytest.fixture
def files(project, tmp_path, monkeypatch):
    monkeypatch.chdir(unpacked(project, "0.2.0-saved.tar.xz", tmp_path))
    return tmp_path


def assert_same_points(result, stored):
    then = pd.read_parquet(stored)
    pd.testing.assert_frame_equal(result.forecast.iloc[:, :3], then.iloc[:, :3], rtol=1e-5)
    assert list(result.forecast.columns) == list(then.columns)


@pytest.mark.parametrize("when", ["earlier", "later"])
@pytest.mark.parametrize(("name", "horizon"), [("shops", 3), ("meter", 6)])
def test_a_saved_model(files, name, horizon, when):
    options = {"holidays": "ES"} if name == "shops" else {}
    result = previsio.forecast(f"{name}_{when}.parquet", horizon, load=name, **options)
    assert_same_points(result, f"{name}_{when}_forecast.parquet")
    assert result.backtest["origin"].nunique() > 25
    assert ("last_value was clearly better" in "".join(result.verdict)) == (name == "shops")


def test_a_saved_model_can_be_updated_and_saved_in_todays_format(files):
    model = previsio.Predictor.load("shops")
    with pytest.raises(previsio.PrevisioError, match="without its data"):
        model.predict()
    model.update("shops_earlier.parquet").save("shops")
    model = previsio.Predictor.load("shops")
    assert_same_points(model.predict(), "shops_earlier_forecast.parquet")
    assert_same_points(
        model.update("shops_later.parquet").predict(), "shops_later_forecast.parquet"
    )


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("previsio_model.json", "2024-07-14", "soon"),
        ("previsio_model.json", '"horizon"', '"horizont"'),
        ("previsio_model.json", '"horizon": 3', '"horizon": "three"'),
        ("auto/auto.json", '"blends"', '"blend"'),
    ],
)
def test_a_damaged_one_is_named(files, name, old, new):
    path = files / "shops" / name
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(previsio.PrevisioError, match=f"shops/{name} is damaged"):
        previsio.Predictor.load("shops")


def test_a_missing_member_is_named(files):
    shutil.rmtree(files / "shops/auto")
    with pytest.raises(previsio.PrevisioError, match=r"auto\.json is missing\. Make it again"):
        previsio.Predictor.load("shops")


def test_the_mlflow_model_runs_on_todays_library(project, tmp_path, run):
    workspace = unpacked(project, "0.2.0.tar.xz", tmp_path) / "workspace"
    run(workspace, "python", "stages/runs.py")  # It repairs the paths of a store that has moved.
    client = MlflowClient(store := f"sqlite:///{workspace}/mlflow.db")
    (model,) = client.search_logged_models([client.get_experiment_by_name("example").experiment_id])
    arguments = LOAD_MODEL, model.source_run_id, "installed"
    assert previsio.__file__ in run(
        workspace, "python", "-c", *arguments, MLFLOW_TRACKING_URI=store
    )


@pytest.mark.parametrize("line", IMPORTS.strip().split("\n"))
def test_an_import_of_the_releases_works(line):
    module, names = re.fullmatch(r"from (\S+) import (.*)", line).groups()
    found = importlib.__import__(module, fromlist=names.split(", "))
    assert all(hasattr(found, name) for name in names.split(", "))
