"""Every recurring occasion that a day can belong to, such as `date 12-25` or `easter -2`."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from dateutil.easter import EASTER_ORTHODOX, easter

from previsio.runtime.arrays import Flags, Integers
from previsio.series.frequency import Frequency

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
