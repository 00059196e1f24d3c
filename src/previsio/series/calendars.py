"""Calendar and holiday inputs, always by the local clock.

Every recurring occasion that a day can belong to, such as `date 12-25` or `easter -2`.

Which occasions keep coinciding with something rare, more than chance explains.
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
from previsio.series.holidays import days_by_name
from previsio.series.panel import Panel

_FEASTS: dict[str, tuple[Callable[[int], date], range]] = {
    "easter": (easter, range(-56, 68)),
    "thanksgiving": (lambda year: _nth_weekday(year, 11, 3, 4), range(-7, 12)),
    "orthodox easter": (lambda year: easter(year, EASTER_ORTHODOX), range(-8, 9)),
}
_DAY = pd.Timedelta(days=1)
#: How the name of a fixed date starts.
DATE = "date"


def occasions(times: pd.DatetimeIndex, frequency: Frequency) -> dict[str, Integers]:
    """The positions in `times` of each occasion. A week or a month has all of its days'."""
    found: dict[str, list[int]] = {}
    codes, days = _days(times)
    for number, day in enumerate(days):
        for name in _of_step(day, _days_in_step(frequency)):
            found.setdefault(name, []).append(number)
    if len(days) == len(times):
        return {name: np.array(numbers) for name, numbers in found.items()}
    return {name: np.flatnonzero(np.isin(codes, numbers)) for name, numbers in found.items()}


def occurring(names: list[str], times: pd.DatetimeIndex, frequency: Frequency) -> Flags:
    """Times x names."""
    codes, days = _days(times)
    if not names or not days:
        return np.zeros((len(times), len(names)), bool)
    span, years = _days_in_step(frequency), range(days[0].year, days[-1].year + 1)
    if span > 1:
        return np.array([_flags(tuple(names), day, span) for day in days])[codes]
    calendar = np.vstack([_flags_of_year(tuple(names), year) for year in years])
    first = date(years[0], 1, 1).toordinal()
    return calendar[[day.toordinal() - first for day in days]][codes]


@lru_cache(maxsize=200)
def _flags_of_year(names: tuple[str, ...], year: int) -> Flags:
    """A backtest asks for the same days from every origin."""
    days = pd.date_range(date(year, 1, 1), date(year, 12, 31)).date
    return np.array([_flags(names, day, 1) for day in days])


@lru_cache(maxsize=2000)
def _flags(names: tuple[str, ...], day: date, span: int) -> list[bool]:
    found = set(_of_step(day, span))
    return [name in found for name in names]


def _days(times: pd.DatetimeIndex) -> tuple[Integers, list[date]]:
    days, codes = np.unique(times.tz_localize(None).to_numpy().astype("M8[D]"), return_inverse=True)
    return codes, days.tolist()


def _days_in_step(frequency: Frequency) -> int:
    days = frequency.step / _DAY
    return 1 if days < 2 else round(days)


@lru_cache(maxsize=20_000)
def _of_step(day: date, span: int) -> tuple[str, ...]:
    if span == 1:
        return _of_day(day)
    if span < 28:
        days = [day + timedelta(days=offset) for offset in range(span)]
        names = [name for one in days for name in _of_day(one) if not name.startswith("weekday")]
        return tuple(dict.fromkeys(names))
    # The season already tells the months apart. Only Easter moves between them.
    sunday = easter(day.year)
    moved = {offset: sunday + timedelta(days=offset) for offset in (-7, -2, 0, 1)}
    return tuple(f"easter {n}" for n, one in moved.items() if span < 32 and one.month == day.month)


def _of_day(day: date) -> tuple[str, ...]:
    """The plainer occasions come first, and win a tie."""
    weekday, nth = f"{day:%w}", (day.day - 1) // 7 + 1
    month_end = date(day.year + day.month // 12, day.month % 12 + 1, 1) - timedelta(days=1)
    left = (month_end - day).days
    names = [f"weekday {weekday}", f"{DATE} {day:%m-%d}", f"day {day.day}"]
    names += [f"days to the month's end {left}"] * (left < 5)
    for feast, (_, offsets) in _FEASTS.items():
        if (offset := (day - _feast(feast, day.year)).days) in offsets:
            names.append(f"{feast} {offset}")
    for position in [str(nth), *["last"] * (left < 7)]:
        names += [
            f"nth weekday {position}/{weekday}",
            f"month's weekday {day:%m}/{position}/{weekday}",
        ]
    if day.weekday() < 5:
        if day.day == 1 or (day.weekday() == 0 and day.day <= 3):
            names.append("first working day")
        if left == 0 or (day.weekday() == 4 and left <= 2):
            names.append("last working day")
    return (*names, f"week's day {day.isocalendar().week}/{weekday}")


@cache
def _feast(name: str, year: int) -> date:
    return _FEASTS[name][0](year)


def _nth_weekday(year: int, month: int, weekday: int, nth: int) -> date:
    first = date(year, month, 1)
    return first + timedelta(days=(weekday - first.weekday()) % 7 + 7 * (nth - 1))


#: The expected share of false ones among the occasions found.
_FALSE_SHARE = 0.02
_FEWEST_OCCURRENCES = 2


def recurring(
    occasions: Mapping[str, Integers], marks: Sequence[Flags], seen: Flags, least_share: float
) -> Flags:
    """Occasions x series: where one of `marks` falls on at least `least_share` of the occurrences.

    Each mark is times x series. Its rate over all `seen` times gives the chance of so many hits,
    and Benjamini and Hochberg's rule allows for the number of occasions that are tried.
    """
    counts = _summed(occasions, seen)
    chances = np.ones(counts.shape)
    for mark in marks:
        hits, rate = (
            _summed(occasions, mark & seen),
            (mark & seen).sum(0) / np.maximum(seen.sum(0), 1),
        )
        occasion, series = np.nonzero(
            (hits >= least_share * counts) & (hits >= _FEWEST_OCCURRENCES)
        )
        chance = _at_least(hits[occasion, series], counts[occasion, series], rate[series])
        chances[occasion, series] = np.minimum(chances[occasion, series], chance)

    tried = np.maximum((counts >= _FEWEST_OCCURRENCES).sum(axis=0), 1)
    ordered = np.sort(chances, axis=0)
    passes = ordered * tried <= _FALSE_SHARE * np.arange(1, len(ordered) + 1)[:, None]
    return np.asarray(
        chances <= np.where(passes & (ordered < 1), ordered, -1).max(axis=0, initial=-1)
    )


def _summed(occasions: Mapping[str, Integers], flags: Flags) -> Integers:
    if not occasions:
        return np.zeros((0, flags.shape[1]), int)
    starts = np.cumsum([0, *map(len, occasions.values())])[:-1]
    return np.add.reduceat(flags[np.concatenate([*occasions.values()])], starts, dtype=np.int32)


def _at_least(hits: Integers, count: Integers, rate: Floats) -> Floats:
    """Chernoff's bound on the binomial tail, which is exact when every occurrence is a hit."""
    share, rate = hits / count, np.clip(rate, 1e-12, 1 - 1e-12)
    missed = np.maximum(1 - share, 1e-12)
    divergence = share * np.log(share / rate) + missed * np.log(missed / (1 - rate))
    return np.where(share > rate, np.exp(-count * divergence), 1.0)


HOLIDAY_COLUMNS = ["holiday", "before_holiday", "after_holiday"]
_DAY_MINUTES, _WEEK_MINUTES = 1440, 7 * 1440
_NEARLY_ALL = 0.8
#: The chance that a holiday's gaps are a coincidence must be below this. Many series are tried.
_COINCIDENCE = 1e-4


def calendar_inputs(times: pd.DatetimeIndex, frequency: Frequency) -> dict[str, Floats]:
    """The parts of the date that can vary at this frequency."""
    days = frequency.step / pd.Timedelta(days=1)
    parts: dict[str, pd.Index] = {}
    if days < 1:
        parts["hour"] = times.hour + times.minute / 60
    if days < 7:
        parts |= {"weekday": times.day_of_week, "day_of_month": times.day}
    if days < 360:
        parts["day_of_year"] = times.day_of_year
    return {name: values.to_numpy(float) for name, values in parts.items()}


def day_of_year(times: pd.DatetimeIndex) -> Integers:
    """From 1 to 365, so that a date has the same number in every year."""
    return np.asarray(times.day_of_year - (times.is_leap_year & (times.month > 2)), int)


def slots_of(times: pd.DatetimeIndex, frequency: Frequency) -> Integers:
    """Each time's place in its day, by the local clock. All are 0 for daily or coarser data."""
    if frequency.cycle == 1:
        return np.zeros(len(times), int)
    local = times.tz_localize(None).to_numpy()
    return np.asarray(
        (local - local.astype("M8[D]")) // frequency.step.to_numpy() % frequency.cycle
    )


def holiday_inputs(times: pd.DatetimeIndex, holidays: Collection[date]) -> pd.DataFrame:
    """For each time, whether its day, the next day and the previous day are holidays."""
    days, marked = times.tz_localize(None).normalize(), pd.DatetimeIndex(list(holidays))
    flags = {
        name: (days + pd.Timedelta(days=offset)).isin(marked)
        for name, offset in zip(HOLIDAY_COLUMNS, (0, 1, -1), strict=True)
    }
    return pd.DataFrame({"ds": times, **flags})


def never_observed(panel: Panel, times: pd.DatetimeIndex) -> Flags:
    """Which of `times` are of a kind that four weeks or more of data never have.

    That is a point of the week, or a day that recurs in the calendar.
    """
    if panel.frequency.step.days > 1 or len(panel.times) < 4 * panel.frequency.season:
        return np.zeros(len(times), bool)

    has_value = np.asarray(~np.isnan(panel.y).all(axis=1))
    usual = _points(panel.times[has_value])
    expected = _points(panel.times).isin(usual)
    days = (
        pd.Series(has_value[expected])
        .groupby(panel.times[expected].tz_localize(None).normalize())
        .any()
    )
    return ~_points(times).isin(usual) | _on_missing_occasion(days, times)


def off_turn(panel: Panel, times: pd.DatetimeIndex) -> Flags:
    """Times x series: the times when a series has no value, though others may have one."""
    return _off_hours(panel, times) | _missing_holidays(panel, times)


def _missing_holidays(panel: Panel, times: pd.DatetimeIndex) -> Flags:
    """Times x series: flag the public holidays on which a series has had no value.

    A holiday's own past decides, if chance gaps cannot explain it. It needs less of a past in a
    series that lacks most holidays, and none in one that lacks nearly all.
    """
    flags = np.zeros((len(times), len(panel.ids)), bool)
    if not panel.holidays or panel.frequency.step.days > 1 or not np.isnan(panel.y).any():
        return flags
    has_value = pd.DataFrame(~np.isnan(panel.y)).groupby(_local_days(panel.times)).any()
    days, seen = pd.DatetimeIndex(has_value.index), has_value.to_numpy()
    alive = windows.from_first_to_last(seen)
    by_weekday = pd.DataFrame(np.where(alive, seen, np.nan)).groupby(days.day_of_week)
    expected = alive & (by_weekday.transform("mean") > 0.5).to_numpy()
    missing = expected & ~seen

    is_holiday = days.isin(pd.DatetimeIndex(list(panel.holidays)))
    # Half a gap is added, so that a series with no other gap still has a rate.
    gap_rate = (missing[~is_holiday].sum(axis=0) + 0.5) / (expected[~is_holiday].sum(axis=0) + 1)
    missed_days = missing[is_holiday].sum(axis=0)
    missed_share = missed_days / np.maximum(expected[is_holiday].sum(axis=0), 1)
    lacks_most = (missed_days >= 3) & (missed_share >= np.maximum(0.5, 3 * gap_rate))
    lacks_all = lacks_most & (missed_share >= _NEARLY_ALL)

    asked_days = _local_days(times)
    for dates in map(pd.DatetimeIndex, days_by_name(panel.holidays).values()):
        rows = days.isin(dates)
        missed, observed = missing[rows].sum(axis=0), (expected & seen)[rows].sum(axis=0)
        missed_years = pd.DataFrame(missing[rows]).groupby(days.year[rows]).any().sum().to_numpy()
        is_proven = (observed == 0) & (missed_years >= 2) & (gap_rate**missed_years < _COINCIDENCE)
        is_missing = (
            is_proven | (lacks_most & (missed > observed)) | (lacks_all & (missed >= observed))
        )
        flags[asked_days.isin(dates)] |= is_missing
    return flags


def _local_days(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return times.tz_localize(None).normalize()


def _off_hours(panel: Panel, times: pd.DatetimeIndex) -> Flags:
    """Times x series: the points of the week, or else the day, when only other series have values.

    A register that counts only at night has no use by day, and none must be forecast.
    """
    frequency, seen = panel.frequency, ~np.isnan(panel.y)
    has_weeks = len(panel.times) >= (2 if frequency.cycle > 1 else 4) * frequency.season
    has_days = frequency.cycle > 1 and len(panel.times) >= 3 * frequency.cycle
    if frequency.step > pd.Timedelta(days=1) or not (has_weeks or has_days) or seen.all():
        return np.zeros((len(times), len(panel.ids)), bool)
    period = _WEEK_MINUTES if has_weeks else _DAY_MINUTES
    alive = windows.from_first_to_last(seen)
    chances, values = (
        pd.DataFrame(flags).groupby(_points(panel.times) % period).sum()
        for flags in (alive & seen.any(axis=1, keepdims=True), seen)
    )
    share = values / chances.where(chances >= (2 if frequency.cycle > 1 else 4))
    off = share < 0.15
    takes_turns = (off.mean() >= 0.1) & (share.where(~off).median() >= 0.7)
    return (off & takes_turns).reindex(_points(times) % period, fill_value=False).to_numpy()


def _points(times: pd.DatetimeIndex) -> pd.Index:
    """Minutes since the week began."""
    return times.day_of_week * _DAY_MINUTES + times.hour * 60 + times.minute


def _on_missing_occasion(has_value: pd.Series, times: pd.DatetimeIndex) -> Flags:
    """`has_value` is by day."""
    days, missing = pd.DatetimeIndex(has_value.index), ~has_value.to_numpy()
    if not missing.any():
        return np.zeros(len(times), bool)
    daily = Frequency(pd.offsets.Day())
    past = occasions(days, daily)
    always = recurring(past, [missing[:, None]], np.ones((len(days), 1), bool), 1.0)[:, 0]
    # Chance can put a few missing days on one occasion, so each must be that occasion's alone.
    names, unexplained = [], missing.copy()
    for name in sorted(np.array(list(past))[always], key=lambda name: -len(past[name])):
        if unexplained[past[name]].sum() >= 2:
            names.append(str(name))
            unexplained[past[name]] = False
    return np.asarray(occurring(names, times, daily).any(axis=1))
