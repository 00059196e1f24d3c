"""Testing times that have no UTC offset against the clock changes of candidate time zones.

A local clock skips an hour in spring and shows one twice in autumn. A zone fits a table if every
time exists in it, and it fits better the more of the table's gaps and repeats it explains.
"""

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
_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)
#: A table is newest first if its series go back in time this many times as often as forward.
_BACKWARD_MAJORITY = 9


@dataclass(frozen=True)
class Convention:
    """A way to read local times: in a zone, as the starts or as the ends of periods."""

    zone: tzinfo
    #: A period is stamped with its start plus its length, so the hour that comes twice is later.
    marks_ends: bool = False


@dataclass(frozen=True)
class WallClock:
    """A table's times as its clock showed them. Each field has a value for each row."""

    local: pd.Series
    #: The time since midnight, if the table numbers a day's hours. Then `local` holds the days.
    elapsed: pd.Series | None
    #: The name of the row's series.
    ids: pd.Series
    #: Whether the row has zero or no value. Such a row may be padding for a skipped hour.
    lacks_use: pd.Series

    def find_best_conventions(
        self, zones: Sequence[tzinfo], needs_evidence: bool
    ) -> list[Convention]:
        """Return the ways to read a table's local times that best fit its daylight-saving changes.

        A way, or convention, is one of the `zones`, with the times read as the starts or as the
        ends of periods. It scores a point for each repeated or missing hour that its clock changes
        explain, and is ruled out if the table has a value at a time that its clock skips. All that
        tie for the best score are returned. With `needs_evidence` that score must be above 0. The
        list may be empty.
        """
        conventions = [Convention(zone) for zone in zones]
        if self.elapsed is None and self._step <= _HOUR:
            conventions += [Convention(zone, marks_ends=True) for zone in zones]
        scores = {
            convention: self._count_explained_clock_changes(convention)
            for convention in conventions
        }
        for score in sorted(set(scores.values()), reverse=True):
            if needs_evidence and score == 0:
                break
            tied = [
                candidate
                for candidate in conventions
                if scores[candidate] == score and self._do_all_times_exist(candidate)
            ]
            if tied:
                # Ends in one European zone look like starts in the next, but for the table's edges.
                ends_are_likely = score > 0 and self.runs_to_midnight
                return [
                    candidate for candidate in tied if candidate.marks_ends == ends_are_likely
                ] or tied
        return []

    @cached_property
    def runs_to_midnight(self) -> bool:
        """Whether the table starts a step after midnight and ends at one, as ends of periods do."""
        if self.elapsed is not None or not self._step <= _HOUR:
            return False
        first, last = self._distinct_times[0], self._distinct_times[-1]
        return last == last.normalize() and first == first.normalize() + self._step

    def localize(self, convention: Convention) -> pd.Series:
        """Return each row's local time in `convention.zone`, or NaT if the clock there skips it.

        Of a series' two rows at a time that the clock repeats, the earlier one gets summer time. In
        a table that numbers a day's hours, `self.local` has the days and `self.elapsed` the time
        since midnight, and an hour beyond the end of its day is NaT.
        """
        if self.elapsed is not None:
            midnights = _localize_midnights(pd.DatetimeIndex(self.local), convention.zone)
            times = pd.Series(midnights, self.local.index) + self.elapsed
            return times.where(times.dt.tz_localize(None).dt.normalize() == self.local)
        # Of an hour that comes twice, summer time is the first; the last if the table runs back.
        is_winter = self._series_and_times.duplicated(
            keep="last" if self._is_newest_first else "first"
        )
        shift = self._get_stamp_delay(convention)
        starts = (self.local - shift).dt.tz_localize(
            convention.zone, ambiguous=~is_winter.to_numpy(), nonexistent="NaT"
        )
        return starts + shift

    def _count_explained_clock_changes(self, convention: Convention) -> int:
        """Count the table's repeated times, gaps and odd days that the clock changes explain.

        `convention` gives the zone, and whether times are the ends of periods. In a table that
        numbers a day's hours (`self.elapsed` is set), it counts the days of 23 or 25 hours that
        have rows up to their last hour. In others it counts the repeated times that the zone's
        clock shows twice, and the missing hours that it skips.
        """
        zone = convention.zone
        if self.elapsed is not None:
            lengths = self._day_lengths(zone)
            return int(((lengths != _DAY) & (self._last_hour_by_day >= lengths - _HOUR)).sum())
        shift = self._get_stamp_delay(convention)
        repeated, missing = (times - shift for times in self._repeated_and_missing_times)
        localized = repeated.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")
        return int(np.sum(localized.isna()) + _flag_skipped(missing, zone).sum())

    def _do_all_times_exist(self, convention: Convention) -> bool:
        """Say whether no row with a value is at a time that the convention's clock skips.

        In a table that numbers a day's hours (`self.elapsed` is set), no day may have more hours
        than it lasts in the convention's zone.
        """
        if self.elapsed is not None:
            return bool((self._last_hour_by_day < self._day_lengths(convention.zone)).all())
        starts = self._times_with_values - self._get_stamp_delay(convention)
        return not _flag_skipped(starts, convention.zone).any()

    def _get_stamp_delay(self, convention: Convention) -> pd.Timedelta:
        """Return how long after its start a period's time stamp is.

        That is the table's median step if `convention` takes each time as its period's end, and
        otherwise zero.
        """
        return self._step if convention.marks_ends else pd.Timedelta(0, "s")

    def _day_lengths(self, zone: tzinfo) -> pd.TimedeltaIndex:
        """Return the length in `zone` of each day of a table that numbers its hours.

        The days are in order. A length is 24 hours, except on the day of a clock change.
        """
        days = pd.DatetimeIndex(self._last_hour_by_day.index)
        return _localize_midnights(days + _DAY, zone) - _localize_midnights(days, zone)

    @cached_property
    def _is_newest_first(self) -> bool:
        """Whether the rows of each series run back in time."""
        moves = self.local.groupby(self.ids.to_numpy(), sort=False).diff()
        backward_count = (moves < pd.Timedelta(0)).sum()
        return bool(backward_count > _BACKWARD_MAJORITY * (moves > pd.Timedelta(0)).sum())

    @cached_property
    def _last_hour_by_day(self) -> pd.Series:
        """The time from midnight to the start of each day's last period, indexed by the day.

        It is for a table that numbers its hours: `self.local` has each row's day, and
        `self.elapsed` its time since midnight. A row from the 24th hour on does not count if it is
        zero or blank.
        """
        elapsed = pd.Series(self.elapsed)
        # A table with 24 columns of hours fills the last of a short day with zero.
        elapsed = elapsed.mask(self.lacks_use & (elapsed >= 23 * _HOUR))
        return elapsed.groupby(self.local).max().dropna()

    @cached_property
    def _repeated_and_missing_times(self) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
        """The local times that some series has twice, and the start of each hour that all lack.

        They are the marks of a daylight-saving change, in autumn and in spring. Only a gap of
        exactly an hour counts. Both are empty if the table's median step is longer than an hour.
        """
        times = self._distinct_times
        if not self._step <= _HOUR:
            return times[:0], times[:0]
        repeated = pd.DatetimeIndex(self.local[self._series_and_times.duplicated()].unique())
        follows_missing_hour = pd.Series(times).diff() == self._step + _HOUR
        return repeated, times[follows_missing_hour] - _HOUR

    @cached_property
    def _series_and_times(self) -> pd.DataFrame:
        """Each row's series, as `id`, and its local time, as `ds`."""
        return pd.DataFrame({"id": self.ids, "ds": self.local})

    @cached_property
    def _distinct_times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.local.unique()).sort_values()

    @cached_property
    def _times_with_values(self) -> pd.DatetimeIndex:
        """The distinct local times at which some row has a value other than zero."""
        return pd.DatetimeIndex(self.local[~self.lacks_use].unique())

    @cached_property
    def _step(self) -> pd.Timedelta:
        """The median time between distinct times; NaT if there is only one."""
        return pd.Timedelta(pd.Series(self._distinct_times).diff().median())


def _flag_skipped(times: pd.DatetimeIndex, zone: tzinfo) -> Flags:
    """Flag the local `times` that the clock of `zone` skips in spring."""
    return np.asarray(times.tz_localize(zone, np.ones(len(times), bool), nonexistent="NaT").isna())


def _localize_midnights(midnights: pd.DatetimeIndex, zone: tzinfo) -> pd.DatetimeIndex:
    """Return the first instant of each day in `zone`, even where the clock skips midnight."""
    return midnights.tz_localize(zone, np.ones(len(midnights), bool), nonexistent="shift_forward")
