"""The baselines, against their definitions."""

import numpy as np
import pandas as pd
import pytest

from previsio.evaluation.backtest import backtest
from previsio.evaluation.settings import Protocol
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.series.frames import to_panel


def baseline(method, **settings):
    return Baseline(BaselineSettings(method=method, **settings))


@pytest.mark.parametrize(
    ("model", "reference"),
    [
        (baseline("last_value"), lambda y, origin, time: y[origin - 1]),
        (baseline("seasonal_naive"), lambda y, origin, time: y[time - 28]),
        (baseline("seasonal_naive", season=4), lambda y, origin, time: y[origin - 4 + time % 4]),
        (baseline("seasonal_profile", window=2), lambda y, o, t: (y[t - 28] + y[t - 56]) / 2),
        (
            baseline("drift", window=5),
            lambda y, o, t: y[o - 1] + (y[o - 1] - y[o - 6]) / 5 * (t - o + 1),
        ),
    ],
)
def test_baselines_are_their_definitions(demand, model, reference):
    panel, origins = to_panel(demand(40)), np.array([100, 112])
    expected = [[reference(panel.y, o, t) for t in range(o, o + 9)] for o in origins]
    np.testing.assert_allclose(
        backtest(model, panel, origins, Protocol(horizon=9)).forecasts, expected
    )


def test_lags_go_by_time_and_scores_by_raw_values(demand):
    table = demand(40, 1)
    y, panel = table["y"].to_numpy(), to_panel(table.drop(index=[90, 91, 92, 101]))
    result = backtest(baseline("seasonal_naive"), panel, np.array([100]), Protocol(horizon=20))
    # The gap at 90 is filled from the week before it; the one at 101 is not scored.
    assert result.forecasts[0, [0, 18], 0].tolist() == pytest.approx([y[72], y[62]])
    assert np.isnan(result.actuals[0, 1, 0])


def test_a_series_never_reads_another(demand):
    table = demand(40, 2)
    table = table[(table["unique_id"] == "08001") | (table["ds"] >= "2021-02-01")]

    def forecasts(rows):
        panel = to_panel(rows)
        origins = panel.times.get_indexer(pd.to_datetime(["2021-02-03", "2021-02-09"]))
        return backtest(baseline("seasonal_naive"), panel, origins, Protocol(horizon=8))

    together, alone = forecasts(table), forecasts(table[table["unique_id"] == "08002"])
    np.testing.assert_allclose(together.forecasts[..., 1], alone.forecasts[..., 0])
    assert together.fallbacks == [{"08002": "last_value"}, {}]
