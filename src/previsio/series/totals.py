"""Sums over series: their names, and which series each one holds."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats, Integers

TOTAL = "total"
#: The level that says which series add up, where not all do.
KIND = "kind of quantity"
#: By the name of each sum, the positions of its series.
Groups = Mapping[str, Integers]


def name_of(levels: Iterable[str]) -> str:
    """A series' name from its levels. A blank level stands for the sum over it."""
    return "/".join(filter(None, levels)) or TOTAL


def group_sums(values: Floats | Flags, groups: Groups) -> Floats:
    """Over the last axis, which is the series'."""
    sums = [np.take(values, own, axis=-1).sum(axis=-1) for own in groups.values()]
    return np.stack(sums, axis=-1)


def groups_of(levels: pd.DataFrame) -> Groups:
    """Everything, then each level. `levels` is indexed by the series' names.

    A level that lies within those before it, as shops do in regions, is named with them.
    """
    if KIND in levels and levels[KIND].nunique() > 1:
        kinds = levels.groupby(KIND).indices.items()
        return {f"{TOTAL} {kind}": np.asarray(own) for kind, own in kinds if len(own) > 1}
    groups = {TOTAL: np.arange(len(levels))} if TOTAL not in levels.index else {}
    for position, column in enumerate(levels.columns):
        nested = list(levels.columns[: position + 1])
        named = levels[levels[column] != ""]
        is_nested = len(named[nested].drop_duplicates()) == named[column].nunique()
        for keys in [nested] if is_nested else [nested, [column]]:
            members = levels.groupby(keys).indices
            if not 1 < len(members) < len(levels):
                continue
            for positions in members.values():
                parts = levels[keys].iloc[positions[0]]
                name = name_of(parts)
                if parts.iloc[-1] and not (len(positions) == 1 and name in levels.index):
                    is_taken = name in groups or name in levels.index
                    groups[f"{column}={name}" if is_taken else name] = np.asarray(positions)
    return groups
