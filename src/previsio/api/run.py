"""One forecast, or one check, from start to end: for the command and for `previsio.forecast`."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.api.outputs import Destination, Outputs
from previsio.decisions.alerts.run import find_stale_data, parse_max_age
from previsio.decisions.alerts.watch import Alert
from previsio.decisions.journal.folder import JournalFolder
from previsio.decisions.journal.journal import require_same_data
from previsio.decisions.questions import Questions
from previsio.decisions.review import RunReview, review_run
from previsio.predictor.catalogue import build_model, name_model
from previsio.predictor.keywords import parse_options
from previsio.predictor.predictor import Predictor
from previsio.predictor.reading import read_task
from previsio.predictor.result import Result
from previsio.predictor.source import Source
from previsio.predictor.storage import read_predictor, require_storable
from previsio.predictor.task import Task
from previsio.reading.options import Options
from previsio.reading.table import Table
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import LONGEST_WAIT_SECONDS, hold_lock


@dataclass(frozen=True)
class Run:
    """What a forecast or a check found in the data and in the journal."""

    task: Task
    review: RunReview
    #: Any alerts about the data's age, and then the review's.
    alerts: list[Alert]


def run_forecast(
    data: Table,
    horizon: int | str | None,
    future: Table | None,
    options: Mapping[str, Any],
    outputs: Outputs,
    load: Destination,
    questions: Questions,
    max_age: str | None = None,
    report_notes: Callable[[list[str]], None] = lambda notes: None,
) -> tuple[Result, Run]:
    """Fit a model or `load` one, forecast, answer the `questions`, and write the `outputs`.

    `options` are keywords of `Predictor`. `report_notes` gets the notes on the data as soon as they
    are known, which is before a fit. Data older than `max_age` raises an alert. Return the
    forecast, and the `Run` with its task, its review and its alerts.
    """
    keywords = _drop_defaults(options)
    age_limit = parse_max_age(max_age)
    outputs.check([data, future], load)
    # Of two runs that load and save at once, the second would drop the rows of the first.
    with _lock_model(Path(outputs.save)) if load and outputs.save else nullcontext():
        if load:
            predictor = _load_predictor(Path(load), keywords)
            predict = predictor.predict_and_update if outputs.save else predictor.predict
            result = predict(data, future, horizon)
            report_notes(result.notes)
        else:
            predictor = _fit_predictor(
                data, horizon, future, keywords, outputs, questions, report_notes
            )
            result = predictor.predict()
        return result, _review_and_write(data, predictor, result, outputs, questions, age_limit)


def run_check(data: Table, journal: Path, options: Mapping[str, Any], max_age: str | None) -> Run:
    """Score a journal's forecasts against `data`, and look for faults, without fitting.

    The table is read as for the journal's first forecast, but for the `options` that are given.
    Data older than `max_age`, such as "2d", raises an alert.
    """
    folder = JournalFolder(journal)
    age_limit = parse_max_age(max_age)
    if not folder.exists:
        raise PrevisioError(
            f"{journal} is not a journal. Start one by giving --journal to `previsio forecast`."
        )
    description = folder.read_description()
    table_options = parse_options(description["options"] | _drop_defaults(options))
    table_options = table_options.model_copy(update={"weather": None})
    # Nothing is forecast, so a horizon of one step will do.
    _, task = read_task(data, 1, table_options, settled=folder.read_settled_spelling())
    review = review_run(task, None, journal)
    return Run(
        task, review, [*find_stale_data(task, age_limit, description["horizon"]), *review.alerts]
    )


def _drop_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that differ from their defaults. Only those override stored ones."""
    defaults = Options().model_dump() | {"model": "auto", "pretrained": False, "level": None}
    return {
        name: value
        for name, value in options.items()
        if value is not None and not (isinstance(value, str | bool) and value == defaults[name])
    }


def _lock_model(folder: Path) -> AbstractContextManager[None]:
    """Hold a lock beside a model's folder, waiting for any other run that has it."""
    folder = folder.resolve()
    refusal = f"Another run is using {folder}. Try again later."
    return hold_lock(folder.with_name(f".{folder.name}.lock"), refusal, LONGEST_WAIT_SECONDS)


def _load_predictor(folder: Path, keywords: Mapping[str, Any]) -> Predictor:
    """Load a saved predictor, with `keywords` in place of its stored options."""
    if "model" in keywords:
        raise PrevisioError("A loaded model is not fitted again. Give --model or --load, not both.")
    return Predictor.from_saved(read_predictor(folder), checks=False, **keywords)


def _fit_predictor(
    data: Table,
    horizon: int | str | None,
    future: Table | None,
    keywords: Mapping[str, Any],
    outputs: Outputs,
    questions: Questions,
    report_notes: Callable[[list[str]], None],
) -> Predictor:
    """Read the table and fit a predictor, after the checks whose failure would waste the fit.

    `keywords` are those of `Predictor`. `outputs` and `questions` are only checked against the
    table here. `report_notes` is called with the notes on the data before the fit starts.
    """
    if horizon is None:
        raise PrevisioError("Give a horizon, such as 7d. Only a loaded model brings its own.")
    settled = {}
    if outputs.journal:
        journal = JournalFolder(Path(outputs.journal))
        settled = journal.read_settled_spelling()
        if zone := journal.named_zone():
            keywords = {"tz": zone, **keywords}
    predictor = Predictor(horizon, **keywords)
    source: Source | None
    source, task = read_task(data, horizon, parse_options(keywords), future, settled=settled)
    report_notes(task.notes)
    questions.parse_scenarios(task)
    if outputs.journal:
        require_same_data(Path(outputs.journal), task)
    if outputs.save:
        model = keywords.get("model", "auto")
        name = name_model(model)
        require_storable(build_model(name, model, task.panel.frequency), name)
    else:
        source = None  # A large table's rows would take as much memory as its fit.
    return predictor.fit_task(task, source)


def _review_and_write(
    data: Table,
    predictor: Predictor,
    result: Result,
    outputs: Outputs,
    questions: Questions,
    age_limit: pd.Timedelta | None,
) -> Run:
    """Add the alerts, the journal's scores and the answers to `result`, and write the outputs."""
    task = result.fitted.task
    scenarios = questions.parse_scenarios(task)
    review = review_run(task, result, Path(outputs.journal) if outputs.journal else None)
    alerts = [*find_stale_data(task, age_limit), *review.alerts]
    result.alerts = [alert.to_dict() for alert in alerts]
    result.journal_scores = review.scores
    answers = questions.answer(result, scenarios) if questions or outputs.summary else None
    if answers:
        result.forecast = answers.forecast
        result.summary = answers.summary
        result.answers = answers.lines
    default_title = Path(data).name if isinstance(data, str | PathLike) else "Forecast"
    outputs.write(predictor, result, review, alerts, answers, default_title)
    return Run(task, review, alerts)
