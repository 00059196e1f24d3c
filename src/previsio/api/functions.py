"""`previsio.forecast` and `previsio.backtest`, on a DataFrame or a file."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from previsio.api.catalogue import build_model, name_of
from previsio.api.holdout import Holdout
from previsio.api.outputs import TABLE_SUFFIXES, Destination, check_output, write_extras
from previsio.api.preparation import gather
from previsio.api.ranking import rank_models
from previsio.api.result import Result, forecast_with
from previsio.reading.options import Options
from previsio.reading.table import Table
from previsio.runtime.errors import PrevisioError
from previsio.runtime.parallel.map import on_scheduler
from previsio.series.intervals import LEVELS


def forecast(
    data: Table,
    horizon: int | str,
    *,
    model: Any = "auto",
    level: Sequence[float] = LEVELS,
    quantile: Iterable[float] | float | None = None,
    future: Table | None = None,
    save: str | PathLike[str] | None = None,
    load: str | PathLike[str] | None = None,
    report: str | PathLike[str] | None = None,
    drivers: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Forecast `horizon` steps, or a span such as "7d", and check the model on the latest past.

    `options` are those of the command line, such as `target="kwh"` or `holidays="ES-CT"`.
    """
    folders = checked_folders(model, save, load)
    check_output(report, [data, future], ".html")
    check_output(drivers, [data, future], *TABLE_SUFFIXES)
    if quantile is not None:
        options["quantile"] = np.ravel(
            [*quantile] if isinstance(quantile, Iterable) else quantile
        ).tolist()
    title = Path(data).name if isinstance(data, str | PathLike) else "Forecast"
    with on_scheduler(scheduler):
        holdout = prepare(data, horizon, level, future, options)
        return forecast_and_write(holdout, model, folders, title, report, drivers)


def backtest(
    data: Table,
    horizon: int | str | None = None,
    *,
    models: Iterable[Any] | Mapping[str, Any] | None = None,
    level: Sequence[float] = LEVELS,
    future: Table | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Rank `models`, or all that suit, with the baselines. No horizon means a day or a season.

    A model is a name, a `Forecaster` or a scikit-learn regressor. A dict gives each a name.
    """
    with on_scheduler(scheduler):
        result = rank_models(prepare(data, horizon, level, future, options), models)
    for error in result.errors.values():
        warnings.warn(error, stacklevel=2)
    return result


def prepare(
    data: Table,
    horizon: int | str | None,
    levels: Sequence[float],
    future: Table | None,
    given: dict[str, Any],
) -> Holdout:
    options, levels = _checked_options(given), sorted(set(levels))
    if not levels or not all(1 <= level < 100 for level in levels):
        raise PrevisioError("A level is a percentage from 1 to below 100, such as 80 or 95.")
    return Holdout.of(gather(data, horizon, options, future)[1], levels)


def forecast_and_write(
    holdout: Holdout,
    model: Any,
    folders: Sequence[Path | None],
    title: str,
    report: Destination,
    drivers: Destination,
) -> Result:
    name = name_of(model)
    built = build_model(name, model, holdout.problem.panel.frequency)
    result = forecast_with(holdout, name, built, *folders)
    write_extras(result, title, name, holdout.problem.options.adds_up, report, drivers)
    return result


def checked_folders(model: Any, *paths: str | PathLike[str] | None) -> list[Path | None]:
    """The folders to save to and load from, checked before any work is done."""
    save, load = (Path(path) if path else None for path in paths)
    if (save or load) and model != "auto":
        raise PrevisioError("Only auto can be saved and loaded. Leave out --model.")
    if save and load:
        raise PrevisioError("A loaded model is not fitted again. Give --save or --load, not both.")
    if save:
        from previsio.api.saved import require_free

        require_free(save)
    return [save, load]


def _checked_options(given: dict[str, Any]) -> Options:
    for name in given.keys() - Options.model_fields.keys():
        choices = get_close_matches(name, Options.model_fields, 1) or Options.model_fields
        raise PrevisioError(f"There is no option '{name}'. Use: {', '.join(choices)}.")
    if isinstance(place := given.get("weather"), tuple | list):
        given = given | {"weather": ",".join(map(str, place))}
    try:
        return Options(**given)
    except ValidationError as error:
        problem = error.errors()[0]
        named = f"The option {problem['loc'][0]}: " if problem["loc"] else ""
        message = problem["msg"].removeprefix("Value error, ").rstrip(".")
        raise PrevisioError(f"{named}{message}.") from error
