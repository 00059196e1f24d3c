"""The floor at zero: a series that has never been negative is not forecast to be."""

import numpy as np

from previsio.runtime.arrays import Floats


def find_floors(y: Floats) -> Floats:
    """Return times x series: 0 until a series' first negative value, and -inf from then on."""
    return np.where(np.logical_or.accumulate(y < 0), -np.inf, 0)
