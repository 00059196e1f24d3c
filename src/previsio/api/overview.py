"""The tables that a forecast's page is drawn from."""

from math import ceil

import numpy as np
import pandas as pd

from previsio.api.outlook import Outlook
from previsio.series.intervals import bound_columns
from previsio.series.overview import Overview
from previsio.series.quality import find_issues

_MOST_TIMES = 2000


def overview(outlook: Outlook, drivers: pd.DataFrame, baseline: str | None) -> Overview:
    """Sums come before their parts."""
    problem = outlook.holdout.problem
    end = len(problem.panel.times)
    rows = slice(max(end - _MOST_TIMES, 0), end + problem.horizon)
    history = pd.concat(
        [
            pd.DataFrame(own.panel.y[rows], own.panel.times[rows], own.panel.ids)
            for own in outlook.backtests[::-1]
        ],
        axis="columns",
        sort=False,
    )
    positions = pd.Series(np.arange(len(history)), history.index)
    past = pd.concat(
        [_not_overlapping(own, outlook) for own in outlook.scored] or [outlook.rows[:0]]
    )
    past = past[past["ds"].isin(history.index)]
    return Overview(
        times=pd.DataFrame({"ds": pd.DatetimeIndex(history.index).tz_localize(None)}),
        history=history.reset_index(drop=True),
        forecast=outlook.rows.assign(position=outlook.rows["ds"].map(positions)),
        past=past.assign(position=past["ds"].map(positions)),
        drivers=drivers.drop(columns="ds").groupby("unique_id", as_index=False).sum(),
        scores=_scores(outlook, baseline),
        findings=_findings(outlook),
    )


def _not_overlapping(rows: pd.DataFrame, outlook: Outlook) -> pd.DataFrame:
    """Whole forecasts, one after another, back from the latest that has all its outcomes."""
    plan, origins = outlook.holdout.plan, rows["origin"].drop_duplicates().sort_values()
    stride = ceil(plan.horizon / plan.step)
    return rows[rows["origin"].isin(origins.iloc[max(len(origins) - stride, 0) :: -stride])]


def _scores(outlook: Outlook, baseline: str | None) -> pd.DataFrame:
    """`unique_id, test, wape, baseline_wape, coverage`, the last at the highest level."""
    if not outlook.scored or baseline is None:
        return pd.DataFrame(columns=["unique_id", "test", "wape", "baseline_wape", "coverage"])
    own, holdout = pd.concat(outlook.scored), outlook.holdout
    low, high = bound_columns(max(holdout.levels))
    covered = own["y"].between(own[low], own[high]).groupby(own["unique_id"]).mean()
    steps = f"1 to {holdout.plan.horizon} steps" if holdout.plan.horizon > 1 else "1 step"
    table = {
        "wape": _wape(own),
        "baseline_wape": _wape(outlook.plain(baseline)),
        "coverage": 100 * covered,
    }
    return pd.DataFrame(table).assign(test=f"{steps} ahead").reset_index(names="unique_id")


def _wape(rows: pd.DataFrame) -> pd.Series:
    errors, sizes = (
        values.abs().groupby(rows["unique_id"]).sum()
        for values in (rows["forecast"] - rows["y"], rows["y"])
    )
    return 100 * errors / sizes.where(sizes > 0)


def _findings(outlook: Outlook) -> pd.DataFrame:
    """A sum has those of its parts."""
    problem = outlook.holdout.problem
    found, ids = find_issues(outlook.rows[:0], panel=problem.panel), np.array(problem.panel.ids)
    members = pd.DataFrame(
        [(name, part) for name, own in problem.groups.items() for part in ids[own]],
        columns=["unique_id", "part"],
        dtype=str,
    )
    inherited = members.merge(found.rename(columns={"unique_id": "part"})).sort_values("start")
    inherited["issue"] = inherited["issue"].astype(str) + " in " + inherited.pop("part")
    return pd.concat([found, inherited], ignore_index=True)
