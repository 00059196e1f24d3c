"""The one way in: a user's file or frame, as `unique_id, ds, y` and covariates."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from previsio.reading.cells.frames import ArrowStream, arrow_table
from previsio.reading.cells.sheet import Sheet, read_sheet, sheet_of
from previsio.reading.cells.spelling import Spelling
from previsio.reading.options import Options
from previsio.reading.steps.regular import regular_future, regular_history
from previsio.reading.tidy import Tidy, tidy_future, tidy_history
from previsio.runtime.errors import PrevisioError

Table = pd.DataFrame | pd.Series | ArrowStream | str | PathLike[str]


def read_history(table: Table, options: Options) -> Tidy:
    history = tidy_history(_open(table, "the data", options.spelling), options)
    with history.naming_errors():
        return regular_history(history, options)


def read_future(table: Table, history: Tidy, options: Options) -> Tidy:
    """The future values of the covariates of `history`."""
    sheet = _open(table, "the future", replace(options.spelling, sheet=None))
    future = tidy_future(sheet, history, options)
    with future.naming_errors():
        return regular_future(future, options)


def _open(table: Table, name: str, spelling: Spelling) -> Sheet:
    if isinstance(table, str | PathLike):
        return read_sheet(Path(table), spelling)
    if isinstance(table, pd.Series):
        return sheet_of(table.to_frame(table.name or "y"), name, spelling)
    if isinstance(table, pd.DataFrame):
        return sheet_of(table, name, spelling)
    if isinstance(table, ArrowStream):
        return sheet_of(arrow_table(table, name), name, spelling)
    lazy = " Call its collect() first." * hasattr(table, "collect")
    raise PrevisioError(
        f"Give {name} as a path, a pandas or polars DataFrame or an Arrow table, not as a "
        f"{type(table).__name__}.{lazy}"
    )
