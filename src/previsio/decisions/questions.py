"""What an analyst asks of a forecast: its peak, a limit, and what if."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from previsio.decisions.scenarios import NO_PROOF, Scenario
from previsio.decisions.summary import By, limits_of, require_period, summaries
from previsio.predictor.result.result import Result
from previsio.predictor.task.task import Task

#: In the column `scenario`, the forecast with nothing changed.
PLAIN = "as is"
_MOST_TOLD = 5


@dataclass(frozen=True)
class Answers:
    #: The forecast's rows, with any `p_above`, and then those of each scenario.
    forecast: pd.DataFrame
    summary: pd.DataFrame
    #: In sentences: of each series, and of the scenarios as a whole.
    by_series: dict[str, list[str]] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    @property
    def lines(self) -> list[str]:
        """Those of the first few series."""
        told = list(self.by_series.items())
        lines = [f"{name}: {line}" for name, own in told[:_MOST_TOLD] for line in own]
        more = [f"--summary gives these for all {len(told):,} series."] * (len(told) > _MOST_TOLD)
        return [*lines, *more, *self.cautions]


@dataclass(frozen=True)
class Questions:
    by: By | None = None
    above: float | str | None = None
    what_if: Sequence[str] = ()

    def __bool__(self) -> bool:
        return bool(self.by or self.above is not None or self.what_if)

    def parsed_for(self, task: Task) -> list[Scenario]:
        """It refuses what cannot be answered, so it is asked before the fit."""
        require_period(self.by, task)
        limits_of(self.above, task)
        return [Scenario.parse(text, task) for text in dict.fromkeys(self.what_if)]

    def answered(self, plain: Result, scenarios: list[Scenario]) -> Answers:
        limits, results, cautions = limits_of(self.above, plain.fitted.task), {PLAIN: plain}, []
        for scenario in scenarios:
            results[scenario.text], lines = scenario.forecast(plain)
            cautions += lines
        forecasts, wholes, periods = {}, {}, {}
        for name, result in results.items():
            wholes[name], periods[name], by_step = summaries(result, self.by, limits)
            forecasts[name] = (
                result.forecast if by_step is None else result.forecast.assign(p_above=by_step)
            )
        whole, summary = _beside(wholes), _beside(periods)
        summary = summary if self.by else summary.drop(columns=["ds", "steps"])
        forecast = _with_scenario_column(forecasts)
        task = plain.fitted.task
        said = self._sentences(whole, list(task.groups), self._limit_words(task))
        return Answers(forecast, summary, said, cautions + [NO_PROOF] * bool(scenarios))

    def _limit_words(self, task: Task) -> dict[str, str]:
        """For each series with a steady limit of its own."""
        limits = limits_of(self.above, task)
        if limits is None or self.above not in [*task.panel.known, *task.panel.past]:
            return {}
        return {
            name: f"its limit of {own[0]:,.10g}"
            for name, own in zip(task.panel.ids, limits.T, strict=False)
            if (own == own[0]).all()
        }

    def _sentences(
        self, whole: pd.DataFrame, sums: list[str], limit_words: dict[str, str]
    ) -> dict[str, list[str]]:
        """The sums first, and then the series that are likeliest to pass the limit, or largest."""
        plain = whole[whole["scenario"] == PLAIN] if self.what_if else whole
        ranks = plain.assign(is_sum=plain["unique_id"].isin(sums)).filter(
            ["unique_id", "is_sum", "p_above", "total"]
        )
        order = ranks.sort_values(list(ranks.columns[1:]), ascending=False)["unique_id"]
        said: dict[str, list[str]] = {name: [] for name in order}
        for row in whole.to_dict("records"):
            parts = []
            if (text := row.get("scenario", PLAIN)) != PLAIN:
                total, peak = (_change(row[key], row[f"{key}_change"]) for key in ("total", "peak"))
                parts.append(f"With {text}, the total changes by {total} and the peak by {peak}.")
            if pd.notna(row.get("p_above")):
                chance = _percent(row["p_above"])
                limit = limit_words.get(row["unique_id"], self.above)
                parts.append(f"The chance of passing {limit} at least once is {chance}.")
            said[row["unique_id"]] += [" ".join(parts)] * bool(parts)
        return {name: lines for name, lines in said.items() if lines}


def _with_scenario_column(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if len(tables) == 1:
        return tables[PLAIN]
    return pd.concat([own.assign(scenario=name) for name, own in tables.items()], ignore_index=True)


def _beside(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """With scenarios, each row also has its difference from the plain forecast."""
    if len(tables) > 1:
        plain = tables[PLAIN]
        tables = {
            name: own.assign(
                total_change=own["total"] - plain["total"], peak_change=own["peak"] - plain["peak"]
            )
            for name, own in tables.items()
        }
    return _with_scenario_column(tables)


def _percent(chance: float) -> str:
    """Paths are too few to call anything certain."""
    return "under 1%" if chance < 1 else "over 99%" if chance > 99 else f"{chance:.0f}%"


def _change(value: float, change: float) -> str:
    amount = f"{change:+,.0f}" if abs(change) >= 1000 else f"{change:+z.4g}"
    return amount + (f" ({change / (value - change):+z.1%})" if value > change else "")
