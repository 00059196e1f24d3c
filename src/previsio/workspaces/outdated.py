"""Which of a study's models an edit of its parameters concerns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from previsio.pipeline.entries import BACKTEST, Entry
from previsio.pipeline.parameters import Block
from previsio.pipeline.reuse import without_entries
from previsio.runtime.errors import PrevisioError


@dataclass(frozen=True)
class Outdated:
    #: For each of the study's tables, the models that have changed or are gone.
    by_table: Mapping[str, list[str]]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for own in self.by_table.values() for name in own))

    def in_file(self, stem: str) -> list[str]:
        """A file that is not named after a table is about the thesis's own tests."""
        tables = [table for table in self.by_table if stem.startswith(table)]
        tables = tables or [table for table in self.by_table if table != BACKTEST]
        return [name for table in tables for name in self.by_table[table]]


def outdated_by(
    block: Block, earlier: Mapping[str, Any], now: Mapping[str, Any]
) -> Outdated | None:
    """None if the edit concerns all: a shared key, or a forecaster that others are scored by."""
    try:
        (entries, before), (new_entries, after) = (_read(block, own) for own in (earlier, now))
    except (PrevisioError, KeyError):  # The earlier ones are not even valid any more.
        return None
    changed = [e for e in entries if before[e.table, e.name] != after.get((e.table, e.name))]
    if without_entries(earlier, entries) != without_entries(now, new_entries) or any(
        entry.table == BACKTEST and not entry.group.is_borrowed for entry in changed
    ):
        return None
    by_table: dict[str, list[str]] = {entry.table: [] for entry in entries}
    for entry in changed:
        by_table[entry.table] += [entry.name, *entry.keys.get("also", ())]
    return Outdated(by_table)


def _read(
    block: Block, params: Mapping[str, Any]
) -> tuple[list[Entry], dict[tuple[str, str], object]]:
    """The entries, and all that each one's results depend on, by table and name."""
    settings, entries = replace(block, values=params[block.place]).read(params["budget"])
    return entries, {
        (entry.table, entry.name): (entry.keys, entry.sweep, settings.borrowed_keys(entry))
        for entry in entries
    }
