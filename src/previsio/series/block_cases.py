"""Histories and their futures, cut to one block of series only when that is needed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from previsio.runtime.arrays import Flags
from previsio.series.panel import Future, Panel


@dataclass(frozen=True)
class BlockCases:
    cases: Sequence[tuple[Panel, Future]]
    block: Flags

    def __iter__(self) -> Iterator[tuple[Panel, Future]]:
        for history, future in self.cases:
            yield history.only(self.block), future.only(self.block)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets only this block. Pickle would copy the whole table for each case."""
        return list, (list(self),)
