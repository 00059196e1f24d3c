"""The search space of a sweep: the values to try for a model's keys, as params.yaml gives them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from pydantic import model_validator

from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import Settings, merge_nested, parse_settings

#: One combination of values, by dotted key, such as {"training.epochs": 4}.
Point = dict[str, Any]


class Range(Settings):
    """An interval to sample from: of whole numbers if both ends are, and optionally in logs."""

    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("low must be below high, and above zero with log.")
        return self


@dataclass(frozen=True)
class Space:
    """The values that a sweep may try, and how many trials it gets."""

    #: By dotted key.
    values: Mapping[str, list[Any] | Range]
    #: The most trials; None tries the whole grid.
    trials: int | None = None

    def list_extreme_points(self) -> Iterator[Point]:
        """Yield `{dotted key: value}` for each listed value and each end of a range in the sweep.

        Checking a model's settings with each of them finds a bad value before any trial is run.
        """
        for key, choices in self.values.items():
            values = choices if isinstance(choices, list) else [choices.low, choices.high]
            for value in values:
                yield {key: value}


def read_sweep(block: Any, place: str) -> Space:
    """Parse a `sweep` block of params.yaml. `place` is its dotted path, for error messages."""
    block = dict(block) if isinstance(block, Mapping) else {}
    trials = block.pop("trials", None)
    values = dict(_flatten_sweep(block, place))
    if not values:
        raise PrevisioError(
            f"params.yaml: {place}: name a key to sweep, such as trees: [100, 200]."
        )
    has_range = any(isinstance(choices, Range) for choices in values.values())
    is_valid_count = type(trials) is int and trials >= 1
    if (has_range or trials is not None) and not is_valid_count:
        raise PrevisioError(f"params.yaml: {place}.trials: give the number of trials, such as 20.")
    return Space(values, trials)


def apply_point(entry: Mapping[str, Any], point: Point) -> dict[str, Any]:
    """Return a copy of a model's nested settings `entry`, with the values of `point` set.

    `point` has them by dotted key, such as {"training.epochs": 4}. A hyperparameter that it sets is
    also taken out of the entry's own `search.grid`.
    """
    keys = dict(entry)
    for dotted_key, value in point.items():
        nested = value
        for key in reversed(dotted_key.split(".")):
            nested = {key: nested}
        keys = merge_nested(keys, nested)

    search = keys.get("search")
    if isinstance(search, Mapping) and isinstance(search.get("grid"), Mapping):
        grid = search["grid"]
        unswept = {key: values for key, values in grid.items() if f"params.{key}" not in point}
        if len(unswept) < len(grid):
            keys["search"] = {**search, "grid": unswept} if unswept else None
    return keys


def _flatten_sweep(block: Mapping[str, Any], place: str) -> Iterator[tuple[str, list[Any] | Range]]:
    """Yield each dotted key of a nested sweep block, with its list of values or its range."""
    for key, value in block.items():
        if isinstance(value, list) and value:
            yield key, value
        elif isinstance(value, Mapping) and {"low", "high"} & set(value):
            yield key, parse_settings(Range, value, f"{place}.{key}")
        elif isinstance(value, Mapping):
            for inner_key, choices in _flatten_sweep(value, f"{place}.{key}"):
                yield f"{key}.{inner_key}", choices
        else:
            raise PrevisioError(
                f"params.yaml: {place}.{key}: give a list of values, or {{low: ..., high: ...}}."
            )
