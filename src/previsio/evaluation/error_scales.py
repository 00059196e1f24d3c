"""The size that each forecast's error is measured against.

How much larger errors are at some places in the season: noons, weekends, Decembers.

How wrong repeating the past has been: a yardstick for a model's errors that needs no model.
"""

import numpy as np
import pandas as pd

from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.clocks import seasonal_differences
from previsio.series.forecast import bound_columns, levels_in
from previsio.series.frequency import Frequency

#: How far the size of a forecast is the forecast itself, and not its series' mean of late.
_OWN_SHARE, _SIZE_CYCLES, _MOST_DROP = 0.6, (28, 365), 20
#: A model that is sure of a forecast may still be wrong, so this much of a size is not its say.
_DOUBT = 0.02


def has_started(y: Floats) -> Flags:
    return np.logical_or.accumulate(np.abs(y) > 0)


class Sizes:
    """The sizes of a log's values and forecasts. Once a series has been negative, its is fixed."""

    def __init__(self, log: ForecastLog) -> None:
        y, frequency = log.panel.y, log.panel.frequency
        magnitudes = np.where(has_started(y), np.abs(y), np.nan)

        def mean_over(span: int) -> Floats:
            return windows.carried_forward(windows.trailing_mean(magnitudes, span))

        # A size rises soon and falls slowly: a series that has dropped may well jump back.
        means = np.maximum(
            *(mean_over(max(cycles * frequency.cycle, frequency.season)) for cycles in _SIZE_CYCLES)
        )
        was_negative = np.logical_or.accumulate(y < 0)
        last_reported = log.last_reported
        is_fixed = was_negative & (windows.lagged(was_negative.astype(float), 1) == 1)
        is_fixed[: last_reported[0] + 1] = False
        #: Times x series.
        self.usual = np.nan_to_num(windows.carried_forward(np.where(is_fixed, np.nan, means)))
        own = np.where(was_negative, 0, _OWN_SHARE)
        self.of_values = own * np.abs(y) + (1 - own) * self.usual
        own, usual = own[last_reported, None], self.usual[last_reported, None]
        forecasts = np.abs(log.forecasts)
        level = np.fmax(mean_over(frequency.season)[last_reported], forecasts.mean(axis=1))
        undropped = np.nan_to_num(windows.divided(usual, level[:, None]), nan=1).clip(1, _MOST_DROP)
        highest = (
            pd.DataFrame(mean_over(frequency.cycle))
            .rolling(_SIZE_CYCLES[0] * frequency.cycle, min_periods=1)
            .max()
        )
        #: Origins x series: below 1 once a series has settled far under its size.
        self.kept = np.nan_to_num(
            windows.divided(highest.to_numpy()[last_reported], usual[:, 0]), nan=1
        ).clip(1 / _MOST_DROP, 1)
        #: Origins x steps x series.
        self.of_forecasts = own * forecasts * undropped + (1 - own) * usual
        if levels_in(log.own_bounds):
            self.of_forecasts *= _own_uncertainty(log, self.of_forecasts)


def _own_uncertainty(log: ForecastLog, sizes: Floats) -> Floats:
    """A factor on each size: the width of the model's own interval, against its mean so far."""
    low, high = bound_columns(max(levels_in(log.own_bounds)))
    widths = windows.divided(np.abs(log.own_bounds[high] - log.own_bounds[low]), sizes)
    so_far = windows.trailing_mean(windows.mean(widths.swapaxes(0, 1)), len(widths))
    return _DOUBT + (1 - _DOUBT) * np.nan_to_num(windows.divided(widths, so_far[:, None]), nan=1)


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


_CYCLES_READ, _LONG_CYCLES_READ, _FEWEST_FOR_LIMIT = 60, 500, 10
#: An interval may be this much wider than the errors behind its limit.
_SLACK = 1.6
#: The share of a model's errors that are taken as ordinary, and the most that they can ask for.
_ORDINARY, _MOST_FOR_ORDINARY = 0.8, 1.5


def mean_naive_errors(y: Floats, frequency: Frequency, reach: range) -> Floats:
    """Steps of `reach` x series: of repeating the last cycle or season, whichever is better."""
    cycle, season = frequency.cycle, frequency.season
    y = y[windows.recent_start(y, _CYCLES_READ * cycle + season + reach.stop) :]
    cycles_back = np.array(reach) // cycle + 1
    one_step = windows.mean(np.abs(y - windows.lagged(y, 1)))
    # With a single value, nothing says that the next will be near it.
    rough = np.where(np.isnan(one_step), windows.mean(np.abs(y)), one_step)

    by_period = []
    for period in {cycle, season}:
        first, last = (
            windows.mean(np.abs(y - windows.lagged(y, (step // period + 1) * period)))
            for step in (reach[0], reach[-1])
        )
        periods_back = np.array(reach) // period
        share = ((periods_back - periods_back[0]) / max(np.ptp(periods_back), 1))[:, None]
        by_period.append(np.sqrt((1 - share) * first**2 + share * np.fmax(first, last) ** 2))
    errors = np.fmin.reduce(by_period)
    return np.asarray(np.where(np.isnan(errors), rough * np.sqrt(cycles_back)[:, None], errors))


def widest_needed(
    y: Floats,
    times: pd.DatetimeIndex,
    sizes: Floats,
    model_errors: Floats,
    frequency: Frequency,
    reach: int,
    miss_rates: Floats,
) -> Floats:
    """Levels x series: a limit on half-widths, as multiples of size; infinite if unknown.

    One shock, such as a level shift, spoils the forecasts of many origins, and so fills a short
    backtest with large errors. The naive forecast's errors over the long history say how rare it
    was. The limit rises if the latest season was rough, or if the model is ordinarily worse.
    """
    season, rows = frequency.season, slice(-_LONG_CYCLES_READ * frequency.cycle, None)
    y, times, sizes = y[rows], times[rows], sizes[rows]

    def changes(lag: int) -> Floats:
        differences = seasonal_differences(y, lag, times, frequency)
        return windows.divided(differences, np.maximum(sizes, windows.lagged(sizes, lag)))

    # A shift moves only two of these, however long it lasts.
    seasonal, lag = changes(season), -(-reach // season) * season
    jitter = np.abs(seasonal - windows.lagged(seasonal, frequency.cycle))
    latest = windows.median(jitter[-max(season, 7) :])
    roughness = np.fmax(windows.divided(latest, windows.mean(jitter)), 1)
    naive = np.abs(seasonal if lag == season else changes(lag))
    by_history = _SLACK * roughness * _quantiles(naive, 1 - miss_rates)

    tail = np.log(miss_rates[:, None]) / np.log(1 - _ORDINARY)
    by_model = _SLACK * tail * _quantiles(model_errors, np.array([_ORDINARY]))
    limit = np.fmax(by_history, np.minimum(by_model, _MOST_FOR_ORDINARY))
    is_known = np.count_nonzero(~np.isnan(naive), axis=0) >= _FEWEST_FOR_LIMIT
    # With a few values, the largest error of either kind is all there is to go by.
    largest = np.fmax.reduce(np.vstack([naive, model_errors]), initial=0)
    limit = np.where(is_known, limit, _SLACK * tail * largest)
    return np.where(limit > 0, limit, np.inf)


def _quantiles(values: Floats, shares: Floats) -> Floats:
    """Shares x series, rounded up to a value, and NaN for a series that has none."""
    ordered = np.sort(np.vstack([values, np.full(values.shape[1], np.nan)]), axis=0)
    count = np.count_nonzero(~np.isnan(ordered), axis=0)
    ranks = np.minimum((shares[:, None] * (count + 1)).astype(int), np.maximum(count - 1, 0))
    return np.take_along_axis(ordered, ranks, axis=0)
