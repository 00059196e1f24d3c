"""The levels at which intervals are given, and their columns."""

from collections.abc import Iterable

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
