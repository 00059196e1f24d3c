"""How far a series would have drifted from its baseline anyway.

What the weather leaves of each month is taken to be noise, errors that last for some months, a
yearly pattern, and a level that wanders. The baseline cannot tell their sizes for sure, so every
mix of them counts by how well it explains those months. So a short baseline widens the interval.
"""

from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr

from previsio.runtime.arrays import Flags, Floats, Integers

_MONTH_DAYS, _FEWEST_MONTHS = 365.25 / 12, 3
#: As multiples of the noise: the variances of a month's wandering, of the yearly pattern, and of
#: the errors that last.
_MIXES = np.array([*product(10 ** np.linspace(-2, 1, 7), (0.05, 0.5, 3, 20), (0, 1, 5))])
_LASTING_MONTHS = 3


def half_width(
    rest: Floats, before: Flags, after: Flags, bills: Integers | None, level: float
) -> float:
    """Of the interval of the mean `rest` over the days `after`, around that of a year earlier.

    `rest` is one series by day, of which only the days `before` are read. NaN if those are too few.
    """
    days = np.arange(len(rest))
    if not before.any() or not after.any():
        return np.nan
    last, read = days[before][-1], before | after
    # Months are counted from the baseline's end. A bill of a month or more is its own.
    months = (days - last - 1) // _MONTH_DAYS
    if bills is not None and np.ptp(bills[before]) <= 2 * np.ptp(months[before]):
        months = bills
    if (known := len(np.unique(months[before]))) < _FEWEST_MONTHS:
        return np.nan
    _, numbers, counts = np.unique(months[read], return_inverse=True, return_counts=True)
    times = np.bincount(numbers, days[read]) / counts / _MONTH_DAYS
    means = (np.bincount(numbers, np.where(before, rest, 0)[read]) / counts)[:known]
    apart = np.abs(times[:, None] - times)
    seasonal = np.exp(-2 * np.sin(np.pi * apart / 12) ** 2 / 0.5**2)
    # The error is the mean of the months after, less that of the same months of the last year.
    ahead = counts[known:] / counts[known:].sum()
    alike = (
        (seasonal[known:, :known] + 1e-3)
        * counts[:known]
        * (times[:known] > last / _MONTH_DAYS - 12)
    )
    contrast = np.concatenate([-ahead @ (alike / alike.sum(axis=1, keepdims=True)), ahead])

    parts = np.stack([-apart / 2, seasonal, np.exp(-apart / _LASTING_MONTHS)])
    covariances = np.diag(_MONTH_DAYS / counts) + np.tensordot(_MIXES, parts, 1)
    # Changes from month to month leave out the level itself, which is unknown.
    changing = np.diff(np.eye(known), axis=0)
    of_changes, changes = changing @ covariances[:, :known, :known] @ changing.T, changing @ means
    noises = np.linalg.solve(of_changes, changes) @ changes / (known - 1)
    if not noises.min() > 0:
        return 0.0
    likelihoods = -(np.linalg.slogdet(of_changes)[1] + (known - 1) * np.log(noises)) / 2
    weights = np.exp(likelihoods - likelihoods.max())
    scales = np.sqrt(noises * (covariances @ contrast @ contrast))

    def short_by(width: float) -> float:
        return (
            float(np.average(stdtr(known - 1, width / scales), weights=weights))
            - (1 + level / 100) / 2
        )

    return float(brentq(short_by, 0, 100 * scales.max()))
