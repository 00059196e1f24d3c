"""Times with no offset, tried against the clock changes of several zones."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags

#: One zone for each common offset and rule of clock changes.
USUAL_ZONES = [
    ZoneInfo(f"{continent}/{city}")
    for continent, cities in {
        "Europe": "Madrid London Athens",
        "America": "New_York Chicago Denver Los_Angeles Halifax Anchorage Santiago",
        "Australia": "Sydney Adelaide",
        "Pacific": "Auckland",
    }.items()
    for city in cities.split()
]
_HOUR, _DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


@dataclass(frozen=True)
class Convention:
    zone: tzinfo
    #: A period is stamped with its start plus its length, so the hour that comes twice is later.
    marks_ends: bool = False


@dataclass(frozen=True)
class WallClock:
    local: pd.Series
    #: Since midnight, if the table counts a day's hours. Then `local` holds the days.
    elapsed: pd.Series | None
    ids: pd.Series
    #: The rows that have zero or no value.
    idle: pd.Series

    def best_conventions(self, zones: Sequence[tzinfo], needs_evidence: bool) -> list[Convention]:
        """Of those in which every time exists, the ones that explain most repeats and gaps."""
        may_mark_ends = self.elapsed is None and self._step <= _HOUR
        conventions = [Convention(zone) for zone in zones]
        conventions += [Convention(zone, True) for zone in zones if may_mark_ends]
        scores = {convention: self._explained(convention) for convention in conventions}
        for best in sorted(set(scores.values()) - {0} if needs_evidence else set(scores.values()))[
            ::-1
        ]:
            tied = [one for one in conventions if scores[one] == best and self._all_exist(one)]
            # Ends in one European zone look like starts in the next, but for the table's edges.
            ends_are_likely = best > 0 and self.runs_to_midnight
            if tied:
                return [one for one in tied if one.marks_ends == ends_are_likely] or tied
        return []

    @cached_property
    def runs_to_midnight(self) -> bool:
        """Whether it starts a step after midnight and ends at one, as the ends of periods do."""
        if self.elapsed is not None or not self._step <= _HOUR:
            return False
        first, last = self._distinct[0], self._distinct[-1]
        return last == last.normalize() and first == first.normalize() + self._step

    def instants(self, convention: Convention) -> pd.Series:
        """NaT where a time does not exist."""
        if self.elapsed is not None:
            midnights = _localised(pd.DatetimeIndex(self.local), convention.zone)
            times = pd.Series(midnights, self.local.index) + self.elapsed
            return times.where(times.dt.tz_localize(None).dt.normalize() == self.local)
        # Of an hour that comes twice, summer time is the first; the last if the table runs back.
        moves = np.sign(self.local.diff().dt.total_seconds())
        backwards = (moves < 0).sum() > 9 * (moves > 0).sum()
        winter = self._keys.duplicated(keep="last" if backwards else "first").to_numpy()
        shift = self._shift(convention)
        starts = self.local - shift
        return starts.dt.tz_localize(convention.zone, ambiguous=~winter, nonexistent="NaT") + shift

    def _explained(self, convention: Convention) -> int:
        zone = convention.zone
        if self.elapsed is not None:
            length = self._day_lengths(zone)
            return int(((length != _DAY) & (self._last_of_day >= length - _HOUR)).sum())
        repeated, skipped = (times - self._shift(convention) for times in self._oddities)
        twice = repeated.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
        return int(np.sum(twice) + _skipped(skipped, zone).sum())

    def _all_exist(self, convention: Convention) -> bool:
        if self.elapsed is not None:
            return bool((self._last_of_day < self._day_lengths(convention.zone)).all())
        return not _skipped(self._busy - self._shift(convention), convention.zone).any()

    def _shift(self, convention: Convention) -> pd.Timedelta:
        return self._step if convention.marks_ends else pd.Timedelta(0, "s")

    def _day_lengths(self, zone: tzinfo) -> pd.TimedeltaIndex:
        days = pd.DatetimeIndex(self._last_of_day.index)
        return _localised(days + _DAY, zone) - _localised(days, zone)

    @cached_property
    def _last_of_day(self) -> pd.Series:
        """A table with 24 columns of hours fills the last of a short day with zero."""
        elapsed = pd.Series(self.elapsed)
        elapsed = elapsed.mask(self.idle & (elapsed >= 23 * _HOUR))
        return elapsed.groupby(self.local).max().dropna()

    @cached_property
    def _oddities(self) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        """The times that a series has twice, and the first of each hour that all of them lack."""
        if not self._step <= _HOUR:
            return self._distinct[:0], self._distinct[:0]
        repeated = pd.DatetimeIndex(self.local[self._keys.duplicated()].unique())
        after_gap = pd.Series(self._distinct).diff() == self._step + _HOUR
        return repeated, self._distinct[after_gap] - _HOUR

    @cached_property
    def _keys(self) -> pd.DataFrame:
        return pd.DataFrame({"id": self.ids, "ds": self.local})

    @cached_property
    def _distinct(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.local.unique()).sort_values()

    @cached_property
    def _busy(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.local[~self.idle].unique())

    @cached_property
    def _step(self) -> pd.Timedelta:
        return pd.Timedelta(pd.Series(self._distinct).diff().median())


def _skipped(times: pd.DatetimeIndex, zone: tzinfo) -> Flags:
    return np.asarray(times.tz_localize(zone, np.ones(len(times), bool), nonexistent="NaT").isna())


def _localised(midnights: pd.DatetimeIndex, zone: tzinfo) -> pd.DatetimeIndex:
    return midnights.tz_localize(zone, np.ones(len(midnights), bool), nonexistent="shift_forward")
