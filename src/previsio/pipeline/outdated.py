"""Find which of the rows that `make paper` stored are outdated by an edit of the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from previsio.pipeline.entries import BACKTEST, Entry
from previsio.pipeline.layout import VARIANT
from previsio.pipeline.parameters import Block
from previsio.pipeline.reuse import drop_entries
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import explain_read_errors


@dataclass(frozen=True)
class Outdated:
    """The models of a study whose stored rows today's parameters would not give."""

    #: For each of the study's tables, the models that have changed or are gone.
    by_table: Mapping[str, list[str]]

    @property
    def names(self) -> list[str]:
        """The outdated models of all tables, each once."""
        return list(dict.fromkeys(name for names in self.by_table.values() for name in names))

    def list_for_file(self, stem: str) -> list[str]:
        """Name the models whose results in the file `<stem>.csv` are outdated by new parameters.

        `self.by_table` lists such models for each of the study's tests, such as "paper" or
        "backtest". A file belongs to the test that its name starts with, or else to all tests but
        the backtest.
        """
        tables = [table for table in self.by_table if stem.startswith(table)]
        if not tables:
            tables = [table for table in self.by_table if table != BACKTEST]
        return [name for table in tables for name in self.by_table[table]]


def read_stored_params(folder: Path) -> dict[str, Any]:
    """Read the parameters that made a study's folder of `make paper`."""
    with explain_read_errors(folder / "params.yaml") as path:
        return {**yaml.safe_load(path.read_text(encoding="utf-8"))}


def find_outdated(folder: Path, params: Mapping[str, Any], block: Block | None) -> Outdated | None:
    """Find the models whose stored results in a study's `folder` would differ under `params`.

    `params` is compared with the folder's own params.yaml, which made the results. Return the
    changed models by test, which may be none. Return None if all results are outdated, or if that
    file is missing.

    `block` is the study's part of today's params.yaml, and tells the models' keys apart. Without
    it, any difference outdates all. The key that describes a variant of the run is not compared.
    """
    if not (folder / "params.yaml").exists():
        return None
    old_params = {**read_stored_params(folder), VARIANT: None}
    new_params = {**params, VARIANT: None}
    if old_params == new_params:
        return Outdated({})
    return _compare_entries(block, old_params, new_params) if block else None


def _compare_entries(
    block: Block, old_params: Mapping[str, Any], new_params: Mapping[str, Any]
) -> Outdated | None:
    """Find the models, by test, whose keys differ between two contents of params.yaml.

    `block` is the study's part of today's file. Return None if the edit outdates every model: it
    changes a key that they share, or one of the `forecasters`, which the others' skill may be
    measured against.
    """
    try:
        old_entries, old_inputs = _read_entry_inputs(block, old_params)
        new_entries, new_inputs = _read_entry_inputs(block, new_params)
    except (PrevisioError, KeyError):  # The old parameters are not even valid any more.
        return None
    if drop_entries(old_params, old_entries) != drop_entries(new_params, new_entries):
        return None
    changed_entries = [
        entry
        for entry in old_entries
        if old_inputs[entry.table, entry.name] != new_inputs.get((entry.table, entry.name))
    ]
    # The backtest's models are the `forecasters`, and those that it borrows from the thesis.
    if any(entry.table == BACKTEST and not entry.group.is_borrowed for entry in changed_entries):
        return None
    by_table: dict[str, list[str]] = {entry.table: [] for entry in old_entries}
    for entry in changed_entries:
        # `also` lists the other names under which the same model has a row.
        by_table[entry.table] += [entry.name, *entry.keys.get("also", ())]
    return Outdated(by_table)


def _read_entry_inputs(
    block: Block, params: Mapping[str, Any]
) -> tuple[list[Entry], dict[tuple[str, str], object]]:
    """Return a study's models in `params`, and the settings that decide each one's results.

    `params` is the content of a params.yaml, and `block` says which study to read. The settings are
    keyed by (test, model's name), and are only compared for equality. A key that is left out counts
    as its default, so a key that a release adds outdates nothing.
    """
    settings, entries = replace(block, values=params[block.place]).read(params["budget"])
    inputs: dict[tuple[str, str], object] = {
        (entry.table, entry.name): (
            entry.params,
            entry.sweep,
            settings.collect_borrowed_keys(entry),
        )
        for entry in entries
    }
    return entries, inputs
