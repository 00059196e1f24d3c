"""Which minutes of its window a fitted model leans on."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from previsio.models.core.windowed import WindowForecaster
from previsio.runtime.arrays import Floats, Integers
from previsio.series.panel import Panel
from previsio.studies.activity.settings import AHEAD, BLOCK_EDGES, WINDOW

_TIMES_OF_DAY = 4


def leaning(model: WindowForecaster[Any], panel: Panel, origins: Integers, people: int) -> Floats:
    """For each block, how far the forecast's total moves for each MET-minute that is added to it.

    Everybody gets one MET more. Origins a day apart share no window, so they are tried together.
    """
    moves: list[list[float]] = []
    for first in range(0, WINDOW, WINDOW // _TIMES_OF_DAY):
        if not len(apart := origins[first::WINDOW]):
            break
        before = _totals(model, panel, apart)
        moves.append([])
        for near, far in pairwise(BLOCK_EDGES):
            y = panel.y.copy()
            y[(apart[:, None] - np.arange(near, far) - 1).ravel()] += people / len(panel.ids)
            change = _totals(model, replace(panel, y=y), apart) - before
            moves[-1].append(float(np.abs(change).mean() / (people * (far - near))))
    return np.asarray(np.mean(moves, axis=0))


def _totals(model: WindowForecaster[Any], panel: Panel, origins: Integers) -> Floats:
    return model.predict_origins(panel, origins, AHEAD).sum(axis=(1, 2), dtype=float)
