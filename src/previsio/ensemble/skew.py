"""The distance from a median forecast to the expected value, estimated from its past errors.

Medians do not add up: where an appliance runs in one hour of four, a week of them is far too low.
The distance is the skew of the errors, their mean less their median, in units of their mean size.
A bias moves both alike and seldom lasts, so it is left out.
"""

import numpy as np

from previsio.evaluation.error_scales import blend_sizes
from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows
from previsio.series.calendars import number_slots_of_day
from previsio.series.kinds import find_floors

#: A skew within so many standard errors of none, or of that of all series, is taken for chance.
_CLEAR_STANDARD_ERRORS = 2.0
#: A zero was foreseen if its forecast was under this share of its size.
_FORESEEN_ERROR = 0.2
#: With fewer errors, not even their standard error is known.
_FEWEST_ERRORS = 12
#: The mean error of all series needs fewer times, as it is much steadier.
_FEWEST_TIMES = 4
#: A time of day's mean error is shrunk toward the series' by so many errors' worth.
_PRIOR_ERRORS = 2
#: A skew up to this share of the forecast is never capped.
_SMALL_SKEW = 0.2
#: The days whose mean caps a larger one.
_MEAN_DAYS = 28


def estimate_skews(log: ForecastLog) -> Floats:
    """Return what to add to each median forecast of `log` to make it the expected value.

    That is the skew of the errors known at its origin, their mean less their median, scaled to the
    forecast and its time of day. The result is origins x steps x series, in the data's unit. It
    takes no forecast below zero, unless the series has been negative.
    """
    panel = log.panel
    cycle = panel.frequency.cycle
    usual = windows.trailing_mean(np.abs(panel.y), max(panel.frequency.year, 12))
    sizes = blend_sizes(log.forecasts, usual[log.last_reported_rows, None])
    rows, errors, error_sizes = _collect_nearest_errors(log, sizes)
    times = panel.future(0, int(log.target_rows.max()) + 1).times
    slots = number_slots_of_day(times, panel.frequency)

    skews: Floats = np.zeros(log.forecasts.shape)
    known_counts = np.searchsorted(rows, log.last_reported_rows, side="right")
    for origin in np.flatnonzero(known_counts):
        known = slice(known_counts[origin])
        absolute_errors = np.abs(errors[known])
        standardised = windows.divide_or_nan(errors[known], windows.mean(absolute_errors))
        relative_skew = _estimate_relative_skew(standardised, error_sizes[known])
        if relative_skew.any():
            error_by_slot = _estimate_error_by_time_of_day(
                absolute_errors, error_sizes[known], slots[rows[known]], cycle
            )
            error_by_step = error_by_slot[slots[log.target_rows[origin]]]
            skews[origin] = relative_skew * error_by_step * sizes[origin]
    if cycle > 1:
        skews = _cap_at_recent_mean(np.nan_to_num(skews), log)
    floors = find_floors(panel.y)[log.last_reported_rows, None]
    lowest_skews = np.minimum(floors - log.forecasts, 0)
    return np.nan_to_num(np.maximum(skews, lowest_skews))


def _collect_nearest_errors(log: ForecastLog, sizes: Floats) -> tuple[Integers, Floats, Floats]:
    """Return each outcome's row in the data, its relative error, and that error's scale.

    An outcome counts once, with the forecast from the nearest origin, as later steps show more of a
    bias than of skew. An error is the outcome less the forecast, over its scale in `sizes`, which
    is origins x steps x series. Errors and scales come back as outcomes x series, in order of time.
    Where an outcome is missing, or a zero that was foreseen, they are NaN and 0.
    """
    next_origin_rows = np.append(log.origin_rows[1:], 0)
    is_nearest = log.target_rows < next_origin_rows[:, None]
    errors = windows.divide_or_nan(log.actuals - log.forecasts, sizes)
    # A season of zeros would hold the median at zero, and let a bias in the others pass for skew.
    is_foreseen_zero = (log.actuals == 0) & (errors > -_FORESEEN_ERROR)
    errors = np.where(is_foreseen_zero, np.nan, errors)[is_nearest]
    return log.target_rows[is_nearest], errors, np.where(np.isnan(errors), 0, sizes[is_nearest])


def _estimate_error_by_time_of_day(
    errors: Floats, sizes: Floats, slots: Integers, cycle: int
) -> Floats:
    """Return the mean of `errors` at each of the `cycle` times of day, as those x series.

    It is the unit in which a skew, the gap from median to mean, is applied at that time of day.
    `errors` is times x series: absolute forecast errors, divided by their scales, `sizes`. `slots`
    numbers each row's time of day. While errors are few, large means are shrunk toward the median
    series'.
    """
    mean_errors = windows.mean(errors)
    by_slot = _average_by_slot(errors, slots, cycle)
    # Busy hours have both larger sizes and larger relative errors. On the known outcomes, the skews
    # must still add up to what was measured.
    by_slot *= mean_errors * windows.divide_or_nan(
        sizes.sum(axis=0), (by_slot[slots] * sizes).sum(axis=0)
    )
    # One spike among few errors must not set a series' size of error.
    trust = len(errors) / (len(errors) + _FEWEST_ERRORS)
    return np.asarray(np.fmin(by_slot, by_slot**trust * np.nanmedian(mean_errors) ** (1 - trust)))


def _cap_at_recent_mean(skews: Floats, log: ForecastLog) -> Floats:
    """Scale down large `skews` that would lift a forecast's total above the recent mean day's.

    `skews` are what is added to the log's median forecasts to give expected values. They and the
    result are origins x steps x series, in the data's unit. A spiky series' median forecast is
    unsteady, and its skew would magnify that. Its mean at each time of day is far steadier.
    """
    cycle = log.panel.frequency.cycle
    last_rows = log.last_reported_rows[:, None]
    same_time_rows = last_rows - (last_rows - log.target_rows) % cycle
    mean_days = windows.trailing_mean(log.panel.y, _MEAN_DAYS, cycle)
    recent = mean_days[np.maximum(same_time_rows, 0)].sum(axis=1)
    room = np.fmax(
        recent - log.forecasts.sum(axis=1), _SMALL_SKEW * np.abs(log.forecasts).sum(axis=1)
    )
    shares = np.fmin(windows.divide_or_nan(room, skews.sum(axis=1).clip(0)), 1)
    return np.asarray(skews * shares[:, None])


def _estimate_relative_skew(errors: Floats, sizes: Floats) -> Floats:
    """Return each series' mean error less its median error, without any part that is bias.

    `errors` is times x series: outcomes less forecasts, each over its scale in `sizes`, and then in
    units of each series' mean absolute error, as is the result. Their mean is weighted by `sizes`,
    as it is in a total. The result is shrunk toward that of all series, and that toward zero.
    """
    counts = np.count_nonzero(~np.isnan(errors), axis=0)
    means = windows.divide_or_nan(np.nansum(errors * sizes, axis=0), sizes.sum(axis=0))
    medians = windows.median(errors)
    # Skew leaves zero between the median and the mean. What lies beyond those is bias.
    skews = means - np.clip(medians, np.minimum(means, 0), np.maximum(means, 0))

    shared = 0.0
    # Series share much of their luck, so the noise of their mean shows in how it varies over time.
    by_time = windows.mean(errors.T)[:, None]
    if np.count_nonzero(counts) > 1 and np.count_nonzero(~np.isnan(by_time)) >= _FEWEST_TIMES:
        shared = _shrink(windows.mean(skews[:, None]), _estimate_noise_of_mean(by_time)).item()
    deviations = _shrink(skews - shared, _estimate_noise_of_mean(errors))
    return np.asarray(shared + deviations * (counts >= _FEWEST_ERRORS))


def _estimate_noise_of_mean(errors: Floats) -> Floats:
    """Return the variance of each series' mean error, allowing for AR(1) errors.

    `errors` is times x series. Errors that last count as far fewer than their number.
    """
    centred = np.nan_to_num(errors - windows.mean(errors))
    squares = (centred**2).sum(axis=0)
    products = (centred[1:] * centred[:-1]).sum(axis=0)
    autocorrelation = np.nan_to_num(windows.divide_or_nan(products, squares)).clip(0, 0.99)
    counts = np.count_nonzero(~np.isnan(errors), axis=0)
    variance = windows.divide_or_nan(squares, counts * (counts - 1))
    return np.asarray(variance * (1 + autocorrelation) / (1 - autocorrelation))


def _shrink(estimates: Floats, noise: Floats) -> Floats:
    """Shrink `estimates`, whose sampling variance is `noise`, toward zero by smooth thresholding.

    One within `_CLEAR_STANDARD_ERRORS` of zero becomes zero, and one far beyond is kept whole.
    """
    chance = windows.divide_or_nan(_CLEAR_STANDARD_ERRORS**2 * noise, np.square(estimates))
    return np.nan_to_num(estimates * np.clip(1 - chance**2, 0, 1))


def _average_by_slot(values: Floats, slots: Integers, cycle: int) -> Floats:
    """Return the mean of `values`, times x series, at each of the `cycle` times of day.

    `slots` numbers each row's time of day, from 0. The result is times of day x series, and each
    mean is shrunk a little toward the series' overall mean.
    """
    is_in_slot = (slots == np.arange(cycle)[:, None]).astype(float)
    sums, counts = is_in_slot @ np.nan_to_num(values), is_in_slot @ ~np.isnan(values)
    return np.asarray((sums + _PRIOR_ERRORS * windows.mean(values)) / (counts + _PRIOR_ERRORS))
