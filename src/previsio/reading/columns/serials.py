"""Columns that number a list's events, such as a till's tickets, and measure nothing."""

import re

import numpy as np
import pandas as pd

from previsio.reading.cells.sheet import Sheet
from previsio.reading.cells.text import key
from previsio.reading.columns import names
from previsio.reading.options import Options
from previsio.series.frequency import has_no_usual_step

_NUMBER = "(?:n|no|nr|num|numero|number|id)?"
_EVENT = (
    "(?:ticket|tiquet|receipt|recibo|rebut|invoice|factura|transaction|transaccion|txn|order"
    "|pedido|comanda|serial|booking|incident|case|event|record)"
)
_SERIAL_NAME = f"{_NUMBER}_?(?:de_)?{_EVENT}_?{_NUMBER}|id"


def is_serial(
    sheet: Sheet, column: str, ids: list[str], times: pd.Series, options: Options
) -> bool:
    """Two of these show it: its name, numbers that never come back, and rows that are events."""
    if options.cumulative or names.hints(column, names.TARGET | names.MEASURES):
        return False
    if len(times) < 10 or not sheet.sample(column).str.fullmatch(r"\d+").all():
        return False
    is_named = bool(re.fullmatch(_SERIAL_NAME, key(column)))
    keys = sheet.rows[ids].assign(**{"": times})
    are_events = keys.duplicated().mean() > 0.2 or has_no_usual_step(times)
    if not is_named and (not are_events or options.aggregate in ("mean", "last")):
        return False
    rows = pd.DataFrame({"time": times, "number": sheet.numbers(column, strict=False)}).dropna()
    moves = np.diff(rows.sort_values("time", kind="stable")["number"])
    # A file may run backwards, and a till may count from 1 each day.
    one_way = max((moves > 0).sum(), (moves < 0).sum())
    counts_on = one_way >= max(0.9 * np.count_nonzero(moves), 5)
    return bool(counts_on or (is_named and are_events))
