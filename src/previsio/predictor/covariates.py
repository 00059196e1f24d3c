"""The covariates that a model was fitted on, which every later table must give it too.

A place's public holidays, as covariates that are known ahead.

Fetched weather as a task's covariates.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from pydantic import Field

from previsio.predictor.findings import listed
from previsio.predictor.task import Task
from previsio.reading.words import key
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import Settings
from previsio.series.calendars import HOLIDAY_COLUMNS, holiday_inputs
from previsio.series.frames import issued_in
from previsio.series.frequency import Frequency
from previsio.series.holidays import (
    SEPARATOR,
    Holidays,
    days_by_name,
    match_by_dates,
    match_by_spelling,
    rename_holidays,
    strip_estimate,
    strip_estimates,
    strip_labels,
)
from previsio.series.panel import Future, Panel


class Inputs(Settings):
    """Their names, by role."""

    known: list[str] = Field(default=[])
    past: list[str] = Field(default=[])
    static: list[str] = Field(default=[])
    #: The ISO dates of each holiday, by which it is known again if its printed name changes.
    holidays: dict[str, list[str]] = Field(default={})

    @classmethod
    def of(cls, panel: Panel) -> "Inputs":
        holidays = days_by_name(panel.holidays)
        return cls(
            known=list(panel.known),
            past=list(panel.past),
            static=list(panel.static),
            holidays={name: [day.isoformat() for day in days] for name, days in holidays.items()},
        )

    def among(self, rows: pd.DataFrame) -> "Inputs":
        """The columns of `rows` that they come from. A column of words gives one for each word."""

        def gives(column: str, name: str) -> bool:
            is_number = is_numeric_dtype(rows[column])
            return name == column if is_number else name.startswith(f"{column}=")

        known = [column for name in self.known for column in rows.columns if gives(column, name)]
        past, static = ([name for name in own if name in rows] for own in (self.past, self.static))
        return Inputs(known=list(dict.fromkeys(known)), past=past, static=static)

    def given_by(self, task: Task) -> Task:
        """`task` with these covariates and no others. A word or a holiday that it lacks is 0."""
        panel = task.panel
        kinds = {name.rpartition("=")[0] for name in panel.known if task.made_from[name] != name}
        absent = [name for name in self.known if name.rpartition("=")[0] in kinds - {""}]
        there = {*absent, *panel.known, *panel.past, *panel.static}
        if lacking := [n for n in [*self.known, *self.past, *self.static] if n not in there]:
            raise PrevisioError(
                f"The model was fitted with {', '.join(lacking[:5])}. Give the same columns, "
                "--future, --holidays and --weather, or fit anew."
            )

        def known(part: Panel | Future) -> dict[str, Floats]:
            never = np.zeros((len(part.times), 1))
            names = [*self.known, *(name for name in self.past if name in part.known)]
            return {name: part.known.get(name, never) for name in names}

        future = replace(task.future, known=known(task.future))
        return replace(task, panel=replace(panel, known=known(panel)), future=future)


#: In a longer step, a flag for each holiday would say little more than the month does.
LONGEST_STEP = pd.Timedelta(days=14)
#: The name of a flag of `holiday_flags`: its place, and its holiday.
_NAMED_FLAG = re.compile(r"(.+?) holiday(?: before)?=(.+)")


def public_holidays(place: str, years: range) -> dict[date, str]:
    """Return the name of each public holiday of a country, or of a region such as ES-CT.

    The names are in English, whatever the machine's language. A region may be given by its code or
    its name, in any case.
    """
    from holidays import country_holidays

    country, region = _find_place(place)
    return dict(country_holidays(country, subdiv=region, years=years, language="en_US"))


def _find_place(place: str) -> tuple[str, str | None]:
    """Return the country and the region as the `holidays` package spells them."""
    from holidays import country_holidays

    country, _, region = place.strip().replace("_", "-").partition("-")
    try:
        calendar = country_holidays(country.upper())
    except (NotImplementedError, TypeError) as error:  # The second is for names such as MON.
        raise PrevisioError(
            f"There are no holidays for '{place}'. Give a code such as ES, ES-CT or US-NY."
        ) from error
    if not region:
        return country.upper(), None
    spellings = [*calendar.subdivisions_aliases, *calendar.subdivisions]
    known = next((name for name in reversed(spellings) if key(name) == key(region)), region.upper())
    try:
        country_holidays(country.upper(), subdiv=known)
    except NotImplementedError as error:
        regions = ", ".join(calendar.subdivisions)
        raise PrevisioError(
            f"There are no holidays for '{place}'. Give {country.upper()} alone"
            + (f", or with one of its regions: {regions}." if regions else ".")
        ) from error
    return country.upper(), known


def name_as_fitted(
    printed: Holidays, inputs: Inputs, last_day: date, notes: list[str]
) -> dict[date, str]:
    """Give each holiday the name under which a fitted model has learnt its effect.

    An upgrade of the `holidays` package may print other names. `printed` has today's, and
    `last_day` is that of the data.
    """
    if not inputs.holidays and (flags := fitted_flags(inputs)):
        flagged = {name for names in flags.values() for name in names.split(SEPARATOR)}
        return _name_as_flagged(printed, flagged, last_day, notes)
    holidays = strip_labels(printed)
    fitted_days = {name: [*map(date.fromisoformat, days)] for name, days in inputs.holidays.items()}
    return rename_holidays(holidays, match_by_dates(fitted_days, days_by_name(holidays)))


def _name_as_flagged(
    printed: Holidays, flagged: set[str], last_day: date, notes: list[str]
) -> dict[date, str]:
    """Do so for a model of a release up to 0.3.0, which kept printed names and no dates."""
    past = {day: name for day, name in printed.items() if day <= last_day}
    # It took a holiday's estimated days for another holiday. The one with more days has the effect.
    counts = {name: len(days) for name, days in days_by_name(past).items()}
    by_evidence = sorted(flagged, key=lambda name: (counts.get(name, 0), -len(name)))
    fitted_names = {strip_estimate(name): name for name in by_evidence}

    holidays = strip_estimates(printed)
    matches = match_by_spelling(frozenset(fitted_names), frozenset(days_by_name(holidays)))
    # Only a holiday that has come twice can have an effect, so the others stop no match.
    past_days = days_by_name(strip_estimates(past))
    unknown = frozenset(name for name, days in past_days.items() if len(days) > 1).difference(
        matches
    )
    matches = matches | match_by_spelling(
        frozenset(fitted_names).difference(matches.values()), unknown
    )
    if unknown.difference(matches) and (lost := sorted(fitted_names.keys() - matches.values())):
        notes.append(
            f"WARNING: the calendar no longer has these holidays of the model: {listed(lost)}. "
            "They get only the effect that all holidays share. Fit it anew."
        )
    return rename_holidays(holidays, {name: fitted_names[old] for name, old in matches.items()})


def fitted_flags(inputs: Inputs) -> dict[str, str]:
    """Return the holiday that each of a fitted model's named flags stands for."""
    return {flag: found[2] for flag in inputs.known if (found := _NAMED_FLAG.fullmatch(flag))}


def spell_as_fitted(place: str, inputs: Inputs) -> str:
    """Return `place` as it is spelt in a fitted model's flags, such as es-ct for ES-CT."""
    spellings = (flag.partition(" holiday")[0] for flag in fitted_flags(inputs))
    return next((spelling for spelling in spellings if key(spelling) == key(place)), place)


def holiday_flags(
    place: str,
    holidays: Holidays,
    times: pd.DatetimeIndex,
    frequency: Frequency,
    fitted_names: Collection[str] = (),
) -> dict[str, Floats]:
    """Flag each holiday by name; for daily or finer data, also any holiday and its neighbours.

    A week's time may be its first day or its last, so it gets the flags of both readings.
    `fitted_names` get a flag in any case. One such as `a; b` is on when both holidays are.
    """
    days, span = times.tz_localize(None).normalize(), frequency.step.days
    readings = {"": range(max(span, 1))} | ({" before": range(1 - span, 1)} if span > 1 else {})
    flags = {}
    if span < 7:
        table = holiday_inputs(times, holidays.keys())
        flags = {f"{place} {name}": table[[name]].to_numpy(float) for name in HOLIDAY_COLUMNS}
    dates = days_by_name(holidays)
    for name in sorted({*dates, *fitted_names}):
        shared = set.intersection(*(set(dates.get(part, ())) for part in name.split(SEPARATOR)))
        for suffix, offsets in readings.items():
            within = [pd.Timestamp(day) - pd.Timedelta(days=n) for day in shared for n in offsets]
            flags[f"{place} holiday{suffix}={name}"] = days.isin(within).astype(float)[:, None]
    return flags


#: Keeps these apart from a table's own columns.
PREFIX = "weather_"
_AGO = "<"


def past_column(name: str, years: int | str) -> str:
    """The column that has the weather of so many years ago, where no forecast reaches."""
    return f"{name}{_AGO}{years}"


def with_weather(task: Task, table: pd.DataFrame, site_of: Mapping[str, int]) -> Task:
    panel, future, end = task.panel, task.future, len(task.panel.times)
    sites = [own.drop(columns="site").add_prefix(PREFIX) for _, own in table.groupby("site")]
    names = [name for name in sites[0].columns if not {"@", _AGO} & set(name)]
    columns = [site_of[name] for name in panel.ids] if len(sites) > 1 else [0]

    def by_series(name: str) -> Floats:
        return np.column_stack([own[name] for own in sites])[:, columns]

    values, ahead = {name: by_series(name) for name in names}, slice(end, end + task.horizon)
    agos = dict.fromkeys(name.partition(_AGO)[2] for name in sites[0].columns if _AGO in name)
    years = [{name: by_series(past_column(name, ago))[ahead] for name in names} for ago in agos]
    issued = issued_in([own[:end] for own in sites], names)
    return replace(
        task,
        panel=replace(
            panel,
            known={**panel.known, **{name: own[:end] for name, own in values.items()}},
            issued={name: own.astype(np.float32)[:, columns] for name, own in issued.items()},
        ),
        future=replace(
            future, known={**future.known, **{name: own[ahead] for name, own in values.items()}}
        ),
        weather=names,
        weather_years=[year for year in years if not np.isnan([*year.values()]).any()],
        made_from={**task.made_from, **dict.fromkeys(names, "weather")},
    )
