"""Totals and running totals. Their forecasts add up, and their bounds come from sample paths.

A forecast's total and peak over periods, such as each day, with bounds from its paths.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation.calibration import Calibrator
from previsio.evaluation.log import ForecastLog
from previsio.predictor.fitted import Fitted
from previsio.predictor.task import Task
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.progress import progress
from previsio.series.forecast import Forecast, interval_columns
from previsio.series.totals import group_sums

#: Among many series one always has a gap, and the sum would never have an outcome.
_MOST_MISSING = 0.05
#: The values that all paths of a forecast, or of all past forecasts, may have between them.
_PATH_VALUES = 20_000_000
_FEWEST_PATHS, _MOST_PATHS = 200, 4000
#: The values that are held at a time.
_BATCH_VALUES = 4_000_000


@dataclass(frozen=True)
class Sums:
    """Some sums from several origins, as arrays of origins x steps x sums."""

    forecasts: Floats
    outcomes: Floats
    bounds: dict[str, Floats]


def _addends(log: ForecastLog, task: Task) -> tuple[ForecastLog, Flags]:
    """The log with zero for what its origin's output leaves out, and the forecasts that count."""
    times = log.panel.future(0, int(log.targets.max()) + 1).times
    no_value = task.has_no_value(times)
    counted = ~no_value[log.targets] & log.reporting[:, None] & ~np.isnan(log.forecasts)
    is_latest = log.positions == len(task.panel.times)
    counted[is_latest] = task.is_wanted & ~np.isnan(log.forecasts[is_latest])
    # A series that is out of its turn adds nothing to a sum, and leaves no gap in it.
    is_idle = no_value[: len(log.panel.times)] & np.isnan(log.panel.y[: len(no_value)])
    is_idle &= ~np.isnan(log.panel.y[: len(no_value)]).all(axis=1, keepdims=True)
    y = log.panel.y.copy()
    y[: len(no_value)][is_idle] = 0
    return replace(log, panel=replace(log.panel, y=y)).only_where(counted), counted


def totals_of(log: ForecastLog, task: Task) -> ForecastLog:
    """The log of the task's groups, with no bounds."""
    parts, _ = _addends(log, task)
    totals = parts.summed(task.groups, _MOST_MISSING)
    # A series that began after an origin is in the outcome, and could not be in the forecast.
    reporting = log.panel.reporting
    joins = reporting[np.minimum(log.targets, len(reporting) - 1)] & ~log.reporting[:, None]
    return totals.without(group_sums(joins & ~np.isnan(log.actuals), task.groups) > 0)


def sums_at(
    calibrator: Calibrator, origins: Integers, task: Task, levels: Sequence[float]
) -> tuple[Sums, Sums]:
    """The task's totals; and, if it asks for them, the running totals of its series and totals."""
    log = calibrator.log.at(origins)
    (parts, counted), quantiles = _addends(log, task), task.options.quantile or ()
    totals = totals_of(log, task) if task.groups else parts.only(np.zeros(len(log.panel.ids), bool))
    steps, outcomes = (
        np.concatenate(pair, axis=2)
        for pair in ((parts.forecasts, totals.forecasts), (parts.actuals, totals.actuals))
    )
    running = steps.cumsum(axis=1)
    count = path_count(log.forecasts.size)
    bounds_of, width = (
        partial(bounds_of_paths, levels=levels, quantiles=quantiles),
        len(log.panel.ids),
    )
    of_totals, of_running = [], []
    for number, origin in enumerate(progress(origins, "sums")):
        forecast, batches = calibrator.forecast(origin), []
        summed = np.zeros((count, *totals.forecasts.shape[1:]))
        for series, paths, in_sums in path_batches(forecast, counted[number], task, count):
            summed += in_sums
            if task.options.running_total:
                batches.append(bounds_of(paths.cumsum(axis=1), running[number][:, series]))
        batches.append(bounds_of(summed.cumsum(axis=1), running[number][:, width:]))
        of_totals.append(bounds_of(summed, totals.forecasts[number]))
        of_running.append(_gathered(batches, np.hstack))
    # A gap adds no error to the later steps.
    so_far = np.where(np.isnan(outcomes), steps, outcomes).cumsum(axis=1)
    return (
        Sums(totals.forecasts, totals.actuals, _gathered(of_totals, np.stack)),
        Sums(
            running, np.where(np.isnan(outcomes), np.nan, so_far), _gathered(of_running, np.stack)
        ),
    )


def path_count(forecasts: int) -> int:
    """As many paths as so many forecasts can afford."""
    return int(np.clip(_PATH_VALUES // forecasts, _FEWEST_PATHS, _MOST_PATHS))


def path_batches(
    forecast: Forecast, counted: Flags, task: Task, count: int
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Some series at a time: their paths, zero where not `counted`, and their part of each sum."""
    steps, width = counted.shape
    size = max(_BATCH_VALUES // (count * steps), 1)
    for start in range(0, width, size):
        series = slice(start, min(start + size, width))
        paths = np.where(counted[:, series], forecast.paths(count, 0, series), 0)
        yield series, paths, paths @ _membership(task, series)


def _membership(task: Task, series: slice) -> Floats:
    """Those series x the groups: 1 where a group holds a series."""
    held = np.zeros((series.stop - series.start, len(task.groups)))
    for number, own in enumerate(task.groups.values()):
        held[own[(own >= series.start) & (own < series.stop)] - series.start, number] = 1
    return held


def bounds_of_paths(
    paths: Floats, forecasts: Floats, levels: Sequence[float], quantiles: Sequence[float]
) -> dict[str, Floats]:
    ordered = np.array(np.moveaxis(paths, 0, -1), order="C")
    ordered.sort()

    def quantile(percent: float) -> Floats:
        return ordered[..., np.clip(round(percent / 100 * (len(paths) + 1)), 1, len(paths)) - 1]

    return interval_columns(forecasts, quantile, levels, quantiles)


def _gathered(
    parts: list[dict[str, Floats]], join: Callable[[list[Floats]], Floats]
) -> dict[str, Floats]:
    return {name: join([own[name] for own in parts]) for name in parts[0]}


def period_tables(
    fitted: Fitted, levels: Sequence[float], *splits: Integers, limits: Floats | None = None
) -> list[pd.DataFrame]:
    """For each split, which lists its periods' first steps: a row for each series and period.

    The columns are `unique_id, step, steps, total, peak, peak_step`, and bounds such as
    `total_lo_95` and `peak_hi_95`. The peak is the median of the paths' peaks, which is higher than
    the forecast's own. Sums follow the series. With `limits`, as steps x those, `p_above` is the
    percentage of the paths that pass one.
    """
    task, forecast = fitted.task, fitted.forecast
    counted = task.is_wanted & ~np.isnan(forecast.values)
    values, ids = np.where(counted, forecast.values, 0), np.array(task.panel.ids)
    count, parts = path_count(values.size), [list[pd.DataFrame]() for _ in splits]
    summed = np.zeros((count, task.horizon, len(task.groups)))

    def add(
        names: Sequence[str], paths: Floats, means: Floats, flags: Flags, columns: slice
    ) -> None:
        tops = None if limits is None else limits[:, columns]
        for own, starts in zip(parts, splits, strict=True):
            own.append(_table(names, paths, means, flags, starts, levels, tops))

    for series, paths, in_sums in path_batches(forecast, counted, task, count):
        summed += in_sums
        add(ids[series].tolist(), paths, values[:, series], counted[:, series], series)
    if task.groups:
        means, flags = group_sums(values, task.groups), group_sums(counted, task.groups) > 0
        add(list(task.groups), summed, means, flags, slice(len(ids), None))
    return [pd.concat(own, ignore_index=True) for own in parts]


def _table(
    names: Sequence[str],
    paths: Floats,
    means: Floats,
    counted: Flags,
    starts: Integers,
    levels: Sequence[float],
    limits: Floats | None,
) -> pd.DataFrame:
    totals, steps = (np.add.reduceat(own, starts) for own in (means, counted.astype(int)))
    peaks = np.maximum.reduceat(np.where(counted, paths, -np.inf), starts, axis=1)
    means = np.where(counted, means, -np.inf)
    # One step's peak is its forecast.
    peak = np.maximum(np.median(peaks, axis=0), highest := np.maximum.reduceat(means, starts))
    peak = np.where(steps > 1, peak, highest)
    columns: dict[str, Any] = {"steps": steps, "total": totals, "peak": peak}
    columns["peak_step"] = np.stack([own.argmax(axis=0) for own in np.split(means, starts[1:])])
    columns["peak_step"] += starts[:, None] + 1
    for name, own in (("total", np.add.reduceat(paths, starts, axis=1)), ("peak", peaks)):
        bounds = bounds_of_paths(own, columns[name], levels, ())
        columns |= {f"{name}_{key}": bound for key, bound in bounds.items()}
    if limits is not None:
        passes = np.logical_or.reduceat((paths > limits) & counted, starts, axis=1)
        columns["p_above"] = np.where(
            np.isnan(limits).all(axis=0), np.nan, 100 * passes.mean(axis=0)
        )
    keys = pd.MultiIndex.from_product([names, starts + 1], names=["unique_id", "step"])
    table = pd.DataFrame({name: own.T.ravel() for name, own in columns.items()}, keys)
    return table[table["steps"] > 0].reset_index()
