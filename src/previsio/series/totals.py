"""Sums over a hierarchy of series: their names, and which series each one holds."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats, Integers

TOTAL = "total"
#: The level that says which series add up, where not all do.
QUANTITY_LEVEL = "kind of quantity"
#: By the name of each sum, the positions of its series.
Groups = Mapping[str, Integers]


def join_level_names(levels: Iterable[str]) -> str:
    """Name a series by its levels, as in `north/shop 1`. A blank level stands for a sum over it."""
    return "/".join(filter(None, levels)) or TOTAL


def sum_by_group(values: Floats | Flags, groups: Groups) -> Floats:
    """Sum each group's series, from an array of ... x series to one of ... x groups.

    `groups` has, by name, the positions of each group's series on the last axis. NaN is not
    skipped.
    """
    sums = [np.take(values, members, axis=-1).sum(axis=-1) for members in groups.values()]
    return np.stack(sums, axis=-1)


def build_hierarchy_groups(levels: pd.DataFrame) -> Groups:
    """Return, by name, the positions of the series in each sum of a hierarchy.

    The sums are the total, and then each value of each level. `levels` is indexed by the series'
    names, and has a column for each level, with "" where a series has no value of it. A level that
    lies within those before it, as shops do in regions, is named with them. One that crosses them,
    as products do, is also summed by itself.
    """
    groups = {TOTAL: np.arange(len(levels))} if TOTAL not in levels.index else {}
    for position, column in enumerate(levels.columns):
        with_parents = list(levels.columns[: position + 1])
        labelled = levels[levels[column] != ""]
        is_nested = len(labelled[with_parents].drop_duplicates()) == labelled[column].nunique()
        groupings = [with_parents] if is_nested else [with_parents, [column]]
        for keys in groupings:
            members_by_key = levels.groupby(keys).indices
            if not 1 < len(members_by_key) < len(levels):
                continue  # These would only repeat the total, or the series themselves.
            for members in members_by_key.values():
                labels = levels[keys].iloc[members[0]]
                name = join_level_names(labels)
                is_existing_series = len(members) == 1 and name in levels.index
                if labels.iloc[-1] and not is_existing_series:
                    is_taken = name in groups or name in levels.index
                    groups[f"{column}={name}" if is_taken else name] = np.asarray(members)
    return groups


def split_by_quantity(groups: Groups, quantities: pd.Series) -> Groups:
    """Replace each sum of unlike series by one for each quantity in it, such as `total gas`.

    `groups` and the result have, by name, the positions of each sum's series. `quantities` says
    what each series measures, and is indexed by the series' names. A series whose quantity is NaN
    is in no sum. A new sum is skipped if it has one series, or the same ones as another.
    """
    uniform_groups = {
        name: members
        for name, members in groups.items()
        if quantities.iloc[members].nunique() == 1 and quantities.iloc[members].notna().all()
    }
    member_sets = {tuple(members) for members in uniform_groups.values()}
    for name in [name for name in groups if name not in uniform_groups]:
        mixed = quantities.iloc[groups[name]]
        for quantity, positions in mixed.groupby(mixed).indices.items():
            members = groups[name][positions]
            if len(members) < 2 or tuple(members) in member_sets:
                continue
            label = f"{name} {quantity}"
            if label in quantities.index or label in uniform_groups:
                label += "_"
            uniform_groups[label] = members
            member_sets.add(tuple(members))
    return uniform_groups
