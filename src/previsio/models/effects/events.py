"""Occasions on which a series keeps departing from its level and its usual week."""

from collections.abc import Mapping

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.occasions import DATE
from previsio.series.recurrence import recurring

#: The days around a time that give its level. An event lasts less than half of them.
_LEVEL_DAYS, _FEWEST_LEVEL_STEPS = 71, 15
#: In robust deviations: the sizes of departure that are counted, up and down.
_SIZES = (0.6, 1.5, 3.0, 6.0)
_MOSTLY, _CROWD = 0.75, 3


def departures(z: Floats, frequency: Frequency) -> Floats:
    """How far each value lies from the level around it, and from its weekday's or month's usual.

    Weekly data keeps its season: there a yearly peak is an event, which may move between weeks.
    """
    days = frequency.step.total_seconds() / 86_400
    span = max(round(_LEVEL_DAYS / days) | 1, _FEWEST_LEVEL_STEPS)
    season = frequency.season if frequency.season <= 12 else 1
    slots, profile = np.arange(len(z)) % season, np.zeros((season, z.shape[1]))
    if season > 1:
        rough = z - windows.trailing_mean(z, season)
        profile = np.nan_to_num(windows.median(windows.by_cycle(rough, season)))
    adjusted = z - profile[slots]
    return np.asarray(adjusted - windows.centred_median(adjusted, span))


def find_events(
    departure: Floats, occasions: Mapping[str, Integers], comparable: Flags
) -> dict[str, Floats]:
    """Each event's size in every series. The `comparable` series also learn from each other."""
    departure, found = departure.copy(), {}
    if comparable.sum() >= _CROWD:
        noise = windows.robust_deviation(departure)
        shared = windows.median(departure[:, comparable].T)[:, None]
        for name, (size,) in _of_each_series(shared, occasions).items():
            found[name] = comparable * _around(size, departure[occasions[name]], noise)
            departure[occasions[name]] -= found[name]
    for name, sizes in _of_each_series(departure, occasions).items():
        found[name] = found.get(name, 0) + sizes
    return found


def _of_each_series(departure: Floats, occasions: Mapping[str, Integers]) -> dict[str, Floats]:
    noise, seen = windows.robust_deviation(departure), ~np.isnan(departure)
    marks = [sign * departure > size * noise for size in _SIZES for sign in (1, -1)]
    shortlist, names = recurring(occasions, marks, seen, _MOSTLY), np.array(list(occasions))
    found: dict[str, Floats] = {}
    for series in np.flatnonzero(shortlist.any(axis=0)):
        candidates = {str(name): occasions[name] for name in names[shortlist[:, series]]}
        for name, size in _chosen(departure[:, series].copy(), candidates, noise[series]).items():
            found.setdefault(name, np.zeros(len(noise)))[series] = size
    return found


def _chosen(
    departure: Floats, candidates: Mapping[str, Integers], noise: float
) -> dict[str, float]:
    """One event goes by many names. The one that explains most is taken, and the others lapse."""

    def size_and_gain(name: str) -> tuple[float, float]:
        values = departure[candidates[name]]
        values = values[~np.isnan(values)]
        size = float(np.median(values))
        agrees = values * np.sign(size) > max(0.4 * abs(size), 0.5 * noise)
        is_clear = agrees.mean() >= _MOSTLY and abs(size) * np.sqrt(len(values)) > 3.5 * noise
        gain = float(np.abs(values).sum() - np.abs(values - size).sum())
        # During an event of several days, those of its dates still to come are one year behind.
        head_start = 1.5 * abs(size) * (name.startswith(DATE) and bool(agrees.all()))
        return size, is_clear * (gain + head_start)

    chosen = {}
    for name in sorted(candidates, key=lambda name: -size_and_gain(name)[1]):
        size, gain = size_and_gain(name)
        if gain > 0:
            chosen[name] = size
            departure[candidates[name]] -= size
    return chosen


def _around(shared: float, own: Floats, noise: Floats) -> Floats:
    """Each series' own size, as far as it differs from the shared one by more than noise."""
    difference = np.nan_to_num(windows.median(own) - shared)
    variance = windows.divided(2 * noise**2, np.count_nonzero(~np.isnan(own), axis=0))
    trust = np.nan_to_num(1 - windows.divided(variance, difference**2)).clip(0, 1)
    return np.asarray(shared + trust * difference)
