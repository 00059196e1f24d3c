"""One forecast, or one check, from start to end: for the command and for `previsio.forecast`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.api.outputs import Destination, Outputs
from previsio.decisions.alerts.alert import Alert
from previsio.decisions.alerts.memory import require_acknowledgeable
from previsio.decisions.alerts.run import find_stale_data, parse_max_age
from previsio.decisions.budget import spans_a_year
from previsio.decisions.journal.folder import JournalFolder
from previsio.decisions.journal.journal import require_same_data
from previsio.decisions.prices import Tariff, split_off_prices
from previsio.decisions.quantity import Quantity
from previsio.decisions.questions import Questions
from previsio.decisions.review import RunReview, review_run
from previsio.predictor.catalogue import build_model, name_model
from previsio.predictor.keywords import parse_options
from previsio.predictor.predictor import Predictor
from previsio.predictor.reading import read_task
from previsio.predictor.result import Result
from previsio.predictor.source import Source
from previsio.predictor.storage import SavedPredictor, read_predictor, require_storable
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
    #: What was assumed of the prices.
    price_notes: list[str]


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
    """Forecast `data` over `horizon` with a new or a saved model, and write the `outputs`.

    `future` has any future values of the covariates, and `options` are keywords of `Predictor`.
    `load` is the folder of a saved model, which is then not fitted again. `questions` are the
    totals, limits, scenarios and price that the user asked about. With no price, the last one in
    the journal (the folder of earlier forecasts) holds. Data older than `max_age`, such as "2d",
    raises an alert. `report_notes` is called with the notes on the data before any fit.

    Return the forecast, and a `Run` with the data as read, earlier forecasts' scores and the
    alerts.
    """
    keywords = _drop_defaults(options)
    age_limit = parse_max_age(max_age)
    outputs.check([data, future], load)
    if questions.acknowledge and not outputs.journal:
        raise PrevisioError("Only a journal remembers what is acknowledged. Give --journal too.")
    title = Path(data).name if isinstance(data, str | PathLike) else "Forecast"
    journal = JournalFolder(Path(outputs.journal)) if outputs.journal else None
    settled_spelling = journal.read_settled_spelling() if journal else {}
    is_price_given = questions.price is not None
    price = questions.price
    if journal and journal.exists and not is_price_given:
        price = journal.read_description().get("price")
    # Of two runs that load and save at once, the second would drop the rows of the first.
    with _lock_model(Path(outputs.save)) if load and outputs.save else nullcontext():
        if load:
            saved = _read_model(Path(load), keywords)
            tariff, data, future = _split_off_prices_for_saved_model(
                saved, price, is_price_given, data, future, keywords
            )
            predictor = Predictor.from_saved(saved, checks=False, **keywords)
            predict = predictor.predict_and_update if outputs.save else predictor.predict
            result = predict(data, future, horizon)
            report_notes(result.notes)
            task = result.fitted.task
        else:
            if journal and (zone := journal.named_zone()):
                keywords = {"tz": zone, **keywords}
            tariff, data, future = split_off_prices(
                price, data, future, parse_options(keywords), settled_spelling, is_price_given
            )
            predictor, task = _fit_predictor(
                data,
                horizon,
                future,
                keywords,
                settled_spelling,
                outputs,
                questions,
                tariff,
                report_notes,
            )
            result = predictor.predict()
        run = _review_and_write(
            predictor, task, result, outputs, questions, tariff, age_limit, title
        )
    report_notes(run.price_notes)
    return result, run


def run_check(
    data: Table,
    journal: Path,
    options: Mapping[str, Any],
    max_age: str | None,
    price: float | str | None = None,
    acknowledge: Sequence[str] = (),
) -> Run:
    """Score a journal's forecasts against `data`, and look for faults and waste.

    The table is read as for the journal's first forecast, but for the `options` that are given.
    Data older than `max_age`, such as "2d", raises an alert. Without a `price`, the last that a
    forecast was given holds. `acknowledge` names the series or kinds whose alerts stay quiet.
    """
    folder = JournalFolder(journal)
    age_limit = parse_max_age(max_age)
    if not folder.exists:
        raise PrevisioError(
            f"{journal} is not a journal. Start one by giving --journal to `previsio forecast`."
        )
    description = folder.read_description()
    remembered = description["options"] | _drop_defaults({"weather": description.get("weather")})
    table_options = parse_options(remembered | _drop_defaults(options))
    settled = folder.read_settled_spelling()
    is_given = price is not None
    tariff, data, _ = split_off_prices(
        price if is_given else description.get("price"),
        data,
        None,
        table_options,
        settled,
        is_given,
    )
    task = _read_for_check(data, table_options, settled)
    require_acknowledgeable(acknowledge, task)
    prices = tariff.align_with(task) if tariff else None
    quantity = Quantity.from_task(task, description.get("unit"), description.get("over_time"))
    review = review_run(task, None, journal, quantity, prices, acknowledge)
    alerts = [*find_stale_data(task, age_limit, description["horizon"]), *review.alerts]
    return Run(task, review, alerts, prices.notes if prices else [])


def _read_for_check(data: Table, options: Options, settled: dict[str, str]) -> Task:
    """Read `data` as a forecasting task, with its weather or, if that fails, with a warning.

    `options` say how to read it. `settled` has an earlier table's decimal mark and order of day and
    month, which decide where this one is ambiguous.
    """
    # Nothing is forecast, so a horizon of one step will do.
    try:
        return read_task(data, 1, options, settled=settled)[1]
    except PrevisioError as error:
        if not options.weather:
            raise
        _, task = read_task(data, 1, options.model_copy(update={"weather": None}), settled=settled)
        return replace(task, notes=[*task.notes, f"WARNING: this check has no weather. {error}"])


def _drop_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `options` that differ from their defaults, and so count as given by the user.

    Only those override the options that a saved model or a journal of forecasts remembers.
    """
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


def _read_model(folder: Path, keywords: Mapping[str, Any]) -> SavedPredictor:
    """Read a saved predictor, unless the user's `keywords` also name a model."""
    if "model" in keywords:
        raise PrevisioError("A loaded model is not fitted again. Give --model or --load, not both.")
    return read_predictor(folder)


def _split_off_prices_for_saved_model(
    saved: SavedPredictor,
    price: float | str | None,
    is_required: bool,
    data: Table,
    future: Table | None,
    keywords: Mapping[str, Any],
) -> tuple[Tariff | None, Table, Table | None]:
    """Return the unit prices, or None, and then `data` and `future` without their price column.

    `price` is a number or a column's name. A column that the table lacks is an error only if it
    `is_required`. The tables are read with the `saved` model's options, overridden by the user's
    `keywords`. They keep the column if that model uses it as a covariate.
    """
    description = saved.description
    options = parse_options(description.options.model_dump() | dict(keywords))
    settled = saved.source.history.settled if saved.source else {}
    tariff, unpriced_data, unpriced_future = split_off_prices(
        price, data, future, options, settled, is_required
    )
    if price in [*description.inputs.known, *description.inputs.past]:
        return tariff, data, future
    return tariff, unpriced_data, unpriced_future


def _fit_predictor(
    data: Table,
    horizon: int | str | None,
    future: Table | None,
    keywords: Mapping[str, Any],
    settled: dict[str, str],
    outputs: Outputs,
    questions: Questions,
    tariff: Tariff | None,
    report_notes: Callable[[list[str]], None],
) -> tuple[Predictor, Task]:
    """Read `data` and fit a predictor for `horizon`, after the checks that could waste the fit.

    `future` has any future values of the covariates, and `keywords` are those of `Predictor`.
    `settled` has an earlier table's decimal mark and order of day and month. `outputs`, `questions`
    and `tariff` (the unit prices) are only checked against the table. `report_notes` is called with
    the notes on the data before the fit starts.

    Return the fitted predictor, and the task as it was read, with any weather that the fit drops.
    """
    if horizon is None:
        raise PrevisioError("Give a horizon, such as 7d. Only a loaded model brings its own.")
    predictor = Predictor(horizon, **keywords)
    source: Source | None
    source, task = read_task(data, horizon, parse_options(keywords), future, settled=settled)
    report_notes(task.notes)
    questions.parse_scenarios(task)
    require_acknowledgeable(questions.acknowledge, task)
    if tariff:
        tariff.align_with(task)
    if outputs.journal:
        require_same_data(Path(outputs.journal), task)
    if outputs.save:
        model = keywords.get("model", "auto")
        name = name_model(model)
        require_storable(build_model(name, model, task.panel.frequency), name)
    else:
        source = None  # A large table's rows would take as much memory as its fit.
    return predictor.fit_task(task, source), task


def _review_and_write(
    predictor: Predictor,
    task_as_read: Task,
    result: Result,
    outputs: Outputs,
    questions: Questions,
    tariff: Tariff | None,
    age_limit: pd.Timedelta | None,
    default_title: str,
) -> Run:
    """Complete a forecast's `result` in place, and write the files that `outputs` names.

    It gains the alerts; the scores of the earlier forecasts in any journal, which also stores this
    one; and the totals, peaks and scenarios that `questions` ask for, with costs by any `tariff`.
    `task_as_read` is the data with any weather that the fit dropped. Data older than `age_limit`
    raises an alert, and `default_title` serves if the user gave no title.

    Return a `Run` with the fitted task, the review, the alerts and the notes on the prices.
    """
    task = result.fitted.task
    scenarios = questions.parse_scenarios(task)
    require_acknowledgeable(questions.acknowledge, task)
    quantity = Quantity.from_task(task, outputs.unit, outputs.over_time)
    prices = tariff.align_with(task) if tariff else None
    journal = Path(outputs.journal) if outputs.journal else None
    reviewed = task_as_read if task_as_read.weather and not task.weather else task
    review = review_run(reviewed, result, journal, quantity, prices, questions.acknowledge)
    if journal:
        JournalFolder(journal).keep_for_checks(
            price=tariff.price if tariff else None,
            unit=outputs.unit,
            over_time=outputs.over_time,
            weather=reviewed.options.weather,
        )
    alerts = [*find_stale_data(task, age_limit), *review.alerts]
    price_notes = prices.notes if prices else []
    if tariff and questions.price is None:
        price_notes = [f"The price, {tariff.price}, is the journal's last one.", *price_notes]
    result.notes = [*result.notes, *price_notes]
    result.alerts = [alert.to_dict() for alert in alerts]
    result.acknowledged = [alert.to_dict() for alert in review.acknowledged]
    result.journal_scores = review.scores
    result.excess = review.excess
    result.excess_days = review.excess_days
    result.budget_progress = review.budget_progress

    answers = None
    if questions or tariff or outputs.summary or (outputs.shows_budget and spans_a_year(task)):
        step_prices = quantity.factor * prices.future if prices else None
        answers = questions.answer(result, scenarios, step_prices, quantity)
        result.forecast = answers.forecast
        result.summary = answers.summary
        result.budget = answers.budget
        result.answers = answers.lines
    outputs.write(predictor, result, review, alerts, answers, default_title)
    return Run(task, review, alerts, price_notes)
