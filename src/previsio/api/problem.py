"""A tidy table as a panel, its future covariates, and a horizon in steps."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.api.file_totals import without_totals
from previsio.api.findings import listed, misreading_warnings, quality_notes
from previsio.api.holidays import LONGEST_STEP, holiday_flags, public_holidays
from previsio.reading.columns.zones import Clock
from previsio.reading.options import Options
from previsio.reading.tidy import Tidy
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError
from previsio.series.calendars import never_observed, off_turn
from previsio.series.frames import to_future, to_panel
from previsio.series.frequency import Frequency
from previsio.series.kinds import has_fallen_silent, is_sparse
from previsio.series.panel import Future, Panel
from previsio.series.totals import Groups, groups_of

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


@dataclass(frozen=True)
class Problem:
    panel: Panel
    future: Future
    notes: list[str]
    options: Options
    clock: Clock
    #: The sums to add.
    groups: Groups
    holidays: Collection[date] = ()
    #: The covariates that `--weather` has added.
    weather: Collection[str] = ()

    @property
    def horizon(self) -> int:
        return len(self.future.times)

    @cached_property
    def sparse(self) -> Flags:
        """Scattered zeros that a flag explains are closures, and do not make a series sparse."""
        y = self.panel.y
        for values in self.panel.known.values() if (y == 0).any() else ():
            for flag in (values == 0, values == 1):
                closes = ((y == 0) & flag).sum(axis=0) >= 0.9 * (~np.isnan(y) & flag).sum(axis=0)
                y = np.where(flag & closes & (flag.mean(axis=0) < 0.7), np.nan, y)
        return is_sparse(y, self.panel.frequency)

    @property
    def is_mostly_sparse(self) -> bool:
        return bool(self.sparse.mean() >= 0.5)

    @cached_property
    def silent(self) -> list[str]:
        """The series that have had no value for so long that they are not forecast."""
        return np.array(self.panel.ids)[
            has_fallen_silent(self.panel.y, self.panel.frequency)
        ].tolist()

    @property
    def has_zone(self) -> bool:
        """Whether its times carry their true zone."""
        return self.panel.times.tz is not None and self.clock.offsets_are_known

    def shown(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With its times as the user is given them."""
        times = [name for name in ("ds", "origin") if name in rows]
        return rows.assign(**{name: self.clock.shown(rows[name]) for name in times})

    def without_weather(self) -> "Problem":
        def others(part: Panel | Future) -> dict[str, Floats]:
            return {name: own for name, own in part.known.items() if name not in self.weather}

        panel = replace(self.panel, known=others(self.panel), issued={})
        future = replace(self.future, known=others(self.future))
        return replace(self, panel=panel, future=future, weather=())

    def has_no_value(self, times: pd.DatetimeIndex) -> Flags:
        """Times x series: those of a kind that the data never has, which are not forecast."""
        for_all = never_observed(self.panel, times, self.holidays)
        return for_all[:, None] | off_turn(self.panel, times)


def build_problem(
    history: Tidy, horizon: int | str | None, options: Options, future: Tidy | None = None
) -> Problem:
    with history.naming_errors():
        problem = _build_problem(history, horizon, options, future)
    return replace(problem, notes=[history.clock.shown_in(note) for note in problem.notes])


def _build_problem(
    history: Tidy, horizon: int | str | None, options: Options, future: Tidy | None
) -> Problem:
    rows, notes = history.rows, list(history.notes)
    counts = rows.groupby("unique_id")["y"].count()
    if not counts.any():
        raise PrevisioError("It has no value to forecast from.")
    if (counts == 0).any():
        notes.append(f"Left out, as they have no value: {listed(counts.index[counts == 0])}.")
        rows = rows[rows["unique_id"].isin(counts.index[counts > 0])]
    levels = history.levels
    if options.totals:
        rows, levels = without_totals(rows.astype({"unique_id": str}), levels, notes)
    is_ahead = rows["ds"] > rows["ds"][rows["y"].notna()].max()
    rows, ahead = rows[~is_ahead] if is_ahead.any() else rows, rows[is_ahead]
    text = [name for name in history.covariates if not is_numeric_dtype(rows[name])]
    if future is not None:
        ahead, known = future.rows, future.covariates
    else:
        # Where a blank has meant "none" so far, it does so ahead too.
        may_be_blank = [name for name in text if len(ahead) and rows[name].isna().mean() > 0.1]
        known = [n for n in history.covariates if n in may_be_blank or ahead[n].notna().any()]
    past = [name for name in history.covariates if name not in [*known, *text]]
    if unused := [name for name in text if name not in known]:
        notes.append(f"Text columns not used, as their future is not given: {', '.join(unused)}.")
    rows, ahead, inputs = _with_categories(rows, ahead, known)
    panel = to_panel(rows, options.freq, inputs, past)
    _refuse_strays(panel)
    usual = panel.frequency.shortest_season
    steps = horizon_steps(usual if horizon is None else horizon, panel.frequency, len(panel.ids))
    groups = groups_of(levels.loc[panel.ids]) if options.totals else {}
    # A series that has stopped is in no forecast of a sum, so it is in none of its past either.
    is_alive = ~has_fallen_silent(panel.y, panel.frequency)
    groups = {name: own[is_alive[own]] for name, own in groups.items() if is_alive[own].any()}
    problem = Problem(panel, to_future(panel, steps, ahead), notes, options, history.clock, groups)
    problem = _with_holidays(problem, options.holidays) if options.holidays else problem

    notes.append(
        f"{len(panel.ids):,} series, {panel.frequency.name}, from {panel.times[0]} to "
        f"{panel.times[-1]}. The horizon is {steps:,} step{'s' * (steps > 1)}."
    )
    for label, names in (("Known ahead", known), ("Known only up to the last time", past)):
        notes += [f"{label}: {', '.join(names)}."] * bool(names)
    notes += quality_notes(rows, panel, options, problem.silent)
    notes += misreading_warnings(panel, options, problem.has_no_value)
    closed = problem.has_no_value(problem.future.times)
    if count := closed.all(axis=1).sum():
        notes.append(
            f"Left out of the horizon, as the data never has those times: {count:,} steps."
        )
    if (some := closed[~closed.all(axis=1)].any(axis=0)).any():
        partial = listed(np.array(panel.ids)[some])
        notes.append(f"Forecast only at the times of the week that they have had: {partial}.")
    return problem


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


def _refuse_strays(panel: Panel) -> None:
    """A few rows far from the rest are a mistyped date, and would move the whole forecast."""
    seen = np.flatnonzero(~np.isnan(panel.y).all(axis=1))
    if len(seen) < 20:
        return
    widest = int(np.diff(seen).argmax())
    gap, few = seen[widest + 1] - seen[widest], min(widest + 1, len(seen) - widest - 1)
    far = gap > len(seen) or (gap > 20 and gap * panel.frequency.step > pd.Timedelta(days=300))
    if far and few <= 2:
        stray = panel.times[seen[widest] if widest < 2 else seen[widest + 1]]
        raise PrevisioError(
            f"The time {stray} lies far from all others. Correct or remove its row."
        )


def _with_categories(
    rows: pd.DataFrame, ahead: pd.DataFrame, known: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Each text covariate as a flag for each of its categories, named like `promotion=leaflet`."""
    inputs = []
    for name in known:
        if is_numeric_dtype(rows[name]):
            inputs.append(name)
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
        inputs += seen
    return rows, ahead, inputs


def _with_holidays(problem: Problem, place: str) -> Problem:
    panel, future = problem.panel, problem.future
    holidays = public_holidays(place, range(panel.times[0].year - 1, future.times[-1].year + 2))
    if panel.frequency.step > LONGEST_STEP:
        problem.notes.append("Holidays are not used, as a step is longer than two weeks.")
        return problem
    before, after = (
        holiday_flags(place, holidays, part.times, panel.frequency) for part in (panel, future)
    )
    return replace(
        problem,
        panel=replace(panel, known={**panel.known, **before}),
        future=replace(future, known={**future.known, **after}),
        holidays=list(holidays),
    )
