"""The days around each named holiday that moves, such as `near Chinese New Year -3`."""

from collections.abc import Mapping
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats, Integers
from previsio.series.frequency import Frequency

NEAR = "near "
#: The days from a holiday that may belong to it: the run-up, the day itself, and its aftermath.
_WINDOWS = (range(-14, 0), range(1), range(1, 15))

Holidays = Mapping[date, str]


def moving_holidays(holidays: Holidays) -> list[str]:
    """Those that do not keep their date. The others are dates like any other."""
    return [
        name
        for name, days in _first_days(tuple(holidays.items())).items()
        if len({(day.month, day.day) for day in days}) > 1
    ]


def near_holidays(holidays: Holidays) -> list[str]:
    """The names of all their occasions."""
    offsets = [offset for window in _WINDOWS for offset in window]
    return [f"{NEAR}{name} {offset}" for name in moving_holidays(holidays) for offset in offsets]


def positions_near(
    occasion: str, holidays: Holidays, times: pd.DatetimeIndex, frequency: Frequency
) -> Integers:
    """Those in `times` of one of `near_holidays`. A week has the occasions of all its days."""
    name, _, offset = occasion.removeprefix(NEAR).rpartition(" ")
    starts = times.tz_localize(None).to_numpy().astype("M8[D]")
    after = _days(holidays, name)[:, None] + int(offset) - starts
    is_within = (after >= np.timedelta64(0)) & (after.astype(int) < max(frequency.step.days, 1))
    return np.flatnonzero(is_within.any(axis=0))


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
