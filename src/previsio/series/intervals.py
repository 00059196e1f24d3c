"""The levels at which intervals are given, and their columns."""

from collections.abc import Callable, Iterable
from itertools import accumulate

import numpy as np

from previsio.runtime.arrays import Floats

LEVELS = (80, 95)
#: Goes before the bounds of a model's own uncertainty.
OWN = "own_"
RUNNING_TOTAL = "running_total"


def bound_columns(level: float) -> tuple[str, str]:
    return f"lo_{level:g}", f"hi_{level:g}"


BOUNDS = [name for level in LEVELS for name in bound_columns(level)]


def levels_in(columns: Iterable[str]) -> list[float]:
    return [float(name.removeprefix("lo_")) for name in columns if name.startswith("lo_")]


def quantile_column(percent: float) -> str:
    return f"q_{percent:g}"


def running_column(bound: str) -> str:
    return f"running_{bound}"


def interval_columns(
    forecast: Floats,
    quantile: Callable[[float], Floats],
    levels: Iterable[float],
    percents: Iterable[float] = (),
) -> dict[str, Floats]:
    """The bounds of each level, then each of the quantiles `percents`. They never cross."""
    levels, percents = sorted(levels), sorted(percents)
    bounded = {round(50 + side * level / 2, 9) for level in levels for side in (-1, 1)}
    ordered = sorted({*bounded, *percents})
    at = dict(zip(ordered, accumulate(map(quantile, ordered), np.maximum), strict=True))
    columns = {}
    for level in levels:
        low, high = bound_columns(level)
        # The forecast of a sparse or a skewed series can lie beyond most of its values.
        columns[low] = np.minimum(at[round(50 - level / 2, 9)], forecast)
        columns[high] = np.maximum(at[round(50 + level / 2, 9)], forecast)
    return columns | {quantile_column(percent): at[percent] for percent in percents}
