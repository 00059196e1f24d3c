"""NEM12, in which Australian meters' data comes: numbered records, and no header.

A 200 record opens a meter's channel, a 300 record holds one day of it, and 400 records
say which of that day's intervals are missing.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError

_START = re.compile(r'\s*"?(100"?,"?NEM12|200"?,.*\n"?300"?,"?\d{8}"?,)', re.I)
#: UTC+10 all year.
ZONE = "Etc/GMT-10"
_DAY_MINUTES, _NO_DATA = 1440, "N"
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


def nem12_table(text: str, path: Path, notes: list[str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """`channel, time, value`, at the longest interval and in each channel's last unit.

    It also gives each channel's kind. Only those of one kind add up.
    """
    days = _read_days(text, path)
    if not days:
        raise PrevisioError(f"{path} is NEM12 with no day of data. Download it again.")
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
    times = pd.DatetimeIndex(dates) + since
    table = pd.DataFrame({"channel": names, "time": times, "value": np.concatenate(values)})
    return table, {name: channel.kind for name, channel in latest.items()}


def _read_days(text: str, path: Path) -> dict[tuple[str, datetime], tuple[_Channel, Floats]]:
    """Of a day that is sent twice, the one that was updated last counts, or else the later line."""
    days: dict[tuple[str, datetime], tuple[_Channel, Floats]] = {}
    updated: dict[tuple[str, datetime], str] = {}
    channel: _Channel | None = None
    values: Floats = np.empty(0)
    for number, line in enumerate(text.split("\n"), start=1):
        kind, *fields = (field.strip(' "') for field in line.split(","))
        try:
            if kind == "200":
                channel = _channel(fields)
            elif kind == "300" and channel:
                values = _day_values(fields[1:], _DAY_MINUTES // channel.minutes)
                day = channel.name, datetime.strptime(fields[0], "%Y%m%d")
                # The quality, and a reason's code and text, come before the time of the update.
                stamp = next(filter(_STAMP.fullmatch, fields[len(values) + 4 :]), "")
                if not stamp or stamp >= updated.get(day, ""):
                    days[day], updated[day] = (channel, values), stamp
            elif kind == "400" and fields[2].startswith(_NO_DATA):
                values[int(fields[0]) - 1 : int(fields[1])] = np.nan
            elif kind not in ("", "100", "400", "500", "900"):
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


def _day_values(fields: list[str], count: int) -> Floats:
    if len(fields) <= count or not fields[count][:1].isalpha():
        raise ValueError(f"it should have {count} values, and then their quality")
    values = np.array([float(field or "nan") for field in fields[:count]])
    return values * np.nan if fields[count].startswith(_NO_DATA) else values
