"""Which of a study's models an edit of its parameters concerns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from previsio.pipeline.entries import BACKTEST, Entry
from previsio.pipeline.layout import VARIANT
from previsio.pipeline.parameters import Block
from previsio.pipeline.reuse import without_entries
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import reading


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


def read_stored_params(folder: Path) -> dict[str, Any]:
    """Read the parameters that made a study's folder of `make paper`."""
    with reading(folder / "params.yaml") as path:
        return {**yaml.safe_load(path.read_text(encoding="utf-8"))}


def outdated_in(folder: Path, params: Mapping[str, Any], block: Block | None) -> Outdated | None:
    """Find the rows of a study's folder that `params` would not give. None means all of them.

    Without the study's `block`, any difference concerns all. A variant's description decides no
    result, so it is not compared.
    """
    if not (folder / "params.yaml").exists():
        return None
    earlier = {**read_stored_params(folder), VARIANT: None}
    now = {**params, VARIANT: None}
    if earlier == now:
        return Outdated({})
    return _outdated_by(block, earlier, now) if block else None


def _outdated_by(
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
    """The entries, and all that each one's results depend on, by table and name.

    A key that is left out counts as its default, so a key that a release adds outdates nothing.
    """
    settings, entries = replace(block, values=params[block.place]).read(params["budget"])
    return entries, {
        (entry.table, entry.name): (entry.params, entry.sweep, settings.borrowed_keys(entry))
        for entry in entries
    }
