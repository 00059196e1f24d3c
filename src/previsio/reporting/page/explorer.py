"""The data of a forecast's view: each series' forecast, history, figures and words.

A *position* is a row of `Overview.times`. In the page's data it counts from the first time shown.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from previsio.decisions.alerts.alert import STATUS_SENTENCES
from previsio.decisions.page_tables import UNCHANGED
from previsio.reporting.page import plain_words
from previsio.reporting.page.areas import Areas
from previsio.reporting.page.charts import round_for_page, to_milliseconds
from previsio.reporting.page.estate import MOST_CHARTED, Estate
from previsio.runtime.arrays import Floats
from previsio.series.forecast import find_interval_levels, name_bound_columns
from previsio.series.overview import Overview
from previsio.series.totals import TOTAL

#: The room for data, so that the page stays under 10 MB with Bokeh's 1.4 MB.
_MOST_BYTES = 7_600_000
#: A series' words take about as much room as this many values.
_WORD_VALUES = 170
#: The values in a period's row, and the further ones that a price brings.
_PERIOD_VALUES = 9
_COST_VALUES = 5
#: The share of a series' room that the forecast may take before it loses its narrower intervals.
_FORECAST_SHARE = 0.7
#: The past times that a chart holds: at least, and where there is room.
_FEWEST_TIMES = 24
_USUAL_TIMES = 400
#: Where there is room, it also holds so many horizons of the past.
_USUAL_HORIZONS = 4
#: The findings about the data that a page lists in all, and at least for each series.
_MOST_FINDINGS = 10_000
_FEWEST_FINDINGS = 3
_MOST_ALERTS = 500


@dataclass(frozen=True)
class Asked:
    """What a user asked of the forecast: its figures by period, a limit, and scenarios.

    Each table has the rows of every `scenario`, those of `UNCHANGED` first.
    """

    #: `scenario, unique_id, position, forecast`. With a limit, `limit` and `p_above` (percent).
    steps: pd.DataFrame
    #: As `Overview.summary`, with `scenario`. With a limit also `p_above`, and `steps_above`, the
    #: expected number of steps over it. With a price, `cost` and its bounds.
    whole: pd.DataFrame
    #: The same for each period, if there is one.
    periods: pd.DataFrame

    @property
    def scenarios(self) -> list[str]:
        """The texts of the scenarios that change something."""
        return [name for name in self.steps["scenario"].unique() if name != UNCHANGED]


class _Selection(NamedTuple):
    """What fits on the page."""

    names: list[str]
    #: Of the intervals, in percent, the widest last.
    levels: Sequence[float]
    #: The positions of the past and of the forecast.
    before: range
    after: range
    has_step_drivers: bool


@dataclass(frozen=True)
class Explorer:
    """A forecast with all that the page says of it."""

    #: In the page's menu.
    name: str
    title: str
    tables: Overview
    verdict: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: How the forecast was made, in plain sentences.
    method: list[str] = field(default_factory=list)
    #: Each has a `message`, and may have a `status`, a `unique_id`, and the `time` and `end` that
    #: its chart marks. One about several series has such `parts`. None if the data was not checked.
    alerts: list[dict[str, Any]] | None = None
    acknowledged: list[dict[str, Any]] = field(default_factory=list)
    #: How the journal's last forecast did: in a sentence, and as each series' WAPE.
    last_forecast: str = ""
    last_errors: dict[str, float] = field(default_factory=dict)
    #: What a limit and any scenarios come to for each series, and what to beware of in those.
    answers: dict[str, list[str]] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    asked: Asked | None = None
    #: That of the rows of `asked.periods`, such as "month".
    period: str | None = None
    estate: Estate = field(default_factory=Estate)
    #: `unique_id, position`, and each driver's move of that step's forecast, without the level.
    step_drivers: pd.DataFrame | None = None
    #: The HTML of the same data's savings.
    savings: str = ""
    issued: str = ""
    unit: str = ""
    #: That of the excess and the budget, such as kWh for values in kW.
    amount_unit: str = ""
    #: Whether the series are known to be meters, which the page then calls them.
    is_metered: bool = False
    #: The sum of all series, which stays on top of the table, as do those such as `total gas`.
    total_name: str = TOTAL
    areas: Areas | None = None
    is_generated: bool = False
    #: Whether a sum over time means anything, as it does not for a price or a temperature.
    adds_up: bool = True

    def content(self) -> dict[str, Any]:
        """Return the JSON data that the page's script reads, cut to fit the page's size.

        `times` are the shown rows, in milliseconds, and `start` is the index of the first forecast
        among them. `series` has each series' name, `lines` (history, forecast and past forecasts,
        with their bounds), figures and texts. Numbers have only the digits that the page prints.
        """
        shown = self._select_what_fits()
        fields = self._collect_series_fields(shown)
        cut = ""
        if len(shown.names) < len(self._totals):
            cut = f"It shows the {len(shown.names):,} largest of {len(self._totals):,} series."
            if self._notable_names:
                cut = f"{cut[:-1]}, counting first those with an alert or much excess."
        alerts = [self._word_alert(alert, shown) for alert in self._listed_alerts]
        return {
            "title": self.title,
            "cut": cut,
            "issued": self.issued,
            "unit": self.unit,
            "amountUnit": self.amount_unit,
            "isMetered": self.is_metered,
            "addsUp": self.adds_up,
            **self.estate.collect_times(),
            **{
                key: [plain_words.reword(line) for line in getattr(self, key)]
                for key in ("verdict", "notes", "method", "cautions")
            },
            "warnings": plain_words.list_warnings(self.notes, self.verdict),
            "alerts": None if self.alerts is None else alerts,
            "lastForecast": plain_words.reword(self.last_forecast),
            "levels": [f"{level:g}" for level in shown.levels],
            "times": to_milliseconds(self._times[shown.before.start :]),
            "start": len(shown.before),
            "period": (self.period or "day").capitalize(),
            "totals": [name for name in shown.names if self._is_total(name)],
            "map": self.areas.content(self._totals) if self.areas else None,
            "series": [
                {"name": name}
                | {key: values[name] for key, values in fields.items() if name in values}
                for name in shown.names
            ],
        }

    @cached_property
    def _totals(self) -> pd.Series:
        """Each series' forecast, summed over the horizon."""
        return self.tables.forecast.groupby("unique_id")["forecast"].sum()

    @cached_property
    def _times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.tables.times["ds"])

    @cached_property
    def _listed_alerts(self) -> list[dict[str, Any]]:
        return [*(self.alerts or []), *self.acknowledged][:_MOST_ALERTS]

    @cached_property
    def _notable_names(self) -> set[str]:
        """The series that have an alert of their own, or lead the ranking by excess."""
        alerted = {alert["unique_id"] for alert in self._listed_alerts if "unique_id" in alert}
        return alerted | set(self.estate.ranking[:MOST_CHARTED])

    @cached_property
    def _estate_figures(self) -> dict[str, Mapping[Any, Any]]:
        return self.estate.collect_figures(find_interval_levels(self.tables.forecast.columns)[-1])

    @cached_property
    def _estate_days(self) -> dict[Any, Any]:
        return self.estate.collect_days(self._notable_names)

    def _select_what_fits(self) -> _Selection:
        """Choose the series, interval levels and past times that fit the HTML page's size limit.

        The room is counted in numbers, and the least useful are given up until the rest fit: each
        step's drivers, then the narrower intervals, the older history, and at last the smallest
        series that nothing draws attention to. The result's two ranges are the rows of the time
        axis to show, of the past and of the forecast.
        """
        tables = self.tables
        start = int(tables.forecast["position"].min())
        horizon = len(tables.times) - start
        levels = find_interval_levels(tables.forecast.columns)
        names = [name for name in tables.history.columns if name in self._totals.index]

        digits = np.log10(tables.forecast["forecast"].abs().clip(1e-9).replace(1e-9, 1))
        value_bytes = np.maximum(digits + 2, 6 - digits.clip(upper=0)).mean()
        most_values = int((_MOST_BYTES - _count_bytes(self._estate_days)) / value_bytes)
        period_values = _PERIOD_VALUES * len(tables.days)
        asked_values = 0
        if self.asked:
            row_values = _PERIOD_VALUES + _COST_VALUES * ("cost" in self.asked.whole)
            period_values = row_values * (len(self.asked.periods) + len(self.asked.whole))
            # A line for each scenario, and at most one each for the limit and its chance.
            asked_values = horizon * (len(self.asked.scenarios) + 2 * ("limit" in self.asked.steps))
        estate_values = int(_count_bytes(self._estate_figures) / value_bytes)
        fixed_values = _WORD_VALUES + asked_values + (period_values + estate_values) // len(names)
        values_per_series = most_values // len(names) - fixed_values
        if horizon * (1 + 2 * len(levels)) > _FORECAST_SHARE * values_per_series:
            levels = levels[-1:]
        forecast_values = horizon * (1 + 2 * len(levels))

        # A past time has its value, and its forecast with two bounds.
        affordable = max((values_per_series - forecast_values) // 4, _FEWEST_TIMES)
        past_times = min(max(_USUAL_HORIZONS * horizon, _USUAL_TIMES), affordable, start)
        line_values = forecast_values + 4 * past_times
        sizes = self._totals.abs()
        sizes += sizes.max() * sizes.index.isin(self._notable_names)
        sizes[[name for name in names if self._is_total(name)]] = np.inf
        largest = sizes.nlargest(max(most_values // (fixed_values + line_values), 1))
        # Small numbers take about twice the room.
        driver_values = 2 * horizon * len(tables.drivers.columns)
        return _Selection(
            [name for name in names if name in largest.index],
            levels,
            range(start - past_times, start),
            range(start, len(tables.times)),
            has_step_drivers=line_values + driver_values <= values_per_series,
        )

    def _is_total(self, name: str) -> bool:
        return name.split(" ")[0] == self.total_name

    def _collect_series_fields(self, shown: _Selection) -> dict[str, Mapping[Any, Any]]:
        """Return the page's data on the series, as `{field: {series' name: value}}`.

        `shown` has the series, interval levels and times that fit on the page. `drivers` are the
        forecast's additive parts, as means per step in the data's units. `change` and
        `changeOnYear` compare the forecast's total with the period before and with last year.
        `lastError` is the error of the last issued forecast, or else of the latest backtest. These
        three and the numbers in `scores` are percentages.
        """
        tables = self.tables
        summary = tables.summary.set_index("unique_id")
        scores = tables.scores[["wape", "baseline_wape", "coverage"]].round(1).astype(object)
        scores = tables.scores[["test"]].join(scores.where(scores.notna(), None))
        last_errors = pd.Series(self.last_errors, dtype=float)
        if not self.last_forecast:
            last_errors = self._score_latest_backtest(shown)
        fields: dict[str, Mapping[Any, Any]] = {
            "lines": self._collect_lines(shown),
            "whole": self._pack_periods(tables.summary, shown),
            "periods": self._pack_periods(tables.days, shown),
            "change": _round_percentages(summary["change"]),
            "changeOnYear": _round_percentages(summary["change_on_year"]),
            "lastError": _round_percentages(last_errors),
            "answers": self.answers,
            "drivers": self._average_drivers(),
            "scores": _group_by_series(scores.to_numpy().tolist(), tables.scores["unique_id"]),
            "findings": self._describe_findings(),
            "filled": self._find_filled_positions(shown),
            "alerts": self._list_alerts_by_series(shown),
            "days": self._estate_days,
            **self._estate_figures,
        }
        if self.step_drivers is not None and shown.has_step_drivers:
            drivers = self.step_drivers.rename(columns=plain_words.name_driver)
            columns = list(drivers.columns.drop(["unique_id", "position"]))
            moves = _pivot(drivers, columns, shown.names, shown.after)
            fields["stepDrivers"] = _split_by_series(moves, shown.names)
        if self.asked:
            fields |= self._collect_answers(self.asked, shown)
        return fields

    def _collect_lines(self, shown: _Selection) -> dict[str, dict[str, Any]]:
        """Return the lines of each series' chart, as `{series' name: {line: rounded values}}`.

        `shown` has the series, interval levels and times that fit on the page. Over its past times
        run the history `y` and the backtest's `past_forecast` with its widest bounds. Over the
        horizon run `forecast`, its bounds, and any `chance` of passing a limit, in percent.
        """
        tables = self.tables
        bounds = [name for level in shown.levels for name in name_bound_columns(level)]
        lines = {"y": tables.history[shown.names].iloc[list(shown.before)].to_numpy(float).T}
        lines |= _pivot(tables.forecast, ["forecast", *bounds], shown.names, shown.after)
        past = _pivot(tables.past, ["forecast", *bounds[-2:]], shown.names, shown.before)
        lines |= {f"past_{column}": values for column, values in past.items()}
        if self.asked and "p_above" in self.asked.steps:
            steps = _select_scenario(self.asked.steps, UNCHANGED)
            chances = _pivot(steps, ["p_above"], shown.names, shown.after)["p_above"]
            lines["chance"] = chances.round(1)
        return _split_by_series(lines, shown.names)

    def _collect_answers(self, asked: Asked, shown: _Selection) -> dict[str, Mapping[Any, Any]]:
        """Return the page's data on scenarios and limits, as `{field: {series' name: value}}`.

        `asked` has the tables, and `shown` the series and times that fit on the page. `whole` and
        `periods` are the unchanged forecast's totals and peaks, over the horizon and by period.
        `scenarios` lists each what-if's name, forecast and those two. `limit` is one number, or
        else one for each step.
        """

        def pack(scenario: str) -> dict[str, Mapping[Any, Any]]:
            return {
                "whole": self._pack_periods(_select_scenario(asked.whole, scenario), shown),
                "periods": self._pack_periods(_select_scenario(asked.periods, scenario), shown),
            }

        def list_by_step(scenario: str, column: str) -> list[Any]:
            steps = _select_scenario(asked.steps, scenario)
            return round_for_page(_pivot(steps, [column], shown.names, shown.after)[column])

        scenarios: dict[str, list[Any]] = {name: [] for name in shown.names}
        for scenario in asked.scenarios:
            packed = pack(scenario)
            for name, forecast in zip(shown.names, list_by_step(scenario, "forecast"), strict=True):
                figures = {key: rows.get(name) for key, rows in packed.items()}
                scenarios[name].append({"name": scenario, "forecast": forecast, **figures})
        limits = {}
        if "limit" in asked.steps:
            for name, by_step in zip(shown.names, list_by_step(UNCHANGED, "limit"), strict=True):
                if distinct := set(by_step) - {None}:
                    limits[name] = distinct.pop() if len(distinct) == 1 else by_step
        return {**pack(UNCHANGED), "scenarios": scenarios, "limit": limits}

    def _pack_periods(self, table: pd.DataFrame, shown: _Selection) -> dict[Any, list[Any]]:
        """Return a table of totals and peaks by series and period as lists, by series' name.

        A row becomes `[position, total, low, high, peak, low, high, peak's position]`, with the
        bounds of the widest interval. A position is an index among the times `shown` on the page.
        With a limit or a price, the chance of the limit and the expected steps over it follow, and
        then any cost with its bounds. If values do not add up over time, the total and its bounds
        are means per step.
        """
        bounds = name_bound_columns(shown.levels[-1])
        totals, peaks, costs = (
            [name, *(f"{name}_{bound}" for bound in bounds)] for name in ("total", "peak", "cost")
        )
        amounts = table[totals].div(1 if self.adds_up else table["steps"], axis="index")
        positions = table[["position", "peak_position"]] - shown.before.start
        asked = table.filter(["p_above", "steps_above"]).round(2)
        if "cost" in table:
            asked = asked.reindex(columns=["p_above", "steps_above"]).join(table[costs])
        cells = np.column_stack(
            [positions["position"], amounts, table[peaks], positions["peak_position"], asked]
        )
        return _group_by_series(round_for_page(cells), table["unique_id"])

    def _score_latest_backtest(self, shown: _Selection) -> pd.Series:
        """Return each series' WAPE, in percent, of the past forecasts of the last horizon."""
        latest = range(max(shown.after.start - len(shown.after), 0), shown.after.start)
        forecasts = _pivot(self.tables.past, ["forecast"], shown.names, latest)["forecast"]
        actuals = self.tables.history[shown.names].iloc[list(latest)].to_numpy(float).T
        errors = np.abs(forecasts - actuals)
        sizes = np.where(np.isnan(errors), 0, np.abs(actuals)).sum(axis=1)
        wape = 100 * np.nansum(errors, axis=1) / np.where(sizes > 0, sizes, np.nan)
        return pd.Series(wape, shown.names)

    def _average_drivers(self) -> dict[Any, list[Any]]:
        """Return, by series' name, pairs of a driver and its mean contribution to the forecast.

        Contributions are in the data's unit. Those of zero are left out, except the first, the
        level's.
        """
        sums = self.tables.drivers.set_index("unique_id")
        means = sums.div(self.tables.forecast.groupby("unique_id").size(), axis="index")
        drivers = [plain_words.name_driver(driver) for driver in means.columns]
        return {
            name: [
                [driver, move]
                for driver, move in zip(drivers, moves, strict=True)
                if move or driver == drivers[0]
            ]
            for name, moves in zip(means.index, round_for_page(means), strict=True)
        }

    def _word_alert(self, alert: Mapping[str, Any], shown: _Selection) -> dict[str, Any]:
        """Return an alert as the page's script reads it: in plain words, and placed on the chart.

        The status, such as "new", is taken out of the message. `firstSeries` is None for an alert
        about the whole run, and `hasAmount` says whether it has an amount of excess use. `shown`
        has the times that the chart covers.
        """
        status = alert.get("status")
        message = alert["message"].replace(STATUS_SENTENCES[status], "")
        first_part = alert.get("parts", [alert])[0]
        return {
            "message": plain_words.reword(message),
            "status": status,
            "firstSeries": first_part.get("unique_id"),
            "hasAmount": "excess" in first_part,
            **self._place_alert(alert, shown),
        }

    def _list_alerts_by_series(self, shown: _Selection) -> dict[Any, list[Any]]:
        """Return, by series' name, the alerts to mark on its chart, whose times `shown` has.

        Each has its `number` in the page's list of alerts, from 0, and where its mark starts and
        ends. An alert about several series is listed under each, and one about the whole run under
        None.
        """
        by_series: dict[Any, list[Any]] = {}
        for number, alert in enumerate(self._listed_alerts):
            for part in alert.get("parts", [alert]):
                placed = {"number": number, **self._place_alert(part, shown)}
                by_series.setdefault(part.get("unique_id"), []).append(placed)
        return by_series

    def _place_alert(self, alert: Mapping[str, Any], shown: _Selection) -> dict[str, Any]:
        """Return where a chart marks an alert: `position` and `end`, indices of the times `shown`.

        Both are clipped to the chart. `span` has the same times unclipped, in milliseconds since
        1970. A time that the alert lacks is left out, and an alert of stale data gives an empty
        result.
        """
        placed: dict[str, Any] = {}
        for key, time_key in (("position", "time"), ("end", "end")):
            # Old data leaves nothing to see on a chart.
            if time_key in alert and alert.get("kind") != "stale":
                time = pd.Timestamp(alert[time_key]).tz_localize(None)
                placed.setdefault("span", []).extend(to_milliseconds(pd.Index([time])))
                position = self._times.searchsorted(time)
                last = shown.after.stop - 1
                placed[key] = int(np.clip(position, shown.before.start, last)) - shown.before.start
        return placed

    def _find_filled_positions(self, shown: _Selection) -> dict[Any, list[int]]:
        """Return, for each sum of series, the past times at which one of its parts has a gap.

        They are sorted indices among the past times that are `shown` on the page. The chart marks
        the sum's values there as "partly filled in", since they include an estimate of that part.
        """
        findings = self.tables.findings
        gaps = findings[findings["issue"].astype(str).str.startswith("gap in ")]
        times = self._times[shown.before.start : shown.before.stop]
        starts = times.searchsorted(pd.DatetimeIndex(gaps["start"]).tz_localize(None))
        stops = times.searchsorted(pd.DatetimeIndex(gaps["end"]).tz_localize(None), side="right")
        filled: dict[Any, set[int]] = {}
        for name, start, stop in zip(gaps["unique_id"], starts, stops, strict=True):
            filled.setdefault(name, set()).update(range(start, stop))
        return {name: sorted(positions) for name, positions in filled.items()}

    def _describe_findings(self) -> dict[Any, list[str]]:
        """Describe each series' gaps, spikes and other findings, the latest first.

        Among very many series, each keeps only its latest.
        """
        findings = self.tables.findings
        most_per_series = len(findings)
        if most_per_series > _MOST_FINDINGS:
            most_per_series = max(
                _MOST_FINDINGS // findings["unique_id"].nunique(), _FEWEST_FINDINGS
            )
        latest = findings.groupby("unique_id").tail(most_per_series)[::-1]
        has_clock = (self._times != self._times.normalize()).any()
        starts = pd.DatetimeIndex(latest["start"]).strftime("%d %b %Y" + ", %H:%M" * int(has_clock))
        lines: dict[Any, list[str]] = {}
        for row, start in zip(latest.to_dict("records"), starts, strict=True):
            length = f", {row['steps']:,} values" * (row["steps"] > 1)
            line = f"{start.lstrip('0')}: {plain_words.name_issue(row['issue'])}{length}"
            lines.setdefault(row["unique_id"], []).append(line)
        for name, count in findings["unique_id"].value_counts().items():
            if count > most_per_series:
                lines[name].append(
                    f"{count - most_per_series:,} earlier ones did not fit on this page"
                )
        return lines


def _count_bytes(content: Any) -> int:
    return len(json.dumps(content, separators=(",", ":")))


def _select_scenario(table: pd.DataFrame, scenario: str) -> pd.DataFrame:
    return table[table["scenario"] == scenario]


def _pivot(
    rows: pd.DataFrame, columns: list[str], names: list[str], positions: range
) -> dict[str, Floats]:
    """Return each of the `columns` of long rows as an array of series x positions.

    `rows` has `unique_id` and `position`. The array follows the order of `names` and `positions`,
    with NaN where there is no row.
    """
    keys = pd.MultiIndex.from_product([names, positions])
    table = rows.set_index(["unique_id", "position"])[columns].reindex(keys)
    return {name: table[name].to_numpy(float).reshape(len(names), -1) for name in columns}


def _split_by_series(lines: Mapping[str, Floats], names: list[str]) -> dict[str, dict[str, Any]]:
    """Turn arrays of series x positions, by key, into each series' rounded lists, by key."""
    rounded = {key: round_for_page(values) for key, values in lines.items()}
    return {
        name: {key: values[row] for key, values in rounded.items()}
        for row, name in enumerate(names)
    }


def _round_percentages(percentages: pd.Series) -> dict[Any, float]:
    """Return the finite percentages with one decimal, by their index."""
    return percentages[np.isfinite(percentages)].astype(float).round(1).to_dict()


def _group_by_series(rows: list[Any], series: pd.Series) -> dict[Any, list[Any]]:
    """Group rows into lists, by the name of each row's series."""
    grouped: dict[Any, list[Any]] = {}
    for name, row in zip(series, rows, strict=True):
        grouped.setdefault(name, []).append(row)
    return grouped
