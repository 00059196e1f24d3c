"""Series of a table that are themselves totals of others, which sums must not count twice."""

import re

import numpy as np
import pandas as pd

from previsio.api.findings import listed
from previsio.reading.cells.header import TOTAL
from previsio.reading.cells.text import key
from previsio.series.totals import name_of

_REST, _ROUNDING = "other", 0.01


def without_totals(
    rows: pd.DataFrame, levels: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Only the parts. What a total has beyond its listed parts becomes a part named `other`."""
    y = rows.pivot_table("y", "ds", "unique_id")
    levels = levels.loc[y.columns].copy()
    for column in levels.columns:
        cells = levels[column]
        levels[column] = cells.mask(cells.isin(_names_of_totals(y, cells)), "")
    blanks = (levels == "").sum(axis="columns")
    dropped, rests = [], []
    for name in blanks[blanks > 0].sort_values(kind="stable").index:
        own = levels.loc[name]
        parts = levels.index[((levels == own) | (own == "")).all(axis="columns")].drop(name)
        if not len(parts):
            continue
        rest = (y[name] - y[parts].sum(axis="columns", min_count=len(parts))).dropna()
        levels = levels.drop(name)
        dropped.append(name)
        if rest.sum() > _ROUNDING * y[name][rest.index].abs().sum():
            own = own.mask(own.index == (own == "").idxmax(), _REST)
            called = name_of(own) + "_" * (name_of(own) in y)
            y[called], levels.loc[called] = rest, own
            rests.append(rows[rows["unique_id"] == name].assign(unique_id=called))
            rests[-1]["y"] = rests[-1]["ds"].map(rest)
            notes.append(f"'{name}' is more than its parts. The difference is the series {called}.")
    if dropped:
        notes.append(
            f"Totals in the table, now forecast as the sum of their parts: {listed(dropped)}."
        )
    return pd.concat([rows[~rows["unique_id"].isin(dropped)], *rests]), levels


def _names_of_totals(y: pd.DataFrame, cells: pd.Series) -> list[str]:
    """Those that say so, or else the largest if it is the sum of two or more others."""
    if said := [cell for cell in cells.unique() if re.fullmatch(f"{TOTAL}|all", key(cell))]:
        return said
    sums = y.T.groupby(cells).sum(min_count=1).T.dropna()
    if sums.shape[1] < 3 or (cells == "").any() or not sums.any(axis=None):
        return []
    largest = str(sums.abs().sum().idxmax())
    is_sum = np.isclose(sums[largest], sums.drop(columns=largest).sum(axis="columns"), _ROUNDING)
    return [largest] if is_sum.mean() > 0.9 else []
