"""Online stacking: the members' weights by lead and series, from the errors known at each origin.

The weights are non-negative, sum to one, and minimise a robust loss by reweighted least squares. A
ridge penalty shrinks each series' weights toward those of all series, and those toward the members'
prior weights.

That loss makes the mean nearly a median. `skew.py` then moves it to the expected value.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from previsio.ensemble.priors import Priors, normalise_weights
from previsio.ensemble.skew import estimate_skews
from previsio.evaluation.log import ForecastLog
from previsio.models.pretrained.settings import CHRONOS
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.blocks import join_blocks

#: The prior weights count as so many outcomes when the weights of all series are fitted.
_SHARED_PRIOR_OUTCOMES = 12.0
#: The weights of all series count as so many outcomes when those of one series are fitted.
_SERIES_PRIOR_OUTCOMES = 30.0
#: How much the outcomes at the leads on either side count.
_NEIGHBOUR_LEAD_WEIGHT = 0.25
#: The power of the lead by which an outcome counts less, as forecasts that overlap share errors.
_OVERLAP_POWER = 0.8
#: The origins over which an outcome loses half its weight.
_HALF_LIFE_ORIGINS = 120
#: Errors count by the overlap of their origin's prior weights with today's, to this power.
_REGIME_POWER = 8
#: Added to two priors before their ratio is taken, so that tiny ones give a ratio near 1.
_TILT_FLOOR = 0.02
#: Origins are solved in batches of about so many array cells, to bound the memory.
_MOST_VALUES = 4_000_000
#: Each group of leads ends this many times further ahead than the one before.
_LEAD_GROUP_GROWTH = 4


@dataclass(frozen=True)
class Stacked:
    """A backtest's log after stacking, and the weights that the stack ended with."""

    log: ForecastLog
    #: By member, its weights in the latest forecast, as steps x series. Empty without members.
    latest_weights: dict[str, Floats] = field(default_factory=dict)

    @property
    def weights(self) -> dict[str, float]:
        """Each member's mean weight in the latest forecast."""
        return {
            name: round(float(weight.mean()), 3) for name, weight in self.latest_weights.items()
        }


class _BlockStack(NamedTuple):
    """The result of stacking one block of series. Arrays are origins x steps x series."""

    #: How far the stack moves each forecast.
    moves: Floats
    #: How far each forecast leans on a year that has been seen.
    yearly_shares: Floats
    #: How far the expected value lies above the moved forecast.
    skews: Floats
    #: Members x steps x series: the weights in the latest forecast.
    latest_weights: Floats
    #: In each forecast, the weight of the member that has quantiles. Empty if there is none.
    offset_weights: Floats


def stacked(log: ForecastLog) -> Stacked:
    """Reweigh an ensemble's members in each forecast of `log`, by the errors known at its origin.

    `log` has the ensemble's past forecasts, and `log.departures` each member model's difference
    from them. Return the members' latest weights, and a log without departures whose forecasts are
    expected values. A log without members is kept as it is.
    """
    if not log.departures or not len(log.origins):
        return Stacked(log)
    blocks = log.panel.blocks
    by_block = parallel_map(_stack_block, [log.select_series(block) for block in blocks], "stack")
    whole = _BlockStack(*(join_blocks(arrays, blocks) for arrays in zip(*by_block, strict=True)))
    result = Stacked(log, dict(zip(log.departures, whole.latest_weights, strict=True)))
    stacked_log = replace(
        log,
        forecasts=log.forecasts + whole.moves + whole.skews,
        skews=whole.skews,
        departures={},
        yearly_shares=whole.yearly_shares,
        offset_weights=whole.offset_weights if len(whole.offset_weights) else None,
        choices=log.choices | {f"weight.{name}": weight for name, weight in result.weights.items()},
    )
    return replace(result, log=stacked_log)


def _stack_block(log: ForecastLog) -> _BlockStack:
    """Fit an ensemble's weights at every origin of `log`, each from the errors known by then.

    Return, as origins x steps x series: how far those weights move each logged forecast, and the
    further move from median to mean, both in the data's unit; how far it leans on last year, from 0
    to 1; and any weight of the pretrained member, Chronos, which is also its own quantiles' weight
    in the intervals. Also return the last origin's weights, as members x steps x series.
    """
    names = list(log.departures)
    moves, skews = np.zeros((2, *log.forecasts.shape))
    offset_weights = np.zeros_like(moves if CHRONOS in names else moves[:0])
    is_given = np.stack([~np.isnan(departure) for departure in log.departures.values()], axis=-1)
    latest_weights = normalise_weights(is_given[-1].astype(float))
    priors = Priors.at_origins(names, log.panel, log.last_reported_rows + 1)
    # A series that has only ever had one member, as an intermittent one has, leaves no choice.
    has_choice = is_given.any(axis=(0, 1)).sum(axis=-1) > 1
    if has_choice.any():
        log = log.select_series(has_choice)
        departures = np.nan_to_num(np.stack(list(log.departures.values()), axis=-1), copy=False)
        for batch, weights in _fit_weights_by_origin(
            log, departures, is_given[:, :, has_choice], priors.select_series(has_choice)
        ):
            moves[batch, :, has_choice] = np.einsum("...m,...m->...", weights, departures[batch])
            if CHRONOS in names:
                offset_weights[batch, :, has_choice] = weights[..., names.index(CHRONOS)]
        latest_weights[:, has_choice] = weights[-1]
        medians = replace(log, forecasts=log.forecasts + moves[..., has_choice])
        # Members agree exactly only on what is sure, such as a closure.
        skews[..., has_choice] = estimate_skews(medians) * departures.any(axis=-1)
    leads = log.delay + np.arange(log.horizon, dtype=float)
    yearly_shares = priors.compute_yearly_shares(leads).astype(np.float32)
    return _BlockStack(
        moves, yearly_shares, skews, np.moveaxis(latest_weights, -1, 0), offset_weights
    )


def _fit_weights_by_origin(
    log: ForecastLog, departures: Floats, is_given: Flags, priors: Priors
) -> Iterator[tuple[slice, Floats]]:
    """Yield slices of the log's origins, each with the ensemble's weights from the errors known.

    The weights are origins x steps x series x members, and sum to one over the members.
    `departures`, each member's forecast less the logged one, has those axes too. Where a member
    gave no forecast it is 0, and `is_given` is false. `priors` gives the weights before any error
    is known. Leads share a fit in groups. A step takes its group's weights, times the ratio of its
    own prior to the group's.
    """
    # A step's lead counts from 0, at the time after the last reported value.
    leads = log.delay + np.arange(log.horizon, dtype=float)
    # The first step, the next three, the next twelve, and so on.
    magnitudes = np.ceil(np.log(leads + 1) / np.log(_LEAD_GROUP_GROWTH) - 1e-9)
    _, group_starts, lead_groups = np.unique(magnitudes, return_index=True, return_inverse=True)
    middle_leads = np.bincount(lead_groups, leads) / np.bincount(lead_groups)
    unmasked_prior = priors.compute_weights(middle_leads)
    group_prior = normalise_weights(
        unmasked_prior * np.logical_or.reduceat(is_given, group_starts, axis=1)
    )
    member_errors = _MemberErrors(log, departures, lead_groups, group_prior)

    cells_per_origin = max(member_errors.error_grams[0].size, departures[0].size)
    batch_size = max(_MOST_VALUES // cells_per_origin, 1)
    for start in range(0, len(log.origins), batch_size):
        batch = slice(start, start + batch_size)
        error_grams, outcomes = member_errors.sum_known_at(batch)
        by_group = _fit_hierarchical_weights(error_grams, outcomes, group_prior[batch])
        prior_of_step = priors.compute_weights(leads, batch)
        prior_of_group = unmasked_prior[batch][:, lead_groups]
        tilt = (prior_of_step + _TILT_FLOOR) / (prior_of_group + _TILT_FLOOR)
        # The trace of prior takes over at a step where no member with weight gave a forecast.
        weights = (by_group + 1e-9 * group_prior[batch])[:, lead_groups] * tilt
        yield batch, normalise_weights(weights * is_given[batch])


class _MemberErrors:
    """The members' past errors as Gram matrices, filed under the first origin that knew them."""

    def __init__(
        self, log: ForecastLog, departures: Floats, lead_groups: Integers, prior: Floats
    ) -> None:
        """Sum the products of an ensemble's members' errors, and count the outcomes behind them.

        `departures` is origins x steps x series x members: each member less the logged forecast.
        `lead_groups` numbers each step's group of leads, whose errors are pooled. The sums,
        `error_grams`, are origins x lead groups x series x members x members, and each origin holds
        only the errors that it is the first to know. Overlapping forecasts share their errors, so
        an outcome may count as less than one. `prior` has the prior weights, as origins x lead
        groups x series x members: errors count less at an origin whose prior differs from theirs.
        """
        origin_count, _, series_count, member_count = departures.shape
        shape = (origin_count, lead_groups.max() + 1, series_count)
        self.error_grams = np.zeros((*shape, member_count, member_count))
        self._outcomes = np.zeros(shape)
        self._discounts = _compute_discounts(log, prior)

        first_origin_to_know = np.searchsorted(log.last_reported_rows, log.target_rows)
        ensemble_errors = log.forecasts - log.actuals
        step_weights = _weigh_steps(log, lead_groups)
        # By lead group and series, for the running mean of the members' absolute errors.
        error_sums, error_counts = np.zeros((2, *shape[1:]))
        for now in range(1, origin_count):
            new_origins, new_steps = np.nonzero(first_origin_to_know == now)
            for group in np.unique(lead_groups[new_steps]):
                is_in_group = lead_groups[new_steps] == group
                origins, steps = new_origins[is_in_group], new_steps[is_in_group]
                errors = departures[origins, steps] + ensemble_errors[origins, steps, :, None]
                # False where the outcome is missing (NaN), or every member was exact.
                is_informative = np.abs(errors).max(axis=-1) > 0
                error_sums[group] += np.nansum(np.abs(errors).mean(axis=-1), axis=0)
                error_counts[group] += is_informative.sum(axis=0)
                self.error_grams[now, group] = _compute_robust_gram(
                    errors,
                    ensemble_errors[origins, steps],
                    weights=step_weights[steps, None] * is_informative,
                    # The tiny term avoids 0 / 0 in a series that has no error yet.
                    scales=error_sums[group] / np.maximum(error_counts[group], 1) + 1e-150,
                )
                self._outcomes[now, group] = step_weights[steps] @ is_informative

    def sum_known_at(self, origins: slice) -> tuple[Floats, Floats]:
        """Sum the products of the members' errors known at each of `origins`, and count the errors.

        Old errors are discounted, and each group of leads borrows some from its neighbours. The
        sums, Gram matrices, are origins x lead groups x series x members x members. The counts, of
        effectively independent outcomes, lack the last two axes.
        """
        groups = np.arange(self._outcomes.shape[1])
        lead_weights = _NEIGHBOUR_LEAD_WEIGHT ** np.abs(groups[:, None] - groups)
        grams, outcomes = (
            np.stack([np.tensordot(self._discounts[g, origins], table[:, g], 1) for g in groups], 1)
            for table in (self.error_grams, self._outcomes)
        )
        # The first leads have far more outcomes, and must not outvote a later lead's own. The 0.1
        # lets a group that has none yet still borrow.
        totals = outcomes.sum(axis=2) + 1e-9
        lead_weights = lead_weights * np.minimum(totals[:, :, None] / totals[:, None, :] + 0.1, 1)
        lent_grams = lead_weights @ grams.reshape(*grams.shape[:2], -1)
        return lent_grams.reshape(grams.shape), lead_weights @ outcomes


def _weigh_steps(log: ForecastLog, lead_groups: Integers) -> Floats:
    """Return, for each step of the horizon, how much of an independent outcome its error is worth.

    That is at most 1, and falls with the lead, as forecasts that overlap share their errors.
    `lead_groups` numbers each step's group of leads. A group that is longer than the distance
    between the log's origins sees each outcome several times, and is weighted down by as much.
    """
    origin_spacing = np.median(np.diff(log.origin_rows)) if len(log.origins) > 1 else 1
    by_lead = (1.0 + log.delay + np.arange(log.horizon)) ** -_OVERLAP_POWER
    group_lengths = np.bincount(lead_groups)[lead_groups]
    return np.asarray(by_lead / np.maximum(group_lengths / origin_spacing, 1))


def _compute_robust_gram(
    member_errors: Floats, ensemble_errors: Floats, weights: Floats, scales: Floats
) -> Floats:
    """Return the weighted sums of products of the members' errors: series x members x members.

    `member_errors` is outcomes x series x members. `ensemble_errors` and `weights` are outcomes x
    series, and `scales` has each series' mean absolute error. An outcome counts less the more the
    ensemble missed it: reweighted least squares, for a loss that is nearly the absolute error. The
    result has no unit. NaN counts as 0.
    """
    robust_weights = weights / scales / (0.5 * scales + np.abs(np.nan_to_num(ensemble_errors)))
    by_series = np.nan_to_num(member_errors).transpose(1, 0, 2)
    weighted = by_series * robust_weights.T[..., None]
    return np.asarray(weighted.swapaxes(1, 2) @ by_series)


def _compute_discounts(log: ForecastLog, prior: Floats) -> Floats:
    """Return how much past errors count: lead groups x origins x the origins that first knew them.

    A weight decays exponentially from 1 with age, and gains 1 where the errors are from the time of
    year that is being forecast. Errors from a later origin weigh nothing. `prior` has the
    ensemble's prior weights, as origins x lead groups x series x members. Errors count less the
    more those have changed since: errors from before a season was known say little of the members
    now.
    """
    numbers = np.arange(len(log.origins))
    year = log.panel.frequency.year
    by_age = 0.5 ** (np.abs(numbers[:, None] - numbers) / _HALF_LIFE_ORIGINS)
    steps_ago = log.origin_rows[:, None] - log.origin_rows
    is_same_time_of_year = (
        (steps_ago > year / 2) & (-steps_ago % year < log.horizon) & (log.horizon < year)
    )
    mean_prior = normalise_weights(prior.sum(axis=2)).swapaxes(0, 1)
    overlaps = np.minimum(mean_prior[:, :, None], mean_prior[:, None]).sum(axis=-1)
    return np.asarray(np.tril(by_age + is_same_time_of_year) * overlaps**_REGIME_POWER)


def _fit_hierarchical_weights(error_grams: Floats, outcomes: Floats, prior: Floats) -> Floats:
    """Fit an ensemble's weights for all series together, then for each with those as its prior.

    `error_grams` is origins x lead groups x series x members x members: the products of the member
    models' errors. `outcomes`, origins x lead groups x series, counts those errors. `prior` and the
    result are origins x lead groups x series x members. A member with a prior of 0 gets 0.
    """
    # Series share much of their luck, so n of them count as the square root of n.
    series_count = np.maximum((outcomes > 0).sum(axis=2, keepdims=True), 1)
    sample_size = (
        outcomes.sum(axis=2, keepdims=True) / np.sqrt(series_count) / _SHARED_PRIOR_OUTCOMES
    )
    mean_prior = normalise_weights(prior.sum(axis=2, keepdims=True))
    shared = _fit_member_weights(
        error_grams.sum(axis=2, keepdims=True), sample_size, mean_prior, mean_prior > 0
    )
    if error_grams.shape[2] == 1:
        return shared
    # A series starts from the shared weights, times the ratio of its own prior to the mean one.
    tilt = (prior + _TILT_FLOOR) / (mean_prior + _TILT_FLOOR) * (prior > 0)
    series_prior = normalise_weights(shared * tilt + 1e-9 * prior)
    return _fit_member_weights(
        error_grams, outcomes / _SERIES_PRIOR_OUTCOMES, series_prior, prior > 0
    )


def _fit_member_weights(
    error_gram: Floats, sample_size: Floats, prior_weights: Floats, is_given: Flags
) -> Floats:
    """Solve for non-negative weights that sum to one, with a ridge penalty toward the prior.

    `error_gram` ends in members x members: the products of the members' past errors. It is divided
    by the ensemble's current loss, so that a much better member overcomes the prior quickly.
    `sample_size` is the errors' number as a multiple of the prior's worth. It broadcasts over the
    leading axes. `prior_weights`, `is_given` and the result end in members. A member that is not
    given gets no weight.
    """
    weights = prior_weights
    # The floor keeps the scale finite where the members' errors cancel exactly.
    floor = 1e-6 * np.trace(error_gram, axis1=-2, axis2=-1)
    # The loss is measured at the prior weights, and then again at the first solution.
    for _ in range(2):
        loss = (weights[..., None, :] @ error_gram @ weights[..., None])[..., 0, 0] + floor
        scale = np.nan_to_num(windows.divide_or_nan(sample_size, loss))
        weights = _solve_on_simplex(error_gram * scale[..., None, None], prior_weights, is_given)
    return weights


def _solve_on_simplex(gram: Floats, prior: Floats, is_given: Flags) -> Floats:
    """Minimise w'Gw + ||w - prior||^2 over weights w that are non-negative and sum to one.

    `gram` (G) ends in members x members, and any axes before those are separate problems. It is an
    active-set method: a Lagrange multiplier makes the sum one, members with a negative weight are
    dropped, and the others are solved again. `prior`, `is_given` and the result end in members.
    Only the members that are given take part.
    """
    shape = gram.shape[:-1]
    identity = np.eye(gram.shape[-1])
    matrices = (gram + identity).reshape(-1, *identity.shape)
    right_sides = np.stack([np.broadcast_to(prior, shape), np.ones(shape)], -1).reshape(
        -1, shape[-1], 2
    )
    weights = np.zeros(right_sides.shape[:2])
    is_active = np.broadcast_to(is_given, shape).reshape(weights.shape).copy()
    unsettled = np.flatnonzero(is_active.any(axis=1))
    while len(unsettled):
        active = is_active[unsettled]
        active_pairs = active[:, :, None] & active[:, None, :]
        unconstrained, sum_correction = np.linalg.solve(
            np.where(active_pairs, matrices[unsettled], identity),
            right_sides[unsettled] * active[..., None],
        ).transpose(2, 0, 1)
        multiplier = (1 - unconstrained.sum(axis=1)) / sum_correction.sum(axis=1)
        solution = unconstrained + sum_correction * multiplier[:, None]
        weights[unsettled] = solution
        is_active[unsettled] = active & (solution >= 0)
        unsettled = unsettled[(solution < 0).any(axis=1)]
    return weights.reshape(shape)
