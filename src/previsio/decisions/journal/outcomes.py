"""A table's values, found by the series and the times that a journal knows them by."""

from functools import cached_property

import numpy as np
import pandas as pd

from previsio.predictor.task.task import Task
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.frequency import in_zone


class Outcomes:
    def __init__(self, task: Task) -> None:
        self.panel = task.panel
        #: As the user is given them.
        self.times = pd.DatetimeIndex(task.clock.shown(pd.Series(task.panel.times)))

    def cells(self, rows: pd.DataFrame) -> tuple[Integers, Integers]:
        """Each row's position and series; -1 where the table has no such time or series."""
        times = self.as_its_own(rows["ds"])
        # With no offsets, the hour that the clock repeats is told apart by its order.
        is_repeat = rows.filter(["unique_id", "origin"]).assign(ds=times).duplicated()
        own = pd.MultiIndex.from_arrays([self.times, self.times.duplicated()])
        found = own.get_indexer(pd.MultiIndex.from_arrays([times, is_repeat]))
        return found, pd.Index(self.panel.ids).get_indexer(pd.Index(rows["unique_id"]))

    def are_skipped(self, times: pd.Series) -> Flags:
        """Flag the times that the clock skipped. A forecast has them if its zone was not known."""
        if times.dt.tz or not self.panel.times.tz:
            return np.zeros(len(times), bool)
        summer = np.ones(len(times), bool)
        return times.dt.tz_localize(self.panel.times.tz, summer, "NaT").isna().to_numpy()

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
