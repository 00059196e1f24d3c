"""The tables that a forecast's page is drawn from."""

from collections.abc import Sequence
from math import ceil

import numpy as np
import pandas as pd

from previsio.evaluation.settings import Plan
from previsio.predictor.fitted import Fitted
from previsio.predictor.review import Review
from previsio.predictor.sums import period_tables
from previsio.predictor.task import Task
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.forecast import bound_columns
from previsio.series.overview import Overview
from previsio.series.panel import Panel
from previsio.series.quality import find_issues, with_those_of_parts
from previsio.series.totals import group_sums

_MOST_TIMES = 2000
#: The share of a period's values that an earlier one needs, to be compared with it.
_MOSTLY = 0.8


def overview(fitted: Fitted, review: Review, rows: pd.DataFrame, drivers: pd.DataFrame) -> Overview:
    """`rows` are the forecast's. Sums come before their parts."""
    task = review.task
    end = len(task.panel.times)
    shown, panel = slice(max(end - _MOST_TIMES, 0), None), review.history()
    history = pd.DataFrame(panel.y[shown], panel.times[shown], panel.ids)
    history = history.reindex(task.extended.times[shown])
    positions = pd.Series(np.arange(len(history)), history.index)
    past = _not_overlapping(review.rows, review.plan) if len(review.rows) else rows[:0]
    past = past[past["ds"].isin(history.index)]
    summary, days = periods_shown(
        fitted, review.levels, panel, int(positions[task.future.times[0]])
    )
    return Overview(
        times=pd.DataFrame({"ds": pd.DatetimeIndex(history.index).tz_localize(None)}),
        history=history.reset_index(drop=True),
        forecast=rows.assign(position=rows["ds"].map(positions)),
        past=past.assign(position=past["ds"].map(positions)),
        drivers=drivers.drop(columns="ds").groupby("unique_id", as_index=False).sum(),
        scores=_scores(review),
        findings=with_those_of_parts(find_issues(rows[:0], panel=task.panel), _parts(task)),
        summary=summary,
        days=days,
    )


def periods_shown(
    fitted: Fitted, levels: Sequence[float], history: Panel, start: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `summary` and the `days`. `history` has the sums too. Positions begin at `start`."""
    times, frequency = fitted.task.future.times, history.frequency
    by_day = np.unique(times.tz_localize(None).normalize(), return_index=True)[1]
    splits = [np.zeros(1, int), *[by_day] * (frequency.cycle > 1)]
    summary, *days = (
        table.assign(
            position=table["step"] + start - 1, peak_position=table["peak_step"] + start - 1
        )
        for table in period_tables(fitted, levels, *splits)
    )
    values, groups = (
        np.where(fitted.task.is_wanted, fitted.forecast.values, np.nan),
        fitted.task.groups,
    )
    if groups:
        values = np.hstack([group_sums(np.nan_to_num(values), groups), values])
    # Weekdays are compared with weekdays.
    week = frequency.season if frequency.step.days < 7 else 1
    for name, back in {
        "change": -(-len(times) // week) * week,
        "change_on_year": frequency.year,
    }.items():
        changes = pd.Series(_change(values, history.y, back), history.ids)
        summary[name] = summary["unique_id"].map(changes)
    return summary, days[0] if days else summary[:0]


def _change(values: Floats, y: Floats, back: int) -> Floats:
    """In percent of the values so many steps earlier. NaN if those are too few, or not positive."""
    if not len(values) <= back <= len(y):
        return np.full(y.shape[1], np.nan)
    then = y[len(y) - back :][: len(values)]
    both = ~np.isnan(values + then)
    is_whole = both.sum(axis=0) >= _MOSTLY * (~np.isnan(values)).sum(axis=0)
    now, then = (np.where(both, own, 0).sum(axis=0) for own in (values, then))
    return np.where(is_whole & ~(y < 0).any(axis=0), 100 * windows.divided(now, then) - 100, np.nan)


def _not_overlapping(rows: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Whole forecasts, one after another, back from the latest that has all its outcomes."""
    origins = rows["origin"].drop_duplicates().sort_values()
    stride = ceil(plan.horizon / plan.step)
    return rows[rows["origin"].isin(origins.iloc[max(len(origins) - stride, 0) :: -stride])]


def _scores(review: Review) -> pd.DataFrame:
    """`unique_id, test, wape, baseline_wape, coverage`, the last at the highest level."""
    if review.rows.empty:
        return pd.DataFrame(columns=["unique_id", "test", "wape", "baseline_wape", "coverage"])
    own = review.rows
    low, high = bound_columns(max(review.levels))
    covered = own["y"].between(own[low], own[high]).groupby(own["unique_id"]).mean()
    reach = review.task.panel.frequency.span_in_words(int(own["step"].max()))
    table = {
        "wape": _wape(own),
        "baseline_wape": _wape(review.baseline_rows()),
        "coverage": 100 * covered,
    }
    return pd.DataFrame(table).assign(test=f"up to {reach} ahead").reset_index(names="unique_id")


def _wape(rows: pd.DataFrame) -> pd.Series:
    errors, sizes = (
        values.abs().groupby(rows["unique_id"]).sum()
        for values in (rows["forecast"] - rows["y"], rows["y"])
    )
    return 100 * errors / sizes.where(sizes > 0)


def _parts(task: Task) -> dict[str, list[str]]:
    return {name: np.array(task.panel.ids)[own].tolist() for name, own in task.groups.items()}
