"""A model's own quantiles, kept as their offsets from its forecast."""

from collections.abc import Sequence

import numpy as np

from previsio.runtime.arrays import Floats
from previsio.series.forecast import normal_score

#: The percentages at which they are kept. As text, these name the arrays.
PERCENTS = (1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 99)


def at_percents(
    values: Floats, known: Sequence[float] | Floats, wanted: Sequence[float] | Floats
) -> Floats:
    """Quantiles along the first axis, on straight lines over normal scores, also beyond `known`."""
    scores, asked = (
        np.array([normal_score(percent) for percent in own]) for own in (known, wanted)
    )
    below = np.clip(np.searchsorted(scores, asked, side="right") - 1, 0, len(scores) - 2)
    shares = (asked - scores[below]) / (scores[below + 1] - scores[below])
    shares = shares.reshape(-1, *[1] * (values.ndim - 1))
    return values[below] + shares * (values[below + 1] - values[below])
