import numpy as np
import pytest
from sklearn import metrics

from previsio.evaluation import scores

random = np.random.default_rng(0)
Y = random.uniform(5, 50, 200)
FORECAST = Y + random.normal(1, 3, 200)


def test_point_scores_match_scikit_learn():
    mae = metrics.mean_absolute_error(Y, FORECAST)
    assert scores.mae(Y, FORECAST) == pytest.approx(mae)
    assert scores.rmse(Y, FORECAST) == pytest.approx(metrics.root_mean_squared_error(Y, FORECAST))
    assert scores.r2(Y, FORECAST) == pytest.approx(metrics.r2_score(Y, FORECAST))
    mape = 100 * metrics.mean_absolute_percentage_error(Y, FORECAST)
    assert scores.mape(Y, FORECAST) == pytest.approx(mape)
    assert scores.wape(Y, FORECAST) == pytest.approx(100 * mae / Y.mean())
    assert scores.range_mae(Y, FORECAST) == pytest.approx(100 * mae / (Y.max() - Y.min()))


def test_the_interval_score_is_two_pinball_losses():
    low, high = FORECAST - 2, FORECAST + 3
    pinball = metrics.mean_pinball_loss(Y, low, alpha=0.1)
    pinball += metrics.mean_pinball_loss(Y, high, alpha=0.9)
    assert scores.interval_score(Y, low, high, 80) == pytest.approx(pinball / 0.1)


def test_zeros_and_constant_series_do_not_break_scores():
    y, forecast = np.array([0.0, 0, 10, 10]), np.array([1.0, 0, 12, 10])
    assert scores.wape(y, forecast) == 15
    assert scores.bias(y, forecast) == 15
    assert scores.mape(y, forecast) == 10
    assert scores.mase(y, forecast, scale=np.array([0.0, 0, 4, 4])) == 0.25
    assert scores.coverage(y, forecast - 1, forecast) == 75
    assert np.isnan(scores.wape(np.zeros(2), np.ones(2)))
