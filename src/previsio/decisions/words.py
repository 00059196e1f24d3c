"""What the page says in words of a user's forecast."""

from typing import Any, Literal

import pandas as pd

from previsio.decisions.alerts.watch import Alert
from previsio.decisions.questions import Answers
from previsio.decisions.review import RunReview
from previsio.predictor.pretrained import pretrained_verdict
from previsio.predictor.result import Result
from previsio.series import units

OverTime = Literal["sum", "mean"]

_MODELS = {
    "auto": "previsio's own model, auto. It mixes several methods, and gives most weight to those "
    "that have been most accurate on this data",
    "additive": "a regression on the calendar and on the other columns, called additive",
    "chronos": "a network that was trained on many other series, called chronos",
}


def words_of(
    result: Result,
    review: RunReview,
    alerts: list[Alert],
    answers: Answers | None,
    unit: str | None,
    over_time: OverTime | None,
) -> dict[str, Any]:
    """Keywords of `Explorer`, which JSON can hold. For None, the column's name decides."""
    task = result.fitted.task
    unit = units.unit_in(task.target) if unit is None else unit
    adds_up = task.options.adds_up and units.adds_up(task.target, unit)
    is_said_to_add = task.options.cumulative or task.options.running_total
    return {
        "verdict": result.verdict,
        "notes": result.notes,
        "unit": unit,
        "adds_up": over_time == "sum" if over_time else adds_up or is_said_to_add,
        "alerts": [alert.to_dict() for alert in alerts],
        "last_forecast": review.lines[0] if len(review.scores) else "",
        "last_errors": review.last_errors,
        "answers": answers.by_series if answers else {},
        "cautions": answers.cautions if answers else [],
        "method": _method(result),
        "issued": "" if review.issued_at is None else date_in_words(review.issued_at),
    }


def date_in_words(time: pd.Timestamp) -> str:
    return f"{time.day} {time:%B %Y}"


def _method(result: Result) -> list[str]:
    fitted, past = result.fitted, result.backtest
    options, name = fitted.task.options, fitted.name
    lines = [f"The forecast is by {_MODELS.get(name, f'the model {name}')}."]
    lines += pretrained_verdict(fitted)
    if len(past):
        first, last = map(date_in_words, (past["ds"].min(), past["ds"].max()))
        use = ", and sets the ranges" * fitted.log.is_calibrated
        lines.append(
            f"It was tested by forecasting the time from {first} to {last}, each time with only "
            f"the data that came before. That test is called the backtest{use}."
        )
    calendar = (
        f"The public holidays of {options.holidays} were"
        if options.holidays
        else "No holiday calendar was"
    )
    weather = (
        f" So was the weather of {options.weather}."
        if options.holidays
        else f" The weather of {options.weather} was."
    )
    return [*lines, f"{calendar} used.{weather * bool(options.weather)}"]
