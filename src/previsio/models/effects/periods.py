"""Detection of a further period, such as a fortnight, from the residuals' autocorrelation."""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.frequency import convert_to_zone
from previsio.series.panel import Panel

#: The name of the driver that such periods are shown under.
PERIODS_DRIVER = "other periods"
#: A period must have come so often to be told from chance.
_FEWEST_REPEATS = 4
#: The R² that a period must reach on the residuals.
_LEAST_SHARE = 0.3
#: The standard errors by which that R² must pass chance.
_LEAST_STANDARD_ERRORS = 6.0


def find_periods(residuals: Floats, panel: Panel) -> dict[int, Floats]:
    """Find a cycle that the regression missed, such as a fortnight, in each series' `residuals`.

    `residuals` is times x series. Candidates are autocorrelation peaks of the residuals and of
    their differences, and the best must pass a leave-one-out R². Return, by the column of each
    series that has one, its pattern: a value for each step of the period, from the time after the
    last.
    """
    longest = len(residuals) // _FEWEST_REPEATS
    # The lunar year would pass for a period, and be a day off.
    if panel.frequency.year > panel.frequency.season:
        longest = min(longest, panel.frequency.year // 2)
    if longest < 2:
        return {}
    candidates = [
        _find_autocorrelation_peak(signal, longest)
        for signal in (residuals, residuals - windows.lag_rows(residuals, 1))
    ]
    # A period of 0 means no candidate.
    candidates = [periods * ~_is_calendar_period(periods, panel) for periods in candidates]
    patterns = {}
    for series in np.flatnonzero(np.any(candidates, axis=0)):
        values = residuals[:, series]
        shares = {
            int(periods[series]): _cross_validate_period(values, periods[series])
            for periods in candidates
            if periods[series]
        }
        period = max(shares, key=shares.__getitem__)
        if shares[period] > _LEAST_SHARE:
            patterns[int(series)] = estimate_pattern(values, period)
    return patterns


def estimate_pattern(values: Floats, period: int) -> Floats:
    """Return one series' median at each position of `period`, centred on zero.

    The first position is that of the time after the last value. `values` has one for each time. The
    result has `period` values, on the same scale.
    """
    # Folding from the last value backwards makes the cycles end there.
    reversed_cycles = windows.fold_into_cycles(values[::-1, None], period)
    medians = np.nan_to_num(windows.median(reversed_cycles))[::-1, 0]
    return np.asarray(medians - np.median(medians))


def count_steps_after(end: str, panel: Panel) -> Integers:
    """Return the step number of each of the panel's times, with 0 for the step that follows `end`.

    `end` is the last time of a fit, as a local time in ISO format. It and earlier times get
    negative numbers. Modulo its length, they index a periodic pattern that starts after `end`.
    """
    last = convert_to_zone(pd.DatetimeIndex([end]), panel.times.tz)[0]
    first = panel.times[0]
    between = len(panel.frequency.build_covering_grid(pd.DatetimeIndex([last, first]))) - 1
    return np.arange(len(panel.times)) + (between if first > last else -between) - 1


def _is_calendar_period(periods: Integers, panel: Panel) -> Flags:
    """Flag the `periods`, in steps, that are about a whole number of months (or years, if weekly).

    Months and years are no whole number of days or weeks, so their patterns are learnt as events.
    `periods` has a candidate for each series, and the result a flag for each.
    """
    step_days = panel.frequency.step / pd.Timedelta(days=1)
    unit_days, tolerance_days = (365.25 / 12, 1.5) if step_days < 7 else (365.25, 8)
    period_days = periods * step_days
    is_near_multiple = (period_days + tolerance_days) % unit_days < 2 * tolerance_days
    return np.asarray(is_near_multiple & (period_days > unit_days / 2))


def _find_autocorrelation_peak(values: Floats, longest: int) -> Integers:
    """Return each series' likely period in steps, from its autocorrelation; 0 if all peaks are low.

    It is the first lag, from 2 to `longest`, with a peak of at least 80% of the highest. `values`
    is times x series.
    """
    values = np.nan_to_num(values - windows.mean(values))
    fft_size = 1 << (len(values) + longest + 1).bit_length()
    power_spectrum = np.abs(np.fft.rfft(values, fft_size, axis=0)) ** 2
    autocovariances = np.fft.irfft(power_spectrum, fft_size, axis=0)
    autocorrelations = np.nan_to_num(
        windows.divide_or_nan(autocovariances[: longest + 2], autocovariances[0])
    )
    from_lag_2 = autocorrelations[2:-1]
    is_peak = (from_lag_2 > autocorrelations[1:-2]) & (from_lag_2 >= autocorrelations[3:])
    peaks = from_lag_2 * is_peak
    highest = peaks.max(axis=0)
    first_high_lag = (peaks >= 0.8 * highest).argmax(axis=0) + 2
    return np.where(highest > _LEAST_SHARE / 2, first_high_lag, 0)


def _cross_validate_period(values: Floats, period: int) -> float:
    """Return the leave-one-out R² of a pattern with that `period`; 0 if it may be chance.

    Each value of the one series is predicted by the mean of the other repeats at its position.
    `values` has a residual for each time, and `period` is in steps.
    """
    repeats = windows.fold_into_cycles(values[:, None] - np.nanmean(values), period)[..., 0]
    counts = np.count_nonzero(~np.isnan(repeats), axis=0)
    mean_of_others = windows.divide_or_nan(np.nansum(repeats, axis=0) - repeats, counts - 1)
    share = 1 - np.nansum((repeats - np.nan_to_num(mean_of_others)) ** 2) / np.nansum(repeats**2)
    is_clear = (
        share * counts.sum() > _LEAST_STANDARD_ERRORS**2 and np.median(counts) >= _FEWEST_REPEATS
    )
    return float(share) if is_clear else 0.0
