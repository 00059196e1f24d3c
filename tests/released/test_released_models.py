"""The fitted models of release 0.2.0 keep their options and past forecasts, and are refitted."""

import importlib
import re
import shutil
import tarfile

import pandas as pd
import pytest
from mlflow import MlflowClient

import previsio
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from tests.released.test_released_files import LOAD_MODEL, assert_close_points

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
from previsio.forecasting.frames import to_future, to_panel
from previsio.forecasting.auto.storage import load_auto
from previsio.models.auto.model import Auto
from previsio.series.frames import to_future, to_panel
"""


def unpacked(project, archive, folder):
    with tarfile.open(project / "tests/released" / archive) as packed:
        packed.extractall(folder, filter="data")
    return folder


@pytest.fixture
def files(project, tmp_path, monkeypatch):
    monkeypatch.chdir(unpacked(project, "0.2.0-saved.tar.xz", tmp_path))
    return tmp_path


def read_files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}


@pytest.mark.parametrize(("name", "horizon", "place"), [("shops", 3, "ES"), ("meter", 6, None)])
def test_a_saved_model_gives_what_a_new_fit_with_its_options_does(files, name, horizon, place):
    before = read_files(files / name)
    result = previsio.forecast(f"{name}_later.parquet", load=name)
    assert_close_points(result, f"{name}_later_forecast.parquet")
    model = Auto(AutoSettings(trees=160, learning_rate=0.12))  # That release's defaults.
    fresh = previsio.forecast(f"{name}_later.parquet", horizon, model=model, holidays=place)
    pd.testing.assert_frame_equal(result.forecast, fresh.forecast)
    assert read_files(files / name) == before


def test_saving_it_keeps_its_past_forecasts_and_its_old_files(files):
    before, past = read_files(files / "shops"), pd.read_parquet("shops/forecasts.parquet")
    model = previsio.Predictor.load("shops")
    with pytest.raises(previsio.PrevisioError, match="without its data"):
        model.predict()
    with pytest.warns(UserWarning, match="Today's auto was fitted"):
        model.update("shops_earlier.parquet").save("shops")
    assert read_files(files / "shops/earlier_release") == before
    reloaded = previsio.Predictor.load("shops")
    pd.testing.assert_frame_equal(reloaded.earlier_forecasts, past)
    pd.testing.assert_frame_equal(reloaded.predict().forecast, model.predict().forecast)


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


@pytest.mark.parametrize("library", ["installed", "its own copy"])
def test_the_mlflow_model_loads_and_forecasts(project, tmp_path, run, library):
    workspace = unpacked(project, "0.2.0.tar.xz", tmp_path) / "workspace"
    run(workspace, "python", "stages/runs.py")  # It repairs the paths of a store that has moved.
    client = MlflowClient(store := f"sqlite:///{workspace}/mlflow.db")
    (model,) = client.search_logged_models([client.get_experiment_by_name("example").experiment_id])
    arguments = LOAD_MODEL, model.source_run_id, library
    printed = run(workspace, "python", "-c", *arguments, MLFLOW_TRACKING_URI=store)
    assert (previsio.__file__ in printed) == (library == "installed")


@pytest.mark.parametrize("line", IMPORTS.strip().split("\n"))
def test_an_import_of_the_releases_works(line):
    module, names = re.fullmatch(r"from (\S+) import (.*)", line).groups()
    found = importlib.__import__(module, fromlist=names.split(", "))
    assert all(hasattr(found, name) for name in names.split(", "))
