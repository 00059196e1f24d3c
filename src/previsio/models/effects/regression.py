"""One pass of the additive regression: empirical-Bayes ridge, solved for many series at once.

Terms come in groups, and each group's coefficients have a normal prior. Its variance maximises the
marginal likelihood (MacKay, 1992), so a useless group gets none. The regressions of a *pool* also
share a prior mean, which is found in the same way.

Rows are whitened for AR(1) errors (Prais-Winsten), and weighted down for outliers (Cauchy weights)
and for age.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from previsio.models.effects.terms import FEWEST_YEARS, Basis, TermGroup
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import number_slots_of_day
from previsio.series.panel import Panel

#: The fixed-point iterations for the variances, which have settled by then.
_ROUNDS = 6
#: Those of a pool's mean within each of these. They go on from where the last round left them.
_POOL_ROUNDS = 2
#: A group starts with so many coefficients of its pool's size, or of none. A lone term then
#: needs nearly four standard errors to count.
_PRIOR_COEFFICIENTS = 3.0
#: With fewer regressions than this, a shared mean is no surer than their own.
FEWEST_IN_POOL = 4
#: Neither the noise nor a variance falls below this share, so that the equations stay solvable.
_TINY = 1e-7
#: A group is dropped unless its prior's signal in the pool's data is this many times the noise.
_LEAST_SIGNAL = 2.0
#: An error of so many robust deviations halves its row's weight.
_OUTLIER_DEVIATIONS = 3.0
#: A row's weight halves over so many years, as effects change slowly.
_HALF_LIFE_YEARS = 2
#: The half-life is at least so many rows, so that coarse data keeps enough of them.
_HALF_LIFE_ROWS = 100
#: Series are solved in batches of about so many array cells, to bound the memory.
_MOST_VALUES = 4_000_000
#: At 1, whitening would leave nothing of the level.
_MOST_AUTOCORRELATION = 0.98


@dataclass(frozen=True)
class SufficientStatistics:
    """X'X, X'y, y'y and the number of rows. Each array starts with pools x regressions."""

    gram: Floats
    moments: Floats
    squares: Floats
    rows: Floats


@dataclass(frozen=True)
class Fit:
    """The result of one pass of the regression."""

    #: Terms x times of day x series.
    coefficients: Floats
    #: Times x series: the residuals.
    residuals: Floats
    #: For each series, the mean absolute innovation: what the last residual does not foretell.
    surprise: Floats


def fit_terms(
    basis: Basis, panel: Panel, z: Floats, logs: bool, spells: Integers, residuals: Floats
) -> Fit:
    """Regress `z`, times x series, on the basis' terms, with one regression per time of day.

    It is one pass of empirical-Bayes ridge regression with AR(1) errors. `z` is the series'
    logarithms if `logs`, and else their scaled amounts. `basis` builds the regressors from the
    times and covariates of `panel`. The `residuals` of an earlier pass, times x series, give the
    errors' autocorrelation and the outliers' weights. `spells`, 2 x series, is the span of each
    year in which a series differs, as in a summer timetable: its first day of the year, and the day
    after its last.

    Return the coefficients (terms x times of day x series), the new residuals, and each series'
    mean absolute one-day-ahead error under the AR(1), all on the scale of `z`.
    """
    days = _DayGrid(panel)
    groups = list(basis.groups(panel, logs, spells))
    term_groups = np.repeat(np.arange(len(groups)), [len(group.terms) for group in groups])
    batch_count = -(-z.shape[1] * len(days.positions) * len(term_groups) ** 2 // _MOST_VALUES)
    batch_count = max(min(batch_count, z.shape[1] // FEWEST_IN_POOL), 1)
    coefficients = np.empty((len(term_groups), len(days.positions), z.shape[1]))
    young = is_young(z, panel)
    for series in np.array_split(np.arange(z.shape[1]), batch_count):
        errors = _ErrorModel(
            days.arrange(np.where(np.isnan(z), np.nan, residuals)[:, series]), days.ages
        )
        sums = _compute_statistics(groups, z, series, young, days, errors)
        # Series learn from each other at one time of day. A few learn across the day instead.
        if len(series) >= FEWEST_IN_POOL:
            by_slot = SufficientStatistics(*(statistic.swapaxes(0, 1) for statistic in sums))
            estimates = fit_bayesian_ridge(
                by_slot, term_groups, _estimate_redundancy(errors.scores.swapaxes(0, 1))
            )
            coefficients[..., series] = estimates.transpose(2, 0, 1)
        else:
            coefficients[..., series] = fit_bayesian_ridge(
                SufficientStatistics(*sums), term_groups, _estimate_redundancy(errors.scores)
            ).T
    residuals = z - sum(evaluate_groups(groups, coefficients, days.slots), np.zeros(z.shape))
    # The fit was centred, so each time of day's median residual stands for its constant.
    residuals -= windows.median(days.arrange(residuals).T)[days.slots]
    innovations = _ErrorModel(days.arrange(residuals), days.ages).innovations
    return Fit(
        coefficients, residuals, windows.mean(np.abs(innovations).reshape(len(innovations), -1).T)
    )


def evaluate_groups(
    groups: Iterable[TermGroup], coefficients: Floats, slots: Integers
) -> Iterable[Floats]:
    """Yield each group's fitted contribution: the sum of its terms times their coefficients.

    Each is broadcastable to times x series, and is a 1 x 1 zero if all its coefficients are zero.
    `coefficients` is terms x times of day x series, with the terms of all `groups` in order.
    `slots` gives each time's step in its day.
    """
    term_coefficients = iter(coefficients)
    for group in groups:
        total = np.zeros((1, 1))
        for term, by_slot in zip(group.terms, term_coefficients, strict=False):
            if by_slot.any():
                total = total + term * (by_slot[slots] if len(by_slot) > 1 else by_slot)
        yield total


def is_young(z: Floats, panel: Panel, years: float = FEWEST_YEARS) -> Flags:
    """Flag the series of `z`, times x series, whose values span less than so many `years`."""
    span = windows.flag_first_to_last(~np.isnan(z)).sum(axis=0)
    return np.asarray(span < years * panel.frequency.year)


class _DayGrid:
    """A panel's times arranged as times of day x days. For coarser data, a step is a day."""

    def __init__(self, panel: Panel) -> None:
        """Lay out the panel's times as times of day x days, for one regression per time of day.

        `slots` gives each time's step in its day, and `positions` each cell's row in the panel.
        `ages` gives each day's distance from the last, in half-lives: the regressions weigh a day
        by 0.5 ** age. In daily and coarser data, each step is a day.
        """
        frequency = panel.frequency
        length = len(panel.times)
        self.slots = number_slots_of_day(panel.times, frequency)
        day_numbers = np.arange(length)
        if frequency.cycle > 1:
            day_numbers = panel.times.tz_localize(None).normalize().factorize()[0]
        #: Times of day x days: the position of each, or one past the last if there is none.
        self.positions = np.full((frequency.cycle, day_numbers.max() + 1), length)
        self.positions[self.slots, day_numbers] = np.arange(length)
        half_life = max(_HALF_LIFE_YEARS * frequency.year / frequency.cycle, _HALF_LIFE_ROWS)
        self.ages = np.arange(day_numbers.max(), -1, -1) / half_life

    def arrange(self, values: Floats, blank: float = np.nan) -> Floats:
        """Rearrange times x series as series x times of day x days, with `blank` for no time."""
        padded = np.vstack([values, np.full(values.shape[1], blank)])
        return np.ascontiguousarray(padded.T).take(self.positions, axis=1)


class _ErrorModel:
    """AR(1) errors (Prais-Winsten) and robust row weights, as series x times of day x days."""

    def __init__(self, residuals: Floats, ages: Floats) -> None:
        """Estimate each series' day-to-day autocorrelation from `residuals`, and weigh each row.

        `residuals` is series x times of day x days, and `ages` is each day's age in half-lives. The
        results have the shape of `residuals`, except `rows`:

        - `carried`: the AR(1) coefficient, or 0 where the day before is missing.
        - `innovations`: the residuals less what the day before predicts; NaN in gaps.
        - `scores`: the innovations in robust standard deviations, clipped; 0 in gaps.
        - `root_weights`: the roots of weights that fall with age, and for outliers (Cauchy).
        - `rows`: the number of observed days, discounted by age, as series x times of day.
        """

        def deviation(values: Floats) -> Floats:
            """Return the robust standard deviation over the days, as series x times of day x 1."""
            return windows.robust_deviation(values.T).T[..., None] + 1e-12

        limit = _OUTLIER_DEVIATIONS * deviation(residuals)
        clipped = residuals.clip(-limit, limit)
        previous = np.concatenate(
            [np.full((*residuals.shape[:2], 1), np.nan), clipped[..., :-1]], axis=2
        )
        products = np.nansum(clipped * previous, axis=(1, 2))
        # Adding `0 * previous` masks the days whose day before is NaN.
        autocorrelation = windows.divide_or_nan(
            products, np.nansum((clipped + 0 * previous) ** 2, axis=(1, 2))
        )
        autocorrelation = np.nan_to_num(autocorrelation).clip(0, _MOST_AUTOCORRELATION)[
            :, None, None
        ]
        #: The share of the day before that is taken off each day.
        self.carried = autocorrelation * ~np.isnan(previous)
        first_row_scale = np.where(np.isnan(previous), np.sqrt(1 - autocorrelation**2), 1)
        # Adding `0 * residuals` puts the gaps' NaNs back.
        self.innovations = first_row_scale * self.whiten(np.nan_to_num(residuals)) + 0 * residuals
        scores = self.innovations / deviation(self.innovations)
        #: The root of each row's weight.
        self.root_weights = np.nan_to_num(
            first_row_scale * np.sqrt(0.5**ages / (1 + (scores / _OUTLIER_DEVIATIONS) ** 2))
        )
        self.rows = (~np.isnan(residuals) * 0.5**ages).sum(axis=2)
        self.scores = np.nan_to_num(scores).clip(-_OUTLIER_DEVIATIONS, _OUTLIER_DEVIATIONS)

    def whiten(self, values: Floats, series: slice = slice(None)) -> Floats:
        """Take the AR(1) dependence out of `values` in place, and return them.

        Each day loses its series' autocorrelation (`self.carried`) times the day before. A day
        whose day before is missing is left as it is. `values` ends in series x times of day x days,
        for the slice `series` of this error model's series.
        """
        values[..., 1:] -= self.carried[series, :, 1:] * values[..., :-1]
        return values


def _compute_statistics(
    groups: Sequence[TermGroup],
    z: Floats,
    series: Integers,
    young: Flags,
    days: _DayGrid,
    errors: _ErrorModel,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return X'X, X'y, y'y and the row count of weighted, whitened, centred rows.

    X is the terms of `groups`, and y the columns `series` of the target `z`, times x series. Each
    result starts with those series x times of day, and the count is discounted by age. `days` lays
    out the rows, and `errors` whitens and weighs them. Centring leaves the constant unpenalised.
    `young` flags each column of `z` that is too short to tell a time of year from drift, and so
    gets no yearly terms.
    """
    # The constant comes first and the target last, so that one product gives every statistic.
    terms = [np.ones((len(z), 1)), *(term for group in groups for term in group.terms), z]
    yearly = np.array([False, *(group.is_yearly for group in groups for _ in group.terms), False])
    shared = {
        number: days.arrange(term, 0)
        for number, term in enumerate(terms[:-1])
        if term.shape[1] == 1
    }
    batch_size = max(_MOST_VALUES // 8 // (len(terms) * days.positions.size), 1)
    parts = []
    for start in range(0, len(series), batch_size):
        batch = slice(start, start + batch_size)
        columns = series[start : start + batch_size]
        rows = np.empty((len(terms), len(columns), *days.positions.shape))
        for number, term in enumerate(terms):
            rows[number] = (
                shared[number]
                if number in shared
                else np.nan_to_num(days.arrange(term[:, columns]))
            )
        rows[np.ix_(yearly, young[columns])] = 0
        errors.whiten(rows, batch)[:] *= errors.root_weights[batch]
        rows = rows.transpose(1, 2, 0, 3)
        parts.append(rows @ rows.swapaxes(2, 3))
    products = np.concatenate(parts)
    constant_part = products[..., :1, 1:] / np.sqrt(products[..., :1, :1] + 1e-300)
    centred = products[..., 1:, 1:] - constant_part * constant_part.swapaxes(2, 3)
    # A term that never varied leaves only rounding, which must not pass for evidence.
    varies = (
        centred.diagonal(axis1=2, axis2=3) > 1e-10 * products.diagonal(axis1=2, axis2=3)[..., 1:]
    )
    centred *= varies[..., None] & varies[..., None, :]
    return centred[..., :-1, :-1], centred[..., :-1, -1], centred[..., -1, -1], errors.rows


def _estimate_redundancy(scores: Floats) -> Floats:
    """Return how many of each pool's regressions count as one, as their errors are correlated.

    `scores` are standardised errors, as pools x regressions x days. The result is the variance of
    their sum over the sum of their variances (a design effect), and is at least 1. A pool is a set
    of regressions that share a prior. The result has one value for each.
    """
    squares_of_sum = (scores.sum(axis=1) ** 2).sum(axis=1)
    return np.fmax(windows.divide_or_nan(squares_of_sum, (scores**2).sum(axis=(1, 2))), 1)


def fit_bayesian_ridge(
    sums: SufficientStatistics, term_groups: Integers, redundancy: Floats
) -> Floats:
    """Fit ridge regressions whose penalties are learnt by MacKay's evidence maximisation.

    Return coefficients as pools x regressions x terms. `term_groups` numbers each term's group,
    which shares one prior variance. In a large enough pool, coefficients are shrunk toward a shared
    mean rather than zero. `redundancy` is how many of each pool's regressions share their noise,
    and so count as one for that mean.

    A *pool* is a set of regressions that learn from each other, such as all series at one time of
    day. `sums` holds their normal equations.
    """
    membership = np.eye(term_groups.max() + 1)[term_groups]
    group_squares = sums.gram.diagonal(axis1=2, axis2=3).mean(axis=1, keepdims=True) @ membership
    squares = sums.squares[..., None]
    rows = sums.rows[..., None] + 1e-12
    # At first, any one term could explain everything.
    mean_squares = squares.mean(axis=1, keepdims=True) + 1e-12
    widest = mean_squares * membership.sum(axis=0) / np.where(group_squares > 0, group_squares, 1)
    variances = pool_variances = widest
    noise = (squares + mean_squares / rows.max()) / (rows + 1)
    for round_ in range(_ROUNDS):
        noise = np.maximum(noise, _TINY * mean_squares)
        gram = sums.gram / noise[..., None]
        moments = sums.moments / noise
        prior_deviations = np.sqrt(variances[..., term_groups])
        inverse = _invert_scaled_precision(gram, prior_deviations)
        shared = np.zeros_like(moments[:, :1])
        if gram.shape[1] >= FEWEST_IN_POOL:
            # Until the variances have settled, a shared effect looks weaker than it is.
            mean_weight = (
                1 / redundancy[:, None, None] if 2 * round_ >= _ROUNDS else np.ones((1, 1, 1))
            )
            # Each regression's precision for the shared mean, with its own deviation from that mean
            # integrated out.
            pooled = (
                (np.eye(len(term_groups)) - inverse)
                / prior_deviations[..., None]
                / prior_deviations[..., None, :]
            )
            shared, pool_variances = _fit_pool_mean(
                mean_weight[..., None] * pooled.sum(axis=1, keepdims=True),
                mean_weight
                * (_multiply(inverse, prior_deviations * moments) / prior_deviations).sum(
                    axis=1, keepdims=True
                ),
                pool_variances,
                widest,
                term_groups,
            )
        deviations = prior_deviations * _multiply(
            inverse, prior_deviations * (moments - _multiply(gram, shared))
        )
        effective_terms = (1 - inverse.diagonal(axis1=2, axis2=3)) @ membership
        variances = _update_variances(deviations**2 @ membership, effective_terms, widest)
        fitted = shared + deviations
        explained = (fitted * (2 * sums.moments - _multiply(sums.gram, fitted))).sum(
            2, keepdims=True
        )
        degrees_of_freedom = np.maximum(rows - effective_terms.sum(axis=2, keepdims=True) - 1, 0)
        # A few rows can be fitted exactly by chance, so the pool's noise counts as one more.
        residual_squares = np.maximum(squares - explained, 0)
        pool_noise = residual_squares.sum(axis=1, keepdims=True) / np.maximum(
            degrees_of_freedom.sum(axis=1, keepdims=True), 1
        )
        noise = (residual_squares + pool_noise) / (degrees_of_freedom + 1)
    return np.asarray(shared + _zero_faint_groups(deviations, gram, prior_deviations, term_groups))


def _fit_pool_mean(
    gram: Floats, moments: Floats, variances: Floats, widest: Floats, term_groups: Integers
) -> tuple[Floats, Floats]:
    """Fit the coefficients that a pool of regressions shares, by MacKay's evidence maximisation.

    `gram` (X'X) and `moments` (X'y) are the pool's normal equations, divided by the noise variance.
    `term_groups` numbers each term's group. `variances` holds each group's prior variance so far,
    and `widest` its very first. Return the coefficients, as pools x 1 x terms, and the new
    variances. `gram` is pools x 1 x terms x terms, `moments` pools x 1 x terms, and the variances
    pools x 1 x groups.
    """
    membership = np.eye(term_groups.max() + 1)[term_groups]
    for _ in range(_POOL_ROUNDS):
        prior_deviations = np.sqrt(variances[..., term_groups])
        inverse = _invert_scaled_precision(gram, prior_deviations)
        mean = prior_deviations * _multiply(inverse, prior_deviations * moments)
        effective_terms = (1 - inverse.diagonal(axis1=2, axis2=3)) @ membership
        variances = _update_variances(mean**2 @ membership, effective_terms, widest)
    return _zero_faint_groups(mean, gram, prior_deviations, term_groups), variances


def _update_variances(squares: Floats, effective_terms: Floats, widest: Floats) -> Floats:
    """Return MacKay's update of each group's prior variance, shrunk toward the rest of its pool.

    The update is `squares`, the sum of the group's squared coefficients, over `effective_terms`,
    their effective number. Arrays are broadcastable to pools x regressions x groups. A tiny
    fraction of `widest`, the starting variance, is the floor.
    """
    variance_of_others = (squares.sum(axis=1, keepdims=True) - squares) / (
        effective_terms.sum(axis=1, keepdims=True) - effective_terms + _PRIOR_COEFFICIENTS
    )
    return np.maximum(
        (squares + _PRIOR_COEFFICIENTS * variance_of_others)
        / (effective_terms + _PRIOR_COEFFICIENTS),
        _TINY * widest / 100,
    )


def _zero_faint_groups(
    coefficients: Floats, gram: Floats, prior_deviations: Floats, term_groups: Integers
) -> Floats:
    """Zero the coefficients of each group whose prior variance is too small to show in its pool.

    `coefficients` and their `prior_deviations` are pools x regressions x terms. `gram` is X'X over
    the noise variance, and `term_groups` numbers each term's group. A group stays if its prior
    variance times the diagonal of `gram`, summed over its terms and pool, passes `_LEAST_SIGNAL`.
    """
    signals = (prior_deviations**2 * gram.diagonal(axis1=2, axis2=3)).sum(axis=1, keepdims=True)
    return np.where(
        (signals @ (term_groups[:, None] == term_groups)) > _LEAST_SIGNAL, coefficients, 0
    )


def _invert_scaled_precision(gram: Floats, prior_deviations: Floats) -> Floats:
    """Return (I + DGD)^-1 for G = `gram` and D = diag(`prior_deviations`).

    That is the posterior covariance of the coefficients, in units of their prior deviations. `gram`
    and the result end in terms x terms, and `prior_deviations` in terms.
    """
    return np.linalg.inv(
        np.eye(gram.shape[-1]) + prior_deviations[..., None] * gram * prior_deviations[..., None, :]
    )


def _multiply(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each matrix by its vector, over any leading axes."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])
