"""A tidy table as a `Task`: a panel, its future covariates, and a horizon in steps.

A horizon as a user writes it, in steps.

Which series are of one kind: those that agree in the columns which describe a whole series.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.predictor.covariates import (
    LONGEST_STEP,
    Inputs,
    fitted_flags,
    holiday_flags,
    name_as_fitted,
    public_holidays,
    spell_as_fitted,
)
from previsio.predictor.findings import (
    listed,
    quality_notes,
    refuse_omitted_zeros,
    warn_of_running_totals,
)
from previsio.predictor.task import Task
from previsio.predictor.totals import find_groups, find_quantities, without_totals
from previsio.reading.options import Options
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import refuse_strays, to_future, to_panel
from previsio.series.frequency import Frequency
from previsio.series.holidays import strip_labels

MAX_STEPS, MAX_FORECASTS = 20_000, 5_000_000
_SPAN_DAYS = {
    "min": 1 / 1440,
    "h": 1 / 24,
    "d": 1,
    "w": 7,
    "mo": 365.25 / 12,
    "q": 365.25 / 4,
    "y": 365.25,
}
_SPAN = re.compile(r"(\d{1,9})\s*(?:(min|h|d|w|mo|q|y)[a-z]*)?")


def horizon_steps(horizon: int | str, frequency: Frequency, series: int) -> int:
    found = _SPAN.fullmatch(str(horizon).strip().lower())
    if not found or not int(found[1]):
        raise PrevisioError(
            f"'{horizon}' is not a horizon. Give a number of steps, or a span such as 90min, 12h, "
            "7d, 2w, 6mo or 1y."
        )
    steps = int(found[1])
    if found[2]:
        exact = steps * _SPAN_DAYS[found[2]] / (frequency.step / pd.Timedelta(days=1))
        if exact < 0.9:
            raise PrevisioError(f"The horizon {horizon} is less than a step of the data. Raise it.")
        steps = round(exact)
    if steps > MAX_STEPS or steps * series > MAX_FORECASTS:
        raise PrevisioError(
            f"{steps:,} steps for {series:,} series is beyond the limits of {MAX_STEPS:,} steps "
            f"and {MAX_FORECASTS:,} forecasts. Lower the horizon."
        )
    return steps


def kind_columns(rows: pd.DataFrame, covariates: list[str]) -> list[str]:
    """The covariates that never change within a series, and that group the series."""
    if not covariates:
        return []
    by_series = rows.groupby("unique_id", observed=True)[covariates]
    firsts, is_fixed = by_series.first(), by_series.nunique().max() == 1
    return [name for name in covariates if is_fixed[name] and _groups(firsts[name])]


def kinds_of(rows: pd.DataFrame, columns: list[str], levels: pd.DataFrame) -> dict[str, str]:
    """By series. Without such `columns`, the coarsest of the `levels` that name them serves."""
    if columns:
        labels = rows.groupby("unique_id", observed=True)[columns].first()
    elif coarse := [name for name in levels.columns if _groups(levels[name])]:
        labels = levels[[min(coarse, key=lambda name: levels[name].nunique())]]
    else:
        return {}
    return {str(name): " / ".join(map(str, own)) for name, *own in labels.itertuples()}


def _groups(labels: pd.Series) -> bool:
    return 1 < labels.nunique() <= len(labels) / 2


def build_task(
    history: Tidy,
    horizon: int | str | None,
    options: Options,
    future: Tidy | None = None,
    inputs: Inputs | None = None,
    checks: bool = True,
) -> Task:
    """With the `inputs` of a fitted model, each column keeps its role, and the future may wait.

    Without `checks`, its notes say nothing of the data's quality.
    """
    with history.naming_errors():
        task = _build_task(history, horizon, options, future, inputs, checks)
    notes = [history.clock.shown_in(note) for note in task.notes]
    lacks = history.clock.shown_in(task.lacks)
    return replace(task, notes=notes, lacks=lacks, settled=history.settled)


def _build_task(
    history: Tidy,
    horizon: int | str | None,
    options: Options,
    future: Tidy | None,
    inputs: Inputs | None,
    checks: bool,
) -> Task:
    notes = list(history.notes)
    rows, levels = _with_values(history.rows, notes), history.levels
    if options.totals:
        rows = rows.astype({"unique_id": str})
        levels = levels[levels.index.isin(rows["unique_id"].unique())]
        quantities = find_quantities(rows, history.covariates, levels)
        rows, levels = without_totals(rows, levels, quantities, notes)
    is_ahead = rows["ds"] > rows["ds"][rows["y"].notna()].max()
    rows, ahead = rows[~is_ahead] if is_ahead.any() else rows, rows[is_ahead]
    is_blank = len(ahead) > 1 and future is None and ahead[history.covariates].isna().all(axis=None)
    blank_until, ahead = ahead["ds"].max() if is_blank else None, future.rows if future else ahead
    labels = kind_columns(rows, history.covariates)
    kinds = kinds_of(rows, labels, levels)
    columns = inputs.among(rows) if inputs else _roles(history, rows, ahead, future, labels, notes)
    rows, ahead, made_from = _with_categories(rows, ahead, columns.known)
    panel = to_panel(rows, options.freq, list(made_from), columns.past, columns.static)
    panel = replace(panel, kinds=kinds)
    refuse_strays(panel.times[np.flatnonzero(~np.isnan(panel.y).all(axis=1))], panel.frequency.step)
    usual = panel.frequency.shortest_season
    steps = horizon_steps(usual if horizon is None else horizon, panel.frequency, len(panel.ids))
    try:
        known_ahead, lacks = to_future(panel, steps, ahead), ""
    except PrevisioError as error:
        if not inputs:
            raise
        known_ahead, lacks = panel.future(len(panel.times), steps), str(error)
    groups = find_groups(panel, levels, options.absent == "zero", notes) if options.totals else {}
    task = Task(panel, known_ahead, None, groups, options, history.clock, notes)
    targets = history.roles.targets if history.roles else []
    target = targets[0] if len(targets) == 1 else ""
    task = replace(task, made_from=made_from, lacks=lacks, target=target, blank_until=blank_until)
    task = _with_holidays(task, options.holidays, inputs) if options.holidays else task
    if checks and not inputs:
        refuse_omitted_zeros(rows, panel, options, targets, task.has_no_value)
    notes += _findings(task, rows, columns) if checks else []
    return task


def _with_values(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    counts = rows.groupby("unique_id")["y"].count()
    if not counts.any():
        raise PrevisioError("It has no value to forecast from.")
    if (counts > 0).all():
        return rows
    notes.append(f"Left out, as they have no value: {listed(counts.index[counts == 0])}.")
    return rows[rows["unique_id"].isin(counts.index[counts > 0])]


def _roles(
    history: Tidy,
    rows: pd.DataFrame,
    ahead: pd.DataFrame,
    future: Tidy | None,
    labels: list[str],
    notes: list[str],
) -> Inputs:
    """Which of the table's columns are known ahead, and which only up to the last time."""
    text = [name for name in history.covariates if not is_numeric_dtype(rows[name])]
    # Where a blank has meant "none" so far, it does so ahead too.
    may_be_blank = [name for name in text if len(ahead) and rows[name].isna().mean() > 0.1]
    known = (
        future.covariates
        if future
        else [n for n in history.covariates if n in may_be_blank or ahead[n].notna().any()]
    )
    if labels:
        notes.append(f"A young series borrows from others with the same: {', '.join(labels)}.")
    if unused := [name for name in text if name not in [*known, *labels]]:
        notes.append(f"Text columns not used, as their future is not given: {', '.join(unused)}.")
    return Inputs(known=known, past=[n for n in history.covariates if n not in [*known, *text]])


def _findings(task: Task, rows: pd.DataFrame, columns: Inputs) -> list[str]:
    panel, steps = task.panel, task.horizon
    notes = [
        f"{len(panel.ids):,} series, {panel.frequency.name}, from {panel.times[0]} to "
        f"{panel.times[-1]}. The horizon is {steps:,} step{'s' * (steps > 1)}."
    ]
    roles = {"Known ahead": columns.known, "Known only up to the last time": columns.past}
    notes += [f"{role}: {', '.join(names)}." for role, names in roles.items() if names]
    notes += quality_notes(rows, panel, task.options, task.silent)
    notes += warn_of_running_totals(panel, task.options)
    closed = task.has_no_value(task.future.times)
    if count := closed.all(axis=1).sum():
        notes.append(
            f"Left out of the horizon, as the data never has those times: {count:,} steps."
        )
    if (some := closed[~closed.all(axis=1)].any(axis=0)).any():
        partial = listed(np.array(panel.ids)[some])
        notes.append(f"Forecast only at the times of the week that they have had: {partial}.")
    return notes


def _with_categories(
    rows: pd.DataFrame, ahead: pd.DataFrame, known: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, str]]:
    """Each text covariate as a flag for each of its categories, named like `promotion=leaflet`.

    It also gives the column that each covariate comes from.
    """
    made_from = {}
    for name in known:
        if is_numeric_dtype(rows[name]):
            made_from[name] = name
            continue
        seen = {f"{name}={category}": category for category in sorted(rows[name].dropna().unique())}
        if new := sorted(set(ahead[name].dropna()) - set(seen.values())):
            raise PrevisioError(
                f"The future has '{new[0]}' in the column {name}, and the past never does, so its "
                f"effect is unknown. Use one of: {', '.join(seen.values())}."
            )
        rows, ahead = (
            table.assign(
                **{flag: (table[name] == category).astype(float) for flag, category in seen.items()}
            )
            for table in (rows, ahead)
        )
        made_from |= dict.fromkeys(seen, name)
    return rows, ahead, made_from


def _with_holidays(task: Task, place: str, inputs: Inputs | None) -> Task:
    """Add the calendar and its flags, under the names that any fitted model's `inputs` have."""
    panel, future = task.panel, task.future
    printed = public_holidays(place, range(panel.times[0].year - 1, future.times[-1].year + 2))
    holidays, fitted_names = strip_labels(printed), set[str]()
    if inputs:
        holidays = name_as_fitted(printed, inputs, panel.times[-1].date(), task.notes)
        place, fitted_names = spell_as_fitted(place, inputs), {*fitted_flags(inputs).values()}
    panel = replace(panel, holidays=holidays)
    if panel.frequency.year < 4:
        task.notes.append("Holidays are not used, as a step is longer than a quarter.")
    if panel.frequency.step > LONGEST_STEP:
        return replace(task, panel=panel)
    before, after = (
        holiday_flags(place, holidays, part.times, panel.frequency, fitted_names)
        for part in (panel, future)
    )
    return replace(
        task,
        panel=replace(panel, known={**panel.known, **before}),
        future=replace(future, known={**future.known, **after}),
        made_from={**task.made_from, **dict.fromkeys(before, "holidays")},
    )
