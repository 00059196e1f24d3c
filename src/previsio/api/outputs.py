"""The files that a forecast writes on request."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from previsio.decisions.alerts.watch import Alert
from previsio.decisions.journal.folder import JournalFolder
from previsio.decisions.questions import Answers
from previsio.decisions.review import RunReview
from previsio.predictor.predictor import Predictor
from previsio.predictor.result import Result
from previsio.predictor.storage import OWN_NAMES, is_saved_model, require_free
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import recover, require_writable, write_csv, write_parquet

TABLE_SUFFIXES = (".csv", ".parquet", ".xlsx")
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
    require_outside_stores(path)
    require_writable(path)


def require_outside_stores(path: Path) -> None:
    """Refuse a place among the files of a saved model or a journal, which writing would damage."""
    place = path.resolve()
    for folder in place.parents:
        if is_saved_model(folder) and place.relative_to(folder).parts[0] in OWN_NAMES:
            raise PrevisioError(f"{path} lies within the saved model {folder}. Write it elsewhere.")
        if JournalFolder(folder).exists:
            raise PrevisioError(f"The journal needs a folder of its own, apart from {path}.")


def write_table(table: pd.DataFrame, path: Path) -> None:
    if path.suffix.lower() == ".parquet":
        write_parquet(table, path)
    elif path.suffix.lower() == ".xlsx":
        from previsio.runtime.workbook import write_workbook  # Slow to import.

        write_workbook(table, path)
    else:
        write_csv(table, path, decimals=None)


@dataclass(frozen=True)
class Outputs:
    """Where a forecast is to be written."""

    out: Destination = None
    plot: Destination = None
    report: Destination = None
    drivers: Destination = None
    save: Destination = None
    journal: Destination = None
    summary: Destination = None
    #: These three are for the page. Each is found from the table unless it is given.
    title: str | None = None
    unit: str | None = None
    over_time: Literal["sum", "mean"] | None = None

    @classmethod
    def of(cls, out: Destination, plot: Destination | bool, **others: Any) -> "Outputs":
        """A `plot` of True goes beside `out`."""
        if isinstance(plot, bool):
            plot = Path(out or "forecast").with_suffix(".png") if plot else None
        return cls(out, plot, **others)

    def check(self, inputs: list[object], load: Destination = None) -> None:
        """Before any work is done. `load` is the folder of a model that is to be read."""
        for model in filter(None, (load, self.save)):
            recover(Path(model))
        check_output(self.out, inputs, *TABLE_SUFFIXES)
        check_output(self.plot, inputs, ".png")
        check_output(self.report, inputs, ".html")
        check_output(self.drivers, [*inputs, self.out], *TABLE_SUFFIXES)
        check_output(self.summary, [*inputs, self.out, self.drivers], *TABLE_SUFFIXES)
        if self.over_time not in (None, "sum", "mean"):
            raise PrevisioError(f"over_time is {self.over_time!r}. Give 'sum' or 'mean'.")
        if self.journal:
            self._check_journal(Path(self.journal))
        if not self.save:
            return
        require_free(folder := Path(self.save))
        require_outside_stores(folder)
        require_writable(folder)
        for path in map(Path, filter(None, self._files)):
            if any(path.resolve().is_relative_to((folder / own).resolve()) for own in OWN_NAMES):
                raise PrevisioError(
                    f"The saved model takes the place of {path}. Write it elsewhere."
                )

    @property
    def paths(self) -> list[str]:
        return [str(path) for path in (*self._files, self.save, self.journal) if path]

    @property
    def _files(self) -> tuple[Destination, ...]:
        return self.out, self.summary, self.drivers, self.report, self.plot

    def _check_journal(self, folder: Path) -> None:
        JournalFolder(folder).require_usable()
        require_outside_stores(folder)
        require_writable(folder / "forecasts")
        for path in map(Path, self.paths[:-1]):
            ours, theirs = folder.resolve(), path.resolve()
            if ours.is_relative_to(theirs) or theirs.is_relative_to(ours):
                raise PrevisioError(f"The journal needs a folder of its own, apart from {path}.")

    def write(
        self,
        predictor: Predictor,
        result: Result,
        review: RunReview,
        alerts: list[Alert],
        answers: Answers | None,
        file: str,
    ) -> None:
        name, title = result.fitted.name, str(self.title or file)
        if self.save:
            predictor.save(self.save)
        for path, table in (
            (self.out, "forecast"),
            (self.summary, "summary"),
            (self.drivers, "drivers"),
        ):
            if path:
                write_table(getattr(result, table), Path(path))
        if self.plot:
            from previsio.reporting.forecast_figures import forecast_figure

            panel, heading = result.fitted.task.panel, f"{title}: forecast by {name}"
            forecast_figure(panel, result.plain_forecast, heading, path=Path(self.plot))
        if self.report:
            from previsio.decisions.words import date_in_words, words_of
            from previsio.reporting.page.build import write_page
            from previsio.reporting.page.explorer import Explorer

            words = words_of(result, review, alerts, answers, self.unit, self.over_time)
            words["issued"] = words["issued"] or date_in_words(pd.Timestamp.now())
            write_page(Path(self.report), [Explorer("forecast", title, result.overview(), **words)])
