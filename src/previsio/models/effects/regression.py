"""Ridge regressions that find their own penalties, solved for many series at once.

Terms come in groups, and each group's coefficients are drawn from a normal distribution. Its
variance is the one that makes the data likeliest (MacKay, 1992), so a useless group gets none.
The regressions of a pool also share a mean, which is found in the same way.
"""

from dataclasses import dataclass

import numpy as np

from previsio.runtime.arrays import Floats, Integers

_ROUNDS = 8
#: A group starts with so many coefficients of its pool's size, or of none. A lone term then
#: needs nearly four standard errors to count.
_DOUBT = 3.0
#: With fewer regressions than this, a shared mean is no surer than their own.
FEWEST_IN_POOL = 4
#: Neither the noise nor a variance falls below this share, so that the equations stay solvable.
_TINY = 1e-7
#: As a multiple of the noise.
_FAINTEST = 2.0


@dataclass(frozen=True)
class Sums:
    """What least squares needs of its rows. Each array starts with pools x regressions."""

    gram: Floats
    moments: Floats
    squares: Floats
    rows: Floats


def coefficients_of(sums: Sums, groups: Integers, repeats: Floats) -> Floats:
    """Pools x regressions x terms.

    `groups` numbers each term's group. `repeats` is how many of a pool's regressions share their
    noise, and so count as one for its mean.
    """
    membership = np.eye(groups.max() + 1)[groups]
    spread = sums.gram.diagonal(axis1=2, axis2=3).mean(axis=1, keepdims=True) @ membership
    squares, rows = sums.squares[..., None], sums.rows[..., None] + 1e-12
    # At first, any one term could explain everything.
    typical = squares.mean(axis=1, keepdims=True) + 1e-12
    widest = typical * membership.sum(axis=0) / np.where(spread > 0, spread, 1)
    variances, noise = widest, (squares + typical / rows.max()) / (rows + 1)
    for round_ in range(_ROUNDS):
        noise = np.maximum(noise, _TINY * typical)
        gram, moments = sums.gram / noise[..., None], sums.moments / noise
        roots = np.sqrt(variances[..., groups])
        inverse, shared = _inverse(gram, roots), np.zeros_like(moments[:, :1])
        if gram.shape[1] >= FEWEST_IN_POOL:
            # Until the variances have settled, a shared effect looks weaker than it is.
            worth = 1 / repeats[:, None, None] if 2 * round_ >= _ROUNDS else np.ones((1, 1, 1))
            pooled = (np.eye(len(groups)) - inverse) / roots[..., None] / roots[..., None, :]
            shared = _mean_of_pool(
                worth[..., None] * pooled.sum(axis=1, keepdims=True),
                worth * (_times(inverse, roots * moments) / roots).sum(axis=1, keepdims=True),
                widest,
                groups,
            )
        own = roots * _times(inverse, roots * (moments - _times(gram, shared)))
        used = (1 - inverse.diagonal(axis1=2, axis2=3)) @ membership
        variances = _likeliest(own**2 @ membership, used, widest)
        fitted = shared + own
        explained = (fitted * (2 * sums.moments - _times(sums.gram, fitted))).sum(2, keepdims=True)
        spare = np.maximum(rows - used.sum(axis=2, keepdims=True) - 1, 0)
        # A few rows can be fitted exactly by chance, so the pool's noise counts as one more.
        left = np.maximum(squares - explained, 0)
        usual = left.sum(axis=1, keepdims=True) / np.maximum(spare.sum(axis=1, keepdims=True), 1)
        noise = (left + usual) / (spare + 1)
    return np.asarray(shared + _if_alive(own, gram, roots, groups))


def _mean_of_pool(gram: Floats, moments: Floats, widest: Floats, groups: Integers) -> Floats:
    membership, variances = np.eye(groups.max() + 1)[groups], widest
    for _ in range(_ROUNDS):
        roots = np.sqrt(variances[..., groups])
        inverse = _inverse(gram, roots)
        mean = roots * _times(inverse, roots * moments)
        used = (1 - inverse.diagonal(axis1=2, axis2=3)) @ membership
        variances = _likeliest(mean**2 @ membership, used, widest)
    return _if_alive(mean, gram, roots, groups)


def _likeliest(squares: Floats, used: Floats, widest: Floats) -> Floats:
    """Each group's variance, from its squared coefficients and how many the data has set."""
    others = (squares.sum(axis=1, keepdims=True) - squares) / (
        used.sum(axis=1, keepdims=True) - used + _DOUBT
    )
    return np.maximum((squares + _DOUBT * others) / (used + _DOUBT), _TINY * widest / 100)


def _if_alive(coefficients: Floats, gram: Floats, roots: Floats, groups: Integers) -> Floats:
    """A group is dropped once its variance is too small to show in the data of its whole pool."""
    signals = (roots**2 * gram.diagonal(axis1=2, axis2=3)).sum(axis=1, keepdims=True)
    return np.where((signals @ (groups[:, None] == groups)) > _FAINTEST, coefficients, 0)


def _inverse(gram: Floats, roots: Floats) -> Floats:
    return np.linalg.inv(np.eye(gram.shape[-1]) + roots[..., None] * gram * roots[..., None, :])


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])
