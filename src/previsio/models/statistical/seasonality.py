"""A fixed seasonal pattern for each series, found from as little as a season and a half."""

import numpy as np

from previsio.runtime.arrays import Floats
from previsio.series import windows

#: In standard deviations: how clearly the positions in a season must differ.
_CLEAR = 2.3
_FEWEST_REPEATS = 5


def seasonal_pattern(z: Floats, season: int) -> Floats:
    """Positions x series, to be subtracted from `z[t]` at `t % season`. Zero if there is none."""
    pattern = np.zeros((season, z.shape[1]))
    if season < 2 or len(z) <= season + min(_FEWEST_REPEATS, season):
        return pattern
    changes = windows.by_cycle(z - windows.lagged(z, 1), season)
    has_pattern = _significance(changes, min(_FEWEST_REPEATS, season - 1)) > _CLEAR
    if not has_pattern.any():
        return pattern
    z, usual = z[:, has_pattern], np.nan_to_num(windows.mean(changes[..., has_pattern]))
    first = np.cumsum(usual - usual.mean(axis=0), axis=0)
    slots = np.arange(len(z)) % season
    deviations = windows.by_cycle(z - _trend(z - first[slots], season), season)

    # Each position's mean, shrunk as far as noise alone would explain its size.
    means = np.nan_to_num(windows.mean(deviations))
    means -= means.mean(axis=0)
    between, within, _ = _variances(deviations)
    pattern[:, has_pattern] = means * np.nan_to_num(1 - windows.divided(within, between)).clip(0, 1)
    return pattern


def _trend(z: Floats, season: int) -> Floats:
    """A centred mean over a season. It is taken around a line, so that it holds at both ends."""
    time = np.arange(len(z), dtype=float)[:, None]
    line = time * slope(z)
    half = season // 2
    padded = np.vstack([z - line, np.full((half, z.shape[1]), np.nan)])
    return np.asarray(line + windows.trailing_mean(padded, 2 * half + 1)[half:])


def slope(z: Floats) -> Floats:
    """Of each series' least-squares line."""
    time = np.where(np.isnan(z), np.nan, np.arange(len(z), dtype=float)[:, None])
    time -= windows.mean(time)
    return np.nan_to_num(windows.divided(np.nansum(time * z, axis=0), np.nansum(time**2, axis=0)))


def _variances(by_slot: Floats) -> tuple[Floats, Floats, Floats]:
    """The variance between positions and within them, and the latter's degrees of freedom."""
    counts, means = np.count_nonzero(~np.isnan(by_slot), axis=0), windows.mean(by_slot)
    slots, whole = (
        np.count_nonzero(counts, axis=0),
        windows.mean(by_slot.reshape(-1, counts.shape[1])),
    )
    between = windows.divided(np.nansum(counts * (means - whole) ** 2, axis=0), slots - 1)
    repeats = (counts.sum(axis=0) - slots).astype(float)
    return (
        between,
        windows.divided(np.nansum((by_slot - means) ** 2, axis=(0, 1)), repeats),
        repeats,
    )


def _significance(by_slot: Floats, fewest_repeats: int) -> Floats:
    """The F test of the positions' means, as a normal deviate (Paulson, 1942)."""
    between, within, repeats = _variances(by_slot)
    ratio = np.cbrt(windows.divided(between, np.maximum(within, 1e-12 * between)))
    first, second = 2 / (9 * (by_slot.shape[1] - 1)), 2 / (9 * np.maximum(repeats, 1))
    deviate = ((1 - second) * ratio - (1 - first)) / np.sqrt(first + second * ratio**2)
    return np.where(repeats >= fewest_repeats, np.nan_to_num(deviate), 0)
