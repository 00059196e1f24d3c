"""What an analyst asks of a forecast: its total and peak, the chance of a limit, and what if.

Totals, peaks and chances come from the forecast's sample paths, in all or for each period. A
what-if scenario changes covariates that are known ahead, and forecasts again with the same fit.
"""

import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from previsio.decisions.budget import build_budget, describe_budget, spans_a_year
from previsio.decisions.quantity import Quantity, format_number
from previsio.predictor.covariates import WEATHER_PREFIX
from previsio.predictor.result import Result
from previsio.predictor.review import describe_extrapolations
from previsio.predictor.sums import summarize_periods
from previsio.predictor.task import Task
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.forecast import name_bound_columns

Period = Literal["day", "week", "month", "quarter", "year"]
#: Each period's name in pandas. Weeks end on Sunday.
_PANDAS_PERIODS = {"day": "D", "week": "W-SUN", "month": "M", "quarter": "Q", "year": "Y"}
_LONGEST_DAYS = {"day": 1, "week": 7, "month": 31, "quarter": 92, "year": 366}

#: In the column `scenario`, the forecast with nothing changed.
_PLAIN_SCENARIO = "as is"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
#: What follows a column's name in a scenario: an operator, a number, and perhaps a percent sign.
_CHANGE_PATTERN = re.compile(rf"\s*([-+*/=])\s*({_NUMBER})\s*(%?)\s*", re.IGNORECASE)
_OPERATORS: dict[str, Callable[[Floats, float], Floats]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "=": lambda values, number: np.full(values.shape, number),
}
#: A scenario that moves the forecast by less than this share of its mean has hardly been used.
_NEGLIGIBLE_MOVE = 0.005
_NO_PROOF_OF_CAUSE = "A scenario shows how the model responds. That is no proof of cause."
#: The terminal gets the answers of at most so many series, to fit a screen.
_MOST_SERIES_TOLD = 5


class _Change(NamedTuple):
    """One change to a covariate's future values, such as ("price", "*", 1.1)."""

    covariate: str
    symbol: str
    number: float


@dataclass(frozen=True)
class Scenario:
    """A what-if: the user's text, and the changes to known covariates that it stands for."""

    text: str
    changes: list[_Change]

    @classmethod
    def parse(cls, text: str, task: Task) -> "Scenario":
        """Parse text such as `temperature+3` or `price*1.1; promo=1`. It is never run as code."""
        parts = str(text).split(";")
        return cls(text, [change for part in parts for change in _parse_change(part, task)])

    def forecast(self, plain: Result) -> tuple[Result, list[str]]:
        """Forecast again with the changed covariates and the fit of `plain`.

        Return the result, and cautions: where the scenario leaves the range of the past, changes
        no value, or hardly moves the forecast.
        """
        task = plain.fitted.task
        future = replace(task.future, known=self._apply_changes(task.future.known))
        weather_years = [self._apply_changes(year) for year in task.weather_years]
        changed_task = replace(task, future=future, weather_years=weather_years)
        result = Result(plain.fitted.reforecast_for(changed_task), plain.levels)

        already_beyond = describe_extrapolations(task)
        cautions = [
            f"WARNING: in '{self.text}', {finding}, so its effect there is a guess."
            for finding in describe_extrapolations(changed_task)
            if finding not in already_beyond
        ]
        names = [change.covariate for change in self.changes if change.covariate in future.known]
        has_new_values = any((future.known[n] != task.future.known[n]).any() for n in names)
        before = plain.forecast["forecast"]
        after = result.forecast["forecast"]
        if names and not has_new_values:
            cautions.append(f"'{self.text}' changes no value.")
        elif (after - before).abs().mean() <= _NEGLIGIBLE_MOVE * before.abs().mean():
            cautions.append(
                f"The model hardly uses what '{self.text}' changes, so the forecast barely moves."
            )
        return result, cautions

    def _apply_changes(self, known: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return a copy of the `known` covariates with this scenario's changes made, in order.

        Both map a covariate's name to its future values: steps x series, or steps x 1 if all series
        share them.
        """
        changed = dict(known)
        for covariate, symbol, number in self.changes:
            if covariate in changed:  # The fit may have dropped the weather.
                changed[covariate] = _OPERATORS[symbol](changed[covariate], number)
        return changed


@dataclass(frozen=True)
class Answers:
    """The tables and sentences that answer `Questions`."""

    #: The forecast's rows, with any `p_above`, and then those of each scenario.
    forecast: pd.DataFrame
    #: The total, the peak and any `p_above` of each series, period and scenario.
    summary: pd.DataFrame
    #: For the page, the same with `ds` and `steps`: over the whole horizon, and for each `period`.
    overall: pd.DataFrame
    by_period: pd.DataFrame
    #: The period that was asked for, or else a day for data that is finer than that.
    period: Period | None
    #: Steps x (the series, then the sums), with NaN for no limit.
    limits: Floats | None
    #: Sentences about each series, the most important series first.
    by_series: dict[str, list[str]] = field(default_factory=dict)
    #: Sentences about the scenarios as a whole.
    cautions: list[str] = field(default_factory=list)
    #: The first year by series and month, if the forecast is a budget, and sentences on it.
    budget: pd.DataFrame = field(default_factory=pd.DataFrame)
    budget_lines: list[str] = field(default_factory=list)

    @property
    def lines(self) -> list[str]:
        """The sentences to print: those of the first few series, and then the cautions."""
        first_series = list(self.by_series)[:_MOST_SERIES_TOLD]
        lines = [f"{name}: {line}" for name in first_series for line in self.by_series[name]]
        if len(self.by_series) > _MOST_SERIES_TOLD:
            lines.append(f"--summary gives these for all {len(self.by_series):,} series.")
        return [*self.budget_lines, *lines, *self.cautions]


@dataclass(frozen=True)
class Questions:
    """What a user asks beyond the forecast itself. It is false if nothing is asked."""

    #: The period of each row of the summary. By default, the whole horizon.
    by: Period | None = None
    #: A limit, or the name of a column of limits.
    above: float | str | None = None
    #: The text of each scenario.
    what_if: Sequence[str] = ()
    #: The price of one unit, or the name of a column of prices.
    price: float | str | None = None
    #: The series, or the kinds of alert, whose present alerts are to stay quiet.
    acknowledge: Sequence[str] = ()

    def __bool__(self) -> bool:
        return bool(self.by or self.above is not None or self.what_if or self.price)

    def parse_scenarios(self, task: Task) -> list[Scenario]:
        """Refuse any question that the task cannot answer, and return the parsed scenarios.

        It needs no fit, so a mistake is reported before the long work.
        """
        _require_period(self.by, task)
        _build_limits(self.above, task)
        return [Scenario.parse(text, task) for text in dict.fromkeys(self.what_if)]

    def answer(
        self,
        plain: Result,
        scenarios: list[Scenario],
        prices: Floats | None = None,
        quantity: Quantity | None = None,
    ) -> Answers:
        """Forecast each scenario, and summarise each of them and the `plain` forecast.

        `plain` is the forecast with nothing changed, and `scenarios` come from `parse_scenarios`.
        The result has every scenario's forecast rows, a table of totals, peaks and chances of
        passing the limit, and sentences on those. `prices`, as steps x series, add costs. A
        `quantity` that does not add up over time gets no budget.
        """
        task = plain.fitted.task
        limits = _build_limits(self.above, task)
        results = {_PLAIN_SCENARIO: plain}
        cautions = []
        for scenario in scenarios:
            results[scenario.text], scenario_cautions = scenario.forecast(plain)
            cautions += scenario_cautions
        if scenarios:
            cautions.append(_NO_PROOF_OF_CAUSE)

        period = self.by or ("day" if task.panel.frequency.cycle > 1 else None)
        forecasts = {}
        overall = {}
        by_period = {}
        for name, result in results.items():
            overall[name], by_period[name], p_above = _summarise_paths(
                result, period, limits, prices
            )
            rows = result.forecast
            forecasts[name] = rows if p_above is None else rows.assign(p_above=p_above)
        whole, periods = _compare_scenarios(overall), _compare_scenarios(by_period)
        summary = periods if self.by else whole.drop(columns=["ds", "steps"])
        budget = pd.DataFrame()
        is_by_months = self.by in ("month", "quarter", "year") and task.panel.frequency.year >= 12
        quantity = quantity or Quantity.from_task(task, None, None)
        if quantity.adds_up and (is_by_months or spans_a_year(task)):
            budget = build_budget(plain, prices, quantity.factor)
        # A budget's own sentences give its cost.
        told = whole.drop(columns="cost", errors="ignore") if len(budget) else whole
        limit_words = self._describe_limits(task)
        sentences = self._describe_series(told, list(task.groups), limit_words, plain.levels[0])
        rows = _concatenate_scenarios(forecasts)
        budget_lines = describe_budget(budget, plain.levels) if len(budget) else []
        return Answers(
            rows, summary, whole, periods, period, limits, sentences, cautions, budget, budget_lines
        )

    def _describe_limits(self, task: Task) -> dict[str, str]:
        """Return the words "its limit of 500", by series, for limits that come from a column.

        A series whose limit varies over the horizon is left out. The result is empty if `above` is
        a number or None.
        """
        limits = _build_limits(self.above, task)
        if limits is None or self.above not in [*task.panel.known, *task.panel.past]:
            return {}
        return {
            name: f"its limit of {by_step[0]:,.10g}"
            for name, by_step in zip(task.panel.ids, limits.T, strict=False)
            if (by_step == by_step[0]).all()
        }

    def _describe_series(
        self, overall: pd.DataFrame, sum_names: list[str], limit_words: dict[str, str], level: float
    ) -> dict[str, list[str]]:
        """Return each series' sentences on its scenarios and its chance of passing the limit.

        `overall` is the summary of the whole horizon, with a row for each series and scenario:
        `unique_id, total, peak`, any `p_above` in percent, and with scenarios `scenario,
        total_change, peak_change`. `limit_words` has the wording of a series' own limit, if it has
        one. The sums of series, which `sum_names` lists, come first, and then the series that are
        likeliest to pass the limit, or largest. Any `cost` is told with its interval at `level`.
        """
        plain = overall[overall["scenario"] == _PLAIN_SCENARIO] if self.what_if else overall
        plain = plain.assign(is_sum=plain["unique_id"].isin(sum_names))
        sort_keys = [key for key in ("is_sum", "p_above", "total") if key in plain]
        order = plain.sort_values(sort_keys, ascending=False)["unique_id"]
        by_series: dict[str, list[str]] = {name: [] for name in order}
        for row in overall.to_dict("records"):
            sentences = []
            scenario = row.get("scenario", _PLAIN_SCENARIO)
            if scenario != _PLAIN_SCENARIO:
                total = _format_change(row["total"], row["total_change"])
                peak = _format_change(row["peak"], row["peak_change"])
                sentences.append(
                    f"With {scenario}, the total changes by {total} and the peak by {peak}."
                )
            if "cost" in row:
                bounds = (format_number(row[f"cost_{name}"]) for name in name_bound_columns(level))
                cost = f"{format_number(row['cost'])} ({level:g}%: {' to '.join(bounds)})"
                sentences.append(f"The cost is {cost}.")
            if pd.notna(row.get("p_above")):
                chance = _format_chance(row["p_above"])
                limit = limit_words.get(row["unique_id"], self.above)
                sentences.append(f"The chance of passing {limit} at least once is {chance}.")
            if sentences:
                by_series[row["unique_id"]].append(" ".join(sentences))
        return {name: lines for name, lines in by_series.items() if lines}


def _require_period(by: Period | None, task: Task) -> None:
    """Refuse a summary period that is unknown, or shorter than the data's step."""
    if by is not None and by not in _PANDAS_PERIODS:
        raise PrevisioError(f"by is {by!r}. Give day, week, month, quarter or year.")
    if by and task.panel.frequency.step.days > _LONGEST_DAYS[by]:
        raise PrevisioError(
            f"The data is {task.panel.frequency.name}, so it has no figures by {by}. Give a longer "
            "period, or leave out --by."
        )


def _build_limits(above: float | str | None, task: Task) -> Floats | None:
    """Return the limits that `above` stands for, as steps x (the series, then the sums).

    A number holds for all series and sums. The name of a known-ahead covariate gives each series
    its future values, and that of a past-only one its last value; the sums then get NaN. Anything
    else raises a PrevisioError, and None gives None.
    """
    if above is None:
        return None
    panel = task.panel
    series_count = len(panel.ids)
    limits = np.full((task.horizon, series_count + len(task.groups)), np.nan)
    if above in task.future.known:
        limits[:, :series_count] = task.future.known[str(above)]
    elif above in panel.past:
        limits[:, :series_count] = windows.carried_forward(panel.past[str(above)])[-1]
    else:
        try:
            limits[:] = float(above)
        except (TypeError, ValueError):
            limits[:] = np.nan
        if not np.isfinite(limits).all():
            covariates = [*panel.past, *panel.known]
            columns = [name for name in covariates if task.made_from.get(name, name) == name]
            raise PrevisioError(
                f"--above takes a number, or a column of limits, and '{above}' is neither. The "
                f"table's other columns of numbers are: {', '.join(columns) or 'none'}."
            )
    return limits


def _parse_change(text: str, task: Task) -> list[_Change]:
    """Parse one part of a scenario, such as `price-10%` or `offer=tv`, or refuse it with advice.

    Return the changes that it stands for: one, or one for each covariate that it affects.
    """
    text = text.strip()
    # A weather covariate may be written without its prefix.
    aliases = {name.removeprefix(WEATHER_PREFIX): name for name in task.weather}
    aliases |= {name: name for name in task.future.known}
    changes = _parse_arithmetic(text, aliases) or _parse_category(text, task)
    if not changes:
        advice = _advise_on_scenario(text, task, aliases)
        raise PrevisioError(f"--what-if '{text}' cannot be read. {advice}")
    return changes


def _parse_arithmetic(text: str, aliases: Mapping[str, str]) -> list[_Change]:
    """Parse a column, an operator and a number; return no changes if the text is not that.

    `aliases` maps each name that a user may write to its covariate. The longest that fits wins. A
    percentage becomes a factor, so `price-10%` is ("price", "*", 0.9). A change to the weather's
    temperature is also made to its apparent temperature.
    """
    for alias in sorted(aliases, key=len, reverse=True):
        if not text.lower().startswith(alias.lower()):
            continue
        match = _CHANGE_PATTERN.fullmatch(text[len(alias) :])
        if not match:
            continue
        symbol, digits, percent_sign = match.groups()
        number = float(digits)
        if percent_sign and symbol in "+-":
            direction = 1.0 if symbol == "+" else -1.0
            number = 1 + direction * number / 100
            symbol = "*"
        elif percent_sign or not np.isfinite(number) or (symbol == "/" and number == 0):
            return []
        changes = [_Change(aliases[alias], symbol, number)]
        if aliases[alias] == f"{WEATHER_PREFIX}temperature":
            # The weather feels as much warmer as it is.
            changes.append(_Change(f"{WEATHER_PREFIX}apparent_temperature", symbol, number))
        return changes
    return []


def _parse_category(text: str, task: Task) -> list[_Change]:
    """Parse `column=word` into changes that turn that word's flag on and the column's others off.

    Return no changes unless the column is known ahead, and has had that word.
    """
    column, _, word = (part.strip() for part in text.partition("="))
    chosen_flag = f"{column}={word}"
    flags = [name for name in task.future.known if task.made_from.get(name) == column]
    if chosen_flag not in flags:
        return []
    return [_Change(flag, "=", float(flag == chosen_flag)) for flag in flags]


def _advise_on_scenario(text: str, task: Task, aliases: Mapping[str, str]) -> str:
    """Say how to mend an unreadable scenario, by naming the columns and words that it may use.

    `text` is the part that could not be parsed. `aliases` maps each name that a user may write to
    its covariate. A column of categories has a covariate for each word, named `column=word`.
    """
    # A column of numbers has no words.
    words_by_column: dict[str, list[str]] = {}
    for alias, covariate in aliases.items():
        column = task.made_from.get(covariate, "")
        if covariate.startswith(f"{column}="):
            words_by_column.setdefault(column, []).append(covariate.removeprefix(f"{column}="))
        elif column != "holidays" and not alias.startswith(WEATHER_PREFIX):
            words_by_column[alias] = []
    if not words_by_column:
        return "No column's future is known. Give their future values, or --weather."

    named_column = re.split(r"[-+*/=]", text)[0].strip()
    if words_by_column.get(named_column):
        words = ", ".join(words_by_column[named_column])
        return f"The column {named_column} has had these words: {words}."
    first_column, first_words = next(iter(words_by_column.items()))
    example = f"{first_column}={first_words[0]}" if first_words else f"{first_column}+3"
    advice = (
        f"Write a column, one of + - * / =, and a number or a word, such as {example}. "
        f"The columns known ahead are: {', '.join(words_by_column)}."
    )
    if named_column not in words_by_column and named_column != text:
        return f"'{named_column}' is no column whose future is known. {advice}"
    return advice


def _summarise_paths(
    result: Result, by: Period | None, limits: Floats | None, prices: Floats | None
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series | None]:
    """Compute totals, peaks and chances of passing `limits` from the forecast's sample paths.

    `limits` is steps x (the series, then the sums of series), in the data's unit; NaN is no limit.
    Return a table for the whole horizon, and one by each period `by` (or the first again). Both
    have a row for each series or sum and period: `unique_id, ds, steps, total, peak, peak_time`,
    the bounds of the total and the peak, and with `limits` also `p_above`, the percentage of paths
    that pass the limit at least once. The third result is that percentage for each row of the
    forecast, or None without `limits`. `prices`, as steps x series, add `cost` and its bounds.
    """
    task = result.fitted.task
    times = task.future.times
    # Each split lists the first step of each of its periods.
    splits = [np.zeros(1, int)]
    if by:
        periods = times.tz_localize(None).to_period(_PANDAS_PERIODS[by]).start_time
        splits.append(np.unique(periods, return_index=True)[1])
    if limits is not None:
        splits.append(np.arange(task.horizon))
    tables = summarize_periods(result.fitted, result.levels, *splits, limits=limits, prices=prices)

    bounds = [name for level in result.levels for name in name_bound_columns(level)]
    columns = ["unique_id", "ds", "steps"]
    columns += ["total", *(f"total_{bound}" for bound in bounds)]
    columns += ["peak", *(f"peak_{bound}" for bound in bounds), "peak_time"]
    if prices is not None:
        columns += ["cost", *(f"cost_{bound}" for bound in bounds)]
    p_above = None
    if limits is not None:
        columns.append("p_above")
        # The last split has a period for each step.
        p_above = result.rows[["unique_id", "step"]].merge(tables[-1], "left")["p_above"]

    def add_times(table: pd.DataFrame) -> pd.DataFrame:
        """Replace a table's step numbers, counted from 1, with the times `ds` and `peak_time`."""
        first_times = task.clock.format_times(pd.Series(times[table["step"] - 1]))
        peak_times = task.clock.format_times(pd.Series(times[table["peak_step"] - 1]))
        return table.assign(ds=first_times, peak_time=peak_times)[columns]

    return add_times(tables[0]), add_times(tables[1] if by else tables[0]), p_above


def _compare_scenarios(summaries: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Join the scenarios' summaries, with each total's and peak's change from the plain one.

    `summaries` has a table for each scenario, by its text, all with the same rows. The added
    `total_change` and `peak_change` are differences, in the data's unit, from the scenario with
    nothing changed. If that is the only one, its table is returned as it is.
    """
    if len(summaries) > 1:
        plain = summaries[_PLAIN_SCENARIO]
        summaries = {
            name: table.assign(
                total_change=table["total"] - plain["total"],
                peak_change=table["peak"] - plain["peak"],
            )
            for name, table in summaries.items()
        }
    return _concatenate_scenarios(summaries)


def _concatenate_scenarios(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Stack the scenarios' tables, with each one's key in a column `scenario`.

    If the only table is that of the forecast with nothing changed, it gets no such column.
    """
    if len(tables) == 1:
        return tables[_PLAIN_SCENARIO]
    labelled = [table.assign(scenario=name) for name, table in tables.items()]
    return pd.concat(labelled, ignore_index=True)


def _format_chance(percent: float) -> str:
    """Format a `percent`, never as 0% or 100%: the paths are too few to call anything certain."""
    if percent < 1:
        return "under 1%"
    if percent > 99:
        return "over 99%"
    return f"{percent:.0f}%"


def _format_change(new_value: float, change: float) -> str:
    """Format a signed change, with its percentage of the old value if that was positive."""
    amount = f"{change:+,.0f}" if abs(change) >= 1000 else f"{change:+z.4g}"
    if new_value > change:
        return f"{amount} ({change / (new_value - change):+z.1%})"
    return amount
