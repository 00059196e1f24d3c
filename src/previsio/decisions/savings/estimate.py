"""The savings of each series and of their total, as a table.

How far a series would have drifted from its baseline anyway.

What the weather leaves of each month is taken to be noise, errors that last for some months, a
yearly pattern, and a level that wanders. The baseline cannot tell their sizes for sure, so every
mix of them counts by how well it explains those months. So a short baseline widens the interval.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import stdtr

from previsio.decisions.savings.baseline import Expectation, expected_use
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.progress import progress
from previsio.series import windows
from previsio.series.panel import Panel
from previsio.series.totals import TOTAL

_MONTH_DAYS, _FEWEST_MONTHS = 365.25 / 12, 3
#: As multiples of the noise: the variances of a month's wandering, of the yearly pattern, and of
#: the errors that last.
_MIXES = np.array([*product(10 ** np.linspace(-2, 1, 7), (0.05, 0.5, 3, 20), (0, 1, 5))])
_LASTING_MONTHS = 3


def half_width(
    rest: Floats, before: Flags, after: Flags, bills: Integers | None, level: float
) -> float:
    """Of the interval of the mean `rest` over the days `after`, around that of a year earlier.

    `rest` is one series by day, of which only the days `before` are read. NaN if those are too few.
    """
    days = np.arange(len(rest))
    if not before.any() or not after.any():
        return np.nan
    last, read = days[before][-1], before | after
    # Months are counted from the baseline's end. A bill of a month or more is its own.
    months = (days - last - 1) // _MONTH_DAYS
    if bills is not None and np.ptp(bills[before]) <= 2 * np.ptp(months[before]):
        months = bills
    if (known := len(np.unique(months[before]))) < _FEWEST_MONTHS:
        return np.nan
    _, numbers, counts = np.unique(months[read], return_inverse=True, return_counts=True)
    times = np.bincount(numbers, days[read]) / counts / _MONTH_DAYS
    means = (np.bincount(numbers, np.where(before, rest, 0)[read]) / counts)[:known]
    apart = np.abs(times[:, None] - times)
    seasonal = np.exp(-2 * np.sin(np.pi * apart / 12) ** 2 / 0.5**2)
    # The error is the mean of the months after, less that of the same months of the last year.
    ahead = counts[known:] / counts[known:].sum()
    alike = (
        (seasonal[known:, :known] + 1e-3)
        * counts[:known]
        * (times[:known] > last / _MONTH_DAYS - 12)
    )
    contrast = np.concatenate([-ahead @ (alike / alike.sum(axis=1, keepdims=True)), ahead])

    parts = np.stack([-apart / 2, seasonal, np.exp(-apart / _LASTING_MONTHS)])
    covariances = np.diag(_MONTH_DAYS / counts) + np.tensordot(_MIXES, parts, 1)
    # Changes from month to month leave out the level itself, which is unknown.
    changing = np.diff(np.eye(known), axis=0)
    of_changes, changes = changing @ covariances[:, :known, :known] @ changing.T, changing @ means
    noises = np.linalg.solve(of_changes, changes) @ changes / (known - 1)
    if not noises.min() > 0:
        return 0.0
    likelihoods = -(np.linalg.slogdet(of_changes)[1] + (known - 1) * np.log(noises)) / 2
    weights = np.exp(likelihoods - likelihoods.max())
    scales = np.sqrt(noises * (covariances @ contrast @ contrast))

    def short_by(width: float) -> float:
        return (
            float(np.average(stdtr(known - 1, width / scales), weights=weights))
            - (1 + level / 100) / 2
        )

    return float(brentq(short_by, 0, 100 * scales.max()))


LEVEL = 95
#: The baseline is tested on each month, by a fit that lacks every third one.
_FOLDS = 3


@dataclass(frozen=True)
class Use:
    """Series by day, with the days that count. Arrays are days x series."""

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
    #: A row for each treated series, and for their total if they are several.
    table: pd.DataFrame
    #: Days x the table's rows. NaN where a day does not count.
    actual: Floats
    expected: Floats
    uses_temperature: Flags


def estimate(use: Use) -> Estimate:
    found = expected_use(use.panel, use.before, use.temperature, use.bills)
    return compared(use, found, _held_out(use))


def compared(use: Use, found: Expectation, held_out: Floats) -> Estimate:
    """`held_out` is what was expected of each day of the baseline, by a fit that lacked it."""
    is_treated, y = ~np.isin(use.panel.ids, use.controls), use.panel.y
    counts = (use.before | use.after) & ~np.isnan(y + found.values)
    lines = np.where(counts, np.stack([y, found.values, found.by_weather, held_out]), np.nan)
    if use.controls:
        lines = _with_controls(lines, ~is_treated)
    lines, names = lines[..., is_treated], np.array(use.panel.ids)[is_treated].tolist()
    before, after = use.before[:, is_treated], use.after[:, is_treated]
    bills = None if use.bills is None else use.bills[:, is_treated]
    rows = [
        _row(lines[..., n], before[:, n], after[:, n], None if bills is None else bills[:, n])
        for n in progress(range(len(names)), "intervals")
    ]
    if len(names) > 1:
        total = _total(lines, before, after)
        shared = bills[:, 0] if bills is not None and (bills == bills[:, :1]).all() else None
        # A day that some bills count as after the date is no longer one of the baseline.
        later = np.asarray(after.any(axis=1))
        rows.append(_row(total, before.any(axis=1) & ~later, later, shared))
        lines, names = np.dstack([lines, total]), [*names, TOTAL]
    table = pd.DataFrame(rows, pd.Index(names, name="unique_id")).reset_index()
    return Estimate(table, lines[0], lines[1], found.uses_temperature[is_treated])


def _held_out(use: Use) -> Floats:
    months = (use.panel.times.year * 12 + use.panel.times.month).to_numpy()[:, None]
    if use.bills is not None and np.ptp(use.bills) < 2 * np.ptp(months):
        months = use.bills
    values = np.full(use.before.shape, np.nan)
    for fold in progress(range(_FOLDS), "testing the baseline"):
        is_out = use.before & (months % _FOLDS == fold)
        if (learnt := use.before & ~is_out).any():
            found = expected_use(use.panel, learnt, use.temperature, use.bills)
            values[is_out] = found.values[is_out]
    return values


def _with_controls(lines: Floats, is_control: Flags) -> Floats:
    """Each expectation moves by the share that the controls moved from theirs, on that day."""
    own = lines[..., is_control]
    actual = np.nansum(own[:1] + 0 * own[1:], axis=2)
    shares = windows.divided(actual, np.nansum(own[1:], axis=2))[..., None]
    moved = np.concatenate([lines[:1], lines[1:] * shares])
    return np.where(np.isnan(moved[1]), np.nan, moved)


def _total(lines: Floats, before: Flags, after: Flags) -> Floats:
    """After the date it has all that counts. Before, a series that lacks a day adds its mean."""
    counted = after & ~np.isnan(lines[0])
    is_compared = counted.any(axis=0)
    past = np.where(before & is_compared, lines, np.nan)
    usual = np.nan_to_num(windows.mean(past[0]))
    filled = np.where(np.isnan(past), usual, past).sum(axis=2)
    filled[np.isnan(past).all(axis=2)] = np.nan
    return np.where(
        counted.any(axis=1),
        np.where(counted, lines, 0).sum(axis=2),
        np.where(after.any(axis=1), np.nan, filled),
    )


def _row(lines: Floats, before: Flags, after: Flags, bills: Integers | None) -> dict[str, float]:
    y, expected, by_weather, held_out = lines
    before, after = before & ~np.isnan(y), after & ~np.isnan(y)
    actual, base = (float(own[after].sum()) if after.any() else np.nan for own in (y, expected))
    # A rest grows with the use, so it is read as a share of the usual use of its own weeks.
    size = np.abs(by_weather)
    size = (
        windows.centred_median(size[:, None], 31)[:, 0] / 2 + np.nanmean(size[before]) / 2
        if before.any()
        else size
    )
    reach = (
        half_width(windows.divided(y - by_weather, size), before, after, bills, LEVEL)
        * size[after].sum()
    )
    saved = {
        "": base - actual,
        f"_lo_{LEVEL}": base - actual - reach,
        f"_hi_{LEVEL}": base - actual + reach,
    }
    # A percentage of a base near zero, such as a solar home's, would mean nothing.
    whole = base / 100 if base > np.abs(expected[after]).sum() / 2 else np.nan
    return {
        "days": int(after.sum()),
        "expected": base,
        "actual": actual,
        **{f"saved{name}": amount for name, amount in saved.items()},
        **{f"saved_pct{name}": amount / whole for name, amount in saved.items()},
        "baseline_days": int(before.sum()),
        **_scores(y, held_out, before, bills),
    }


def _scores(y: Floats, held_out: Floats, before: Flags, bills: Integers | None) -> dict[str, float]:
    """In percent of the mean use: by day, or by bill."""
    scored = before & ~np.isnan(held_out)
    if not scored.any() or not y[scored].mean() > np.abs(y[scored]).mean() / 2:
        return {"cv_rmse": np.nan, "nmbe": np.nan}
    errors = pd.Series((held_out - y)[scored])
    if bills is not None:
        errors = errors.groupby(bills[scored]).transform("mean")
    mean = y[scored].mean() / 100
    return {"cv_rmse": float(np.sqrt((errors**2).mean()) / mean), "nmbe": errors.mean() / mean}
