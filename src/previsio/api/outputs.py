"""The files that a forecast writes on request."""

from os import PathLike
from pathlib import Path

import pandas as pd

from previsio.api.result import Result, overview_of
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import write_csv, write_parquet

TABLE_SUFFIXES = (".csv", ".parquet")
Destination = str | PathLike[str] | None


def check_output(given: Destination, inputs: list[object], *suffixes: str) -> None:
    """Before any work is done."""
    if given is None:
        return
    if not isinstance(given, str | PathLike):
        raise PrevisioError(f"Give the path of a {suffixes[0]} file to write, not {given!r}.")
    path, files = Path(given), [Path(own) for own in inputs if isinstance(own, str | PathLike)]
    if any(path.resolve() == other.resolve() for other in files) or (
        path.exists() and any(other.exists() and path.samefile(other) for other in files)
    ):
        raise PrevisioError(f"{path} is also an input, or another output. Write to another file.")
    if path.is_dir() or path.suffix.lower() not in suffixes:
        raise PrevisioError(f"{path} cannot be written. Name a {' or '.join(suffixes)} file.")


def write_table(table: pd.DataFrame, path: Path) -> None:
    if path.suffix.lower() == ".parquet":
        write_parquet(table, path)
    else:
        write_csv(table, path, decimals=None)


def write_extras(
    result: Result, title: str, model: str, adds_up: bool, report: Destination, drivers: Destination
) -> None:
    if drivers:
        write_table(result.drivers, Path(drivers))
    if report:
        from previsio.reporting.page.build import write_page
        from previsio.reporting.page.explorer import Explorer

        tables = overview_of(result)
        explorer = Explorer(
            "forecast", title, f"By {model}.", result.verdict, result.notes, tables, adds_up=adds_up
        )
        write_page(Path(report), [explorer])
