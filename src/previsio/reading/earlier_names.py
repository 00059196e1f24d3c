"""Matching the series of newer rows with those of the table that they follow."""

from dataclasses import replace

import pandas as pd

from previsio.reading.columns.series_names import spelling_key
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError


def with_earlier_names(newer: Tidy, earlier: Tidy) -> Tidy:
    """A name in another case or spacing is the earlier series. One without its zeros is refused."""
    known, found = earlier.levels.index, newer.levels.index
    spellings = {spelling_key(name): name for name in known}
    names = {name: spellings.get(spelling_key(name), name) for name in found.difference(known)}
    targets = earlier.roles.targets if earlier.roles and earlier.ids else []
    if not newer.ids and len(found) == 1 and names.get(found[0]) in ["y", *targets]:
        if len(known) > 1:
            column = ", ".join(earlier.ids) or "unique_id"
            raise PrevisioError(f"It does not say which series its rows are of. Add {column}.")
        names = {found[0]: known[0]}
    bare = {name.lstrip("0"): name for name in known.difference(found) if name.isdigit()}
    for name in found.difference(known):
        if name.isdigit() and name.lstrip("0") in bare:
            raise PrevisioError(
                f"It has the series {name}, and the model has {bare[name.lstrip('0')]}. Give the "
                "names as text, with the same leading zeros."
            )
    rows, levels = newer.rows, newer.levels.rename(index=names)
    if any(name != other for name, other in names.items()):
        rows = rows.astype({"unique_id": str}).replace({"unique_id": names})
    return replace(newer, rows=rows, levels=_in_columns(levels, earlier.levels.columns))


def _in_columns(levels: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    """A name such as `north/girona`, from one column, has a part for each earlier level."""
    if levels.shape[1] == len(columns):
        return levels.set_axis(columns, axis="columns")
    parts = [name.split("/", len(columns) - 1) for name in levels.index]
    filled = [[*own, *own[-1:] * len(columns)][: len(columns)] for own in parts]
    return pd.DataFrame(filled, levels.index, columns)
