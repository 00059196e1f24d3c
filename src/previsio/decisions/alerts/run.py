"""Alerts about a run as a whole: old data, other series, and a model that now loses."""

import re

import pandas as pd

from previsio.decisions.alerts.watch import Alert, span_in_words, time_in_words
from previsio.decisions.journal.journal import Visit
from previsio.predictor.task import Task
from previsio.runtime.errors import PrevisioError

_SPAN = re.compile(r"(\d{1,6}(?:\.\d+)?)\s*(min|h|d|w)[a-z]*")
_UNITS = {"min": "min", "h": "h", "d": "D", "w": "W"}
#: A model is worse once it has lost so many times running, by this factor in all.
_LOSSES, _WORSE, _FEWEST_ROWS = 3, 1.25, 20


def checked_age(given: str | None) -> pd.Timedelta | None:
    if given is None:
        return None
    if not (found := _SPAN.fullmatch(str(given).strip().lower())):
        raise PrevisioError(
            f"'{given}' is not an age. Give --max-age a span such as 12h, 2d or 1w."
        )
    return pd.Timedelta(f"{found[1]}{_UNITS[found[2]]}")


def staleness(task: Task, most: pd.Timedelta | None, horizon: int | None = None) -> list[Alert]:
    """The age runs from the end of the last step. Without `most`, half a horizon is too old."""
    first, frequency, horizon = task.future.times[0], task.panel.frequency, horizon or task.horizon
    age = pd.Timestamp.now(first.tz) - first
    if age <= (max(horizon / 2, frequency.cycle) * frequency.step if most is None else most):
        return []
    last = task.clock.shown(pd.Series(task.panel.times[-1:])).iloc[0]
    end = time_in_words(last, frequency)
    share = "much of " * (age < horizon * frequency.step)
    why = f"so {share}its forecast lies in the past" if most is None else "which is over --max-age"
    finding = f"The data ends on {end}. Its next step was due {span_in_words(age)} ago, {why}"
    return [Alert("stale", finding, time=last)]


def blank_end(task: Task) -> list[Alert]:
    """Rows after the last value, that hold nothing for the future either."""
    if task.blank_until is None:
        return []
    frequency, last = task.panel.frequency, task.panel.times[-1]
    shown = task.clock.shown(pd.Series([last, task.blank_until]))
    finding = (
        f"The last real value is of {time_in_words(shown[0], frequency)}, "
        f"{span_in_words(task.blank_until - last)} before the table's last row. The rows after it "
        "are blank, so the forecast starts among them"
    )
    ids = task.panel.ids
    if len(ids) > 1:
        return [Alert("stopped", finding, time=shown[0])]
    return [Alert("stopped", f"has stopped. {finding}", ids[0], shown[0])]


def of_journal(visit: Visit, task: Task) -> list[Alert]:
    alerts = [
        Alert("new_series", "is new since the last forecast", name, size=0) for name in visit.new
    ]
    alerts += [
        Alert("gone_series", "is no longer in the table", name, size=0) for name in visit.gone
    ]
    if visit.ahead is not None:
        seen = time_in_words(visit.ahead, task.panel.frequency)
        finding = f"The table is older than the journal's data up to {seen}, so it is left out"
        alerts.append(Alert("older_data", finding))
    # As few of the latest forecasts as say enough.
    counts = visit.scores["rows"][::-1].cumsum()
    latest = visit.scores.tail(max(int((counts < _FEWEST_ROWS).sum()) + 1, _LOSSES))
    if (
        len(latest) >= _LOSSES
        and latest["rows"].sum() >= _FEWEST_ROWS
        and not task.is_mostly_sparse
    ):
        own, plain = (latest[name] @ latest["rows"] for name in ("mae", "baseline_mae"))
        if own > _WORSE * plain and (latest["mae"] > latest["baseline_mae"]).tail(_LOSSES).all():
            more = f"{own / plain:.1f} times the error of" if plain else "more error than"
            baseline = latest["baseline"].iloc[-1]
            finding = f"The last {len(latest)} forecasts had {more} the baseline, {baseline}"
            alerts.append(Alert("worse_than_baseline", finding, time=latest["origin"].iloc[0]))
    return alerts
