"""The interface of a model that turns rows of inputs into a target."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

import pandas as pd

from previsio.models.core.model import Curves, Model, Stored
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import atomic, read_json, reading, write_json
from previsio.runtime.settings import Settings
from previsio.tuning.tuner import Trial

S = TypeVar("S", bound=Settings)
_DESCRIPTION = "model.json"


@dataclass(frozen=True)
class Fit:
    """What a fit did: its size, the choices it made, and its loss curves."""

    effort: Mapping[str, float]
    chosen: dict[str, Any] = field(default_factory=dict)
    curves: Curves = field(default_factory=dict)
    #: Each point of its grid search, with the error that it had.
    grid: list[Trial] = field(default_factory=list)


class Regressor(Model[S], ABC):
    #: Whether it can learn from, and predict, a row in which an input is NaN.
    takes_missing_inputs = False
    #: Trees grow a quarter faster where alike rows lie together: by series, then by time of day.
    wants_rows_grouped = False
    #: Whether a fit must give its loss curves, which take time.
    gives_curves = True

    @abstractmethod
    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit: ...

    @abstractmethod
    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """`forecast` for each row; with an uncertainty, also `sd` and the interval bounds."""


class StoredRegressor(Regressor[S], Stored):
    """Kept as `model.json`, beside its weights."""

    #: The columns that the fitted model reads, in order.
    inputs: list[str]
    #: The format that it writes. It reads every earlier one too.
    stored_format = 1

    def save(self, folder: Path) -> None:
        description = {
            "class": type(self).__name__,
            "settings": self.settings.model_dump(),
            "seed": self.seed,
            "inputs": self.inputs,
        }
        with atomic(folder) as draft:
            write_json(description, draft / _DESCRIPTION, self.stored_format)
            self._save_weights(draft)

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored = read_json(folder / _DESCRIPTION, cls.stored_format, oldest=1)
        if stored["class"] != cls.__name__:
            raise PrevisioError(f"{folder} holds a {stored['class']}. Load it with that class.")
        model = cls(cls.schema.model_validate(stored["settings"]), stored["seed"])
        model.inputs = stored["inputs"]
        with reading(folder):
            model._load_weights(folder)
        return model

    @abstractmethod
    def _save_weights(self, folder: Path) -> None: ...

    @abstractmethod
    def _load_weights(self, folder: Path) -> None: ...
