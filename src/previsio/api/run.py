"""One forecast, or one check, from start to end: for the command and for `previsio.forecast`."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.api.outputs import Destination, Outputs
from previsio.decisions.alerts.run import checked_age, staleness
from previsio.decisions.alerts.watch import Alert
from previsio.decisions.journal.folder import JournalFolder
from previsio.decisions.journal.journal import require_same_data
from previsio.decisions.questions import Questions
from previsio.decisions.review import RunReview, review_run
from previsio.predictor.catalogue import build_model, name_of
from previsio.predictor.keywords import checked_options
from previsio.predictor.predictor import Predictor
from previsio.predictor.reading import read_task
from previsio.predictor.result import Result
from previsio.predictor.source import Source
from previsio.predictor.storage import read_predictor, require_storable
from previsio.predictor.task import Task
from previsio.reading.options import Options
from previsio.reading.table import Table
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import LONGEST_WAIT_SECONDS, claimed


@dataclass(frozen=True)
class Run:
    task: Task
    review: RunReview
    #: The review's, after any about the data's age.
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
    tell: Callable[[list[str]], None] = lambda notes: None,
) -> tuple[Result, Run]:
    """`options` are the keywords of `Predictor`. `tell` gets the notes once they are known."""
    given, age = _given_options(options), checked_age(max_age)
    outputs.check([data, future], load)
    # Of two runs that load and save at once, the second would drop the rows of the first.
    with _model_lock(Path(outputs.save)) if load and outputs.save else nullcontext():
        if load:
            predictor = _load(Path(load), given)
            forecast = predictor.predict_and_update if outputs.save else predictor.predict
            result = forecast(data, future, horizon)
            tell(result.notes)
        else:
            predictor = _fit(data, horizon, future, given, outputs, questions, tell)
            result = predictor.predict()
        return result, _review_and_write(data, predictor, result, outputs, questions, age)


def _given_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that differ from their defaults. A stored one stands for each other."""
    defaults = Options().model_dump() | {"model": "auto", "pretrained": False, "level": None}
    return {
        name: value
        for name, value in options.items()
        if value is not None and not (isinstance(value, str | bool) and value == defaults[name])
    }


def _model_lock(folder: Path) -> AbstractContextManager[None]:
    folder, refusal = folder.resolve(), f"Another run is using {folder}. Try again later."
    return claimed(folder.with_name(f".{folder.name}.lock"), refusal, LONGEST_WAIT_SECONDS)


def _load(folder: Path, given: Mapping[str, Any]) -> Predictor:
    if "model" in given:
        raise PrevisioError("A loaded model is not fitted again. Give --model or --load, not both.")
    return Predictor.from_saved(read_predictor(folder), checks=False, **given)


def _fit(
    data: Table,
    horizon: int | str | None,
    future: Table | None,
    given: Mapping[str, Any],
    outputs: Outputs,
    questions: Questions,
    tell: Callable[[list[str]], None],
) -> Predictor:
    """Fit a predictor, after the checks that need the table and would waste the fit."""
    if horizon is None:
        raise PrevisioError("Give a horizon, such as 7d. Only a loaded model brings its own.")
    predictor, model = Predictor(horizon, **given), given.get("model", "auto")
    source: Source | None
    settled = JournalFolder(Path(outputs.journal)).settled_spelling() if outputs.journal else {}
    source, task = read_task(data, horizon, checked_options(given), future, settled=settled)
    tell(task.notes)
    questions.parsed_for(task)
    if outputs.journal:
        require_same_data(Path(outputs.journal), task)
    if outputs.save:
        require_storable(build_model(name_of(model), model, task.panel.frequency), name_of(model))
    else:
        source = None  # A large table's rows would take as much memory as its fit.
    return predictor.fit_task(task, source, once=not outputs.save)


def _review_and_write(
    data: Table,
    predictor: Predictor,
    result: Result,
    outputs: Outputs,
    questions: Questions,
    age: pd.Timedelta | None,
) -> Run:
    task = result.fitted.task
    scenarios = questions.parsed_for(task)
    review = review_run(task, result, Path(outputs.journal) if outputs.journal else None)
    run = Run(task, review, [*staleness(task, age), *review.alerts])
    result.alerts, result.journal_scores = [own.to_dict() for own in run.alerts], review.scores
    answers = questions.answered(result, scenarios) if questions or outputs.summary else None
    if answers:
        result.forecast, result.summary, result.answers = (
            answers.forecast,
            answers.summary,
            answers.lines,
        )
    name = Path(data).name if isinstance(data, str | PathLike) else "Forecast"
    outputs.write(predictor, result, review, run.alerts, answers, name)
    return run


def run_check(data: Table, journal: Path, options: Mapping[str, Any], max_age: str | None) -> Run:
    """It reads the table as the journal's first forecast did, but for the `options` given."""
    folder, age = JournalFolder(journal), checked_age(max_age)
    if not folder.exists:
        raise PrevisioError(
            f"{journal} is not a journal. Start one by giving --journal to `previsio forecast`."
        )
    stored = folder.description()
    given = checked_options(stored["options"] | _given_options(options))
    plain = given.model_copy(update={"weather": None})
    task = read_task(data, 1, plain, settled=folder.settled_spelling())[1]
    review = review_run(task, None, journal)
    return Run(task, review, [*staleness(task, age, stored["horizon"]), *review.alerts])
