from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from previsio.ensemble.stack import _solve_on_simplex, stacked
from previsio.evaluation.log import ForecastLog
from previsio.series.frames import to_panel

TIMES, ORIGINS = pd.date_range("2023", periods=320), np.arange(150, 300)


def log_of(y, horizon, **members):
    """`members` are origins x steps x series. The stack starts from `additive`."""
    table = pd.DataFrame(y, TIMES).reset_index(names="ds").melt("ds", None, "unique_id", "y")
    shape = (len(ORIGINS), horizon, len(y))
    first, panel = np.broadcast_to(members["additive"], shape), to_panel(table, "D")
    departures = {name: np.broadcast_to(own, shape) - first for name, own in members.items()}
    return ForecastLog(panel, TIMES[ORIGINS], 0, first, [{}] * len(ORIGINS), departures=departures)


def with_last_value(horizon=1, **y):
    last = np.column_stack(list(y.values()))[ORIGINS - 1, None]
    return log_of(y, horizon, additive=100.0, last_value=last)


def noise_and_walk():
    random = np.random.default_rng(0)
    return with_last_value(
        noise=random.normal(100, 1, 320), walk=100 + random.normal(0, 1, 320).cumsum()
    )


def share_of_last_value(log):
    moves = stacked(log).log.medians - log.forecasts
    return moves / log.departures["last_value"]


def test_each_series_comes_to_lean_on_the_member_that_suits_it():
    shares = share_of_last_value(noise_and_walk())[:, 0]
    assert shares[0, 0] == pytest.approx(shares[0, 1])  # Both start from the prior.
    assert shares[-1, 0] < 0.25
    assert shares[-1, 1] > 0.9


def test_weights_differ_by_lead():
    random, y = np.random.default_rng(0), np.zeros(320)
    for time in range(1, 320):
        y[time] = 0.8 * y[time - 1] + random.normal()
    shares = share_of_last_value(with_last_value(20, fading=100 + y))[-1, :, 0]
    # The best share is 0.8, and the later leads' outcomes shrink it.
    assert 0.4 < shares[0] < 0.9
    assert shares[-1] < 0.25


def test_nothing_after_an_origin_moves_its_forecast():
    log = noise_and_walk()
    y = log.panel.y.copy()
    y[220:] = 7
    before, after = (stacked(own).log for own in (log, replace(log, panel=replace(log.panel, y=y))))
    np.testing.assert_array_equal(before.forecasts[:71], after.forecasts[:71])
    assert (before.forecasts[72] != after.forecasts[72]).any()


def test_a_member_that_abstains_gets_no_weight_there_and_its_due_elsewhere():
    y = 100 + np.random.default_rng(0).normal(0, 1, 320).cumsum()
    knows_first_step = np.stack([y[ORIGINS], np.full(len(ORIGINS), np.nan)], axis=1)[..., None]
    result = stacked(log_of({"walk": y}, 2, additive=100.0, lear=knows_first_step))
    assert result.latest_weights["lear"][:, 0] == pytest.approx([1, 0], abs=0.03)
    assert result.log.medians[-1, :, 0] == pytest.approx([y[ORIGINS[-1]], 100], abs=0.5)


@pytest.mark.parametrize(
    ("draw", "median", "mean"),
    [
        (lambda random, shape: random.exponential(10, shape), 10 * np.log(2), 10),
        (lambda random, shape: 50 - random.exponential(10, shape), 50 - 10 * np.log(2), 40),
        (lambda random, shape: random.normal(50, 5, shape), 50, 50),
        (lambda random, shape: random.normal(53, 5, shape), 50, 50),  # A bias is no skew.
    ],
)
def test_the_forecast_moves_from_the_median_to_the_mean_where_errors_are_skewed(draw, median, mean):
    y = dict(zip("abcdefgh", draw(np.random.default_rng(0), (8, 320)), strict=True))
    log = stacked(log_of(y, 1, additive=median, ets=median + 1e-3)).log
    assert log.medians[-1].mean() == pytest.approx(median, abs=0.01)
    assert log.forecasts[-1].mean() == pytest.approx(mean, abs=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_the_weights_are_as_good_as_a_general_solver_finds(seed):
    random = np.random.default_rng(seed)
    errors = random.normal(size=(30, 1)) * random.uniform(0.5, 2, 6) + random.normal(size=(30, 6))
    products, prior = errors.T @ errors, random.dirichlet(np.ones(6))

    def loss(weights):
        return weights @ products @ weights + ((weights - prior) ** 2).sum()

    adds_up = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    best = minimize(loss, prior, bounds=[(0, 1)] * 6, constraints=adds_up, tol=1e-12)
    weights = _solve_on_simplex(products[None], prior, np.ones(6, bool))[0]
    assert (weights.sum(), weights.min() >= 0) == (pytest.approx(1), True)
    assert loss(weights) == pytest.approx(best.fun, rel=0.005)
