"""Two of `auto`'s members for data finer than a day: `mean_day` and `last_day`.

Each is a daily profile, plus the part of the latest residual that has tended to persist.
"""

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.panel import Future, Panel

#: Four weeks hold enough weekends to average, and still follow a change of habits.
_DAYS_READ = 28
#: With fewer days, a day's residual would come from only one other day.
_MIN_DAYS = 3
#: How far the mean day leans to the days of the same type: working days, or weekends.
_DAY_TYPE_WEIGHT = 0.5
#: The half-widths, in days, of the moving averages that are tried. Each series takes its best.
_SMOOTHING_HALF_WIDTHS = (0, 1 / 48, 1 / 24)
_HALF_HOURS_PER_DAY = 48


def forecast_daily_shapes(history: Panel, future: Future) -> dict[str, Floats]:
    """Return the forecasts `mean_day` and `last_day`, as steps x series; NaN with too few days.

    `mean_day` is the recent days' mean profile, and `last_day` repeats the latest day. Each adds
    the part of its latest residual that is expected to persist.
    """
    steps_per_day = history.frequency.cycle
    steps = len(future.times)
    days = min(len(history.times) // steps_per_day, _DAYS_READ)
    if days < _MIN_DAYS:
        return dict.fromkeys(["mean_day", "last_day"], np.full((steps, len(history.ids)), np.nan))
    recent = history.history(len(history.times), len(history.times) - days * steps_per_day)

    is_weekend = np.concatenate([recent.times.day_of_week, future.times.day_of_week]) > 4
    fitted, mean_day = _fit_mean_day(recent.y, is_weekend, steps_per_day)
    half_hour = max(steps_per_day // _HALF_HOURS_PER_DAY, 1)

    gapless = windows.fill_gaps(recent.y, steps_per_day)
    last_day = gapless[np.arange(steps) % steps_per_day - steps_per_day]
    daily_changes = gapless - windows.lag_rows(gapless, steps_per_day)
    return {
        "mean_day": mean_day + _forecast_residuals(recent.y - fitted, steps, half_hour),
        "last_day": last_day + _forecast_residuals(daily_changes, steps, 1),
    }


def _fit_mean_day(y: Floats, is_weekend: Flags, steps_per_day: int) -> tuple[Floats, Floats]:
    """Return the mean daily profile at the times of `y`, and at the future steps.

    `y` is times x series, and the results are times x series and steps x series, in its unit.
    `is_weekend` has a flag for each past and future time, as a profile leans toward the days of its
    own type. A past time's profile leaves its own day out, and each series takes the moving average
    with the least absolute error there.
    """
    slots = np.arange(len(is_weekend)) % steps_per_day
    was_weekend = is_weekend[: len(y), None]
    half_widths = dict.fromkeys(round(days * steps_per_day) for days in _SMOOTHING_HALF_WIDTHS)
    candidates = []
    for half_width in half_widths:
        padded = np.vstack([y, np.full((half_width, y.shape[1]), np.nan)])
        smoothed = windows.trailing_mean(padded, 2 * half_width + 1)[half_width:]
        overall = _average_other_days(smoothed, slots, steps_per_day)
        weekend = _average_other_days(np.where(was_weekend, smoothed, np.nan), slots, steps_per_day)
        working = _average_other_days(np.where(was_weekend, np.nan, smoothed), slots, steps_per_day)
        same_type = np.where(is_weekend[:, None], weekend, working)
        candidates.append(overall + _DAY_TYPE_WEIGHT * np.nan_to_num(same_type - overall))

    errors = [np.nansum(np.abs(y - candidate[: len(y)]), axis=0) for candidate in candidates]
    best = np.argmin(errors, axis=0)
    profile = np.take_along_axis(np.stack(candidates), best[None, None], axis=0)[0]
    return profile[: len(y)], profile[len(y) :]


def _average_other_days(values: Floats, slots: Integers, steps_per_day: int) -> Floats:
    """Return, for each time, the mean of `values` at the same time of day on all other days.

    `slots` has each time's step within its day. It runs on past `values`, into the future. `values`
    is times x series, and the result has a row for each of `slots`.
    """
    by_day = windows.fold_into_cycles(values, steps_per_day)
    sums = np.nansum(by_day, axis=0)[slots]
    counts = (~np.isnan(by_day)).sum(axis=0)[slots]
    sums[: len(values)] -= np.nan_to_num(values)
    counts[: len(values)] -= ~np.isnan(values)
    return windows.divide_or_nan(sums, counts)


def _forecast_residuals(residuals: Floats, steps: int, span: int) -> Floats:
    """Return steps x series: the mean of the last `span` residuals, times its persistence.

    The persistence at step h is the least-squares slope, within [0, 1], of a residual on that mean
    h steps earlier. The FFT gives the cross-products for all steps at once. `residuals` is times x
    series, and the result is in their unit.
    """
    recent_means = np.nan_to_num(windows.trailing_mean(residuals, span))
    fft_size = 1 << (len(residuals) + steps).bit_length()
    residual_spectrum = np.fft.rfft(np.nan_to_num(residuals), fft_size, axis=0)
    mean_spectrum = np.fft.rfft(recent_means, fft_size, axis=0)
    products = np.fft.irfft(residual_spectrum * mean_spectrum.conj(), fft_size, axis=0)
    slopes = windows.divide_or_nan(products[1 : steps + 1], np.sum(recent_means**2, axis=0))
    persistence = np.nan_to_num(slopes).clip(0, 1)
    return np.asarray(persistence * recent_means[-1])
