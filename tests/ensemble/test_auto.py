"""The unstacked `Auto` as a forecaster: its fit, drivers, storage and awkward inputs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from previsio.evaluation import scores
from previsio.evaluation.backtest import backtest
from previsio.evaluation.settings import Protocol
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.models.effects.find_effects import find_effects
from previsio.models.global_trees import trees
from previsio.models.statistical import linear
from previsio.predictor.predictor import Predictor
from previsio.predictor.task import Task
from previsio.series.frames import to_future, to_panel
from tests.ensemble.generated import long_table, noisy

SMALL = AutoSettings(trees=30, rows=20_000)


def panel_of(freq, **series):
    tables = [
        pd.DataFrame(
            {"unique_id": name, "ds": pd.date_range(end="2024", periods=len(y), freq=freq), "y": y}
        )
        for name, y in series.items()
    ]
    return to_panel(pd.concat(tables), freq)


def forecast_rows(panel, horizon):
    task = Task(panel, to_future(panel, horizon))
    return Predictor(horizon, model=Auto(SMALL)).fit_task(task).predict().rows


def error(model, panel, origins, horizon):
    result = backtest(model, panel, origins, Protocol(horizon=horizon))
    return scores.mae(result.actuals, result.forecasts)


@pytest.fixture(scope="module")
def fitted(demand):
    panel = to_panel(demand(), known=["heat"], past=["humidity"])
    model, history = Auto(SMALL), panel.history(500)
    model.fit(history, 12, 4)
    return model, history, panel.future(500, 12)


@pytest.mark.parametrize(
    ("freq", "season", "length"), [("h", 24, 1500), ("D", 7, 500), ("W", 52, 400), ("MS", 12, 200)]
)
@pytest.mark.parametrize("offset", [100, 0])
def test_it_beats_seasonal_naive_at_any_frequency_and_sign(freq, season, length, offset):
    random, time = np.random.default_rng(0), np.arange(length)
    y = 10 * np.sin(2 * np.pi * time / season) + random.normal(0, 0.5, (3, length)).cumsum(axis=1)
    panel = panel_of(
        freq, **dict(zip("abc", offset + y + random.normal(0, 1, y.shape), strict=True))
    )
    origins = np.arange(length - 45, length - 5, 2)
    naive = Baseline(BaselineSettings(method="seasonal_naive", season=season))
    assert error(Auto(SMALL), panel, origins, 4) < 0.9 * error(naive, panel, origins, 4)


def test_a_covariate_at_a_step_changes_that_step_and_none_before(fitted):
    model, history, future = fitted
    heat = future.known["heat"].copy()
    heat[6] += 2
    before, after = (
        model.predict(history, f).values for f in (future, replace(future, known={"heat": heat}))
    )
    np.testing.assert_array_equal(before[:6], after[:6])
    np.testing.assert_allclose(after[6] / before[6], np.exp(0.2), rtol=0.06)


def test_drivers_add_up_and_point_at_the_cause(fitted):
    model, history, future = fitted
    drivers, forecast = model.explain(history, future), model.predict(history, future).values
    np.testing.assert_allclose(sum(drivers.values()), forecast)
    assert np.corrcoef(drivers["heat"][:, 0], future.known["heat"][:, 0])[0, 1] > 0.8
    assert np.abs(drivers["humidity"]).mean() < 0.1 * np.abs(drivers["heat"]).mean()


def test_a_stored_model_gives_the_same_forecast(fitted, tmp_path):
    model, history, future = fitted
    model.save(tmp_path / "model")
    reloaded = Auto.load(tmp_path / "model").predict(history, future)
    np.testing.assert_array_equal(reloaded.values, model.predict(history, future).values)


def test_it_shrugs_off_a_spike_and_follows_a_shift(demand):
    table = demand(140, 4)
    time = table.groupby("unique_id").cumcount()
    table.loc[time.isin([100, 230, 301, 490]), "y"] *= 50
    table.loc[(time >= 460) & (table["unique_id"] == "08001"), "y"] *= 3
    result = backtest(
        Auto(SMALL),
        to_panel(table, known=["heat"]),
        np.array([500, 516]),
        Protocol(horizon=8, step=4),
    )
    assert scores.mape(result.actuals, result.forecasts) < 10


def test_awkward_series_get_finite_ordered_output_and_named_fallbacks():
    random = np.random.default_rng(0)
    gappy = np.where(random.random(200) < 0.4, np.nan, random.normal(5, 1, 200))
    panel = panel_of(
        "D",
        constant=np.full(200, 7.0),
        zero=np.zeros(200),
        sparse=random.poisson(0.2, 200),
        negative=random.normal(-50, 5, 200),
        gappy=gappy,
        stopped=np.r_[random.normal(9, 1, 60), np.full(140, np.nan)],
        two=[3.0, 4.0],
        one=[5.0],
    )
    rows = forecast_rows(panel, 7).set_index("unique_id")
    ordered = rows[["lo_95", "lo_80", "forecast", "hi_80", "hi_95"]].to_numpy()
    assert ordered.shape == (7 * 7, 5)  # The one that has stopped is not forecast.
    assert np.isfinite(ordered).all()
    assert (np.diff(ordered) >= 0).all()
    assert (rows.loc[["one", "two"], "fallback"] == "last_value").all()
    assert (rows.loc[["sparse", "zero"], "lo_95"] >= 0).all()
    np.testing.assert_allclose(rows.loc["constant", "forecast"], 7, rtol=0.02)
    np.testing.assert_allclose(rows.loc["negative", "forecast"], -50, rtol=0.2)


@pytest.mark.parametrize("length", [1, 2, 5, 9, 30])
def test_a_history_of_any_length_is_forecast(length):
    panel = panel_of("MS", a=100 + np.arange(length, dtype=float))
    rows = forecast_rows(panel, 3)
    np.testing.assert_allclose(rows["forecast"], 100 + length, rtol=0.05)
    assert np.isfinite(rows["hi_95"]).all()
    assert rows["few_scores"].all()


def test_fitting_further_adds_trees_unless_much_of_the_history_is_new():
    random, times = np.random.default_rng(0), pd.date_range("2022", periods=12_024, freq="h")
    rows = pd.DataFrame({"unique_id": "a", "ds": times, "y": 100 + random.normal(size=len(times))})
    rows["y"] += 20 * np.sin(np.arange(len(times)) * 2 * np.pi / 24)
    whole = to_panel(rows)
    model, history, future = (
        Auto(AutoSettings(trees=20)),
        whole.history(12_000),
        whole.future(12_000, 24),
    )

    def grown():
        return model.parts.adjusted_trees.booster.get_dump()

    model.fit(whole.history(10_800), 24, 24)
    earlier = grown()
    model.fit_further(history, 24, 24)
    assert (grown()[:20], len(grown())) == (earlier, 25)
    assert np.abs(model.predict(history, future).values - whole.y[12_000:]).mean() < 1.2

    model.fit(whole.history(7_200), 24, 24)
    model.fit_further(history, 24, 24)
    further = model.predict(history, future).values
    model.fit(history, 24, 24)
    np.testing.assert_equal(further, model.predict(history, future).values)


def test_a_missing_input_goes_the_way_that_the_trees_learnt_for_it():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(6000, 60)).astype(np.float32)
    inputs[::4, 57] = np.nan
    target = np.where(np.isnan(inputs[:, 57]), 5.0, np.sign(inputs[:, 57]))
    loss = linear.HuberLoss(10.0, np.ones(len(target)))
    booster = trees.fit_booster(inputs, target, loss, AutoSettings(), 0, 80)
    assert booster.num_features() < 60
    errors = np.abs(trees.predict(booster, inputs) - target)
    assert max(errors[::4].mean(), errors.mean()) < 0.3
    parts = trees.compute_shap_values(booster, inputs[:200])
    assert np.abs(parts[:, :-1]).sum(axis=0).argmax() == 57


@pytest.fixture(params=[1, 2, 3])
def random(request):
    return np.random.default_rng(request.param)


def test_a_drifting_covariate_is_left_to_the_global_model(random):
    times, people = pd.date_range("1980", periods=40, freq="YS"), random.uniform(1, 3, 40).cumsum()
    table = long_table(times, 100 + 5 * people + random.normal(0, 0.1, 40), people=people)
    assert not find_effects(to_panel(table, "YS", known=["people"])).slopes


def test_series_with_growth_drivers_lean_on_the_model_that_reads_them(random):
    times = pd.date_range("1980", periods=40, freq="YS")
    people = np.geomspace(1, 100, 10) * np.exp(random.uniform(0, 0.05, (40, 10)).cumsum(axis=0))
    table = long_table(times, noisy(3 * people, random, 0.01), people=people.T.ravel())
    model = Auto(AutoSettings(trees=10))
    model.fit(to_panel(table, "YS", known=["people"]), 3)
    assert model.choices()["global"] == 1


@pytest.mark.parametrize(("freq", "length"), [("D", 1900), ("W-MON", 420), ("MS", 24), ("YS", 12)])
def test_no_effect_is_found_in_pure_noise(freq, length, random):
    times, y = pd.date_range("2001", periods=length + 12, freq=freq), np.full(length + 12, 100.0)
    covariates = {
        "price": random.uniform(1, 2, len(y)),
        "flag": 1.0 * (random.random(len(y)) < 0.2),
    }
    y = noisy(y, random, 0.08)
    effects = find_effects(to_panel(long_table(times, y, **covariates), freq, known=[*covariates]))
    assert not effects.events | effects.closures | effects.slopes
