"""Sums of forecasts: totals over series, running totals, and each period's total and peak.

The point forecasts add up (bottom-up). The bounds are empirical quantiles of summed sample paths.
Those of a period's total and peak are calibrated on their own past errors.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation.calibration import Calibrator
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.periods import Correction, PeriodCorrections, calibrate_periods
from previsio.predictor.fitted import Fitted
from previsio.predictor.task import Task
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.progress import show_progress
from previsio.series.forecast import Forecast, build_interval_columns
from previsio.series.totals import sum_by_group

#: The share of a sum that may be missing. Among many series one always has a gap, and the sum
#: would otherwise never have an outcome.
_MAX_MISSING_SHARE = 0.05
#: The values that all paths of a forecast, or of all past forecasts, may have between them.
_PATH_VALUES_BUDGET = 20_000_000
#: Fewer paths would leave under five beyond each bound of a 95% interval.
_MIN_PATHS = 200
#: More would take longer, and hardly move the bounds.
_MAX_PATHS = 4000
#: The values of paths that are held in memory at a time.
_BATCH_VALUES = 4_000_000


@dataclass(frozen=True)
class Sums:
    """Some sums from several origins, as arrays of origins x steps x sums."""

    forecasts: Floats
    outcomes: Floats
    bounds: dict[str, Floats]


def sum_groups(log: ForecastLog, task: Task) -> ForecastLog:
    """Return a log of forecasts and outcomes summed over each of the task's groups of series.

    `log` is origins x steps x series, and the result origins x steps x groups, with no bounds. A
    sum's forecast is NaN where its outcome includes a series that began after the origin.
    """
    addends, _ = _prepare_addends(log, task)
    totals = addends.sum_groups(task.groups, _MAX_MISSING_SHARE)
    # A series that began after an origin is in the outcome, and could not be in the forecast.
    is_reporting = log.panel.is_reporting
    reports_at_target = is_reporting[np.minimum(log.target_rows, len(is_reporting) - 1)]
    began_later = reports_at_target & ~log.is_reporting[:, None]
    has_unforeseen_part = sum_by_group(began_later & ~np.isnan(log.actuals), task.groups) > 0
    return totals.mask_forecasts(has_unforeseen_part)


def _prepare_addends(log: ForecastLog, task: Task) -> tuple[ForecastLog, Flags]:
    """Return the log made ready for summing over series, and which of its forecasts count.

    The flags are origins x steps x series. A forecast does not count, and becomes zero, if it is
    missing, if its series was not reporting at the origin, or if it is for a time at which the
    series never has a value. A missing outcome at such a time becomes zero too, unless all series
    lack it.
    """
    times = log.panel.future(0, int(log.target_rows.max()) + 1).times
    expects_no_value = task.has_no_value(times)
    is_counted = (
        ~expects_no_value[log.target_rows] & log.is_reporting[:, None] & ~np.isnan(log.forecasts)
    )
    # From the data's end, count what the output shows, so that its series add up to their sums.
    is_latest = log.origin_rows == len(task.panel.times)
    is_counted[is_latest] = task.is_wanted & ~np.isnan(log.forecasts[is_latest])

    # At a time when a series never has a value, it adds nothing to a sum and leaves no gap in it.
    is_missing = np.isnan(log.panel.y[: len(times)])
    is_idle = expects_no_value[: len(log.panel.times)] & is_missing
    is_idle &= ~is_missing.all(axis=1, keepdims=True)
    y = log.panel.y.copy()
    y[: len(times)][is_idle] = 0
    return replace(log, panel=replace(log.panel, y=y)).zero_uncounted(is_counted), is_counted


def forecast_sums(
    calibrator: Calibrator, origins: Integers, task: Task, levels: Sequence[float]
) -> tuple[Sums, Sums]:
    """Return the sums over the task's groups of series, and the running totals over steps.

    `calibrator` has a log of forecasts, and gives each one's distribution from the earlier errors.
    `origins` are indices into that log, where -1 is the latest. Each result has forecasts, outcomes
    and bounds, which are quantiles of summed sample paths at `levels` percent. The first is origins
    x steps x groups. The second has the series and then the groups on its last axis, but its bounds
    include the series only if the task asks for running totals.
    """
    log = calibrator.log.select_origins(origins)
    series_count = len(log.panel.ids)
    addends, is_counted = _prepare_addends(log, task)
    totals = (
        sum_groups(log, task)
        if task.groups
        else addends.select_series(np.zeros(series_count, bool))
    )
    forecasts = np.concatenate((addends.forecasts, totals.forecasts), axis=2)
    outcomes = np.concatenate((addends.actuals, totals.actuals), axis=2)
    running_forecasts = forecasts.cumsum(axis=1)

    path_count = _count_affordable_paths(log.forecasts.size)
    find_bounds = partial(_find_path_bounds, levels=levels, quantiles=task.options.quantile or ())
    total_bounds = []
    running_bounds = []
    for number, origin in enumerate(show_progress(origins, "sums")):
        running = running_forecasts[number]
        total_paths = np.zeros((path_count, *totals.forecasts.shape[1:]))
        batch_bounds = []
        batches = _draw_paths(calibrator.forecast(origin), is_counted[number], task, path_count)
        for series, paths, contributions in batches:
            total_paths += contributions
            if task.options.running_total:
                batch_bounds.append(find_bounds(paths.cumsum(axis=1), running[:, series]))
        batch_bounds.append(find_bounds(total_paths.cumsum(axis=1), running[:, series_count:]))
        total_bounds.append(find_bounds(total_paths, totals.forecasts[number]))
        running_bounds.append(_join_bounds(batch_bounds, np.hstack))

    # A gap is filled with its forecast, so that it adds no error to the later steps.
    is_gap = np.isnan(outcomes)
    running_outcomes = np.where(
        is_gap, np.nan, np.where(is_gap, forecasts, outcomes).cumsum(axis=1)
    )
    return (
        Sums(totals.forecasts, totals.actuals, _join_bounds(total_bounds, np.stack)),
        Sums(running_forecasts, running_outcomes, _join_bounds(running_bounds, np.stack)),
    )


def summarize_periods(
    fitted: Fitted,
    levels: Sequence[float],
    *splits: Integers,
    limits: Floats | None = None,
    prices: Floats | None = None,
) -> list[pd.DataFrame]:
    """Return the forecast's total and peak by series and period, as a table for each split.

    A split lists its periods' first steps, counted from 0. The columns are `unique_id, step, steps,
    total, peak, peak_step`, and bounds such as `total_lo_95` and `peak_hi_95`. The peak is the
    median of the paths' peaks, which is higher than the forecast's own. Sums follow the series.
    With `limits`, as steps x series and sums, `p_above` is the percent chance of passing one.
    With `prices`, as steps x series, `cost` and its bounds value each step at its own price.
    """
    task = fitted.task
    forecast = fitted.forecast
    is_counted = task.is_wanted & ~np.isnan(forecast.values)
    values = np.where(is_counted, forecast.values, 0)
    ids = np.array(task.panel.ids)
    path_count = _count_affordable_paths(values.size)
    tables_by_split: list[list[pd.DataFrame]] = [[] for _ in splits]

    corrections_by_split = calibrate_periods(fitted.calibrator, splits)

    def add_tables(
        names: Sequence[str],
        paths: Floats,
        points: Floats,
        counted: Flags,
        columns: slice,
        costs: tuple[Floats, Floats] | None,
    ) -> None:
        """Append a table of totals and peaks by period, for each split of the horizon.

        `names` are a batch of series or of sums, and `columns` their place among all series and
        then all sums. `paths` is sample paths x steps x `names`. `points` (the point forecasts) and
        `counted` (which of them the output has) are steps x `names`. Any `costs` are (paths,
        points) in money.
        """
        batch_limits = None if limits is None else limits[:, columns]
        # None gives the sums the mean of the series' corrections to the paths' quantiles.
        series = columns if columns.start < len(ids) else None
        for tables, starts, whole in zip(
            tables_by_split, splits, corrections_by_split, strict=True
        ):
            corrections = PeriodCorrections(
                whole.total.select_series(series), whole.peak.select_series(series)
            )
            tables.append(
                _tabulate_periods(
                    names, paths, points, counted, starts, levels, batch_limits, corrections, costs
                )
            )

    total_paths = np.zeros((path_count, task.horizon, len(task.groups)))
    total_cost_paths = np.zeros_like(total_paths)
    costs = None
    for series, paths, contributions in _draw_paths(forecast, is_counted, task, path_count):
        total_paths += contributions
        if prices is not None:
            costs = paths * prices[:, series], (values * prices)[:, series]
            total_cost_paths += costs[0] @ _build_summing_matrix(task, series)
        names = ids[series].tolist()
        add_tables(names, paths, values[:, series], is_counted[:, series], series, costs)
    if task.groups:
        totals = sum_by_group(values, task.groups)
        has_addend = sum_by_group(is_counted, task.groups) > 0
        if prices is not None:
            costs = total_cost_paths, sum_by_group(values * prices, task.groups)
        add_tables(list(task.groups), total_paths, totals, has_addend, slice(len(ids), None), costs)
    return [pd.concat(tables, ignore_index=True) for tables in tables_by_split]


def _tabulate_periods(
    names: Sequence[str],
    paths: Floats,
    forecasts: Floats,
    is_counted: Flags,
    starts: Integers,
    levels: Sequence[float],
    limits: Floats | None,
    corrections: PeriodCorrections,
    costs: tuple[Floats, Floats] | None,
) -> pd.DataFrame:
    """Return the forecast's total and peak, with bounds, in a row for each series and period.

    `paths` is sample paths x steps x the series `names`. `forecasts`, `is_counted` and `limits` are
    steps x series. Where `is_counted` is false the output has no forecast, and the values are zero.
    `starts` are the periods' first steps, counted from 0. `corrections` calibrate the paths'
    quantiles by the past errors of totals and of peaks.

    The columns are `unique_id, step, steps, total, peak, peak_step`, with steps counted from 1, and
    bounds such as `total_lo_80` at `levels` percent. The peak is the median of the paths' peaks,
    and at least the highest forecast. `limits` add `p_above`, the percent chance of passing one
    within the period. `costs`, which are (paths, forecasts) in money, add `cost` and its bounds.
    """
    step_counts = np.add.reduceat(is_counted.astype(int), starts)
    totals = np.add.reduceat(forecasts, starts)
    path_totals = np.add.reduceat(paths, starts, axis=1)

    path_peaks = np.maximum.reduceat(np.where(is_counted, paths, -np.inf), starts, axis=1)
    forecasts = np.where(is_counted, forecasts, -np.inf)
    highest_forecasts = np.maximum.reduceat(forecasts, starts)
    is_corrected = step_counts > 1  # One step has the forecast's own distribution.
    quantiles = {
        "total": _build_quantile_function(path_totals, corrections.total, is_corrected),
        "peak": _build_quantile_function(path_peaks, corrections.peak, is_corrected),
    }
    peaks = np.maximum(quantiles["peak"](50), highest_forecasts)
    peaks = np.where(step_counts > 1, peaks, highest_forecasts)  # One step's peak is its forecast.
    peak_offsets = np.stack([period.argmax(axis=0) for period in np.split(forecasts, starts[1:])])

    columns: dict[str, Any] = {
        "steps": step_counts,
        "total": totals,
        "peak": peaks,
        "peak_step": peak_offsets + starts[:, None] + 1,
    }
    if costs is not None:
        path_costs, columns["cost"] = (np.add.reduceat(each, starts, axis=-2) for each in costs)
        quantiles["cost"] = _build_quantile_function(path_costs, corrections.total, is_corrected)
    for figure, quantile in quantiles.items():
        bounds = build_interval_columns(columns[figure], quantile, levels)
        columns |= {f"{figure}_{name}": bound for name, bound in bounds.items()}
    if limits is not None:
        passes_limit = np.logical_or.reduceat((paths > limits) & is_counted, starts, axis=1)
        has_no_limit = np.isnan(limits).all(axis=0)
        shares = passes_limit.mean(axis=0)
        chances = np.where(is_corrected, corrections.peak.correct_chances(shares), shares)
        columns["p_above"] = np.where(has_no_limit, np.nan, 100 * chances)
    keys = pd.MultiIndex.from_product([names, starts + 1], names=["unique_id", "step"])
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, keys)
    return table[table["steps"] > 0].reset_index()


def _build_quantile_function(
    samples: Floats, correction: Correction, is_corrected: Flags
) -> Callable[[float], Floats]:
    """Return a function from a percentage to that quantile of `samples`, as periods x series.

    `samples` is paths x periods x series. Where `is_corrected`, which is periods x series, the
    `correction` first moves the percentage to the one that past errors call for (calibration).
    """
    ordered = np.sort(samples, axis=0)

    def read_quantile(percent: float) -> Floats:
        """Return periods x series: the sorted paths' order statistic for a calibrated `percent`."""
        shares = np.where(is_corrected, correction.to_path_share(percent), percent / 100)
        ranks = np.clip(np.round(shares * (len(ordered) + 1)).astype(int), 1, len(ordered))
        return np.take_along_axis(ordered, ranks[None] - 1, axis=0)[0]

    return read_quantile


def _count_affordable_paths(values_per_path: int) -> int:
    """Return how many sample paths fit the budget, from `_MIN_PATHS` to `_MAX_PATHS`."""
    return int(np.clip(_PATH_VALUES_BUDGET // values_per_path, _MIN_PATHS, _MAX_PATHS))


def _draw_paths(
    forecast: Forecast, is_counted: Flags, task: Task, path_count: int
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Draw `path_count` sample paths of `forecast`, for a batch of series at a time.

    Yield the batch's slice of the series, their paths (paths x steps x series), and what those add
    to each of the task's sums (paths x steps x groups). The paths are in the data's units, and are
    zero where `is_counted`, steps x all series, is false.
    """
    steps, series_count = is_counted.shape
    batch_size = max(_BATCH_VALUES // (path_count * steps), 1)
    for start in range(0, series_count, batch_size):
        series = slice(start, min(start + batch_size, series_count))
        paths = np.where(is_counted[:, series], forecast.paths(path_count, 0, series), 0)
        yield series, paths, paths @ _build_summing_matrix(task, series)


def _build_summing_matrix(task: Task, series: slice) -> Floats:
    """Return a matrix of those series x the task's groups: 1 where a group holds a series.

    `series` is a slice of the panel's columns, with a start and a stop.
    """
    matrix = np.zeros((series.stop - series.start, len(task.groups)))
    for column, members in enumerate(task.groups.values()):
        in_batch = members[(members >= series.start) & (members < series.stop)]
        matrix[in_batch - series.start, column] = 1
    return matrix


def _find_path_bounds(
    paths: Floats, forecasts: Floats, levels: Sequence[float], quantiles: Sequence[float]
) -> dict[str, Floats]:
    """Return columns such as `lo_80` and `q_90`, as order statistics over the paths (axis 0).

    `forecasts` are the point forecasts, with the shape of one path, as each result has. `levels`
    and `quantiles` are percentages.
    """
    path_count = len(paths)
    ordered = np.array(np.moveaxis(paths, 0, -1), order="C")
    ordered.sort()

    def take_quantile(percent: float) -> Floats:
        rank = np.clip(round(percent / 100 * (path_count + 1)), 1, path_count)
        return ordered[..., rank - 1]

    return build_interval_columns(forecasts, take_quantile, levels, quantiles)


def _join_bounds(
    parts: list[dict[str, Floats]], join: Callable[[list[Floats]], Floats]
) -> dict[str, Floats]:
    """Join the arrays of the same name in each of `parts`, by such as `np.stack`."""
    return {name: join([part[name] for part in parts]) for name in parts[0]}
