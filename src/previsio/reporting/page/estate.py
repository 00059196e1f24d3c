"""The page's data on an estate's week and year: each meter's excess, and the budget by month."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from previsio.decisions.budget import WHOLE
from previsio.reporting.page.charts import round_for_page, to_milliseconds
from previsio.series.forecast import name_bound_columns

#: So many meters, from the top of the ranking, get a chart of their days, as any alerted does.
MOST_CHARTED = 200


@dataclass(frozen=True)
class Estate:
    """The tables of a `Result` that have these names. Any may be empty."""

    excess: pd.DataFrame = field(default_factory=pd.DataFrame)
    excess_days: pd.DataFrame = field(default_factory=pd.DataFrame)
    budget: pd.DataFrame = field(default_factory=pd.DataFrame)
    budget_progress: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def ranking(self) -> list[str]:
        """The meters' names, the largest excess first."""
        return list(self.excess.get("unique_id", []))

    def collect_times(self) -> dict[str, list[float]]:
        """Return the time axes of the page's excess and budget charts, in milliseconds since 1970.

        They are the days of the meters' excess use, and the first day of each month of the new
        budget and of the one being followed. An empty table gives no key.
        """
        times = {}
        if len(self.excess):
            times["excessDays"] = to_milliseconds(pd.Index(self.excess_days["ds"].unique()))
        for key, table in (("budgetMonths", self.budget), ("progressMonths", self.budget_progress)):
            if len(table):
                times[key] = to_milliseconds(pd.to_datetime(_list_months(table)))
        return times

    def collect_figures(self, level: float) -> dict[str, Mapping[Any, Any]]:
        """Return the page's figures under `excess`, `budget` and `progress`, by series and column.

        `excess` has a meter's use above its baseline last week, and its `rank` from 0. `budget` is
        the year's forecast, and `progress` the use so far against it. Those two have a list for
        each column: its months, and then all months together. Of a budget's bounds, only those at
        `level` percent are kept, as `total_low`, `cost_high` and so on. An empty table gives no
        key.
        """
        figures: dict[str, Mapping[Any, Any]] = {}
        if len(self.excess):
            figures["excess"] = self._collect_excess()
        if len(self.budget):
            bounds = {
                f"{figure}_{bound}": f"{figure}_{side}"
                for figure in ("total", "cost")
                for bound, side in zip(name_bound_columns(level), ("low", "high"), strict=True)
            }
            kept = ["unique_id", "period", "total", "cost", "last_year", *bounds]
            figures["budget"] = _collect_months(self.budget.filter(kept).rename(columns=bounds))
        if len(self.budget_progress):
            unused = ["over_budget_pct", "actual_cost"]
            figures["progress"] = _collect_months(
                self.budget_progress.drop(columns=unused, errors="ignore")
            )
        return figures

    def collect_days(self, alerted: Collection[str]) -> dict[Any, Any]:
        """Return, by meter's name, lists of its `actual` and its `expected` use on each recent day.

        Only the 200 meters with the most excess use are included, and those named in `alerted`.
        """
        if self.excess.empty:
            return {}
        is_charted = self.excess_days["unique_id"].isin([*self.ranking[:MOST_CHARTED], *alerted])
        return {
            name: {column: round_for_page(days[column]) for column in ("actual", "expected")}
            for name, days in self.excess_days[is_charted].groupby("unique_id")
        }

    def _collect_excess(self) -> dict[Any, Any]:
        """Return, by meter's name, its rounded figures on last week's use above its baseline.

        They are keyed by column. `rank` is 0 for the largest excess, and any `since` is the day on
        which the excess began, in milliseconds since 1970.
        """
        table = self.excess.set_index("unique_id")
        numbers = table.drop(columns=["ds", "since"]).assign(rank=range(len(table)))
        figures = {
            name: dict(zip(numbers.columns, row, strict=True))
            for name, row in zip(table.index, round_for_page(numbers), strict=True)
        }
        starts = table["since"].dropna()
        for name, start in zip(starts.index, to_milliseconds(starts), strict=True):
            figures[name]["since"] = start
        return figures


def _list_months(table: pd.DataFrame) -> list[str]:
    return sorted(set(table["period"]) - {WHOLE})


def _collect_months(table: pd.DataFrame) -> dict[Any, Any]:
    """Turn a table by `unique_id` and `period` into `{series: {column: values}}`.

    The values are rounded: one for each month in order, and a last for all months. A gap is None.
    """
    names = table["unique_id"].unique()
    keys = pd.MultiIndex.from_product([names, [*_list_months(table), WHOLE]])
    rows = table.set_index(["unique_id", "period"]).reindex(keys)
    by_column = {
        column: round_for_page(values.to_numpy(float).reshape(len(names), -1))
        for column, values in rows.items()
    }
    return {
        name: {column: lists[row] for column, lists in by_column.items()}
        for row, name in enumerate(names)
    }
