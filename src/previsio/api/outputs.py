"""The files that a forecast writes on request, and the checks of their paths before any work."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal

import pandas as pd

from previsio.decisions.alerts.alert import Alert
from previsio.decisions.budget import spread_by_month
from previsio.decisions.journal.folder import JournalFolder
from previsio.decisions.questions import Answers
from previsio.decisions.review import RunReview
from previsio.predictor.predictor import Predictor
from previsio.predictor.result import Result
from previsio.predictor.storage import MODEL_ENTRIES, is_saved_model, require_replaceable
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import (
    finish_interrupted_replacement,
    require_writable,
    write_csv,
    write_parquet,
)

TABLE_SUFFIXES = (".csv", ".parquet", ".xlsx")
Destination = str | PathLike[str] | None


@dataclass(frozen=True)
class Outputs:
    """Where a forecast is to be written. The fields are keywords of `previsio.forecast`."""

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

    @property
    def paths(self) -> list[str]:
        """Every file and folder that is written."""
        return [str(path) for path in (*self._files, self.save, self.journal) if path]

    @property
    def shows_budget(self) -> bool:
        """Whether one of them has a place for a budget: a workbook, a page or a journal."""
        return bool(self.report or self.journal or str(self.out).lower().endswith(".xlsx"))

    @property
    def _files(self) -> tuple[Destination, ...]:
        return self.out, self.summary, self.drivers, self.report, self.plot

    def check(self, inputs: list[object], load: Destination = None) -> None:
        """Refuse outputs that cannot be written, or would overwrite the `inputs` or one another.

        `load` is the folder of a model that is to be read. A save that was interrupted there, or
        in `save`, is recovered first.
        """
        for folder in filter(None, (load, self.save)):
            finish_interrupted_replacement(Path(folder))
        check_output(self.out, inputs, *TABLE_SUFFIXES)
        check_output(self.plot, inputs, ".png")
        check_output(self.report, inputs, ".html")
        check_output(self.drivers, [*inputs, self.out], *TABLE_SUFFIXES)
        check_output(self.summary, [*inputs, self.out, self.drivers], *TABLE_SUFFIXES)
        if self.over_time not in (None, "sum", "mean"):
            raise PrevisioError(f"over_time is {self.over_time!r}. Give 'sum' or 'mean'.")
        if self.journal:
            self._check_journal_folder(Path(self.journal))
        if self.save:
            self._check_model_folder(Path(self.save))

    def _check_journal_folder(self, folder: Path) -> None:
        """Refuse a journal that is unusable, or that holds or lies within another output."""
        JournalFolder(folder).require_usable()
        _require_outside_stores(folder)
        require_writable(folder / "forecasts")
        journal = folder.resolve()
        for path in map(Path, filter(None, (*self._files, self.save))):
            if journal.is_relative_to(path.resolve()) or path.resolve().is_relative_to(journal):
                raise PrevisioError(f"The journal needs a folder of its own, apart from {path}.")

    def _check_model_folder(self, folder: Path) -> None:
        """Refuse a folder in which saving would replace a user's files or another output."""
        require_replaceable(folder)
        _require_outside_stores(folder)
        require_writable(folder)
        model_paths = [(folder / name).resolve() for name in MODEL_ENTRIES]
        for path in map(Path, filter(None, self._files)):
            if any(path.resolve().is_relative_to(model_path) for model_path in model_paths):
                raise PrevisioError(
                    f"The saved model takes the place of {path}. Write it elsewhere."
                )

    def write(
        self,
        predictor: Predictor,
        result: Result,
        review: RunReview,
        alerts: list[Alert],
        answers: Answers | None,
        default_title: str,
    ) -> None:
        """Write each output of a forecast that was given a path: model, tables, plot and HTML page.

        `predictor` is the fitted model, and `result` its forecast. The page also shows `review`
        (how earlier forecasts did), the `alerts`, and any `answers` (totals, peaks and scenarios).
        `default_title` serves if the user gave no title.
        """
        title = str(self.title or default_title)
        if self.save:
            predictor.save(self.save)
        if self.out:
            write_table(result.forecast, Path(self.out), _list_further_sheets(result))
        if self.summary:
            write_table(result.summary, Path(self.summary), _list_further_sheets(result))
        if self.drivers:
            write_table(result.drivers, Path(self.drivers))
        if self.plot:
            from previsio.reporting.forecast_figures import draw_forecast_figure

            panel = result.fitted.task.panel
            heading = f"{title}: forecast by {result.fitted.name}"
            draw_forecast_figure(panel, result.plain_forecast, heading, path=Path(self.plot))
        if self.report:
            from previsio.decisions.page_tables import collect_page_tables
            from previsio.decisions.words import collect_page_text, format_long_date
            from previsio.reporting.page.build import write_page
            from previsio.reporting.page.plain_words import describe_last_forecast
            from previsio.reporting.page.run import build_run_explorer

            texts = collect_page_text(result, review, alerts, answers, self.unit, self.over_time)
            texts["issued"] = texts["issued"] or format_long_date(pd.Timestamp.now())
            if len(review.scores):
                texts["last_forecast"] = describe_last_forecast(review.scores.iloc[-1].to_dict())
            tables = collect_page_tables(result, review, answers)
            write_page(Path(self.report), [build_run_explorer("forecast", title, tables, texts)])


def _list_further_sheets(result: Result) -> dict[str, pd.DataFrame]:
    """Return the tables that follow the forecast in an Excel workbook, by sheet name.

    They are the budget, last year's use, the cost and the expected total at the year's end, each as
    series x months; the progress against the budget; and the use in excess of a baseline. A table
    that `result` lacks is left out.
    """
    sheets = {}
    budget, progress = result.budget, result.budget_progress
    if len(budget):
        bounds = list(budget.filter(like="total_").columns)
        sheets["budget"] = spread_by_month(budget, "total", ["last_year", "change_pct", *bounds])
        sheets["last year"] = spread_by_month(budget, "last_year", []).rename(
            columns=_name_month_a_year_before
        )
    if "cost" in budget:
        sheets["cost"] = spread_by_month(budget, "cost", list(budget.filter(like="cost_").columns))
    if len(progress):
        other_columns = list(progress.columns.drop(["unique_id", "period", "expected"]))
        sheets["year's end"] = spread_by_month(progress, "expected", other_columns)
        sheets["against budget"] = progress
    if len(result.excess):
        sheets["excess"] = result.excess
    return sheets


def choose_plot_path(plot: Destination | bool, out: Destination) -> Destination:
    """Return the plot's path, which for True is that of `out` with the suffix .png."""
    if isinstance(plot, bool):
        return Path(out or "forecast").with_suffix(".png") if plot else None
    return plot


def check_output(output: Destination, inputs: list[object], *suffixes: str) -> None:
    """Refuse an `output` that is one of the `inputs`, lacks the `suffixes`, or is unwritable."""
    if output is None:
        return
    if not isinstance(output, str | PathLike):
        raise PrevisioError(f"Give the path of a {suffixes[0]} file to write, not {output!r}.")
    path = Path(output)
    input_files = [Path(table) for table in inputs if isinstance(table, str | PathLike)]
    if any(_is_same_file(path, other) for other in input_files):
        raise PrevisioError(f"{path} is also an input, or another output. Write to another file.")
    if path.is_dir() or path.suffix.lower() not in suffixes:
        raise PrevisioError(f"{path} cannot be written. Name a {' or '.join(suffixes)} file.")
    _require_outside_stores(path)
    require_writable(path)


def _is_same_file(path: Path, other: Path) -> bool:
    """Return whether two paths name one file, which need not exist yet. Hard links count."""
    if path.resolve() == other.resolve():
        return True
    return path.exists() and other.exists() and path.samefile(other)


def _require_outside_stores(path: Path) -> None:
    """Refuse a path inside a saved model's files or a journal, which writing would damage."""
    resolved = path.resolve()
    for folder in resolved.parents:
        if is_saved_model(folder) and resolved.relative_to(folder).parts[0] in MODEL_ENTRIES:
            raise PrevisioError(f"{path} lies within the saved model {folder}. Write it elsewhere.")
        if JournalFolder(folder).exists:
            raise PrevisioError(f"The journal needs a folder of its own, apart from {path}.")


def write_table(
    table: pd.DataFrame, path: Path, further_sheets: Mapping[str, pd.DataFrame] | None = None
) -> None:
    """Write a table as Parquet, as CSV, or as a workbook with `further_sheets`, by its suffix."""
    if path.suffix.lower() == ".parquet":
        write_parquet(table, path)
    elif path.suffix.lower() == ".xlsx":
        from previsio.runtime.workbook import write_workbook  # Slow to import.

        write_workbook({"previsio": table, **(further_sheets or {})}, path)
    else:
        write_csv(table, path, decimals=None)


def _name_month_a_year_before(heading: str) -> str:
    """Return "2014-01" for the heading "2015-01", and any heading that is no month as it is."""
    year, dash, month = heading.partition("-")
    return f"{int(year) - 1}-{month}" if dash else heading
