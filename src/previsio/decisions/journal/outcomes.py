"""A table's values, found by the series and the times that a journal knows them by."""

from functools import cached_property

import numpy as np
import pandas as pd

from previsio.predictor.task.task import Task
from previsio.runtime.arrays import Floats, Integers
from previsio.series.frequency import in_zone


class Outcomes:
    def __init__(self, task: Task) -> None:
        self.panel = task.panel
        #: As the user is given them.
        self.times = pd.DatetimeIndex(task.clock.shown(pd.Series(task.panel.times)))

    def cells(self, rows: pd.DataFrame) -> tuple[Integers, Integers]:
        """Each row's position and series; -1 where the table has no such time or series."""
        firsts = np.flatnonzero(~self.times.duplicated())
        found = self.times[firsts].get_indexer(self.as_its_own(rows["ds"]))
        series = pd.Index(self.panel.ids).get_indexer(pd.Index(rows["unique_id"]))
        return np.where(found < 0, -1, firsts[found]), series

    def of(self, rows: pd.DataFrame) -> Floats:
        times, series = self.cells(rows)
        return np.where((times < 0) | (series < 0), np.nan, self.panel.y[times, series])

    def as_its_own(self, times: pd.Series) -> pd.DatetimeIndex:
        return in_zone(pd.DatetimeIndex(times), self.times.tz)

    def checksums(self, firsts: pd.Series, lasts: pd.Series) -> Floats:
        """For each span, a number that changes when a value in it comes or is revised."""
        starts = self.times.searchsorted(self.as_its_own(firsts))
        stops = self.times.searchsorted(self.as_its_own(lasts), side="right")
        return np.array([self._by_time[a:b].sum() for a, b in zip(starts, stops, strict=True)])

    @cached_property
    def _by_time(self) -> Floats:
        # Unequal weights, so that moving an amount between series or times changes it too.
        by_series = 1 + np.sin(np.arange(len(self.panel.ids))) / 2
        by_time = (
            1 + np.sin(self.times.tz_localize(None).to_numpy().astype("M8[m]").astype(float)) / 2
        )
        values = np.where(np.isnan(self.panel.y), 0, self.panel.y + np.pi)
        return np.asarray((values * by_series).sum(axis=1) * by_time)
