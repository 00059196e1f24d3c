"""The networks that each release stored load, and predict what they did."""

import tarfile

import numpy as np
import pandas as pd
import pytest

from previsio.models.core.registry import FAMILIES
from previsio.series.frames import to_future, to_panel


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0-networks", "0.3.0"])
def files(project, tmp_path_factory, request):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(project / f"tests/released/{request.param}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize("name", ["row_lstm", "dropout"])
def test_barcelonas_networks(files, name):
    rows = pd.read_parquet(files / "models.parquet")
    model = FAMILIES[name].model_class.load(files / "models" / name)
    np.testing.assert_allclose(model.predict(rows)["forecast"], rows[name], atol=1e-5)


def test_the_temperature_network(files):
    rows = pd.read_parquet(files / "models.parquet")
    panel = to_panel(rows.assign(unique_id="a", ds=pd.date_range("2024", periods=80, freq="h")))
    model = FAMILIES["window_lstm"].model_class.load(files / "models/window_lstm")
    forecast = model.predict(panel, to_future(panel, 2)).values
    np.testing.assert_allclose(forecast.ravel(), rows["window_lstm"][:2], atol=1e-5)
