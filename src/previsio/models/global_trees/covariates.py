"""The inputs that `auto` derives from covariates."""

from collections.abc import Iterator

import numpy as np

from previsio.models.global_trees.feature_spec import FeatureSpec
from previsio.models.global_trees.rows import Rows
from previsio.models.global_trees.tables import LEVEL_CYCLES, LONG_CYCLES, Tables
from previsio.runtime.arrays import Floats
from previsio.series.panel import Panel
from previsio.series.windows import carried_forward, divided, lagged, trailing_mean

#: The driver that an input belongs to, its name, and its value in each row.
Input = tuple[str, str, Floats]


def covariate_inputs(
    panel: Panel, spec: FeatureSpec, tables: Tables, rows: Rows
) -> Iterator[Input]:
    depths = _depths(spec, tables, rows) if spec.flags else None
    for name in [*spec.known, *spec.past]:
        values = panel.known[name] if name in spec.known else panel.past[name]
        if name in spec.sizes:
            values = np.log(np.where(values > 0, values, np.nan))
        if name in spec.past:
            parts = _past(values, spec.cycle, rows)
        elif depths and name in spec.flags:
            parts = _flag(values, spec, rows, *depths)
        else:
            parts = _measure(values, spec.cycle, tables, rows)
            if spec.covariate_paths:
                parts |= _path(values, spec, rows)
        if name in spec.sizes:
            parts |= _intensity(values, panel.y, spec.cycle, rows)
        for part, column in parts.items():
            yield name, f"{name}:{part}", column


def _depths(spec: FeatureSpec, tables: Tables, rows: Rows) -> tuple[Floats, Floats]:
    """How far the season's quietest day lies below the target's, and below the anchor's."""
    days = range(min(spec.season // spec.cycle, 12))
    quiet = np.fmin.reduce([lagged(tables.profile, day * spec.cycle) for day in days])
    anchor = rows.latest(spec.cycle)
    lowest = rows.pick(quiet, anchor)
    usual = rows.pick(tables.profile, rows.latest(spec.season))
    return lowest - usual, lowest - rows.pick(tables.profile, anchor)


def _flag(
    values: Floats, spec: FeatureSpec, rows: Rows, depth: Floats, anchor_depth: Floats
) -> dict[str, Floats]:
    """A flagged day, such as a holiday, often looks like the season's quietest one."""
    now, then = rows.pick(values, rows.target), rows.pick(values, rows.latest(spec.cycle))
    return {
        "value": now,
        "anchor": then,
        "depth": now * depth,
        "anchor_depth": then * anchor_depth,
        "last_season": rows.pick(values, rows.latest(spec.season)),
    }


def _measure(values: Floats, cycle: int, tables: Tables, rows: Rows) -> dict[str, Floats]:
    anchor, smooth = rows.latest(cycle), trailing_mean(values, cycle)
    now, mean_now = rows.pick(values, rows.target), rows.pick(smooth, rows.target)
    normal = trailing_mean(smooth, LEVEL_CYCLES, cycle)
    moved = mean_now - rows.pick(smooth, anchor)
    # How much each series has lately moved with this covariate: a rolling regression slope.
    anomaly, span = (smooth - lagged(normal, cycle))[: len(tables.z)], LONG_CYCLES * cycle
    slope = divided(trailing_mean(anomaly * tables.surprise, span), trailing_mean(anomaly**2, span))
    response = rows.pick(slope, rows.origin - 1)
    return {
        "value": now,
        "change": now - rows.pick(values, anchor),
        "anomaly": now - rows.pick(trailing_mean(values, LEVEL_CYCLES, cycle), anchor),
        "mean_change": moved,
        "effect": response * moved,
        "anomaly_effect": response * (mean_now - rows.pick(normal, anchor)),
    }


def _path(values: Floats, spec: FeatureSpec, rows: Rows) -> dict[str, Floats]:
    """How the covariate got to its value, and where it stood when the series was last seen."""
    now, last, cycle = rows.pick(values, rows.target), rows.origin - 1, spec.cycle
    return {
        "since_origin": now - rows.pick(values, last),
        "origin_change": rows.pick(values, last) - rows.pick(values, last - cycle),
        "step": now - rows.pick(values, rows.target - 1),
        "above_hours": now - rows.pick(trailing_mean(values, max(cycle // 4, 2)), rows.target),
        "season_change": now - rows.pick(values, rows.latest(spec.season)),
    }


def _intensity(size: Floats, y: Floats, cycle: int, rows: Rows) -> dict[str, Floats]:
    """A size says little by itself. The value per unit of it, and how that has moved, say more."""
    ratio = carried_forward(np.log(np.where(y > 0, y, np.nan)) - size, cycle)
    anchor = rows.latest(cycle)
    now = rows.pick(ratio, anchor)
    return {"value": now, "trend": now - rows.pick(ratio, anchor - LEVEL_CYCLES * cycle)}


def _past(values: Floats, cycle: int, rows: Rows) -> dict[str, Floats]:
    smooth, last = trailing_mean(values, cycle), rows.origin - 1
    return {
        "value": rows.pick(smooth, last),
        "anomaly": rows.pick(smooth - trailing_mean(values, LEVEL_CYCLES * cycle), last),
        "change": rows.pick(values - lagged(values, cycle), last),
    }
