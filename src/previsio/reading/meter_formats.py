"""NEM12, in which Australian meters' data comes: numbered records, and no header.

A 200 record opens a meter's channel, a 300 record holds one day of it, and 400 records
give the quality of that day's intervals.

Read Green Button's XML, the Atom feed of the NAESB ESPI standard, as a table.

A UsagePoint is a meter. It has MeterReadings, each with a ReadingType that gives the unit, and with
IntervalBlocks that hold the readings. Each of those is an entry, and the entries' links join them.
"""

import io
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse
from numpy.typing import NDArray

from previsio.reading.words import key
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError

_START = re.compile(r'\s*"?(100"?,"?NEM12|200"?,.*\n"?300"?,"?\d{8}"?,)', re.I)
#: UTC+10 all year.
ZONE = "Etc/GMT-10"
_DAY_MINUTES = 1440
#: Qualities. A forward estimate is the provider's forecast, up to the meter's next reading.
_NO_DATA, _FORWARD, _SUBSTITUTED = "N", "E", ["S", "F"]
_STAMP = re.compile(r"\d{12,14}")
_PREFIXES = {"k": 1e3, "m": 1e6}


@dataclass(frozen=True)
class _Channel:
    name: str
    minutes: int
    unit: str

    @property
    def scale(self) -> float:
        return _PREFIXES.get(self.unit[:1].lower(), 1)

    @property
    def is_rate(self) -> bool:
        """As kW, volts and the power factor are, where kWh is an amount."""
        return bool(self.unit) and not self.unit.lower().endswith("h")

    @property
    def kind(self) -> str:
        """The letter of its suffix says what flows, and which way."""
        return f"{self.name.rpartition(' ')[2][:1]} {self.unit}".upper()


def is_nem12(text: str) -> bool:
    return bool(_START.match(text[:2000]))


@dataclass(frozen=True)
class _Day:
    channel: _Channel
    values: Floats
    #: The letter of each interval's quality.
    qualities: NDArray[np.str_]
    #: When it was last updated, as digits that sort by time. It may be empty.
    updated: str

    @property
    def readings(self) -> Floats:
        return np.where(np.isin(self.qualities, [_NO_DATA, _FORWARD]), np.nan, self.values)

    def supersedes(self, earlier: "_Day") -> bool:
        """Tell whether it counts in place of the same day on an earlier line."""
        is_forward, was_forward = ((day.qualities == _FORWARD).all() for day in (self, earlier))
        if is_forward != was_forward:
            return bool(was_forward)
        return not self.updated or self.updated >= earlier.updated


def nem12_table(
    text: str, path: Path, is_converted: bool, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return `channel, time, value`, at the longest interval and in each channel's last unit.

    Also return each channel's kind, as only those of one kind add up. If the table `is_converted`
    to a zone that the user names, its times carry the format's own.
    """
    sent: dict[tuple[str, datetime], _Day] = {}
    for date, day in _read_days(text, path):
        earlier = sent.get((day.channel.name, date))
        if earlier is None or day.supersedes(earlier):
            sent[day.channel.name, date] = day
    if not sent:
        raise PrevisioError(f"{path} is NEM12 with no day of data. Download it again.")
    days = {name: (day.channel, day.readings) for name, day in sent.items()}
    minutes = int(np.lcm.reduce([channel.minutes for channel, _ in days.values()]))
    latest = {channel.name: channel for channel, _ in days.values()}
    values = [
        (np.mean if channel.is_rate else np.sum)(day.reshape(_DAY_MINUTES // minutes, -1), axis=1)
        * (channel.scale / latest[channel.name].scale)
        for channel, day in days.values()
    ]
    names, dates = (np.repeat(part, len(values[0])) for part in zip(*days, strict=True))
    since = pd.to_timedelta(np.tile(np.arange(0, _DAY_MINUTES, minutes), len(days)), unit="min")
    units = ", ".join(f"{name} in {own.unit}" for name, own in list(latest.items())[:10])
    notes.append(
        f"NEM12: each meter's channel is a series, in steps of {minutes} minutes. Its times are "
        f"standard time all year. The units are: {units}."
    )
    _note_qualities(np.concatenate([day.qualities for day in sent.values()]), notes)
    times = (pd.DatetimeIndex(dates) + since).tz_localize(ZONE if is_converted else None)
    table = pd.DataFrame({"channel": names, "time": times, "value": np.concatenate(values)})
    is_ahead = table["time"] > table["time"][table["value"].notna()].max()
    return table[~is_ahead], {name: channel.kind for name, channel in latest.items()}


def _note_qualities(qualities: NDArray[np.str_], notes: list[str]) -> None:
    if forward := np.count_nonzero(qualities == _FORWARD):
        notes.append(f"Left out {forward:,} forward estimates (quality E), which are no readings.")
    if substituted := np.isin(qualities, _SUBSTITUTED).sum():
        share = substituted / np.isin(qualities, [_NO_DATA, _FORWARD], invert=True).sum()
        notes.append(f"{share:.1%} of the readings are substitutes (quality S or F), and are used.")


def _read_days(text: str, path: Path) -> list[tuple[datetime, _Day]]:
    days: list[tuple[datetime, _Day]] = []
    channel: _Channel | None = None
    for number, line in enumerate(text.split("\n"), start=1):
        kind, *fields = (field.strip(' "') for field in line.split(","))
        try:
            if kind == "200":
                channel = _channel(fields)
            elif kind == "300" and channel:
                days.append((datetime.strptime(fields[0], "%Y%m%d"), _day(channel, fields[1:])))
            elif kind == "400" and days:
                qualities = days[-1][1].qualities
                qualities[int(fields[0]) - 1 : int(fields[1])] = fields[2][:1].upper()
            elif kind not in ("", "100", "500", "900"):
                raise ValueError("it is out of place")
        except (ValueError, IndexError) as error:
            raise PrevisioError(
                f"{path}, line {number}: this is not a NEM12 record ({str(error)[:80]}). "
                "Download the file again."
            ) from error
    return days


def _channel(fields: list[str]) -> _Channel:
    meter, suffix, unit, minutes = fields[0], fields[3], fields[6], int(fields[7])
    if minutes <= 0 or _DAY_MINUTES % minutes:
        raise ValueError(f"a day has no intervals of {minutes} minutes")
    return _Channel(f"{meter} {suffix}", minutes, unit)


def _day(channel: _Channel, fields: list[str]) -> _Day:
    count = _DAY_MINUTES // channel.minutes
    if len(fields) <= count or not fields[count][:1].isalpha():
        raise ValueError(f"it should have {count} values, and then their quality")
    values = np.array([float(field or "nan") for field in fields[:count]])
    # The quality, and a reason's code and text, come before the time of the update.
    updated = next(filter(_STAMP.fullmatch, fields[count + 3 :]), "")
    return _Day(channel, values, np.full(count, fields[count][0].upper()), updated)


MAX_CHARACTERS = 200_000_000
_HOUR, _DAY = 3600, 86_400
#: The standard's codes.
_SERVICES = {"0": "electricity", "1": "gas", "2": "water", "4": "heat"}
_FLOWS = {"1": "delivered", "4": "net", "19": "received", "20": "total"}
_AMOUNTS = {
    **{"31": "J", "42": "m3", "71": "VAh", "72": "Wh", "73": "VArh", "119": "ft3"},
    **{"128": "gal", "132": "BTU", "134": "L", "169": "therm"},
}
_RATES = {"5": "A", "29": "V", "38": "W", "61": "VA", "63": "VAr"}
_REGISTERS = ("1", "3", "9")
_ESTIMATED, _PROJECTED = ("8", "9"), "12"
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
        return self.links.get("self", [""])[0]

    def is_linked_to(self, other: "_Entry") -> bool:
        """Tell whether either lists the other as related, or this one lies under the other."""
        related = other.links.get("related", [])
        addresses = [*self.links.get("self", []), *self.links.get("up", [])]
        is_under = bool(other.address) and any(a.startswith(f"{other.address}/") for a in addresses)
        is_related = other.address in self.links.get("related", [])
        return is_under or is_related or any(address in related for address in addresses)


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<(\?xml|!|html|[\w:]+[^<>]*xmlns|(\w+:)?feed>)", text[:4000], re.I))


def read_green_button(
    text: str, path: Path, target: str | None, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table `series, time, value`, and the kind of quantity of each series.

    `target` keeps the series whose names have all its words.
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
    readings = _keep_finest_readings(chosen if len(chosen) else readings, notes)
    readings = _drop_projections(readings, notes)
    readings = _drop_superseded(readings, path, notes)
    kinds = dict(zip(readings["series"], readings["kind"], strict=True))
    notes.insert(0, f"Green Button: the series are {', '.join(list(kinds)[:10])}.")

    are_bills = readings["seconds"].median() > 2 * _DAY
    if readings["seconds"].median() < _DAY - _HOUR:
        readings = _to_common_step(readings, notes)
    zone = _find_zone(entries, notes)

    def local(seconds: pd.Series) -> pd.Series:
        return pd.to_datetime(seconds, unit="s", utc=True).dt.tz_convert(zone)

    table = {"series": readings["series"], "time": local(readings["start"])}
    if are_bills:
        table["end"] = local(readings["start"] + readings["seconds"])
    return pd.DataFrame(table | {column: readings["value"]}).reset_index(drop=True), kinds


def _parse_entries(text: str, path: Path) -> list[_Entry]:
    if len(text) > MAX_CHARACTERS:
        raise PrevisioError(
            f"{path} has over {MAX_CHARACTERS:,} characters of XML. Download a shorter period."
        )
    entries = [_Entry()]
    try:
        for _, element in iterparse(io.StringIO(text.lstrip())):
            if _tag(element) == "IntervalReading":
                entries[-1].readings.append(_parse_reading(element))
                element.clear()
            elif _tag(element) == "entry":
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


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _leaves(element: Element) -> dict[str, str]:
    return {_tag(leaf): (leaf.text or "").strip() for leaf in element.iter() if not len(leaf)}


def _parse_reading(element: Element) -> tuple[int, int, float, str]:
    fields = _leaves(element)
    start, seconds = int(fields["start"]), int(fields["duration"])
    if not (0 <= start < 10**10 and 0 <= seconds < 10**9):
        raise ValueError(f"{seconds} s from {start}")
    return start, seconds, float(fields.get("value") or "nan"), fields.get("quality", "")


def _fill_entry(entry: _Entry, element: Element) -> None:
    for child in element:
        if _tag(child) == "link":
            address = child.get("href", "").rstrip("/")
            entry.links.setdefault(child.get("rel", ""), []).append(address)
        elif _tag(child) == "title":
            entry.title = " ".join((child.text or "").split())
        elif _tag(child) == "content" and len(child):
            entry.kind, entry.fields = _tag(child[0]), _leaves(child[0])


def _find_owner(entries: list[_Entry], position: int, kind: str) -> int | None:
    """Return the entry of that kind which is linked to the one at `position`, or else before it."""
    candidates = [n for n, entry in enumerate(entries) if entry.kind == kind]
    linked = [n for n in candidates if entries[position].is_linked_to(entries[n])] or candidates
    return max((n for n in linked if n < position), default=linked[0] if linked else None)


def _find_reading_type(entries: list[_Entry], owner: int | None, path: Path) -> dict[str, str]:
    types = [entry for entry in entries if entry.kind == "ReadingType"]
    if all(entry.fields == types[0].fields for entry in types):
        return types[0].fields if types else {}
    owners = [n for n, entry in enumerate(entries) if entry.kind == "MeterReading"]
    if owner is not None:
        linked = [entry for entry in types if entry.is_linked_to(entries[owner])]
        if len(linked) == 1:
            return linked[0].fields
        if len(owners) == len(types):
            return types[owners.index(owner)].fields
    raise PrevisioError(
        f"{path} has several ReadingTypes, and does not link its readings to one, so their unit "
        "is unknown. Download one meter at a time."
    )


def _describe_block(
    entries: list[_Entry], position: int, path: Path
) -> tuple[tuple[str, str, bool, int], list[tuple[int, int, float, str]]]:
    """Return a block's series, kind, whether it is a rate and power of ten; and its readings."""
    owner = _find_owner(entries, position, "MeterReading")
    about = _find_reading_type(entries, owner, path)
    meter_at = _find_owner(entries, position if owner is None else owner, "UsagePoint")
    meter = _Entry() if meter_at is None else entries[meter_at]
    service = _SERVICES.get(meter.fields.get("kind", ""), "")
    code, power = about.get("uom", ""), about.get("powerOfTenMultiplier") or "0"
    if not re.fullmatch(r"[-+]?\d\d?", power):
        raise PrevisioError(f"{path}: '{power[:20]}' is no power of ten. Download it again.")
    unit = (_AMOUNTS | _RATES).get(code, code and f"unit {code}")
    is_register = about.get("accumulationBehaviour") in _REGISTERS
    words = [service, _FLOWS.get(about.get("flowDirection", ""), ""), unit]
    kind = " ".join(filter(None, [*words, "register" * is_register])) or "usage"
    name = f"{_meter_name(meter, entries)} {kind}".strip()
    return (name, kind, code in _RATES, int(power)), entries[position].readings


def _meter_name(meter: _Entry, entries: list[_Entry]) -> str:
    """Return its title, with its number if another meter of its kind has the same one."""
    twins = [
        entry
        for entry in entries
        if (entry.kind, entry.title) == ("UsagePoint", meter.title)
        and entry.fields.get("kind") == meter.fields.get("kind")
    ]
    addresses = list(dict.fromkeys(twin.address or id(twin) for twin in twins))
    if len(addresses) < 2:
        return meter.title
    endings = [str(address).rpartition("/")[2] for address in addresses]
    position = addresses.index(meter.address or id(meter))
    is_numbered = meter.address and len(set(endings)) == len(endings)
    return f"{meter.title} {endings[position] if is_numbered else position + 1}".strip()


def _choose_series(readings: pd.DataFrame, target: str | None) -> pd.DataFrame:
    words = set(key(target or "").split("_"))
    names = [name for name in readings["series"].unique() if words <= set(key(name).split("_"))]
    return readings[readings["series"].isin(names)]


def _keep_finest_readings(readings: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Keep the parts of days, or else the days, or else the bills: a table has one step."""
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
    is_projected = readings["quality"] == _PROJECTED
    if is_projected.any():
        notes.append(f"Left out {is_projected.sum():,} values that are the utility's forecasts.")
    if share := readings["quality"][~is_projected].isin(_ESTIMATED).sum() / len(readings):
        notes.append(f"{share:.1%} of the readings are the utility's estimates.")
    return readings[~is_projected]


def _drop_superseded(readings: pd.DataFrame, path: Path, notes: list[str]) -> pd.DataFrame:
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


def _to_common_step(readings: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Add up shorter readings to the longest usual length, or average them if they are rates."""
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
    clocks = [entry.fields for entry in entries if entry.kind == "LocalTimeParameters"]
    offsets = {clock.get("tzOffset", "") for clock in clocks}
    if len(offsets) != 1 or not re.fullmatch(r"[-+]?[0-4]?\d{1,4}", min(offsets)):
        notes.append("It names no one time zone, so its times are UTC. --tz names the local zone.")
        return UTC
    offset, rule = int(min(offsets)), clocks[0].get("dstStartRule", "").upper()
    if clocks[0].get("dstOffset", "0") == "0" or rule == _NO_SUMMER_TIME:
        return timezone(timedelta(seconds=offset))
    # A rule's first hexadecimal digit is its month.
    if offset / _HOUR in _ZONES and rule[:1] in ("", "3"):
        notes.append(f"Its clock is that of {_ZONES[offset / _HOUR]}. --tz names another zone.")
        return ZoneInfo(_ZONES[offset / _HOUR])
    notes.append("Its times are given in standard time all year. --tz names the local zone.")
    return timezone(timedelta(seconds=offset))
