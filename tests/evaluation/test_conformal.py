import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from previsio.evaluation.calibration import add_calibrated_bounds
from previsio.evaluation.conformal import compute_conformal_quantiles
from previsio.evaluation.cross_calibration import cross_calibrate
from previsio.evaluation.log import ForecastLog
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel


def around_last_value(y, steps, levels=(80, 95)):
    times = pd.date_range("2020", periods=len(y))
    panel = Panel([str(n) for n in range(y.shape[1])], times, Frequency(times.freq), y)
    origins = np.arange(20, len(y) - steps)
    forecasts = np.repeat(y[origins - 1, None], steps, axis=1)
    return add_calibrated_bounds(
        ForecastLog(panel, times[origins], 0, forecasts, [{}] * len(origins)), levels
    )


def covered(result, level):
    low, high = result.bounds[f"lo_{level}"], result.bounds[f"hi_{level}"]
    return 100.0 * ((low <= result.actuals) & (result.actuals <= high))


@pytest.fixture(scope="module")
def walks():
    random = np.random.default_rng(0)
    moves = np.column_stack([random.normal(size=(1500, 3)), random.standard_t(3, (1500, 3))])
    return around_last_value(np.cumsum(moves * np.tile([1e-3, 1, 1e4], 2), axis=0), 5)


@pytest.mark.parametrize("level", [80, 95])
def test_every_step_and_series_is_covered_at_any_scale_and_tail(walks, level):
    hits = covered(walks, level)
    np.testing.assert_allclose(hits.mean(axis=(0, 2)), level, atol=1)
    np.testing.assert_allclose(hits.mean(axis=(0, 1)), level, atol=2)


def test_widths_are_near_those_of_the_true_distribution():
    result = around_last_value(
        np.cumsum(np.random.default_rng(0).normal(size=(600, 10)), axis=0) - 500, 4
    )
    reach = (result.bounds["hi_95"] - result.forecasts)[100:].mean(axis=(0, 2))
    np.testing.assert_allclose(reach, 1.96 * np.sqrt([1, 2, 3, 4]), rtol=0.15)


def test_intervals_adapt_when_a_series_turns_noisy():
    moves = np.random.default_rng(0).normal(size=(500, 10))
    moves[300:, 0] *= 8
    assert covered(around_last_value(np.cumsum(moves, axis=0), 2), 95)[290:, :, 0].mean() > 91


def test_too_few_scores_are_said():
    result = around_last_value(np.random.default_rng(0).normal(size=(60, 1)), 1)
    # A 95% conformal interval needs 19 scores.
    assert result.few_scores[:, 0].tolist().index(False) == 19


@given(st.lists(st.floats(0, 100), min_size=1, max_size=60), st.sampled_from([0.05, 0.2, 0.5]))
def test_the_quantile_is_the_textbooks(values, miss_rate):
    ordered = np.array([[*sorted(values), np.nan]])
    (quantile,), (few,) = compute_conformal_quantiles(ordered, np.array([miss_rate]))
    expected = np.quantile([*values, 1e9], 1 - miss_rate - 1e-12, method="inverted_cdf")
    assert few[0] == (expected == 1e9)
    assert quantile[0] >= max(values) if few[0] else quantile[0] == expected


@given(st.integers(0, 99), st.integers(1, 4))
def test_bounds_never_cross(seed, steps):
    y = np.random.default_rng(seed).poisson(1, (45, 2)).astype(float)
    result = around_last_value(y, steps, (81, 50, 80))
    lows, highs = ([result.bounds[f"{side}_{n}"] for n in (50, 80, 81)] for side in ("lo", "hi"))
    assert (np.diff([*lows[::-1], result.forecasts, *highs], axis=0) >= 0).all()


@given(
    st.integers(0, 99), st.integers(1, 4), st.sampled_from([1e-3, 7.0, 1e6]), st.integers(22, 40)
)
def test_bounds_follow_a_series_unit_and_nothing_later(seed, steps, unit, end):
    y = np.random.default_rng(seed).normal(size=(45, 2)).cumsum(axis=0)
    other = y * [unit, 1]
    other[end:] = 99
    before, after = (around_last_value(values, steps) for values in (y, other))
    known = before.origin_rows <= end
    for name, bounds in before.bounds.items():
        np.testing.assert_allclose(after.bounds[name][known] / [unit, 1], bounds[known], 1e-4, 1e-4)


def test_an_overconfident_regressor_is_repaired_without_its_own_outcome():
    random = np.random.default_rng(0)
    sd = random.uniform(1, 3, 8000)
    rows = pd.DataFrame({"y": random.normal(0, 5 * sd), "forecast": 0.0, "sd": sd})
    result = cross_calibrate(rows, 0)
    assert result["y"].between(result["lo_95"], result["hi_95"]).mean() == pytest.approx(
        0.95, abs=0.01
    )
    rows.loc[0, "y"] = 1e9
    assert cross_calibrate(rows, 0).loc[0, "hi_95"] == result.loc[0, "hi_95"]
