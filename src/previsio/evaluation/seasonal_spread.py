"""How much larger errors are at some places in the season: noons, weekends, Decembers."""

import numpy as np
import pandas as pd

from previsio.evaluation.log import ForecastLog
from previsio.evaluation.sizes import Sizes
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.clocks import seasonal_differences
from previsio.series.frequency import Frequency

#: The latest visits to a place that are read: a year of Mondays, or two months of noons.
_VISITS = 52
#: An error is compared with the mean over so many seasons, so that a rough week counts as one.
_LOCAL_SEASONS = 4
#: The variance of an error's root over its squared mean, until the visits show another.
_SCATTER = 0.25


def seasonal_spread(log: ForecastLog, sizes: Sizes) -> Floats:
    """Origins x steps x series: a factor on each forecast's size, from what its origin knew.

    The history gives a first answer, by how far each place differs from a season before. The
    model's own errors then correct it.
    """
    season = log.panel.frequency.season
    if season == 1:
        return np.ones(log.forecasts.shape)
    start = max(log.last_reported[0] - (_VISITS + 1) * season, 0)
    stop = int(log.targets.max()) + 1
    y, size = (
        windows.padded(own[start:stop], stop - start) for own in (log.panel.y, sizes.of_values)
    )
    times = log.panel.future(start, stop - start).times
    changes = np.abs(seasonal_differences(y, season, times, log.panel.frequency))
    first = _by_place(windows.divided(changes, size + windows.lagged(size, season)), log, start)
    errors = windows.divided(np.abs(log.actuals - log.forecasts), first * sizes.of_forecasts)
    start = log.positions[0]
    return first * _by_place(_by_time(errors, log.targets - start), log, start)


def _by_time(errors: Floats, targets: Integers) -> Floats:
    """Times x series: the mean error of all forecasts for each time, with the lead taken out."""
    by_step = windows.mean(errors.transpose(2, 0, 1))
    errors = windows.divided(errors, windows.trailing_mean(by_step, len(errors))[..., None])
    sums, counts = np.zeros((2, targets.max() + 1, errors.shape[2]))
    for first, own in zip(targets[:, 0], errors, strict=True):
        sums[first : first + len(own)] += np.where(np.isnan(own), 0, own)
        counts[first : first + len(own)] += ~np.isnan(own)
    return windows.divided(sums, counts)


def _by_place(errors: Floats, log: ForecastLog, start: int) -> Floats:
    """Origins x steps x series of factors, from `errors` by time from the position `start` on."""
    frequency, factors = log.panel.frequency, np.ones(log.forecasts.shape)
    errors = np.sqrt(errors)  # So that a few spikes do not set a place's factor.
    usual = windows.trailing_mean(errors, _LOCAL_SEASONS * frequency.season)
    # A mean over less than a season would be that of the places that came first.
    usual[np.isnan(windows.lagged(usual, frequency.season - 1))] = np.nan
    errors = windows.divided(errors, usual)
    errors = np.column_stack([windows.mean(errors.T), errors])
    for places in _places(log.panel.future(start, len(errors)).times, frequency):
        sums, squares, visits = _latest_visits(errors, places, log.last_reported + 1 - start)
        origins = np.arange(len(log.origins))[:, None]
        factors *= _shrunk(sums, squares, visits)[origins, places[log.targets - start]]
    return factors


def _places(times: pd.DatetimeIndex, frequency: Frequency) -> list[Integers]:
    """Each time's hour and weekday, or its month, as far as they vary. They count from 0."""
    parts = [times.hour] * (frequency.cycle > 1)
    parts.append(times.day_of_week if frequency.step < pd.Timedelta(days=7) else times.month)
    return [pd.factorize(part)[0] for part in parts]


def _latest_visits(errors: Floats, places: Integers, ends: Integers) -> Floats:
    """The sum, the sum of squares and the count of the visits' means: ends x places x series each.

    A visit is a run of times at one place, such as the hours of one Monday.
    """
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    stops, seen = np.append(starts[1:], len(places)), ~np.isnan(errors)
    counts = np.add.reduceat(seen.astype(int), starts)
    means = np.add.reduceat(np.where(seen, errors, 0), starts) / np.maximum(counts, 1)
    terms, totals = np.stack([means, means**2, counts > 0]), []
    for place in range(places.max() + 1):
        own = places[starts] == place
        running = np.pad(terms[:, own].cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
        finished = np.searchsorted(stops[own], ends, side="right")
        totals.append(running[:, finished] - running[:, np.maximum(finished - _VISITS, 0)])
    return np.stack(totals, axis=2)


def _shrunk(sums: Floats, squares: Floats, visits: Floats) -> Floats:
    """Each place's factor, from its mean root error. The first of the series is their mean.

    A series is shrunk toward that mean, and the mean toward 1, as James and Stein do.
    """
    shared = (sums[..., 1:].sum(axis=2, keepdims=True) + 1) / (
        visits[..., 1:].sum(axis=2, keepdims=True) + 1
    )
    means = (sums + shared) / (visits + 1)
    # Series share some of their luck, so their mean is less sure than their number says.
    expected = np.full(sums.shape[2], _SCATTER)
    expected[0] /= np.sqrt(sums.shape[2] - 1)
    deviations = _over_places((squares - sums**2 / np.maximum(visits, 1)) / means**2)
    scatter = (deviations + expected) / (_over_places(np.maximum(visits - 1, 0)) + 1)
    noise, is_seen = _over_places(scatter * (visits > 0) / np.maximum(visits, 1)), visits > 0
    common = _trusted(np.log(shared), noise[..., :1], is_seen[..., :1])
    factors = np.exp(common + _trusted(np.log(means) - common, noise, is_seen)) ** 2
    return (factors * _over_places(visits + 1e-9) / _over_places(factors * (visits + 1e-9)))[
        ..., 1:
    ]


def _trusted(logs: Floats, noise: Floats, is_seen: Flags) -> Floats:
    """The part of the places' differences that is more than their `noise`."""
    centre = _over_places(logs * is_seen) / np.maximum(_over_places(is_seen), 1)
    differences = (logs - centre) * is_seen
    return differences * np.fmax(1 - windows.divided(noise, _over_places(differences**2)), 0)


def _over_places(values: Floats | Flags) -> Floats:
    return values.sum(axis=1, keepdims=True)
