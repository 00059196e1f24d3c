"""A forecast as the page shows it: any series with its history, drivers, scores and findings."""

import re
from base64 import b64encode
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from previsio.reporting.page.areas import Areas
from previsio.runtime.arrays import Floats
from previsio.series.intervals import RUNNING_TOTAL, bound_columns, levels_in, running_column
from previsio.series.overview import Overview

#: The page stays under 10 MB: a value takes 2.7 bytes, and a series' words about as much as 350.
_MOST_VALUES, _WORDS = 3_400_000, 350
_FEWEST_TIMES, _USUAL_TIMES, _MOST_FINDINGS = 24, 90, 5
#: Values are stored in 16 bits, between their least and their most. The last code is a gap.
_GAP = 2**16 - 1


@dataclass(frozen=True)
class Explorer:
    #: In the page's menu.
    name: str
    title: str
    subtitle: str
    verdict: list[str]
    notes: list[str]
    tables: Overview
    unit: str = ""
    areas: Areas | None = None
    is_generated: bool = False
    #: Whether a sum over time means anything, as it does not for a mean temperature.
    adds_up: bool = True

    def content(self) -> dict[str, Any]:
        """All that the page's script reads."""
        start = int(self.tables.forecast["position"].min())
        horizon, levels = len(self.tables.times) - start, levels_in(self.tables.forecast.columns)
        names = [name for name in self.tables.history.columns if name in self._totals.index]
        room = _MOST_VALUES // len(names) - _WORDS
        if horizon * (1 + 2 * len(levels)) > 0.7 * room:
            levels = levels[-1:]
        ahead = ["forecast", *(name for level in levels for name in bound_columns(level))]
        behind = ["forecast", *bound_columns(levels[-1])]
        affordable = max((room - horizon * len(ahead)) // (1 + len(behind)), _FEWEST_TIMES)
        shown = min(max(3 * horizon, _USUAL_TIMES), affordable, start)
        fitting = _MOST_VALUES // (_WORDS + horizon * len(ahead) + shown * (1 + len(behind)))
        largest = set(self._totals.abs().nlargest(fitting).index)
        cut = f" It shows the {fitting:,} largest of {len(names):,} series." * (
            fitting < len(names)
        )
        names = [name for name in names if name in largest]

        before, after = range(start - shown, start), range(start, len(self.tables.times))
        lines = {"y": self.tables.history[names].iloc[before.start : start].to_numpy(float).T}
        lines |= _by_series(self.tables.forecast, ahead, names, after)
        lines |= {
            f"past_{n}": own
            for n, own in _by_series(self.tables.past, behind, names, before).items()
        }
        words = self._words(levels[-1])
        return {
            "title": self.title,
            "subtitle": self.subtitle + cut,
            "verdict": self.verdict,
            "notes": self.notes,
            "unit": self.unit,
            "levels": [f"{level:g}" for level in levels],
            "times": _labels(self.tables.times["ds"].iloc[before.start :]),
            "start": shown,
            "map": self.areas.content(self._totals) if self.areas else None,
            "series": [
                {"name": name, "lines": {key: _packed(own[row]) for key, own in lines.items()}}
                | {key: own.get(name) for key, own in words.items()}
                for row, name in enumerate(names)
            ],
        }

    @cached_property
    def _totals(self) -> pd.Series:
        return self.tables.forecast.groupby("unique_id")["forecast"].sum()

    def _words(self, level: float) -> dict[str, dict[Any, Any]]:
        """What is said of each series, by its name."""
        drivers = self.tables.drivers.set_index("unique_id")
        moves = drivers.iloc[:, 1:].div(
            self.tables.forecast.groupby("unique_id").size(), axis="index"
        )
        scores = (
            self.tables.scores[["test", "wape", "baseline_wape", "coverage"]]
            .round(1)
            .astype(object)
        )
        ends = self.tables.forecast.groupby("unique_id").last()
        bounds = [running_column(name) for name in bound_columns(level)]
        return {
            "total": self._totals.to_dict() if self.adds_up else {},
            "mean": self.tables.forecast.groupby("unique_id")["forecast"]
            .mean()
            .map(_short)
            .to_dict(),
            "range": _lists(ends[bounds].map(_short)) if RUNNING_TOTAL in ends else {},
            "drivers": {
                name: [[driver, _short(move)] for driver, move in own.items() if abs(move) > 0]
                for name, own in moves.to_dict("index").items()
            },
            "scores": _rows_by_series(
                scores.where(scores.notna(), None), self.tables.scores["unique_id"]
            ),
            "findings": self._findings(),
        }

    def _findings(self) -> dict[Any, list[str]]:
        """The latest few of each series, and how many came before them."""
        found: dict[Any, list[str]] = {}
        latest = self.tables.findings.groupby("unique_id").tail(_MOST_FINDINGS)[::-1]
        starts = _labels(pd.to_datetime(latest["start"]))
        for row, start in zip(latest.to_dict("records"), starts, strict=True):
            issue = re.sub(r"^([a-z]+)_", r"\1 ", row["issue"])
            length = f", {row['steps']:,} steps" * (row["steps"] > 1)
            found.setdefault(row["unique_id"], []).append(f"{start}: {issue}{length}")
        for name, count in self.tables.findings["unique_id"].value_counts().items():
            found[name] += [f"and {count - _MOST_FINDINGS:,} earlier"] * (count > _MOST_FINDINGS)
        return found


def _by_series(
    rows: pd.DataFrame, columns: list[str], names: list[str], positions: range
) -> dict[str, Floats]:
    """Each column as series x positions."""
    keys = pd.MultiIndex.from_product([names, positions])
    table = rows.set_index(["unique_id", "position"])[columns].reindex(keys)
    return {name: table[name].to_numpy(float).reshape(len(names), -1) for name in columns}


def _packed(values: Floats) -> tuple[float, float, str]:
    """The least value, the size of a step up from it, and the steps of each value."""
    least, most = np.nan_to_num([np.fmin.reduce(values), np.fmax.reduce(values)])
    step = (most - least) / (_GAP - 1) or 1.0
    if most - least < _GAP and not (np.nan_to_num(values) % 1).any():
        step = 1.0
    codes = np.where(np.isnan(values), _GAP, np.round((values - least) / step)).astype("<u2")
    return _short(least, 8), _short(step, 8), b64encode(codes.tobytes()).decode()


def _short(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def _labels(times: pd.Series) -> list[str]:
    has_clock = (times != times.dt.normalize()).any()
    return times.dt.strftime("%Y-%m-%d %H:%M" if has_clock else "%Y-%m-%d").tolist()


def _lists(table: pd.DataFrame) -> dict[Any, list[Any]]:
    return dict(zip(table.index, table.to_numpy().tolist(), strict=True))


def _rows_by_series(table: pd.DataFrame, series: pd.Series) -> dict[Any, list[Any]]:
    rows: dict[Any, list[Any]] = {}
    for name, row in zip(series, table.to_numpy().tolist(), strict=True):
        rows.setdefault(name, []).append(row)
    return rows
