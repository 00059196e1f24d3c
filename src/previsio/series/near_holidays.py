"""The days around each named holiday that moves, such as `near Chinese New Year -3`."""

from datetime import date, timedelta
from functools import lru_cache
from itertools import chain

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats, Integers
from previsio.series.frequency import Frequency
from previsio.series.holiday_names import Holidays, days_by_name, match_by_spelling, strip_estimate

NEAR = "near "
#: The days from a holiday that may belong to it: the run-up, the day itself, and its aftermath.
_WINDOWS = (range(-14, 0), range(1), range(1, 15))
#: Stands in place of an offset for all the days of a feast.
_WHOLE_FEAST = "feast"
#: A feast goes on after a weekend, with the days that are given in lieu.
_LONGEST_BREAK = timedelta(days=3)


def moving_holidays(holidays: Holidays) -> list[str]:
    """Those that do not keep their date. The others are dates like any other."""
    return [
        name
        for name, days in _first_days(tuple(holidays.items())).items()
        if len({(day.month, day.day) for day in days}) > 1
    ]


def near_holidays(holidays: Holidays) -> list[str]:
    """Name the occasions of the moving holidays: each day around one, and some whole feasts.

    A feast is a holiday with the adjacent days that are named after it, such as `Eid al-Fitr
    Holiday`. Those days are placed by the holiday itself. If a feast starts earlier or lasts
    longer in some years, no offset follows it, so it is an occasion as a whole.
    """
    calendar, moving = tuple(holidays.items()), moving_holidays(holidays)
    days = days_by_name({day: names.replace(":", "") for day, names in calendar})
    feast_days = {name: {*chain(*_feasts(calendar, name))} for name in moving}
    names = []
    for name in moving:
        if any(
            other in name and other != name and feast_days[other].issuperset(days[name])
            for other in moving
        ):
            continue
        names += [f"{NEAR}{name} {offset}" for offset in chain(*_WINDOWS)]
        feasts = zip(_feasts(calendar, name), _first_days(calendar)[name], strict=True)
        if len({(feast[0] - first, len(feast)) for feast, first in feasts}) > 1:
            names.append(f"{NEAR}{name} {_WHOLE_FEAST}")
    return names


def is_the_holiday_itself(occasion: str) -> bool:
    """Tell a moving holiday's own day, or its whole feast, from every other occasion."""
    return occasion.startswith(NEAR) and occasion.rpartition(" ")[2] in ("0", _WHOLE_FEAST)


def positions_near(
    occasion: str, holidays: Holidays, times: pd.DatetimeIndex, frequency: Frequency
) -> Integers:
    """Those in `times` of one of `near_holidays`. A week has the occasions of all its days."""
    name, _, offset = occasion.removeprefix(NEAR).rpartition(" ")
    starts = times.tz_localize(None).to_numpy().astype("M8[D]")
    if offset == _WHOLE_FEAST:
        days = np.array([*chain(*_feasts(tuple(holidays.items()), name))], "M8[D]")
    else:
        days = _days(holidays, name) + int(offset)
    after = days[:, None] - starts
    is_within = (after >= np.timedelta64(0)) & (after.astype(int) < max(frequency.step.days, 1))
    return np.flatnonzero(is_within.any(axis=0))


def current_names(fitted_names: list[str], holidays: Holidays) -> list[str]:
    """Return what the calendar calls each of a fitted model's moving holidays.

    Only a monthly model of a release up to 0.3.0 needs this: it kept no dates, and no flags.
    """
    if set(fitted_names) <= set(names := moving_holidays(holidays)):
        return fitted_names
    # A holiday's estimated days had terms of their own. Both sets would count its effect twice.
    plain = {strip_estimate(name): name for name in sorted(fitted_names, key=len, reverse=True)}
    matches = match_by_spelling(frozenset(plain), frozenset(names))
    renamed = {plain[old]: name for name, old in matches.items()}
    return [renamed.get(name, name) for name in fitted_names]


def shares_by_month(
    name: str, holidays: Holidays, times: pd.DatetimeIndex, frequency: Frequency
) -> list[Floats]:
    """For steps of whole months: how much of each of a holiday's windows falls in each step."""
    months = round(frequency.step.days / 30.4)
    first = times.tz_localize(None).to_numpy().astype("M8[M]")
    if times.is_month_end.all():
        first = first - (months - 1)
    shares = []
    for window in _WINDOWS:
        days = (_days(holidays, name)[:, None] + np.array(window)).ravel()
        after = (days.astype("M8[M]")[:, None] - first).astype(int)
        shares.append(((after >= 0) & (after < months)).sum(axis=0)[:, None] / len(window))
    return shares


def _days(holidays: Holidays, name: str) -> np.ndarray:
    return np.array(_first_days(tuple(holidays.items())).get(name, []), "M8[D]")


@lru_cache(maxsize=8)
def _first_days(holidays: tuple[tuple[date, str], ...]) -> dict[str, list[date]]:
    """A holiday of several days is placed by its first. Two on one day are written `a; b`."""
    named = {(name.replace(":", ""), day) for day, names in holidays for name in names.split("; ")}
    found: dict[str, list[date]] = {}
    for name, day in sorted(named):
        if (name, day - timedelta(days=1)) not in named:
            found.setdefault(name, []).append(day)
    return found


@lru_cache(maxsize=64)
def _feasts(holidays: tuple[tuple[date, str], ...], name: str) -> list[list[date]]:
    """Return, for each time that a holiday comes, the run of days whose names hold its name."""
    runs: list[list[date]] = []
    for day in sorted(day for day, names in holidays if name in names.replace(":", "")):
        if not runs or day - runs[-1][-1] > _LONGEST_BREAK:
            runs.append([])
        runs[-1].append(day)
    return [run for first in _first_days(holidays).get(name, []) for run in runs if first in run]
