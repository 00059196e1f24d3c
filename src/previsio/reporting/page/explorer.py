"""The data of the page's interactive view: each series' forecast, history and words, and a map."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.series.forecast import find_interval_levels, name_bound_columns
from previsio.series.overview import Overview

#: The width of the map, in the units of its SVG.
_WIDTH = 1000
#: The room for data, so that the page stays under 10 MB.
_MOST_BYTES = 8_400_000
#: A series' words take about as much room as this many values.
_WORDS = 170
#: The past times that a chart shows: at least, and where there is room.
_FEWEST_TIMES = 24
_USUAL_TIMES = 90
#: The findings about the data that a page lists in all, and at least for each series.
_MOST_FINDINGS = 20_000
_FEWEST_FINDINGS = 3
_MOST_ALERTS = 500


@dataclass(frozen=True)
class Areas:
    """The borders of series that are areas on a map."""

    #: One row for each corner: `unique_id, ring, longitude, latitude`.
    borders: pd.DataFrame

    def content(self, totals: pd.Series) -> dict[str, Any]:
        """Return the data of a choropleth map, coloured by `totals`, which is indexed by series.

        `view` is the SVG's viewBox, `ramp` the legend's colours, `scale` the lowest and the highest
        total, and `areas` a list of `[name, SVG path, colour]`.
        """
        from matplotlib import colormaps
        from matplotlib.colors import to_hex

        def colour(share: float) -> str:
            return to_hex(colormaps["YlOrRd"](0.1 + 0.8 * share))

        borders = self.borders[self.borders["unique_id"].isin(totals.index)]
        east = borders["longitude"] - borders["longitude"].min()
        east *= np.cos(np.radians(borders["latitude"].mean()))
        south = borders["latitude"].max() - borders["latitude"]
        x, y = ((_WIDTH * part / east.max()).round().astype(int) for part in (east, south))
        rings = (x.astype(str) + "," + y.astype(str)).groupby(
            [borders["unique_id"], borders["ring"]]
        )
        paths = rings.agg(lambda points: f"M{' '.join(points)}Z").groupby("unique_id").agg("".join)
        low, high = totals[paths.index].agg(["min", "max"])
        return {
            "view": f"-10 -10 {x.max() + 20} {y.max() + 20}",
            "ramp": [colour(share) for share in np.linspace(0, 1, 6)],
            "scale": [low, high],
            "areas": [
                [name, path, colour((totals[str(name)] - low) / (high - low or 1))]
                for name, path in paths.items()
            ],
        }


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
    #: None if the data was not checked for any.
    alerts: list[dict[str, str]] | None = None
    #: How the last forecast did: in a sentence, and as each series' WAPE.
    last_forecast: str = ""
    last_errors: dict[str, float] = field(default_factory=dict)
    #: What a limit and any scenarios come to for each series, and what to beware of in those.
    answers: dict[str, list[str]] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    #: The HTML of the same data's savings.
    savings: str = ""
    issued: str = ""
    unit: str = ""
    areas: Areas | None = None
    is_generated: bool = False
    #: Whether a sum over time means anything, as it does not for a price or a temperature.
    adds_up: bool = True

    def content(self) -> dict[str, Any]:
        """Return the JSON data that the page's script reads, cut to fit the page's size.

        `series` has each series' name, `lines` (history, forecast and past forecasts, with their
        bounds) and texts. `times` labels the shown rows, and `start` is the index of the first
        forecast among them. Numbers have only the digits that the page prints.
        """
        tables = self.tables
        start = int(tables.forecast["position"].min())
        horizon, levels = len(tables.times) - start, find_interval_levels(tables.forecast.columns)
        names = [name for name in tables.history.columns if name in self._totals.index]

        # Count the numbers that fit, then give up the narrower intervals, history and small series.
        digits = np.log10(tables.forecast["forecast"].abs().clip(1e-9).replace(1e-9, 1))
        most_values = int(_MOST_BYTES / np.maximum(digits + 2, 6 - digits.clip(upper=0)).mean())
        word_values = _WORDS + 6 * len(tables.days) // len(names)
        values_per_series = most_values // len(names) - word_values
        if horizon * (1 + 2 * len(levels)) > 0.7 * values_per_series:
            levels = levels[-1:]
        future_columns = [
            "forecast",
            *(name for level in levels for name in name_bound_columns(level)),
        ]
        past_columns = ["forecast", *name_bound_columns(levels[-1])]
        affordable = max(
            (values_per_series - horizon * len(future_columns)) // (1 + len(past_columns)),
            _FEWEST_TIMES,
        )
        past_times = min(max(3 * horizon, _USUAL_TIMES), affordable, start)
        series_that_fit = most_values // (
            word_values + horizon * len(future_columns) + past_times * (1 + len(past_columns))
        )
        largest = set(self._totals.abs().nlargest(series_that_fit).index)
        cut = ""
        if series_that_fit < len(names):
            cut = f"It shows the {series_that_fit:,} largest of {len(names):,} series."
        names = [name for name in names if name in largest]

        before, after = range(start - past_times, start), range(start, len(tables.times))
        lines = {"y": tables.history[names].iloc[before.start : start].to_numpy(float).T}
        lines |= _to_series_by_position(tables.forecast, future_columns, names, after)
        lines |= {
            f"past_{n}": values
            for n, values in _to_series_by_position(
                tables.past, past_columns, names, before
            ).items()
        }
        printed = {key: _round_for_page(values) for key, values in lines.items()}
        words_by_series = self._words_by_series(levels[-1], before.start)
        return {
            "title": self.title,
            "cut": cut,
            **{
                key: getattr(self, key)
                for key in ("verdict", "notes", "method", "cautions", "issued", "unit")
            },
            "alerts": self.alerts and self.alerts[:_MOST_ALERTS],
            "lastForecast": self.last_forecast,
            "addsUp": self.adds_up,
            "levels": [f"{level:g}" for level in levels],
            "times": _format_times(tables.times["ds"].iloc[before.start :]),
            "start": past_times,
            "map": self.areas.content(self._totals) if self.areas else None,
            "series": [
                {"name": name, "lines": {key: values[row] for key, values in printed.items()}}
                | {key: values.get(name) for key, values in words_by_series.items()}
                for row, name in enumerate(names)
            ],
        }

    @cached_property
    def _totals(self) -> pd.Series:
        """Each series' forecast, summed over the horizon."""
        return self.tables.forecast.groupby("unique_id")["forecast"].sum()

    def _words_by_series(self, level: float, first: int) -> dict[str, dict[Any, Any]]:
        """Return, for each kind of text or small table on the page, its value by series' name.

        Positions count from the row `first`. `level` is that of the intervals.

        `first` is the row of `tables.times` at which the page's time axis starts, and `level` is in
        percent. The keys are those that the page's script reads. `drivers` are means per step, in
        the data's units. `changes`, `lastError` and the numbers in `scores` are percentages.
        """
        tables, summary = self.tables, self.tables.summary
        drivers = tables.drivers.set_index("unique_id")
        drivers = drivers.div(tables.forecast.groupby("unique_id").size(), axis="index")
        scores = tables.scores[["wape", "baseline_wape", "coverage"]].round(1).astype(object)
        scores = tables.scores[["test"]].join(scores.where(scores.notna(), None))
        changes = summary[["change", "change_on_year"]].round(1).astype(object)
        return {
            "period": {n: rows[0] for n, rows in self._period_rows(summary, level, first).items()},
            "days": self._period_rows(tables.days, level, first),
            "changes": dict(
                zip(
                    summary["unique_id"],
                    changes.where(changes.notna(), None).to_numpy().tolist(),
                    strict=True,
                )
            ),
            "answers": self.answers,
            "lastError": {name: round(wape, 1) for name, wape in self.last_errors.items()},
            "drivers": {
                name: [
                    [driver, move]
                    for n, (driver, move) in enumerate(zip(drivers.columns, moves, strict=True))
                    # Keep the first driver, which is the level, even if it is zero.
                    if move or not n
                ]
                for name, moves in zip(
                    drivers.index, _round_for_page(drivers.to_numpy(float)), strict=True
                )
            },
            "scores": _rows_by_series(scores.to_numpy().tolist(), tables.scores["unique_id"]),
            "findings": self._findings(),
        }

    def _period_rows(self, table: pd.DataFrame, level: float, first: int) -> dict[Any, list[Any]]:
        """Return the rows of a table of period totals as lists, grouped by series' name.

        A list is `[position, total, low, high, peak, low, high, peak's position]`, with the bounds
        of the `level`% interval. Positions count from the row `first` of `tables.times`. If values
        do not add up over time, the total and its bounds are means per step.

        `table` is `tables.summary` or `tables.days`, with a row for each series and period.
        """
        totals, peaks = (
            [name, *(f"{name}_{own}" for own in name_bound_columns(level))]
            for name in ("total", "peak")
        )
        amounts = table[totals].div(1 if self.adds_up else table["steps"], axis="index")
        figures = _round_for_page(np.hstack([amounts, table[peaks]]).astype(float))
        places = (table[["position", "peak_position"]] - first).to_numpy().tolist()
        rows = [[at, *own, peak] for (at, peak), own in zip(places, figures, strict=True)]
        return _rows_by_series(rows, table["unique_id"])

    def _findings(self) -> dict[Any, list[str]]:
        """Describe each series' gaps, spikes and other findings, the latest first.

        Among very many series, each keeps only its latest.
        """
        findings = self.tables.findings
        lines: dict[Any, list[str]] = {}
        most_per_series = len(findings)
        if most_per_series > _MOST_FINDINGS:
            most_per_series = max(
                _MOST_FINDINGS // findings["unique_id"].nunique(), _FEWEST_FINDINGS
            )
        latest = findings.groupby("unique_id").tail(most_per_series)[::-1]
        starts = _format_times(pd.to_datetime(latest["start"]))
        for row, start in zip(latest.to_dict("records"), starts, strict=True):
            issue = re.sub(r"^([a-z]+)_", r"\1 ", row["issue"])
            length = f", {row['steps']:,} values" * (row["steps"] > 1)
            lines.setdefault(row["unique_id"], []).append(f"{start}: {issue}{length}")
        for name, count in findings["unique_id"].value_counts().items():
            if count > most_per_series:
                lines[name].append(
                    f"{count - most_per_series:,} earlier ones did not fit on this page"
                )
        return lines


def _to_series_by_position(
    rows: pd.DataFrame, columns: list[str], names: list[str], positions: range
) -> dict[str, Floats]:
    """Return each of the `columns` of long rows as an array of series x positions.

    `rows` has `unique_id` and `position`, a row number on the page's time axis. The array follows
    the order of `names` and `positions`, with NaN where there is no row.
    """
    keys = pd.MultiIndex.from_product([names, positions])
    table = rows.set_index(["unique_id", "position"])[columns].reindex(keys)
    return {name: table[name].to_numpy(float).reshape(len(names), -1) for name in columns}


def _round_for_page(values: Floats) -> list[Any]:
    """Round to four significant digits, but never coarser than a whole number.

    Return nested lists in the shape of `values`, with ints for whole numbers and None for NaN.
    """
    known = np.nan_to_num(values)
    size = np.floor(np.log10(np.where(known == 0, 1, np.abs(known))))
    scale = 10 ** (3 - size).clip(0, 15)
    rounded = np.round(known * scale) / scale
    cells, is_whole = rounded.astype(object), (rounded % 1 == 0) & (np.abs(rounded) < 2**53)
    cells[is_whole] = rounded[is_whole].astype(np.int64).astype(object)
    cells[np.isnan(values)] = None
    return list(cells.tolist())


def _format_times(times: pd.Series) -> list[str]:
    """Format times for the page, with no time of day if all are at midnight."""
    has_clock = (times != times.dt.normalize()).any()
    return times.dt.strftime("%Y-%m-%d %H:%M" if has_clock else "%Y-%m-%d").tolist()


def _rows_by_series(rows: list[Any], series: pd.Series) -> dict[Any, list[Any]]:
    """Group rows into lists, by the name of each row's series."""
    grouped: dict[Any, list[Any]] = {}
    for name, row in zip(series, rows, strict=True):
        grouped.setdefault(name, []).append(row)
    return grouped
