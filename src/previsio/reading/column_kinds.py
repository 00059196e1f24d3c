"""Step 6's searches: which columns name the series, and which hold the values to forecast."""

import re

import pandas as pd

from previsio.reading import words
from previsio.reading.sheet import Sheet
from previsio.reading.words import normalize_name
from previsio.runtime.errors import PrevisioError
from previsio.series.keys import flag_repeated_rows

#: Only so many columns are examined, which keeps a wide table quick.
_EXAMINED_COLUMNS = 60


def resolve_columns(sheet: Sheet, given: str) -> list[str]:
    """Return the column that an option names, or the several that it separates with commas."""
    return [sheet.column(name) for name in ([given] if sheet.find(given) else given.split(","))]


def find_event_ids(sheet: Sheet, times: pd.Series, columns: list[str]) -> list[str]:
    """Return those of `columns` that name the series in a table of events, such as a till's sales.

    Events may share a time, so only columns whose values last for several days count: a shop does,
    and a receipt's number does not. In a table of one or two days, they must last for several
    times. `times` has the time of each row of `sheet`.

    The columns that tell one time's rows apart are all kept if they leave hardly any repeats, and
    each is text or headed like an identifier. Otherwise only those so headed are, or failing that
    the first of text.
    """
    day = times.dt.normalize() if times.dt.normalize().nunique() > 2 else times
    lasting = [
        name
        for name in columns[:_EXAMINED_COLUMNS]
        if day.groupby(sheet.text(name)).nunique().median() > 1
    ]
    ids = find_ids(sheet, times, lasting)
    # The times join the keys under the name "", which no column of a sheet has.
    repeated_share = sheet.rows[ids].assign(**{"": times}).duplicated().mean()
    named_ids = [column for column in ids if _is_named_as_series(column)]
    text_ids = [column for column in ids if not sheet.is_numeric(column)]
    if repeated_share < 0.02 and set(ids) <= {*named_ids, *text_ids}:
        return ids
    return named_ids or text_ids[:1]


def find_targets(sheet: Sheet, numeric: list[str], has_ids: bool) -> list[str]:
    """Return the one of the `numeric` columns to forecast, in a list, or all if each is a series.

    The one is headed like a target, such as `y` or `kwh`, or is alone in varying. Each is a series
    if their headers are alike, as `meter 1` and `meter 2` are, unless other columns name the series
    already (`has_ids`). Otherwise raise an error that asks for `--target`.
    """
    if not numeric:
        raise PrevisioError(
            f"{sheet.name} has no column of numbers to forecast among: "
            f"{', '.join(sheet.rows.columns[:30])}. Name it with --target. To forecast the number "
            "of rows, give --aggregate count and a step, such as --freq D."
        )
    named_as_target = [column for column in numeric if normalize_name(column) == "y"]
    named_as_target = named_as_target or [
        column for column in numeric if words.has_hint(column, words.TARGET)
    ]
    named_as_target = named_as_target or [
        column for column in numeric if normalize_name(column).startswith("usage")
    ]
    if len(numeric) == 1 or len(named_as_target) == 1:
        return named_as_target or numeric
    name_patterns = {
        re.sub(r"\d+|(?<=_)[a-z]$|^[a-z]$", "#", normalize_name(column)) for column in numeric
    }
    units = {"".join(re.findall(r"[(\[].*", column)) for column in numeric}
    has_covariate_names = any(words.has_hint(column, words.MEASURES) for column in numeric)
    are_alike = (
        len(numeric) >= 3
        and len(units) == 1
        and not has_covariate_names
        and len(named_as_target) in (0, len(numeric))
    )
    if not has_ids and (len(name_patterns) == 1 or are_alike):
        sheet.notes.append("Each column of numbers is a series. --target forecasts only one.")
        return numeric
    if len(varied := [column for column in numeric if len(sheet.sample_cells(column)) > 1]) == 1:
        return varied
    raise PrevisioError(
        f"{sheet.name} has several columns of numbers: {', '.join(numeric[:30])}. Say which one to "
        "forecast with --target, or make each a series with --wide."
    )


def find_ids(sheet: Sheet, times: pd.Series, columns: list[str]) -> list[str]:
    """Return the columns that name a table's series: the fewest that tell one time's rows apart.

    They are chosen greedily from `columns`, by the repeated times that each removes: first among
    text and columns headed like an identifier, then among numbers with few distinct values. `times`
    has the time of each row of `sheet`. If hardly any repeats, the result is at most one column:
    one headed like an identifier, or a lone text column that never changes.
    """
    named_as_ids = [column for column in columns if words.has_hint(column, words.SERIES)]
    sites = [
        name
        for name in columns[:_EXAMINED_COLUMNS]
        if words.has_hint(name, words.SITE) and name not in named_as_ids
    ]
    named_as_ids += [column for column in sites if sheet.rows[column].nunique() > 1]
    text_columns = [
        name
        for name in columns[:_EXAMINED_COLUMNS]
        if not sheet.is_numeric(name) and len(sheet.sample_cells(name))
    ]
    # The times are the column "", and each chosen column is added beside them.
    keys = times.to_frame("")
    rows_per_time = len(times) / times.nunique()
    if rows_per_time < 1.05:
        # A few repeats are clock changes or slips. But series may also follow one another.
        return _find_lone_id(sheet, named_as_ids, text_columns)
    few_valued = [
        column
        for column in columns[:_EXAMINED_COLUMNS]
        if sheet.rows[column].nunique() <= 1.5 * rows_per_time
        and not words.has_hint(column, words.TARGET | words.MEASURES)
    ]
    labels = [
        name
        for name in dict.fromkeys([*named_as_ids, *text_columns])
        if sheet.rows[name].nunique() <= len(times) / 2
    ]
    chosen = []
    repeats = len(times) - times.nunique(dropna=False)
    for candidates in (labels, few_valued):
        while repeats and (untried := [column for column in candidates if column not in keys]):
            repeats_with = {
                name: int(flag_repeated_rows(keys.assign(**{name: sheet.rows[name]})).sum())
                for name in untried
            }
            best = min(repeats_with, key=repeats_with.__getitem__)
            if repeats - repeats_with[best] < 0.02 * len(times):
                break
            keys[best], repeats = sheet.rows[best], repeats_with[best]
            chosen.append(best)
    for column in chosen[:-1]:
        if _is_redundant_key(keys, column, repeats):
            del keys[column]
    return [column for column in columns if column in keys]


def _find_lone_id(sheet: Sheet, hinted: list[str], text_columns: list[str]) -> list[str]:
    """Return the one column that names the series in a table with a row for each time, or [].

    It is the first of the `hinted` columns, those headed like an identifier, whose values last for
    five rows on average. Failing that, it is the table's only text column, if that never changes.
    A column that is mostly blank holds remarks or offers, and names no series.
    """
    for name in hinted:
        is_lasting = sheet.rows[name].nunique() <= len(sheet.rows) / 5
        is_mostly_filled = (sheet.text(name) != "").mean() > 0.5
        is_candidate = (is_lasting and is_mostly_filled) or normalize_name(name) == "unique_id"
        if is_candidate and not _is_one_of_several_amounts(sheet, name, hinted):
            return [name]
    # A blank counts as a change, both as a file's empty text and as a frame's missing value.
    is_constant = len(text_columns) == 1 and sheet.rows[text_columns[0]].nunique(dropna=False) == 1
    return text_columns if is_constant else []


def _is_one_of_several_amounts(sheet: Sheet, column: str, hinted: list[str]) -> bool:
    """Tell whether a column headed like an identifier holds values, and not series' names.

    An example is `store A` beside `store B`. `hinted` lists all the columns that are so headed.
    """
    series_words = words.SERIES.intersection(normalize_name(column).split("_"))
    has_sibling = any(
        series_words & set(normalize_name(other).split("_")) for other in hinted if other != column
    )
    ends_like_an_id = re.search(r"(^|_)(id|code|no|nr|number)$", normalize_name(column))
    if not has_sibling or ends_like_an_id or not sheet.is_numeric(column):
        return False
    cells = sheet.text(column)
    # Headers such as `store 1` suggest amounts. So do cells that keep changing, as the rows of one
    # series' number tend to stay together.
    is_numbered = re.search(r"\d", column)
    return bool(is_numbered or (cells != cells.shift()).sum() > 2 * cells.nunique())


def _is_redundant_key(keys: pd.DataFrame, column: str, repeats: int) -> bool:
    """Tell whether `column` is not needed to name the series, and would split them further.

    `keys` has a row for each of the table's: its time in the column "", and its cells in the
    columns chosen to name the series. `repeats` counts the duplicate rows of `keys`. The column is
    redundant if there are no more without it, and it changes within a series, as a status does.
    """
    others = keys.drop(columns=column)
    if flag_repeated_rows(others).sum() > repeats:
        return False
    # Without the times, fewer duplicate rows mean more distinct series.
    duplicates_with_column = flag_repeated_rows(keys.drop(columns="")).sum()
    duplicates_without = flag_repeated_rows(others.drop(columns="")).sum()
    return bool(duplicates_with_column < duplicates_without)


def _is_named_as_series(column: str) -> bool:
    """Tell whether a header has a word for a series or a site, such as `store` or `mpan`."""
    return words.has_hint(column, words.SERIES) or words.has_hint(column, words.SITE)
