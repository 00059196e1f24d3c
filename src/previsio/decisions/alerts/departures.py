"""Tests for days on which a series left its level: at once, on its quiet days, or for weeks.

Each test compares a window's departure with the robust standard deviation of the series' earlier
windows of that length, and has a Bonferroni correction for the number of series. What most series
share is taken out first, and tested by itself.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from previsio.decisions.alerts.recent_level import RecentLevel
from previsio.decisions.excess.usage import Usage
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows

#: The chance of an alert on a healthy table, if errors were normal and their size known. A meter's
#: waste is worth a higher one.
_FALSE_ALERTS = 0.001
_FALSE_WASTE_ALERTS = 0.06
#: Real errors have heavy tails, so a small table is tested as if it had so many series.
_FEWEST_TESTED = 20
#: A smaller departure is not worth anyone's time.
_LEAST_DEPARTURE = 0.1
#: A building's use wanders by more than that, and a fall wastes nothing. By the departure's sign.
_LEAST_METER_DEPARTURE = {1: 0.13, -1: 0.2}
#: Five days of a wasteful week must each have this share of the departure that their mean needs.
_DAILY_SHARE = 0.33
#: So many series show what they have in common, such as the weather.
_FEWEST_FOR_MEDIAN = 5
#: With fewer earlier windows, a series' usual departure is not known.
_FEWEST_PAST = 10
#: A meter's deviation is shrunk toward the table's median, but not below this share of its own.
_LEAST_OWN_SHARE = 0.5
#: Two days give an erratic meter more chances than a week does, so it keeps more of its own.
_LEAST_OWN_SHARE_ON_QUIET_DAYS = 0.75
#: Any other series' deviation is at least this share of that median.
_LEAST_TYPICAL_SHARE = 0.7
#: Departures on holidays and around Christmas are about so many times those of other days.
_OCCASION_FACTOR = 2.5
#: A quiet day usually has under this share of the mean of its week's five busiest days.
_QUIET_SHARE = 0.9
#: A rise lasts if each of so many weeks is this far above the baseline, and their mean is so many
#: deviations above it. Once it is open, it goes on while the last week is above the second share.
_LASTING_WEEKS = 3
_LEAST_LASTING_RISE = 0.13
_LASTING_SCORE = 4
_LEAST_CONTINUING_RISE = 0.11
#: With fewer of the kept days learnt from, the deviation of those weeks is widened.
_ENOUGH_LEARNT_DAYS = 250
#: A week says so only with this many days that are neither missing nor holidays.
_FEWEST_WEEK_DAYS = 4
#: A small meter must rise further to be worth an alert week after week, by at most this factor.
_MOST_SMALLNESS = 1.75
#: A closure or a heating season may come so many weeks earlier or later than last year. It changes
#: the use by at least this factor, and this year's use may pass last year's by this share.
_SEASON_SLACK_WEEKS = 4
_SEASON_FACTOR = 2
_SEASON_MARGIN = 0.15


@dataclass(frozen=True)
class Departure:
    """The days on which one series, or for None most series, departed in one direction."""

    kind: str
    series: int | None
    #: Both are included, and counted in the days of the `Usage`.
    first: int
    last: int


@dataclass(frozen=True)
class _Rule:
    """A test of consecutive days."""

    length: int
    #: 1 for a rise, and -1 for a fall.
    sign: int
    #: Whether it tests the mean of a meter's days. Otherwise it tests each day of any series.
    is_for_waste: bool = False
    on_quiet_days: bool = False


_DAILY_RULES = (
    _Rule(7, 1, is_for_waste=True),
    *(_Rule(length, sign) for sign in (1, -1) for length in (7, 3)),
    _Rule(2, 1, is_for_waste=True, on_quiet_days=True),
)
_COARSE_RULES = tuple(_Rule(length, sign) for sign in (1, -1) for length in (3, 1))


def find_sudden_departures(
    usage: Usage, level: RecentLevel, since: int, is_held: Flags
) -> list[Departure]:
    """Find the latest spell of days on which each series ran well above or below its usual level.

    `usage` has the daily use, and `level` its days from row `level.offset` on, with their
    departures from the usual, roughly as log ratios. Days are judged from row `since` of `usage`
    on. A series with a weather baseline counts as a meter, and gets further tests for waste. The
    median departure of all series is taken out and tested by itself, as "moved_together" with no
    series. Each result has a kind, a series' column, and its first and last row in `usage`.

    A departure that came last year too does not count. Nor does one that the forecast foresaw,
    unless `is_held` flags the series as having an open alert of a rise.
    """
    since -= level.offset
    is_judged = ~np.isnan(level.from_usual).all(axis=0)
    shared = np.zeros((len(level.actual), 1))
    departures = []
    if is_judged.sum() >= _FEWEST_FOR_MEDIAN:
        median_series = _reduce_to_median_series(level)
        shared = np.nan_to_num(median_series.from_usual)
        unflagged = np.zeros(1, bool)
        together = _apply_rules(
            usage,
            median_series,
            median_series.from_usual,
            since,
            is_meter=unflagged,
            is_held=unflagged,
        )
        departures = [replace(each, kind="moved_together", series=None) for each in together]
    unshared = level.from_usual - shared
    return departures + _apply_rules(usage, level, unshared, since, usage.has_baseline, is_held)


def find_lasting_rises(usage: Usage, level: RecentLevel, is_open: Flags) -> list[Departure]:
    """Find the meters that have been well above their weather baseline in each of the last 3 weeks.

    `usage` has the actual and the expected use, as days x series, and `level` the latest days'
    departures from that baseline, roughly as log ratios. A rise that most meters share, or that
    came last year too, does not count. `is_open` flags the series that had this alert in the last
    run, for which a smaller rise is enough. Each result has a series' column, and the rows of
    `usage` from the CUSUM estimate of the rise's start to the last.
    """
    length = 7 * _LASTING_WEEKS
    if not usage.has_baseline.any() or len(level.actual) < 2 * length:
        return []
    above = np.where(level.is_occasion, np.nan, level.from_baseline)
    is_learnt = level.offset + np.arange(len(above))[:, None] < usage.unlearnt_from
    past_means = windows.trailing_mean(np.where(is_learnt, above, np.nan), length)
    deviation = _estimate_deviation_of_means(np.where(is_learnt, past_means, np.nan), length)
    score = max(_LASTING_SCORE, -NormalDist().inv_cdf(_FALSE_ALERTS / len(deviation)))
    if usage.has_baseline.sum() >= _FEWEST_FOR_MEDIAN:
        above = above - np.fmax(windows.median(above.T), 0)[:, None]
    weekly_means = windows.mean(windows.fold_into_cycles(above[-length:], 7).swapaxes(0, 1))
    # A factor from 1 up, by which a small meter must rise further to be worth an alert.
    smallness = _compute_small_meter_factors(level)
    amount = windows.mean((usage.actual - usage.expected)[-7:])

    is_rising = (weekly_means > _LEAST_LASTING_RISE).all(axis=0)
    is_rising &= windows.mean(weekly_means) > score * deviation
    is_rising |= is_open & (weekly_means[-1] > _LEAST_CONTINUING_RISE)
    # If last year's weeks were as far above the baseline, it is the baseline that is wrong.
    last_year = windows.mean(windows.lag_rows(above, 364)[-2 * length :])
    least_rise = smallness * np.where(is_open, _LEAST_CONTINUING_RISE, _LEAST_LASTING_RISE)
    is_rising &= windows.mean(weekly_means) > least_rise
    is_rising &= ~(windows.mean(weekly_means) - last_year < least_rise)
    is_rising &= np.count_nonzero(~np.isnan(above[-7:]), axis=0) >= _FEWEST_WEEK_DAYS
    last = len(usage.actual) - 1
    is_rising &= (amount > _LEAST_DEPARTURE * level.mean_size) & (usage.excess_from <= last)
    return [
        Departure("lasting_rise", series, int(usage.excess_from[series]), last)
        for series in np.flatnonzero(is_rising).tolist()
    ]


def _estimate_deviation_of_means(means: Floats, length: int) -> Floats:
    """Return, for each meter, the robust standard deviation of its rolling mean residual.

    `means` is days x series: the `length`-day means of a baseline's residuals, NaN outside its
    training days. A short fit follows its own days too closely, so it is also judged by the changes
    of those means, and widened. No meter gets much less than the median meter.
    """
    counts = np.count_nonzero(~np.isnan(means), axis=0)
    deviation = windows.robust_deviation(means)
    changes = windows.robust_deviation(means - windows.lag_rows(means, 2 * length))
    widened = np.fmax(deviation, changes) * np.sqrt(_ENOUGH_LEARNT_DAYS / np.maximum(counts, 1))
    deviation = np.where(counts < _ENOUGH_LEARNT_DAYS, widened, deviation)
    return np.maximum(deviation, _LEAST_TYPICAL_SHARE * windows.median(deviation[:, None]))


def _compute_small_meter_factors(level: RecentLevel) -> Floats:
    """Return, for each series, the factor by which its alert threshold rises for being small.

    The same relative rise wastes less in a small meter, so it must rise further to be worth an
    alert week after week. The factor is the square root of the median series' mean use over the
    series' own, kept from 1 to 1.75.
    """
    ratios = windows.median(level.mean_size[:, None]) / level.mean_size
    return np.asarray(np.clip(np.sqrt(ratios), 1, _MOST_SMALLNESS))


def _reduce_to_median_series(level: RecentLevel) -> RecentLevel:
    """Return the daily median of all series as one series, to test whether they moved together.

    Each days x series array of `level` becomes days x 1. The actual and the usual use are first
    divided by each series' mean size. The others need no scaling, as they are roughly log ratios of
    the actual use to a reference, such as the forecast.
    """

    def median(values: Floats) -> Floats:
        return windows.median(values.T)[:, None]

    return replace(
        level,
        actual=median(level.actual / level.mean_size),
        usual=median(level.usual / level.mean_size),
        from_usual=median(level.from_usual),
        from_median=median(level.from_median),
        from_baseline=median(level.from_baseline),
        from_forecast=median(level.from_forecast),
        mean_size=np.ones(1),
    )


def _apply_rules(
    usage: Usage, level: RecentLevel, unshared: Floats, since: int, is_meter: Flags, is_held: Flags
) -> list[Departure]:
    """Return each series' latest spell of unusual use, by the first window test that finds one.

    A test, or rule, has a window length and a direction. `unshared` is days x series: the
    departures from the usual use, roughly log ratios, less what all series share. Its rows are
    those of `level`, the end of `usage`, and the new data starts at row `since`. `is_meter` flags
    the series that have a weather baseline, which alone get the more sensitive rules for waste.
    `is_held` flags those with an open alert of a rise.

    Each result has a series' column, its first and last row in `usage`, and a kind: "left_running"
    for a rise found on days of low usual use, such as a weekend, and else "left_forecast".
    """
    by_series: dict[int, Departure] = {}
    count = len(unshared)
    for rule in _DAILY_RULES if usage.days.is_daily else _COARSE_RULES:
        # The windows end in the new data. A week's starts there too, or is the very last.
        first = min(since, count - 7) if rule.length == 7 else since - rule.length + 1
        if first < _FEWEST_PAST or since >= count or (rule.is_for_waste and not is_meter.any()):
            continue
        threshold = _compute_threshold(level, unshared, rule, first)
        threshold = np.maximum(threshold, is_meter * _LEAST_METER_DEPARTURE[rule.sign])
        passes = _test_windows(level, unshared, rule, first, threshold, is_held)
        passes &= is_meter | (not rule.is_for_waste)
        for series in np.flatnonzero(passes.any(axis=0)).tolist():
            starts = first + np.flatnonzero(passes[:, series])
            is_unprecedented = [
                not _came_last_year(usage, level, series, start, rule) for start in starts.tolist()
            ]
            starts = starts[is_unprecedented]
            if series in by_series or not len(starts):
                continue
            start, stop = _find_latest_span(starts, rule.length)
            # A week's window may start or end with an ordinary day.
            is_far = rule.sign * unshared[start:stop, series] > threshold[series] / 3
            far_days = level.offset + start + np.flatnonzero(is_far)
            kind = "left_running" if rule.on_quiet_days else "left_forecast"
            by_series[series] = Departure(kind, series, int(far_days[0]), int(far_days[-1]))
    return list(by_series.values())


def _find_latest_span(starts: Integers, length: int) -> tuple[int, int]:
    """Return the start and the stop of the last run of windows that touch each other."""
    breaks = np.flatnonzero(np.diff(starts) > length)
    return int(starts[breaks[-1] + 1 if len(breaks) else 0]), int(starts[-1]) + length


def _flag_quiet_days(usual: Floats) -> Flags:
    """Flag the days, such as weekends, whose `usual` use is well under that of the busy ones."""
    weeks = windows.fold_into_cycles(usual, 7)
    busy = np.sort(np.nan_to_num(weeks), axis=1)[:, 2:].mean(axis=1, keepdims=True)
    return np.asarray(weeks < _QUIET_SHARE * busy).reshape(usual.shape)


def _compute_threshold(level: RecentLevel, unshared: Floats, rule: _Rule, first: int) -> Floats:
    """Return, for each series, the relative departure that a window of days must exceed to alert.

    `unshared` is days x series: the departures from the usual use, roughly log ratios, less what
    all series share. The threshold is a Bonferroni z-score times the robust standard deviation of
    their `rule.length`-day means before row `first`, without the holidays that `level` flags. That
    deviation is pulled toward the median series'. A series with too little past gets infinity.

    A rule for waste seeks a rise in a meter's use, and accepts more false alerts. One on quiet days
    reads only those of low usual use, such as weekends.
    """
    past = np.where(level.is_occasion, np.nan, unshared)
    if rule.on_quiet_days:
        past = np.where(_flag_quiet_days(level.usual), past, np.nan)
    past = past[:first]
    means = np.where(np.isnan(past), np.nan, windows.trailing_mean(past, rule.length))
    counts = np.count_nonzero(~np.isnan(means), axis=0)
    deviation = windows.robust_deviation(means)
    typical = windows.median(deviation[:, None])
    if rule.is_for_waste:
        own_share = _LEAST_OWN_SHARE_ON_QUIET_DAYS if rule.on_quiet_days else _LEAST_OWN_SHARE
        deviation = np.maximum(np.sqrt(deviation * typical), own_share * deviation)
    else:
        deviation = np.maximum(deviation, _LEAST_TYPICAL_SHARE * typical)
    # A deviation from few windows may be too small by chance.
    deviation *= 1 + 3 * rule.length / np.maximum(counts, 1)
    chance = _FALSE_WASTE_ALERTS if rule.is_for_waste else _FALSE_ALERTS
    score = -NormalDist().inv_cdf(chance / max(len(deviation), _FEWEST_TESTED))
    return np.where(counts >= _FEWEST_PAST, np.maximum(score * deviation, _LEAST_DEPARTURE), np.inf)


def _test_windows(
    level: RecentLevel, unshared: Floats, rule: _Rule, first: int, threshold: Floats, is_held: Flags
) -> Flags:
    """Flag, as windows x series, the windows of days in which the use departs enough for an alert.

    Window i has `rule.length` days from row `first + i`, and `rule.sign` is 1 for a rise and -1 for
    a fall. `unshared` is days x series: the departures from the usual use, roughly log ratios, less
    what all series share. They count for less on holidays, and must pass the series' `threshold`
    day by day or, in a rule for a week's waste, on average. A rule on quiet days takes only those
    of low usual use, such as weekends.

    The window must also depart from the other references in `level`, such as the recent median and
    the forecast. A series that `is_held`, having an open alert of a rise, is not excused by its
    forecast, but is by a return to its weather baseline.
    """
    damping = np.where(level.is_occasion, _OCCASION_FACTOR, 1)

    def slide(values: Floats | Flags) -> Floats:
        """Return a window's days x windows x series, turned so that a departure is positive."""
        signed = rule.sign * (values / damping)[first:]
        return np.moveaxis(sliding_window_view(signed, rule.length, axis=0), -1, 0)

    days = slide(unshared)
    # All of a short window must depart. A week may have an ordinary or a missing day, or two.
    exceptions = 2 * (rule.length == 7)
    weakest = np.sort(np.nan_to_num(days, nan=-np.inf), axis=0)[exceptions]
    if rule.is_for_waste and not rule.on_quiet_days:
        passes = (windows.mean(days) > threshold) & (weakest > _DAILY_SHARE * threshold)
    else:
        passes = weakest > threshold
    if rule.on_quiet_days:
        passes &= (slide(_flag_quiet_days(level.usual)) > 0).all(axis=0)
    passes &= windows.mean(slide(level.actual - level.usual)) > _LEAST_DEPARTURE * level.mean_size
    # A return to normal after an odd spell departs from the last week, and from nothing else.
    passes &= windows.mean(slide(level.from_usual)) > threshold / 2
    passes &= windows.mean(slide(level.from_median)) > threshold / 2
    from_baseline = windows.mean(slide(level.from_baseline))
    is_like_baseline = from_baseline < threshold / 2
    if rule.sign > 0:
        is_like_baseline = is_held & (
            from_baseline < _LEAST_CONTINUING_RISE * _compute_small_meter_factors(level)
        )
    is_foreseen = (windows.mean(slide(level.from_forecast)) < threshold / 2) & ~is_held
    return np.asarray(passes & ~is_like_baseline & ~is_foreseen)


def _came_last_year(usage: Usage, level: RecentLevel, series: int, start: int, rule: _Rule) -> bool:
    """Tell whether a window's unusual use is explained by a closure or a season, as seen last year.

    `level` has the latest days' actual use, as days x series, and `usage` their calendar. The
    window is `rule.length` days of the column `series`, from row `start`. It is compared with the
    same weekdays in the nine weeks around that date last year. The result is True if their use
    varied more than twofold, and this year's is not clearly above their highest (for a rise,
    `rule.sign` 1) or below their lowest (for a fall).
    """
    days = usage.days
    if not days.is_daily:
        return False
    actual = level.actual[:, series]
    window = start + np.arange(rule.length)
    weeks = np.arange(-_SEASON_SLACK_WEEKS, _SEASON_SLACK_WEEKS + 1)
    rows = window[:, None] - days.year + 7 * weeks
    # Christmas comes on its dates, and explains nothing that is weeks away.
    is_compared = (rows >= 0) & (~level.is_occasion[rows.clip(0), 0] | (np.abs(weeks) <= 1))
    means = windows.mean(np.where(is_compared, actual[rows.clip(0)], np.nan))
    means = means[~np.isnan(means)]
    if not len(means) or not 0 <= _SEASON_FACTOR * means.min() < means.max():
        return False
    now = np.nanmean(actual[window])
    if rule.sign > 0:
        return bool(now <= (1 + _SEASON_MARGIN) * means.max())
    return bool(now >= means.min() - _SEASON_MARGIN * level.mean_size[series])
