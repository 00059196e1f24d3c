"""The forecast of the real future as rows: with its bounds, or as sample paths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.predictor.fitted import Fitted
from previsio.predictor.result.sums import sums_at, totals_of
from previsio.runtime.errors import PrevisioError
from previsio.series.intervals import RUNNING_TOTAL, interval_columns, running_column
from previsio.series.totals import group_sums

_MOST_PATH_ROWS = 100_000_000


def forecast_rows(fitted: Fitted, levels: Sequence[float]) -> pd.DataFrame:
    """All that `ForecastLog.to_frame` gives, and any running totals. Sums follow the series."""
    task, calibrator, forecast = fitted.task, fitted.calibrator, fitted.forecast
    bounds = interval_columns(
        forecast.values, forecast.quantile, levels, task.options.quantile or ()
    )
    parts = replace(
        calibrator.log.since(-1),
        bounds={name: values[None] for name, values in bounds.items()},
        few_scores=calibrator.few_scores[-1:],
    )
    logs, shown = [parts], [task.is_wanted & ~np.isnan(forecast.values)]
    if task.groups or task.options.running_total:
        totals, running = sums_at(calibrator, np.array([-1]), task, levels)
    if task.groups:
        logs.append(
            replace(totals_of(parts, task), bounds=totals.bounds, few_scores=parts.few_scores)
        )
        shown.append(group_sums(shown[0], task.groups) > 0)
    if task.options.running_total:
        width = len(task.panel.ids)
        for number, columns in enumerate([slice(width), slice(width, None)][: len(logs)]):
            log, sums = logs[number], running.forecasts[..., columns]
            # After one step the running total is that step, and has the same bounds.
            is_first = shown[number].cumsum(axis=0) == 1
            added = {
                running_column(name): np.where(is_first, own, running.bounds[name][..., columns])
                for name, own in log.bounds.items()
            }
            logs[number] = replace(log, bounds={**log.bounds, RUNNING_TOTAL: sums, **added})
    tables = [log.without(~own).to_frame() for log, own in zip(logs, shown, strict=True)]
    return pd.concat([own.sort_values(["unique_id", "step"]) for own in tables], ignore_index=True)


def path_rows(fitted: Fitted, rows: pd.DataFrame, count: int, seed: int) -> pd.DataFrame:
    """`unique_id, ds, path, y`, with so many paths through each of the forecast's `rows`."""
    task = fitted.task
    for name, value, least in (("number of paths", count, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise PrevisioError(f"The {name} is {value!r}. Give a whole number from {least} up.")
    if count * len(rows) > _MOST_PATH_ROWS:
        raise PrevisioError(
            f"{count:,} paths of {len(rows):,} forecasts make more than {_MOST_PATH_ROWS:,} rows. "
            "Ask for fewer paths."
        )
    paths = np.nan_to_num(fitted.forecast.paths(count, seed)) * task.is_wanted
    if task.groups:
        paths = np.concatenate([paths, group_sums(paths, task.groups)], axis=2)
    series = pd.Index([*task.panel.ids, *task.groups]).get_indexer(pd.Index(rows["unique_id"]))
    keys = task.shown(rows[["unique_id", "ds"]]).take(np.repeat(np.arange(len(rows)), count))
    values = paths[:, rows["step"] - 1, series].T.ravel()
    return keys.assign(path=np.tile(np.arange(count), len(rows)), y=values).reset_index(drop=True)
