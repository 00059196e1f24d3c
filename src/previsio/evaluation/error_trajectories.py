"""Which past forecasts' errors the sample paths are blended from."""

import numpy as np

from previsio.runtime.arrays import Floats, Integers
from previsio.series.trajectories import Trajectories

_MOST_TRAJECTORIES = 200


def trajectories_of(scores: Floats, targets: Integers, last_reported: int) -> Trajectories:
    """From normal scores by origin, step and series, as far as their `targets` had been reported.

    It takes as many steps as half of the origins have, and those origins.
    """
    lengths = np.count_nonzero(targets <= last_reported, axis=1)
    if not lengths.any():
        return Trajectories()
    steps = int(np.quantile(lengths[lengths > 0], 0.5, method="higher"))
    kept = np.flatnonzero(lengths >= steps)[-_MOST_TRAJECTORIES:]
    horizons = len(np.unique(targets[kept, :steps])) / targets.shape[1]
    return Trajectories(_without_gaps(scores[kept, :steps]), horizons)


def _without_gaps(scores: Floats) -> Floats:
    """A series that lacks an error takes that of another, or else noise."""
    scores, random = np.where(scores == 0, np.nan, scores), np.random.default_rng(0)
    if not (gaps := np.isnan(scores)).any():
        return scores
    counts = np.count_nonzero(~gaps, axis=(0, 1))
    lenders = random.choice(np.flatnonzero(counts >= np.median(counts)), len(counts))
    scores = np.where(gaps, scores[..., lenders], scores)
    scores[np.isnan(scores)] = random.standard_normal(np.count_nonzero(np.isnan(scores)))
    return scores
