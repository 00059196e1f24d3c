"""Receipts, sensor states or finer data, as one value for each period.

The periods that a frequency cuts time into, by the local clock, and named as pandas does.

One series' values at the times they came, and what they make of each period.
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


#: Months differ in length, and loggers are a little late.
_STEP_TOLERANCE = 0.12
#: The least share of its readings with which a period's sum counts.
ENOUGH = 0.95
_DAY_READINGS = 86_400.0


@dataclass(frozen=True)
class Readings:
    #: In seconds, like `edges`, and in order.
    times: Floats
    #: NaN where a row has no value.
    values: Floats
    #: Each period's start, and then the end of the last.
    edges: Floats

    @cached_property
    def counts(self) -> Integers:
        return np.bincount(self._periods, minlength=len(self.edges) - 1)

    @cached_property
    def step(self) -> float:
        return float(np.median(self._steps)) if len(self._steps) else 0.0

    @cached_property
    def is_regular(self) -> bool:
        """A logger's readings, and not events such as sales."""
        is_usual = np.abs(self._steps - self.step) <= _STEP_TOLERANCE * self.step
        return bool(self.step > 0 and is_usual.mean() >= 0.8)

    @cached_property
    def completeness(self) -> Floats:
        """Each period's share of its readings. It is 1 unless they come around the clock."""
        if not self.is_regular:
            return np.ones(len(self.counts))
        shares = self.counts / np.maximum(np.round(np.diff(self.edges) / self.step), 1)
        is_continuous = self.counts.any() and np.median(shares[self.counts > 0]) >= ENOUGH
        return shares if is_continuous else np.ones(len(shares))

    @property
    def has_begun(self) -> Flags:
        return np.logical_or.accumulate(self.counts > 0)

    def sums(self) -> Floats:
        sums = np.bincount(self._periods, self.values[self._seen], len(self.counts))
        return np.where(self.counts > 0, sums, np.nan)

    def means(self) -> Floats:
        return self.sums() / np.maximum(self.counts, 1)

    def lasts(self) -> Floats:
        return self._last_of_period(self.values)

    def held_means(self) -> Floats:
        """Each value counts for as long as it held: until the next row, and at most for a day."""
        stops = np.minimum(np.append(self.times[1:], self.edges[-1]), self.times + _DAY_READINGS)
        knots = np.column_stack([self.times, stops]).ravel()

        def integral(heights: Floats) -> Floats:
            areas = np.column_stack([np.zeros(len(stops)), heights * (stops - self.times)])
            return np.diff(np.interp(self.edges, knots, np.cumsum(areas)))

        held = integral(self._seen.astype(float))
        return integral(np.nan_to_num(self.values)) / np.where(held > 0, held, np.nan)

    def rises(self) -> Floats:
        """How much a running total grew in each period."""
        if not self._seen.any():
            return self.sums()
        if not self.is_regular or self.step > 1.5 * _DAY_READINGS:
            times, values = self.times[self._seen], self.values[self._seen]
            return np.diff(np.interp(self.edges, times, values, left=np.nan, right=np.nan))
        unread = self.edges[1:] - self._last_of_period(self.times)
        allowed = np.maximum((1 + _STEP_TOLERANCE) * self.step, (1 - ENOUGH) * np.diff(self.edges))
        usual = np.nanmedian(unread)
        totals = np.where(unread <= np.maximum(allowed, usual), self.lasts(), np.nan)
        return np.diff(totals, prepend=np.nan)

    def _last_of_period(self, values: Floats) -> Floats:
        last = np.full(len(self.counts), np.nan)
        last[self.counts > 0] = values[self._seen][np.cumsum(self.counts)[self.counts > 0] - 1]
        return last

    @cached_property
    def _seen(self) -> Flags:
        return ~np.isnan(self.values)

    @cached_property
    def _periods(self) -> Integers:
        return np.searchsorted(self.edges, self.times[self._seen], side="right") - 1

    @cached_property
    def _steps(self) -> Floats:
        return np.diff(self.times)


Method = Literal["sum", "count", "mean", "last", "held", "rise"]
_METHODS = {
    "sum": (Readings.sums, "the sum of its rows"),
    "count": (Readings.sums, "the number of its rows"),
    "mean": (Readings.means, "the mean of its rows"),
    "last": (Readings.lasts, "the last of its rows"),
    "held": (Readings.held_means, "the mean of its states, each for as long as it held"),
    "rise": (Readings.rises, "the rise of the running total"),
}
_COMPARED_PERIODS, _HOUR_AGGREGATION = 56, 3600


def aggregated(
    rows: pd.DataFrame,
    freq: str,
    method: Method,
    absent_is_zero: bool,
    notes: list[str],
    is_metered: bool,
) -> pd.DataFrame:
    """Return a row for each series and period. Covariates get their mean, and words the last one.

    If the table `is_metered`, a missing reading stands for use that went unrecorded.
    """
    rows, periods = rows.sort_values("ds", kind="stable"), Periods.covering(rows, freq)
    edges, (compute, meaning) = _seconds(periods.edges), _METHODS[method]
    series = {
        name: Readings(_seconds(pd.DatetimeIndex(own["ds"])), own["y"].to_numpy(float), edges)
        for name, own in rows[["unique_id", "ds", "y"]].groupby("unique_id")
    }
    named = " A period is named by its last day." * periods.are_named_by_last_day
    notes.append(f"Each step is {meaning}.{named}")
    y = np.column_stack([compute(readings) for readings in series.values()])
    finished = (
        _with_values(y, periods, notes) if method == "rise" else _finished(rows, periods, notes)
    )
    if len(finished) < 2:
        raise PrevisioError("It has fewer than two whole periods. Give a shorter --freq.")
    if method in ("sum", "count") and not absent_is_zero:
        _mend_sums(
            y[finished.start : finished.stop], list(series.values()), finished, is_metered, notes
        )
    y[: finished.start] = y[finished.stop :] = np.nan

    keys = pd.MultiIndex.from_product([periods.labels, list(series)], names=["ds", "unique_id"])
    table = period_covariates(rows, periods).reindex(keys).assign(y=y.ravel()).reset_index()
    has_rows_ahead = rows["ds"].iloc[-1] > rows["ds"][rows["y"].notna()].iloc[-1]
    # The covariates of last periods that are gaps would pass for the future's.
    valued = np.flatnonzero(~np.isnan(y).all(axis=1))
    stop = len(periods.labels) if has_rows_ahead or not len(valued) else valued[-1] + 1
    table = table.iloc[finished.start * len(series) : stop * len(series)]
    return table.dropna(subset="y") if absent_is_zero and not has_rows_ahead else table


def period_covariates(rows: pd.DataFrame, periods: Periods) -> pd.DataFrame:
    """Indexed by `ds`, and by `unique_id` if the rows have one."""
    rows = rows.drop(columns="y", errors="ignore").assign(ds=periods.labels[periods.of(rows["ds"])])
    keys = [name for name in ("ds", "unique_id") if name in rows]
    ways = {n: "mean" if is_numeric_dtype(rows[n]) else "last" for n in rows.columns.drop(keys)}
    return rows.groupby(keys).agg(ways) if ways else rows.drop_duplicates().set_index(keys)


def _finished(rows: pd.DataFrame, periods: Periods, notes: list[str]) -> range:
    """Without a first period that starts, or a last that stops, well inside the usual hours."""
    times = _seconds(pd.DatetimeIndex(rows["ds"][rows["y"].notna()].unique()))
    edges = _seconds(periods.edges)
    busy, first = np.unique(np.searchsorted(edges, times, side="right") - 1, return_index=True)
    last = np.append(first[1:], len(times)) - 1
    step = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    weekday = busy % 7 if periods.frequency.season == 7 else np.zeros_like(busy)
    starts_late = _is_unusual((times[first] - edges[busy])[::-1], weekday[::-1], step)
    stops_early = _is_unusual(edges[busy + 1] - times[last], weekday, step)
    for is_cut, which, period in ((starts_late, "first", busy[0]), (stops_early, "last", busy[-1])):
        if is_cut:
            notes.append(f"Left out the unfinished {which} period, {periods.labels[period]}.")
    return range(busy[0] + starts_late, busy[-1] + 1 - stops_early)


def _with_values(y: Floats, periods: Periods, notes: list[str]) -> range:
    known = np.flatnonzero(~np.isnan(y).all(axis=1))
    if len(known) and known[-1] + 1 < len(y):
        notes.append(f"Left out the unfinished last period, {periods.labels[known[-1] + 1]}.")
    return range(known[0], known[-1] + 1) if len(known) else range(0)


def _is_unusual(idle: Floats, weekday: Integers, step: float) -> bool:
    """Whether the last period's time without a row is far longer than that of those before it."""
    alike = idle[:-1][weekday[:-1] == weekday[-1]]
    others = (alike if len(alike) >= 4 else idle[:-1])[-_COMPARED_PERIODS:]
    if not len(others):
        return False
    usual, long = np.quantile(others, [0.5, 0.9 if len(others) >= 4 else 0.5])
    return bool(idle[-1] > long + 2 * (long - usual) + step / 2)


def _mend_sums(
    y: Floats, series: list[Readings], finished: range, is_metered: bool, notes: list[str]
) -> None:
    """Set a period with no event to zero, and keep missed readings from reading as low use."""
    inside = slice(finished.start, finished.stop)
    shares = np.column_stack([readings.completeness[inside] for readings in series])
    is_quiet = np.isnan(y) & np.column_stack(
        [readings.has_begun[inside] & (not readings.is_regular) for readings in series]
    )
    lacking, short = (shares > 0) & (shares < ENOUGH), (shares >= ENOUGH) & (shares < 1)
    # A day with no row may be one on which nothing happened, but a logger's hours go on.
    is_scaled = short & np.array(
        [is_metered and readings.step <= _HOUR_AGGREGATION for readings in series]
    )
    y[is_quiet], y[lacking] = 0, np.nan
    y[is_scaled] /= shares[is_scaled]
    for flags, what in (
        (is_quiet, "have no row, and so are 0."),
        (is_scaled, "lack a few readings, which count as the mean of the others."),
        (short & ~is_scaled, "lack a few rows, which count as 0."),
        (lacking, "lack readings, and so are gaps. --absent zero adds up those that there are."),
    ):
        if flags.any():
            notes.append(f"{flags.sum():,} of the sums {what}")


def _seconds(times: pd.DatetimeIndex) -> Floats:
    utc = times.tz_convert(None) if times.tz else times
    return utc.to_numpy("M8[us]").astype(np.int64) / 1e6
