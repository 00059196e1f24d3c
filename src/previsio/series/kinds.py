"""Rules that classify series and covariates, from arrays of times x series.

A series may be launched late, stopped, silent, sparse (intermittent) or held under a ceiling.
A covariate may be a 0/1 flag, a rare flag, a steady drift or a measure of size.
"""

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.blocks import blockwise
from previsio.series.frequency import Frequency

#: Fewer steps than this in a row may be chance.
_SHORTEST_RUN = 4
#: A first value this large is no chance sale.
_CLEAR_LAUNCH = 10
#: A sparse series has at least this share of zeros.
_SPARSE_ZERO_SHARE = 0.25
#: A point of the season with at most so many sales for each zero is a regular closure.
_CLOSED_SALES_PER_ZERO = 0.1
#: Zeros are scattered with so many switches for each zero, or for each sale if those are rarer.
_LEAST_SWITCH_RATE = 0.25
#: Sparsity is judged on the latest seasons, since a series can become dense.
_JUDGED_SEASONS = 30
#: Where seasons are short, it is judged on at least this many steps.
_FEWEST_JUDGED_STEPS = 200
#: Slow sales stay well under this autocorrelation, and heating that is off in summer is over it.
_PERSISTENT_AUTOCORRELATION = 0.6
#: A series with fewer values has had little time to show its zeros.
_YOUNG_STEPS = 30
#: Counts with a lower mean have zeros by chance.
_FEW_UNITS = 4
#: The share of the sales that must come at a time of day that had none the day before.
_NEW_SALES_SHARE = 0.1
#: A backtest judges sparsity about this many times, and not at every origin, to save time.
_MOST_JUDGEMENTS = 16
#: A maximum is a ceiling if at least this share of the values lie on it.
_CEILING_SHARE = 0.04
#: The series must also have come to it so many separate times, which one flat run has not.
_CEILING_VISITS = 6
#: Public holidays are commoner than this, and any one of them is rarer.
_RARE_SHARE = 0.025
#: A covariate drifts if its net change is more than this share of all its movement.
_DRIFT_SHARE = 0.6
#: A covariate measures size if its mean differs by more than this factor between series.
_SIZE_RATIO = 3


def mask_before_launch(y: Floats) -> Floats:
    """Replace with NaN the leading zeros of each series that was launched late.

    `y` and the result are times x series. The zeros must number at least four more than twice the
    longest later run of zeros. The series must since have had four non-zero values, or a first one
    of 10 or more.
    """
    is_zero = y == 0
    if not is_zero.any():
        return y
    is_active = ~is_zero & ~np.isnan(y)
    is_leading = ~np.logical_or.accumulate(is_active)
    first_sizes = np.abs(y[is_active.argmax(axis=0), np.arange(y.shape[1])])
    has_launched = (is_active.sum(axis=0) >= _SHORTEST_RUN) | (first_sizes >= _CLEAR_LAUNCH)
    leading_zeros = (is_zero & is_leading).sum(axis=0)
    has_launched &= leading_zeros >= _SHORTEST_RUN
    later_runs = _measure_longest_run((is_zero & ~is_leading)[:, has_launched])
    has_launched[has_launched] = leading_zeros[has_launched] >= 2 * later_runs + _SHORTEST_RUN
    return np.where(is_leading & has_launched, np.nan, y)


def has_stopped(y: Floats, season: int) -> Flags:
    """Flag each series that ends in a run of zeros over twice as long as any earlier one.

    `y` is times x series, and the result has one flag for each series. The run must also exceed
    four steps, and a quarter of the `season`, which is in steps.
    """
    is_zero = y == 0
    if not is_zero.any():
        return is_zero[-1]
    is_trailing = _flag_after_last(~is_zero & ~np.isnan(y))
    longest_earlier_run = _measure_longest_run(is_zero & ~is_trailing)
    threshold = np.maximum(2 * longest_earlier_run, max(season // 4, _SHORTEST_RUN))
    return np.asarray((is_zero & is_trailing).sum(axis=0) > threshold)


def flag_stopped(y: Floats, season: int) -> Flags:
    """Flag, as times x series like `y`, where a series had stopped, judged on its values so far.

    It has stopped once its current run of zeros exceeds twice its longest earlier one, four steps,
    and a quarter of the `season`, which is in steps. Zeros before its first other value are no run.
    """
    is_active = np.abs(y) > 0
    run_lengths = _count_since_restart((y == 0) & np.logical_or.accumulate(is_active), is_active)
    longest_so_far = np.maximum.accumulate(run_lengths, axis=0)
    longest_earlier_run = np.maximum.accumulate(longest_so_far * is_active, axis=0)
    threshold = np.maximum(2 * longest_earlier_run, max(season // 4, _SHORTEST_RUN))
    return np.asarray(run_lengths > threshold)


@blockwise
def has_fallen_silent(y: Floats, frequency: Frequency) -> Flags:
    """Flag each series of `y`, times x series, that ends in an unusually long run of NaN.

    The run must exceed the shorter of four seasons and a year, four steps, and three times the
    series' longest earlier gap.
    """
    is_observed = ~np.isnan(y)
    is_trailing = _flag_after_last(is_observed)
    is_inner_gap = ~is_observed & ~is_trailing & np.logical_or.accumulate(is_observed)
    shortest_silence = max(min(4 * frequency.season, frequency.year), _SHORTEST_RUN)
    threshold = np.maximum(shortest_silence, 3 * _measure_longest_run(is_inner_gap))
    return np.asarray(is_trailing.sum(axis=0) > threshold)


@blockwise
def is_sparse(y: Floats, frequency: Frequency) -> Flags:
    """Flag each intermittent series: one with frequent, scattered zeros, as in slow sales.

    `y` is times x series. Zeros that keep to their times of day, such as nights, and those in long
    runs do not count. Nor do those of a series that each day says much of the next, as a gas meter
    does that is near zero all summer.
    """
    is_scattered = has_scattered_zeros(y, frequency)
    if is_scattered.any():
        is_scattered[is_scattered] = ~_is_persistent(y[:, is_scattered], frequency)
    if frequency.cycle == 1 or not is_scattered.any():
        return is_scattered
    recent = y[-_JUDGED_SEASONS * frequency.season :]
    day_before = windows.lag_rows(recent, frequency.cycle)
    # Sales at a time of day that was zero the day before. Comparisons with NaN are false.
    new_sales = ((recent > 0) & (day_before == 0)).sum(axis=0)
    all_sales = ((recent > 0) & (day_before >= 0)).sum(axis=0)
    most_new_sales = np.minimum(all_sales, (day_before == 0).sum(axis=0))
    return np.asarray(is_scattered & (new_sales >= _NEW_SALES_SHARE * most_new_sales))


def _is_persistent(y: Floats, frequency: Frequency) -> Flags:
    """Flag the series of `y`, times x series, with a high autocorrelation over a day or a season.

    It is measured over the last year, or the judged seasons if longer. In coarser data, a step
    stands for the day.
    """
    recent = y[-max(frequency.year, _JUDGED_SEASONS * frequency.season, _FEWEST_JUDGED_STEPS) :]
    centred = np.nan_to_num(recent - windows.mean(recent))
    lags = {frequency.cycle, frequency.season}
    lagged_products = [np.einsum("ts,ts->s", centred[lag:], centred[:-lag]) for lag in lags]
    sum_of_squares = (centred**2).sum(axis=0)
    largest_product = np.max(lagged_products, axis=0)
    return np.asarray(largest_product > _PERSISTENT_AUTOCORRELATION * sum_of_squares)


def has_scattered_zeros(y: Floats, frequency: Frequency) -> Flags:
    """Flag each non-negative series that has lately switched often between zero and other values.

    `y` is times x series, and the result has one flag for each series. Points of the season that
    are nearly always zero, such as a shop's closed Sundays, are left out.
    """
    season = frequency.season
    judged_rows = slice(-max(_JUDGED_SEASONS * season, _FEWEST_JUDGED_STEPS), None)
    is_candidate = (y[judged_rows] == 0).any(axis=0) & ~(y[judged_rows] < 0).any(axis=0)
    if not is_candidate.any():
        return np.zeros(y.shape[1], bool)
    recent = y[judged_rows].copy()
    is_new = ~(np.abs(y[: len(y) - len(recent)]) > 0).any(axis=0)
    recent[:, is_new] = mask_before_launch(y[:, is_new])[judged_rows]
    by_slot = windows.fold_into_cycles(recent, season)
    slot_zeros = (by_slot == 0).sum(axis=0)
    slot_positives = (by_slot > 0).sum(axis=0)
    has_busy_slot = (slot_positives > slot_zeros).any(axis=0)
    has_sales = slot_positives > _CLOSED_SALES_PER_ZERO * slot_zeros
    is_open = (slot_zeros < _SHORTEST_RUN) | has_sales | ~has_busy_slot
    zeros = (slot_zeros * is_open).sum(axis=0)
    positives = (slot_positives * is_open).sum(axis=0)

    switches = np.count_nonzero(np.abs(np.diff(np.sign(recent), axis=0)) == 1, axis=0)
    rarer_count = np.minimum(zeros, positives)
    is_one_season = (switches <= 2) & (rarer_count > _SHORTEST_RUN)
    is_scattered = (switches >= _LEAST_SWITCH_RATE * rarer_count) & ~is_one_season
    is_frequent = (zeros >= _SPARSE_ZERO_SHARE * (zeros + positives)) & (zeros >= 2)
    # A young series of a few units at a time has had little time to show its zeros.
    is_young_count = zeros + positives < _YOUNG_STEPS
    is_young_count[is_young_count] = (np.nan_to_num(y[:, is_young_count]) % 1 == 0).all(axis=0)
    is_frequent |= is_young_count & (windows.mean(recent) < _FEW_UNITS) & (positives > 0)
    return np.asarray(is_frequent & is_scattered & is_candidate)


def flag_sparse_at(y: Floats, ends: Integers, frequency: Frequency) -> Flags:
    """Return ends x series: whether each series is intermittent, judged on `y[:end]` for each end.

    `y` is times x series, and `ends` are rows in rising order. To save time, a judgement also
    serves the next few ends. The last end always gets its own.
    """
    numbers = np.arange(len(ends))
    stride = len(ends) // _MOST_JUDGEMENTS + 1
    judged_at = np.where(numbers == numbers[-1], numbers, numbers - numbers % stride)
    judgements = {
        number: is_sparse(y[: ends[number]], frequency) for number in np.unique(judged_at)
    }
    return np.stack([judgements[number] for number in judged_at])


def find_floors(y: Floats) -> Floats:
    """Return times x series: 0 until a series' first negative value, and -inf from then on."""
    return np.where(np.logical_or.accumulate(y < 0), -np.inf, 0)


def find_ceilings(y: Floats) -> Floats:
    """Return times x series: the maximum so far if the series keeps returning to it, else infinity.

    Such a ceiling is a capacity, as of a car park or an inverter.
    """
    running_max = np.fmax.accumulate(y)
    result = np.full(y.shape, np.inf)
    is_candidate = np.count_nonzero(y[1:] == running_max[:-1], axis=0) >= _CEILING_VISITS - 1
    y = y[:, is_candidate]
    running_max = running_max[:, is_candidate]

    is_at_max = y == running_max
    is_new_max = running_max != windows.lag_rows(running_max, 1)
    is_arrival = is_at_max & (is_new_max | (y != windows.lag_rows(y, 1)))
    steps_at_max = _count_since_restart(is_at_max, is_new_max)
    visits = _count_since_restart(is_arrival, is_new_max)
    is_often = steps_at_max >= _CEILING_SHARE * np.cumsum(~np.isnan(y), axis=0)
    result[:, is_candidate] = np.where(is_often & (visits >= _CEILING_VISITS), running_max, np.inf)
    return result


def clip_if_never_negative(values: Floats, y: Floats) -> Floats:
    """Clip the forecasts `values` at zero, for each series whose history `y` is never negative.

    `y` is times x series. `values` has the series on its last axis, and keeps its shape.
    """
    return np.where((y < 0).any(axis=0), values, np.maximum(values, 0))


def is_flag(values: Floats) -> bool:
    """Tell whether a covariate holds only 0, 1 and NaN."""
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def is_rare(flag: Floats) -> bool:
    """Tell whether a 0/1 covariate is 1 as seldom as a single holiday: under 2.5% of the time."""
    return bool(np.mean(flag == 1) < _RARE_SHARE)


def is_drifting(values: Floats) -> bool:
    """Tell whether a covariate mostly moves one way, as a population does, in the median series.

    `values` is times x series. The net change must be over 60% of the sum of the absolute changes.
    A 0/1 covariate never drifts.
    """
    changes = np.diff(values, axis=0)
    net_change = np.abs(np.nansum(changes, axis=0))
    net_share = windows.divide_or_nan(net_change, np.nansum(np.abs(changes), axis=0))
    return not is_flag(values) and bool(windows.median(net_share[:, None])[0] > _DRIFT_SHARE)


def is_size(values: Floats) -> bool:
    """Tell whether a covariate may measure how big each series is, as a population does.

    `values` is times x series. All must be positive, and the largest of the series' means over
    three times the smallest.
    """
    means = windows.mean(values)
    differs_widely = np.fmax.reduce(means) > _SIZE_RATIO * np.fmin.reduce(means)
    return not (values <= 0).any() and bool(differs_widely)


def _flag_after_last(flags: Flags) -> Flags:
    """Flag the times after each series' last flag.

    `flags` and the result are times x series. A series with no flag is flagged throughout.
    """
    return ~np.logical_or.accumulate(flags[::-1])[::-1]


def _measure_longest_run(flags: Flags) -> Integers:
    """Return the length of each series' longest run of consecutive flags.

    `flags` is times x series, and the result has one number of steps for each series.
    """
    return np.asarray(_count_since_restart(flags, ~flags).max(axis=0, initial=0))


def _count_since_restart(flags: Flags, restarts: Flags) -> Integers:
    """Return a cumulative count of `flags` down each column, which starts afresh at `restarts`.

    All are times x series. A row that restarts the count includes its own flag.
    """
    counts = np.cumsum(flags, axis=0, dtype=np.int32)
    counts_before_restart = np.maximum.accumulate(np.where(restarts, counts - flags, 0), axis=0)
    return np.asarray(counts - counts_before_restart)
