"""Columns that number a list's events, such as a till's tickets, and measure nothing."""

import re

import numpy as np
import pandas as pd

from previsio.reading.cells.sheet import Sheet
from previsio.reading.cells.text import key
from previsio.reading.columns import names
from previsio.reading.options import Options
from previsio.series.frequency import has_no_usual_step
from previsio.series.keys import repeated

_JUDGED_COLUMNS, _FEWEST_ROWS, _AMOUNTS = 30, 10, names.TARGET | names.MEASURES
_NUMBER = "(?:n|no|nr|num|numero|number|id)?"
_EVENT = (
    "(?:ticket|tiquet|receipt|recibo|rebut|invoice|factura|transaction|transaccion|txn|order"
    "|pedido|comanda|serial|booking|incident|case|event|record)"
)
_SERIAL_NAME = f"{_NUMBER}_?(?:de_)?{_EVENT}_?{_NUMBER}|id"
#: Such as `Z No` and `First ticket`. They count only beside other columns of numbers.
_SERIAL_ENDING = f".*_(?:no|nr|num|{_EVENT})"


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
