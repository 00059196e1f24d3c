"""Columns of numbers that measure nothing: they name a meter, or number a till's tickets."""

import re

import numpy as np
import pandas as pd

from previsio.reading.cells.sheet import Sheet
from previsio.reading.cells.text import key
from previsio.reading.columns import names
from previsio.reading.options import Options
from previsio.series.frequency import has_no_usual_step
from previsio.series.keys import first_rows, repeated

_JUDGED_COLUMNS, _FEWEST_ROWS, _AMOUNTS = 30, 10, names.TARGET | names.MEASURES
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


def find_name_columns(
    sheet: Sheet, numeric: list[str], ids: list[str], time_columns: list[str], is_wide: bool
) -> list[str]:
    """Return the columns whose numbers are names, such as a station's or a supply point's.

    They keep their value within a series, and are long, or headed like a name, or left of the time.
    """
    columns = list(sheet.rows.columns)
    leading = columns[: columns.index(time_columns[0])]
    judged = dict.fromkeys([*numeric[:_JUDGED_COLUMNS], *numeric[-_JUDGED_COLUMNS:]])
    series = len(first_rows(sheet.rows[ids])[0])
    found = []
    for column in judged:
        is_measured = names.hints(column, _AMOUNTS) and not names.hints(column, names.IDENTIFIER)
        distinct = sheet.sample(column)
        if is_measured or not 0 < len(distinct) <= (1 + _MOST_CHANGES) * series:
            continue
        is_long = distinct.str.fullmatch(_LONG_NUMBER).all()
        if not is_long and not distinct.str.fullmatch(r"0*[1-9]\d*").all():
            continue
        # A header such as `meter 12` names a series, which may be stuck at one value.
        is_headed = names.hints(column, names.IDENTIFIER) and not re.search(r"\d", column)
        given = sheet.rows.loc[sheet.text(column) != "", [*ids, column]]
        changes = len(first_rows(given)[0]) - len(first_rows(given[ids])[0])
        if changes == 0:
            is_name = is_headed or (not is_wide and (is_long or column in leading))
        else:
            is_name = is_headed and is_long and changes <= len(given) / _FEWEST_ROWS
        if is_name:
            found.append(column)
    return found


def serial_columns(
    sheet: Sheet, numeric: list[str], ids: list[str], times: pd.Series, options: Options
) -> list[str]:
    """Two of these show one: its name, numbers that never come back, and rows that are events."""
    columns = [c for c in numeric[:_JUDGED_COLUMNS] if not names.hints(c, _AMOUNTS)]
    if options.cumulative or len(times) < _FEWEST_ROWS or not columns:
        return []
    shared = repeated(sheet.rows[ids].assign(**{"": times}))
    are_events = bool(shared.mean() > 0.2) or has_no_usual_step(times)
    may_be_unnamed = are_events and options.aggregate not in ("mean", "last")
    hinted = [c for c in columns if re.fullmatch(_SERIAL_ENDING, key(c))]
    hinted = hinted if len(hinted) < len(numeric) else []
    return [
        column
        for column in columns
        if (
            (is_named := re.fullmatch(_SERIAL_NAME, key(column)))
            or may_be_unnamed
            or column in hinted
        )
        and sheet.sample(column).str.fullmatch(r"\d+").all()
        and ((is_named and are_events) or _counts_on(sheet, column, times))
    ]


def _counts_on(sheet: Sheet, column: str, times: pd.Series) -> bool:
    rows = pd.DataFrame({"time": times, "number": sheet.numbers(column, strict=False)}).dropna()
    moves = np.diff(rows.sort_values("time", kind="stable")["number"])
    # A file may run backwards, and a till may count from 1 each day.
    one_way = max((moves > 0).sum(), (moves < 0).sum())
    return bool(one_way >= max(0.9 * np.count_nonzero(moves), _FEWEST_ROWS / 2))
