"""What an analyst asks of a forecast: its peak, a limit, and what if.

What if a covariate were different: its text, and the forecast under it.

A forecast's total, its peak and its chance of passing a limit: in all, or for each period.
"""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from previsio.predictor.covariates import PREFIX
from previsio.predictor.result import Result
from previsio.predictor.review import beyond_the_past
from previsio.predictor.sums import period_tables
from previsio.predictor.task import Task
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.forecast import bound_columns

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_CHANGE = re.compile(rf"\s*([-+*/=])\s*({_NUMBER})\s*(%?)\s*", re.IGNORECASE)
_OPERATORS: dict[str, Callable[[Floats, float], Floats]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "=": lambda values, number: np.full(values.shape, number),
}
#: A scenario that moves the values by less than this share of their mean has hardly been used.
_HARDLY = 0.005
NO_PROOF = "A scenario shows how the model responds. That is no proof of cause."


@dataclass(frozen=True)
class Scenario:
    text: str
    #: Each is a covariate, an operator and a number.
    changes: list[tuple[str, str, float]]

    @classmethod
    def parse(cls, text: str, task: Task) -> "Scenario":
        """Such as `temperature+3`, or `price*1.1; promo=1`. It is never evaluated."""
        return cls(
            text, [change for part in str(text).split(";") for change in _parsed(part, task)]
        )

    def forecast(self, plain: Result) -> tuple[Result, list[str]]:
        """With no new fit. It also gives what to beware of."""
        task = plain.fitted.task
        future = replace(task.future, known=self._applied(task.future.known))
        years = [self._applied(year) for year in task.weather_years]
        changed = replace(task, future=future, weather_years=years)
        result = Result(plain.fitted.with_future_of(changed), plain.levels)
        already = beyond_the_past(task)
        lines = [
            f"WARNING: in '{self.text}', {line}, so its effect there is a guess."
            for line in beyond_the_past(changed)
            if line not in already
        ]
        names = [name for name, _, _ in self.changes if name in future.known]
        before, after = (own.forecast["forecast"] for own in (plain, result))
        is_change = not names or any((future.known[n] != task.future.known[n]).any() for n in names)
        if not is_change:
            lines.append(f"'{self.text}' changes no value.")
        elif (after - before).abs().mean() <= _HARDLY * before.abs().mean():
            lines.append(
                f"The model hardly uses what '{self.text}' changes, so the forecast barely moves."
            )
        return result, lines

    def _applied(self, known: Mapping[str, Floats]) -> dict[str, Floats]:
        changed = dict(known)
        for name, sign, number in self.changes:
            if name in changed:  # The fit may have dropped the weather.
                changed[name] = _OPERATORS[sign](changed[name], number)
        return changed


def _parsed(text: str, task: Task) -> list[tuple[str, str, float]]:
    known, text = task.future.known, text.strip()
    aliases = {name.removeprefix(PREFIX): name for name in task.weather} | {n: n for n in known}
    for alias in sorted(aliases, key=len, reverse=True):
        found = (
            _CHANGE.fullmatch(text[len(alias) :])
            if text.lower().startswith(alias.lower())
            else None
        )
        if not found:
            continue
        name, (sign, digits, percent) = aliases[alias], found.groups()
        number = float(digits)
        if percent and sign in "+-":
            sign, number = "*", 1 + float(f"{sign}1") * number / 100
        elif percent or not np.isfinite(number) or (sign == "/" and not number):
            break
        # The weather feels as much warmer as it is.
        feels = [f"{PREFIX}apparent_temperature"] * (name == f"{PREFIX}temperature")
        return [(own, sign, number) for own in [name, *feels]]
    column, _, word = (part.strip() for part in text.partition("="))
    if f"{column}={word}" in known and task.made_from.get(f"{column}={word}") == column:
        words = [name for name in known if task.made_from.get(name) == column]
        return [(name, "=", float(name == f"{column}={word}")) for name in words]
    raise PrevisioError(f"--what-if '{text}' cannot be read. {_advice(text, task, aliases)}")


def _advice(text: str, task: Task, aliases: Mapping[str, str]) -> str:
    words: dict[str, list[str]] = {}
    for alias, name in aliases.items():
        column = task.made_from.get(name, "")
        if name.startswith(f"{column}="):
            words.setdefault(column, []).append(name.removeprefix(f"{column}="))
        elif column != "holidays" and not alias.startswith(PREFIX):
            words[alias] = []
    if not words:
        return "No column's future is known. Give their future values, or --weather."
    named = re.split(r"[-+*/=]", text)[0].strip()
    if own := words.get(named):
        return f"The column {named} has had these words: {', '.join(own)}."
    first = next(iter(words))
    example = f"{first}={words[first][0]}" if words[first] else f"{first}+3"
    unknown = f"'{named}' is no column whose future is known. " * (named not in [*words, text])
    return (
        f"{unknown}Write a column, one of + - * / =, and a number or a word, such as {example}. "
        f"The columns known ahead are: {', '.join(words)}."
    )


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
