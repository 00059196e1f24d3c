"""One pass of the regression: robust to outliers, and to errors that last.

Ridge regressions that find their own penalties, solved for many series at once.

Terms come in groups, and each group's coefficients are drawn from a normal distribution. Its
variance is the one that makes the data likeliest (MacKay, 1992), so a useless group gets none.
The regressions of a pool also share a mean, which is found in the same way.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from previsio.models.effects.terms import FEWEST_YEARS, Basis, Group
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import slots_of
from previsio.series.panel import Panel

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


#: An error of so many robust deviations halves its row's weight.
_OUTLIER = 3.0
#: A row's weight also halves over so many years, or over so many rows if that is longer.
_HALF_LIFE_YEARS, _HALF_LIFE_ROWS = 2, 100
_MOST_VALUES = 4_000_000


@dataclass(frozen=True)
class Fit:
    #: Terms x times of day x series.
    coefficients: Floats
    #: Times x series: what is left.
    rest: Floats
    #: For each series, the usual size of what is new in that at each time.
    surprise: Floats


def fit_terms(
    basis: Basis, panel: Panel, z: Floats, logs: bool, spells: Integers, rest: Floats
) -> Fit:
    """Regress `z`. What an earlier pass left, its `rest`, says how errors behave."""
    days, groups = _Days(panel), list(basis.groups(panel, logs, spells))
    numbers = np.repeat(np.arange(len(groups)), [len(group.terms) for group in groups])
    count = -(-z.shape[1] * len(days.places) * len(numbers) ** 2 // _MOST_VALUES)
    count = max(min(count, z.shape[1] // FEWEST_IN_POOL), 1)
    coefficients = np.empty((len(numbers), len(days.places), z.shape[1]))
    young = is_young(z, panel)
    for series in np.array_split(np.arange(z.shape[1]), count):
        errors = _Errors(days.gathered(np.where(np.isnan(z), np.nan, rest)[:, series]), days.ages)
        sums = _sums(groups, z, series, young, days, errors)
        # Series learn from each other at one time of day. A few learn across the day instead.
        if len(series) >= FEWEST_IN_POOL:
            by_slot = Sums(*(own.swapaxes(0, 1) for own in sums))
            found = coefficients_of(by_slot, numbers, _repeats(errors.scores.swapaxes(0, 1)))
            coefficients[..., series] = found.transpose(2, 0, 1)
        else:
            coefficients[..., series] = coefficients_of(
                Sums(*sums), numbers, _repeats(errors.scores)
            ).T
    rest = z - sum(weighted(groups, coefficients, days.slots), np.zeros(z.shape))
    rest -= windows.median(days.gathered(rest).T)[days.slots]
    news = _Errors(days.gathered(rest), days.ages).news
    return Fit(coefficients, rest, windows.mean(np.abs(news).reshape(len(news), -1).T))


def weighted(groups: Iterable[Group], coefficients: Floats, slots: Integers) -> Iterable[Floats]:
    """Each group's part, as times x series, or as a single zero."""
    rows = iter(coefficients)
    for group in groups:
        total = np.zeros((1, 1))
        for term, own in zip(group.terms, rows, strict=False):
            if own.any():
                total = total + term * (own[slots] if len(own) > 1 else own)
        yield total


def is_young(z: Floats, panel: Panel, years: float = FEWEST_YEARS) -> Flags:
    span = windows.from_first_to_last(~np.isnan(z)).sum(axis=0)
    return np.asarray(span < years * panel.frequency.year)


class _Days:
    """A panel's times as rows of days, with a regression for each time of day."""

    def __init__(self, panel: Panel) -> None:
        frequency, length = panel.frequency, len(panel.times)
        self.slots, rows = slots_of(panel.times, frequency), np.arange(length)
        if frequency.cycle > 1:
            rows = panel.times.tz_localize(None).normalize().factorize()[0]
        #: Times of day x days: the position of each, or one past the last if there is none.
        self.places = np.full((frequency.cycle, rows.max() + 1), length)
        self.places[self.slots, rows] = np.arange(length)
        half_life = max(_HALF_LIFE_YEARS * frequency.year / frequency.cycle, _HALF_LIFE_ROWS)
        self.ages = np.arange(rows.max(), -1, -1) / half_life

    def gathered(self, values: Floats, blank: float = np.nan) -> Floats:
        """Series x times of day x days."""
        padded = np.vstack([values, np.full(values.shape[1], blank)])
        return np.ascontiguousarray(padded.T).take(self.places, axis=1)


class _Errors:
    """Errors that follow their last value (Prais and Winsten), as series x times of day x days."""

    def __init__(self, rest: Floats, ages: Floats) -> None:
        def deviation(values: Floats) -> Floats:
            return windows.robust_deviation(values.T).T[..., None] + 1e-12

        limit = _OUTLIER * deviation(rest)
        calm = rest.clip(-limit, limit)
        before = np.concatenate([np.full((*rest.shape[:2], 1), np.nan), calm[..., :-1]], axis=2)
        products = np.nansum(calm * before, axis=(1, 2))
        memory = windows.divided(products, np.nansum((calm + 0 * before) ** 2, axis=(1, 2)))
        memory = np.nan_to_num(memory).clip(0, 0.98)[:, None, None]
        #: The share of the day before that is taken off each day.
        self.carried = memory * ~np.isnan(before)
        first = np.where(np.isnan(before), np.sqrt(1 - memory**2), 1)
        self.news = first * self.whitened(np.nan_to_num(rest)) + 0 * rest
        scores = self.news / deviation(self.news)
        #: The root of each row's weight.
        self.roots = np.nan_to_num(first * np.sqrt(0.5**ages / (1 + (scores / _OUTLIER) ** 2)))
        self.rows = (~np.isnan(rest) * 0.5**ages).sum(axis=2)
        self.scores = np.nan_to_num(scores).clip(-_OUTLIER, _OUTLIER)

    def whitened(self, values: Floats, series: slice = slice(None)) -> Floats:
        """In place. `values` may have an axis of terms before all others."""
        values[..., 1:] -= self.carried[series, :, 1:] * values[..., :-1]
        return values


def _sums(
    groups: Sequence[Group], z: Floats, series: Integers, young: Flags, days: _Days, errors: _Errors
) -> tuple[Floats, Floats, Floats, Floats]:
    """The fields of `Sums`, as series x times of day, around a constant that is not penalised."""
    terms = [np.ones((len(z), 1)), *(term for group in groups for term in group.terms), z]
    yearly = np.array([False, *(g.is_yearly for g in groups for _ in g.terms), False])
    shared = {n: days.gathered(t, 0) for n, t in enumerate(terms[:-1]) if t.shape[1] == 1}
    size, parts = max(_MOST_VALUES // 8 // (len(terms) * days.places.size), 1), []
    for start in range(0, len(series), size):
        batch, own = slice(start, start + size), series[start : start + size]
        rows = np.empty((len(terms), len(own), *days.places.shape))
        for n, term in enumerate(terms):
            rows[n] = shared[n] if n in shared else np.nan_to_num(days.gathered(term[:, own]))
        rows[np.ix_(yearly, young[own])] = 0
        errors.whitened(rows, batch)[:] *= errors.roots[batch]
        rows = rows.transpose(1, 2, 0, 3)
        parts.append(rows @ rows.swapaxes(2, 3))
    whole = np.concatenate(parts)
    ones = whole[..., :1, 1:] / np.sqrt(whole[..., :1, :1] + 1e-300)
    centred = whole[..., 1:, 1:] - ones * ones.swapaxes(2, 3)
    # A term that never varied leaves only rounding, which must not pass for evidence.
    varies = centred.diagonal(axis1=2, axis2=3) > 1e-10 * whole.diagonal(axis1=2, axis2=3)[..., 1:]
    centred *= varies[..., None] & varies[..., None, :]
    return centred[..., :-1, :-1], centred[..., :-1, -1], centred[..., -1, -1], errors.rows


def _repeats(scores: Floats) -> Floats:
    """For each pool, how many of its regressions have their noise in common."""
    together = (scores.sum(axis=1) ** 2).sum(axis=1)
    return np.fmax(windows.divided(together, (scores**2).sum(axis=(1, 2))), 1)
