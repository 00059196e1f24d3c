"""All that a fitted `auto` consists of."""

from dataclasses import dataclass, field

from previsio.models.auto.counts import Counts
from previsio.models.auto.effects import Effects
from previsio.models.auto.global_model import GlobalModel
from previsio.models.auto.mixture import Mixture


@dataclass(frozen=True)
class Parts:
    """A model of release 0.1 has only its global model."""

    global_model: GlobalModel
    effects: Effects = field(default_factory=Effects)
    mixture: Mixture = field(default_factory=Mixture)
    counts: Counts = field(default_factory=Counts)
