"""How each series responds to its covariates: a robust regression of changes on changes.

Changes leave out the level, its shifts and the season, which the rest of `auto` forecasts.
"""

from dataclasses import dataclass

import numpy as np

from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.frequency import Frequency

_PASSES, _HUBER, _CROWD = 3, 1.5, 5
#: In standard errors: a smaller response may be chance.
_CLEAR = 3.5
_ROWS_PER_INPUT = 4


@dataclass(frozen=True)
class Responses:
    #: Inputs x series.
    slopes: Floats
    #: The median size of what is left of each series' changes.
    rest: Floats


def find_responses(z: Floats, inputs: Floats, frequency: Frequency, pooled: bool) -> Responses:
    """`inputs` are times x series x inputs. If `pooled`, the series learn from each other."""
    lags = [
        lag
        for lag in dict.fromkeys((frequency.cycle, frequency.season))
        if lag == frequency.cycle or len(z) >= 2 * lag + 6
    ]
    fits = [_on_changes(z[lag:] - z[:-lag], inputs[lag:] - inputs[:-lag], pooled) for lag in lags]
    return min(fits, key=lambda fit: np.nansum(fit.rest))


def _on_changes(changes: Floats, inputs: Floats, pooled: bool) -> Responses:
    usable = ~np.isnan(changes + inputs.sum(axis=2))
    y = np.where(usable, changes - windows.median(changes), 0)
    x = np.where(usable[..., None], inputs, 0)
    x = usable[..., None] * (x - x.sum(axis=0) / np.maximum(usable.sum(axis=0), 1)[:, None])
    y = usable * (y - y.sum(axis=0) / np.maximum(usable.sum(axis=0), 1))
    is_enough = usable.sum(axis=0) >= _ROWS_PER_INPUT * (1 + (x != 0).any(axis=0).sum(axis=1))

    weights = usable.astype(float)
    for _ in range(_PASSES):
        weighted = (x * weights[..., None]).transpose(1, 2, 0)
        gram, moments = weighted @ x.transpose(1, 0, 2), (weighted @ y.T[..., None])[..., 0]
        own = _solved(gram, moments)
        errors = np.where(usable, y - np.einsum("tnk,nk->tn", x, own), np.nan)
        noise = np.fmax(windows.robust_deviation(errors), 1e-6 * np.abs(y).max(axis=0)) + 1e-12
        weights = usable * np.minimum(1, _HUBER * noise / np.fmax(np.abs(errors), 1e-300))

    # Neighbouring changes share a value, so they hold about half the evidence that they seem to.
    evidence = 0.5 / noise**2
    precision, moments = gram * evidence[:, None, None], moments * evidence[:, None]
    if pooled and is_enough.sum() >= _CROWD:
        slopes = _towards_shared(own[is_enough], precision, moments, is_enough)
    else:
        slopes = _if_clear(precision, moments) * is_enough[:, None]
    rest = np.where(usable, y - np.einsum("tnk,nk->tn", x, slopes), np.nan)
    return Responses(slopes.T, windows.median(np.abs(rest)))


def _if_clear(precision: Floats, moments: Floats) -> Floats:
    """Series x inputs, refitted without the inputs whose response may be chance."""
    own = _solved(precision, moments)
    is_clear = own**2 > _CLEAR**2 * _variances(precision)
    return _solved(precision * is_clear[:, :, None] * is_clear[:, None, :], moments * is_clear)


def _towards_shared(own: Floats, precision: Floats, moments: Floats, enough: Flags) -> Floats:
    """Empirical Bayes: a series keeps its own response as far as its evidence goes."""
    variances = _variances(precision[enough])
    is_measured = precision[enough].diagonal(axis1=1, axis2=2) > 0
    own, variances = (np.where(is_measured, values, np.nan) for values in (own, variances))
    shared, error = np.nan_to_num(windows.median(own)), windows.median(variances)
    total = np.nan_to_num(np.fmax(windows.mean((own - shared) ** 2), error))
    shared *= shared**2 * is_measured.sum(axis=0) > _CLEAR**2 * total
    spread = np.fmax(total - np.nan_to_num(windows.mean(variances)), 0.02 * total) + 1e-24
    return _solved(precision + np.diag(1 / spread), moments + shared / spread)


def _regularised(gram: Floats) -> Floats:
    """An input that never changed, or that repeats others, then gets no response of its own."""
    diagonal = gram.diagonal(axis1=1, axis2=2)
    return np.asarray(
        gram + np.eye(gram.shape[1]) * np.where(diagonal > 0, 1e-7 * diagonal, 1)[:, None]
    )


def _solved(gram: Floats, moments: Floats) -> Floats:
    return np.asarray(np.linalg.solve(_regularised(gram), moments[..., None])[..., 0])


def _variances(precision: Floats) -> Floats:
    return np.asarray(np.linalg.inv(_regularised(precision)).diagonal(axis1=1, axis2=2))
