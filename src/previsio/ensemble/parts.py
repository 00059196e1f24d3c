"""All that a fitted `auto` consists of."""

from dataclasses import dataclass

from previsio.ensemble.mixture import Mixture
from previsio.models.effects.effects import Effects
from previsio.models.global_trees.counts import Counts
from previsio.models.global_trees.global_model import GlobalModel


@dataclass(frozen=True)
class Parts:
    global_model: GlobalModel
    effects: Effects
    mixture: Mixture
    counts: Counts
