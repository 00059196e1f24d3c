"""Step 2 for Green Button's XML, the Atom feed of the NAESB ESPI standard.

A UsagePoint is a meter. It has MeterReadings, each with a ReadingType that gives the unit, and with
IntervalBlocks that hold the readings. Each of those is an entry, and the entries' links join them.
"""

import io
import re
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from previsio.reading.words import normalize_name
from previsio.runtime.errors import PrevisioError

MAX_CHARACTERS = 200_000_000
_HOUR = 3600
_DAY = 86_400
#: The standard's codes.
_SERVICES = {"0": "electricity", "1": "gas", "2": "water", "4": "heat"}
_FLOWS = {"1": "delivered", "4": "net", "19": "received", "20": "total"}
_AMOUNTS = {
    **{"31": "J", "42": "m3", "71": "VAh", "72": "Wh", "73": "VArh", "119": "ft3"},
    **{"128": "gal", "132": "BTU", "134": "L", "169": "therm"},
}
_RATES = {"5": "A", "29": "V", "38": "W", "61": "VA", "63": "VAr"}
_REGISTERS = ("1", "3", "9")
_ESTIMATED = ("8", "9")
_PROJECTED = "12"
_NO_SUMMER_TIME = "FFFFFFFF"
#: By standard time's hours ahead of UTC. In all of them summer time starts in March.
_ZONES = {
    -9: "America/Anchorage",
    -8: "America/Los_Angeles",
    -7: "America/Denver",
    -6: "America/Chicago",
    -5: "America/New_York",
    -4: "America/Halifax",
    -3.5: "America/St_Johns",
    0: "Europe/London",
    1: "Europe/Madrid",
    2: "Europe/Athens",
}
#: With more times that come twice, the readings are those of two meters, and no corrections.
_MOST_CORRECTED = 0.2


@dataclass
class _Entry:
    """One entry of the Atom feed."""

    #: The name of the element in its content, such as `ReadingType`.
    kind: str = ""
    title: str = ""
    #: Its `self`, `up` and `related` addresses.
    links: dict[str, list[str]] = field(default_factory=dict)
    #: The text of each element of its content.
    fields: dict[str, str] = field(default_factory=dict)
    #: Each one's start and duration in seconds, its value and its quality.
    readings: list[tuple[int, int, float, str]] = field(default_factory=list)

    @property
    def address(self) -> str:
        """The entry's own (`self`) link, or "" if it has none."""
        return self.links.get("self", [""])[0]

    def is_linked_to(self, other: "_Entry") -> bool:
        """Tell whether two entries of an Atom feed belong together, by their links' addresses.

        They do if either lists the other as related, or if this one's address lies under the
        other's.
        """
        related = other.links.get("related", [])
        addresses = [*self.links.get("self", []), *self.links.get("up", [])]
        is_under = bool(other.address) and any(a.startswith(f"{other.address}/") for a in addresses)
        is_related = other.address in self.links.get("related", [])
        return is_under or is_related or any(address in related for address in addresses)


def is_xml(text: str) -> bool:
    """Tell whether text starts as XML or HTML does."""
    return bool(re.match(r"\s*<(\?xml|!|html|[\w:]+[^<>]*xmlns|(\w+:)?feed>)", text[:4000], re.I))


def read_green_button(
    text: str, path: Path, target: str | None, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Parse Green Button XML into a table `series, time, value`, and each series' kind.

    A kind is such as `electricity delivered Wh`. Bills also get a column `end`. If some series'
    names have all the words of `target`, only those are kept, and the column of values is called
    `target`. What was assumed or left out is added to `notes`.
    """
    if re.search(r"<(!doctype\s+)?html\b", text[:4000], re.I):
        raise PrevisioError(f"{path} is a web page, not a table. Download it again in a browser.")
    entries = _parse_entries(text, path)
    blocks = [_describe_block(entries, n, path) for n, e in enumerate(entries) if e.readings]
    if not blocks:
        raise PrevisioError(
            f"{path} is XML with no Green Button readings (IntervalReading). Download the usage "
            "data, or save the table as CSV."
        )
    readings = pd.DataFrame(
        [(*about, *reading) for about, block in blocks for reading in block],
        columns=["series", "kind", "is_rate", "power", "start", "seconds", "value", "quality"],
    )
    # Dividing by 1000 gives the nearest float to the decimal, and multiplying by 0.001 does not.
    readings["value"] *= 10.0 ** readings["power"].clip(lower=0)
    readings["value"] /= 10.0 ** (-readings["power"]).clip(lower=0)
    chosen = _choose_series(readings, target)
    column = target if target and len(chosen) else "value"
    readings = _keep_commonest_length(chosen if len(chosen) else readings, notes)
    readings = _drop_projections(readings, notes)
    readings = _drop_superseded(readings, path, notes)
    kinds = dict(zip(readings["series"], readings["kind"], strict=True))
    notes.insert(0, f"Green Button: the series are {', '.join(list(kinds)[:10])}.")

    are_bills = readings["seconds"].median() > 2 * _DAY
    if readings["seconds"].median() < _DAY - _HOUR:
        readings = _resample_to_common_step(readings, notes)
    zone = _find_zone(entries, notes)

    def to_local_times(seconds: pd.Series) -> pd.Series:
        return pd.to_datetime(seconds, unit="s", utc=True).dt.tz_convert(zone)

    table = {"series": readings["series"], "time": to_local_times(readings["start"])}
    if are_bills:
        table["end"] = to_local_times(readings["start"] + readings["seconds"])
    return pd.DataFrame(table | {column: readings["value"]}).reset_index(drop=True), kinds


def _parse_entries(text: str, path: Path) -> list[_Entry]:
    """Parse a utility's Green Button XML into its Atom entries, in order, with their readings.

    An entry describes a meter, a unit or a block of readings. A last, blank one holds any readings
    that follow them all. XML that is damaged or too long raises an error that names `path`.
    """
    if len(text) > MAX_CHARACTERS:
        raise PrevisioError(
            f"{path} has over {MAX_CHARACTERS:,} characters of XML. Download a shorter period."
        )
    entries = [_Entry()]
    try:
        for _, element in iterparse(io.StringIO(text.lstrip())):
            if _strip_namespace(element) == "IntervalReading":
                entries[-1].readings.append(_parse_reading(element))
                element.clear()
            elif _strip_namespace(element) == "entry":
                _fill_entry(entries[-1], element)
                entries.append(_Entry())
                element.clear()
    except DefusedXmlException as error:
        raise PrevisioError(
            f"{path} declares XML entities, which are not expanded. Download it again."
        ) from error
    except ParseError as error:
        raise PrevisioError(f"{path} is damaged XML ({error}). Get a whole copy.") from error
    except (KeyError, ValueError) as error:
        number = sum(len(entry.readings) for entry in entries) + 1
        raise PrevisioError(
            f"{path}: its IntervalReading number {number:,} lacks a usable start, duration or "
            f"value ({str(error)[:80]}). Download it again."
        ) from error
    return entries


def _strip_namespace(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _parse_reading(element: Element) -> tuple[int, int, float, str]:
    """Return an IntervalReading's Unix start, its seconds, its value and its quality code."""
    fields = _collect_leaf_texts(element)
    start = int(fields["start"])
    seconds = int(fields["duration"])
    if not (0 <= start < 10**10 and 0 <= seconds < 10**9):
        raise ValueError(f"{seconds} s from {start}")
    return start, seconds, float(fields.get("value") or "nan"), fields.get("quality", "")


def _collect_leaf_texts(element: Element) -> dict[str, str]:
    """Return the text of each descendant that has no children, by its tag."""
    return {
        _strip_namespace(leaf): (leaf.text or "").strip()
        for leaf in element.iter()
        if not len(leaf)
    }


def _fill_entry(entry: _Entry, element: Element) -> None:
    """Copy an Atom feed's XML `<entry>` into `entry`: its links, title, kind and fields."""
    for child in element:
        if _strip_namespace(child) == "link":
            address = child.get("href", "").rstrip("/")
            entry.links.setdefault(child.get("rel", ""), []).append(address)
        elif _strip_namespace(child) == "title":
            entry.title = " ".join((child.text or "").split())
        elif _strip_namespace(child) == "content" and len(child):
            entry.kind, entry.fields = _strip_namespace(child[0]), _collect_leaf_texts(child[0])


def _describe_block(
    entries: list[_Entry], position: int, path: Path
) -> tuple[tuple[str, str, bool, int], list[tuple[int, int, float, str]]]:
    """Return what the block of meter readings `entries[position]` measures, and those readings.

    `entries` are those of a Green Button feed, and `path` is for messages. The first result is
    (series name, kind of quantity, whether it is a rate such as W, the power of ten that scales its
    values). Each reading is (Unix start, duration in seconds, value, quality code).
    """
    meter_reading_at = _find_parent_entry(entries, position, "MeterReading")
    reading_type = _find_reading_type(entries, meter_reading_at, path)
    meter_at = _find_parent_entry(
        entries, position if meter_reading_at is None else meter_reading_at, "UsagePoint"
    )
    meter = _Entry() if meter_at is None else entries[meter_at]
    service = _SERVICES.get(meter.fields.get("kind", ""), "")
    unit_code = reading_type.get("uom", "")
    power = reading_type.get("powerOfTenMultiplier") or "0"
    if not re.fullmatch(r"[-+]?\d\d?", power):
        raise PrevisioError(f"{path}: '{power[:20]}' is no power of ten. Download it again.")
    unit = (_AMOUNTS | _RATES).get(unit_code, unit_code and f"unit {unit_code}")
    is_register = reading_type.get("accumulationBehaviour") in _REGISTERS
    flow = _FLOWS.get(reading_type.get("flowDirection", ""), "")
    words = [service, flow, unit, "register" if is_register else ""]
    kind = " ".join(filter(None, words)) or "usage"
    name = f"{_name_meter(meter, entries)} {kind}".strip()
    return (name, kind, unit_code in _RATES, int(power)), entries[position].readings


def _find_parent_entry(entries: list[_Entry], position: int, kind: str) -> int | None:
    """Return the index in `entries` of the entry of `kind` that `entries[position]` belongs to.

    It is the nearest earlier one, or else the first, among those linked to it, or among all of that
    kind if none is linked. Return None if the feed has no entry of that kind.
    """
    candidates = [n for n, entry in enumerate(entries) if entry.kind == kind]
    linked = [n for n in candidates if entries[position].is_linked_to(entries[n])] or candidates
    return max((n for n in linked if n < position), default=linked[0] if linked else None)


def _find_reading_type(
    entries: list[_Entry], meter_reading_at: int | None, path: Path
) -> dict[str, str]:
    """Return the fields, such as the unit, that describe a set of readings in a Green Button feed.

    The set is the MeterReading `entries[meter_reading_at]`, and the fields are the texts of its
    ReadingType entry, by tag. They are empty if the feed has no ReadingType. Refuse the file `path`
    if it has several that differ, and neither their links nor their order match one to the set.
    """
    types = [entry for entry in entries if entry.kind == "ReadingType"]
    if all(entry.fields == types[0].fields for entry in types):
        return types[0].fields if types else {}
    meter_reading_positions = [n for n, entry in enumerate(entries) if entry.kind == "MeterReading"]
    if meter_reading_at is not None:
        linked = [entry for entry in types if entry.is_linked_to(entries[meter_reading_at])]
        if len(linked) == 1:
            return linked[0].fields
        if len(meter_reading_positions) == len(types):
            return types[meter_reading_positions.index(meter_reading_at)].fields
    raise PrevisioError(
        f"{path} has several ReadingTypes, and does not link its readings to one, so their unit "
        "is unknown. Download one meter at a time."
    )


def _name_meter(meter: _Entry, entries: list[_Entry]) -> str:
    """Return a meter's title, with a number if another meter of its service has the same title.

    `meter` is one of the Green Button feed's `entries`, a UsagePoint. The service is electricity,
    gas or the like. The number is the end of the meter's address, or else its order in the feed.
    """
    namesakes = [
        entry
        for entry in entries
        if (entry.kind, entry.title) == ("UsagePoint", meter.title)
        and entry.fields.get("kind") == meter.fields.get("kind")
    ]
    addresses = list(dict.fromkeys(namesake.address or id(namesake) for namesake in namesakes))
    if len(addresses) < 2:
        return meter.title
    endings = [str(address).rpartition("/")[2] for address in addresses]
    position = addresses.index(meter.address or id(meter))
    is_numbered = meter.address and len(set(endings)) == len(endings)
    return f"{meter.title} {endings[position] if is_numbered else position + 1}".strip()


def _choose_series(readings: pd.DataFrame, target: str | None) -> pd.DataFrame:
    """Return the readings of the series whose names have all the words of `target`.

    `readings` has a row for each reading, with its name in `series`. The result is empty if
    `target` is None or no name matches.
    """
    words = set(normalize_name(target or "").split("_"))
    names = [
        name
        for name in readings["series"].unique()
        if words <= set(normalize_name(name).split("_"))
    ]
    return readings[readings["series"].isin(names)]


def _keep_commonest_length(readings: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Keep only the readings in the commonest class of duration, as a table has one step.

    `readings` has each one's `series`, and its duration in `seconds`. The classes are under a day,
    about a day, and two days or more (bills).
    """
    length = np.digitize(readings["seconds"], [_DAY - _HOUR, 2 * _DAY])
    is_kept = length == np.bincount(length).argmax()
    if not is_kept.all():
        names = ", ".join(readings["series"][~is_kept].unique()[:10])
        notes.append(
            f"Left out {(~is_kept).sum():,} readings of another length, in: {names}. --target "
            "with a word of its name, such as gas, reads another series."
        )
    return readings[is_kept]


def _drop_projections(readings: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop the readings that are the utility's forecasts, and note how many are estimates.

    `readings` has a row for each, with the standard's code in `quality`.
    """
    is_projected = readings["quality"] == _PROJECTED
    if is_projected.any():
        notes.append(f"Left out {is_projected.sum():,} values that are the utility's forecasts.")
    is_estimated = readings["quality"][~is_projected].isin(_ESTIMATED)
    if is_estimated.any():
        notes.append(f"{is_estimated.mean():.1%} of the readings are the utility's estimates.")
    return readings[~is_projected]


def _drop_superseded(readings: pd.DataFrame, path: Path, notes: list[str]) -> pd.DataFrame:
    """Keep the last value of each series' interval, as a correction of the earlier ones.

    `readings` has `series, start, seconds, value`, in the file's order. Refuse the file if more
    than `_MOST_CORRECTED` of the readings are superseded, as they are then taken to be from two
    meters.
    """
    interval = ["series", "start", "seconds"]
    readings = readings.drop_duplicates([*interval, "value"], keep="last")
    is_superseded = readings.duplicated(interval, keep="last")
    if is_superseded.mean() > _MOST_CORRECTED:
        raise PrevisioError(
            f"{path} has two values for {is_superseded.sum():,} times of "
            f"{readings['series'][is_superseded].iloc[0]}, and does not say which meter each is "
            "from. Download one meter at a time."
        )
    if is_superseded.any():
        notes.append(
            f"{is_superseded.sum():,} readings come again with another value, which counts."
        )
    return readings[~is_superseded]


def _resample_to_common_step(readings: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Add up shorter readings to one common duration, or average them if they are rates.

    `readings` has `series, value, is_rate`, the Unix `start` and the duration in `seconds`. The
    common duration is the longest whose readings cover a day in all, or else the one that covers
    most. The result has `series, start, seconds, value`, without the steps that are only partly
    covered. Readings that all have one duration are returned as they are.
    """
    covered = readings.groupby("seconds")["seconds"].sum()
    if len(covered) == 1:
        return readings
    # An odd length, as around a clock change, covers less than a day in all.
    step = int(covered.index[covered >= min(_DAY, covered.max())].max())
    origin = readings["start"][readings["seconds"] == step].iloc[0]
    readings = readings.assign(start=readings["start"] - (readings["start"] - origin) % step)
    readings["value"] *= (readings["seconds"] / step).where(readings["is_rate"], 1)
    readings = readings.dropna(subset="value")
    # A feed may give the same use at two lengths. Then the one that covers the step counts.
    groups = readings.groupby(["series", "start", readings["seconds"].rename("length")])
    sums = groups[["seconds", "value"]].sum().reset_index()
    notes.append(f"Its readings differ in length, and are made steps of {step / 60:g} minutes.")
    return sums[sums["seconds"] == step].drop_duplicates(["series", "start"])


def _find_zone(entries: list[_Entry], notes: list[str]) -> tzinfo:
    """Return the time zone of a Green Button feed, or UTC if it states none or several.

    The feed's LocalTimeParameters entry gives a UTC offset in seconds, and a rule for summer time.
    A known pair becomes a named zone, and any other a fixed offset. `notes` is told what was
    assumed.
    """
    clocks = [entry.fields for entry in entries if entry.kind == "LocalTimeParameters"]
    offsets = {clock.get("tzOffset", "") for clock in clocks}
    if len(offsets) != 1 or not re.fullmatch(r"[-+]?[0-4]?\d{1,4}", min(offsets)):
        notes.append("It names no one time zone, so its times are UTC. --tz names the local zone.")
        return UTC
    offset = int(min(offsets))
    rule = clocks[0].get("dstStartRule", "").upper()
    if clocks[0].get("dstOffset", "0") == "0" or rule == _NO_SUMMER_TIME:
        return timezone(timedelta(seconds=offset))
    # A rule's first hexadecimal digit is its month.
    if offset / _HOUR in _ZONES and rule[:1] in ("", "3"):
        notes.append(f"Its clock is that of {_ZONES[offset / _HOUR]}. --tz names another zone.")
        return ZoneInfo(_ZONES[offset / _HOUR])
    notes.append("Its times are given in standard time all year. --tz names the local zone.")
    return timezone(timedelta(seconds=offset))
