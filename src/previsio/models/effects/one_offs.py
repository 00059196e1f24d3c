"""Episodes that came once and ended, such as a lockdown. They must not pass for the season."""

import numpy as np

from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.transform import Transform

#: In robust deviations; and the least size on the transformed scale, about 20%.
_FAR, _LEAST_SIZE = 6.0, 0.2
_FEWEST_SEASONS, _SHORTEST_SPAN, _SEASONS_READ = 3, 9, 12


def without_one_offs(y: Floats, season: int) -> Floats:
    """Each is replaced by what the level and the season would have given.

    One that lasts to the end is kept, as it may be a new level.
    """
    start = max(len(y) - max(_SEASONS_READ * season, 120), 0)
    if len(y) < max(_FEWEST_SEASONS * season, _SHORTEST_SPAN):
        return y
    transform = Transform.of(y[start:])
    z = transform.forward(y[start:])
    span, slots = max(season | 1, _SHORTEST_SPAN), np.arange(len(z)) % season
    departure = z - windows.centred_median(z, span)
    if season > 1:
        by_slot = windows.by_cycle(departure, season)
        adjusted = z - np.nan_to_num(windows.median(by_slot))[slots]
        is_known = np.count_nonzero(~np.isnan(by_slot), axis=0) >= _FEWEST_SEASONS
        departure = np.where(
            is_known[slots], adjusted - windows.centred_median(adjusted, span), np.nan
        )

    far = np.abs(departure) > np.fmax(_FAR * windows.robust_deviation(departure), _LEAST_SIZE)
    far &= ~np.logical_and.accumulate((far | np.isnan(z))[::-1])[::-1]
    if not far.any():
        return y
    return np.vstack([y[:start], np.where(far, transform.inverse(z - departure), y[start:])])
