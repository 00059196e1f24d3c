"""Naming a table's series, and joining those that are one series under several names."""

import re
from dataclasses import replace

import pandas as pd

from previsio.reading.cells.sheet import Sheet
from previsio.reading.cells.text import folded
from previsio.series import keys
from previsio.series.totals import name_of

_TARIFF = re.compile(
    r"(?i)(?<![^\W_])(?:(?:off|on|mid|super[-_ ]?off)?[-_ ]?peak|shoulder|day|night|weekday|weekend"
    r"|dag|nacht|tag|jour|nuit|d[ií]a|noche|nit|hoog|laag|piek|dal|normaal|high|low|h[pct]|nt"
    r"|(?:heures )?(?:pleines|creuses)|punta|llano|pla|valle?"
    r"|(?:[tpf]|tarif+a?[-_ ]?|rate[-_ ]?)\d)(?![^\W_])"
)


def named_series(sheet: Sheet, ids: list[str]) -> tuple[pd.Series, pd.DataFrame]:
    """Each row's series, and each series' cells in the columns `ids`, indexed by its name."""
    if not ids:
        return pd.Series("", sheet.rows.index), pd.DataFrame(index=[""])
    first, numbers = keys.first_rows(sheet.rows[ids])
    distinct = replace(sheet, rows=sheet.rows[ids].iloc[first])
    levels = _with_names(pd.DataFrame({column: distinct.text(column) for column in ids}))
    names = keys.names_at(levels.index, numbers)
    return pd.Series(names, sheet.rows.index), levels[~levels.index.duplicated()]


def check_blank_levels(
    sheet: Sheet, series: pd.Series, levels: pd.DataFrame, times: pd.Series
) -> None:
    """A blank level means the total over it, if its rows make a whole series. Else it is a slip."""
    blank = (levels == "").any(axis="columns")
    if not blank.any():
        return
    series = series.astype(str)
    counts = series.value_counts()[levels.index]
    is_whole = counts >= 0.5 * counts[~blank].median() if not blank.all() else blank
    is_whole &= times.groupby(series).nunique()[levels.index] >= 0.95 * counts
    for column in levels:
        if (bad := series.isin(levels.index[(levels[column] == "") & ~is_whole])).any():
            raise sheet.error(bad, str(column), "names no series. Fill it in, or choose with --id.")
    sheet.notes.append(f"A blank level is read as the total, as in the series '{blank.idxmax()}'.")


def with_spellings_joined(
    rows: pd.DataFrame, levels: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the commonest spelling to names that differ only as `spelling_key` allows."""
    kinds = pd.Series(levels.index.map(spelling_key), levels.index)
    if kinds.is_unique:
        return rows, levels
    rows = rows.astype({"unique_id": str})
    overlapping = _overlapping(rows, kinds)
    by_size = kinds[rows["unique_id"].value_counts().index]
    commonest = kinds.map({kind: name for name, kind in by_size[::-1].items()})
    if len(apart := kinds[kinds.isin(overlapping)]):
        notes.append(f"WARNING: kept apart, as their times overlap: {_first_group(apart)}.")
    joined = kinds[kinds.duplicated(keep=False) & ~kinds.isin(overlapping)]
    if len(joined):
        notes.append(f"Joined as spellings of one name: {_first_group(joined)}.")
    names = commonest.where(kinds.index.isin(joined.index), kinds.index)
    return rows.assign(unique_id=rows["unique_id"].map(names)), levels.loc[names.unique()]


def with_registers_joined(
    rows: pd.DataFrame, levels: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Registers that take turns, such as `Offtake Day` and `Offtake Night`, are one series."""
    stems = _with_names(levels.map(_without_tariff))
    kinds = pd.Series(stems.index, levels.index)
    if kinds.is_unique:
        return rows, levels
    rows = rows.astype({"unique_id": str})
    valued = rows.dropna(subset="y")
    spans = valued.groupby("unique_id")["ds"].agg(["min", "max"]).groupby(kinds)
    alternate = spans["min"].max() < spans["max"].min()
    taking_turns = alternate.index[alternate].difference(_overlapping(valued, kinds))
    if not len(joined := kinds[kinds.duplicated(keep=False) & kinds.isin(taking_turns)]):
        return rows, levels
    notes.append(
        f"Joined as registers that take turns: {_first_group(joined)}. --id keeps them apart."
    )
    rows = rows.assign(unique_id=rows["unique_id"].replace(joined.to_dict()))
    rows = rows.sort_values("y", key=pd.isna, kind="stable")
    is_off_turn = rows.duplicated(["unique_id", "ds"]) & rows["y"].isna()
    levels = pd.concat([levels.drop(joined.index), stems[kinds.index.isin(joined.index)]])
    return rows[~is_off_turn].sort_index(), levels[~levels.index.duplicated()]


def spelling_key(name: str) -> str:
    """Return a name without its case, accents, surplus spaces and last full stop."""
    return "/".join(" ".join(part.split()).rstrip(".") for part in folded(name).split("/"))


def _with_names(levels: pd.DataFrame) -> pd.DataFrame:
    return levels.set_axis([name_of(parts) for parts in levels.to_numpy()])


def _without_tariff(cell: str) -> str:
    return " ".join(_TARIFF.sub("", cell).split()).strip(" _-()") if _TARIFF.search(cell) else cell


def _overlapping(rows: pd.DataFrame, kinds: pd.Series) -> pd.Index:
    """The kinds in which two series have the same time. In a list of events that proves nothing."""
    alike = kinds[kinds.duplicated(keep=False)]
    pairs = rows.loc[rows["unique_id"].isin(alike.index), ["unique_id", "ds"]]
    if pairs.duplicated().mean() > 0.05:
        return pd.Index([])
    pairs = pairs.drop_duplicates().assign(unique_id=lambda own: own["unique_id"].map(alike))
    return pd.Index(pairs["unique_id"][pairs.duplicated()].unique())


def _first_group(kinds: pd.Series) -> str:
    others = kinds.nunique() - 1
    names = ", ".join(f"'{name}'" for name in kinds.index[kinds == kinds.iloc[0]][:6])
    return names + f" (and {others:,} more such group{'s' * (others > 1)})" * bool(others)
