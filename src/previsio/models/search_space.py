"""The values to try for some of a model's keys, as its `sweep` block in params.yaml gives them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from pydantic import model_validator

from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import Settings, merged, parse

#: A value for each of some dotted keys.
Point = dict[str, Any]


class Range(Settings):
    """Whole numbers if both ends are."""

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
    #: By dotted key.
    values: Mapping[str, list[Any] | Range]
    #: The most trials; None tries the whole grid.
    trials: int | None = None

    def extremes(self) -> Iterator[Point]:
        """Each listed value and each end of a range, for checking."""
        for key, values in self.values.items():
            for value in values if isinstance(values, list) else (values.low, values.high):
                yield {key: value}


def read_sweep(block: Any, place: str) -> Space:
    block = dict(block) if isinstance(block, Mapping) else {}
    trials, values = block.pop("trials", None), dict(_leaves(block, place))
    if not values:
        raise PrevisioError(
            f"params.yaml: {place}: name a key to sweep, such as trees: [100, 200]."
        )
    needs_limit = any(isinstance(choices, Range) for choices in values.values())
    if (needs_limit or trials is not None) and (type(trials) is not int or trials < 1):
        raise PrevisioError(f"params.yaml: {place}.trials: give the number of trials, such as 20.")
    return Space(values, trials)


def with_point(entry: Mapping[str, Any], point: Point) -> dict[str, Any]:
    """A model's keys with the values of `point`. Its `search.grid` no longer varies those."""
    result = dict(entry)
    for dotted, value in point.items():
        for key in reversed(dotted.split(".")):
            value = {key: value}
        result = merged(result, value)

    search = result.get("search")
    if isinstance(search, Mapping) and isinstance(grid := search.get("grid"), Mapping):
        left = {key: values for key, values in grid.items() if f"params.{key}" not in point}
        if len(left) < len(grid):
            result["search"] = {**search, "grid": left} if left else None
    return result


def _leaves(block: Mapping[str, Any], place: str) -> Iterator[tuple[str, list[Any] | Range]]:
    for key, value in block.items():
        if isinstance(value, list) and value:
            yield key, value
        elif isinstance(value, Mapping) and {"low", "high"} & set(value):
            yield key, parse(Range, value, f"{place}.{key}")
        elif isinstance(value, Mapping):
            yield from ((f"{key}.{name}", leaf) for name, leaf in _leaves(value, f"{place}.{key}"))
        else:
            raise PrevisioError(
                f"params.yaml: {place}.{key}: give a list of values, or {{low: ..., high: ...}}."
            )
