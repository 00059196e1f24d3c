"""A forecast's total, its peak and its chance of passing a limit: in all, or for each period."""

from typing import Literal

import numpy as np
import pandas as pd

from previsio.predictor.result.periods import period_tables
from previsio.predictor.result.result import Result
from previsio.predictor.task.task import Task
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.intervals import bound_columns

By = Literal["day", "week", "month"]
_PERIODS = {"day": ("D", 1), "week": ("W-SUN", 7), "month": ("M", 31)}


def require_period(by: By | None, task: Task) -> None:
    if by is not None and by not in _PERIODS:
        raise PrevisioError(f"by is {by!r}. Give day, week or month.")
    if by and task.panel.frequency.step.days > _PERIODS[by][1]:
        raise PrevisioError(
            f"The data is {task.panel.frequency.name}, so it has no figures by {by}. Give a longer "
            "period, or leave out --by."
        )


def limits_of(above: float | str | None, task: Task) -> Floats | None:
    """Steps x the series and then the sums. A column gives the sums no limit."""
    if above is None:
        return None
    panel, limits = (
        task.panel,
        np.full((task.horizon, len(task.panel.ids) + len(task.groups)), np.nan),
    )
    if above in task.future.known:
        limits[:, : len(panel.ids)] = task.future.known[str(above)]
    elif above in panel.past:
        limits[:, : len(panel.ids)] = windows.carried_forward(panel.past[str(above)])[-1]
    else:
        try:
            limits[:] = float(above)
        except (TypeError, ValueError):
            limits[:] = np.nan
        if not np.isfinite(limits).all():
            columns = [n for n in [*panel.past, *panel.known] if task.made_from.get(n, n) == n]
            raise PrevisioError(
                f"--above takes a number, or a column of limits, and '{above}' is neither. The "
                f"table's other columns of numbers are: {', '.join(columns) or 'none'}."
            )
    return limits


def summaries(
    result: Result, by: By | None, limits: Floats | None
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series | None]:
    """A table of the whole forecast, one `by` period, and the `p_above` of each forecast row."""
    task, times = result.fitted.task, result.fitted.task.future.times
    splits = [np.zeros(1, int)]
    if by:
        periods = times.tz_localize(None).to_period(_PERIODS[by][0]).start_time
        splits.append(np.unique(periods, return_index=True)[1])
    if limits is not None:
        splits.append(np.arange(task.horizon))
    tables = period_tables(result.fitted, result.levels, *splits, limits=limits)
    bounds = [name for level in result.levels for name in bound_columns(level)]
    columns = ["total", *(f"total_{name}" for name in bounds), "peak"]
    columns += [
        *(f"peak_{name}" for name in bounds),
        "peak_time",
        *["p_above"] * (limits is not None),
    ]

    def shown(table: pd.DataFrame) -> pd.DataFrame:
        first, peak = (
            task.clock.shown(pd.Series(times[table[key] - 1])) for key in ("step", "peak_step")
        )
        return table.assign(ds=first, peak_time=peak)[["unique_id", "ds", "steps", *columns]]

    by_step = None
    if limits is not None:
        by_step = result.rows[["unique_id", "step"]].merge(tables[-1], "left")["p_above"]
    return shown(tables[0]), shown(tables[bool(by)]), by_step
