"""The periods that a frequency cuts time into, by the local clock, and named as pandas does."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import MAX_CELLS
from previsio.series.frequency import Frequency, parse_offset

_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
_NAMED_BY_LAST_DAY = ("W", "ME", "QE", "YE", "SME", "BME", "BQE", "BYE")


@dataclass(frozen=True)
class Periods:
    frequency: Frequency
    labels: pd.DatetimeIndex
    #: Each period's start, and then the end of the last.
    edges: pd.DatetimeIndex

    @classmethod
    def covering(cls, rows: pd.DataFrame, freq: str) -> "Periods":
        offset = parse_offset(freq)
        step, first, last = Frequency(offset).step, rows["ds"].min(), rows["ds"].max()
        count = int(1.05 * ((last - first) / step)) + 4
        if count * rows["unique_id"].nunique() > MAX_CELLS:
            raise PrevisioError(
                f"Steps of '{freq}' from {first} to {last} make more than {MAX_CELLS:,} values. "
                "Check those two times, or give a longer --freq."
            )
        frequency, wall = Frequency(offset, wall_clock=step > _HOUR), first.tz_localize(None)
        if not frequency.wall_clock:
            labels = edges = frequency.grid(first - (wall - wall.normalize()) % step, count)
        else:
            day = wall.normalize()
            by_last_day = offset.rule_code.partition("-")[0] in _NAMED_BY_LAST_DAY
            start = offset.rollforward(day) - offset if by_last_day else offset.rollback(day)
            local = frequency.grid(pd.Timestamp(start), count + Frequency(offset).cycle)
            labels, edges = (
                times.tz_localize(first.tz, np.ones(len(times), bool), nonexistent="shift_forward")
                for times in ((local[1:], local + _DAY) if by_last_day else (local, local))
            )
        begin, end = (int(edges.searchsorted(time, side="right")) for time in (first, last))
        return cls(frequency, labels[begin - 1 : end], edges[begin - 1 : end + 1])

    def of(self, times: pd.Series) -> Integers:
        return np.asarray(self.edges.searchsorted(pd.DatetimeIndex(times), side="right")) - 1

    @property
    def are_named_by_last_day(self) -> bool:
        return bool(self.labels[0] != self.edges[0])
