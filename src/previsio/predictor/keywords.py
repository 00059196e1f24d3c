"""The boundary of the Python API: its keywords are checked, and its messages name them.

Messages throughout the library are written with the command's flags, such as `--tz UTC`. The
decorator `public_api` rewrites them as keywords, such as `tz="UTC"`, on their way out.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from functools import partial, wraps
from inspect import signature
from os import PathLike
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd
from pydantic import ValidationError

from previsio.predictor.display import DisplayedResult
from previsio.reading.options import Options
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import Settings

P = ParamSpec("P")
R = TypeVar("R")
S = TypeVar("S", bound=Settings)

#: The flags that take no value. Their keywords take True.
_SWITCHES = ("wide", "cumulative", "totals", "running-total", "pretrained")
_DATE = r"\d{4}-\d\d-\d\d"
#: By flag, a pattern that tells its value from the next word of the sentence.
_VALUES = {
    "aggregate": r"sum|count|mean|last",
    "absent": r"gap|zero",
    "by": r"day|week|month|quarter|year",
    "date-order": r"dmy|mdy",
    "decimal": r"[.,]",
    "freq": r"\d*(?:min|ms|s|h|bh|[A-Z]+(?:-[A-Z]{3})?)",
    "tz": r"UTC|[A-Z]\w+(?:/[\w+-]+)+",
    "model": r"(?!(?:or|and)\b)\w+",
    "since": _DATE,
    "until": _DATE,
    "baseline-until": _DATE,
    # A column's name may be any text, so it is known by "give" before it and the sentence's end.
    "time": r"(?<=[Gg]ive --time ).+?(?=\.(?:\s|$))",
    "id": r"none|(?<=[Gg]ive --id ).+?(?=\.(?:\s|$))",
}
#: The other flags that have a keyword. Messages name them without a value.
_OTHER_FLAGS = (
    *("target", "sheet", "encoding", "holidays", "weather", "future", "horizon", "level"),
    *("quantile", "min", "max", "out", "plot", "report", "drivers", "save", "load", "summary"),
    *("above", "what-if", "journal", "max-age", "title", "unit", "over-time", "temperature"),
    *("control", "scheduler", "pretrained-model", "price", "acknowledge"),
)
#: Text in single quotes is the user's. An apostrophe, which follows a letter, opens no quotation.
_QUOTATION = r"(?<!\w)'.*?'(?!\w)"

_keeps_flags = ContextVar("keeps_flags", default=False)


def public_api(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a public function, so that it speaks of Python's keywords.

    An unknown keyword raises a `PrevisioError` that names the nearest known one. The flags in the
    function's errors, and in its result's notes, verdict and alerts, are rewritten as keywords.
    """
    parameters = [name for name in signature(function).parameters if name not in ("self", "cls")]

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        """Call `function`, and reword its messages from command-line flags to Python's keywords.

        They stay as they are when the caller is the command itself, which sets `_keeps_flags`.
        """
        for name in keywords.keys() - parameters:
            choices = get_close_matches(name, parameters, 1) or parameters
            raise PrevisioError(f"There is no option '{name}'. Use: {', '.join(choices)}.")
        if _keeps_flags.get():
            return function(*arguments, **keywords)
        user_texts = _collect_user_texts([*arguments, *keywords.values()])
        reword = partial(name_keywords, takes_models="models" in parameters)
        try:
            result = function(*arguments, **keywords)
        except PrevisioError as error:
            _reword_error(error, partial(reword, user_texts=user_texts))
            raise
        if isinstance(result, DisplayedResult):
            user_texts += _collect_user_texts(result.list_user_names())
            result.reword_messages(partial(reword, user_texts=user_texts))
        return result

    return call


@contextmanager
def keep_flags() -> Iterator[None]:
    """Leave the flags in messages as they are written, while the command calls the API."""
    token = _keeps_flags.set(True)
    try:
        yield
    finally:
        _keeps_flags.reset(token)


def name_keywords(message: str, user_texts: Iterable[str] = (), takes_models: bool = False) -> str:
    """Rewrite the command's flags in `message` as Python's keywords.

    `--tz UTC` becomes `tz="UTC"`, `--wide` becomes `wide=True`, and a flag without a value, such
    as `--target`, becomes `target=`. Quotations and `user_texts`, such as the names of files and
    series, stay as they are. With `takes_models`, `--model ets` becomes `models=["ets"]`.
    """
    if "--" not in message:
        return message
    flagged_texts = sorted((text for text in user_texts if "--" in text), key=len, reverse=True)
    verbatim = "|".join([*map(re.escape, flagged_texts), _QUOTATION])
    flags = "|".join(map(_build_flag_pattern, [*_SWITCHES, *_VALUES, *_OTHER_FLAGS]))

    def replace(match: re.Match[str]) -> str:
        return _format_keyword(match["flag"], takes_models) if match["flag"] else match[0]

    # Some messages name both, as in "--future, or future=". The keyword is then given once.
    return re.sub(rf"{verbatim}|(?<![^\s(])--(?P<flag>{flags})(?:, or \w+=)?", replace, message)


def _build_flag_pattern(flag: str) -> str:
    """Return a regular expression for a command-line flag's name, as a message mentions it.

    `flag` has no leading dashes. If it takes values, the pattern also matches any that follow, as
    in `date-order dmy or mdy`.
    """
    name = rf"{flag}(?![\w-]|\.\w)"
    if flag not in _VALUES:
        return name
    value = rf"(?:{_VALUES[flag]})(?!\w)"
    alternatives = "" if flag == "model" else rf"(?:(?:, {value})* or {value})?"
    return rf"{name}(?: {value}{alternatives})?"


def _format_keyword(flag_with_values: str, takes_models: bool) -> str:
    """Rewrite a command-line flag, given without its leading dashes, as a Python keyword.

    `date-order dmy or mdy` becomes `date_order="dmy" or "mdy"`, and the switch `wide` becomes
    `wide=True`. With `takes_models`, `model ets` becomes `models=["ets"]`.
    """
    flag, _, values = flag_with_values.partition(" ")
    keyword = flag.removesuffix("-model").replace("-", "_")
    if flag in _SWITCHES:
        return f"{keyword}=True"
    if flag == "model" and takes_models:
        return f'models=["{values}"]' if values else "models="
    if not values:
        return f"{keyword}="
    if flag not in ("time", "id"):
        values = re.sub(r"(, | or )", r'"\1"', values)
    return f'{keyword}="{values}"'


def _collect_user_texts(values: Iterable[Any]) -> list[str]:
    """Return the strings, paths and DataFrames' column names among `values` that contain "--".

    They are the user's own text, which must not be mistaken for a command-line flag.
    """
    texts: list[str] = []
    for value in values:
        if isinstance(value, str | PathLike):
            texts.append(str(value))
        elif isinstance(value, pd.DataFrame):
            texts += map(str, value.columns)
    return [text for text in texts if "--" in text]


def _reword_error(error: BaseException | None, reword: Callable[[str], str]) -> None:
    """Reword an error in place, and the errors that caused it, which a traceback shows too."""
    while isinstance(error, PrevisioError):
        error.args = tuple(reword(part) if isinstance(part, str) else part for part in error.args)
        error = error.__cause__


def select_table_options(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a function's `keywords` that are fields of `Options`."""
    return {name: value for name, value in keywords.items() if name in Options.model_fields}


def parse_options(keywords: Mapping[str, Any]) -> Options:
    """Build `Options` from a function's `keywords`, ignoring those that are not about the table."""
    options = select_table_options(keywords)
    for name in ("weather", "time", "id"):
        if isinstance(options.get(name), tuple | list):
            options[name] = ",".join(map(str, options[name]))
    if options.get("quantile") is not None:
        options["quantile"] = _to_list(options["quantile"])
    return parse_settings(Options, options)


def parse_settings(schema: type[S], keywords: Mapping[str, Any]) -> S:
    """Build `schema` from `keywords`, or raise a `PrevisioError` about the first bad one."""
    try:
        return schema(**keywords)
    except ValidationError as error:
        problem = error.errors()[0]
        subject = f"The option {problem['loc'][0]}: " if problem["loc"] else ""
        message = problem["msg"].removeprefix("Value error, ").rstrip(".")
        raise PrevisioError(f"{subject}{message}.") from error


def parse_levels(given: Iterable[float] | float) -> list[float]:
    """Return the intervals' levels as distinct percentages in rising order, or refuse them."""
    levels = _to_list(given)
    are_valid = all(isinstance(level, int | float) and 1 <= level < 100 for level in levels)
    if not levels or not are_valid:
        raise PrevisioError("A level is a percentage from 1 to below 100, such as 80 or 95.")
    return sorted(set(map(float, levels)))


def _to_list(numbers: Iterable[float] | float) -> list[Any]:
    return np.ravel([*numbers] if isinstance(numbers, Iterable) else numbers).tolist()
