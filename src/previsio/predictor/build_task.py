"""A tidy table as a `Task`: its panel, its covariates by role, its holidays and its horizon."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.models.effects.regression import is_young
from previsio.predictor.covariates import (
    LONGEST_FLAGGED_STEP,
    Inputs,
    build_holiday_flags,
    find_fitted_holidays,
    list_public_holidays,
    name_holidays_as_fitted,
    spell_place_as_fitted,
)
from previsio.predictor.findings import (
    describe_quality,
    format_count,
    format_names,
    refuse_omitted_zeros,
    warn_of_running_totals,
)
from previsio.predictor.past_weather import find_weather_columns, use_past_years
from previsio.predictor.task import Task
from previsio.predictor.totals import find_groups, find_quantities, remove_totals
from previsio.reading.options import Options
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import to_future, to_panel
from previsio.series.frequency import Frequency
from previsio.series.holidays import strip_labels
from previsio.series.strays import refuse_stray_times

MAX_STEPS = 20_000
MAX_FORECASTS = 5_000_000
_DAYS_PER_UNIT = {
    "min": 1 / 1440,
    "h": 1 / 24,
    "d": 1,
    "w": 7,
    "mo": 365.25 / 12,
    "q": 365.25 / 4,
    "y": 365.25,
}
_HORIZON = re.compile(r"(\d{1,9})\s*(?:(min|h|d|w|mo|q|y)[a-z]*)?")
#: A span counts as one step from this share of it on, as months differ in length.
_SHORTEST_SPAN_IN_STEPS = 0.9
#: In a text column with more blanks than this share, a blank means "none", also in the future.
_USUAL_BLANK_SHARE = 0.1

#: Rows with covariates but no value are late readings, and no known future, if they cover less
#: than this share of the horizon.
_LATE_SHARE = 1 / 3


def build_task(
    history: Tidy,
    horizon: int | str | None,
    options: Options,
    future: Tidy | None = None,
    inputs: Inputs | None = None,
    checks: bool = True,
) -> Task:
    """Build the task of forecasting `history` for `horizon`, by default its shortest season.

    `future` has the covariates' future values, unless `history` goes on with them. With the
    `inputs` of a fitted model, each column keeps its role, and a missing future is recorded in
    `future_error` and not raised. Without `checks`, the notes say nothing of the data's quality.
    """
    with history.prefix_errors():
        task = _assemble_task(history, horizon, options, future, inputs, checks)
    return replace(
        task,
        notes=[history.clock.format_times_in_text(note) for note in task.notes],
        future_error=history.clock.format_times_in_text(task.future_error),
        settled=history.settled,
    )


def _assemble_task(
    history: Tidy,
    horizon: int | str | None,
    options: Options,
    future: Tidy | None,
    inputs: Inputs | None,
    checks: bool,
) -> Task:
    """Turn the table `history` into a forecasting task: its panel, covariates, sums and notes.

    `horizon` is in steps or a span such as "7d", and None is one season. `future` is any separate
    table of future covariates. `inputs` names a fitted model's covariates, which keep their roles.
    With them, a missing future is recorded and not raised. `checks` adds notes on the data's
    quality. If `history` goes on with covariates for only a small part of the horizon, those rows
    are dropped and the task is built again.
    """
    notes = list(history.notes)
    rows = _drop_empty_series(history.rows, notes)
    levels = history.levels
    if options.totals:
        rows = rows.astype({"unique_id": str})
        levels = levels[levels.index.isin(rows["unique_id"].unique())]
        quantities = find_quantities(rows, history.covariates, levels)
        rows, levels = remove_totals(rows, levels, quantities, notes)

    rows, future_rows = _split_at_last_value(rows)
    blank_until = None
    if future:
        future_rows = future.rows
    elif len(future_rows) > 1 and future_rows[history.covariates].isna().all(axis=None):
        blank_until = future_rows["ds"].max()

    kind_columns = _find_kind_columns(rows, history.covariates)
    kinds = _label_kinds(rows, kind_columns, levels)
    if inputs:
        columns = inputs.find_columns(rows)
    else:
        columns = _assign_roles(history, rows, future_rows, future, kind_columns, notes)
    rows, future_rows, made_from = _encode_categories(rows, future_rows, columns.known)
    panel = to_panel(rows, options.freq, list(made_from), columns.past, columns.static)
    panel = replace(panel, kinds=kinds)
    is_young_series = is_young(panel.y, panel)
    if kind_columns and not inputs and is_young_series.any() and not is_young_series.all():
        notes.append(
            f"A young series borrows from others with the same: {', '.join(kind_columns)}."
        )
    refuse_stray_times(
        panel.times[np.flatnonzero(~np.isnan(panel.y).all(axis=1))], panel.frequency.step
    )

    if horizon is None:
        horizon = panel.frequency.shortest_season
    steps = parse_horizon(horizon, panel.frequency, len(panel.ids))
    future_error = ""
    try:
        known_ahead = to_future(panel, steps, future_rows)
    except PrevisioError as error:
        if not inputs and not future and future_rows["ds"].nunique() < _LATE_SHARE * steps:
            is_past = history.rows["ds"] <= panel.times[-1]
            past = replace(history, rows=history.rows[is_past])
            return _assemble_task(past, horizon, options, future, inputs, checks)
        if not inputs:
            raise
        known_ahead = panel.future(len(panel.times), steps)
        future_error = str(error)

    groups = find_groups(panel, levels, options.absent == "zero", notes) if options.totals else {}
    targets = history.roles.targets if history.roles else []
    # In a column of words that is known ahead, such as offers, a blank only means none of them.
    knows_words_ahead = any(covariate != column for covariate, column in made_from.items())
    task = Task(
        panel,
        known_ahead,
        groups=groups,
        options=options,
        clock=history.clock,
        notes=notes,
        made_from=made_from,
        future_error=future_error,
        target=targets[0] if len(targets) == 1 else "",
        blank_until=None if knows_words_ahead else blank_until,
    )
    if options.holidays:
        task = _add_holidays(task, options.holidays, inputs)
    if checks and not inputs:
        refuse_omitted_zeros(rows, panel, options, targets, task.has_no_value)
    if checks:
        task.notes.extend(_describe_task(task, rows, columns))
    if options.weather:
        return task
    weather_columns = inputs.from_past_years if inputs else find_weather_columns(task)
    return use_past_years(task, weather_columns, future_rows)


def _drop_empty_series(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Leave out the series that have no value, and name them in `notes`.

    `rows` is a long table with `unique_id` and `y`. `notes` is appended to in place.
    """
    counts = rows.groupby("unique_id")["y"].count()
    if not counts.any():
        raise PrevisioError("It has no value to forecast from.")
    if (counts > 0).all():
        return rows
    notes.append(f"Left out, as they have no value: {format_names(counts.index[counts == 0])}.")
    return rows[rows["unique_id"].isin(counts.index[counts > 0])]


def _split_at_last_value(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows up to the last time that has a `y`, and the rows after it."""
    is_future = rows["ds"] > rows["ds"][rows["y"].notna()].max()
    past_rows = rows[~is_future] if is_future.any() else rows  # A large table is not copied.
    return past_rows, rows[is_future]


def _find_kind_columns(rows: pd.DataFrame, covariates: list[str]) -> list[str]:
    """Return the covariates that never change within a series, and that group the series.

    `rows` is a long table with `unique_id` and the `covariates`. To group them, a column must have
    several values, with two or more series to a value on average.
    """
    if not covariates:
        return []
    by_series = rows.groupby("unique_id", observed=True)[covariates]
    labels = by_series.first()
    is_constant = by_series.nunique().max() == 1
    return [name for name in covariates if is_constant[name] and _is_grouping(labels[name])]


def _label_kinds(rows: pd.DataFrame, columns: list[str], levels: pd.DataFrame) -> dict[str, str]:
    """Return {series: kind}, where a kind groups similar series, such as a family of products.

    The kind joins a series' cells in `columns` of the long table `rows`. Without such columns, it
    is the coarsest grouping among the `levels`, which is series x the parts of their names, such as
    region and shop. The result is empty if nothing groups the series.
    """
    if columns:
        labels = rows.groupby("unique_id", observed=True)[columns].first()
    elif grouping_levels := [name for name in levels.columns if _is_grouping(levels[name])]:
        labels = levels[[min(grouping_levels, key=lambda name: levels[name].nunique())]]
    else:
        return {}
    return {str(name): " / ".join(map(str, cells)) for name, *cells in labels.itertuples()}


def _is_grouping(labels: pd.Series) -> bool:
    """Return whether the series' labels make several groups, of two or more series on average."""
    return 1 < labels.nunique() <= len(labels) / 2


def _assign_roles(
    history: Tidy,
    rows: pd.DataFrame,
    future_rows: pd.DataFrame,
    future: Tidy | None,
    kind_columns: list[str],
    notes: list[str],
) -> Inputs:
    """Decide which of the table's columns are known ahead, and which only up to the last time.

    A column is known ahead if its future is given. Other text columns are unused, as `notes` says.
    `rows` and `future_rows` are the rows up to the last value and after it, and `future` is any
    separate table of future covariates. `kind_columns` only label groups of series.
    """
    text = [name for name in history.covariates if not is_numeric_dtype(rows[name])]
    if future:
        known = future.covariates
    else:
        often_blank = [
            name
            for name in text
            if len(future_rows) and rows[name].isna().mean() > _USUAL_BLANK_SHARE
        ]
        known = [
            name
            for name in history.covariates
            if name in often_blank or future_rows[name].notna().any()
        ]
    if unused := [name for name in text if name not in [*known, *kind_columns]]:
        notes.append(f"Text columns not used, as their future is not given: {', '.join(unused)}.")
    past = [name for name in history.covariates if name not in [*known, *text]]
    return Inputs(known=known, past=past)


def _encode_categories(
    rows: pd.DataFrame, future_rows: pd.DataFrame, known: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, str]]:
    """One-hot encode the text columns among the known-ahead covariates `known`.

    `rows` and `future_rows` are long tables of the past and the future. Return both with 0/1
    columns named like `promotion=leaflet`, and then {covariate: the column that it comes from}, in
    which a numeric one maps to itself. A category that only the future has is refused.
    """
    made_from = {}
    for column in known:
        if is_numeric_dtype(rows[column]):
            made_from[column] = column
            continue
        categories = sorted(rows[column].dropna().unique())
        if unseen := sorted(set(future_rows[column].dropna()) - set(categories)):
            raise PrevisioError(
                f"The future has '{unseen[0]}' in the column {column}, and the past never does, so "
                f"its effect is unknown. Use one of: {', '.join(categories)}."
            )
        flags = {f"{column}={category}": category for category in categories}
        rows = _add_flags(rows, column, flags)
        future_rows = _add_flags(future_rows, column, flags)
        made_from |= dict.fromkeys(flags, column)
    return rows, future_rows, made_from


def _add_flags(rows: pd.DataFrame, column: str, categories: dict[str, str]) -> pd.DataFrame:
    """Add a column for each key of `categories`, which is 1 where `column` has that category."""
    flags = {name: (rows[column] == value).astype(float) for name, value in categories.items()}
    return rows.assign(**flags)


def parse_horizon(horizon: int | str, frequency: Frequency, series_count: int) -> int:
    """Return a horizon such as 12 or "7d" in steps, refusing one that is beyond the limits."""
    match = _HORIZON.fullmatch(str(horizon).strip().lower())
    if not match or not int(match[1]):
        raise PrevisioError(
            f"'{horizon}' is not a horizon. Give a number of steps, or a span such as 90min, 12h, "
            "7d, 2w, 6mo or 1y."
        )
    steps = int(match[1])
    if unit := match[2]:
        exact_steps = steps * _DAYS_PER_UNIT[unit] / (frequency.step / pd.Timedelta(days=1))
        if exact_steps < _SHORTEST_SPAN_IN_STEPS:
            raise PrevisioError(f"The horizon {horizon} is less than a step of the data. Raise it.")
        steps = round(exact_steps)
    if steps > MAX_STEPS or steps * series_count > MAX_FORECASTS:
        raise PrevisioError(
            f"{steps:,} steps for {series_count:,} series is beyond the limits of {MAX_STEPS:,} "
            f"steps and {MAX_FORECASTS:,} forecasts. Lower the horizon."
        )
    return steps


def _add_holidays(task: Task, place: str, inputs: Inputs | None) -> Task:
    """Return the task with the public holidays of `place`, and 0/1 covariates that flag them.

    Steps longer than `LONGEST_FLAGGED_STEP` get no flags. With a fitted model's `inputs`, the
    holidays and flags keep the names that it learnt.
    """
    panel = task.panel
    future = task.future
    years = range(panel.times[0].year - 1, future.times[-1].year + 2)
    calendar = list_public_holidays(place, years)
    holidays = strip_labels(calendar)
    fitted_names: set[str] = set()
    if inputs:
        holidays = name_holidays_as_fitted(calendar, inputs, panel.times[-1].date(), task.notes)
        place = spell_place_as_fitted(place, inputs)
        fitted_names = set(find_fitted_holidays(inputs).values())
    panel = replace(panel, holidays=holidays)
    if panel.frequency.year < 4:
        task.notes.append("Holidays are not used, as a step is longer than a quarter.")
    if panel.frequency.step > LONGEST_FLAGGED_STEP:
        return replace(task, panel=panel)
    past_flags = build_holiday_flags(place, holidays, panel.times, panel.frequency, fitted_names)
    future_flags = build_holiday_flags(place, holidays, future.times, panel.frequency, fitted_names)
    return replace(
        task,
        panel=replace(panel, known={**panel.known, **past_flags}),
        future=replace(future, known={**future.known, **future_flags}),
        made_from={**task.made_from, **dict.fromkeys(past_flags, "holidays")},
    )


def _describe_task(task: Task, rows: pd.DataFrame, columns: Inputs) -> list[str]:
    """Return notes on the table's size, its covariates, its quality, and what is not forecast.

    `rows` is the history as a long table, and `columns` names its covariates by role.
    """
    panel = task.panel
    notes = [
        f"{len(panel.ids):,} series, {panel.frequency.name}, from {panel.times[0]} to "
        f"{panel.times[-1]}. The horizon is {format_count(task.horizon, 'step')}."
    ]
    roles = {"Known ahead": columns.known, "Known only up to the last time": columns.past}
    notes += [f"{role}: {', '.join(names)}." for role, names in roles.items() if names]
    notes += describe_quality(rows, panel, task.options, task.silent_series)
    notes += warn_of_running_totals(panel, task.options)

    is_skipped = task.has_no_value(task.future.times)
    is_skipped_by_all = is_skipped.all(axis=1)
    if count := is_skipped_by_all.sum():
        notes.append(
            f"Left out of the horizon, as the data never has those times: {count:,} steps."
        )
    skips_other_steps = is_skipped[~is_skipped_by_all].any(axis=0)
    if skips_other_steps.any():
        names = format_names(np.array(panel.ids)[skips_other_steps])
        notes.append(f"Forecast only at the times of the week that they have had: {names}.")
    return notes
