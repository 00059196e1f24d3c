"""The savings of each series and of their total: expected less actual use, with an interval.

The interval says how far a series would have drifted from its baseline anyway. The monthly
residuals are a Gaussian process: noise, errors that last for some months, a yearly pattern, and a
level that wanders. The baseline cannot tell their sizes for sure, so every mix of them counts by
its likelihood. A short baseline therefore widens the interval.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import stdtr

from previsio.decisions.savings.baseline import Expectation, predict_baseline
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.progress import show_progress
from previsio.series import windows
from previsio.series.panel import Panel
from previsio.series.totals import TOTAL

_MONTH_DAYS = 365.25 / 12
#: With fewer months of baseline, there are too few changes to judge the drift by.
_FEWEST_MONTHS = 3
#: As multiples of the noise: the variances of a month's wandering, of the yearly pattern, and of
#: the errors that last.
_VARIANCE_MIXES = np.array([*product(10 ** np.linspace(-2, 1, 7), (0.05, 0.5, 3, 20), (0, 1, 5))])
#: The lasting errors' correlation falls by a factor of e over so many months: about a season.
_LASTING_MONTHS = 3
#: The level of the intervals, in percent.
LEVEL = 95
#: The baseline is tested on each month, by a fit that lacks every third one.
_FOLDS = 3


@dataclass(frozen=True)
class DailyUse:
    """Each series' use by day, with the days that count before and after the change.

    Arrays are days x series.
    """

    panel: Panel
    before: Flags
    after: Flags
    #: The covariate that is the temperature, if there is one.
    temperature: str | None = None
    #: The number of each day's bill, for a table of bills.
    bills: Integers | None = None
    #: The untreated series, by name.
    controls: tuple[str, ...] = ()


@dataclass(frozen=True)
class Estimate:
    """The table of savings, with the actual and expected use behind it."""

    #: A row for each treated series, and for their total if they are several.
    table: pd.DataFrame
    #: Days x the table's rows. NaN where a day does not count.
    actual: Floats
    expected: Floats
    #: For each treated series, whether its baseline depends on the temperature.
    uses_temperature: Flags


def estimate_savings(use: DailyUse) -> Estimate:
    """Estimate each treated series' saving: the use that its baseline expects, less the actual.

    The baseline is fitted and cross-validated on the days `use.before`, and compared with the days
    `use.after`.
    """
    expectation = predict_baseline(use.panel, use.before, use.temperature, use.bills)
    return compare_with_baseline(use, expectation, _cross_validate_baseline(use))


def compare_with_baseline(use: DailyUse, expectation: Expectation, held_out: Floats) -> Estimate:
    """Tabulate the savings of each treated series against its `expectation`, and of their total.

    `held_out`, days x series, is what was expected of each day of the baseline by a fit that lacked
    it. Control series adjust the expectation, and get no row. The result has the table, and the
    actual and expected use as days x its rows, in the data's unit.
    """
    is_treated = ~np.isin(use.panel.ids, use.controls)
    y = use.panel.y
    # The sum is NaN where either the use or its expectation is missing.
    is_counted = (use.before | use.after) & ~np.isnan(y + expectation.values)
    # 4 x days x series: the actual use, the expected, the expected without the time of year, and
    # the cross-validated expectation. All are NaN on a day that does not count.
    layers = np.where(
        is_counted, np.stack([y, expectation.values, expectation.by_weather, held_out]), np.nan
    )
    if use.controls:
        layers = _adjust_for_controls(layers, ~is_treated)
    layers = layers[..., is_treated]
    names = np.array(use.panel.ids)[is_treated].tolist()
    before = use.before[:, is_treated]
    after = use.after[:, is_treated]
    bills = None if use.bills is None else use.bills[:, is_treated]
    rows = [
        _summarise_series(
            layers[..., column],
            before[:, column],
            after[:, column],
            None if bills is None else bills[:, column],
        )
        for column in show_progress(range(len(names)), "intervals")
    ]
    if len(names) > 1:
        total = _sum_series(layers, before, after)
        shared_bills = bills[:, 0] if bills is not None and (bills == bills[:, :1]).all() else None
        # A day that some bills count as after the date is no longer one of the baseline.
        is_after = np.asarray(after.any(axis=1))
        rows.append(
            _summarise_series(total, before.any(axis=1) & ~is_after, is_after, shared_bills)
        )
        layers = np.dstack([layers, total])
        names = [*names, TOTAL]
    table = pd.DataFrame(rows, pd.Index(names, name="unique_id")).reset_index()
    # The first two layers are the actual and the expected use.
    return Estimate(table, layers[0], layers[1], expectation.uses_temperature[is_treated])


def _cross_validate_baseline(use: DailyUse) -> Floats:
    """Return the baseline's predictions by three-fold cross-validation, as days x series.

    Each fold holds out every third month, or every third bill unless bills come twice a month or
    more. Days outside the baseline are NaN.
    """
    months = (use.panel.times.year * 12 + use.panel.times.month).to_numpy()[:, None]
    if use.bills is not None and np.ptp(use.bills) < 2 * np.ptp(months):
        months = use.bills
    values = np.full(use.before.shape, np.nan)
    for fold in show_progress(range(_FOLDS), "testing the baseline"):
        is_held_out = use.before & (months % _FOLDS == fold)
        learnt = use.before & ~is_held_out
        if learnt.any():
            expectation = predict_baseline(use.panel, learnt, use.temperature, use.bills)
            values[is_held_out] = expectation.values[is_held_out]
    return values


def _adjust_for_controls(layers: Floats, is_control: Flags) -> Floats:
    """Multiply each day's expected use by the control series' ratio of actual to expected use.

    `layers` and the result are 4 x days x series: the actual use, the expected, the expected
    without the time of year, and the cross-validated expectation. Each of the last three gets its
    own ratio, of sums over the series that `is_control` flags. Where the adjusted expected use is
    NaN, as on a day with no control, all four are NaN.
    """
    controls = layers[..., is_control]
    # Adding `0 * expected` hides the actual use where that expectation is NaN, so that both sums
    # cover the same controls.
    actual = np.nansum(controls[:1] + 0 * controls[1:], axis=2)
    shares = windows.divide_or_nan(actual, np.nansum(controls[1:], axis=2))[..., None]
    moved = np.concatenate([layers[:1], layers[1:] * shares])
    return np.where(np.isnan(moved[1]), np.nan, moved)


def _sum_series(layers: Floats, before: Flags, after: Flags) -> Floats:
    """Sum the actual and expected use over the series, from 4 x days x series to 4 x days.

    `layers` has the actual use, the expected, the expected without the time of year, and the
    cross-validated expectation. `before` and `after` flag, as days x series, the days on each side
    of the change. A day after it sums the series that count on that day. On a day before it, a
    series with a gap adds its mean use, so that gaps do not look like changes. A series with no day
    after the change is left out.
    """
    counted = after & ~np.isnan(layers[0])
    is_compared = counted.any(axis=0)
    past = np.where(before & is_compared, layers, np.nan)
    mean_use = np.nan_to_num(windows.mean(past[0]))
    filled = np.where(np.isnan(past), mean_use, past).sum(axis=2)
    filled[np.isnan(past).all(axis=2)] = np.nan
    return np.where(
        counted.any(axis=1),
        np.where(counted, layers, 0).sum(axis=2),
        np.where(after.any(axis=1), np.nan, filled),
    )


def _summarise_series(
    layers: Floats, before: Flags, after: Flags, bills: Integers | None
) -> dict[str, float]:
    """Return one series' row of the table: its totals, its saving with bounds, and fit scores.

    `layers` is 4 x days: the actual use, the expected, that without the time of year, and the
    cross-validated. `before` and `after` flag the days, and `bills` numbers each day's bill. The
    saving is the expected use less the actual, summed over the days `after` the change, in the
    data's unit. `saved_pct` is its percentage of the expected use, and the bounds are at 95%.
    """
    y, expected, by_weather, held_out = layers
    before = before & ~np.isnan(y)
    after = after & ~np.isnan(y)
    actual, expected_total = (
        float(daily[after].sum()) if after.any() else np.nan for daily in (y, expected)
    )
    # Residuals grow with the use, so they are divided by a local scale: the average of the
    # expected use's 31-day rolling median and its mean over the baseline.
    size = np.abs(by_weather)
    size = (
        windows.centred_median(size[:, None], 31)[:, 0] / 2 + np.nanmean(size[before]) / 2
        if before.any()
        else size
    )
    margin = (
        compute_drift_half_width(
            windows.divide_or_nan(y - by_weather, size), before, after, bills, LEVEL
        )
        * size[after].sum()
    )
    saved = {
        "": expected_total - actual,
        f"_lo_{LEVEL}": expected_total - actual - margin,
        f"_hi_{LEVEL}": expected_total - actual + margin,
    }
    # A percentage of a base near zero, such as a solar home's, would mean nothing.
    one_percent = (
        expected_total / 100 if expected_total > np.abs(expected[after]).sum() / 2 else np.nan
    )
    return {
        "days": int(after.sum()),
        "expected": expected_total,
        "actual": actual,
        **{f"saved{name}": amount for name, amount in saved.items()},
        **{f"saved_pct{name}": amount / one_percent for name, amount in saved.items()},
        "baseline_days": int(before.sum()),
        **_score_baseline(y, held_out, before, bills),
    }


def _score_baseline(
    y: Floats, held_out: Floats, before: Flags, bills: Integers | None
) -> dict[str, float]:
    """Return the cross-validated baseline's CV(RMSE) and NMBE, in percent of the mean use.

    CV(RMSE) is the root mean squared error, and NMBE the mean of `held_out - y`. The arrays are one
    series by day: its use `y`, the cross-validated prediction `held_out`, and the flags of the
    baseline's days `before`. With `bills`, which numbers each day's bill, errors are first averaged
    within a bill. Both scores are NaN for a mean use near or below zero.
    """
    scored = before & ~np.isnan(held_out)
    if not scored.any() or not y[scored].mean() > np.abs(y[scored]).mean() / 2:
        return {"cv_rmse": np.nan, "nmbe": np.nan}
    errors = pd.Series((held_out - y)[scored])
    if bills is not None:
        errors = errors.groupby(bills[scored]).transform("mean")
    one_percent = y[scored].mean() / 100
    return {
        "cv_rmse": float(np.sqrt((errors**2).mean()) / one_percent),
        "nmbe": errors.mean() / one_percent,
    }


def compute_drift_half_width(
    residuals: Floats, before: Flags, after: Flags, bills: Integers | None, level: float
) -> float:
    """Return the half-width within which the mean residual `after` would drift with no change.

    `residuals` is one series by day, of which only the days `before` are read. `before` and `after`
    flag the days on each side of the change. Drift is measured from the same months of the
    baseline's last year, in the residuals' unit, at `level` percent. Monthly means follow a
    Gaussian process, averaged over a grid of variances by likelihood, which gives a mixture of t
    distributions. `bills` numbers each day's bill. It is NaN if the months are too few.
    """
    days = np.arange(len(residuals))
    if not before.any() or not after.any():
        return np.nan
    last = days[before][-1]
    is_used = before | after
    # Months are counted from the baseline's end. A bill of a month or more is its own.
    months = (days - last - 1) // _MONTH_DAYS
    if bills is not None and np.ptp(bills[before]) <= 2 * np.ptp(months[before]):
        months = bills
    baseline_months = len(np.unique(months[before]))
    if baseline_months < _FEWEST_MONTHS:
        return np.nan
    _, month_numbers, counts = np.unique(months[is_used], return_inverse=True, return_counts=True)
    times = np.bincount(month_numbers, days[is_used]) / counts / _MONTH_DAYS
    means = (np.bincount(month_numbers, np.where(before, residuals, 0)[is_used]) / counts)[
        :baseline_months
    ]
    months_apart = np.abs(times[:, None] - times)
    seasonal = np.exp(-2 * np.sin(np.pi * months_apart / 12) ** 2 / 0.5**2)
    # The error is the mean of the months after, less that of the same months of the last year.
    after_weights = counts[baseline_months:] / counts[baseline_months:].sum()
    same_season_weights = (
        (seasonal[baseline_months:, :baseline_months] + 1e-3)
        * counts[:baseline_months]
        * (times[:baseline_months] > last / _MONTH_DAYS - 12)
    )
    contrast = np.concatenate(
        [
            -after_weights @ (same_season_weights / same_season_weights.sum(axis=1, keepdims=True)),
            after_weights,
        ]
    )

    # The covariances of a random walk, a yearly pattern and an AR(1) process, as in the columns of
    # `_VARIANCE_MIXES`.
    kernels = np.stack([-months_apart / 2, seasonal, np.exp(-months_apart / _LASTING_MONTHS)])
    covariances = np.diag(_MONTH_DAYS / counts) + np.tensordot(_VARIANCE_MIXES, kernels, 1)
    # Changes from month to month leave out the level itself, which is unknown.
    differencing = np.diff(np.eye(baseline_months), axis=0)
    of_changes = differencing @ covariances[:, :baseline_months, :baseline_months] @ differencing.T
    changes = differencing @ means
    noise_variances = np.linalg.solve(of_changes, changes) @ changes / (baseline_months - 1)
    if not noise_variances.min() > 0:
        return 0.0
    likelihoods = (
        -(np.linalg.slogdet(of_changes)[1] + (baseline_months - 1) * np.log(noise_variances)) / 2
    )
    weights = np.exp(likelihoods - likelihoods.max())
    scales = np.sqrt(noise_variances * (covariances @ contrast @ contrast))

    def coverage_shortfall(width: float) -> float:
        """Return the t mixture's CDF at `width`, less its target at the interval's upper bound."""
        return (
            float(np.average(stdtr(baseline_months - 1, width / scales), weights=weights))
            - (1 + level / 100) / 2
        )

    return float(brentq(coverage_shortfall, 0, 100 * scales.max()))
