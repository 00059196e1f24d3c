"""Telling a table's series and values from its other columns."""

import re

import pandas as pd

from previsio.reading.cells.sheet import Sheet
from previsio.reading.cells.text import key
from previsio.reading.columns import names
from previsio.runtime.errors import PrevisioError
from previsio.series.keys import repeated

_JUDGED_COLUMNS = 60


def named_columns(sheet: Sheet, given: str) -> list[str]:
    """The column that an option names, or the several that it separates with commas."""
    return [sheet.column(name) for name in ([given] if sheet.find(given) else given.split(","))]


def find_ids(sheet: Sheet, times: pd.Series, free: list[str]) -> list[str]:
    """The fewest columns that tell apart the rows of one time."""
    hinted = [column for column in free if names.hints(column, names.SERIES)]
    sites = [c for c in free[:_JUDGED_COLUMNS] if names.hints(c, names.SITE) and c not in hinted]
    hinted += [column for column in sites if sheet.rows[column].nunique() > 1]
    words = [c for c in free[:_JUDGED_COLUMNS] if not sheet.is_numeric(c) and len(sheet.sample(c))]
    keys = times.to_frame("")
    per_time = len(times) / times.nunique()
    if per_time < 1.05:
        # A few repeats are clock changes or slips. But series may also follow one another.
        few = [
            c for c in hinted if sheet.rows[c].nunique() <= len(times) / 5 or key(c) == "unique_id"
        ]
        few = [column for column in few if not _is_one_of_several_amounts(sheet, column, hinted)]
        return (few or [c for c in words if len(words) == 1 and sheet.rows[c].nunique() == 1])[:1]
    whole = [
        column
        for column in free[:_JUDGED_COLUMNS]
        if sheet.rows[column].nunique() <= 1.5 * per_time
        and not names.hints(column, names.TARGET | names.MEASURES)
    ]
    labels = [
        c for c in dict.fromkeys([*hinted, *words]) if sheet.rows[c].nunique() <= len(times) / 2
    ]
    chosen, repeats = [], len(times) - times.nunique(dropna=False)
    for candidates in (labels, whole):
        while repeats and (left := [column for column in candidates if column not in keys]):
            counts = {c: int(repeated(keys.assign(**{c: sheet.rows[c]})).sum()) for c in left}
            best = min(counts, key=counts.__getitem__)
            if repeats - counts[best] < 0.02 * len(times):
                break
            keys[best], repeats = sheet.rows[best], counts[best]
            chosen.append(best)
    for column in chosen[:-1]:
        if _is_passing(keys, column, repeats):
            del keys[column]
    return [column for column in free if column in keys]


def _is_one_of_several_amounts(sheet: Sheet, column: str, hinted: list[str]) -> bool:
    """Tell whether a column is a series, as `store A` is beside `store B`, and not a name."""
    words = names.SERIES.intersection(key(column).split("_"))
    has_sibling = any(words & set(key(other).split("_")) for other in hinted if other != column)
    is_named = re.search(r"(^|_)(id|code|no|nr|number)$", key(column))
    if not has_sibling or is_named or not sheet.is_numeric(column):
        return False
    cells = sheet.text(column)
    is_numbered = re.search(r"\d", column)
    return bool(is_numbered or (cells != cells.shift()).sum() > 2 * cells.nunique())


def _is_passing(keys: pd.DataFrame, column: str, repeats: int) -> bool:
    """Whether the other keys name the series alone, and `column` changes within them."""
    others = keys.drop(columns=column)
    if repeated(others).sum() > repeats:
        return False
    return bool(repeated(keys.drop(columns="")).sum() < repeated(others.drop(columns="")).sum())


def find_event_ids(sheet: Sheet, times: pd.Series, free: list[str]) -> list[str]:
    """In a list of events, rows may share a time, and a receipt's number names no series."""
    day = times.dt.normalize() if times.dt.normalize().nunique() > 2 else times
    lasting = [
        c for c in free[:_JUDGED_COLUMNS] if day.groupby(sheet.text(c)).nunique().median() > 1
    ]
    ids = find_ids(sheet, times, lasting)
    if sheet.rows[ids].assign(**{"": times}).duplicated().mean() < 0.02 and all(
        _is_named_as_series(column) or not sheet.is_numeric(column) for column in ids
    ):
        return ids
    return [column for column in ids if _is_named_as_series(column)] or [
        column for column in ids if not sheet.is_numeric(column)
    ][:1]


def _is_named_as_series(column: str) -> bool:
    return names.hints(column, names.SERIES) or names.hints(column, names.SITE)


def find_targets(sheet: Sheet, numeric: list[str], has_ids: bool) -> list[str]:
    """One column, or all of them if the table is wide."""
    if not numeric:
        raise PrevisioError(
            f"{sheet.name} has no column of numbers to forecast among: "
            f"{', '.join(sheet.rows.columns[:30])}. Name it with --target. To forecast the number "
            "of rows, give --aggregate count and a step, such as --freq D."
        )
    named = [column for column in numeric if key(column) == "y"]
    named = named or [column for column in numeric if names.hints(column, names.TARGET)]
    named = named or [column for column in numeric if key(column).startswith("usage")]
    if len(numeric) == 1 or len(named) == 1:
        return named or numeric
    stems = {re.sub(r"\d+|(?<=_)[a-z]$|^[a-z]$", "#", key(column)) for column in numeric}
    units = {"".join(re.findall(r"[(\[].*", column)) for column in numeric}
    measures = any(names.hints(column, names.MEASURES) for column in numeric)
    alike = (
        len(numeric) >= 3 and len(units) == 1 and not measures and len(named) in (0, len(numeric))
    )
    if not has_ids and (len(stems) == 1 or alike):
        sheet.notes.append("Each column of numbers is a series. --target forecasts only one.")
        return numeric
    if len(varied := [column for column in numeric if len(sheet.sample(column)) > 1]) == 1:
        return varied
    raise PrevisioError(
        f"{sheet.name} has several columns of numbers: {', '.join(numeric[:30])}. Say which one to "
        "forecast with --target, or make each a series with --wide."
    )
