"""How a study judges a sweep's trials."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from previsio.pipeline.study import Study


@dataclass(frozen=True)
class Validation:
    #: The unfitted model, from a study whose settings hold a trial's values.
    build: Callable[[Study[Any]], Any]
    #: Fits it and gives its error. It runs in any process, so it is a partial that holds its data.
    error: Callable[[Any], float]
