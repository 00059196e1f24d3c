"""The `sweep` block of a model in params.yaml: the values to try for some of its keys."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from pydantic import model_validator

from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import Settings, merged, parse

#: The table that the models under a key fill, where that is not the key itself.
_TABLES = {"models": "paper", "forecasters": "backtest"}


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
class Sweep:
    #: The keys that lead from the study's block to the model's entry.
    path: tuple[str, ...]
    #: By dotted key within the entry.
    space: dict[str, list[Any] | Range]
    #: The most trials; None tries the whole grid.
    trials: int | None

    @property
    def table(self) -> str:
        return _TABLES.get(self.path[0], self.path[0])

    @property
    def model(self) -> str:
        return self.path[-1]

    def applied(self, block: Mapping[str, Any], point: Mapping[str, Any]) -> dict[str, Any]:
        """The study's `block`, with the values of `point` in this model's entry."""
        result = dict(block)
        for dotted, value in point.items():
            for key in reversed([*self.path, *dotted.split(".")]):
                value = {key: value}
            result = merged(result, value)
        return result

    def extremes(self) -> Iterator[dict[str, Any]]:
        """Each listed value and each end of a range, for checking."""
        for key, values in self.space.items():
            for value in values if isinstance(values, list) else (values.low, values.high):
                yield {key: value}


def split_sweeps(block: Any, place: str, path: tuple[str, ...] = ()) -> tuple[Any, list[Sweep]]:
    """`block` without its `sweep` keys, and what those said."""
    if not isinstance(block, Mapping):
        return block, []
    rest, sweeps = {}, []
    for key, value in block.items():
        if key == "sweep" and path:
            sweeps.append(_read(value, ".".join([place, *path, "sweep"]), path))
        else:
            rest[key], inner = split_sweeps(value, place, (*path, str(key)))
            sweeps += inner
    return rest, sweeps


def _read(block: Any, place: str, path: tuple[str, ...]) -> Sweep:
    block = dict(block) if isinstance(block, Mapping) else {}
    trials, space = block.pop("trials", None), dict(_leaves(block, place))
    if not space:
        raise PrevisioError(
            f"params.yaml: {place}: name a key to sweep, such as trees: [100, 200]."
        )
    needs_limit = any(isinstance(values, Range) for values in space.values())
    if (needs_limit or trials is not None) and (type(trials) is not int or trials < 1):
        raise PrevisioError(f"params.yaml: {place}.trials: give the number of trials, such as 20.")
    return Sweep(path, space, trials)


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
