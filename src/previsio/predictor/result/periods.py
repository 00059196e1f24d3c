"""A forecast's total and peak over periods, such as each day, with bounds from its paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from previsio.predictor.fitted import Fitted
from previsio.predictor.result.sums import bounds_of_paths, path_batches, path_count
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.totals import group_sums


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
