"""A user's table as the use before a date and after it."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.decisions.savings.estimate import Use
from previsio.decisions.savings.settings import SavingsSettings
from previsio.models.effects.faults import outages
from previsio.predictor.covariates import PREFIX
from previsio.predictor.findings import listed
from previsio.predictor.reading import read_task
from previsio.predictor.task import Task
from previsio.reading.bills import BILL
from previsio.reading.options import Options
from previsio.reading.tidy import Tidy
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Panel

_TEMPERATURE = re.compile(
    r"(?i)temp(?!orada|late)|^(t|oat|tavg|tmean|t2m)$|°\s?[cf]|deg_?[cf]|celsius"
)
_FEWEST_DAYS = 90
#: A day with so many times the use of a very high one is a slip.
_WILD = 5


def use_of(history: Tidy, options: Options, settings: SavingsSettings) -> tuple[Use, list[str]]:
    """`history` is by day. It also gives what was found and assumed."""
    rows, notes = history.rows.dropna(subset="y"), list(history.notes)
    with history.naming_errors():
        column = _temperature(history, options, settings)
        task = _daily_task(rows, history, column, options)
        temperature = f"{PREFIX}temperature" if task.weather and not column else column
        panel = task.panel
        holidays = {n: own for n, own in panel.known.items() if task.made_from[n] == "holidays"}
        degrees = {temperature: {**panel.past, **panel.known}[temperature]} if temperature else {}
        panel = replace(panel, known=holidays | degrees, past={}, issued={})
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
        faults = _faults(panel, sum(degrees.values(), 0.0))
        since, until = np.datetime64(settings.since), np.datetime64(settings.until or "2999-01-01")
        last_learnt, days = np.datetime64(settings.baseline_until or since - 1), panel.times
        is_before, is_after = lasts <= last_learnt, (firsts >= since) & (lasts <= until)
        faults["their bill spans a date that you gave"] = ~(is_before | is_after)
        counts = ~np.any(list(faults.values()), axis=0)
        before, after = counts & is_before, counts & is_after
        use = Use(panel, before, after, temperature, bills, tuple(settings.control))
        _require_enough(use, settings)
    is_old = before.sum(axis=0) >= _FEWEST_DAYS
    use = replace(use, before=before & is_old, after=after & is_old)
    notes += [
        note for note in task.notes if "Open-Meteo" in note or note.startswith("The weather is")
    ]
    notes.append(f"The temperature is from '{column}'." if column else "")
    if others := [name for name in history.covariates if name not in (column, BILL)]:
        notes.append(f"Not used, as the change may have moved them too: {listed(others)}.")
    if not is_old.all():
        young = listed(np.array(panel.ids)[~is_old])
        notes.append(
            f"Left out, also of the total, for a baseline under {_FEWEST_DAYS} days: {young}."
        )
    if use.controls:
        notes.append(f"What the controls did is expected of the others: {listed(use.controls)}.")
    wanted = (days <= last_learnt) | ((days >= since) & (days <= until))
    has_begun = np.logical_or.accumulate(~np.isnan(panel.y))
    notes += _left_out(panel, faults, wanted[:, None] & has_begun & is_old)
    return use, list(filter(None, notes))


def _faults(panel: Panel, degrees: Floats | float) -> dict[str, Flags]:
    """Days x series that cannot be compared, by the reason."""
    high = pd.DataFrame(np.abs(panel.y)).replace(0, np.nan).quantile(0.98).to_numpy()
    return {
        "they lack their use or their temperature": np.isnan(panel.y + degrees),
        # Those zeros would pass for savings.
        "the meter seems to have been out": outages(panel.y, panel.frequency),
        "their reading is far beyond all others": np.abs(panel.y) > _WILD * high,
    }


def _left_out(panel: Panel, faults: dict[str, Flags], wanted: Flags) -> Iterator[str]:
    for reason, flags in faults.items():
        if count := (own := flags & wanted).sum():
            first, names = (
                panel.times[int(own.any(axis=1).argmax())],
                np.array(panel.ids)[own.any(axis=0)],
            )
            yield (
                f"Days left out of {listed(names)}, as {reason}: {count:,}, first {first:%Y-%m-%d}."
            )
        wanted = wanted & ~flags


def _temperature(history: Tidy, options: Options, settings: SavingsSettings) -> str | None:
    columns = [name for name in history.covariates if name != BILL]
    if not settings.temperature:
        return None if options.weather else next(filter(_TEMPERATURE.search, columns), None)
    for name in columns:
        if name.lower() == settings.temperature.lower():
            return name
    raise PrevisioError(
        f"It has no column of temperatures '{settings.temperature}'. Its other columns of numbers "
        f"are: {', '.join(columns) or 'none'}."
    )


def _daily_task(rows: pd.DataFrame, history: Tidy, column: str | None, options: Options) -> Task:
    """With the holidays and the weather of its days."""
    if rows["ds"].nunique() < _FEWEST_DAYS:
        raise PrevisioError(
            f"It has under {_FEWEST_DAYS} days. A baseline needs more, and should have a year."
        )
    table = rows[["unique_id", "ds", "y", *filter(None, [column])]]
    table = table.join(history.places, on="unique_id") if len(history.places) else table
    kept = options.model_dump(include={"holidays", "weather"})
    return read_task(table, 1, Options(time="ds", target="y", id="unique_id", freq="D", **kept))[1]


def _require_enough(use: Use, settings: SavingsSettings) -> None:
    ids, times = use.panel.ids, use.panel.times
    if unknown := [name for name in use.controls if name not in ids]:
        raise PrevisioError(
            f"It has no series '{unknown[0]}' for --control. It has: {listed(ids)}."
        )
    if set(ids) <= set(use.controls):
        raise PrevisioError("Every series is a control. Leave the treated ones out of --control.")
    span = f"The data runs from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}."
    if not use.after.any():
        raise PrevisioError(
            f"It has no whole day or bill to compare from {settings.since} on. {span}"
        )
    if (days := use.before.sum(axis=0).max()) < _FEWEST_DAYS:
        raise PrevisioError(
            f"Its baseline has only {days} days, and needs {_FEWEST_DAYS}, or better a year. "
            f"{span} Give earlier data, or a later --since."
        )
