"""Giving a table's times their zone: the one named, or one whose clock changes fit the table's."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo

import pandas as pd

from previsio.reading.cells.text import key
from previsio.reading.cells.times import zone_named
from previsio.reading.columns.clock_changes import USUAL_ZONES, Convention, WallClock
from previsio.reading.columns.time_column import FoundTimes
from previsio.runtime.errors import PrevisioError

_MINUTE = pd.Timedelta(minutes=1)
_UTC_HEADER = r"(?i)(?<![a-z])utc(?![a-z]|\s*[+-]\d)"


@dataclass(frozen=True)
class Clock:
    """What is known of a table's times, beyond the times themselves."""

    #: False if the zone stands in for any with the same clock changes.
    offsets_are_known: bool = True
    #: Whether each time is the end of its period.
    marks_ends: bool = False
    #: The zone of a format that fixes one, and does not write it.
    implied_zone: str = ""

    def shown(self, times: pd.Series) -> pd.Series:
        """With no offset that the table does not prove."""
        return times if self.offsets_are_known else times.dt.tz_localize(None)

    def shown_in(self, text: str) -> str:
        return text if self.offsets_are_known else re.sub(r"(?<=:\d\d:\d\d)[+-]\d\d:\d\d", "", text)


def zoned_times(
    found: FoundTimes, ids: pd.Series, named: str | None, idle: pd.Series
) -> tuple[pd.Series, Clock]:
    """Times with a zone if the table or the user gives one, or if the clock changes in it.

    A row that is `idle`, with zero or no value, may be at a time that the clock skips. It gets NaT.
    """
    sheet, local, offsets = found.sheet, found.times.local, found.times.offsets
    column = found.columns[0]
    zone = zone_named(named) if named else getattr(sheet.rows[column].dtype, "tz", None)
    if zone and found.elapsed is None and re.search(_UTC_HEADER, column):
        offsets = offsets.fillna(0)
    wall = WallClock(local, found.elapsed, ids, idle)
    plain = Clock(marks_ends=wall.runs_to_midnight, implied_zone=sheet.implied_zone)
    if offsets.notna().any():
        utc = (local - offsets * _MINUTE).dt.tz_localize("UTC")
        return utc.dt.tz_convert(zone or _zone_of_offsets(found, utc)), plain

    fitting = wall.best_conventions([zone] if zone else USUAL_ZONES, needs_evidence=not zone)
    if zone and not fitting:
        bad = wall.instants(Convention(zone)).isna() & ~idle
        raise sheet.error(bad, column, f"is at a time that {zone} skips. Check --tz, or use UTC.")
    if not fitting:
        return local if found.elapsed is None else local + found.elapsed, plain
    best = fitting[0]
    # Europe changes its clocks at one instant, so there the hour of the change gives the zone.
    is_proven = len(fitting) == 1 and not best.marks_ends
    known = bool(zone) or is_proven or _counts_spanish_hours(found, best)
    if best.marks_ends:
        sheet.notes.append("Each time is the end of its period, in the file and in the forecast.")
    if not zone:
        sheet.notes.append(
            f"The clock changes as in {best.zone}. --tz names another zone."
            if known
            else "The clock changes as in several zones, so times are written with no UTC offset. "
            "--tz names the zone."
        )
    return wall.instants(best), Clock(known, best.marks_ends or plain.marks_ends)


def _counts_spanish_hours(found: FoundTimes, best: Convention) -> bool:
    """Spain's market and its meters number a day's hours, from 1 to 25, in a column `Hora`."""
    is_counted = found.elapsed is not None and "hora" in map(key, found.columns)
    return is_counted and str(best.zone) == "Europe/Madrid"


def _zone_of_offsets(found: FoundTimes, utc: pd.Series) -> tzinfo:
    local, offsets, notes = found.times.local, found.times.offsets, found.sheet.notes
    if offsets.nunique() == 1:
        return timezone(timedelta(minutes=offsets.iloc[0]))
    for zone in USUAL_ZONES:
        # The end of an hour may carry the offset that held during it.
        now, before = (
            (utc - shift).dt.tz_convert(zone).dt.tz_localize(None) + shift == local
            for shift in (0 * _MINUTE, _MINUTE)
        )
        if (now | before).all():
            notes.append(f"The UTC offsets are those of {zone}. --tz names another zone.")
            return zone
    raise PrevisioError(f"{found.sheet.name} has several UTC offsets. Name its zone with --tz.")
