from dataclasses import replace

import numpy as np
import pytest

from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from previsio.evaluation.backtest import backtest
from previsio.evaluation.calibration import add_calibrated_bounds
from previsio.evaluation.settings import Protocol
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import to_panel


def baseline(method, **settings):
    return Baseline(BaselineSettings(method=method, **settings))


class Spy(Forecaster):
    def __init__(self, value=0.0, **settings):
        super().__init__(ForecasterSettings(**settings))
        self.value, self.fits, self.seen = value, [], []

    def __deepcopy__(self, memo):
        return self  # So that the test sees what every refit was given.

    def fit(self, history, horizon, step=1):
        self.fits.append(len(history.times))

    def predict(self, history, future):
        self.seen.append((history, future))
        return Forecast(np.full((len(future.times), len(history.ids)), self.value))


@pytest.mark.parametrize("delay", [0, 6])
@pytest.mark.parametrize("model", [Auto(AutoSettings(trees=12)), baseline("seasonal_profile")])
def test_scrambling_the_future_moves_no_forecast_and_no_interval(demand, model, delay):
    table = demand(70)
    table.loc[np.random.default_rng(0).random(len(table)) < 0.05, "y"] = np.nan
    panel = to_panel(table, known=["heat"], past=["humidity"])
    protocol, origins = Protocol(horizon=12, step=4, refit=10, delay=delay), np.arange(200, 264, 4)
    kept = 11  # The last origin to be compared is one with a refit.
    origin, random = origins[kept - 1], np.random.default_rng(1)

    def scrambled(values, start):
        changed = values.copy()
        changed[start:] = random.normal(0, 1e6, changed[start:].shape)
        return changed

    other = replace(
        panel,
        y=scrambled(panel.y, origin - delay),
        past={"humidity": scrambled(panel.past["humidity"], origin - delay)},
        known={"heat": scrambled(panel.known["heat"], origin + protocol.horizon)},
    )
    results = [backtest(model, data, origins, protocol) for data in (panel, other)]
    for pair in (results, [result.sum_all_series("all") for result in results]):
        before, after = ({"forecast": r.forecasts, **add_calibrated_bounds(r).bounds} for r in pair)
        for name, values in before.items():
            np.testing.assert_array_equal(values[:kept], after[name][:kept])
            assert (values[kept:] != after[name][kept:]).any()


def test_refits_and_the_delay_follow_the_protocol(demand, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    panel, spy = to_panel(demand(30), known=["heat", "humidity"]), Spy(past_only=["humidity"])
    result = backtest(
        spy, panel, np.arange(40, 68, 4), Protocol(horizon=5, step=4, refit=3, delay=2)
    )
    assert spy.fits == [38, 50, 62]
    history, future = spy.seen[0]
    assert (len(history.y), len(history.past["humidity"]), list(future.known)) == (38, 38, ["heat"])
    first = result.to_frame().iloc[0]
    assert (first["ds"], first["origin"], first["y"]) == (*[panel.times[40]] * 2, panel.y[40, 0])


def test_a_missing_forecast_is_an_error(demand):
    with pytest.raises(PrevisioError, match="Spy gave no finite forecast for 08001"):
        backtest(Spy(np.nan), to_panel(demand(9)), np.array([20]), Protocol(horizon=2))


def test_an_unknown_covariate_is_named(demand):
    with pytest.raises(PrevisioError, match=r"'haet'\. Choose from: heat"):
        Spy(known_ahead=["haet"]).select_visible_covariates(to_panel(demand(9), known=["heat"]))


def test_the_total_is_the_sum_with_its_own_interval(demand):
    model, origins = baseline("seasonal_naive"), np.arange(60, 540, 4)
    result = backtest(model, to_panel(demand()), origins, Protocol(horizon=4, step=4))
    parts, total = (
        add_calibrated_bounds(result).to_frame(),
        add_calibrated_bounds(result.sum_all_series("all")).to_frame(),
    )
    summed = parts.groupby("ds")[["forecast", "y", "hi_95"]].sum()
    np.testing.assert_allclose(total[["forecast", "y"]], summed[["forecast", "y"]])
    assert not np.allclose(total["hi_95"], summed["hi_95"])
    assert 0.92 < total["y"].between(total["lo_95"], total["hi_95"]).mean() < 0.98


def test_the_total_holds_the_series_that_report_at_the_time(demand):
    table = demand(140, 3)
    day = (table["ds"] - table["ds"].min()).dt.days
    table = table[
        ~(
            (table["unique_id"] == "08002") & (day >= 60)
            | (table["unique_id"] == "08003") & (day < 120)
        )
    ]
    result = backtest(
        baseline("last_value"), to_panel(table), np.array([200, 440]), Protocol(horizon=1)
    )
    total = result.sum_all_series("all")
    for ours, parts in ((total.forecasts, result.forecasts), (total.actuals, result.actuals)):
        assert ours.ravel().tolist() == [parts[0, 0, :2].sum(), parts[1, 0, 0]]
