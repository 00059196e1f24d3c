"""Step 7: name a table's series, and join those that are one series under several names.

A series' levels are its cells in the columns that name it, such as its region and its shop.
"""

import re
from dataclasses import replace

import pandas as pd

from previsio.reading.sheet import Sheet
from previsio.reading.words import fold_text
from previsio.series import keys
from previsio.series.totals import join_level_names

_TARIFF = re.compile(
    r"(?i)(?<![^\W_])(?:(?:off|on|mid|super[-_ ]?off)?[-_ ]?peak|shoulder|day|night|weekday|weekend"
    r"|dag|nacht|tag|jour|nuit|d[ií]a|noche|nit|hoog|laag|piek|dal|normaal|high|low|h[pct]|nt"
    r"|(?:heures )?(?:pleines|creuses)|punta|llano|pla|valle?"
    r"|(?:[tpf]|tarif+a?[-_ ]?|rate[-_ ]?)\d)(?![^\W_])"
)


def name_series(sheet: Sheet, ids: list[str]) -> tuple[pd.Series, pd.DataFrame]:
    """Return each row's series name, and a table of series x the columns `ids`, indexed by name.

    A name joins the row's cells in `ids`, such as its region and its shop. With no `ids` there is
    one series, named "".
    """
    if not ids:
        return pd.Series("", sheet.rows.index), pd.DataFrame(index=[""])
    first_rows, series_numbers = keys.find_distinct_rows(sheet.rows[ids])
    distinct = replace(sheet, rows=sheet.rows[ids].iloc[first_rows])
    levels = _index_by_name(pd.DataFrame({column: distinct.text(column) for column in ids}))
    names = keys.take_names(levels.index, series_numbers)
    return pd.Series(names, sheet.rows.index), levels[~levels.index.duplicated()]


def check_blank_levels(
    sheet: Sheet, series: pd.Series, levels: pd.DataFrame, times: pd.Series
) -> None:
    """Refuse a blank cell in a column that names the series, unless it stands for a total.

    It does if its rows make a whole series: at least half as many as the others usually have, and
    with hardly a time twice. `series` and `times` have each row's series name and time, and
    `levels` has each series' cells in those columns.
    """
    has_blank = (levels == "").any(axis="columns")
    if not has_blank.any():
        return
    series = series.astype(str)
    counts = series.value_counts()[levels.index]
    is_whole = counts >= 0.5 * counts[~has_blank].median() if not has_blank.all() else has_blank
    is_whole &= times.groupby(series).nunique()[levels.index] >= 0.95 * counts
    for column in levels:
        if (bad := series.isin(levels.index[(levels[column] == "") & ~is_whole])).any():
            raise sheet.error(bad, str(column), "names no series. Fill it in, or choose with --id.")
    sheet.notes.append(
        f"A blank level is read as the total, as in the series '{has_blank.idxmax()}'."
    )


def join_spellings(
    rows: pd.DataFrame, levels: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Merge series whose names differ only in case, accents, spacing or a last full stop.

    `rows` has `unique_id` and `ds`. Such series get the commonest spelling, but stay apart if their
    times overlap. Return the `rows`, and the `levels` (series x parts of their names) of the series
    that remain.
    """
    groups = pd.Series(levels.index.map(normalize_spelling), levels.index)
    if groups.is_unique:
        return rows, levels
    rows = rows.astype({"unique_id": str})
    overlapping = _find_overlapping_groups(rows, groups)
    by_size = groups[rows["unique_id"].value_counts().index]
    commonest = groups.map({group: name for name, group in by_size[::-1].items()})
    if len(apart := groups[groups.isin(overlapping)]):
        notes.append(
            f"WARNING: kept apart, as their times overlap: {_describe_first_group(apart)}."
        )
    joined = groups[groups.duplicated(keep=False) & ~groups.isin(overlapping)]
    if len(joined):
        notes.append(f"Joined as spellings of one name: {_describe_first_group(joined)}.")
    names = commonest.where(groups.index.isin(joined.index), groups.index)
    return rows.assign(unique_id=rows["unique_id"].map(names)), levels.loc[names.unique()]


def join_registers(
    rows: pd.DataFrame, levels: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Join tariff registers that take turns, such as `Offtake Day` and `Offtake Night`.

    `rows` has `unique_id, ds, y`, and `levels` is series x parts of their names. Return both, with
    the joined series named without the tariff's word. Registers that have values at the same time
    stay apart.
    """
    levels_without_tariff = _index_by_name(levels.map(_strip_tariff))
    groups = pd.Series(levels_without_tariff.index, levels.index)
    if groups.is_unique:
        return rows, levels
    rows = rows.astype({"unique_id": str})
    rows_with_values = rows.dropna(subset="y")
    spans = rows_with_values.groupby("unique_id")["ds"].agg(["min", "max"]).groupby(groups)
    spans_overlap = spans["min"].max() < spans["max"].min()
    taking_turns = spans_overlap.index[spans_overlap].difference(
        _find_overlapping_groups(rows_with_values, groups)
    )
    if not len(joined := groups[groups.duplicated(keep=False) & groups.isin(taking_turns)]):
        return rows, levels
    notes.append(
        f"Joined as registers that take turns: {_describe_first_group(joined)}. "
        "--id keeps them apart."
    )
    rows = rows.assign(unique_id=rows["unique_id"].replace(joined.to_dict()))
    rows = rows.sort_values("y", key=pd.isna, kind="stable")
    is_off_turn = rows.duplicated(["unique_id", "ds"]) & rows["y"].isna()
    levels = pd.concat(
        [levels.drop(joined.index), levels_without_tariff[groups.index.isin(joined.index)]]
    )
    return rows[~is_off_turn].sort_index(), levels[~levels.index.duplicated()]


def _index_by_name(levels: pd.DataFrame) -> pd.DataFrame:
    """Index each row of `levels` by the series name that its cells make when joined.

    `levels` is series x parts of their names, such as a region and a shop.
    """
    return levels.set_axis([join_level_names(parts) for parts in levels.to_numpy()])


def normalize_spelling(name: str) -> str:
    """Return a name without its case, accents, surplus spaces and last full stop."""
    return "/".join(" ".join(part.split()).rstrip(".") for part in fold_text(name).split("/"))


def _find_overlapping_groups(rows: pd.DataFrame, groups: pd.Series) -> pd.Index:
    """Return the groups of similar series names in which two series have a row at one time.

    Such series cannot be merged. `groups` has each series' group, indexed by its name, and `rows`
    has `unique_id` and `ds`. In a list of events a shared time proves nothing, so no group is
    returned.
    """
    alike = groups[groups.duplicated(keep=False)]
    pairs = rows.loc[rows["unique_id"].isin(alike.index), ["unique_id", "ds"]]
    if pairs.duplicated().mean() > 0.05:
        return pd.Index([])
    pairs = pairs.drop_duplicates().assign(unique_id=lambda table: table["unique_id"].map(alike))
    return pd.Index(pairs["unique_id"][pairs.duplicated()].unique())


def _describe_first_group(groups: pd.Series) -> str:
    """List the first group's series for a note, and count the other groups.

    `groups` has each series' group, indexed by the series' name.
    """
    names = ", ".join(f"'{name}'" for name in groups.index[groups == groups.iloc[0]][:6])
    others = groups.nunique() - 1
    if not others:
        return names
    return f"{names} (and {others:,} more such {'groups' if others > 1 else 'group'})"


def _strip_tariff(cell: str) -> str:
    """Remove words such as `peak` or `night` from a name."""
    return " ".join(_TARIFF.sub("", cell).split()).strip(" _-()") if _TARIFF.search(cell) else cell
