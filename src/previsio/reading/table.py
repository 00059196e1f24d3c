"""The one way in: a user's file or frame, as `unique_id, ds, y` and covariates."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from previsio.reading.cells.sheet import Sheet, read_sheet, sheet_of
from previsio.reading.cells.spelling import Spelling
from previsio.reading.grid import snapped
from previsio.reading.options import Options
from previsio.reading.tidy import Tidy, tidy_future, tidy_history
from previsio.runtime.errors import PrevisioError

Table = pd.DataFrame | pd.Series | str | PathLike[str]


def read_history(table: Table, options: Options) -> Tidy:
    history = tidy_history(_open(table, "the data", options.spelling), options)
    return replace(history, rows=snapped(history.rows, history.notes))


def read_future(table: Table, history: Tidy, options: Options) -> Tidy:
    """The future values of the covariates of `history`."""
    sheet = _open(table, "the future", replace(options.spelling, sheet=None))
    future = tidy_future(sheet, history, options)
    return replace(future, rows=snapped(future.rows, []))


def _open(table: Table, name: str, spelling: Spelling) -> Sheet:
    if isinstance(table, pd.DataFrame | pd.Series):
        frame = table.to_frame(table.name or "y") if isinstance(table, pd.Series) else table
        return sheet_of(frame, name, spelling)
    if not isinstance(table, str | PathLike):
        raise PrevisioError(f"Give {name} as a DataFrame or a path, not a {type(table).__name__}.")
    return read_sheet(Path(table), spelling)
