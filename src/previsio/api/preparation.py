"""From a user's table and options to all that a problem is built from, weather included."""

from dataclasses import dataclass, field, replace

import pandas as pd

from previsio.api.holdout import first_origin
from previsio.api.problem import Problem, build_problem
from previsio.api.weather.fetch import fetch_weather
from previsio.api.weather.inputs import with_weather
from previsio.api.weather.places import Places, find_places
from previsio.api.weather.service import weather_client
from previsio.reading.options import Options
from previsio.reading.table import Table, read_future, read_history
from previsio.reading.tidy import Tidy
from previsio.runtime.errors import PrevisioError


@dataclass(frozen=True)
class Gathered:
    """What a study keeps between its stages."""

    history: Tidy
    weather: pd.DataFrame | None = None
    site_of: dict[str, int] = field(default_factory=dict)
    weather_notes: list[str] = field(default_factory=list)

    def added_to(self, problem: Problem) -> Problem:
        if self.weather is None:
            return problem
        problem = replace(problem, notes=[*problem.notes, *self.weather_notes])
        return with_weather(problem, self.weather, self.site_of)


def gather(
    data: Table, horizon: int | str | None, options: Options, future: Table | None = None
) -> tuple[Gathered, Problem]:
    def read(options: Options) -> tuple[Tidy, Problem]:
        history = read_history(data, options)
        ahead = None if future is None else read_future(future, history, options)
        return history, build_problem(history, horizon, options, ahead)

    history, problem = read(options)
    if not options.weather:
        return Gathered(history), problem
    try:
        places = find_places(weather_client(), options.weather, history)
        if zone := _zone_to_give(problem, places):
            try:
                history, problem = read(options.model_copy(update={"tz": zone}))
                places.notes.append(f"The table names no zone, so its times are {zone}'s.")
            except PrevisioError:
                places.notes.append(
                    f"Its times do not follow the clock changes of {zone}, so they are taken as "
                    "standard time there. If they are UTC, give --tz UTC."
                )
        fetched = fetch_weather(problem, places, first_origin(problem))
    except PrevisioError as error:
        # The address that follows a service's fault is one that the user never typed.
        raise PrevisioError(str(error).partition("\n")[0]) from error
    gathered = Gathered(history, fetched.table, places.site_of, fetched.notes)
    return gathered, gathered.added_to(problem)


def _zone_to_give(problem: Problem, places: Places) -> str | None:
    """Days need no zone of their own, and series in several zones cannot share one."""
    if problem.has_zone or problem.panel.frequency.cycle == 1:
        return None
    zones = {places.zone(number) for number in range(len(places.sites))}
    return zones.pop() if len(zones) == 1 else None
