"""The checks that every registered model passes. A new entry of the registry gets them all."""

import sys
from dataclasses import replace
from functools import cache

import cloudpickle
import joblib
import numpy as np
import pandas as pd
import pytest

from previsio.evaluation.backtest import backtest
from previsio.evaluation.calibration import add_calibrated_bounds
from previsio.evaluation.settings import Protocol
from previsio.models.core.adapter import RegressorForecaster, build_default_inputs
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.model import Stored
from previsio.models.core.registry import FAMILIES, Use, list_families
from previsio.models.core.regressor import Regressor
from previsio.models.core.settings import ForecasterSettings
from previsio.predictor.catalogue import build_model
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel
from tests.support.chronos import tiny_weights

TRAINING = {"epochs": 2, "batches": 4, "batch_size": 16, "learning_rate": 0.01}
WINDOW = {"window": 8, "units": 4, "training": TRAINING}
TREES = {"params": {"n_estimators": 5, "max_depth": 3}}
ROW_LSTM = {
    "units": 4,
    "dense": [4],
    "dropout": [0.2],
    "validation_size": 0.2,
    "training": TRAINING,
}
#: Settings to check a family with, where its defaults are slow or missing, or one is not enough.
SETTINGS = {
    "auto": [{"trees": 8}, {"trees": 8, "pretrained": True}],
    "sarima": [{"order": [1, 0, 1]}, {"order": [1, 1, 0], "each_origin": True}],
    "lstm": [
        WINDOW | {"strategy": way, "calendar": True} for way in ("direct", "recursive", "per_step")
    ],
    "baseline": [
        {"method": m}
        for m in ("last_value", "drift", "seasonal_naive", "seasonal_profile", "last_year")
    ],
    "daily_rule": [
        {"method": m}
        for m in ("last_two_hours", "yesterday", "profile", "profile_ridge", "profile_robust")
    ],
    "window_lstm": [WINDOW, WINDOW | {"outputs": 3, "lookahead": 2}],
    "relu_lstm": [
        {"framework": framework, "units": 4, "scale": True, "training": TRAINING}
        for framework in ("individual", "matrix")
    ],
    "custom": [{"model": "sklearn.linear_model:Ridge", "params": {"alpha": 3.0}}],
    "forest": [TREES],
    "xgboost": [TREES | {"search": {"grid": {"subsample": [0.5, 1.0]}}}],
    "ensemble": [TREES | {"members": 2, "bootstrap": True}],
    "row_lstm": [ROW_LSTM],
    "dropout": [{"network": "trained", "passes": 3}],
    "driver_regression": [
        {"method": m, "genetic": {"runs": 2, "generations": 5}, "svr": {"c": [3.0], "sigma": [0.1]}}
        for m in ("linear", "log_linear", "svr_linear", "svr_gaussian", "genetic", "mlp")
    ],
}
CASES = [(name, number) for name in FAMILIES for number in range(len(SETTINGS.get(name, [{}])))]
every_model = pytest.mark.parametrize(("name", "number"), CASES)

PROTOCOL, ORIGINS = Protocol(horizon=5, step=4, refit=3, delay=1), np.arange(200, 220, 4)
FITTED_UNTIL = 200


def generated_panel():
    """Four six-hourly series: one whole, one with gaps, one that starts late and one very late."""
    random, times = np.random.default_rng(0), pd.date_range("2024", periods=230, freq="6h")
    heat, price = (np.exp(random.normal(3, 0.1, (len(times), n))) for n in (1, 4))
    day = np.array([0.6, 1.0, 1.3, 1.1])[times.hour // 6, None]
    y = [10, 20, 30, 40] * day * heat * random.normal(1, 0.03, price.shape)
    y[random.random(len(y)) < 0.1, 1] = y[:90, 2] = y[:197, 3] = np.nan
    past = {"humidity": random.normal(size=y.shape)}
    return Panel(
        list("abcd"), times, Frequency(times.freq), y, {"heat": heat, "price": price}, past
    )


PANEL = generated_panel()
ROWS = pd.DataFrame({"heat": PANEL.known["heat"][:, 0], "price": PANEL.known["price"][:, 0]})


def build(name, number=0):
    family, arguments = FAMILIES[name], {}
    if name == "dropout":
        arguments["network"] = build("row_lstm")
        arguments["network"].fit(ROWS[:150], PANEL.y[:150, 0])
    keys = SETTINGS.get(name, [{}])[number]
    if name == "chronos" or "pretrained" in keys:
        tiny = {"weights": str(tiny_weights())}
        keys = tiny if name == "chronos" else keys | {"pretrained": tiny}
    return family.model_class(family.schema.model_validate(keys), 7, **arguments)


def covariates_alone(history, when):
    return when.known


def as_forecaster(name, number):
    """Build a forecaster. A study's own regressor gets only the covariates, as it does there."""
    if isinstance(model := build(name, number), Forecaster):
        return model
    general = name in list_families(Use.PARAMS)
    inputs = build_default_inputs if general else covariates_alone
    return RegressorForecaster(ForecasterSettings(), model, inputs, per_series=not general)


@cache
def backtested(name, number):
    return add_calibrated_bounds(backtest(as_forecaster(name, number), PANEL, ORIGINS, PROTOCOL))


def fitted(name, number):
    if isinstance(model := build(name, number), Forecaster):
        model.fit(PANEL.history(FITTED_UNTIL), PROTOCOL.horizon)
    else:
        model.fit(ROWS[:FITTED_UNTIL], PANEL.y[:FITTED_UNTIL, 0])
    return model


@cache
def fitted_twice(name, number):
    return fitted(name, number), fitted(name, number)


def predictions(model):
    if isinstance(model, Forecaster):
        return model.predict(PANEL.history(210), PANEL.future(210, PROTOCOL.horizon)).values
    return model.predict(ROWS[FITTED_UNTIL:]).to_numpy()


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.mark.parametrize("name", FAMILIES)
def test_it_is_a_forecaster_or_a_regressor_with_its_registered_settings(name):
    family = FAMILIES[name]
    assert issubclass(family.model_class, Forecaster | Regressor)
    assert family.schema is family.model_class.schema
    assert issubclass(family.schema, ForecasterSettings) == issubclass(
        family.model_class, Forecaster
    )


@pytest.mark.parametrize("name", list_families(Use.COMMAND))
@pytest.mark.parametrize("freq", ["h", "D", "MS", "YS"])
def test_the_command_can_build_it_from_its_name(name, freq):
    frequency = Frequency(pd.tseries.frequencies.to_offset(freq))
    assert isinstance(build_model(name, name, frequency), Forecaster)


@every_model
def test_every_series_gets_a_finite_forecast_and_ordered_bounds(name, number):
    result = backtested(name, number)
    assert result.forecasts.shape == (len(ORIGINS), PROTOCOL.horizon, len(PANEL.ids))
    bounds = result.bounds
    ordered = [bounds["lo_95"], bounds["lo_80"], result.forecasts, bounds["hi_80"], bounds["hi_95"]]
    assert np.isfinite(ordered).all()
    assert (np.diff(ordered, axis=0) >= 0).all()


@every_model
def test_nothing_after_an_origin_moves_its_forecast_or_interval(name, number):
    kept = 4  # The last origin to be compared is one with a refit.
    origin, random = ORIGINS[kept - 1], np.random.default_rng(1)

    def scrambled(values, start):
        changed = values.copy()
        changed[start:] *= random.uniform(2, 9, changed[start:].shape)
        return changed

    other = replace(
        PANEL,
        y=scrambled(PANEL.y, origin - PROTOCOL.delay),
        past={key: scrambled(v, origin - PROTOCOL.delay) for key, v in PANEL.past.items()},
        known={key: scrambled(v, origin + PROTOCOL.horizon) for key, v in PANEL.known.items()},
    )
    before = backtested(name, number)
    after = add_calibrated_bounds(backtest(as_forecaster(name, number), other, ORIGINS, PROTOCOL))
    np.testing.assert_array_equal(before.forecasts[:kept], after.forecasts[:kept])
    for bound, values in before.bounds.items():
        np.testing.assert_array_equal(values[:kept], after.bounds[bound][:kept])
    assert (before.bounds["hi_95"][kept:] != after.bounds["hi_95"][kept:]).any()


@every_model
def test_a_second_fit_and_a_copy_in_another_process_predict_the_same(name, number):
    first, second = fitted_twice(name, number)
    expected = predictions(first)
    np.testing.assert_array_equal(predictions(second), expected)
    np.testing.assert_array_equal(
        predictions(cloudpickle.loads(cloudpickle.dumps(first))), expected
    )


@pytest.mark.parametrize(
    ("name", "number"),
    [case for case in CASES if issubclass(FAMILIES[case[0]].model_class, Stored)],
)
def test_a_stored_model_loads_unchanged(name, number, tmp_path):
    model, refitted = fitted_twice(name, number)
    model.save(tmp_path / "first")
    loaded = type(model).load(tmp_path / "first")
    assert loaded.settings == model.settings
    np.testing.assert_array_equal(predictions(loaded), predictions(model))
    refitted.save(tmp_path / "second")
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


@pytest.mark.parametrize("name", list_families(Use.PARAMS))
def test_a_sweep_can_name_its_checkpoint_after_it(name):
    assert joblib.hash(as_forecaster(name, 0)) == joblib.hash(as_forecaster(name, 0))


def test_the_adapter_is_the_regressor_on_each_series_rows():
    model = as_forecaster("driver_regression", 0)
    model.fit(PANEL.history(FITTED_UNTIL), PROTOCOL.horizon)
    forecast = model.predict(PANEL.history(210), PANEL.future(210, 5))
    for series, y in enumerate(PANEL.y.T[:3]):
        x = np.column_stack([np.ones(len(y)), PANEL.known["heat"], PANEL.known["price"][:, series]])
        rows = np.flatnonzero(~np.isnan(y[:FITTED_UNTIL]))
        expected = x[210:215] @ np.linalg.lstsq(x[rows], y[rows])[0]
        np.testing.assert_allclose(forecast.values[:, series], expected)
    assert forecast.fallbacks == {"d": "last_value"}
    assert set(forecast.values[:, 3]) == {PANEL.y[209, 3]}


def test_a_missing_input_costs_the_regressor_only_that_step():
    model = as_forecaster("driver_regression", 0)
    model.fit(PANEL.history(FITTED_UNTIL), PROTOCOL.horizon)
    history, future = PANEL.history(210), PANEL.future(210, 5)
    heat = np.where(np.arange(5)[:, None] == 2, np.nan, future.known["heat"])
    forecast = model.predict(history, replace(future, known={**future.known, "heat": heat}))
    expected = model.predict(history, future).values
    expected[2, 0] = PANEL.y[209, 0]
    np.testing.assert_allclose(forecast.values[:, 0], expected[:, 0])
    assert forecast.fallbacks["a"] == "last_value"


def test_the_light_models_import_no_library_of_an_extra(run, tmp_path):
    code = """
import sys
from previsio.models.core.registry import FAMILIES

for family in FAMILIES.values():
    family.schema
for name in ("forest", "xgboost", "ensemble", "sarima", "ets", "theta", "custom", "chronos"):
    FAMILIES[name].model_class
print(*sys.modules)
"""
    imported = set(run(tmp_path, sys.executable, "-c", code, cold=True).split())
    assert "xgboost" in imported
    assert not imported & {"torch", "numba", "optuna", "skops", "mlflow", "dask", "distributed"}
