"""Giving a table's times their zone: the one named, or one whose clock changes fit the table's."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd

from previsio.reading.clock_changes import USUAL_ZONES, Convention, WallClock
from previsio.reading.time_columns import FoundTimes
from previsio.reading.times import load_zone
from previsio.reading.words import normalize_name
from previsio.runtime.errors import PrevisioError

_MINUTE = pd.Timedelta(minutes=1)
#: `time_utc`, `Time (GMT)` or `UTCDateTime`; not `outcome`, `UTC+1` or `GMT/BST`.
_UTC_HEADER = re.compile(
    r"((?<![A-Z])(UTC|GMT)|(?<![A-Za-z])(utc|gmt)|Utc|Gmt)(?![a-z]|\s*[+-]\d|\W*(?i:bst))"
)


@dataclass(frozen=True)
class Clock:
    """What is known of a table's times, beyond the times themselves."""

    #: False if the zone stands in for any with the same clock changes.
    offsets_are_known: bool = True
    #: Whether each time is the end of its period.
    marks_ends: bool = False
    #: The zone of a format that fixes one, and does not write it.
    implied_zone: str = ""
    #: What gave the times their zone, if they have one.
    zone_from: Literal["offsets", "user", "clock changes"] = "user"

    @property
    def shows_offsets(self) -> bool:
        """Whether the output's times carry their UTC offsets.

        They do not if the zone was only inferred from the table's daylight-saving changes. Such a
        table has no offsets, and its outputs should look the same before and after its first
        change.
        """
        return self.offsets_are_known and self.zone_from != "clock changes"

    def format_times(self, times: pd.Series) -> pd.Series:
        """Return the times as the user is given them."""
        return times if self.shows_offsets else times.dt.tz_localize(None)

    def format_times_in_text(self, text: str) -> str:
        """Return a message with its times as the user is given them."""
        return text if self.shows_offsets else re.sub(r"(?<=:\d\d:\d\d)[+-]\d\d:\d\d", "", text)


def assign_time_zone(
    found: FoundTimes, ids: pd.Series, named: str | None, lacks_use: pd.Series
) -> tuple[pd.Series, Clock]:
    """Return each row's time in the table's zone, and a record of how that zone was found.

    `found` has the rows' local times and any UTC offsets. The zone comes from those offsets, from
    the zone `named` by the user, or from daylight-saving changes in the table; failing those, the
    times have none. `ids` names each row's series. A row that `lacks_use`, with zero or no value,
    may be at a time that the clock skips, and then gets NaT.
    """
    sheet = found.sheet
    local, offsets = found.times.local, found.times.offsets
    column = found.columns[0]
    zone = load_zone(named) if named else getattr(sheet.rows[column].dtype, "tz", None)
    if zone and found.elapsed is None and _UTC_HEADER.search(column):
        offsets = offsets.fillna(0)
    wall_clock = WallClock(local, found.elapsed, ids, lacks_use)
    default_clock = Clock(marks_ends=wall_clock.runs_to_midnight, implied_zone=sheet.implied_zone)
    if offsets.notna().any():
        utc = (local - offsets * _MINUTE).dt.tz_localize("UTC")
        times = utc.dt.tz_convert(zone or _infer_zone_from_offsets(found, utc))
        return times, replace(default_clock, zone_from="offsets")

    fitting = wall_clock.find_best_conventions(
        [zone] if zone else USUAL_ZONES, needs_evidence=not zone
    )
    if zone and not fitting:
        is_skipped = wall_clock.localize(Convention(zone)).isna() & ~lacks_use
        problem = f"is at a time that {zone} skips. Check --tz, or use UTC."
        raise sheet.error(is_skipped, column, problem)
    if not fitting:
        return local if found.elapsed is None else local + found.elapsed, default_clock
    best = fitting[0]
    if best.marks_ends:
        sheet.notes.append("Each time is the end of its period, in the file and in the forecast.")
    if zone:
        marks_ends = best.marks_ends or default_clock.marks_ends
        return wall_clock.localize(best), Clock(marks_ends=marks_ends)
    clock = describe_inferred_clock(fitting, default_clock.marks_ends)
    if _counts_spanish_hours(found, best):
        clock = replace(clock, offsets_are_known=True)
    sheet.notes.append(
        f"The clock changes as in {best.zone if clock.offsets_are_known else 'several zones'}. "
        "Times are written with no UTC offset, unless --tz names the zone."
    )
    return wall_clock.localize(best), clock


def describe_inferred_clock(fitting: list[Convention], marks_ends: bool) -> Clock:
    """Return what is known of a table's times, if its zone was inferred from its clock changes.

    `fitting` lists the candidates that explain its skipped and repeated hours equally well: each is
    a zone, with the times read as the starts or as the ends of periods. The first is used. The UTC
    offsets count as known only if it is the only one, and reads them as starts. `marks_ends` says
    that the times are already known to be ends.
    """
    # Europe changes its clocks at one instant, so there the hour of the change gives the zone.
    is_proven = len(fitting) == 1 and not fitting[0].marks_ends
    return Clock(
        offsets_are_known=is_proven,
        marks_ends=fitting[0].marks_ends or marks_ends,
        zone_from="clock changes",
    )


def _counts_spanish_hours(found: FoundTimes, best: Convention) -> bool:
    """Tell whether a table numbers a day's hours in a column `Hora`, as Spain's meters do.

    `found` has the table's time columns. `best` has the zone that fits its clock changes best,
    which must be Madrid's.
    """
    is_counted = found.elapsed is not None and "hora" in map(normalize_name, found.columns)
    return is_counted and str(best.zone) == "Europe/Madrid"


def _infer_zone_from_offsets(found: FoundTimes, utc: pd.Series) -> tzinfo:
    """Return a fixed zone for a table with one UTC offset, or else a zone that has its offsets.

    `found.times` has each row's local time and offset, and `utc` the same instants in UTC. Raise an
    error that asks for `--tz` if no zone fits.
    """
    offsets = found.times.offsets
    if offsets.nunique() == 1:
        return timezone(timedelta(minutes=offsets.iloc[0]))
    zone = find_zone_with_offsets(utc, found.times.local, USUAL_ZONES)
    if not zone:
        all_zones = map(ZoneInfo, sorted(available_timezones()))
        zone = find_zone_with_offsets(utc, found.times.local, all_zones)
    if not zone:
        raise PrevisioError(f"{found.sheet.name} has several UTC offsets. Name its zone with --tz.")
    found.sheet.notes.append(f"The UTC offsets are those of {zone}. --tz names another zone.")
    return zone


def find_zone_with_offsets(
    utc: pd.Series, local: pd.Series, zones: Iterable[tzinfo]
) -> tzinfo | None:
    """Return the first of the `zones` whose clock shows the `local` times at the `utc` ones."""
    pairs = pd.DataFrame({"utc": utc, "local": local}).drop_duplicates()
    # One time with each offset rules out most zones at little cost.
    samples = pairs[~(pairs["local"] - pairs["utc"].dt.tz_localize(None)).duplicated()]

    def fits(zone: tzinfo, times: pd.DataFrame) -> bool:
        """Tell whether the clock of `zone` shows each row's `local` time at its `utc` instant."""
        # The end of an hour may carry the offset that held during it.
        now, before = (
            (times["utc"] - shift).dt.tz_convert(zone).dt.tz_localize(None) + shift
            for shift in (0 * _MINUTE, _MINUTE)
        )
        return bool(((now == times["local"]) | (before == times["local"])).all())

    return next((zone for zone in zones if fits(zone, samples) and fits(zone, pairs)), None)
