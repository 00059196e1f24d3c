import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import BayesianRidge

import previsio
from previsio.models.effects.regression import SufficientStatistics, fit_bayesian_ridge


def sums_of(inputs, y):
    """Of one pool, from regressions x rows x terms."""
    inputs, y = inputs - inputs.mean(axis=1, keepdims=True), y - y.mean(axis=1, keepdims=True)
    moments = np.einsum("srk,sr->sk", inputs, y)
    parts = inputs.swapaxes(1, 2) @ inputs, moments, (y**2).sum(axis=1), np.full(len(y), y.shape[1])
    return SufficientStatistics(*(part[None] for part in parts))


def test_one_group_is_shrunk_as_bayesian_ridge_shrinks_it():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(1, 150, 60))
    y = inputs @ random.normal(0, 0.2, 60) + random.normal(size=(1, 150))
    found = fit_bayesian_ridge(sums_of(inputs, y), np.zeros(60, int), np.ones(1))[0, 0]
    np.testing.assert_allclose(found, BayesianRidge().fit(inputs[0], y[0]).coef_, atol=0.015)


def test_a_useless_group_is_dropped():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(1, 200, 12))
    y = inputs[..., :2] @ [1, -2] + random.normal(size=(1, 200))
    found = fit_bayesian_ridge(sums_of(inputs, y), np.array([0, 0] + [1] * 10), np.ones(1))[0, 0]
    np.testing.assert_allclose(found[:2], [1, -2], atol=0.2)
    assert not found[2:].any()


def test_terms_that_repeat_each_other_keep_their_effect_between_them():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(1, 200, 1)) * [1, -1, 1]
    y = 3 * inputs[..., 0] + random.normal(size=(1, 200))
    found = fit_bayesian_ridge(sums_of(inputs, y), np.arange(3), np.ones(1))[0, 0]
    assert found @ [1, -1, 1] == pytest.approx(3, abs=0.2)


def test_an_effect_too_weak_for_one_series_is_found_in_many():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(60, 30, 1))
    y = 0.3 * inputs[..., 0] + random.normal(size=(60, 30))
    found = fit_bayesian_ridge(sums_of(inputs, y), np.zeros(1, int), np.ones(1))
    assert np.abs(found - 0.3).mean() < 0.06


@pytest.fixture(scope="module")
def load():
    """Hourly: cooling that acts by day only, and a weekend."""
    times, random = pd.date_range("2023", periods=24 * 200, freq="h"), np.random.default_rng(0)
    heat = 22 + random.normal(0, 4, 200).repeat(24)
    cooling = 3 * np.maximum(heat - 22, 0) * ((times.hour >= 9) & (times.hour < 19))
    right = 100 - 20 * (times.day_of_week > 4) + cooling
    table = pd.DataFrame({"ds": times, "y": right + random.normal(0, 1, len(times)), "heat": heat})
    table.loc[len(table) - 168 :, "y"] = np.nan
    return table, right[-168:], cooling[-168:]


def test_its_terms_are_its_drivers(load):
    table, right, cooling = load
    result = previsio.forecast(table, 168, model="additive", target="y")
    drivers = result.drivers.drop(columns=["unique_id", "ds"])
    np.testing.assert_allclose(result.forecast["forecast"], right, rtol=0.03)
    np.testing.assert_allclose(drivers.sum(axis=1), result.forecast["forecast"])
    assert np.std(drivers["heat"] - cooling) < 0.15 * cooling.std()
    assert np.ptp(drivers["seasonal pattern"]) == pytest.approx(20, rel=0.15)


def test_it_is_saved_and_loaded(load, tmp_path):
    model = previsio.Predictor(168, model="additive", target="y").fit(load[0])
    model.save(tmp_path / "model")
    loaded = previsio.Predictor.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.predict().forecast, model.predict().forecast)


def test_a_column_that_describes_whole_series_gives_their_kinds():
    times = pd.date_range("2021-01-04", periods=140, freq="W-MON")
    wave, random = np.sin(2 * np.pi * np.arange(160) / 52.18), np.random.default_rng(0)
    signs = {"coats": 1, "fans": -1}
    tables = [
        pd.DataFrame({"item": f"{family[0]}{number}", "family": family, "ds": times}).assign(
            sales=100 * (1 + 0.5 * sign * wave[:140]) * random.normal(1, 0.03, 140)
        )[-6 if number == 0 else 0 :]
        for family, sign in signs.items()
        for number in range(4)
    ]
    result = previsio.forecast(pd.concat(tables), 20, model="additive", id="item")
    young = result.forecast[result.forecast["unique_id"] == "f0"]
    np.testing.assert_allclose(young["forecast"], 100 * (1 - 0.5 * wave[140:]), rtol=0.12)
    assert "A young series borrows from others with the same: family." in result.notes
