"""A large panel's series split into blocks, so that the work on each needs little memory.

A block is a boolean mask over the panel's series.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from previsio.runtime.arrays import Flags, Floats

P = ParamSpec("P")
A = TypeVar("A", bound=NDArray[Any])

#: The times x series of a block: 32 MB an array, of which a model makes many.
BLOCK_CELLS = 4_000_000
#: Series learn from the others in their block, so a block keeps at least so many.
FEWEST_SERIES = 200


def split_into_blocks(time_count: int, series_count: int) -> list[Flags]:
    """Split the series into blocks of about `BLOCK_CELLS` values, and return a mask for each.

    A mask has one flag for each series. Series are dealt out round-robin, so each block is like the
    whole. No block has fewer than `FEWEST_SERIES`, unless it is the only one.
    """
    blocks_needed = -(-time_count * series_count // BLOCK_CELLS)  # Rounded up.
    block_count = max(min(blocks_needed, series_count // FEWEST_SERIES), 1)
    return [np.arange(series_count) % block_count == number for number in range(block_count)]


def join_blocks(parts: Sequence[NDArray[Any]], blocks: Sequence[Flags]) -> NDArray[Any]:
    """Join one array from each block along the last axis, in the panel's order of series.

    `blocks` are boolean masks over all series, and `parts[i]` holds the series of `blocks[i]`.
    """
    if len(parts) == 1:
        return parts[0]
    whole = np.empty((*parts[0].shape[:-1], len(blocks[0])), np.result_type(*parts))
    for part, block in zip(parts, blocks, strict=True):
        whole[..., block] = part
    return whole


def join_blocks_by_name(
    parts: Sequence[Mapping[str, Floats]], blocks: Sequence[Flags], absent: float = 0
) -> dict[str, Floats]:
    """Join the named arrays of several blocks of series into one array a name, over all series.

    `blocks` are boolean masks over all series, and `parts[i]` has the arrays of `blocks[i]`, with
    the series on the last axis. A block that lacks a name is filled with `absent`.
    """
    names = dict.fromkeys(name for part in parts for name in part)
    joined = {}
    for name in names:
        example = next(part[name] for part in parts if name in part)
        arrays = [
            part[name]
            if name in part
            else np.full_like(example, absent, shape=(*example.shape[:-1], block.sum()))
            for part, block in zip(parts, blocks, strict=True)
        ]
        joined[name] = join_blocks(arrays, blocks)
    return joined


def blockwise(function: Callable[Concatenate[Floats, P], A]) -> Callable[Concatenate[Floats, P], A]:
    """Decorate a function of times x series to run block by block, and join its results.

    The function must treat each series by itself, and return the series on its last axis.
    """

    @wraps(function)
    def run_in_blocks(y: Floats, /, *args: P.args, **kwargs: P.kwargs) -> Any:
        """Apply `function` to a block of the series of `y` at a time, to limit the memory used."""
        blocks = split_into_blocks(*y.shape)
        if len(blocks) == 1:
            return function(y, *args, **kwargs)
        parts = [function(y.compress(block, axis=1), *args, **kwargs) for block in blocks]
        return join_blocks(parts, blocks)

    return run_in_blocks
