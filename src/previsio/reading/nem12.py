"""Step 2 for NEM12, the format of Australian meters' data: numbered records, and no header.

A 200 record opens a meter's channel, a 300 record holds one day of it, and 400 records give the
quality of that day's intervals.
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
_NO_DATA = "N"
_FORWARD = "E"
_SUBSTITUTED = ["S", "F"]
_STAMP = re.compile(r"\d{12,14}")
_PREFIXES = {"k": 1e3, "m": 1e6}


@dataclass(frozen=True)
class _Channel:
    """One quantity of one meter, with the length of its intervals in minutes."""

    name: str
    minutes: int
    unit: str

    @property
    def scale(self) -> float:
        """The factor of its unit's prefix, such as 1000 for kWh."""
        return _PREFIXES.get(self.unit[:1].lower(), 1)

    @property
    def is_rate(self) -> bool:
        """Whether its values are averaged over time, as kW and volts are, and not summed."""
        return bool(self.unit) and not self.unit.lower().endswith("h")

    @property
    def kind(self) -> str:
        """Its suffix's letter, which says what flows and which way, and its unit."""
        return f"{self.name.rpartition(' ')[2][:1]} {self.unit}".upper()


@dataclass(frozen=True)
class _Day:
    """One channel's values for one day."""

    channel: _Channel
    values: Floats
    #: The letter of each interval's quality.
    qualities: NDArray[np.str_]
    #: When it was last updated, as digits that sort by time. It may be empty.
    updated: str

    @property
    def readings(self) -> Floats:
        """The values, with NaN where there is no data or only a forward estimate."""
        return np.where(np.isin(self.qualities, [_NO_DATA, _FORWARD]), np.nan, self.values)

    def supersedes(self, earlier: "_Day") -> bool:
        """Tell whether this record replaces an `earlier` line's record of the same channel and day.

        Readings win over a day of forward estimates. Otherwise this one wins, unless its time of
        update is the older.
        """
        is_forward, was_forward = ((day.qualities == _FORWARD).all() for day in (self, earlier))
        if is_forward != was_forward:
            return bool(was_forward)
        return not self.updated or self.updated >= earlier.updated


def is_nem12(text: str) -> bool:
    """Tell whether text starts as a NEM12 file does."""
    return bool(_START.match(text[:2000]))


def parse_nem12(
    text: str, path: Path, is_converted: bool, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Parse NEM12 text into a table `channel, time, value`, and each channel's kind.

    All channels are resampled to one interval, the least common multiple of theirs, and each is
    given in its last unit. A kind is such as `E KWH`, and only channels of one kind add up. The
    times are naive, unless `is_converted` says that the user named a zone to convert them to. Then
    they carry the format's own, UTC+10.
    """
    current_days: dict[tuple[str, datetime], _Day] = {}
    for date, day in _parse_records(text, path):
        earlier = current_days.get((day.channel.name, date))
        if earlier is None or day.supersedes(earlier):
            current_days[day.channel.name, date] = day
    if not current_days:
        raise PrevisioError(f"{path} is NEM12 with no day of data. Download it again.")
    days = {name: (day.channel, day.readings) for name, day in current_days.items()}
    minutes = int(np.lcm.reduce([channel.minutes for channel, _ in days.values()]))
    latest = {channel.name: channel for channel, _ in days.values()}
    values = [
        (np.mean if channel.is_rate else np.sum)(day.reshape(_DAY_MINUTES // minutes, -1), axis=1)
        * (channel.scale / latest[channel.name].scale)
        for channel, day in days.values()
    ]
    names, dates = (np.repeat(part, len(values[0])) for part in zip(*days, strict=True))
    since_midnight = pd.to_timedelta(
        np.tile(np.arange(0, _DAY_MINUTES, minutes), len(days)), unit="min"
    )
    units = ", ".join(
        f"{name} in {last_channel.unit}" for name, last_channel in list(latest.items())[:10]
    )
    notes.append(
        f"NEM12: each meter's channel is a series, in steps of {minutes} minutes. Its times are "
        f"standard time all year. The units are: {units}."
    )
    _note_qualities(np.concatenate([day.qualities for day in current_days.values()]), notes)
    times = (pd.DatetimeIndex(dates) + since_midnight).tz_localize(ZONE if is_converted else None)
    table = pd.DataFrame({"channel": names, "time": times, "value": np.concatenate(values)})
    # Rows after the last reading hold only forward estimates or no data.
    is_ahead = table["time"] > table["time"][table["value"].notna()].max()
    return table[~is_ahead], {name: channel.kind for name, channel in latest.items()}


def _parse_records(text: str, path: Path) -> list[tuple[datetime, _Day]]:
    """Parse a meter file in Australia's NEM12 format into a (date, day) for each channel and day.

    A day has its channel, and a value and a letter of quality for each interval. A 200 record opens
    a channel, a 300 record holds a day, and a 400 record sets the quality of some of that day's
    intervals. A bad line raises an error that names `path`.
    """
    days: list[tuple[datetime, _Day]] = []
    channel: _Channel | None = None
    for number, line in enumerate(text.split("\n"), start=1):
        kind, *fields = (field.strip(' "') for field in line.split(","))
        try:
            if kind == "200":
                channel = _parse_channel(fields)
            elif kind == "300" and channel:
                days.append(
                    (datetime.strptime(fields[0], "%Y%m%d"), _parse_day(channel, fields[1:]))
                )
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


def _parse_channel(fields: list[str]) -> _Channel:
    """Return a meter's channel, from the fields of a NEM12 file's 200 record after its type.

    It has a name, of the meter and the channel's suffix; its intervals' minutes; and its unit.
    """
    meter = fields[0]
    suffix = fields[3]
    unit = fields[6]
    minutes = int(fields[7])
    if minutes <= 0 or _DAY_MINUTES % minutes:
        raise ValueError(f"a day has no intervals of {minutes} minutes")
    return _Channel(f"{meter} {suffix}", minutes, unit)


def _parse_day(channel: _Channel, fields: list[str]) -> _Day:
    """Parse one day of a meter's channel, from the fields of a NEM12 300 record after its date.

    The fields are a value for each interval, a letter for their quality, and later the time of the
    last update. Raise ValueError if the number of values does not fit the channel's interval.
    """
    count = _DAY_MINUTES // channel.minutes
    if len(fields) <= count or not fields[count][:1].isalpha():
        raise ValueError(f"it should have {count} values, and then their quality")
    values = np.array([float(field or "nan") for field in fields[:count]])
    # The quality, and a reason's code and text, come before the time of the update.
    updated = next(filter(_STAMP.fullmatch, fields[count + 3 :]), "")
    return _Day(
        channel, values, qualities=np.full(count, fields[count][0].upper()), updated=updated
    )


def _note_qualities(qualities: NDArray[np.str_], notes: list[str]) -> None:
    """Tell the user how many of a NEM12 file's values are not actual readings.

    `qualities` has a letter for each interval: E for the provider's forecast, S or F for a
    substitute, and N for no data. The messages are appended to `notes`.
    """
    if forward := np.count_nonzero(qualities == _FORWARD):
        notes.append(f"Left out {forward:,} forward estimates (quality E), which are no readings.")
    if substituted := np.isin(qualities, _SUBSTITUTED).sum():
        share = substituted / np.isin(qualities, [_NO_DATA, _FORWARD], invert=True).sum()
        notes.append(f"{share:.1%} of the readings are substitutes (quality S or F), and are used.")
