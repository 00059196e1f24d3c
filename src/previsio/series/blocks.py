"""A large panel's series in blocks, so that the work on each needs little memory."""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from previsio.runtime.arrays import Flags, Floats

P = ParamSpec("P")
A = TypeVar("A", bound=NDArray[Any])

BLOCK_CELLS = 4_000_000
#: Series learn from the others in their block, so a block keeps at least so many.
FEWEST_SERIES = 200


def blocks_of(times: int, series: int) -> list[Flags]:
    """The series of each block. They are dealt out in turn, so each block is like the whole."""
    count = max(min(-(-times * series // BLOCK_CELLS), series // FEWEST_SERIES), 1)
    return [np.arange(series) % count == number for number in range(count)]


def joined(parts: Sequence[NDArray[Any]], blocks: Sequence[Flags]) -> NDArray[Any]:
    """One array from each block's, in the panel's order. Their last axis is the series."""
    if len(parts) == 1:
        return parts[0]
    whole = np.empty((*parts[0].shape[:-1], len(blocks[0])), np.result_type(*parts))
    for part, block in zip(parts, blocks, strict=True):
        whole[..., block] = part
    return whole


def joined_by_name(
    parts: Sequence[Mapping[str, Floats]], blocks: Sequence[Flags]
) -> dict[str, Floats]:
    """As `joined`, for each name. A block that lacks one has zeros."""

    def of(part: Mapping[str, Floats], name: str) -> Floats:
        return part[name] if name in part else np.zeros_like(next(iter(part.values())))

    names = dict.fromkeys(name for part in parts for name in part)
    return {name: joined([of(part, name) for part in parts], blocks) for name in names}


def blockwise(function: Callable[Concatenate[Floats, P], A]) -> Callable[Concatenate[Floats, P], A]:
    """For a function of times x series that treats each series by itself."""

    @wraps(function)
    def in_blocks(y: Floats, /, *arguments: P.args, **named: P.kwargs) -> Any:
        if len(blocks := blocks_of(*y.shape)) == 1:
            return function(y, *arguments, **named)
        parts = [function(y.compress(block, axis=1), *arguments, **named) for block in blocks]
        return joined(parts, blocks)

    return in_blocks
