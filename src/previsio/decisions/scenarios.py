"""What if a covariate were different: its text, and the forecast under it."""

import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from previsio.predictor.result.doubts import beyond_the_past
from previsio.predictor.result.result import Result
from previsio.predictor.task.task import Task
from previsio.predictor.task.weather_inputs import PREFIX
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_CHANGE = re.compile(rf"\s*([-+*/=])\s*({_NUMBER})\s*(%?)\s*", re.IGNORECASE)
_OPERATORS: dict[str, Callable[[Floats, float], Floats]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "=": lambda values, number: np.full(values.shape, number),
}
#: A scenario that moves the values by less than this share of their mean has hardly been used.
_HARDLY = 0.005
NO_PROOF = "A scenario shows how the model responds. That is no proof of cause."


@dataclass(frozen=True)
class Scenario:
    text: str
    #: Each is a covariate, an operator and a number.
    changes: list[tuple[str, str, float]]

    @classmethod
    def parse(cls, text: str, task: Task) -> "Scenario":
        """Such as `temperature+3`, or `price*1.1; promo=1`. It is never evaluated."""
        return cls(
            text, [change for part in str(text).split(";") for change in _parsed(part, task)]
        )

    def forecast(self, plain: Result) -> tuple[Result, list[str]]:
        """With no new fit. It also gives what to beware of."""
        task = plain.fitted.task
        future = replace(task.future, known=self._applied(task.future.known))
        years = [self._applied(year) for year in task.weather_years]
        changed = replace(task, future=future, weather_years=years)
        result = Result(plain.fitted.with_future_of(changed), plain.levels)
        already = beyond_the_past(task)
        lines = [
            f"WARNING: in '{self.text}', {line}, so its effect there is a guess."
            for line in beyond_the_past(changed)
            if line not in already
        ]
        names = [name for name, _, _ in self.changes if name in future.known]
        before, after = (own.forecast["forecast"] for own in (plain, result))
        is_change = not names or any((future.known[n] != task.future.known[n]).any() for n in names)
        if not is_change:
            lines.append(f"'{self.text}' changes no value.")
        elif (after - before).abs().mean() <= _HARDLY * before.abs().mean():
            lines.append(
                f"The model hardly uses what '{self.text}' changes, so the forecast barely moves."
            )
        return result, lines

    def _applied(self, known: Mapping[str, Floats]) -> dict[str, Floats]:
        changed = dict(known)
        for name, sign, number in self.changes:
            if name in changed:  # The fit may have dropped the weather.
                changed[name] = _OPERATORS[sign](changed[name], number)
        return changed


def _parsed(text: str, task: Task) -> list[tuple[str, str, float]]:
    known, text = task.future.known, text.strip()
    aliases = {name.removeprefix(PREFIX): name for name in task.weather} | {n: n for n in known}
    for alias in sorted(aliases, key=len, reverse=True):
        found = (
            _CHANGE.fullmatch(text[len(alias) :])
            if text.lower().startswith(alias.lower())
            else None
        )
        if not found:
            continue
        name, (sign, digits, percent) = aliases[alias], found.groups()
        number = float(digits)
        if percent and sign in "+-":
            sign, number = "*", 1 + float(f"{sign}1") * number / 100
        elif percent or not np.isfinite(number) or (sign == "/" and not number):
            break
        # The weather feels as much warmer as it is.
        feels = [f"{PREFIX}apparent_temperature"] * (name == f"{PREFIX}temperature")
        return [(own, sign, number) for own in [name, *feels]]
    column, _, word = (part.strip() for part in text.partition("="))
    if f"{column}={word}" in known and task.made_from.get(f"{column}={word}") == column:
        words = [name for name in known if task.made_from.get(name) == column]
        return [(name, "=", float(name == f"{column}={word}")) for name in words]
    raise PrevisioError(f"--what-if '{text}' cannot be read. {_advice(text, task, aliases)}")


def _advice(text: str, task: Task, aliases: Mapping[str, str]) -> str:
    words: dict[str, list[str]] = {}
    for alias, name in aliases.items():
        column = task.made_from.get(name, "")
        if name.startswith(f"{column}="):
            words.setdefault(column, []).append(name.removeprefix(f"{column}="))
        elif column != "holidays" and not alias.startswith(PREFIX):
            words[alias] = []
    if not words:
        return "No column's future is known. Give their future values, or --weather."
    named = re.split(r"[-+*/=]", text)[0].strip()
    if own := words.get(named):
        return f"The column {named} has had these words: {', '.join(own)}."
    first = next(iter(words))
    example = f"{first}={words[first][0]}" if words[first] else f"{first}+3"
    unknown = f"'{named}' is no column whose future is known. " * (named not in [*words, text])
    return (
        f"{unknown}Write a column, one of + - * / =, and a number or a word, such as {example}. "
        f"The columns known ahead are: {', '.join(words)}."
    )
