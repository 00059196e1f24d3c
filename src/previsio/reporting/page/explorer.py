"""A forecast as the page shows it: any series with its answer, its history and its method.

Series that are areas on a map.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.series.forecast import bound_columns, levels_in
from previsio.series.overview import Overview

_WIDTH = 1000


@dataclass(frozen=True)
class Areas:
    #: One row for each corner: `unique_id, ring, longitude, latitude`.
    borders: pd.DataFrame

    def content(self, totals: pd.Series) -> dict[str, Any]:
        """Each area's SVG path and colour, by its total, and the view that holds them all."""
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


#: The page stays under 10 MB. A series' words take about as much room as so many values.
_MOST_BYTES, _WORDS = 8_400_000, 170
_FEWEST_TIMES, _USUAL_TIMES = 24, 90
_MOST_FINDINGS, _FEWEST_FINDINGS, _MOST_ALERTS = 20_000, 3, 500


@dataclass(frozen=True)
class Explorer:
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
        """All that the page's script reads. Numbers have only the digits that it prints."""
        tables = self.tables
        start = int(tables.forecast["position"].min())
        horizon, levels = len(tables.times) - start, levels_in(tables.forecast.columns)
        names = [name for name in tables.history.columns if name in self._totals.index]
        digits = np.log10(tables.forecast["forecast"].abs().clip(1e-9).replace(1e-9, 1))
        most = int(_MOST_BYTES / np.maximum(digits + 2, 6 - digits.clip(upper=0)).mean())
        words = _WORDS + 6 * len(tables.days) // len(names)
        room = most // len(names) - words
        if horizon * (1 + 2 * len(levels)) > 0.7 * room:
            levels = levels[-1:]
        ahead = ["forecast", *(name for level in levels for name in bound_columns(level))]
        behind = ["forecast", *bound_columns(levels[-1])]
        affordable = max((room - horizon * len(ahead)) // (1 + len(behind)), _FEWEST_TIMES)
        shown = min(max(3 * horizon, _USUAL_TIMES), affordable, start)
        fitting = most // (words + horizon * len(ahead) + shown * (1 + len(behind)))
        largest = set(self._totals.abs().nlargest(fitting).index)
        cut = f"It shows the {fitting:,} largest of {len(names):,} series." * (fitting < len(names))
        names = [name for name in names if name in largest]

        before, after = range(start - shown, start), range(start, len(tables.times))
        lines = {"y": tables.history[names].iloc[before.start : start].to_numpy(float).T}
        lines |= _by_series(tables.forecast, ahead, names, after)
        lines |= {
            f"past_{n}": own for n, own in _by_series(tables.past, behind, names, before).items()
        }
        printed = {key: _printed(own) for key, own in lines.items()}
        said = self._words(levels[-1], before.start)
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
            "times": _labels(tables.times["ds"].iloc[before.start :]),
            "start": shown,
            "map": self.areas.content(self._totals) if self.areas else None,
            "series": [
                {"name": name, "lines": {key: own[row] for key, own in printed.items()}}
                | {key: own.get(name) for key, own in said.items()}
                for row, name in enumerate(names)
            ],
        }

    @cached_property
    def _totals(self) -> pd.Series:
        return self.tables.forecast.groupby("unique_id")["forecast"].sum()

    def _words(self, level: float, first: int) -> dict[str, dict[Any, Any]]:
        """What is said of each series, by its name. Positions count from `first`."""
        tables, summary = self.tables, self.tables.summary
        drivers = tables.drivers.set_index("unique_id")
        drivers = drivers.div(tables.forecast.groupby("unique_id").size(), axis="index")
        scores = tables.scores[["wape", "baseline_wape", "coverage"]].round(1).astype(object)
        scores = tables.scores[["test"]].join(scores.where(scores.notna(), None))
        changes = summary[["change", "change_on_year"]].round(1).astype(object)
        return {
            "period": {n: own[0] for n, own in self._periods(summary, level, first).items()},
            "days": self._periods(tables.days, level, first),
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
                    if move or not n
                ]
                for name, moves in zip(
                    drivers.index, _printed(drivers.to_numpy(float)), strict=True
                )
            },
            "scores": _rows_by_series(scores.to_numpy().tolist(), tables.scores["unique_id"]),
            "findings": self._findings(),
        }

    def _periods(self, table: pd.DataFrame, level: float, first: int) -> dict[Any, list[Any]]:
        """A row has its position, its total or mean, its peak, and where that is."""
        totals, peaks = (
            [name, *(f"{name}_{own}" for own in bound_columns(level))] for name in ("total", "peak")
        )
        amounts = table[totals].div(1 if self.adds_up else table["steps"], axis="index")
        figures = _printed(np.hstack([amounts, table[peaks]]).astype(float))
        places = (table[["position", "peak_position"]] - first).to_numpy().tolist()
        rows = [[at, *own, peak] for (at, peak), own in zip(places, figures, strict=True)]
        return _rows_by_series(rows, table["unique_id"])

    def _findings(self) -> dict[Any, list[str]]:
        """The latest first. Among very many series, each keeps only so many."""
        found, findings = dict[Any, list[str]](), self.tables.findings
        most = len(findings)
        if most > _MOST_FINDINGS:
            most = max(_MOST_FINDINGS // findings["unique_id"].nunique(), _FEWEST_FINDINGS)
        latest = findings.groupby("unique_id").tail(most)[::-1]
        starts = _labels(pd.to_datetime(latest["start"]))
        for row, start in zip(latest.to_dict("records"), starts, strict=True):
            issue = re.sub(r"^([a-z]+)_", r"\1 ", row["issue"])
            length = f", {row['steps']:,} values" * (row["steps"] > 1)
            found.setdefault(row["unique_id"], []).append(f"{start}: {issue}{length}")
        for name, count in findings["unique_id"].value_counts().items():
            found[name] += [f"{count - most:,} earlier ones did not fit on this page"] * (
                count > most
            )
        return found


def _by_series(
    rows: pd.DataFrame, columns: list[str], names: list[str], positions: range
) -> dict[str, Floats]:
    """Each column as series x positions."""
    keys = pd.MultiIndex.from_product([names, positions])
    table = rows.set_index(["unique_id", "position"])[columns].reindex(keys)
    return {name: table[name].to_numpy(float).reshape(len(names), -1) for name in columns}


def _printed(values: Floats) -> list[Any]:
    """With four significant digits, or all the whole ones. A gap is None."""
    known = np.nan_to_num(values)
    size = np.floor(np.log10(np.where(known == 0, 1, np.abs(known))))
    scale = 10 ** (3 - size).clip(0, 15)
    rounded = np.round(known * scale) / scale
    cells, is_whole = rounded.astype(object), (rounded % 1 == 0) & (np.abs(rounded) < 2**53)
    cells[is_whole] = rounded[is_whole].astype(np.int64).astype(object)
    cells[np.isnan(values)] = None
    return list(cells.tolist())


def _labels(times: pd.Series) -> list[str]:
    has_clock = (times != times.dt.normalize()).any()
    return times.dt.strftime("%Y-%m-%d %H:%M" if has_clock else "%Y-%m-%d").tolist()


def _rows_by_series(rows: list[Any], series: pd.Series) -> dict[Any, list[Any]]:
    found: dict[Any, list[Any]] = {}
    for name, row in zip(series, rows, strict=True):
        found.setdefault(name, []).append(row)
    return found
