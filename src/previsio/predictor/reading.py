"""Reading a user's tables, and fetching their weather: for a fit, and for a fitted model."""

from dataclasses import replace

from previsio.predictor.covariates import Inputs
from previsio.predictor.source import Source, merged, require_columns, with_future
from previsio.predictor.task import Task
from previsio.reading.options import Options
from previsio.reading.steps import Merge
from previsio.reading.table import Table, read_future, read_history, read_newer
from previsio.runtime.errors import PrevisioError


def read_task(
    data: Table,
    horizon: int | str | None,
    options: Options,
    future: Table | None = None,
    inputs: Inputs | None = None,
    settled: dict[str, str] | None = None,
) -> tuple[Source, Task]:
    def read(options: Options) -> tuple[Source, Task]:
        source = Source(read_history(data, options, settled))
        if future is not None:
            source = Source(*read_future(future, source.history, options))
        return source, source.task(horizon, options, inputs)

    source, task = read(options)
    if not options.weather:
        return source, task
    from previsio.predictor import weather  # Slow to import.

    places = weather.places_of(options.weather, source.history)
    if zone := weather.zone_to_give(task, places):
        try:
            source, task = read(options.model_copy(update={"tz": zone}))
            places.notes.append(f"The table names no zone, so its times are {zone}'s.")
        except PrevisioError:
            places.notes.append(
                f"Its times do not follow the clock changes of {zone}, so they are taken as "
                "standard time there. If they are UTC, give --tz UTC."
            )
    return weather.fetch_weather(source, task, places)


def read_more(
    source: Source,
    data: Table | None,
    future: Table | None,
    horizon: int | str,
    options: Options,
    inputs: Inputs,
    merge: Merge,
) -> tuple[Source, Task]:
    """Return `source` with newer rows, and its task."""
    history = with_future(source.history, source.future)
    if data is not None:
        history, newer = read_newer(data, history, options, merge)
        history = merged(history, newer, inputs, merge)
    if future is not None:
        history, ahead = read_future(future, history, options)
        with ahead.naming_errors():
            require_columns(history.rows, ahead.rows, inputs)
        history = with_future(history, ahead)
    source = replace(source, history=history, future=None)
    if not options.weather:
        source = replace(source, weather=None)
    if not options.weather or (data is None and future is None):
        return source, source.task(horizon, options, inputs)
    from previsio.predictor import weather  # Slow to import.

    task = Source(history).task(horizon, options, inputs)
    return weather.fetch_weather(source, task, weather.places_of(options.weather, history))
