"""What every regressor offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import atomic, read_json, reading, write_json
from previsio.runtime.settings import Settings

S = TypeVar("S", bound=Settings)
_DESCRIPTION, _FORMAT = "model.json", 1


@dataclass(frozen=True)
class Fit:
    """What a fit did: its size, the choices it made, and its loss curves."""

    effort: dict[str, int]
    chosen: dict[str, Any] = field(default_factory=dict)
    curves: dict[str, list[float]] = field(default_factory=dict)


class Regressor(ABC, Generic[S]):
    schema: type[S]

    def __init__(self, settings: S, seed: int) -> None:
        self.settings = settings
        self.seed = seed
        #: The columns that the fitted model reads, in order.
        self.inputs: list[str] = []

    @abstractmethod
    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit: ...

    @abstractmethod
    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """`forecast` for each row; with an uncertainty, also `sd` and the interval bounds."""

    @abstractmethod
    def _save_weights(self, folder: Path) -> None: ...

    @abstractmethod
    def _load_weights(self, folder: Path) -> None: ...

    def save(self, folder: Path) -> None:
        description = {
            "class": type(self).__name__,
            "settings": self.settings.model_dump(),
            "seed": self.seed,
            "inputs": self.inputs,
        }
        with atomic(folder) as draft:
            write_json(description, draft / _DESCRIPTION, _FORMAT)
            self._save_weights(draft)

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored = read_json(folder / _DESCRIPTION, _FORMAT)
        if stored["class"] != cls.__name__:
            raise PrevisioError(f"{folder} holds a {stored['class']}. Load it with that class.")
        model = cls(cls.schema.model_validate(stored["settings"]), stored["seed"])
        model.inputs = stored["inputs"]
        with reading(folder):
            model._load_weights(folder)
        return model
