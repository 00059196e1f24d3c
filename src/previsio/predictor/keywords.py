"""Checking the keywords of the public functions, with errors that say what to write."""

from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from functools import wraps
from inspect import signature
from typing import Any, ParamSpec, TypeVar

import numpy as np
from pydantic import ValidationError

from previsio.reading.options import Options
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import Settings

P = ParamSpec("P")
R = TypeVar("R")
S = TypeVar("S", bound=Settings)


def naming_slips(function: Callable[P, R]) -> Callable[P, R]:
    """An unknown keyword raises a `PrevisioError` that names the nearest known one."""
    known = [name for name in signature(function).parameters if name != "self"]

    @wraps(function)
    def with_known_names(*arguments: P.args, **named: P.kwargs) -> R:
        for name in named.keys() - known:
            choices = get_close_matches(name, known, 1) or known
            raise PrevisioError(f"There is no option '{name}'. Use: {', '.join(choices)}.")
        return function(*arguments, **named)

    return with_known_names


def table_options(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a function's `keywords` that are fields of `Options`."""
    return {name: value for name, value in keywords.items() if name in Options.model_fields}


def checked_options(keywords: Mapping[str, Any]) -> Options:
    given = table_options(keywords)
    for name in ("weather", "time", "id"):
        if isinstance(given.get(name), tuple | list):
            given[name] = ",".join(map(str, given[name]))
    if given.get("quantile") is not None:
        given["quantile"] = _listed(given["quantile"])
    return checked(Options, given)


def checked(schema: type[S], given: Mapping[str, Any]) -> S:
    try:
        return schema(**given)
    except ValidationError as error:
        problem = error.errors()[0]
        named = f"The option {problem['loc'][0]}: " if problem["loc"] else ""
        message = problem["msg"].removeprefix("Value error, ").rstrip(".")
        raise PrevisioError(f"{named}{message}.") from error


def checked_levels(given: Iterable[float] | float) -> list[float]:
    levels = _listed(given)
    if not levels or not all(isinstance(own, int | float) and 1 <= own < 100 for own in levels):
        raise PrevisioError("A level is a percentage from 1 to below 100, such as 80 or 95.")
    return sorted(set(map(float, levels)))


def _listed(given: Iterable[float] | float) -> list[Any]:
    return np.ravel([*given] if isinstance(given, Iterable) else given).tolist()
