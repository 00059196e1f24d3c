"""NEM12, in which Australian meters' data comes: numbered records, and no header.

A 200 record opens a meter's channel, a 300 record holds one day of it, and 400 records
give the quality of that day's intervals.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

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
