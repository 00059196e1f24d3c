"""The role of every column but the times: as the user says, or else as the table suggests."""

import re
from dataclasses import astuple, dataclass, replace
from itertools import chain

import pandas as pd

from previsio.reading.cells.header import TOTAL
from previsio.reading.cells.sheet import MELTED, Sheet
from previsio.reading.cells.text import key
from previsio.reading.columns import names
from previsio.reading.columns.roles import find_event_ids, find_ids, find_targets, named_columns
from previsio.reading.columns.serials import find_name_columns, serial_columns
from previsio.reading.columns.time_column import time_candidates
from previsio.reading.options import Options
from previsio.runtime.errors import PrevisioError
from previsio.series.keys import first_rows

#: The column of ones that `--aggregate count` adds up.
COUNT = "row count"
_MOST_COVARIATES, _MOST_CATEGORIES = 30, 12
#: Its hours, half-hours or quarter-hours, of which a clock change adds some.
_PERIODS_OF_A_DAY = (24, 25, 48, 50, 96, 100)
_CALENDAR = names.YEAR.union(names.DAY, *names.PARTS_OF_YEAR.values(), ["hour", "hora", "weekday"])


@dataclass(frozen=True)
class Roles:
    ids: list[str]
    targets: list[str]
    #: Of numbers.
    covariates: list[str]
    #: Covariates of words.
    categories: list[str]
    #: The latitude and the longitude, if the weather is to be taken at each series' own.
    coordinates: list[str]
    unused: list[str]


def find_roles(sheet: Sheet, time_columns: list[str], times: pd.Series, options: Options) -> Roles:
    target = sheet.column(options.target) if options.target else None
    if options.aggregate == "count":
        target = COUNT
    if sheet.sources is not None and not options.wide:
        target = target or MELTED
    target = target or (sheet.find("state") if sheet.find("entity_id") else None)
    free = [column for column in sheet.rows.columns if column not in [*time_columns, target]]
    find = find_event_ids if options.aggregate else find_ids
    if options.id == "none" and not sheet.find("none"):
        ids = []
    else:
        ids = named_columns(sheet, options.id) if options.id else find(sheet, times, free)
    if not options.id:
        _refuse_numbered_periods(sheet, ids, time_columns, times)
    free = [column for column in free if column not in ids]
    other_times = time_candidates(sheet)
    coordinates = _coordinate_columns(sheet, options.weather or "")
    free = [column for column in free if column not in coordinates]
    usable = [column for column in free if column not in other_times]
    numeric = [c for c in usable if sheet.is_numeric(c) and not _is_label(sheet, c)]
    labels = find_name_columns(sheet, numeric, ids, time_columns, options.wide)
    # Without them there may be nothing to forecast, and then they are the values after all.
    labels = labels if target or len(labels) < len(numeric) else []
    numeric = [column for column in numeric if column not in labels]
    serials = [] if options.wide else serial_columns(sheet, numeric, ids, times, options)
    numeric = [column for column in numeric if column not in serials]
    if target:
        targets = [target]
    elif serials and not numeric:
        raise PrevisioError(
            f"{sheet.name} has no amount to forecast, as '{serials[0]}' counts up like a serial "
            "number. To forecast the number of rows, give --aggregate count and a step, such as "
            f"--freq {options.freq or 'D'}. If it is a meter's running total, give --cumulative."
        )
    else:
        sums = [column for column in numeric if re.fullmatch(TOTAL, key(column))]
        if len(numeric) > 2:
            numeric = [column for column in numeric if column not in sums]
        amounts = [column for column in numeric if not _is_true_or_false(sheet, column)] or numeric
        targets = numeric if options.wide and numeric else find_targets(sheet, amounts, bool(ids))
        if options.totals and len(targets) > 1:
            targets = list(dict.fromkeys([*targets, *sums]))
    covariates = [column for column in numeric if column not in targets][:_MOST_COVARIATES]
    words = [
        column for column in usable if column not in targets and _has_categories(sheet, column)
    ]
    # Names that several series share, such as their region's number, say which are of one kind.
    words += [column for column in labels if _groups_series(sheet, column, ids)]
    used = {*targets, *covariates, *words}
    return Roles(ids, targets, covariates, words, coordinates, [c for c in free if c not in used])


def roles_like(earlier: Roles, sheet: Sheet, time_columns: list[str]) -> Roles | None:
    """The roles that the same columns had in an earlier table, as a few rows may not show them.

    None if the sheet lacks the columns of the series or of the values.
    """

    def present(columns: list[str]) -> list[str]:
        return [found for column in columns if (found := sheet.find(column))]

    roles = Roles(*map(present, astuple(earlier)))
    if len(roles.ids) < len(earlier.ids) or not roles.targets:
        return None
    taken = {*time_columns, *chain(*astuple(roles))}
    new = [column for column in sheet.rows.columns if column not in taken]
    # In a table with a column for each series, a further one is a new series.
    series = [column for column in new if len(earlier.targets) > 1 and sheet.is_numeric(column)]
    unused = [column for column in new if column not in series]
    return replace(roles, targets=roles.targets + series, unused=roles.unused + unused)


def _refuse_numbered_periods(
    sheet: Sheet, ids: list[str], time_columns: list[str], times: pd.Series
) -> None:
    """Ask about a column that numbers each date's rows as a day's hours or half-hours would."""
    for column in ids:
        cells = set(sheet.distinct(column)[0])
        is_numbered = any(cells == set(map(str, range(n, n + len(cells)))) for n in (0, 1))
        if len(cells) not in _PERIODS_OF_A_DAY or not is_numbered:
            continue
        are_days = times.drop_duplicates().sort_values().diff().min() == pd.Timedelta(days=1)
        if are_days and not names.hints(column, names.SERIES | names.SITE):
            raise PrevisioError(
                f"{sheet.name}: '{column}' has {len(cells)} numbers for each date. If they are the "
                f"periods of a day, give --time {time_columns[0]},{column}. If they are series, "
                f"give --id {','.join(ids)}."
            )


def _groups_series(sheet: Sheet, column: str, ids: list[str]) -> bool:
    return bool(ids) and 1 < sheet.rows[column].nunique() <= len(first_rows(sheet.rows[ids])[0]) / 2


def _coordinate_columns(sheet: Sheet, weather: str) -> list[str]:
    named = [sheet.find(name) for name in weather.split(",") if re.search(r"[^\W\d]", name)]
    found = [column for column in named if column]
    if len(named) == 2 and re.fullmatch(r"lat(itude?)?_lo?n.*", key(weather)):
        return [sheet.column(name) for name in weather.split(",")]
    return found if len(found) == len(named) == 2 else []


def _is_true_or_false(sheet: Sheet, column: str) -> bool:
    if column in sheet.plain:
        return False
    return bool(sheet.sample(column).str.lower().isin(["true", "false"]).all())


def _is_label(sheet: Sheet, column: str) -> bool:
    """A part of the date, or a row number, which are numbers and yet measure nothing."""
    if key(column) in _CALENDAR:
        return True
    if not re.fullmatch(r"column_1|unnamed_0|index|id|no|row", key(column)):
        return False
    return bool((sheet.numbers(column).sort_values().diff().dropna() == 1).mean() > 0.9)


def _has_categories(sheet: Sheet, column: str) -> bool:
    """Text with a few values that keep recurring, such as the kind of promotion."""
    if (
        sheet.is_numeric(column)
        or key(column) in _CALENDAR
        or len(sheet.sample(column)) > 3 * _MOST_CATEGORIES
    ):
        return False
    cells = categories(sheet, column)
    return 2 <= cells.nunique(dropna=False) <= min(_MOST_CATEGORIES, len(cells) / 4)


def categories(sheet: Sheet, column: str) -> pd.Series:
    """In lower case, and NaN where a cell is blank."""
    distinct, codes = sheet.distinct(column)
    cells = distinct.str.strip().str.lower()
    return pd.Series(cells.where(cells != "").array[codes], sheet.rows.index)
