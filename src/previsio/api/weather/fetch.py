"""Each step's weather: observed, forecast or usual, and as it was forecast in the past."""

from dataclasses import dataclass
from datetime import date
from math import ceil

import numpy as np
import pandas as pd

from previsio.api.problem import Problem
from previsio.api.weather.places import VARIABLES, Places
from previsio.api.weather.steps import Steps
from previsio.runtime.errors import PrevisioError
from previsio.series.issued import lead_column
from previsio.sources.open_meteo import CREDIT, LEADS, Site

_USUAL_YEARS, _USUAL_DAYS, _MOST_YEARS = 5, 15, 20
_SOURCES = {
    "archive": "the observed weather",
    "forecast": "the weather forecast",
    "usual": "the usual weather of their dates, as no forecast reaches them",
}


@dataclass(frozen=True)
class Fetched:
    #: A row for each `site` and step: the variables, and their past forecasts by lead.
    table: pd.DataFrame
    notes: list[str]


def fetch_weather(problem: Problem, places: Places, first_origin: int) -> Fetched:
    """Past forecasts are needed from the position `first_origin` on."""
    tables, kinds, archived = [], [], []
    for number, site in enumerate(places.sites):
        steps = Steps.of(problem, None if problem.has_zone else places.zone(number))
        table, kind, is_whole = _at_site(site, steps, problem, first_origin)
        tables.append(table.assign(site=number))
        kinds.append(kind)
        archived.append(is_whole)
    counts = kinds[0].value_counts(sort=False)
    ahead = "; ".join(f"{count:,} get {_SOURCES[str(kind)]}" for kind, count in counts.items())
    notes = [
        f"Of the steps ahead, {ahead}.",
        _backtest_weather(problem, pd.concat(archived)),
        CREDIT,
    ]
    if places.sites[0].client.used_stale_replies:
        notes.insert(0, "WARNING: Open-Meteo did not answer, so an earlier run's weather is used.")
    return Fetched(pd.concat(tables, ignore_index=True), [*places.notes, *notes])


def _at_site(
    site: Site, steps: Steps, problem: Problem, first_origin: int
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """Its table; the kind of weather of each step ahead; and which tested hours were archived."""
    grid, end, names = steps.hours, len(problem.panel.times), list(VARIABLES)
    first = max(grid[0], steps.starts[end] - pd.DateOffset(years=_MOST_YEARS))
    hours = site.hours(first.date(), grid[-1].date()).set_index("ds").reindex(grid)
    if hours["kind"][: steps.starts[end]].isna().all():
        raise PrevisioError(
            f"Open-Meteo has no weather for its dates, {first:%F} to {grid[-1]:%F}."
        )
    tested = (grid >= steps.starts[first_origin].floor("h")) & (
        grid <= steps.stops[end - 1].ceil("h")
    )
    leads = _leads(problem)
    step_days = problem.panel.frequency.step / pd.Timedelta(days=1)
    observed = hours.loc[tested & (step_days <= LEADS), names].dropna().reset_index(names="ds")
    issued = site.issued(observed, min(leads, LEADS))
    by_lead = {
        lead: issued[issued["lead"] == lead].set_index("ds").reindex(grid)
        for lead in range(1, min(leads, LEADS) + 1)
    }
    is_whole = pd.concat([own["is_whole"][tested] for own in by_lead.values()])

    table = steps.means(hours[names])
    kind = (
        hours["kind"]
        .reindex((steps.stops[end:] - pd.Timedelta(minutes=1)).floor("h"))
        .reset_index(drop=True)
    )
    is_beyond = table[end:].isna().any(axis="columns").to_numpy()
    if leads > LEADS or is_beyond.any():
        by_lead[LEADS + 1] = usual = _usual_weather(site, grid, steps.starts[first_origin].year)
        table[end:] = steps.means(hours[names].fillna(usual))[end:]
    for lead in range(1, min(leads, LEADS + 1) + 1):
        forecast = steps.means(by_lead[lead][names].astype(float))[:end]
        table = table.join(
            forecast.rename(columns={name: lead_column(name, lead) for name in names})
        )
    return table, kind.mask(is_beyond).fillna("usual"), is_whole


def _leads(problem: Problem) -> int:
    return ceil(problem.horizon * problem.panel.frequency.step / pd.Timedelta(days=1) - 1e-9)


def _usual_weather(site: Site, grid: pd.DatetimeIndex, year: int) -> pd.DataFrame:
    """The mean at that hour, within a week of that date, in the years before the backtest."""
    year = min(year, date.today().year)
    past = site.archive(date(year - _USUAL_YEARS, 1, 1), date(year - 1, 12, 31))
    by_day = past.groupby([past["ds"].dt.day_of_year, past["ds"].dt.hour])[list(VARIABLES)].mean()
    days = by_day.unstack().reindex(range(1, 367))
    around = pd.concat([days] * 3).rolling(_USUAL_DAYS, min_periods=1, center=True).mean()
    usual = (
        around.iloc[366:732]
        .stack()
        .reindex(pd.MultiIndex.from_arrays([grid.day_of_year, grid.hour]))
    )
    if past.empty or np.isnan(usual.to_numpy()).any():
        raise PrevisioError(
            f"Open-Meteo's archive lacks the {_USUAL_YEARS} years before {year}, which give the "
            "usual weather. Lower the horizon to 7d, or leave out --weather."
        )
    return pd.DataFrame(usual).set_axis(grid)


def _backtest_weather(problem: Problem, is_whole: pd.Series) -> str:
    """`is_whole` is NaN for an hour and lead that was not archived at all."""
    if problem.panel.frequency.step > pd.Timedelta(days=LEADS):
        return "The backtest uses the usual weather of each date, as no forecast spans a step."
    share = 100 * is_whole.notna().mean()
    if share > 99.5:
        said = "The backtest uses the weather forecasts of the time, at each lead."
    else:
        some = f"the weather forecasts of the time for {share:.0f}% of its hours, and elsewhere "
        said = (
            f"The backtest uses {some * bool(share)}the OBSERVED weather, as no past forecast is "
            "archived. That flatters its error, and narrows the intervals."
        )
    if not is_whole.dropna().all():
        said += " Where only the temperature is archived, rain and sun are the observed ones."
    return said + f" Beyond {LEADS} days, it uses the usual weather." * (_leads(problem) > LEADS)
