"""The scales that a calibrator measures errors against, each from what an origin knew.

They are the size of each forecast, a seasonal factor on it (errors are larger at noon, at weekends
or in December), and the errors of naive forecasts, a yardstick that needs no model.
"""

import numpy as np
import pandas as pd

from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.clocks import difference_seasonally
from previsio.series.forecast import find_interval_levels, name_bound_columns
from previsio.series.frequency import Frequency

#: How far the size of a value or a forecast is its own magnitude, and not its series' mean of late.
_VALUE_SHARE = 0.6
#: A series' size is the larger of its means over these spans: in days, or in coarser steps.
_SIZE_CYCLES = (28, 365)
#: A series that has fallen counts as at most this many times smaller than its size.
_MOST_DROP = 20
#: A model that is sure of a forecast may still be wrong, so this much of a size is not its say.
_LEAST_SIZE_SHARE = 0.02
#: The latest visits to a slot that are read: a year of Mondays, or two months of noons.
_VISITS = 52
#: An error is compared with the mean over so many seasons, so that a rough week counts as one.
_LOCAL_SEASONS = 4
#: The variance of an error's root over its squared mean, until the visits show another.
_PRIOR_VARIANCE = 0.25
#: The days, or coarser steps, of recent history that give a first guess of the error.
_CYCLES_READ = 60
#: Those that show how rare a shock is.
_LONG_CYCLES_READ = 500
#: With fewer naive errors than this, their quantiles say nothing.
_FEWEST_FOR_LIMIT = 10
#: An interval may be this much wider than the errors behind its limit.
_SLACK = 1.6
#: The share of a model's errors that are taken as ordinary, and not as shocks.
_ORDINARY_QUANTILE = 0.6
#: The widest half-width, as a multiple of size, that ordinary errors can ask for.
_MOST_FOR_ORDINARY = 1.5


def has_started(y: Floats) -> Flags:
    """Flag, as times x series, the times from each series' first non-zero value on."""
    return np.logical_or.accumulate(np.abs(y) > 0)


def blend_sizes(
    values: Floats,
    usual: Floats,
    value_share: Floats | float = _VALUE_SHARE,
    lift: Floats | float = 1,
) -> Floats:
    """Return the scale that an error of each of `values` is divided by, in the data's unit.

    It is a weighted mean of the value's magnitude, times `lift`, and of `usual`, the mean absolute
    value of its series. So a value near zero keeps a scale. All arguments broadcast together.
    """
    return np.asarray(value_share * np.abs(values) * lift + (1 - value_share) * usual)


class Sizes:
    """The scales ("sizes") that a log's values and errors are divided by, in the data's unit."""

    def __init__(self, log: ForecastLog) -> None:
        """Compute four tables of scales from the magnitudes of the log's values and forecasts.

        - `usual`, times x series: the larger of a short and a long trailing mean of |y|.
        - `of_values`, times x series: a weighted mean of each |y| and `usual`.
        - `of_forecasts`, origins x steps x series: the same for each |forecast|, times the relative
          width of the model's own interval, if it gave one.
        - `settled_share`, origins x series: the highest recent daily mean of |y|, or the highest
          forecast, over `usual`, capped at 1. It is a ratio; the others are in the data's unit.

        Once a series has been negative, its magnitude says nothing of its errors. Its scales are
        then `usual` alone, frozen at its first negative value or at the first origin, whichever is
        later.
        """
        y = log.panel.y
        frequency = log.panel.frequency
        magnitudes = np.where(has_started(y), np.abs(y), np.nan)

        def mean_over(span: int) -> Floats:
            return windows.carried_forward(windows.trailing_mean(magnitudes, span))

        # A size rises soon and falls slowly: a series that has dropped may well jump back.
        means = np.maximum(
            *(mean_over(max(cycles * frequency.cycle, frequency.season)) for cycles in _SIZE_CYCLES)
        )
        was_negative = np.logical_or.accumulate(y < 0)
        last_reported = log.last_reported_rows
        is_fixed = was_negative & (windows.lag_rows(was_negative.astype(float), 1) == 1)
        # Nothing is frozen up to the first origin, so that a series that was negative early takes
        # its scale from the data known at that origin.
        is_fixed[: last_reported[0] + 1] = False
        #: Times x series.
        self.usual = np.nan_to_num(windows.carried_forward(np.where(is_fixed, np.nan, means)))
        value_share = np.where(was_negative, 0, _VALUE_SHARE)
        self.of_values = blend_sizes(y, self.usual, value_share)
        usual = self.usual[last_reported, None]
        forecasts = np.abs(log.forecasts)
        level = np.fmax(mean_over(frequency.season)[last_reported], forecasts.mean(axis=1))
        # The factor, at least 1, that lifts a fallen series' forecasts back to its usual scale.
        lift = np.nan_to_num(windows.divide_or_nan(usual, level[:, None]), nan=1)
        lift = lift.clip(1, _MOST_DROP)
        settling_steps = min(_SIZE_CYCLES[0] * frequency.cycle, max(frequency.year // 3, 4))
        highest = (
            pd.DataFrame(mean_over(frequency.cycle)).rolling(settling_steps, min_periods=1).max()
        )
        # A series that is forecast to come back, as after its off-season, has not settled.
        reach = np.fmax(highest.to_numpy()[last_reported], forecasts.max(axis=1))
        #: Origins x series: below 1 once a series has settled far under its size.
        self.settled_share = np.nan_to_num(windows.divide_or_nan(reach, usual[:, 0]), nan=1).clip(
            1 / _MOST_DROP, 1
        )
        #: Origins x steps x series.
        self.of_forecasts = blend_sizes(forecasts, usual, value_share[last_reported, None], lift)
        if find_interval_levels(log.own_bounds):
            self.of_forecasts *= _compute_width_factors(log, self.of_forecasts)


def _compute_width_factors(log: ForecastLog, sizes: Floats) -> Floats:
    """Return a factor on each forecast's scale: its model's interval width over the mean so far.

    The width is that of the widest interval in `log.own_bounds`, divided by the forecast's scale in
    `sizes`. Both `sizes` and the result are origins x steps x series. An unknown width gives 1.
    """
    low, high = name_bound_columns(max(find_interval_levels(log.own_bounds)))
    widths = windows.divide_or_nan(np.abs(log.own_bounds[high] - log.own_bounds[low]), sizes)
    mean_so_far = windows.trailing_mean(windows.mean(widths.swapaxes(0, 1)), len(widths))
    # The floor keeps a scale above zero where the model is sure of its forecast.
    return _LEAST_SIZE_SHARE + (1 - _LEAST_SIZE_SHARE) * np.nan_to_num(
        windows.divide_or_nan(widths, mean_so_far[:, None]), nan=1
    )


def estimate_seasonal_factors(log: ForecastLog, sizes: Sizes) -> Floats:
    """Return a seasonal factor on each forecast's error, as origins x steps x series.

    The history gives a first answer, by how far each hour, weekday or month differs from a season
    before. The model's own errors then correct it. Each origin uses only what it knew. A factor of
    1 is an average time of the season. `sizes` holds the magnitudes that values and errors are
    first divided by.
    """
    season = log.panel.frequency.season
    if season == 1:
        return np.ones(log.forecasts.shape)
    start = max(log.last_reported_rows[0] - (_VISITS + 1) * season, 0)
    stop = int(log.target_rows.max()) + 1
    y, size = (
        windows.pad_with_nan(table[start:stop], stop - start)
        for table in (log.panel.y, sizes.of_values)
    )
    times = log.panel.future(start, stop - start).times
    changes = np.abs(difference_seasonally(y, season, times, log.panel.frequency))
    # A zero that was foreseen, such as a closed hour, says nothing about the other times.
    changes[(changes == 0) & (y == 0)] = np.nan
    actuals = np.where((log.actuals == 0) & (log.forecasts == 0), np.nan, log.actuals)
    from_history = _estimate_slot_factors(
        windows.divide_or_nan(changes, size + windows.lag_rows(size, season)), log, start
    )
    errors = windows.divide_or_nan(
        np.abs(actuals - log.forecasts), from_history * sizes.of_forecasts
    )
    start = log.origin_rows[0]
    return from_history * _estimate_slot_factors(
        _average_by_target_time(errors, log.target_rows - start), log, start
    )


def _average_by_target_time(errors: Floats, targets: Integers) -> Floats:
    """Average the errors of all forecasts of the same time, and return them as times x series.

    `errors` is origins x steps x series, and `targets`, origins x steps, gives each one's row in
    the result. Each error is first divided by its step's mean error so far, so that all leads
    compare. A time without errors is NaN.
    """
    by_step = windows.mean(errors.transpose(2, 0, 1))
    errors = windows.divide_or_nan(errors, windows.trailing_mean(by_step, len(errors))[..., None])
    sums, counts = np.zeros((2, targets.max() + 1, errors.shape[2]))
    for first, origin_errors in zip(targets[:, 0], errors, strict=True):
        sums[first : first + len(origin_errors)] += np.where(
            np.isnan(origin_errors), 0, origin_errors
        )
        counts[first : first + len(origin_errors)] += ~np.isnan(origin_errors)
    return windows.divide_or_nan(sums, counts)


def _estimate_slot_factors(errors: Floats, log: ForecastLog, start: int) -> Floats:
    """Return a seasonal index of the errors' size for each forecast, as origins x steps x series.

    It is that of the seasonal slot that the forecast is for: its month, or its weekday and any
    hour. An average slot has 1. `errors` are absolute, as times x series from the row `start` of
    the log's data on. Each origin uses only those that had been reported.
    """
    frequency = log.panel.frequency
    factors = np.ones(log.forecasts.shape)
    errors = np.sqrt(errors)  # So that a few spikes do not set a slot's factor.
    local_mean = windows.trailing_mean(errors, _LOCAL_SEASONS * frequency.season)
    # A mean over less than a season would be that of the slots that came first.
    local_mean[np.isnan(windows.lag_rows(local_mean, frequency.season - 1))] = np.nan
    errors = windows.divide_or_nan(errors, local_mean)
    # Column 0 becomes the mean over all series, as `_shrink_slot_factors` expects.
    errors = np.column_stack([windows.mean(errors.T), errors])
    for slots in _number_slots(log.panel.future(start, len(errors)).times, frequency):
        sums, squares, visits = _sum_latest_visits(
            errors, slots, log.last_reported_rows + 1 - start
        )
        origins = np.arange(len(log.origins))[:, None]
        by_slot = _shrink_slot_factors(sums, squares, visits)
        factors *= by_slot[origins, slots[log.target_rows - start]]
    return factors


def _number_slots(times: pd.DatetimeIndex, frequency: Frequency) -> list[Integers]:
    """Return each time's seasonal slot, from 0, with one array for each kind of slot.

    The kinds are hour and weekday for data finer than a day, weekday for daily data, and month for
    weekly and coarser data. Slots are numbered in order of first appearance.
    """
    parts = [times.hour] if frequency.cycle > 1 else []
    parts.append(times.day_of_week if frequency.step < pd.Timedelta(days=7) else times.month)
    return [pd.factorize(part)[0] for part in parts]


def _sum_latest_visits(errors: Floats, slots: Integers, ends: Integers) -> Floats:
    """Return the sum, sum of squares and count of the mean errors of each slot's latest visits.

    `errors` is times x series, and `slots` numbers each time's seasonal slot. A *visit* is a run
    of times in one slot, such as the hours of one Monday. The result is 3 x ends x slots x series,
    from the last `_VISITS` visits that lie wholly before each of the row numbers `ends`.
    """
    starts = np.flatnonzero(np.diff(slots, prepend=-1))
    stops = np.append(starts[1:], len(slots))
    seen = ~np.isnan(errors)
    counts = np.add.reduceat(seen.astype(int), starts)
    means = np.add.reduceat(np.where(seen, errors, 0), starts) / np.maximum(counts, 1)
    terms = np.stack([means, means**2, counts > 0])
    totals = []
    for slot in range(slots.max() + 1):
        is_in_slot = slots[starts] == slot
        running = np.pad(terms[:, is_in_slot].cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        finished = np.searchsorted(stops[is_in_slot], ends, side="right")
        totals.append(running[:, finished] - running[:, np.maximum(finished - _VISITS, 0)])
    return np.stack(totals, axis=2)


def _shrink_slot_factors(sums: Floats, squares: Floats, visits: Floats) -> Floats:
    """Return a seasonal index of each series' error size, with James-Stein shrinkage.

    A slot is an hour, a weekday or a month, and a visit one occurrence of it. The arguments are the
    sum, sum of squares and count of the visits' square-rooted errors, as origins x slots x (1 +
    series), where column 0 is the mean over the series. Each series is shrunk toward the pattern of
    all, and that toward 1. The result, origins x slots x series, is squared back, and averages 1
    over the visits.
    """
    pooled_sums = sums[..., 1:].sum(axis=2, keepdims=True)
    pooled_visits = visits[..., 1:].sum(axis=2, keepdims=True)
    pooled_means = (pooled_sums + 1) / (pooled_visits + 1)
    means = (sums + pooled_means) / (visits + 1)

    # Series share some of their luck, so their mean is less sure than their number says.
    prior_variance = np.full(sums.shape[2], _PRIOR_VARIANCE)
    prior_variance[0] /= np.sqrt(sums.shape[2] - 1)
    squared_deviations = _sum_over_slots((squares - sums**2 / np.maximum(visits, 1)) / means**2)
    degrees_of_freedom = _sum_over_slots(np.maximum(visits - 1, 0))
    variance = (squared_deviations + prior_variance) / (degrees_of_freedom + 1)
    is_seen = visits > 0
    noise = _sum_over_slots(variance * is_seen / np.maximum(visits, 1))

    pooled_logs = _shrink_differences(np.log(pooled_means), noise[..., :1], is_seen[..., :1])
    series_logs = _shrink_differences(np.log(means) - pooled_logs, noise, is_seen)
    factors = np.exp(pooled_logs + series_logs) ** 2
    weights = visits + 1e-9
    normalised = factors * _sum_over_slots(weights) / _sum_over_slots(factors * weights)
    return normalised[..., 1:]


def _shrink_differences(logs: Floats, noise: Floats, is_seen: Flags) -> Floats:
    """Centre `logs` over the seasonal slots, and shrink them toward 0 by the James-Stein factor.

    `logs` and the result are origins x slots x series. `is_seen` flags the slots that have data;
    the others give 0. `noise` is the sum of squares over the slots that chance alone would give.
    """
    centre = _sum_over_slots(logs * is_seen) / np.maximum(_sum_over_slots(is_seen), 1)
    differences = (logs - centre) * is_seen
    return differences * np.fmax(
        1 - windows.divide_or_nan(noise, _sum_over_slots(differences**2)), 0
    )


def _sum_over_slots(values: Floats | Flags) -> Floats:
    """Sum over axis 1, the seasonal slots, and keep that axis with length 1."""
    return values.sum(axis=1, keepdims=True)


def estimate_naive_errors(y: Floats, frequency: Frequency, leads: range) -> Floats:
    """Return the recent mean absolute error of a naive forecast, as `leads` x series.

    `y` is times x series, and `leads` are steps after its end, from 0. The forecast repeats the
    last day (in coarser data, the last step) or the last season, whichever is better. Its error, in
    the data's unit, is measured at the first and last lead, and its square is interpolated between
    them. Too short a series takes its one-step error, grown as a random walk's.
    """
    cycle = frequency.cycle
    season = frequency.season
    y = y[windows.find_tail_start(y, _CYCLES_READ * cycle + season + leads.stop) :]
    cycles_back = np.array(leads) // cycle + 1
    one_step = windows.mean(np.abs(y - windows.lag_rows(y, 1)))
    # With a single value, nothing says that the next will be near it.
    fallback_error = np.where(np.isnan(one_step), windows.mean(np.abs(y)), one_step)

    by_period = []
    for period in {cycle, season}:
        first, last = (
            _measure_mean_change(y, (step // period + 1) * period) for step in (leads[0], leads[-1])
        )
        periods_back = np.array(leads) // period
        share = ((periods_back - periods_back[0]) / max(np.ptp(periods_back), 1))[:, None]
        by_period.append(np.sqrt((1 - share) * first**2 + share * np.fmax(first, last) ** 2))
    errors = np.fmin.reduce(by_period)
    return np.asarray(
        np.where(np.isnan(errors), fallback_error * np.sqrt(cycles_back)[:, None], errors)
    )


def _measure_mean_change(y: Floats, lag: int) -> Floats:
    """Return each series' mean absolute change over `lag` steps, leaving out zeros that stayed."""
    changes = np.abs(y - windows.lag_rows(y, lag))
    when_in_use = windows.mean(np.where((changes == 0) & (y == 0), np.nan, changes))
    return np.where(np.isnan(when_in_use), windows.mean(changes), when_in_use)


def compute_width_limits(
    y: Floats,
    times: pd.DatetimeIndex,
    sizes: Floats,
    model_errors: Floats,
    frequency: Frequency,
    furthest_lead: int,
    miss_rates: Floats,
) -> Floats:
    """Return an upper limit on half-widths, as levels x series in multiples of `sizes`.

    One shock, such as a level shift, spoils the forecasts of many origins, and so fills a short
    backtest with large errors. The seasonal naive forecast's errors over the long history say how
    rare it was. The limit rises if the latest season was rough, or if the model is ordinarily
    worse. It is inf where there are no errors to go by.

    `y` and its scales, `sizes`, are times x series. `model_errors` is errors x series: absolute,
    and divided by their scales. `furthest_lead` is in steps. `miss_rates` has one for each level,
    such as 0.05 for a 95% interval.
    """
    season = frequency.season
    rows = slice(-_LONG_CYCLES_READ * frequency.cycle, None)
    y = y[rows]
    times = times[rows]
    sizes = sizes[rows]

    def relative_changes(lag: int) -> Floats:
        differences = difference_seasonally(y, lag, times, frequency)
        return windows.divide_or_nan(differences, np.maximum(sizes, windows.lag_rows(sizes, lag)))

    # A shift moves only two of these, however long it lasts.
    seasonal = relative_changes(season)
    lag = -(-furthest_lead // season) * season  # Rounded up to whole seasons.
    double_differences = np.abs(seasonal - windows.lag_rows(seasonal, frequency.cycle))
    latest = windows.median(double_differences[-max(season, 7) :])
    roughness = np.fmax(windows.divide_or_nan(latest, windows.mean(double_differences)), 1)
    naive = np.abs(seasonal if lag == season else relative_changes(lag))
    # A double difference holds two steps of a random walk, and a shift spoils few of those.
    as_random_walk = np.sqrt(max(furthest_lead / frequency.cycle, 2) / 2) * double_differences
    naive_quantiles = np.fmin(
        *(compute_column_quantiles(errors, 1 - miss_rates) for errors in (naive, as_random_walk))
    )
    by_history = _SLACK * roughness * naive_quantiles

    # In an exponential distribution, the ratio of each level's quantile to the ordinary one.
    tail = np.log(miss_rates[:, None]) / np.log(1 - _ORDINARY_QUANTILE)
    by_model = (
        _SLACK * tail * compute_column_quantiles(model_errors, np.array([_ORDINARY_QUANTILE]))
    )
    limit = np.fmax(by_history, np.minimum(by_model, _MOST_FOR_ORDINARY))
    is_known = np.count_nonzero(~np.isnan(naive), axis=0) >= _FEWEST_FOR_LIMIT
    # With a few values, the largest error of either kind is all there is to go by.
    largest = np.fmax.reduce(np.vstack([naive, model_errors]), initial=0)
    limit = np.where(is_known, limit, _SLACK * tail * largest)
    return np.where(limit > 0, limit, np.inf)


def compute_column_quantiles(values: Floats, shares: Floats) -> Floats:
    """Return each column's quantiles at the probabilities `shares`, as shares x columns.

    A quantile is rounded up to an observed value. NaNs are skipped, and an all-NaN column gives
    NaN.
    """
    ordered = np.sort(np.vstack([values, np.full(values.shape[1], np.nan)]), axis=0)
    count = np.count_nonzero(~np.isnan(ordered), axis=0)
    ranks = np.minimum((shares[:, None] * (count + 1)).astype(int), np.maximum(count - 1, 0))
    return np.take_along_axis(ordered, ranks, axis=0)
