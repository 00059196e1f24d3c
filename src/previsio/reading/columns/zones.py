"""Giving a table's times their zone: the one named, or one whose clock changes fit the table's."""

from collections.abc import Iterator
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from previsio.reading.columns.time_column import FoundTimes
from previsio.runtime.errors import PrevisioError

#: One zone for each common rule of clock changes.
_USUAL_ZONES = [
    *(f"Europe/{city}" for city in ("Madrid", "London", "Athens")),
    *(
        f"America/{city}"
        for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Halifax", "Santiago")
    ),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
]
_MINUTE, _HOUR = pd.Timedelta(minutes=1), pd.Timedelta(hours=1)


def zoned_times(found: FoundTimes, ids: pd.Series, named: str | None) -> pd.Series:
    """Times with a zone if the table or the user gives one, or if the clock changes in it."""
    sheet, local, offsets = found.sheet, found.times.local, found.times.offsets
    column = found.columns[0]
    zone = _named(named) if named else getattr(sheet.rows[column].dtype, "tz", None)
    if offsets.notna().any():
        utc = (local - offsets * _MINUTE).dt.tz_localize("UTC")
        return utc.dt.tz_convert(zone or _zone_of_offsets(found, utc))
    for candidate in [zone] if zone else _zones_that_fit(found, ids):
        if found.elapsed is not None:
            times = local.dt.tz_localize(candidate) + found.elapsed
            bad = times.dt.tz_localize(None).dt.normalize() != local
        else:
            times = _localised(local, ids, candidate)
            bad = times.isna()
        if not bad.any():
            if not zone:
                sheet.notes.append(f"The clock changes as in {candidate}. --tz names another zone.")
            return times
        if zone:
            raise sheet.error(
                bad, column, f"is at a time that {zone} skips. Check --tz, or use UTC."
            )
    return local if found.elapsed is None else local + found.elapsed


def _named(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise PrevisioError(
            f"'{name}' is not a time zone. Write one like Europe/Madrid."
        ) from error


def _zone_of_offsets(found: FoundTimes, utc: pd.Series) -> tzinfo:
    local, offsets, notes = found.times.local, found.times.offsets, found.sheet.notes
    if offsets.nunique() == 1:
        return timezone(timedelta(minutes=offsets.iloc[0]))
    for name in _USUAL_ZONES:
        if (utc.dt.tz_convert(name).dt.tz_localize(None) == local).all():
            notes.append(f"The UTC offsets are those of {name}. --tz names another zone.")
            return ZoneInfo(name)
    raise PrevisioError(f"{found.sheet.name} has several UTC offsets. Name its zone with --tz.")


def _zones_that_fit(found: FoundTimes, ids: pd.Series) -> Iterator[tzinfo]:
    """Those in which the table's repeated hours are the repeated ones, or its lone gaps skipped."""
    if found.elapsed is not None:
        yield from map(ZoneInfo, _USUAL_ZONES)
        return
    local = found.times.local
    distinct = pd.DatetimeIndex(local.unique()).sort_values()
    steps = pd.Series(distinct).diff()
    if not steps.median() <= _HOUR:
        return
    repeated = pd.DatetimeIndex(local[pd.DataFrame({"id": ids, "ds": local}).duplicated()].unique())
    skipped = distinct[steps == steps.median() + _HOUR] - _HOUR
    for zone in map(ZoneInfo, _USUAL_ZONES):
        twice = repeated.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
        never = skipped.tz_localize(zone, np.ones(len(skipped), bool), nonexistent="NaT").isna()
        if twice.any() or never.any():
            yield zone


def _localised(local: pd.Series, ids: pd.Series, zone: tzinfo) -> pd.Series:
    """Of an hour that comes twice, summer time is the first; the last if the file runs back."""
    backwards = (local.diff() < pd.Timedelta(0)).sum() > 9 * (local.diff() > pd.Timedelta(0)).sum()
    rows = pd.DataFrame({"id": ids, "ds": local})
    winter = rows.duplicated(keep="last" if backwards else "first").to_numpy()
    return local.dt.tz_localize(zone, ambiguous=~winter, nonexistent="NaT")
