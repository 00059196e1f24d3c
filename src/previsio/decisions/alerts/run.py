"""Alerts about a run as a whole: old data, new or gone series, and a model that now loses."""

import re

import pandas as pd

from previsio.decisions.alerts.alert import Alert, format_span, format_time
from previsio.decisions.journal.journal import JournalVisit
from previsio.predictor.task import Task
from previsio.runtime.errors import PrevisioError

_AGE_PATTERN = re.compile(r"(\d{1,6}(?:\.\d+)?)\s*(min|h|d|w)[a-z]*")
_UNITS = {"min": "min", "h": "h", "d": "D", "w": "W"}
#: A model is worse than its baseline once it has lost so many times running.
_LOSSES_IN_A_ROW = 3
#: Its error must also be this many times the baseline's, so that near ties stay silent.
_WORSE_FACTOR = 1.25
#: Those forecasts must have so many outcomes in all, or the losses may be luck.
_FEWEST_ROWS = 20


def parse_max_age(text: str | None) -> pd.Timedelta | None:
    """Parse a `--max-age` such as "12h", "2d" or "1w". Refuse other text, and pass None on."""
    if text is None:
        return None
    match = _AGE_PATTERN.fullmatch(str(text).strip().lower())
    if not match:
        raise PrevisioError(f"'{text}' is not an age. Give --max-age a span such as 12h, 2d or 1w.")
    return pd.Timedelta(f"{match[1]}{_UNITS[match[2]]}")


def find_stale_data(
    task: Task, max_age: pd.Timedelta | None, horizon: int | None = None
) -> list[Alert]:
    """Return a `stale` alert if the data's last step ended more than `max_age` ago; else none.

    Without `max_age`, the limit is half the horizon, and at least a day or a step. `horizon`, in
    steps, is the task's by default.
    """
    next_time = task.future.times[0]
    frequency = task.panel.frequency
    horizon = horizon or task.horizon
    age = pd.Timestamp.now(next_time.tz) - next_time
    if age <= (max(horizon / 2, frequency.cycle) * frequency.step if max_age is None else max_age):
        return []
    last = task.clock.format_times(pd.Series(task.panel.times[-1:])).iloc[0]
    end = format_time(last, frequency)
    share = "much of " if age < horizon * frequency.step else ""
    why = (
        f"so {share}its forecast lies in the past" if max_age is None else "which is over --max-age"
    )
    finding = f"The data ends on {end}. Its next step was due {format_span(age)} ago, {why}"
    return [Alert("stale", finding, time=last)]


def find_blank_end(task: Task) -> list[Alert]:
    """Return a `stopped` alert if the table ends in rows with neither values nor covariates.

    The result is a list of that one alert, or an empty list.
    """
    if task.blank_until is None:
        return []
    frequency = task.panel.frequency
    last = task.panel.times[-1]
    # The last real time, and that of the last blank row, on the user's clock.
    shown = task.clock.format_times(pd.Series([last, task.blank_until]))
    finding = (
        f"The last real value is of {format_time(shown[0], frequency)}, "
        f"{format_span(task.blank_until - last)} before the table's last row. The rows after it "
        "are blank, so the forecast starts among them"
    )
    ids = task.panel.ids
    if len(ids) > 1:
        return [Alert("stopped", finding, time=shown[0])]
    return [Alert("stopped", f"has stopped. {finding}", ids[0], shown[0])]


def find_journal_alerts(visit: JournalVisit, task: Task) -> list[Alert]:
    """Return the alerts that come from comparing the task's table with earlier runs' forecasts.

    They are for new and gone series, a table that ends before an earlier one did (`visit.ahead`),
    and a model whose latest forecasts all lost to their baseline. `visit` is what the journal, the
    folder that keeps those runs, said of the table. Its `scores` has a row for each past forecast,
    with its `mae`, its `baseline_mae`, and in `rows` the number of its outcomes.
    """
    alerts = [
        Alert("new_series", "is new since the last forecast", name, size=0) for name in visit.new
    ]
    alerts += [
        Alert("gone_series", "is no longer in the table", name, size=0) for name in visit.gone
    ]
    if visit.ahead is not None:
        journal_end = format_time(visit.ahead, task.panel.frequency)
        finding = (
            f"The table is older than the journal's data up to {journal_end}, so it is left out"
        )
        alerts.append(Alert("older_data", finding))
    # As few of the latest forecasts as say enough.
    counts = visit.scores["rows"][::-1].cumsum()
    latest = visit.scores.tail(max(int((counts < _FEWEST_ROWS).sum()) + 1, _LOSSES_IN_A_ROW))
    if (
        len(latest) >= _LOSSES_IN_A_ROW
        and latest["rows"].sum() >= _FEWEST_ROWS
        and not task.is_mostly_sparse
    ):
        model_error, baseline_error = (
            latest[name] @ latest["rows"] for name in ("mae", "baseline_mae")
        )
        if (
            model_error > _WORSE_FACTOR * baseline_error
            and (latest["mae"] > latest["baseline_mae"]).tail(_LOSSES_IN_A_ROW).all()
        ):
            more = (
                f"{model_error / baseline_error:.1f} times the error of"
                if baseline_error
                else "more error than"
            )
            baseline = latest["baseline"].iloc[-1]
            finding = f"The last {len(latest)} forecasts had {more} the baseline, {baseline}"
            alerts.append(Alert("worse_than_baseline", finding, time=latest["origin"].iloc[0]))
    return alerts
