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


def split_by_quantity(groups: Groups, quantities: pd.Series) -> Groups:
    """Replace each sum of unlike series by one for each quantity in it, such as `total gas`.

    `quantities` is indexed by the series' names. A series whose quantity is NaN is in no sum.
    """
    kept = {
        name: members
        for name, members in groups.items()
        if quantities.iloc[members].nunique() == 1 and quantities.iloc[members].notna().all()
    }
    summed = {tuple(members) for members in kept.values()}
    for name in [name for name in groups if name not in kept]:
        mixed = quantities.iloc[groups[name]]
        for quantity, positions in mixed.groupby(mixed).indices.items():
            members, label = groups[name][positions], f"{name} {quantity}"
            if len(members) > 1 and tuple(members) not in summed:
                kept[label + "_" * (label in quantities.index or label in kept)] = members
                summed.add(tuple(members))
    return kept
