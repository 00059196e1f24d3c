"""What forecasters and regressors share: settings, a seed, loss curves and storage."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Generic, Self, TypeVar

from previsio.runtime.settings import Settings

S = TypeVar("S", bound=Settings)

#: A fit's losses by epoch or boosting round, under the name of each loss.
Curves = dict[str, list[float]]


def average_curves(fits: Sequence[Curves]) -> Curves:
    """Average each loss over several fits, epoch by epoch, up to the end of the shortest fit."""
    if not fits:
        return {}
    return {
        name: [fmean(losses) for losses in zip(*(fit[name] for fit in fits), strict=False)]
        for name in fits[0]
    }


class Model(Generic[S]):
    """A model's settings and seed. Models are sent to other processes, so must be picklable."""

    #: The class of its settings, whose fields are the model's keys in params.yaml.
    schema: type[S]

    def __init__(self, settings: S | None = None, seed: int = 0) -> None:
        self.settings = self.schema() if settings is None else settings
        self.seed = seed


class Stored(ABC):
    """A model that can be kept in a folder once it is fitted. Loading it never runs code."""

    @abstractmethod
    def save(self, folder: Path) -> None:
        """Write the fitted model into `folder`, replacing what was there."""

    @classmethod
    @abstractmethod
    def load(cls, folder: Path) -> Self:
        """Return the fitted model that `save` wrote into `folder`."""
