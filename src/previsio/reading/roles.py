"""Step 6: give each column but the times a role, as the user says or as the table suggests.

Columns of numbers that measure nothing are left out: they name a meter, or number a till's tickets.
"""

import re
from dataclasses import astuple, dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from previsio.reading import words
from previsio.reading.column_kinds import find_event_ids, find_ids, find_targets, resolve_columns
from previsio.reading.header import TOTAL
from previsio.reading.options import Options
from previsio.reading.sheet import MELTED, Sheet
from previsio.reading.time_columns import find_time_columns
from previsio.reading.words import normalize_name
from previsio.runtime.errors import PrevisioError
from previsio.series.frequency import has_no_usual_step
from previsio.series.keys import find_distinct_rows, flag_repeated_rows

#: Only so many columns are examined, which keeps a wide table quick.
_EXAMINED_COLUMNS = 30
#: Fewer rows show no pattern in a column of numbers.
_FEWEST_ROWS = 10
_AMOUNTS = words.TARGET | words.MEASURES
_NUMBER = "(?:n|no|nr|num|numero|number|id)?"
_EVENT = (
    "(?:ticket|tiquet|receipt|recibo|rebut|invoice|factura|transaction|transaccion|txn|order"
    "|pedido|comanda|serial|booking|incident|case|event|record)"
)
_SERIAL_NAME = f"{_NUMBER}_?(?:de_)?{_EVENT}_?{_NUMBER}|id"
#: Such as `Z No` and `First ticket`. They count only beside other columns of numbers.
_SERIAL_ENDING = f".*_(?:no|nr|num|{_EVENT})"
#: A whole number that never changes is a name from this length on.
_LONG_NUMBER = r"'?\d{6,}(?:\.0)?|\d(?:[.,]\d+)?[eE]\+?\d\d"
#: A meter is changed at most so often.
_MOST_CHANGES = 3
#: The column of ones that `--aggregate count` adds up.
COUNT = "row count"
#: Further columns of numbers are not used, which bounds the cost of a fit.
_MOST_COVARIATES = 30
#: Text with more distinct values is free text, and no covariate.
_MOST_CATEGORIES = 12
#: Its hours, half-hours or quarter-hours, of which a clock change adds some.
_PERIODS_OF_A_DAY = (24, 25, 48, 50, 96, 100)
_CALENDAR = words.YEAR.union(words.DAY, *words.PARTS_OF_YEAR.values(), ["hour", "hora", "weekday"])


@dataclass(frozen=True)
class Roles:
    """The names of a table's columns, by what each is used for."""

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
    """Return a table's column names, sorted by use: series names, values, covariates or none.

    `times` holds each row's local time, from `time_columns`. What the user's `options` name is
    taken as given, and the rest is inferred from the headers and cells. Numbers that measure
    nothing, such as a meter's or a receipt's, are neither values nor numeric covariates.
    """
    target = _find_stated_target(sheet, options)
    remaining = [column for column in sheet.rows.columns if column not in [*time_columns, target]]
    ids = _choose_ids(
        sheet, columns=remaining, time_columns=time_columns, times=times, options=options
    )
    other_times = find_time_columns(sheet)
    coordinates = _find_coordinate_columns(sheet, options.weather or "")
    remaining = [column for column in remaining if column not in [*ids, *coordinates]]
    usable = [column for column in remaining if column not in other_times]

    # Numbers that measure nothing are set aside.
    numeric = [
        name
        for name in usable
        if sheet.is_numeric(name) and not _is_date_part_or_row_number(sheet, name)
    ]
    identifiers = find_name_columns(sheet, numeric, ids, time_columns, is_wide=options.wide)
    if not target and len(identifiers) == len(numeric):
        identifiers = []  # With nothing else to forecast, they are the values after all.
    numeric = [column for column in numeric if column not in identifiers]
    serials = [] if options.wide else find_serial_columns(sheet, numeric, ids, times, options)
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
        total_columns = [
            column for column in numeric if re.fullmatch(TOTAL, normalize_name(column))
        ]
        if len(numeric) > 2:
            numeric = [column for column in numeric if column not in total_columns]
        amounts = [column for column in numeric if not _is_true_or_false(sheet, column)] or numeric
        targets = (
            numeric if options.wide and numeric else find_targets(sheet, amounts, has_ids=bool(ids))
        )
        if options.totals and len(targets) > 1:
            targets = list(dict.fromkeys([*targets, *total_columns]))

    covariates = [column for column in numeric if column not in targets][:_MOST_COVARIATES]
    categorical = [name for name in usable if name not in targets and _has_categories(sheet, name)]
    # Names that several series share, such as their region's number, say which are of one kind.
    categorical += [column for column in identifiers if _is_shared_by_series(sheet, column, ids)]
    used = {*targets, *covariates, *categorical}
    unused = [column for column in remaining if column not in used]
    return Roles(
        ids, targets, covariates, categories=categorical, coordinates=coordinates, unused=unused
    )


def inherit_roles(earlier: Roles, sheet: Sheet, time_columns: list[str]) -> Roles | None:
    """Give the columns of `sheet` the uses that they had in an `earlier` table of the same data.

    A few new rows may not show which columns name the series, hold the values or are covariates. A
    new column, other than `time_columns`, is unused, or is a new series if each series has its own
    column. Return None if the sheet lacks the columns of the series or of the values.
    """

    def present(columns: list[str]) -> list[str]:
        return [match for column in columns if (match := sheet.find(column))]

    roles = Roles(*map(present, astuple(earlier)))
    if len(roles.ids) < len(earlier.ids) or not roles.targets:
        return None
    taken = {*time_columns, *chain(*astuple(roles))}
    new_columns = [column for column in sheet.rows.columns if column not in taken]
    # In a table with a column for each series, a further one is a new series.
    new_series = [
        column for column in new_columns if len(earlier.targets) > 1 and sheet.is_numeric(column)
    ]
    unused = [column for column in new_columns if column not in new_series]
    return replace(roles, targets=roles.targets + new_series, unused=roles.unused + unused)


def _find_stated_target(sheet: Sheet, options: Options) -> str | None:
    """Return the column to forecast if nothing needs guessing, and otherwise None.

    It is the column of ones for `--aggregate count`, the user's `--target`, the values of a table
    that was reshaped from wide to long, or `state` in Home Assistant's history.
    """
    target = sheet.column(options.target) if options.target else None
    if options.aggregate == "count":
        return COUNT
    if target:
        return target
    if sheet.sources is not None and not options.wide:
        return MELTED
    return sheet.find("state") if sheet.find("entity_id") else None  # Home Assistant's history.


def _choose_ids(
    sheet: Sheet, columns: list[str], time_columns: list[str], times: pd.Series, options: Options
) -> list[str]:
    """Return the columns that name the series: those of `--id`, or those found in `columns`.

    `times` has each row's local time, from `time_columns`. `--id none` gives no column.
    """
    if options.id == "none" and not sheet.find("none"):
        return []
    if options.id:
        return resolve_columns(sheet, options.id)
    search = find_event_ids if options.aggregate else find_ids
    ids = search(sheet, times, columns)
    _refuse_numbered_periods(sheet, ids, time_columns, times)
    return ids


def _refuse_numbered_periods(
    sheet: Sheet, ids: list[str], time_columns: list[str], times: pd.Series
) -> None:
    """Refuse a supposed column of series' names that may number a day's hours or half-hours.

    `ids` are the columns found to name the series, and `times` has each row's time, from
    `time_columns`. The error asks for `--time` or `--id`.
    """
    for column in ids:
        cells = set(sheet.factorize_text(column)[0])
        is_numbered = any(cells == set(map(str, range(n, n + len(cells)))) for n in (0, 1))
        if len(cells) not in _PERIODS_OF_A_DAY or not is_numbered:
            continue
        are_days = times.drop_duplicates().sort_values().diff().min() == pd.Timedelta(days=1)
        if are_days and not words.has_hint(column, words.SERIES | words.SITE):
            raise PrevisioError(
                f"{sheet.name}: '{column}' has {len(cells)} numbers for each date. If they are the "
                f"periods of a day, give --time {time_columns[0]},{column}. If they are series, "
                f"give --id {','.join(ids)}."
            )


def _find_coordinate_columns(sheet: Sheet, weather: str) -> list[str]:
    """Return the columns of latitude and longitude if `--weather` names two, or else none.

    `weather` is that option's text, which may also be a place's name or two numbers. Text like
    "lat,lon" can only mean columns, so it raises an error if the sheet lacks one.
    """
    named = [sheet.find(name) for name in weather.split(",") if re.search(r"[^\W\d]", name)]
    columns = [column for column in named if column]
    if len(named) == 2 and re.fullmatch(r"lat(itude?)?_lo?n.*", normalize_name(weather)):
        return [sheet.column(name) for name in weather.split(",")]
    return columns if len(columns) == len(named) == 2 else []


def _is_date_part_or_row_number(sheet: Sheet, column: str) -> bool:
    """Tell whether a column of numbers is a part of the date, or numbers the rows."""
    if normalize_name(column) in _CALENDAR:
        return True
    if not re.fullmatch(r"column_1|unnamed_0|index|id|no|row", normalize_name(column)):
        return False
    return bool((sheet.numbers(column).sort_values().diff().dropna() == 1).mean() > 0.9)


def find_name_columns(
    sheet: Sheet, numeric: list[str], ids: list[str], time_columns: list[str], is_wide: bool
) -> list[str]:
    """Return the `numeric` columns that hold identifiers, such as a station's number.

    They keep their value within each series that the columns `ids` name, and are headed like an
    identifier. Unless the table `is_wide`, with a series in each column, it is also enough to be a
    long number or to stand left of the time. A long number under such a header may change a few
    times, as when a meter is replaced.
    """
    columns = list(sheet.rows.columns)
    left_of_time = columns[: columns.index(time_columns[0])]
    candidates = dict.fromkeys([*numeric[:_EXAMINED_COLUMNS], *numeric[-_EXAMINED_COLUMNS:]])
    series_count = len(find_distinct_rows(sheet.rows[ids])[0])
    name_columns = []
    for column in candidates:
        is_measured = words.has_hint(column, _AMOUNTS) and not words.has_hint(
            column, words.IDENTIFIER
        )
        distinct = sheet.sample_cells(column)
        if is_measured or not 0 < len(distinct) <= (1 + _MOST_CHANGES) * series_count:
            continue
        is_long_number = distinct.str.fullmatch(_LONG_NUMBER).all()
        if not is_long_number and not distinct.str.fullmatch(r"0*[1-9]\d*").all():
            continue
        # A header such as `meter 12` names a series, which may be stuck at one value.
        is_headed_as_id = words.has_hint(column, words.IDENTIFIER) and not re.search(r"\d", column)
        filled_rows = sheet.rows.loc[sheet.text(column) != "", [*ids, column]]
        series_value_pairs = len(find_distinct_rows(filled_rows)[0])
        changes = series_value_pairs - len(find_distinct_rows(filled_rows[ids])[0])
        if changes == 0:
            is_name = is_headed_as_id or (
                not is_wide and (is_long_number or column in left_of_time)
            )
        else:
            is_name = (
                is_headed_as_id and is_long_number and changes <= len(filled_rows) / _FEWEST_ROWS
            )
        if is_name:
            name_columns.append(column)
    return name_columns


def find_serial_columns(
    sheet: Sheet, numeric: list[str], ids: list[str], times: pd.Series, options: Options
) -> list[str]:
    """Return the `numeric` columns that hold serial numbers, such as a receipt's.

    Two of three signs must show one: its name, numbers that run one way, and rows that are events.
    Rows are events if many share a time within the series that the columns `ids` name, or if
    `times`, which has each row's time, has no regular step.
    """
    columns = [name for name in numeric[:_EXAMINED_COLUMNS] if not words.has_hint(name, _AMOUNTS)]
    if options.cumulative or len(times) < _FEWEST_ROWS or not columns:
        return []
    # The times join the keys under the name "", which no column of a sheet has.
    shares_a_time = flag_repeated_rows(sheet.rows[ids].assign(**{"": times}))
    are_events = bool(shares_a_time.mean() > 0.2) or has_no_usual_step(times)
    may_be_unnamed = are_events and options.aggregate not in ("mean", "last")
    ending_like_serials = [
        name for name in columns if re.fullmatch(_SERIAL_ENDING, normalize_name(name))
    ]
    if len(ending_like_serials) == len(numeric):
        ending_like_serials = []
    serials = []
    for column in columns:
        is_named = re.fullmatch(_SERIAL_NAME, normalize_name(column))
        if not (is_named or may_be_unnamed or column in ending_like_serials):
            continue
        is_whole = sheet.sample_cells(column).str.fullmatch(r"\d+").all()
        if is_whole and ((is_named and are_events) or _is_nearly_monotonic(sheet, column, times)):
            serials.append(column)
    return serials


def _is_nearly_monotonic(sheet: Sheet, column: str, times: pd.Series) -> bool:
    """Tell whether a column's numbers nearly always move the same way over time.

    `times` has each row's time. At least 90% of the changes must have one sign.
    """
    rows = pd.DataFrame({"time": times, "number": sheet.numbers(column, strict=False)}).dropna()
    moves = np.diff(rows.sort_values("time", kind="stable")["number"])
    # A file may run backwards, and a till may count from 1 each day.
    one_way = max((moves > 0).sum(), (moves < 0).sum())
    return bool(one_way >= max(0.9 * np.count_nonzero(moves), _FEWEST_ROWS / 2))


def _is_true_or_false(sheet: Sheet, column: str) -> bool:
    """Tell whether a column's sampled cells are all the words true or false."""
    if column in sheet.plain:
        return False
    return bool(sheet.sample_cells(column).str.lower().isin(["true", "false"]).all())


def _has_categories(sheet: Sheet, column: str) -> bool:
    """Tell whether a column is text with a few recurring values, such as a kind of promotion."""
    if (
        sheet.is_numeric(column)
        or normalize_name(column) in _CALENDAR
        or len(sheet.sample_cells(column)) > 3 * _MOST_CATEGORIES
    ):
        return False
    cells = parse_categories(sheet, column)
    return 2 <= cells.nunique(dropna=False) <= min(_MOST_CATEGORIES, len(cells) / 4)


def parse_categories(sheet: Sheet, column: str) -> pd.Series:
    """Return a column's text in lower case, with NaN where a cell is blank."""
    distinct, codes = sheet.factorize_text(column)
    cells = distinct.str.strip().str.lower()
    return pd.Series(cells.where(cells != "").array[codes], sheet.rows.index)


def _is_shared_by_series(sheet: Sheet, column: str, ids: list[str]) -> bool:
    """Tell whether a column sorts the series into groups, as a region's number does.

    It must have several values, and at most half as many as there are series. `ids` are the columns
    that name the series.
    """
    return (
        bool(ids)
        and 1 < sheet.rows[column].nunique() <= len(find_distinct_rows(sheet.rows[ids])[0]) / 2
    )
