"""A task's covariates: those that a model was fitted on, public holidays, and fetched weather."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from pydantic import Field

from previsio.predictor.findings import format_names
from previsio.predictor.task import Task
from previsio.reading.words import normalize_name
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import Settings
from previsio.series.calendars import HOLIDAY_COLUMNS, build_holiday_inputs
from previsio.series.frames import stack_issued_forecasts
from previsio.series.frequency import Frequency
from previsio.series.holidays import (
    SEPARATOR,
    Holidays,
    group_days_by_name,
    match_by_dates,
    match_by_spelling,
    rename_holidays,
    strip_estimate,
    strip_estimates,
    strip_labels,
)
from previsio.series.panel import Future, Panel

#: In a longer step, a flag for each holiday would say little more than the month does.
LONGEST_FLAGGED_STEP = pd.Timedelta(days=14)
#: The name of a flag of `build_holiday_flags`: its place, and its holiday.
_HOLIDAY_FLAG = re.compile(r"(.+?) holiday(?: before)?=(.+)")
#: Keeps the weather's covariates apart from a table's own columns.
WEATHER_PREFIX = "weather_"
#: Stands between a weather variable and a number of years, as in `rain<3`.
_YEARS_AGO = "<"


class Inputs(Settings):
    """The names of the covariates that a model was fitted on, which later tables must give too."""

    known: list[str] = Field(default=[])
    past: list[str] = Field(default=[])
    static: list[str] = Field(default=[])
    #: Those of the `past` ones whose future is taken from their own past years.
    from_past_years: list[str] = Field(default=[])
    #: The ISO dates of each holiday, by which it is known again if its printed name changes.
    holidays: dict[str, list[str]] = Field(default={})

    @classmethod
    def from_panel(cls, panel: Panel, from_past_years: Collection[str] = ()) -> "Inputs":
        """Record the covariates and the holidays of the panel that a model is fitted on.

        The covariates `from_past_years` are known ahead in the panel, but not in the user's table.
        """
        holidays = group_days_by_name(panel.holidays)
        return cls(
            known=[name for name in panel.known if name not in from_past_years],
            past=[*panel.past, *from_past_years],
            from_past_years=list(from_past_years),
            static=list(panel.static),
            holidays={name: [day.isoformat() for day in days] for name, days in holidays.items()},
        )

    def find_columns(self, rows: pd.DataFrame) -> "Inputs":
        """Return the names of the columns of `rows` that a fitted model's covariates come from.

        They are grouped as known ahead, past-only and static. A text column such as `offer` is the
        source of its one-hot covariates, such as `offer=tv`.
        """

        def is_source(column: str, covariate: str) -> bool:
            if is_numeric_dtype(rows[column]):
                return covariate == column
            return covariate.startswith(f"{column}=")

        known = [
            column for name in self.known for column in rows.columns if is_source(column, name)
        ]
        return Inputs(
            known=list(dict.fromkeys(known)),
            past=[name for name in self.past if name in rows],
            static=[name for name in self.static if name in rows],
        )

    def require_in(self, task: Task) -> None:
        """Raise a PrevisioError if `task` lacks a covariate that the model was fitted on.

        The 0/1 flag of one category or one holiday, such as `offer=tv`, may be absent if the task
        has other flags from the same column or calendar.
        """
        panel = task.panel
        flag_prefixes = {
            name.rpartition("=")[0] for name in panel.known if task.made_from[name] != name
        } - {""}
        flags = [name for name in self.known if name.rpartition("=")[0] in flag_prefixes]
        available = {*flags, *panel.known, *panel.past, *panel.static}
        missing = [
            name for name in [*self.known, *self.past, *self.static] if name not in available
        ]
        if missing:
            raise PrevisioError(
                f"The model was fitted with {', '.join(missing[:5])}. Give the same columns, "
                "--future, --holidays and --weather, or fit anew."
            )

    def conform_task(self, task: Task) -> Task:
        """Return `task` with just the known-ahead covariates that the model was fitted on.

        The flag of a category or a holiday that the task lacks is all zeros, and any other missing
        covariate is refused. A past-only covariate whose future is now given is kept too.
        """
        self.require_in(task)

        def select_known(part: Panel | Future) -> dict[str, Floats]:
            zeros = np.zeros((len(part.times), 1))
            names = [*self.known, *(name for name in self.past if name in part.known)]
            return {name: part.known.get(name, zeros) for name in names}

        return replace(
            task,
            panel=replace(task.panel, known=select_known(task.panel)),
            future=replace(task.future, known=select_known(task.future)),
        )


def list_public_holidays(place: str, years: range) -> dict[date, str]:
    """Return the name of each public holiday of a country, or of a region such as ES-CT.

    The names are in English, whatever the machine's language. A region may be given by its code or
    its name, in any case.
    """
    from holidays import country_holidays

    country, region = _parse_place(place)
    return dict(country_holidays(country, subdiv=region, years=years, language="en_US"))


def _parse_place(place: str) -> tuple[str, str | None]:
    """Return the country and any region of `place`, as the `holidays` package spells them."""
    from holidays import country_holidays

    country, _, given_region = place.strip().replace("_", "-").partition("-")
    country = country.upper()
    try:
        calendar = country_holidays(country)
    except (NotImplementedError, TypeError) as error:  # The second is for names such as MON.
        raise PrevisioError(
            f"There are no holidays for '{place}'. Give a code such as ES, ES-CT or US-NY."
        ) from error
    if not given_region:
        return country, None
    spellings = [*calendar.subdivisions_aliases, *calendar.subdivisions]
    matches = (
        name for name in reversed(spellings) if normalize_name(name) == normalize_name(given_region)
    )
    region = next(matches, given_region.upper())
    try:
        country_holidays(country, subdiv=region)
    except NotImplementedError as error:
        regions = ", ".join(calendar.subdivisions)
        raise PrevisioError(
            f"There are no holidays for '{place}'. Give {country} alone"
            + (f", or with one of its regions: {regions}." if regions else ".")
        ) from error
    return country, region


def name_holidays_as_fitted(
    printed: Holidays, inputs: Inputs, last_day: date, notes: list[str]
) -> dict[date, str]:
    """Return {date: name} of the holidays `printed`, under the names that a fitted model learnt.

    `printed` is from the installed `holidays` package, whose names may change in an upgrade.
    `inputs` records the model's covariates and holidays. They are matched by their dates if it kept
    those. Otherwise they are matched by spelling, judged on the days up to `last_day`, the data's
    last, and a warning of any that are lost is appended to `notes`.
    """
    flags = find_fitted_holidays(inputs)
    if flags and not inputs.holidays:
        flagged = {name for names in flags.values() for name in names.split(SEPARATOR)}
        return _match_holidays_by_name(printed, flagged, last_day, notes)
    holidays = strip_labels(printed)
    fitted_days = {name: [*map(date.fromisoformat, days)] for name, days in inputs.holidays.items()}
    return rename_holidays(holidays, match_by_dates(fitted_days, group_days_by_name(holidays)))


def _match_holidays_by_name(
    printed: Holidays, flagged: set[str], last_day: date, notes: list[str]
) -> dict[date, str]:
    """Return the calendar `printed`, {date: name}, with each name replaced by a model's own.

    `flagged` has the names of the holidays that the model learnt, and the most similar spelling
    matches. This serves models up to release 0.3.0, which kept no dates. `last_day` is the data's
    last. A warning of the model's holidays that find no match is appended to `notes`.
    """
    past = {day: name for day, name in printed.items() if day <= last_day}
    # Such a model learnt `X` and `X (estimated)` apart. The one with more days has the effect.
    day_counts = {name: len(days) for name, days in group_days_by_name(past).items()}
    by_evidence = sorted(flagged, key=lambda name: (day_counts.get(name, 0), -len(name)))
    fitted_names = {strip_estimate(name): name for name in by_evidence}

    holidays = strip_estimates(printed)
    matches = match_by_spelling(frozenset(fitted_names), frozenset(group_days_by_name(holidays)))
    # Only a holiday that has come twice can have an effect, so the others stop no match.
    past_days = group_days_by_name(strip_estimates(past))
    recurring = frozenset(name for name, days in past_days.items() if len(days) > 1)
    unmatched = recurring.difference(matches)
    unused_names = frozenset(fitted_names).difference(matches.values())
    matches = matches | match_by_spelling(unused_names, unmatched)

    lost = sorted(fitted_names.keys() - matches.values())
    if lost and unmatched.difference(matches):
        notes.append(
            "WARNING: the calendar no longer has these holidays of the model: "
            f"{format_names(lost)}. They get only the effect that all holidays share. Fit it anew."
        )
    return rename_holidays(holidays, {name: fitted_names[old] for name, old in matches.items()})


def find_fitted_holidays(inputs: Inputs) -> dict[str, str]:
    """Return the holiday that each of a fitted model's named flags stands for, by flag."""
    matches = {flag: _HOLIDAY_FLAG.fullmatch(flag) for flag in inputs.known}
    return {flag: match[2] for flag, match in matches.items() if match}


def spell_place_as_fitted(place: str, inputs: Inputs) -> str:
    """Return `place` as it is spelt in a fitted model's flags, such as es-ct for ES-CT."""
    spellings = (flag.partition(" holiday")[0] for flag in find_fitted_holidays(inputs))
    return next(
        (spelling for spelling in spellings if normalize_name(spelling) == normalize_name(place)),
        place,
    )


def build_holiday_flags(
    place: str,
    holidays: Holidays,
    times: pd.DatetimeIndex,
    frequency: Frequency,
    fitted_names: Collection[str] = (),
) -> dict[str, Floats]:
    """Build 0/1 covariates, each times x 1, that flag the steps which hold each holiday.

    They are named `<place> holiday=<name>`. A step of several days may be stamped with its first
    day or its last, so it also gets `<place> holiday before=<name>`, for the days up to its time.
    Steps under a week also get flags for any holiday and its neighbouring days.

    `fitted_names`, a fitted model's holidays, get a flag even if `holidays` lacks them. A joined
    name such as `a; b` is on when both holidays fall on one day.
    """
    days = times.tz_localize(None).normalize()
    step_days = frequency.step.days
    # By the suffix of a flag's name, the days from a step's time to each day within the step.
    day_offsets = {"": range(max(step_days, 1))}
    if step_days > 1:
        day_offsets[" before"] = range(1 - step_days, 1)

    flags = {}
    if step_days < 7:
        table = build_holiday_inputs(times, holidays.keys())
        flags = {f"{place} {name}": table[[name]].to_numpy(float) for name in HOLIDAY_COLUMNS}
    dates_by_name = group_days_by_name(holidays)
    for name in sorted({*dates_by_name, *fitted_names}):
        dates = set.intersection(
            *(set(dates_by_name.get(part, ())) for part in name.split(SEPARATOR))
        )
        for suffix, offsets in day_offsets.items():
            flagged = [pd.Timestamp(day) - pd.Timedelta(days=n) for day in dates for n in offsets]
            flags[f"{place} holiday{suffix}={name}"] = days.isin(flagged).astype(float)[:, None]
    return flags


def name_past_year_column(variable: str, years_ago: int | str) -> str:
    """Return the column that has a variable's weather of so many years ago, for the steps ahead."""
    return f"{variable}{_YEARS_AGO}{years_ago}"


def add_weather(task: Task, table: pd.DataFrame, site_of: Mapping[str, int]) -> Task:
    """Return `task` with fetched weather added, as covariates that are known ahead.

    `table` has a row for each `site` and step, past and future. Beside a variable such as `rain`,
    it has what was forecast for it 2 days before (`rain@2`), which the backtest uses, and its value
    3 years before (`rain<3`), which is a scenario. `site_of` has each series' site number.
    """
    panel = task.panel
    end = len(panel.times)
    ahead = slice(end, end + task.horizon)
    sites = [
        rows.drop(columns="site").add_prefix(WEATHER_PREFIX) for _, rows in table.groupby("site")
    ]
    columns = sites[0].columns
    variables = [name for name in columns if "@" not in name and _YEARS_AGO not in name]
    site_numbers = [site_of[name] for name in panel.ids] if len(sites) > 1 else [0]

    def gather_by_series(column: str) -> Floats:
        """Return a column as steps x series, or as steps x 1 if all series share one site."""
        return np.column_stack([site[column] for site in sites])[:, site_numbers]

    weather = {name: gather_by_series(name) for name in variables}
    past_weather = {name: values[:end] for name, values in weather.items()}
    future_weather = {name: values[ahead] for name, values in weather.items()}
    issued = {
        name: forecasts.astype(np.float32)[:, site_numbers]
        for name, forecasts in stack_issued_forecasts(
            [site[:end] for site in sites], variables
        ).items()
    }
    years_ago = dict.fromkeys(
        name.partition(_YEARS_AGO)[2] for name in columns if _YEARS_AGO in name
    )
    years = [
        {name: gather_by_series(name_past_year_column(name, ago))[ahead] for name in variables}
        for ago in years_ago
    ]
    return replace(
        task,
        panel=replace(panel, known={**panel.known, **past_weather}, issued=issued),
        future=replace(task.future, known={**task.future.known, **future_weather}),
        weather=variables,
        weather_years=[year for year in years if not np.isnan([*year.values()]).any()],
        made_from={**task.made_from, **dict.fromkeys(variables, "weather")},
    )
