"""One forecast, or one check, from start to end: for the command and for `previsio.forecast`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from previsio.api.outputs import Destination, Outputs
from previsio.decisions.alerts.alert import Alert
from previsio.decisions.alerts.of_run import checked_age, staleness
from previsio.decisions.journal.folder import JournalFolder
from previsio.decisions.journal.journal import require_same_data
from previsio.decisions.questions import Questions
from previsio.decisions.review import RunReview, review_run
from previsio.predictor.catalogue import build_model, name_of
from previsio.predictor.keywords import checked_options
from previsio.predictor.predictor import Predictor
from previsio.predictor.reading import read_task
from previsio.predictor.result.result import Result
from previsio.predictor.storage import read_predictor, require_storable
from previsio.predictor.task.source import Source
from previsio.predictor.task.task import Task
from previsio.reading.table import Table
from previsio.runtime.errors import PrevisioError


@dataclass(frozen=True)
class Run:
    task: Task
    review: RunReview
    #: The review's, after any about the data's age.
    alerts: list[Alert]


def run_forecast(
    data: Table,
    horizon: int | str,
    future: Table | None,
    options: Mapping[str, Any],
    outputs: Outputs,
    load: Destination,
    questions: Questions,
    max_age: str | None = None,
    tell: Callable[[list[str]], None] = lambda notes: None,
) -> tuple[Result, Run]:
    """`options` are the keywords of `Predictor`. `tell` gets the notes once they are known."""
    predictor, model, age = Predictor(horizon, **options), options["model"], checked_age(max_age)
    journal = Path(outputs.journal) if outputs.journal else None
    outputs.check([data, future])
    if load and model != "auto":
        raise PrevisioError("A loaded model is not fitted again. Give --model or --load, not both.")
    if load:
        predictor.restore(read_predictor(Path(load)), checks=False)
        result = predictor.move_to(data, future).predict()
        tell(result.notes)
        scenarios = questions.parsed_for(result.fitted.task)
    else:
        source: Source | None
        source, task = read_task(data, horizon, checked_options(options), future)
        tell(task.notes)
        scenarios = questions.parsed_for(task)
        if journal:
            require_same_data(journal, task)
        if outputs.save:
            require_storable(
                build_model(name_of(model), model, task.panel.frequency), name_of(model)
            )
        else:
            source = None  # A large table's rows would take as much memory as its fit.
        result = predictor.fit_task(task, source, once=not outputs.save).predict()
    task = result.fitted.task
    review = review_run(task, result, journal)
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
    return result, run


def run_check(data: Table, journal: Path, options: Mapping[str, Any], max_age: str | None) -> Run:
    """It reads the table as the journal's first forecast did, but for the `options` given."""
    folder, age = JournalFolder(journal), checked_age(max_age)
    if not folder.exists:
        raise PrevisioError(
            f"{journal} is not a journal. Start one by giving --journal to `previsio forecast`."
        )
    stored = folder.description()
    given = checked_options(stored["options"] | dict(options))
    plain = given.model_copy(update={"weather": None})
    task = read_task(data, 1, plain)[1]
    review = review_run(task, None, journal)
    return Run(task, review, [*staleness(task, age, stored["horizon"]), *review.alerts])
