"""Step 8's `--aggregate`: turn receipts, sensor states or finer data into one value a period.

`Periods` cuts time by the local clock, and `Readings` reduces one series to those periods.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import MAX_CELLS
from previsio.series.frequency import Frequency, parse_offset

_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)
#: pandas' codes for the ends of half months, months, quarters and years, also in business days.
PERIOD_ENDS = ("SME", "ME", "QE", "YE", "BME", "BQE", "BYE")
_NAMED_BY_LAST_DAY = ("W", *PERIOD_ENDS)
#: Months differ in length, and loggers are a little late.
_STEP_TOLERANCE = 0.12
#: The least share of its readings with which a period's sum counts.
_MIN_COVERAGE = 0.95
#: Rows are regular if this share of their steps is near the median one.
_MIN_REGULAR_SHARE = 0.8
_DAY_SECONDS = 86_400.0
Method = Literal["sum", "count", "mean", "last", "held", "rise"]
#: A period is compared with so many before it: eight weeks of days.
_COMPARED_PERIODS = 56
_HOUR_SECONDS = 3600


@dataclass(frozen=True)
class Periods:
    """Consecutive periods of one frequency, labelled as pandas labels them."""

    frequency: Frequency
    labels: pd.DatetimeIndex
    #: Each period's start, and then the end of the last.
    edges: pd.DatetimeIndex

    @classmethod
    def covering(cls, rows: pd.DataFrame, freq: str) -> "Periods":
        """Return the consecutive periods of `freq` that cover all the times in `rows["ds"]`.

        `freq` is a pandas frequency, such as "h" or "MS". The result has each period's label, as
        pandas gives it, and their edges: each start, and then the end of the last. Periods longer
        than an hour follow the local clock, so a day may have 23 or 25 hours. Raise an error if
        periods x series, by `rows["unique_id"]`, would be too many values.
        """
        offset = parse_offset(freq)
        step = Frequency(offset).step
        first = rows["ds"].min()
        last = rows["ds"].max()
        max_periods = int(1.05 * ((last - first) / step)) + 4
        if max_periods * rows["unique_id"].nunique() > MAX_CELLS:
            raise PrevisioError(
                f"Steps of '{freq}' from {first} to {last} make more than {MAX_CELLS:,} values. "
                "Check those two times, or give a longer --freq."
            )
        frequency = Frequency(offset, wall_clock=step > _HOUR)
        first_local = first.tz_localize(None)
        if not frequency.wall_clock:
            since_midnight = first_local - first_local.normalize()
            labels = edges = frequency.grid(first - since_midnight % step, max_periods)
        else:
            day = first_local.normalize()
            is_named_by_last_day = offset.rule_code.partition("-")[0] in _NAMED_BY_LAST_DAY
            start = (
                offset.rollforward(day) - offset if is_named_by_last_day else offset.rollback(day)
            )
            local = frequency.grid(pd.Timestamp(start), max_periods + Frequency(offset).cycle)
            labels, edges = (
                times.tz_localize(first.tz, np.ones(len(times), bool), nonexistent="shift_forward")
                for times in ((local[1:], local + _DAY) if is_named_by_last_day else (local, local))
            )
        begin, end = (int(edges.searchsorted(time, side="right")) for time in (first, last))
        return cls(frequency, labels[begin - 1 : end], edges[begin - 1 : end + 1])

    def locate_times(self, times: pd.Series) -> Integers:
        """Return for each time the index, in `self.labels`, of the period that holds it."""
        return np.asarray(self.edges.searchsorted(pd.DatetimeIndex(times), side="right")) - 1

    @property
    def are_named_by_last_day(self) -> bool:
        """Whether a label is its period's last day, as for pandas' weeks and month ends."""
        return bool(self.labels[0] != self.edges[0])


@dataclass(frozen=True)
class Readings:
    """One series' values at the times they came, and the periods to reduce them to."""

    #: In seconds, like `edges`, and in order.
    times: Floats
    #: NaN where a row has no value.
    values: Floats
    #: Each period's start, and then the end of the last.
    edges: Floats

    @cached_property
    def counts(self) -> Integers:
        """The number of values in each period."""
        return np.bincount(self._value_periods, minlength=len(self.edges) - 1)

    @cached_property
    def step(self) -> float:
        """The median time between rows, in seconds."""
        return float(np.median(self._steps)) if len(self._steps) else 0.0

    @cached_property
    def is_regular(self) -> bool:
        """Whether the rows come at a steady step, as a logger's do and sales do not."""
        is_usual = np.abs(self._steps - self.step) <= _STEP_TOLERANCE * self.step
        return bool(self.step > 0 and is_usual.mean() >= _MIN_REGULAR_SHARE)

    @cached_property
    def completeness(self) -> Floats:
        """For each period, its number of values over the number that the median step would give.

        It is 1 throughout if the rows are irregular, or if the median period lacks many, as when
        only opening hours are recorded.
        """
        if not self.is_regular:
            return np.ones(len(self.counts))
        expected_counts = np.maximum(np.round(np.diff(self.edges) / self.step), 1)
        shares = self.counts / expected_counts
        is_continuous = self.counts.any() and np.median(shares[self.counts > 0]) >= _MIN_COVERAGE
        return shares if is_continuous else np.ones(len(shares))

    @property
    def has_begun(self) -> Flags:
        """For each period, whether the series has had a value in it or in an earlier one."""
        return np.logical_or.accumulate(self.counts > 0)

    def sum_by_period(self) -> Floats:
        """Return each period's sum, or NaN if it has no value."""
        sums = np.bincount(self._value_periods, self.values[self._has_value], len(self.counts))
        return np.where(self.counts > 0, sums, np.nan)

    def mean_by_period(self) -> Floats:
        """Return each period's mean, or NaN if it has no value."""
        return self.sum_by_period() / np.maximum(self.counts, 1)

    def last_by_period(self) -> Floats:
        """Return each period's last value, or NaN if it has none."""
        return self._take_last(self.values)

    def time_weighted_mean_by_period(self) -> Floats:
        """Return one series' mean in each period, weighting each value by how long it held.

        A value holds from its time until the next row's, and at most for a day. `self.times` and
        the periods' `self.edges` are in seconds. A period in which no value held gets NaN.
        """
        stops = np.minimum(np.append(self.times[1:], self.edges[-1]), self.times + _DAY_SECONDS)
        knots = np.column_stack([self.times, stops]).ravel()

        def integrate(heights: Floats) -> Floats:
            """Integrate over each period the step function that has these `heights`, one a row."""
            areas = np.column_stack([np.zeros(len(stops)), heights * (stops - self.times)])
            return np.diff(np.interp(self.edges, knots, np.cumsum(areas)))

        seconds_held = integrate(self._has_value.astype(float))
        value_seconds = integrate(np.nan_to_num(self.values))
        return value_seconds / np.where(seconds_held > 0, seconds_held, np.nan)

    def rise_by_period(self) -> Floats:
        """Return how much a meter's running total grew in each period, or NaN where it is unknown.

        Readings that are irregular, or over a day and a half apart, are interpolated linearly to
        the periods' edges. Otherwise each period's last reading is differenced, if it is near
        enough to the period's end. Times and steps are in seconds, and the result is in the total's
        unit.
        """
        if not self._has_value.any():
            return self.sum_by_period()
        if not self.is_regular or self.step > 1.5 * _DAY_SECONDS:
            times = self.times[self._has_value]
            values = self.values[self._has_value]
            return np.diff(np.interp(self.edges, times, values, left=np.nan, right=np.nan))
        unread_seconds = self.edges[1:] - self._take_last(self.times)
        allowed_seconds = np.maximum(
            (1 + _STEP_TOLERANCE) * self.step, (1 - _MIN_COVERAGE) * np.diff(self.edges)
        )
        usual_unread = np.nanmedian(unread_seconds)
        closing_totals = np.where(
            unread_seconds <= np.maximum(allowed_seconds, usual_unread),
            self.last_by_period(),
            np.nan,
        )
        return np.diff(closing_totals, prepend=np.nan)

    def _take_last(self, values: Floats) -> Floats:
        """Return, for each period, the entry of `values` at its last row that has a value.

        `values` has an entry for each of the series' rows, like `self.times`. A period in which no
        row has a value gets NaN.
        """
        is_filled_period = self.counts > 0
        last_positions = np.cumsum(self.counts)[is_filled_period] - 1
        last = np.full(len(self.counts), np.nan)
        last[is_filled_period] = values[self._has_value][last_positions]
        return last

    @cached_property
    def _has_value(self) -> Flags:
        return ~np.isnan(self.values)

    @cached_property
    def _value_periods(self) -> Integers:
        """For each row that has a value, the number of its period, from 0."""
        return np.searchsorted(self.edges, self.times[self._has_value], side="right") - 1

    @cached_property
    def _steps(self) -> Floats:
        """The seconds from each row to the next."""
        return np.diff(self.times)


_METHODS = {
    "sum": (Readings.sum_by_period, "the sum of its rows"),
    "count": (Readings.sum_by_period, "the number of its rows"),
    "mean": (Readings.mean_by_period, "the mean of its rows"),
    "last": (Readings.last_by_period, "the last of its rows"),
    "held": (
        Readings.time_weighted_mean_by_period,
        "the mean of its states, each for as long as it held",
    ),
    "rise": (Readings.rise_by_period, "the rise of the running total"),
}


def aggregate_rows(
    rows: pd.DataFrame,
    freq: str,
    method: Method,
    absent_is_zero: bool,
    notes: list[str],
    is_metered: bool,
) -> pd.DataFrame:
    """Resample `unique_id, ds, y` and covariates to one row for each series and period of `freq`.

    `method` says how a period's values become one. Numeric covariates get their mean, and text ones
    their last value. An unfinished first or last period is left out. Unless `absent_is_zero`, a sum
    that lacks many readings is a gap. One that lacks a few is scaled up if the table `is_metered`,
    so that a missing reading is use that went unrecorded. What was done is appended to `notes`.
    """
    periods = Periods.covering(rows, freq)
    rows = rows.sort_values("ds", kind="stable")
    edges = _to_unix_seconds(periods.edges)
    compute, meaning = _METHODS[method]
    series = {
        name: Readings(
            _to_unix_seconds(pd.DatetimeIndex(series_rows["ds"])),
            series_rows["y"].to_numpy(float),
            edges,
        )
        for name, series_rows in rows[["unique_id", "ds", "y"]].groupby("unique_id")
    }
    label_note = " A period is named by its last day." if periods.are_named_by_last_day else ""
    notes.append(f"Each step is {meaning}.{label_note}")
    y = np.column_stack([compute(readings) for readings in series.values()])
    finished = (
        _find_periods_with_values(y, periods, notes)
        if method == "rise"
        else _find_finished_periods(rows, periods, notes)
    )
    if len(finished) < 2:
        raise PrevisioError("It has fewer than two whole periods. Give a shorter --freq.")
    if method in ("sum", "count") and not absent_is_zero:
        finished_sums = y[finished.start : finished.stop]  # A view, which is changed in place.
        _fix_incomplete_sums(
            finished_sums,
            series=list(series.values()),
            finished=finished,
            is_metered=is_metered,
            notes=notes,
        )
    y[: finished.start] = y[finished.stop :] = np.nan

    keys = pd.MultiIndex.from_product([periods.labels, list(series)], names=["ds", "unique_id"])
    table = aggregate_covariates(rows, periods).reindex(keys).assign(y=y.ravel()).reset_index()
    has_rows_ahead = rows["ds"].iloc[-1] > rows["ds"][rows["y"].notna()].iloc[-1]
    # The covariates of last periods that are gaps would pass for the future's.
    periods_with_values = np.flatnonzero(~np.isnan(y).all(axis=1))
    stop = (
        len(periods.labels)
        if has_rows_ahead or not len(periods_with_values)
        else periods_with_values[-1] + 1
    )
    table = table.iloc[finished.start * len(series) : stop * len(series)]
    return table.dropna(subset="y") if absent_is_zero and not has_rows_ahead else table


def _to_unix_seconds(times: pd.DatetimeIndex) -> Floats:
    """Return each time as seconds since 1970. Times with no zone are taken as UTC."""
    utc = times.tz_convert(None) if times.tz else times
    return utc.to_numpy("M8[us]").astype(np.int64) / 1e6


def _find_periods_with_values(y: Floats, periods: Periods, notes: list[str]) -> range:
    """Return the range of the rows of `y` from the first period with a value to the last.

    `y` is periods x series. If a period follows that range, `notes` is told that it is left out.
    """
    known = np.flatnonzero(~np.isnan(y).all(axis=1))
    if len(known) and known[-1] + 1 < len(y):
        notes.append(f"Left out the unfinished last period, {periods.labels[known[-1] + 1]}.")
    return range(known[0], known[-1] + 1) if len(known) else range(0)


def _find_finished_periods(rows: pd.DataFrame, periods: Periods, notes: list[str]) -> range:
    """Return the range of the periods to keep, as indices in `periods.labels`.

    `rows` has `ds` and `y`, in order of time. The range runs from the first period with a value to
    the last. The first is left out if its rows start much later than in other periods, and the last
    if they stop much earlier. `notes` is told of either.
    """
    times = _to_unix_seconds(pd.DatetimeIndex(rows["ds"][rows["y"].notna()].unique()))
    edges = _to_unix_seconds(periods.edges)
    active_periods, first_rows = np.unique(
        np.searchsorted(edges, times, side="right") - 1, return_index=True
    )
    last_rows = np.append(first_rows[1:], len(times)) - 1
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    weekday = active_periods % 7 if periods.frequency.season == 7 else np.zeros_like(active_periods)
    idle_at_start = times[first_rows] - edges[active_periods]
    idle_at_end = edges[active_periods + 1] - times[last_rows]
    starts_late = _is_last_period_cut_short(idle_at_start[::-1], weekday[::-1], step)
    stops_early = _is_last_period_cut_short(idle_at_end, weekday, step)
    for is_cut, which, period in (
        (starts_late, "first", active_periods[0]),
        (stops_early, "last", active_periods[-1]),
    ):
        if is_cut:
            notes.append(f"Left out the unfinished {which} period, {periods.labels[period]}.")
    return range(active_periods[0] + starts_late, active_periods[-1] + 1 - stops_early)


def _is_last_period_cut_short(idle: Floats, weekday: Integers, step: float) -> bool:
    """Tell whether the last period's rows stop far earlier than other periods' do.

    `idle` has each period's seconds from its last row to its end. To test the first period's start,
    give the seconds before each first row, in reverse. `weekday` has a code for each period, and
    those with the last one's code are compared if there are enough. `step` is the median time
    between rows, in seconds.
    """
    same_weekday = idle[:-1][weekday[:-1] == weekday[-1]]
    earlier = (same_weekday if len(same_weekday) >= 4 else idle[:-1])[-_COMPARED_PERIODS:]
    if not len(earlier):
        return False
    median_idle, long_idle = np.quantile(earlier, [0.5, 0.9 if len(earlier) >= 4 else 0.5])
    return bool(idle[-1] > long_idle + 2 * (long_idle - median_idle) + step / 2)


def _fix_incomplete_sums(
    y: Floats, series: list[Readings], finished: range, is_metered: bool, notes: list[str]
) -> None:
    """Set a period with no event to zero, and keep missed readings from reading as low use.

    `y` holds the sums, as the `finished` periods x `series`, and is changed in place. An empty
    period of an irregular series becomes 0. A regular series' sum becomes NaN if it has under 95%
    of its readings. One that lacks fewer is scaled up to the full number, if the table `is_metered`
    and its readings are hourly or finer.
    """
    inside = slice(finished.start, finished.stop)
    shares = np.column_stack([readings.completeness[inside] for readings in series])
    has_no_event = np.isnan(y) & np.column_stack(
        [readings.has_begun[inside] & (not readings.is_regular) for readings in series]
    )
    lacks_many = (shares > 0) & (shares < _MIN_COVERAGE)
    lacks_few = (shares >= _MIN_COVERAGE) & (shares < 1)
    # A day with no row may be one on which nothing happened, but a logger's hours go on.
    is_scaled = lacks_few & np.array(
        [is_metered and readings.step <= _HOUR_SECONDS for readings in series]
    )
    y[has_no_event] = 0
    y[lacks_many] = np.nan
    y[is_scaled] /= shares[is_scaled]
    for flags, what in (
        (has_no_event, "have no row, and so are 0."),
        (is_scaled, "lack a few readings, which count as the mean of the others."),
        (lacks_few & ~is_scaled, "lack a few rows, which count as 0."),
        (lacks_many, "lack readings, and so are gaps. --absent zero adds up those that there are."),
    ):
        if flags.any():
            notes.append(f"{flags.sum():,} of the sums {what}")


def aggregate_covariates(rows: pd.DataFrame, periods: Periods) -> pd.DataFrame:
    """Return each period's mean of numeric covariates, and last of the others.

    `rows` has `ds`, the covariates, and perhaps `unique_id` and `y`, which is dropped. The result
    is indexed by `ds`, and by `unique_id` if the rows have one.
    """
    rows = rows.drop(columns="y", errors="ignore").assign(
        ds=periods.labels[periods.locate_times(rows["ds"])]
    )
    keys = [name for name in ("ds", "unique_id") if name in rows]
    reductions = {
        column: "mean" if is_numeric_dtype(rows[column]) else "last"
        for column in rows.columns.drop(keys)
    }
    return (
        rows.groupby(keys).agg(reductions) if reductions else rows.drop_duplicates().set_index(keys)
    )
