"""The calendar, always by the local clock: model inputs, recurring occasions and regular closures.

An *occasion* is a recurring kind of day, with a name such as `date 12-25` or `easter -2`. Those
that matter to a series are found by a binomial test with the Benjamini-Hochberg correction. The
same test, and simpler rules, find the times at which a series never has a value.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date, timedelta
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from dateutil.easter import EASTER_ORTHODOX, easter

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.holidays import group_days_by_name
from previsio.series.panel import Panel

HOLIDAY_COLUMNS = ["holiday", "before_holiday", "after_holiday"]
#: How the name of a fixed date's occasion starts.
DATE_PREFIX = "date"
#: Each movable feast's date in a year, and the offsets in days that are occasions of their own.
_FEASTS: dict[str, tuple[Callable[[int], date], range]] = {
    "easter": (easter, range(-56, 68)),
    "thanksgiving": (lambda year: _find_nth_weekday(year, 11, weekday=3, nth=4), range(-7, 12)),
    "orthodox easter": (lambda year: easter(year, EASTER_ORTHODOX), range(-8, 9)),
}
#: Palm Sunday, Good Friday, Easter Sunday and Easter Monday.
_HOLY_WEEK_OFFSETS = (-7, -2, 0, 1)
_DAY = pd.Timedelta(days=1)
_DAY_MINUTES = 1440
_WEEK_MINUTES = 7 * _DAY_MINUTES
#: The expected share of false ones among the occasions found.
_FALSE_DISCOVERY_RATE = 0.02
#: What has happened once is not known to recur.
_FEWEST_OCCURRENCES = 2
#: A series that lacks this share of its holidays is taken to lack any that it has not yet met.
_NEARLY_ALL_HOLIDAYS = 0.8
#: The chance that a holiday's gaps are a coincidence must be below this. Many series are tried.
_COINCIDENCE_LIMIT = 1e-4
#: A series is off at a time of the week at which it has under this share of its possible values.
_OFF_SHARE = 0.15
#: It keeps a timetable if it is off for at least this share of the week.
_LEAST_TIME_OFF = 0.1
#: At its other times it must usually have this share of its values, or its gaps are just many.
_LEAST_ON_SHARE = 0.7


def build_calendar_inputs(times: pd.DatetimeIndex, frequency: Frequency) -> dict[str, Floats]:
    """Return the parts of the date that vary at this frequency, such as `hour`, for each time.

    They are `hour` (with its fraction) for steps under a day, `weekday` (0 is Monday) and
    `day_of_month` for steps under a week, and `day_of_year` for steps under a year.
    """
    step_days = frequency.step / _DAY
    parts: dict[str, pd.Index] = {}
    if step_days < 1:
        parts["hour"] = times.hour + times.minute / 60
    if step_days < 7:
        parts |= {"weekday": times.day_of_week, "day_of_month": times.day}
    if step_days < 360:
        parts["day_of_year"] = times.day_of_year
    return {name: values.to_numpy(float) for name, values in parts.items()}


def build_holiday_inputs(times: pd.DatetimeIndex, holidays: Collection[date]) -> pd.DataFrame:
    """Return `ds`, and whether each time's day, the next day and the day before are holidays."""
    days = _floor_to_local_days(times)
    holiday_days = pd.DatetimeIndex(list(holidays))
    flags = {
        name: (days + pd.Timedelta(days=offset)).isin(holiday_days)
        for name, offset in zip(HOLIDAY_COLUMNS, (0, 1, -1), strict=True)
    }
    return pd.DataFrame({"ds": times, **flags})


def number_days_of_year(times: pd.DatetimeIndex) -> Integers:
    """Return each time's day of the year from 1 to 365, as if no year were a leap year.

    29 February shares the number 60 with 1 March.
    """
    return np.asarray(times.day_of_year - (times.is_leap_year & (times.month > 2)), int)


def number_slots_of_day(times: pd.DatetimeIndex, frequency: Frequency) -> Integers:
    """Return each time's step in its day, from 0, by the local clock. Daily or coarser are 0."""
    if frequency.cycle == 1:
        return np.zeros(len(times), int)
    local = times.tz_localize(None).to_numpy()
    since_midnight = local - local.astype("M8[D]")
    return np.asarray(since_midnight // frequency.step.to_numpy() % frequency.cycle)


def locate_occasions(times: pd.DatetimeIndex, frequency: Frequency) -> dict[str, Integers]:
    """Return, for each occasion that `times` meet, the positions in `times` where it falls.

    An occasion is a recurring kind of day, with a name such as `date 12-25` or `easter -2`.
    """
    day_codes, days = _factorize_days(times)
    step_days = _count_days_in_step(frequency)
    day_numbers: dict[str, list[int]] = {}
    for number, day in enumerate(days):
        for name in _list_occasions_of_step(day, step_days):
            day_numbers.setdefault(name, []).append(number)
    if len(days) == len(times):
        return {name: np.array(numbers) for name, numbers in day_numbers.items()}
    return {
        name: np.flatnonzero(np.isin(day_codes, numbers)) for name, numbers in day_numbers.items()
    }


def flag_occasions(names: list[str], times: pd.DatetimeIndex, frequency: Frequency) -> Flags:
    """Return times x names: whether each of the sorted `times` falls on each named occasion.

    An occasion is a recurring kind of day, with a name such as `date 12-25` or `easter -2`.
    """
    day_codes, days = _factorize_days(times)
    if not names or not days:
        return np.zeros((len(times), len(names)), bool)
    step_days = _count_days_in_step(frequency)
    if step_days > 1:
        return np.array([_flag_step(tuple(names), day, step_days) for day in days])[day_codes]
    years = range(days[0].year, days[-1].year + 1)
    calendar = np.vstack([_flag_days_of_year(tuple(names), year) for year in years])
    first_ordinal = date(years[0], 1, 1).toordinal()
    return calendar[[day.toordinal() - first_ordinal for day in days]][day_codes]


def _factorize_days(times: pd.DatetimeIndex) -> tuple[Integers, list[date]]:
    """Return each time's position among the distinct local days, and those days in order."""
    days, codes = np.unique(times.tz_localize(None).to_numpy().astype("M8[D]"), return_inverse=True)
    return codes, days.tolist()


def _count_days_in_step(frequency: Frequency) -> int:
    """Return the whole days in a step, rounded, and 1 for any step under two days."""
    days = frequency.step / _DAY
    return 1 if days < 2 else round(days)


@lru_cache(maxsize=200)
def _flag_days_of_year(names: tuple[str, ...], year: int) -> Flags:
    """Return the year's days x `names`: whether each day falls on each named occasion.

    `names` are keys of recurring kinds of day, such as `date 12-25` or `easter -2`, and not names
    of holidays. It is cached, as a backtest asks for the same from every origin.
    """
    days = pd.date_range(date(year, 1, 1), date(year, 12, 31)).date
    return np.array([_flag_step(names, day, 1) for day in days])


@lru_cache(maxsize=2000)
def _flag_step(names: tuple[str, ...], first_day: date, step_days: int) -> list[bool]:
    """Tell for each named occasion whether it falls in the `step_days` from `first_day`."""
    step_occasions = set(_list_occasions_of_step(first_day, step_days))
    return [name in step_occasions for name in names]


@lru_cache(maxsize=20_000)
def _list_occasions_of_step(first_day: date, step_days: int) -> tuple[str, ...]:
    """Name the recurring kinds of day, such as `date 12-25` or `easter -2`, within one time step.

    The step lasts `step_days` from `first_day`. A week has those of all its days, except the
    weekdays. A month has only the days around Easter, since the season already tells the months
    apart. Longer steps have none.
    """
    if step_days == 1:
        return _list_occasions_of_day(first_day)
    if step_days < 28:
        days = [first_day + timedelta(days=offset) for offset in range(step_days)]
        names = [name for day in days for name in _list_occasions_of_day(day)]
        return tuple(dict.fromkeys(name for name in names if not name.startswith("weekday")))
    if step_days >= 32:
        return ()
    easter_sunday = easter(first_day.year)
    return tuple(
        f"easter {offset}"
        for offset in _HOLY_WEEK_OFFSETS
        if (easter_sunday + timedelta(days=offset)).month == first_day.month
    )


def _list_occasions_of_day(day: date) -> tuple[str, ...]:
    """Name every recurring kind of day that `day` is, such as `date 12-25` or `easter -2`.

    They come from its weekday (0 is Sunday), its date, its position in the month, its offset from a
    movable feast, and its ISO week. The plainer ones come first, and win a tie.
    """
    weekday = f"{day:%w}"
    next_month = date(day.year + day.month // 12, day.month % 12 + 1, 1)
    days_left = (next_month - day).days - 1
    names = [f"weekday {weekday}", f"{DATE_PREFIX} {day:%m-%d}", f"day {day.day}"]
    if days_left < 5:
        names.append(f"days to the month's end {days_left}")
    for feast, (_, offsets) in _FEASTS.items():
        offset = (day - _find_feast_date(feast, day.year)).days
        if offset in offsets:
            names.append(f"{feast} {offset}")
    weeks_of_month = [str((day.day - 1) // 7 + 1)]
    if days_left < 7:
        weeks_of_month.append("last")
    for week in weeks_of_month:
        names += [f"nth weekday {week}/{weekday}", f"month's weekday {day:%m}/{week}/{weekday}"]
    if day.weekday() < 5:
        if day.day == 1 or (day.weekday() == 0 and day.day <= 3):
            names.append("first working day")
        if days_left == 0 or (day.weekday() == 4 and days_left <= 2):
            names.append("last working day")
    return (*names, f"week's day {day.isocalendar().week}/{weekday}")


@cache
def _find_feast_date(name: str, year: int) -> date:
    """Return the date in `year` of one of `_FEASTS`, such as "easter"."""
    find_date, _ = _FEASTS[name]
    return find_date(year)


def _find_nth_weekday(year: int, month: int, weekday: int, nth: int) -> date:
    """Return the month's `nth` such weekday, counted from 1. Monday is weekday 0."""
    first = date(year, month, 1)
    return first + timedelta(days=(weekday - first.weekday()) % 7 + 7 * (nth - 1))


def flag_significant_occasions(
    occasions: Mapping[str, Integers], marks: Sequence[Flags], seen: Flags, least_share: float
) -> Flags:
    """Return occasions x series: where a rare event falls on an occasion too often for chance.

    An occasion is a recurring kind of day, such as 25 December, and `occasions` has each one's
    rows. Each of `marks` flags one kind of event, such as a spike, and `seen` the cells that count.
    Both are times x series. An event must fall on `least_share` of an occasion's rows. Its overall
    rate gives a binomial p-value, and the Benjamini-Hochberg procedure allows for the many tests.
    """
    counts = _count_by_occasion(occasions, seen)
    p_values = np.ones(counts.shape)
    for mark in marks:
        hits = _count_by_occasion(occasions, mark & seen)
        base_rates = (mark & seen).sum(0) / np.maximum(seen.sum(0), 1)
        is_candidate = (hits >= least_share * counts) & (hits >= _FEWEST_OCCURRENCES)
        occasion, series = np.nonzero(is_candidate)
        tail = _bound_binomial_tail(
            hits[occasion, series], counts[occasion, series], base_rates[series]
        )
        p_values[occasion, series] = np.minimum(p_values[occasion, series], tail)

    test_counts = np.maximum((counts >= _FEWEST_OCCURRENCES).sum(axis=0), 1)
    ordered = np.sort(p_values, axis=0)
    ranks = np.arange(1, len(ordered) + 1)[:, None]
    passes = ordered * test_counts <= _FALSE_DISCOVERY_RATE * ranks
    cutoffs = np.where(passes & (ordered < 1), ordered, -1).max(axis=0, initial=-1)
    return np.asarray(p_values <= cutoffs)


def _count_by_occasion(occasion_rows: Mapping[str, Integers], flags: Flags) -> Integers:
    """Return occasions x series: how many of each occasion's rows are flagged.

    `flags` is times x series. `occasion_rows` has, for each recurring kind of day such as `date
    12-25`, the numbers of the rows that fall on it.
    """
    if not occasion_rows:
        return np.zeros((0, flags.shape[1]), int)
    starts = np.cumsum([0, *map(len, occasion_rows.values())])[:-1]
    rows = np.concatenate([*occasion_rows.values()])
    counts = np.zeros((len(occasion_rows), flags.shape[1]), np.int32)
    has_flags = flags.any(axis=0)
    counts[:, has_flags] = np.add.reduceat(flags[:, has_flags][rows], starts, dtype=np.int32)
    return counts


def _bound_binomial_tail(hits: Integers, trials: Integers, rate: Floats) -> Floats:
    """Return Chernoff's bound on the chance of at least `hits` in `trials`, each of chance `rate`.

    The arguments and the result have one entry for each test. The bound is exact when every trial
    is a hit, and is 1 where the hits are no more than expected.
    """
    hit_share = hits / trials
    miss_share = np.maximum(1 - hit_share, 1e-12)
    rate = np.clip(rate, 1e-12, 1 - 1e-12)
    divergence = hit_share * np.log(hit_share / rate) + miss_share * np.log(miss_share / (1 - rate))
    return np.where(hit_share > rate, np.exp(-trials * divergence), 1.0)


def flag_never_observed(panel: Panel, times: pd.DatetimeIndex) -> Flags:
    """Flag the `times` of a kind at which no series of the panel has ever had a value.

    The kind is a time of the week, such as Sundays, or an occasion, such as 25 December. The result
    has one flag for each of `times`. None is set without four weeks of daily or finer data.
    """
    if panel.frequency.step.days > 1 or len(panel.times) < 4 * panel.frequency.season:
        return np.zeros(len(times), bool)

    has_value = np.asarray(~np.isnan(panel.y).all(axis=1))
    open_minutes = _count_minutes_into_week(panel.times[has_value])
    is_expected = _count_minutes_into_week(panel.times).isin(open_minutes)
    expected_days = _floor_to_local_days(panel.times[is_expected])
    day_has_value = pd.Series(has_value[is_expected]).groupby(expected_days).any()
    is_closed_time = ~_count_minutes_into_week(times).isin(open_minutes)
    return is_closed_time | _flag_missing_occasions(day_has_value, times)


def _flag_missing_occasions(day_has_value: pd.Series, times: pd.DatetimeIndex) -> Flags:
    """Flag the `times` that fall on a kind of day, such as 25 December, that never has a value.

    `day_has_value` is indexed by past days, and says whether each had any. A kind of day counts if
    its gaps are significant by a binomial test, and at least two are explained by no other.
    """
    days = pd.DatetimeIndex(day_has_value.index)
    is_missing = ~day_has_value.to_numpy()
    if not is_missing.any():
        return np.zeros(len(times), bool)
    daily = Frequency(pd.offsets.Day())
    rows = locate_occasions(days, daily)
    every_day = np.ones((len(days), 1), bool)
    is_always_missing = flag_significant_occasions(rows, [is_missing[:, None]], every_day, 1.0)
    candidates = np.array(list(rows))[is_always_missing[:, 0]]
    # Chance can put a few missing days on one occasion, so each must be that occasion's alone.
    names = []
    is_unexplained = is_missing.copy()
    for name in sorted(candidates, key=lambda name: -len(rows[name])):
        if is_unexplained[rows[name]].sum() >= _FEWEST_OCCURRENCES:
            names.append(str(name))
            is_unexplained[rows[name]] = False
    return np.asarray(flag_occasions(names, times, daily).any(axis=1))


def flag_regular_absences(panel: Panel, times: pd.DatetimeIndex) -> Flags:
    """Return times x series: the hours and holidays at which a series regularly has no value.

    Unlike in `flag_never_observed`, other series may have one then.
    """
    return _flag_off_hours(panel, times) | _flag_missing_holidays(panel, times)


def _flag_off_hours(panel: Panel, times: pd.DatetimeIndex) -> Flags:
    """Return `times` x series: the times of the week at which a series regularly has no value.

    They are learnt from the panel's times at which some other series has one. A register that
    counts only at night has no use by day, and none must be forecast. With too few weeks of data,
    times of the day are judged instead.
    """
    frequency = panel.frequency
    is_observed = ~np.isnan(panel.y)
    fewest_weeks = 2 if frequency.cycle > 1 else 4
    has_weeks = len(panel.times) >= fewest_weeks * frequency.season
    has_days = frequency.cycle > 1 and len(panel.times) >= 3 * frequency.cycle
    if frequency.step > _DAY or not (has_weeks or has_days) or is_observed.all():
        return np.zeros((len(times), len(panel.ids)), bool)

    period = _WEEK_MINUTES if has_weeks else _DAY_MINUTES
    slots = _count_minutes_into_week(panel.times) % period
    is_possible = windows.flag_first_to_last(is_observed) & is_observed.any(axis=1, keepdims=True)
    possible_counts = pd.DataFrame(is_possible).groupby(slots).sum()
    observed_counts = pd.DataFrame(is_observed).groupby(slots).sum()
    shares = observed_counts / possible_counts.where(possible_counts >= fewest_weeks)
    is_off = shares < _OFF_SHARE
    is_often_off = is_off.mean() >= _LEAST_TIME_OFF
    keeps_timetable = is_often_off & (shares.where(~is_off).median() >= _LEAST_ON_SHARE)
    asked_slots = _count_minutes_into_week(times) % period
    return (is_off & keeps_timetable).reindex(asked_slots, fill_value=False).to_numpy()


def _flag_missing_holidays(panel: Panel, times: pd.DatetimeIndex) -> Flags:
    """Return `times` x series: the public holidays on which a series is expected to have no value.

    It is learnt from the gaps in `panel`, on weekdays that the series usually reports. A holiday
    counts if it always lacked a value, in more years than chance gaps can explain. In a series that
    lacks most holidays, more gaps than values are enough. In one that lacks nearly all, so is a
    tie, or a holiday that it has not yet met.
    """
    flags = np.zeros((len(times), len(panel.ids)), bool)
    if not panel.holidays or panel.frequency.step.days > 1 or not np.isnan(panel.y).any():
        return flags
    by_day = pd.DataFrame(~np.isnan(panel.y)).groupby(_floor_to_local_days(panel.times)).any()
    days = pd.DatetimeIndex(by_day.index)
    has_value = by_day.to_numpy()
    is_alive = windows.flag_first_to_last(has_value)
    by_weekday = pd.DataFrame(np.where(is_alive, has_value, np.nan)).groupby(days.day_of_week)
    is_expected = is_alive & (by_weekday.transform("mean") > 0.5).to_numpy()
    is_gap = is_expected & ~has_value

    is_holiday = days.isin(pd.DatetimeIndex(list(panel.holidays)))
    # Half a gap is added, so that a series with no other gap still has a rate.
    gap_rate = (is_gap[~is_holiday].sum(axis=0) + 0.5) / (is_expected[~is_holiday].sum(axis=0) + 1)
    missed_days = is_gap[is_holiday].sum(axis=0)
    missed_share = missed_days / np.maximum(is_expected[is_holiday].sum(axis=0), 1)
    # At least three days, half of its holidays, and three times its rate of other gaps.
    lacks_most = (missed_days >= 3) & (missed_share >= np.maximum(0.5, 3 * gap_rate))
    lacks_all = lacks_most & (missed_share >= _NEARLY_ALL_HOLIDAYS)

    asked_days = _floor_to_local_days(times)
    for dates in map(pd.DatetimeIndex, group_days_by_name(panel.holidays).values()):
        rows = days.isin(dates)
        missed = is_gap[rows].sum(axis=0)
        observed = (is_expected & has_value)[rows].sum(axis=0)
        missed_years = pd.DataFrame(is_gap[rows]).groupby(days.year[rows]).any().sum().to_numpy()
        is_beyond_chance = gap_rate**missed_years < _COINCIDENCE_LIMIT
        is_proven = (observed == 0) & (missed_years >= _FEWEST_OCCURRENCES) & is_beyond_chance
        is_missing = (
            is_proven | (lacks_most & (missed > observed)) | (lacks_all & (missed >= observed))
        )
        flags[asked_days.isin(dates)] |= is_missing
    return flags


def _floor_to_local_days(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return each time's local midnight, with no zone."""
    return times.tz_localize(None).normalize()


def _count_minutes_into_week(times: pd.DatetimeIndex) -> pd.Index:
    """Return each time's minutes since Monday 00:00, by the local clock."""
    return times.day_of_week * _DAY_MINUTES + times.hour * 60 + times.minute
