"""The forecast of a user's series, with any summary, scenarios and savings that they ask for."""

from pathlib import Path

from previsio.decisions.alerts.run import find_stale_data
from previsio.decisions.journal.folder import JournalFolder
from previsio.decisions.journal.journal import require_same_data
from previsio.decisions.page_tables import collect_page_tables
from previsio.decisions.prices import split_off_prices
from previsio.decisions.quantity import Quantity
from previsio.decisions.questions import Answers, Questions
from previsio.decisions.review import RunReview, review_run
from previsio.decisions.savings.result import compute_savings, write_savings
from previsio.decisions.words import collect_page_text
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.predictor.predictor import Predictor
from previsio.predictor.storage import can_be_saved
from previsio.runtime.errors import print_lines
from previsio.runtime.files import (
    replace_atomically,
    write_csv,
    write_json,
    write_parquet,
)
from previsio.studies.own.data import FORMAT, SAVINGS, load_task
from previsio.studies.own.settings import Own

_MOST_ALERTS = 10


def write_decisions(
    study: Study[Own], answers: Answers, review: RunReview, page_folder: Path
) -> None:
    """Write the CSV tables of a forecast's totals and peaks, and of any budget, excess and savings.

    `answers` has the totals and the budget. `review` sets the observed use against what was
    expected, for the budget's progress and the excess. What the page needs of the savings goes in
    `page_folder`.
    """
    settings = study.settings
    optional = {
        "budget": answers.budget,
        "budget_progress": review.budget_progress,
        "excess": review.excess,
    }
    tables = {"summary": answers.summary}
    tables |= {name: table for name, table in optional.items() if len(table)}
    if settings.savings:
        savings = compute_savings(settings.own_file(), settings, settings.savings, settings.unit)
        print_lines(*savings.verdict)
        tables["savings"] = savings.table
        tables["savings_events"] = savings.events
        write_savings(savings, page_folder / SAVINGS)
    with replace_atomically(study.layout.metrics / "decisions") as draft:
        for name, table in tables.items():
            write_csv(table.assign(source=study.source), draft / f"{name}.csv", decimals=None)


def forecast(study: Study[Own]) -> RunRecord:
    """Fit the chosen model, forecast, store all that the report shows, and return the record.

    If the study has a journal of issued forecasts, the run is also reviewed against it.
    """
    layout, settings = study.layout, study.settings
    name = settings.model
    source, task = load_task(study)
    entry = study.select_tested_entry(name)
    model_folder = layout.model("forecast")
    journal = Path(settings.journal) if settings.journal else None
    if journal:
        require_same_data(journal, task)
    questions = Questions(settings.by, settings.above, settings.what_if)
    scenarios = questions.parse_scenarios(task)
    predictor = Predictor(task.horizon, model=entry.forecaster()).fit_task(task, source, name)
    result = predictor.predict()
    with replace_atomically(model_folder) as draft:
        draft.mkdir()
        if is_saved := can_be_saved(result.fitted.model):
            predictor.save(draft)
    quantity = Quantity.from_task(task, settings.unit, settings.over_time)
    tariff, _, _ = split_off_prices(settings.price, settings.own_file(), None, settings, {})
    prices = tariff.align_with(task) if tariff else None
    step_prices = quantity.factor * prices.future if prices else None
    answers = questions.answer(result, scenarios, step_prices, quantity)
    review = review_run(task, result, journal, quantity, prices)
    if journal:
        JournalFolder(journal).keep_for_checks(
            price=settings.price, unit=settings.unit, over_time=settings.over_time
        )
    write_decisions(study, answers, review, layout.predictions("forecast", name).parent)
    write_csv(answers.forecast.assign(source=study.source), layout.table("forecast"), decimals=None)
    write_parquet(result.forecast, layout.predictions("forecast", name))
    write_csv(result.drivers.assign(source=study.source), layout.table("drivers"), decimals=None)
    for table, rows in collect_page_tables(result, review, answers).items():
        write_parquet(rows, layout.predictions("forecast/page", table))
    page_text = collect_page_text(
        result, review, review.alerts, answers, settings.unit, settings.over_time
    )
    write_json(page_text, layout.predictions("forecast", name).with_name("verdict.json"), FORMAT)
    # The data's age stays out of the outputs, which would otherwise change from day to day.
    alerts = [*find_stale_data(task, None), *review.alerts]
    print_lines(
        *result.verdict,
        *answers.lines,
        *review.lines,
        *review.excess_lines,
        *(f"ALERT: {alert.message}" for alert in alerts[:_MOST_ALERTS]),
    )
    return study.record_run(
        "forecast",
        "forecast",
        entry.family,
        entry.params,
        auto=model_folder if is_saved else None,
        auto_name=name,
        metrics={},
        artifacts=[layout.table("forecast").as_posix()],
    )
