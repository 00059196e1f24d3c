"""Any further period that a series repeats, such as a fortnight or eleven months."""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.frequency import in_zone
from previsio.series.panel import Panel

REPEATS = "other periods"
_FEWEST_REPEATS = 4
#: The share of what the regression left that a period must explain, and the standard errors by
#: which that must pass chance.
_LEAST_SHARE, _CLEAR = 0.3, 6.0


def periods_of(rest: Floats, panel: Panel) -> dict[int, Floats]:
    """By the number of each series that has one: its pattern, which starts after the last time."""
    longest = len(rest) // _FEWEST_REPEATS
    # The lunar year would pass for a period, and be a day off.
    if panel.frequency.year > panel.frequency.season:
        longest = min(longest, panel.frequency.year // 2)
    if longest < 2:
        return {}
    candidates = [_likeliest(own, longest) for own in (rest, rest - windows.lagged(rest, 1))]
    candidates = [own * ~_follows_the_calendar(own, panel) for own in candidates]
    found = {}
    for series in np.flatnonzero(np.any(candidates, axis=0)):
        values = rest[:, series]
        shares = {
            int(own[series]): _explained(values, own[series]) for own in candidates if own[series]
        }
        if shares[period := max(shares, key=shares.__getitem__)] > _LEAST_SHARE:
            found[int(series)] = pattern_of(values, period)
    return found


def pattern_of(values: Floats, period: int) -> Floats:
    """The median at each place in the period, counted from the time after the last."""
    medians = np.nan_to_num(windows.median(windows.by_cycle(values[::-1, None], period)))[::-1, 0]
    return np.asarray(medians - np.median(medians))


def steps_after(end: str, panel: Panel) -> Integers:
    """For each time, the steps since the one that follows `end`, which is by the local clock."""
    last, first = in_zone(pd.DatetimeIndex([end]), panel.times.tz)[0], panel.times[0]
    between = len(panel.frequency.span(pd.DatetimeIndex([last, first]))) - 1
    return np.arange(len(panel.times)) + (between if first > last else -between) - 1


def _follows_the_calendar(periods: Integers, panel: Panel) -> Flags:
    """Months and years are no whole number of days or weeks. Their events are occasions."""
    step = panel.frequency.step / pd.Timedelta(days=1)
    unit, near = (365.25 / 12, 1.5) if step < 7 else (365.25, 8)
    return np.asarray((periods * step + near) % unit < 2 * near) & (periods * step > unit / 2)


def _likeliest(values: Floats, longest: int) -> Integers:
    """The first peak of each series' autocorrelation that is about as high as any; else 0."""
    values = np.nan_to_num(values - windows.mean(values))
    size = 1 << (len(values) + longest + 1).bit_length()
    products = np.fft.irfft(np.abs(np.fft.rfft(values, size, axis=0)) ** 2, size, axis=0)
    shares = np.nan_to_num(windows.divided(products[: longest + 2], products[0]))
    peaks = shares[2:-1] * ((shares[2:-1] > shares[1:-2]) & (shares[2:-1] >= shares[3:]))
    highest = peaks.max(axis=0)
    return np.where(highest > _LEAST_SHARE / 2, (peaks >= 0.8 * highest).argmax(axis=0) + 2, 0)


def _explained(values: Floats, period: int) -> float:
    """The share of the variance that the other repeats foretell; 0 if that may be chance."""
    repeats = windows.by_cycle(values[:, None] - np.nanmean(values), period)[..., 0]
    counts = np.count_nonzero(~np.isnan(repeats), axis=0)
    others = windows.divided(np.nansum(repeats, axis=0) - repeats, counts - 1)
    share = 1 - np.nansum((repeats - np.nan_to_num(others)) ** 2) / np.nansum(repeats**2)
    is_clear = share * counts.sum() > _CLEAR**2 and np.median(counts) >= _FEWEST_REPEATS
    return float(share) if is_clear else 0.0
