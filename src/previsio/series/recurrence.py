"""Which occasions keep coinciding with something rare, more than chance explains."""

from collections.abc import Mapping, Sequence

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers

#: The expected share of false ones among the occasions found.
_FALSE_SHARE = 0.02
_FEWEST_OCCURRENCES = 2


def recurring(
    occasions: Mapping[str, Integers], marks: Sequence[Flags], seen: Flags, least_share: float
) -> Flags:
    """Occasions x series: where one of `marks` falls on at least `least_share` of the occurrences.

    Each mark is times x series. Its rate over all `seen` times gives the chance of so many hits,
    and Benjamini and Hochberg's rule allows for the number of occasions that are tried.
    """
    counts = _summed(occasions, seen)
    chances = np.ones(counts.shape)
    for mark in marks:
        hits, rate = (
            _summed(occasions, mark & seen),
            (mark & seen).sum(0) / np.maximum(seen.sum(0), 1),
        )
        occasion, series = np.nonzero(
            (hits >= least_share * counts) & (hits >= _FEWEST_OCCURRENCES)
        )
        chance = _at_least(hits[occasion, series], counts[occasion, series], rate[series])
        chances[occasion, series] = np.minimum(chances[occasion, series], chance)

    tried = np.maximum((counts >= _FEWEST_OCCURRENCES).sum(axis=0), 1)
    ordered = np.sort(chances, axis=0)
    passes = ordered * tried <= _FALSE_SHARE * np.arange(1, len(ordered) + 1)[:, None]
    return np.asarray(
        chances <= np.where(passes & (ordered < 1), ordered, -1).max(axis=0, initial=-1)
    )


def _summed(occasions: Mapping[str, Integers], flags: Flags) -> Integers:
    if not occasions:
        return np.zeros((0, flags.shape[1]), int)
    starts = np.cumsum([0, *map(len, occasions.values())])[:-1]
    return np.add.reduceat(flags[np.concatenate([*occasions.values()])], starts, dtype=np.int32)


def _at_least(hits: Integers, count: Integers, rate: Floats) -> Floats:
    """Chernoff's bound on the binomial tail, which is exact when every occurrence is a hit."""
    share, rate = hits / count, np.clip(rate, 1e-12, 1 - 1e-12)
    missed = np.maximum(1 - share, 1e-12)
    divergence = share * np.log(share / rate) + missed * np.log(missed / (1 - rate))
    return np.where(share > rate, np.exp(-count * divergence), 1.0)
