"""The step from a user's daily table to the use before a date and after it."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.decisions.savings.estimate import DailyUse
from previsio.decisions.savings.settings import SavingsSettings
from previsio.models.effects.faults import flag_outages
from previsio.predictor.covariates import WEATHER_PREFIX
from previsio.predictor.findings import format_names
from previsio.predictor.reading import read_task
from previsio.predictor.task import Task
from previsio.reading.bills import BILL
from previsio.reading.options import Options
from previsio.reading.tidy import Tidy
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Panel

#: The names by which a column of temperatures is found.
_TEMPERATURE_NAME = re.compile(
    r"(?i)temp(?!orada|late)|^(t|oat|tavg|tmean|t2m)$|°\s?[cf]|deg_?[cf]|celsius"
)
#: A baseline under a season long says too little of the weather's effect.
_FEWEST_DAYS = 90
#: A day with so many times the use of a very high one is a slip.
_WILD_FACTOR = 5


def prepare_daily_use(
    history: Tidy, options: Options, settings: SavingsSettings
) -> tuple[DailyUse, list[str]]:
    """Split a daily table into baseline and later days, and return that with notes for the user.

    Only the temperature and the holidays are kept as covariates. Faulty days, bills that span one
    of the dates, and series with too short a baseline are left out, and the notes say so.
    """
    rows = history.rows.dropna(subset="y")
    notes = list(history.notes)
    with history.prefix_errors():
        column = _find_temperature_column(history, options, settings)
        task = _read_daily_task(rows, history, column, options)
        temperature = f"{WEATHER_PREFIX}temperature" if task.weather and not column else column
        panel = task.panel
        holidays = {
            name: values
            for name, values in panel.known.items()
            if task.made_from[name] == "holidays"
        }
        degrees = {temperature: {**panel.past, **panel.known}[temperature]} if temperature else {}
        panel = replace(panel, known=holidays | degrees, past={}, issued={})
        # Days x series: the first and the last day of each day's bill, or else the day itself.
        firsts = lasts = np.broadcast_to(panel.times.to_numpy()[:, None], panel.y.shape)
        bills = None
        if BILL in rows:
            ends = rows.assign(last=rows.groupby(["unique_id", BILL])["ds"].transform("max"))
            firsts, lasts = (
                ends.pivot(index="ds", columns="unique_id", values=name)
                .reindex(index=panel.times, columns=panel.ids)
                .to_numpy("M8[us]")
                for name in (BILL, "last")
            )
            bills = np.cumsum(firsts == panel.times.to_numpy()[:, None], axis=0)
        faults = _flag_faulty_days(panel, sum(degrees.values(), 0.0))
        since = np.datetime64(settings.since)
        until = np.datetime64(settings.until or "2999-01-01")
        last_learnt = np.datetime64(settings.baseline_until or since - 1)
        days = panel.times
        is_before = lasts <= last_learnt
        is_after = (firsts >= since) & (lasts <= until)
        faults["their bill spans a date that you gave"] = ~(is_before | is_after)
        is_usable = ~np.any(list(faults.values()), axis=0)
        before = is_usable & is_before
        after = is_usable & is_after
        use = DailyUse(panel, before, after, temperature, bills, tuple(settings.control))
        _require_comparable_data(use, settings)
    has_baseline = before.sum(axis=0) >= _FEWEST_DAYS
    use = replace(use, before=before & has_baseline, after=after & has_baseline)
    notes += [
        note for note in task.notes if "Open-Meteo" in note or note.startswith("The weather is")
    ]
    notes.append(f"The temperature is from '{column}'." if column else "")
    if others := [name for name in history.covariates if name not in (column, BILL)]:
        notes.append(f"Not used, as the change may have moved them too: {format_names(others)}.")
    if not has_baseline.all():
        young = format_names(np.array(panel.ids)[~has_baseline])
        notes.append(
            f"Left out, also of the total, for a baseline under {_FEWEST_DAYS} days: {young}."
        )
    if use.controls:
        notes.append(
            f"What the controls did is expected of the others: {format_names(use.controls)}."
        )
    wanted = (days <= last_learnt) | ((days >= since) & (days <= until))
    has_begun = np.logical_or.accumulate(~np.isnan(panel.y))
    notes += _describe_left_out_days(panel, faults, wanted[:, None] & has_begun & has_baseline)
    return use, list(filter(None, notes))


def _flag_faulty_days(panel: Panel, degrees: Floats | float) -> dict[str, Flags]:
    """Return, for each reason in words, flags of the days x series that cannot be compared.

    The reasons are a missing use or temperature, a meter's outage, and a reading over five times
    the 98th percentile of the series' non-zero absolute values. `degrees` is the temperature,
    broadcastable to days x series, or 0 if there is none.
    """
    high = pd.DataFrame(np.abs(panel.y)).replace(0, np.nan).quantile(0.98).to_numpy()
    return {
        # The sum is NaN where either is missing.
        "they lack their use or their temperature": np.isnan(panel.y + degrees),
        # Those zeros would pass for savings.
        "the meter seems to have been out": flag_outages(panel.y, panel.frequency),
        "their reading is far beyond all others": np.abs(panel.y) > _WILD_FACTOR * high,
    }


def _describe_left_out_days(panel: Panel, faults: dict[str, Flags], wanted: Flags) -> Iterator[str]:
    """Yield a note for each reason for which days were left out, with their count and series.

    `faults` maps a reason's words to its flags, and `wanted` flags the days that would otherwise
    count. All are days x series. A day with several faults is counted under the first.
    """
    for reason, flags in faults.items():
        if count := (left_out := flags & wanted).sum():
            first = panel.times[int(left_out.any(axis=1).argmax())]
            names = np.array(panel.ids)[left_out.any(axis=0)]
            yield (
                f"Days left out of {format_names(names)}, as {reason}: {count:,}, "
                f"first {first:%Y-%m-%d}."
            )
        wanted = wanted & ~flags


def _find_temperature_column(
    history: Tidy, options: Options, settings: SavingsSettings
) -> str | None:
    """Return the column of temperatures: the one asked for, or else the first named like one.

    It is None if there is none, or if `--weather` is given and no column is asked for.
    """
    columns = [name for name in history.covariates if name != BILL]
    if not settings.temperature:
        return None if options.weather else next(filter(_TEMPERATURE_NAME.search, columns), None)
    for name in columns:
        if name.lower() == settings.temperature.lower():
            return name
    raise PrevisioError(
        f"It has no column of temperatures '{settings.temperature}'. Its other columns of numbers "
        f"are: {', '.join(columns) or 'none'}."
    )


def _read_daily_task(
    rows: pd.DataFrame, history: Tidy, column: str | None, options: Options
) -> Task:
    """Read `rows` as a daily task with the temperature `column`, and any holidays and weather.

    `rows` is a long table of `unique_id, ds, y`, and `history` supplies the series' locations. Only
    the task's data is of use: its horizon of one step is a placeholder. Too few days raise a
    PrevisioError.
    """
    if rows["ds"].nunique() < _FEWEST_DAYS:
        raise PrevisioError(
            f"It has under {_FEWEST_DAYS} days. A baseline needs more, and should have a year."
        )
    table = rows[["unique_id", "ds", "y", *filter(None, [column])]]
    table = table.join(history.places, on="unique_id") if len(history.places) else table
    calendar_options = options.model_dump(include={"holidays", "weather"})
    return read_task(
        table, 1, Options(time="ds", target="y", id="unique_id", freq="D", **calendar_options)
    )[1]


def _require_comparable_data(use: DailyUse, settings: SavingsSettings) -> None:
    """Refuse unknown controls, no treated series, no days after, or too short a baseline."""
    ids = use.panel.ids
    times = use.panel.times
    if unknown := [name for name in use.controls if name not in ids]:
        raise PrevisioError(
            f"It has no series '{unknown[0]}' for --control. It has: {format_names(ids)}."
        )
    if set(ids) <= set(use.controls):
        raise PrevisioError("Every series is a control. Leave the treated ones out of --control.")
    span = f"The data runs from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}."
    if not use.after.any():
        raise PrevisioError(
            f"It has no whole day or bill to compare from {settings.since} on. {span}"
        )
    days = use.before.sum(axis=0).max()
    if days < _FEWEST_DAYS:
        raise PrevisioError(
            f"Its baseline has only {days} days, and needs {_FEWEST_DAYS}, or better a year. "
            f"{span} Give earlier data, or a later --since."
        )
