"""The tables that a forecast's page is drawn from."""

from math import ceil

import numpy as np
import pandas as pd

from previsio.evaluation.settings import Plan
from previsio.predictor.result.review import Review
from previsio.predictor.task.task import Task
from previsio.series.intervals import bound_columns
from previsio.series.overview import Overview
from previsio.series.quality import find_issues

_MOST_TIMES = 2000


def overview(review: Review, rows: pd.DataFrame, drivers: pd.DataFrame) -> Overview:
    """`rows` are the forecast's. Sums come before their parts."""
    task = review.task
    end = len(task.panel.times)
    shown, panel = slice(max(end - _MOST_TIMES, 0), None), review.history()
    history = pd.DataFrame(panel.y[shown], panel.times[shown], panel.ids)
    history = history.reindex(task.extended.times[shown])
    positions = pd.Series(np.arange(len(history)), history.index)
    past = _not_overlapping(review.rows, review.plan) if len(review.rows) else rows[:0]
    past = past[past["ds"].isin(history.index)]
    return Overview(
        times=pd.DataFrame({"ds": pd.DatetimeIndex(history.index).tz_localize(None)}),
        history=history.reset_index(drop=True),
        forecast=rows.assign(position=rows["ds"].map(positions)),
        past=past.assign(position=past["ds"].map(positions)),
        drivers=drivers.drop(columns="ds").groupby("unique_id", as_index=False).sum(),
        scores=_scores(review),
        findings=_findings(task, rows),
    )


def _not_overlapping(rows: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Whole forecasts, one after another, back from the latest that has all its outcomes."""
    origins = rows["origin"].drop_duplicates().sort_values()
    stride = ceil(plan.horizon / plan.step)
    return rows[rows["origin"].isin(origins.iloc[max(len(origins) - stride, 0) :: -stride])]


def _scores(review: Review) -> pd.DataFrame:
    """`unique_id, test, wape, baseline_wape, coverage`, the last at the highest level."""
    if review.rows.empty:
        return pd.DataFrame(columns=["unique_id", "test", "wape", "baseline_wape", "coverage"])
    own, horizon = review.rows, review.plan.horizon
    low, high = bound_columns(max(review.levels))
    covered = own["y"].between(own[low], own[high]).groupby(own["unique_id"]).mean()
    steps = f"1 to {horizon} steps" if horizon > 1 else "1 step"
    table = {
        "wape": _wape(own),
        "baseline_wape": _wape(review.baseline_rows()),
        "coverage": 100 * covered,
    }
    return pd.DataFrame(table).assign(test=f"{steps} ahead").reset_index(names="unique_id")


def _wape(rows: pd.DataFrame) -> pd.Series:
    errors, sizes = (
        values.abs().groupby(rows["unique_id"]).sum()
        for values in (rows["forecast"] - rows["y"], rows["y"])
    )
    return 100 * errors / sizes.where(sizes > 0)


def _findings(task: Task, rows: pd.DataFrame) -> pd.DataFrame:
    """A sum has those of its parts."""
    found, ids = find_issues(rows[:0], panel=task.panel), np.array(task.panel.ids)
    members = pd.DataFrame(
        [(name, part) for name, own in task.groups.items() for part in ids[own]],
        columns=["unique_id", "part"],
        dtype=str,
    )
    inherited = members.merge(found.rename(columns={"unique_id": "part"})).sort_values("start")
    inherited["issue"] = inherited["issue"].astype(str) + " in " + inherited.pop("part")
    return pd.concat([found, inherited], ignore_index=True)
