"""A year's forecast as a budget by month, and the actual use against a budget that was issued."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from previsio.decisions.journal.folder import JournalFolder, name_forecast
from previsio.decisions.journal.scores import Outcomes
from previsio.decisions.prices import Prices
from previsio.decisions.quantity import Quantity, format_number
from previsio.predictor.result import Result
from previsio.predictor.sums import summarize_periods
from previsio.predictor.task import Task
from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows
from previsio.series.forecast import name_bound_columns
from previsio.series.totals import sum_by_group

#: In the column `period`, the row of all the budget's months together.
WHOLE = "total"
#: A horizon this long is a year's, also if it is counted in weeks or months.
_SHORTEST_YEAR = pd.Timedelta(days=360)
_LONGEST_STEP = pd.Timedelta(days=32)
#: Last year's total is scaled up for its gaps, if it has this share of its values.
_LEAST_KNOWN_SHARE = 0.8
#: The rest of a year is scaled by the use so far, as if this share of the budget had also been met.
_BUDGET_WORTH = 0.25
_MOST_PRINTED = 5
_WEEK = pd.Timedelta(days=7)


def spans_a_year(task: Task) -> bool:
    """Tell whether the forecast covers a year, in steps that add up to months."""
    step = task.panel.frequency.step
    return step < _LONGEST_STEP and task.horizon * step >= _SHORTEST_YEAR


def build_budget(result: Result, step_prices: Floats | None, factor: float) -> pd.DataFrame:
    """Return the forecast's first year, by series and month, with a row for all months too.

    The columns are `unique_id, period, total`, its bounds, `last_year, change_pct`, and with
    `step_prices`, as steps x series, `cost` and its bounds. `factor` turns a sum of values into an
    amount, such as kW into kWh.
    """
    task = result.fitted.task
    step_count = _count_budget_steps(task)
    months = _name_months(task.future.times[:step_count])
    names, starts = np.unique(months, return_index=True)
    # If the horizon is longer, a further period ends the year's last one. It is dropped below.
    after_the_year = np.arange(step_count, task.horizon)[:1]
    splits = [(names, starts), (np.array([WHOLE]), starts[:1])]
    summaries = summarize_periods(
        result.fitted,
        result.levels,
        *(np.append(first_steps, after_the_year) for _, first_steps in splits),
        prices=step_prices,
    )
    ids = pd.Index([*task.panel.ids, *task.groups])
    tables = []
    for (periods, first_steps), summary in zip(splits, summaries, strict=True):
        table = summary[summary["step"] <= step_count]
        rows = first_steps.searchsorted(table["step"] - 1)
        columns = ids.get_indexer(pd.Index(table["unique_id"]))
        last_year = _sum_last_year(task, step_count, first_steps)[rows, columns]
        tables.append(table.assign(period=periods[rows], last_year=last_year, order=columns))
    budget = pd.concat(tables).sort_values(["order", "period"], ignore_index=True)
    base = budget["last_year"].where(budget["last_year"] > 0)
    budget["change_pct"] = 100 * (budget["total"] / base - 1)
    bounds = ["", *(f"_{name}" for level in result.levels for name in name_bound_columns(level))]
    totals, costs = ([f"{figure}{bound}" for bound in bounds] for figure in ("total", "cost"))
    budget[[*totals, "last_year"]] *= factor
    return budget.filter(["unique_id", "period", *totals, "last_year", "change_pct", *costs])


def describe_budget(budget: pd.DataFrame, levels: Sequence[float]) -> list[str]:
    """Return a sentence on the year's total and any cost for each of the five largest series.

    `budget` has a row for each series and month, and one for all its months. Ranges are those at
    the first of `levels`, in percent.
    """
    wholes = budget[budget["period"] == WHOLE].sort_values("total", ascending=False)
    low, high = name_bound_columns(levels[0])

    def format_range(row: dict[Any, Any], figure: str) -> str:
        bounds = " to ".join(format_number(row[f"{figure}_{side}"]) for side in (low, high))
        return f"{format_number(row[figure])} ({levels[0]:g}%: {bounds})"

    lines = []
    for row in wholes.head(_MOST_PRINTED).to_dict("records"):
        line = f"{row['unique_id']}: The budget is {format_range(row, 'total')}"
        if pd.notna(row["last_year"]):
            line += f", against {format_number(row['last_year'])} last year"
        lines.append(
            f"{line}. It costs {format_range(row, 'cost')}." if "cost" in row else f"{line}."
        )
    return lines


def follow_budget(
    folder: JournalFolder,
    outcomes: Outcomes,
    task: Task,
    result: Result | None,
    prices: Prices | None,
    quantity: Quantity,
) -> tuple[pd.DataFrame, list[str]]:
    """Update the budget that a journal stores, and return the use so far against it, and any notes.

    The journal in `folder`, which must be locked, keeps each step's budget, price and actual use.
    `outcomes` and `prices` bring the latest of those, and `quantity` turns values into amounts. The
    table has a row for each series and month and for the whole year, and is empty if no budget is
    current. A forecast `result` that spans a year becomes the budget, unless one is still running.
    """
    names = folder.list_budgets()
    stored = folder.read_budget(names[-1]) if names else None
    progress = pd.DataFrame()
    notes = []
    is_running = False
    if stored is not None:
        steps = _add_outcomes(stored, outcomes, prices, quantity)
        if not steps.equals(stored):
            folder.write_budget(names[-1], steps)
        times = outcomes.convert_times(steps["ds"])
        is_running = times.max() > outcomes.times[-1]
        # A finished budget is shown until the next one has begun, and for a month at most.
        if times.min() <= outcomes.times[-1] < times.max() + _LONGEST_STEP:
            steps = steps.assign(period=_name_months(times))
            progress = _tabulate_progress(steps, task, quantity.factor)
    if result and quantity.adds_up and spans_a_year(task):
        steps = _list_budget_steps(result, prices, quantity)
        name = name_forecast(steps["ds"].min())
        if stored is not None and name == names[-1]:
            # Each building's own file adds to the budget.
            added = steps[~steps["unique_id"].isin(stored["unique_id"])]
            if len(added):
                folder.write_budget(name, pd.concat([stored, added], ignore_index=True))
            is_kept = len(added) > 0
        elif is_kept := not is_running:
            folder.write_budget(name, steps)
        if not is_kept:
            notes.append(
                "The journal goes on following the budget that it already has. To follow this one, "
                f"delete the latest _budget_ file in {folder.path}, and run this again."
            )
    return progress, notes


def describe_progress(progress: pd.DataFrame) -> list[str]:
    """Return a sentence on each of the five series that are expected to pass their budget most.

    `progress` has the budget, the actual use so far and the expected use at the end, by series and
    month and for the whole year. Only the whole year's rows are read.
    """
    if progress.empty:
        return []
    wholes = progress[progress["period"] == WHOLE].dropna(subset="actual")
    wholes = wholes.assign(over=wholes["expected"] - wholes["budget"])
    lines = []
    for row in wholes.nlargest(_MOST_PRINTED, "over").to_dict("records"):
        text = {name: format_number(value) for name, value in row.items() if type(value) is float}
        line = (
            f"{row['unique_id']}: {text['actual']} so far, against a budget of "
            f"{text['budget_to_date']}. The year should end at {text['expected']}, against "
            f"{text['budget']}."
        )
        if "expected_cost" in row:
            line += f" That costs {text['expected_cost']}, against {text['budget_cost']}."
        lines.append(line)
    return lines


def spread_by_month(table: pd.DataFrame, figure: str, beside: Sequence[str]) -> pd.DataFrame:
    """Pivot the column `figure` of a budget to a row for each series and a column for each period.

    `table` has a row for each `unique_id` and `period`: a month, or "total" for all months. The
    columns `beside` are added from each series' row of all months.
    """
    wide = table.pivot(index="unique_id", columns="period", values=figure)
    wholes = table[table["period"] == WHOLE].set_index("unique_id")
    return wide.reindex(wholes.index).join(wholes[list(beside)]).reset_index()


def _count_budget_steps(task: Task) -> int:
    """Return how many of the forecast's steps lie within a year of its first."""
    times = task.future.times.tz_localize(None)
    year_end = times[0] + pd.DateOffset(years=1) - task.panel.frequency.step / 2
    return int(np.count_nonzero(times <= year_end))


def _name_months(times: pd.DatetimeIndex) -> NDArray[np.str_]:
    """Return each time's local month, such as "2025-01"."""
    return times.tz_localize(None).to_numpy().astype("M8[M]").astype(str)


def _sum_last_year(task: Task, step_count: int, first_steps: Integers) -> Floats:
    """Return the actual total a year before each forecast period, as periods x (series, then sums).

    A period lasts from one of `first_steps`, counted from 0 in the horizon, to the next, or to
    `step_count`. A total is scaled up for its gaps, and is NaN if over a fifth of its values are
    missing. The sums are the task's groups of series.
    """
    panel = task.panel
    edges = task.future.times.append(task.extended.next_times(1))[[*first_steps, step_count]]
    edges = pd.DatetimeIndex(edges).tz_localize(None)
    is_weekly = pd.Timedelta(days=2) <= panel.frequency.step < pd.Timedelta(days=14)
    edges -= pd.DateOffset(weeks=52) if is_weekly else pd.DateOffset(years=1)
    local_times = panel.times.tz_localize(None)
    is_due = ~task.has_no_value(panel.times)
    sums = np.full((len(first_steps), len(panel.ids)), np.nan)
    for period, (start, stop) in enumerate(pairwise(edges)):
        rows = (local_times >= start) & (local_times < stop)
        steps_before_data = max((local_times[0] - start) / panel.frequency.step, 0)
        due = is_due[rows].sum(axis=0) + round(steps_before_data)
        known = np.count_nonzero(~np.isnan(panel.y[rows]), axis=0)
        scaled = windows.mean(panel.y[rows]) * np.maximum(due, known)
        sums[period] = np.where(known >= _LEAST_KNOWN_SHARE * due, scaled, np.nan)
    if not task.groups:
        return sums
    # A sum's forecast leaves out the series that have fallen silent.
    addends = np.where(task.is_wanted.any(axis=0), sums, 0)
    has_gap = sum_by_group(np.isnan(addends), task.groups) > 0
    totals = np.where(has_gap, np.nan, sum_by_group(np.nan_to_num(addends), task.groups))
    return np.hstack([sums, totals])


def _list_budget_steps(result: Result, prices: Prices | None, quantity: Quantity) -> pd.DataFrame:
    """Return the forecast's first year as a budget to store, with a row for each series and step.

    The columns are `unique_id, ds`, the forecast as `budget`, and the planned `price` of one unit
    of the values, or NaN. `actual` and `paid`, for the use and the price that come, start as NaN.
    """
    task = result.fitted.task
    rows = result.rows
    rows = rows[
        rows["unique_id"].isin(task.panel.ids) & (rows["step"] <= _count_budget_steps(task))
    ]
    price: Floats | float = np.nan
    if prices:
        columns = pd.Index(task.panel.ids).get_indexer(pd.Index(rows["unique_id"]))
        price = quantity.factor * prices.future[rows["step"] - 1, columns]
    steps = task.localize_times(rows[["unique_id", "ds"]]).astype({"unique_id": str})
    steps = steps.assign(budget=rows["forecast"], price=price, actual=np.nan, paid=np.nan)
    return steps.reset_index(drop=True)


def _add_outcomes(
    steps: pd.DataFrame, outcomes: Outcomes, prices: Prices | None, quantity: Quantity
) -> pd.DataFrame:
    """Return a stored budget's `steps` with the `actual` use and the price `paid` updated.

    `steps` has `unique_id, ds, budget, price, actual, paid`. `outcomes` and `prices` are the newest
    table's, and where it has none the stored ones stay. `quantity.factor` turns a price per amount
    into one per unit of the values. A budget that was issued with no `price` gets one now. A flat
    price is today's: it holds for the last week, and for all steps that no earlier run has seen.
    """
    rows, columns = outcomes.locate_rows(steps)
    is_in_table = (rows >= 0) & (columns >= 0)
    actual = pd.Series(np.where(is_in_table, outcomes.panel.y[rows, columns], np.nan))
    seen_until = steps["ds"].where(steps["actual"].notna()).max()
    steps = steps.assign(actual=actual.fillna(steps["actual"]))
    if prices is None:
        return steps
    paid = pd.Series(quantity.factor * prices.past[rows, columns]).where(is_in_table)
    last_week = prices.past[-outcomes.panel.frequency.season :].mean(axis=0)
    latest = pd.Series(quantity.factor * last_week[columns]).where(columns >= 0)
    if prices.past.min() == prices.past.max():
        is_old = outcomes.convert_times(steps["ds"]) <= outcomes.times[-1] - _WEEK
        is_settled = (steps["ds"] <= seen_until) & is_old & steps["paid"].notna()
        paid = latest.mask(is_settled)
    return steps.assign(
        paid=paid.fillna(steps["paid"]), price=steps["price"].fillna(paid).fillna(latest)
    )


def _tabulate_progress(steps: pd.DataFrame, task: Task, factor: float) -> pd.DataFrame:
    """Return the budget, the use so far and the expected final use, by series and month and in all.

    `steps` has `unique_id, period, budget, price, actual, paid` for each time step, where `period`
    is its month and `actual` is NaN until it comes. Such a step is expected to have its budget,
    scaled by how the use so far compares. That ratio is shrunk toward 1, the more the less of the
    budget has been seen. `factor` turns a sum of values into an amount, such as kW into kWh. The
    result also has any costs, `over_budget_pct`, and rows for the task's groups of series.
    """
    is_known = steps["actual"].notna()
    by_series = steps["unique_id"]

    def sum_series(values: pd.Series) -> pd.Series:
        return values.groupby(by_series).transform("sum")

    size = steps["budget"].abs()
    evidence = sum_series(size * is_known) + _BUDGET_WORTH * sum_series(size)
    drift = (sum_series(steps["actual"] - steps["budget"]) / evidence.where(evidence > 0)).fillna(0)
    expected = steps["actual"].fillna(steps["budget"] + drift * size)
    figures = {
        "budget": steps["budget"],
        "budget_to_date": steps["budget"].where(is_known),
        "actual": steps["actual"],
        "expected": expected,
    }
    figures = {name: factor * values for name, values in figures.items()}
    if steps["price"].notna().any():
        paid = steps["paid"].fillna(steps["price"])
        figures["budget_cost"] = steps["budget"] * steps["price"]
        figures["actual_cost"] = steps["actual"] * paid
        figures["expected_cost"] = expected * paid
    months = pd.DataFrame(figures).groupby([by_series, steps["period"]]).sum(min_count=1)
    parts = [months.reset_index()]
    for name, members in task.groups.items():
        is_member = parts[0]["unique_id"].isin(np.array(task.panel.ids)[members])
        sums = parts[0][is_member].groupby("period")[list(figures)].sum(min_count=1)
        parts.append(sums.reset_index().assign(unique_id=name))
    table = pd.concat(parts)
    wholes = table.groupby("unique_id")[list(figures)].sum(min_count=1)
    table = pd.concat([table, wholes.reset_index().assign(period=WHOLE)])
    table["over_budget_pct"] = 100 * (
        table["expected"] / table["budget"].where(table["budget"] > 0) - 1
    )
    return table.sort_values(["unique_id", "period"], ignore_index=True)
