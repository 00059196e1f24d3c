"""The exact Gaussian likelihood and forecasts of an ARMA process, by Ansley's (1979) method.

After the autoregression is filtered out, the covariance matrix is banded. One LAPACK call then
does what a Kalman filter does step by step. Polynomials are in the lag, and start with 1.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.signal import lfilter, lfiltic

from previsio.runtime.arrays import Floats


def log_likelihood(values: Floats, ar: Floats, ma: Floats) -> float:
    """At the variance that maximises it."""
    factor = _covariance_factor(ar, ma, len(values))
    variance = max(float(np.mean(_innovations(values, ar, factor) ** 2)), 1e-300)
    return float(-len(values) / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(factor[0]).sum())


def forecast(values: Floats, ar: Floats, ma: Floats, steps: int) -> Floats:
    count = len(values)
    factor = _covariance_factor(ar, ma, count + steps)
    innovations = _innovations(values, ar, factor[:, :count])
    filtered = np.zeros(steps)
    for step in range(min(steps, len(factor) - 1)):
        lags = np.arange(step + 1, min(len(factor), count + step + 1))
        filtered[step] = factor[lags, count + step - lags] @ innovations[count + step - lags]
    return continued(values, ar, filtered)


def continued(values: Floats, polynomial: Floats, filtered: Floats) -> Floats:
    """The values after `values` that `polynomial` would turn into `filtered`."""
    if len(polynomial) == 1:
        return filtered
    state = lfiltic([1.0], polynomial, values[::-1][: len(polynomial) - 1])
    return np.asarray(lfilter([1.0], polynomial, filtered, zi=state)[0])


def _innovations(values: Floats, ar: Floats, factor: Floats) -> Floats:
    filtered = np.convolve(values, ar)[: len(values)]
    filtered[: len(ar) - 1] = values[: len(ar) - 1]
    return np.asarray(lapack.dtbtrs(factor, filtered, uplo="L")[0])


def _covariance_factor(ar: Floats, ma: Floats, size: int) -> Floats:
    """The lower Cholesky factor in band storage: row d holds the d-th diagonal."""
    order, bands = len(ar) - 1, max(len(ar), len(ma))
    ma = np.concatenate([ma, np.zeros(bands - len(ma))])
    response = lfilter([1.0], ar, ma)
    filtered, mixed = (np.correlate(ma, other, "full")[bands - 1 :] for other in (ma, response))
    matrix = np.tile(filtered, (size, 1)).T
    if order:
        lags = np.arange(order + 1)
        equations = np.zeros((order + 1, order + 1))
        np.add.at(equations, (lags[:, None], np.abs(lags[:, None] - lags)), ar)
        raw = np.zeros(bands)
        raw[: order + 1] = np.linalg.solve(equations, mixed[: order + 1])
        unfiltered = np.arange(bands)[:, None] + np.arange(order) < order
        matrix[:, :order] = np.where(unfiltered, raw[:, None], mixed[:, None])
    factor, failed = lapack.dpbtrf(matrix, lower=1, overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError("The coefficients are not those of a stationary process")
    return np.asarray(factor)
