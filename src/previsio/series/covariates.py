"""What kind of covariate an array of times x series is."""

import numpy as np

from previsio.runtime.arrays import Floats
from previsio.series import windows

#: Public holidays are commoner than this, and any one of them is rarer.
_RARE = 0.025
#: A covariate drifts if this share of its movement is in one direction.
_STRAIGHT = 0.6


def is_flag(values: Floats) -> bool:
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def is_rare(flag: Floats) -> bool:
    return bool(np.mean(flag == 1) < _RARE)


def drifts(values: Floats) -> bool:
    """Whether it mostly moves one way, as a population does."""
    changes = np.diff(values, axis=0)
    straightness = windows.divided(
        np.abs(np.nansum(changes, axis=0)), np.nansum(np.abs(changes), axis=0)
    )
    return not is_flag(values) and bool(windows.median(straightness[:, None])[0] > _STRAIGHT)


def is_size(values: Floats) -> bool:
    """Whether it is positive, and far larger for some series than for others."""
    means = windows.mean(values)
    return not (values <= 0).any() and bool(np.fmax.reduce(means) > 3 * np.fmin.reduce(means))
