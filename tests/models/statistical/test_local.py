import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.forecasting.theta import ThetaModel

import previsio
from previsio.models.statistical.local import (
    SmoothingParameters,
    forecast_ets_and_theta,
    smooth_exponentially,
)


def test_smoothing_agrees_with_statsmodels_for_every_series_and_candidate():
    time = np.arange(50)[:, None]
    y = (
        20
        + 0.3 * time
        + 3 * np.sin(time * np.pi / 2)
        + np.random.default_rng(0).normal(size=(50, 3))
    )
    candidates = np.array([[0.3, 0.05, 0.2, 0.9], [0.7, 0.2, 0.1, 0.98]])
    level, trend = np.full((2, 3), 20.0), np.full((2, 3), 0.3)
    forecasts, squared_errors = smooth_exponentially(
        y, SmoothingParameters(*candidates.T[..., None]), level, trend, 4, 7
    )
    for candidate, series in np.ndindex(2, 3):
        reference = ETSModel(
            pd.Series(y[:, series]),
            trend="add",
            damped_trend=True,
            seasonal="add",
            seasonal_periods=4,
            initialization_method="known",
            initial_level=20,
            initial_trend=0.3,
            initial_seasonal=np.zeros(4),
        ).smooth(candidates[candidate])
        np.testing.assert_allclose(forecasts[candidate, :, series], reference.forecast(7))
        np.testing.assert_allclose(squared_errors[candidate, series], reference.sse)


def test_theta_is_close_to_that_of_statsmodels():
    y = 200 + np.random.default_rng(0).normal(1, 3, (80, 5)).cumsum(axis=0)
    for series, forecast in zip(y.T, forecast_ets_and_theta(y, 1, 8)["theta"].T, strict=True):
        reference = ThetaModel(series, deseasonalize=False).fit().forecast(8)
        np.testing.assert_allclose(forecast, reference, rtol=0.004)


def test_a_series_is_forecast_alike_alone_and_beside_a_longer_one():
    y = 50 + np.random.default_rng(0).normal(0.5, 2, (40, 2)).cumsum(axis=0)
    y[:15, 1] = np.nan
    together, alone = forecast_ets_and_theta(y, 1, 5), forecast_ets_and_theta(y[15:, 1:], 1, 5)
    for name in ("ets", "theta"):
        np.testing.assert_allclose(together[name][:, 1:], alone[name])


@pytest.mark.parametrize("model", ["ets", "theta", "lstm"])
def test_it_learns_a_weekly_pattern(model):
    times = pd.date_range("2023", periods=140)
    y = np.where(times.day_of_week > 4, 90, 55) + np.random.default_rng(0).normal(0, 3, 140)
    scores = previsio.backtest(pd.DataFrame({"ds": times, "y": y}), 7, models=[model]).scores
    errors = scores.set_index("model")["wape"]
    assert errors[model] < errors["seasonal_naive"]
