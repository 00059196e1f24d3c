"""The shape of a model's errors: how far they reach below the forecast, and how far above."""

import numpy as np

from previsio.evaluation.error_memory import conformal_quantiles
from previsio.runtime.arrays import Floats
from previsio.series.forecast import GRID, GRID_SCORES

#: With so many scores, their skew gets half of its weight.
_SCORES_FOR_HALF_TRUST = 15
#: In usual errors. In real data, a median that is this near to the forecast comes and goes.
_PASSING_SHIFT = 0.15
#: Of each percentage of the grid, the level of the interval that it bounds.
_LEVELS = np.abs(2 * GRID - 100)
#: Few errors are seen beyond the 95% interval, so its tails are at least a normal distribution's.
#: They are at most about a t distribution's with three degrees, or one series' fault would set all.
_TAIL = np.flatnonzero(GRID == 2.5)[0]


def signed_quantiles(scores: Floats) -> tuple[Floats, Floats]:
    """The quantiles of `scores` on the grid, and those that they would have with no skew."""
    reach = conformal_quantiles(np.sort(np.abs(scores))[None], 1 - _LEVELS / 100)[0][:, 0]
    # Where most forecasts were exact, the scores have no shape to go by.
    if not reach[GRID == 90] > 0:
        return GRID_SCORES, GRID_SCORES
    symmetric = np.sign(GRID_SCORES) * reach
    quantiles = symmetric.copy()
    if len(scores):
        trust = len(scores) / (len(scores) + _SCORES_FOR_HALF_TRUST)
        quantiles += trust * (_skewed(np.sort(scores)) - symmetric)
    if shift := quantiles[GRID == 50].item():
        doubted = shift * (_PASSING_SHIFT / max(abs(shift), _PASSING_SHIFT)) ** 4
        quantiles -= doubted * np.maximum(1 - _LEVELS / 80, 0)
    beyond = GRID_SCORES[:_TAIL] / GRID_SCORES[_TAIL]
    for side in (quantiles, quantiles[::-1]):
        side[:_TAIL] = np.clip(
            side[:_TAIL], *np.sort(side[_TAIL] * np.stack([beyond, beyond**3]), 0)
        )
    return np.maximum.accumulate(quantiles), symmetric


def _skewed(ordered: Floats) -> Floats:
    """A bias seldom lasts, and may turn, so it widens both sides alike."""
    # Skew leaves zero between the median and the mean. What lies beyond those is bias.
    bias = sorted([0, ordered[len(ordered) // 2], ordered.mean()])[1]
    either_way = np.sort(np.concatenate([ordered, ordered - 2 * bias]))
    # A new score falls beyond the extreme of n others once in n + 1 times.
    shares = 0.5 + (GRID / 100 - 0.5) * (1 + 1 / len(ordered))
    return either_way[np.clip((shares * len(either_way)).astype(int), 0, len(either_way) - 1)]
