"""Pearson, Spearman and distance correlation."""

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.runtime.progress import progress


def correlations(inputs: pd.DataFrame, target: pd.Series) -> pd.DataFrame:
    """Each input's correlation with the target: `variable, pearson, spearman, dcor`."""
    ranks = target.rank()
    rows = [
        {
            "variable": name,
            "pearson": inputs[name].corr(target),
            "spearman": inputs[name].rank().corr(ranks),
            "dcor": distance_correlation(inputs[name].to_numpy(float), target.to_numpy(float)),
        }
        for name in progress(inputs.columns, "correlations")
    ]
    return pd.DataFrame(rows)


def distance_correlation(x: Floats, y: Floats) -> float:
    """Székely's distance correlation of two variables, exact, without any n x n matrix.

    The dcor package gives the same value, but compiles for half a minute on its first import.
    """
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        return 0.0
    x, y = (x - x.mean()) / x.std(), (y - y.mean()) / y.std()
    to_x, to_y = _mean_distances(x), _mean_distances(y)

    def covariance(mean_product: float, a: Floats, b: Floats) -> float:
        return float(mean_product - 2 * np.mean(a * b) + a.mean() * b.mean())

    # The mean squared distance within a standardised variable is 2.
    variances = covariance(2, to_x, to_x) * covariance(2, to_y, to_y)
    squared = covariance(_mean_distance_product(x, y), to_x, to_y) / np.sqrt(variances)
    return float(np.sqrt(max(squared, 0)))


def _mean_distances(values: Floats) -> Floats:
    """For each value, its mean distance to all of them."""
    ordered = np.sort(values)
    sums = np.concatenate([[0], np.cumsum(ordered)])
    below = np.searchsorted(ordered, values)
    return np.asarray(
        ((2 * below - len(values)) * values + sums[-1] - 2 * sums[below]) / len(values)
    )


def _mean_distance_product(x: Floats, y: Floats) -> float:
    """The mean of |x_i - x_j| |y_i - y_j| over all pairs.

    Without the absolute values the sum is a covariance, so only the pairs that x and y order
    differently need correcting. With rows sorted by y, each pair is visited once, at the highest
    bit in which the ranks of its x values differ.
    """
    order = np.argsort(y, kind="stable")
    x, y = x[order], y[order]
    rank = np.unique(x, return_inverse=True)[1]
    discordant = 0.0
    for bit in range(int(rank.max()).bit_length()):
        group = rank >> (bit + 1)
        rows = np.argsort(group, kind="stable")
        xs, ys, high = x[rows], y[rows], ((rank[rows] >> bit) & 1).astype(bool)
        terms = np.stack([np.ones_like(xs), xs, ys, xs * ys]) * high
        before = np.cumsum(terms, axis=1) - terms
        count, sum_x, sum_y, sum_xy = before - before[:, np.searchsorted(group[rows], group[rows])]
        discordant += (count * xs * ys - xs * sum_y - ys * sum_x + sum_xy)[~high].sum()
    return float(2 * (np.mean(x * y) - x.mean() * y.mean()) - 4 * discordant / len(x) ** 2)
