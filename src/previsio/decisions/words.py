"""The text of a forecast's HTML page: its verdict, alerts, answers and method."""

from typing import Any, Literal

import pandas as pd

from previsio.decisions.alerts.alert import Alert
from previsio.decisions.quantity import Quantity
from previsio.decisions.questions import Answers
from previsio.decisions.review import RunReview
from previsio.predictor.pretrained import describe_pretrained_use
from previsio.predictor.result import Result
from previsio.series import units

#: How the page combines a series' values over a period.
OverTime = Literal["sum", "mean"]
_MODEL_DESCRIPTIONS = {
    "auto": "previsio's own model, auto. It mixes several methods, and gives most weight to those "
    "that have been most accurate on this data",
    "additive": "a regression on the calendar and on the other columns, called additive",
    "chronos": "a network that was trained on many other series, called chronos",
}


def collect_page_text(
    result: Result,
    review: RunReview,
    alerts: list[Alert],
    answers: Answers | None,
    unit: str | None,
    over_time: OverTime | None,
) -> dict[str, Any]:
    """Collect the HTML page's text for a forecast, as keywords of `Explorer` that JSON can hold.

    `review` has the acknowledged alerts, and how earlier runs' forecasts scored. `answers` has
    sentences on each series, in reply to the user's questions, such as on totals and peaks.
    `over_time` says whether a period shows the sum or the mean of its values. Where it or `unit` is
    None, the name of the column of values decides.
    """
    task = result.fitted.task
    quantity = Quantity.from_task(task, unit, over_time)
    if unit is None:
        unit = units.find_unit_in_name(task.target)
    if over_time:
        adds_up = over_time == "sum"
    else:
        is_amount = task.options.adds_up and units.is_summable(task.target, unit)
        adds_up = is_amount or task.options.cumulative or task.options.running_total
    return {
        "verdict": result.verdict,
        "notes": result.notes,
        "unit": unit,
        "adds_up": adds_up,
        "amount_unit": quantity.unit,
        "is_metered": bool(quantity.is_metered),
        "period": answers.period if answers else None,
        "alerts": [_describe_alert(alert) for alert in alerts],
        "acknowledged": [_describe_alert(alert) for alert in review.acknowledged],
        "last_forecast": review.lines[0] if len(review.scores) else "",
        "last_errors": review.last_errors,
        "answers": answers.by_series if answers else {},
        "cautions": answers.cautions if answers else [],
        "method": _describe_method(result),
        "issued": "" if review.issued_at is None else format_long_date(review.issued_at),
    }


def format_long_date(time: pd.Timestamp) -> str:
    """Format a date as in "3 March 2024"."""
    return f"{time.day} {time:%B %Y}"


def _describe_alert(alert: Alert) -> dict[str, Any]:
    """Return an alert's fields. One about several series has each one's own days, as `parts`."""
    parts = [part.to_dict() for part in alert.parts]
    return alert.to_dict() | ({"parts": parts} if parts else {})


def _describe_method(result: Result) -> list[str]:
    """Describe for a lay reader the model, its backtest, the holidays and the weather."""
    fitted = result.fitted
    model = _MODEL_DESCRIPTIONS.get(fitted.name, f"the model {fitted.name}")
    lines = [f"The forecast is by {model}.", *describe_pretrained_use(fitted)]
    if len(result.backtest):
        first_day = format_long_date(result.backtest["ds"].min())
        last_day = format_long_date(result.backtest["ds"].max())
        role = ", and sets the ranges" if fitted.log.is_calibrated else ""
        lines.append(
            f"It was tested by forecasting the time from {first_day} to {last_day}, each time with "
            f"only the data that came before. That test is called the backtest{role}."
        )
    options = fitted.task.options
    if options.holidays:
        calendar = f"The public holidays of {options.holidays} were used."
        weather = f"So was the weather of {options.weather}."
    else:
        calendar = "No holiday calendar was used."
        weather = f"The weather of {options.weather} was."
    lines.append(f"{calendar} {weather}" if options.weather else calendar)
    return lines
