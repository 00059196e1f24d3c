"""Online stacking: the members' weights by lead and series, from the errors known at each origin.

The weights are non-negative, sum to one, and minimise a robust loss by reweighted least squares. A
ridge penalty shrinks each series' weights toward those of all series, and those toward the members'
prior weights.

The module also decides, origin by origin, whether a model forecasts better with the weather.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from previsio.ensemble.members import QUANTILE_MEMBER, compute_prior_weights
from previsio.evaluation.leaderboard import estimate_skill
from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.blocks import join_blocks

#: The prior weights count as so many outcomes when the weights of all series are fitted.
_SHARED_PRIOR_OUTCOMES = 12.0
#: The weights of all series count as so many outcomes when those of one series are fitted.
_SERIES_PRIOR_OUTCOMES = 30.0
#: How much the outcomes at the leads on either side count.
_NEIGHBOUR_LEAD_WEIGHT = 0.4
#: The power of the lead by which an outcome counts less, as forecasts that overlap share errors.
_OVERLAP_POWER = 0.8
#: The origins over which an outcome loses half its weight.
_HALF_LIFE_ORIGINS = 120
#: Members that disagree this many times more than usual add the excess to the forecast's doubt.
_UNUSUAL_DISAGREEMENT = 3.0
#: Origins are solved in batches of about so many array cells, to bound the memory.
_MOST_VALUES = 4_000_000
#: The weather must save more than this share of the error to be used at all.
_LEAST_GAIN_PERCENT = 1
#: Above this share it is used outright. Below, a bootstrap must show that the gain is not luck.
_CLEAR_GAIN_PERCENT = 5
#: Each group of leads ends this many times further ahead than the one before.
_LEAD_GROUP_GROWTH = 4


@dataclass(frozen=True)
class Stacked:
    """A backtest's log after stacking, and the weights that the stack ended with."""

    log: ForecastLog
    #: Each member's mean weight in the latest forecast. Empty for a model that has no members.
    weights: dict[str, float] = field(default_factory=dict)


class _BlockStack(NamedTuple):
    """The result of stacking one block of series. Arrays are origins x steps x series."""

    #: How far the stack moves each forecast, and the doubt that it adds to it.
    moves: Floats
    doubts: Floats
    #: Members x series: the weights in the latest forecast.
    latest_weights: Floats
    #: In each forecast, the weight of the member that has quantiles. Empty if there is none.
    offset_weights: Floats


def stacked(log: ForecastLog) -> Stacked:
    """Reweigh the members of every forecast in a log, by the errors known at its origin.

    `log.departures` holds each member's difference from the logged forecast. The result has the
    reweighed forecasts, no departures, and more doubt where the members disagree unusually. A log
    without members is returned as it is.
    """
    if not log.departures or not len(log.origins):
        return Stacked(log)
    steps = log.delay + np.arange(log.horizon)
    # The first step, the next three, the next twelve, and so on, share their weights.
    magnitudes = np.ceil(np.log(steps + 1) / np.log(_LEAD_GROUP_GROWTH) - 1e-9)
    _, lead_groups = np.unique(magnitudes, return_inverse=True)
    middle_leads = np.bincount(lead_groups, steps) / np.bincount(lead_groups)
    prior = compute_prior_weights(
        list(log.departures), log.panel, log.last_reported_rows + 1, middle_leads
    )
    blocks = log.panel.blocks
    by_block = parallel_map(
        partial(_stack_block, prior, lead_groups),
        [log.select_series(block) for block in blocks],
        "stack",
    )
    whole = _BlockStack(*(join_blocks(arrays, blocks) for arrays in zip(*by_block, strict=True)))
    mean_weights = dict(
        zip(log.departures, whole.latest_weights.mean(axis=1).round(3).tolist(), strict=True)
    )
    stacked_log = replace(
        log,
        forecasts=log.forecasts + whole.moves,
        departures={},
        doubts=whole.doubts if log.doubts is None else np.hypot(whole.doubts, log.doubts),
        offset_weights=whole.offset_weights if len(whole.offset_weights) else None,
        choices=log.choices | {f"weight.{name}": weight for name, weight in mean_weights.items()},
    )
    return Stacked(stacked_log, mean_weights)


def _stack_block(prior: Floats, lead_groups: Integers, log: ForecastLog) -> _BlockStack:
    """Fit the members' weights at every origin of one block of series, and apply them.

    `prior` is origins x lead groups x members, and `lead_groups` gives each step's group. The
    result says how far the weights move each forecast, in the data's unit.

    It also holds the doubt that the members' disagreement adds, the latest weights, and the weight
    of the member that has quantiles.
    """
    moves, doubts = np.zeros((2, *log.forecasts.shape))
    offset_weights = np.zeros_like(moves if QUANTILE_MEMBER in log.departures else moves[:0])
    latest_weights = np.repeat(
        prior[-1, lead_groups].mean(axis=0)[:, None], len(log.panel.ids), axis=1
    )
    # Members that always agree, as on a sparse series, leave nothing to choose.
    members_differ = np.any(
        [(np.abs(departure) > 0).any(axis=(0, 1)) for departure in log.departures.values()], axis=0
    )
    if not members_differ.any():
        return _BlockStack(moves, doubts, latest_weights, offset_weights)
    log = log.select_series(members_differ)
    departures = np.nan_to_num(np.stack(list(log.departures.values()), axis=-1).astype(float))
    member_errors = _MemberErrors(log, departures, lead_groups)
    spreads = np.zeros(log.forecasts.shape)
    batch_size = max(_MOST_VALUES // member_errors.error_grams[0].size, 1)
    for start in range(0, len(prior), batch_size):
        batch = slice(start, start + batch_size)
        error_grams, outcomes = member_errors.sum_known_at(batch)
        weights = _fit_hierarchical_weights(error_grams, outcomes, prior[batch])[:, lead_groups]
        move = (weights * departures[batch]).sum(axis=-1)
        moves[batch, :, members_differ] = move
        if QUANTILE_MEMBER in log.departures:
            member = list(log.departures).index(QUANTILE_MEMBER)
            offset_weights[batch, :, members_differ] = weights[..., member]
        spreads[batch] = np.sqrt(
            (weights * (departures[batch] - move[..., None]) ** 2).sum(axis=-1)
        )
    doubts[..., members_differ] = _measure_excess_disagreement(spreads, log.forecasts)
    latest_weights[:, members_differ] = weights[-1].mean(axis=0).T
    return _BlockStack(moves, doubts, latest_weights, offset_weights)


class _MemberErrors:
    """The members' past errors as Gram matrices, filed under the first origin that knew them."""

    def __init__(self, log: ForecastLog, departures: Floats, lead_groups: Integers) -> None:
        """Build `error_grams`, the weighted products of the members' errors, and count outcomes.

        `departures` is origins x steps x series x members: each member less the logged forecast.
        `lead_groups` gives each step's group. `error_grams` is origins x lead groups x series x
        members x members, and each origin holds only the errors that it is the first to know. Later
        steps weigh less, as their errors overlap. The discounts by age are prepared too.
        """
        origin_count, _, series, members = departures.shape
        shape = (origin_count, lead_groups.max() + 1, series)
        #: Origins x groups of leads x series, then members x members: the errors' products.
        self.error_grams = np.zeros((*shape, members, members))
        self._outcomes = np.zeros(shape)
        first_known = np.searchsorted(log.last_reported_rows, log.target_rows)
        ensemble_errors = log.forecasts - log.actuals
        # By lead group and series: [0] sums the members' mean absolute errors, and [1] counts them.
        running_totals = np.zeros((2, *shape[1:]))
        spacing = np.median(np.diff(log.origin_rows)) if origin_count > 1 else 1
        step_weights = (1.0 + log.delay + np.arange(log.horizon)) ** -_OVERLAP_POWER
        step_weights /= np.maximum(np.bincount(lead_groups)[lead_groups] / spacing, 1)
        for now in range(1, origin_count):
            origin, step = np.nonzero(first_known == now)
            for group in np.unique(lead_groups[step]):
                rows = origin[lead_groups[step] == group], step[lead_groups[step] == group]
                errors = departures[rows] + ensemble_errors[rows][..., None]
                # False where the outcome is missing (NaN), or every member was exact.
                seen = np.abs(errors).max(axis=-1) > 0
                ensemble_error = np.abs(np.nan_to_num(ensemble_errors[rows]))
                running_totals[:, group] += (
                    np.nansum(np.abs(errors).mean(axis=-1), axis=0),
                    seen.sum(axis=0),
                )
                mean_error = (
                    running_totals[0, group] / np.maximum(running_totals[1, group], 1) + 1e-150
                )
                # Reweighted least squares, for a loss that is nearly the absolute error.
                weight = (
                    step_weights[rows[1], None]
                    * seen
                    / mean_error
                    / (0.5 * mean_error + ensemble_error)
                )
                errors = np.nan_to_num(errors).transpose(1, 0, 2)
                self.error_grams[now, group] = (errors * weight.T[..., None]).swapaxes(
                    1, 2
                ) @ errors
                self._outcomes[now, group] = step_weights[rows[1]] @ seen
        self._memory = _compute_discounts(log)

    def sum_known_at(self, origins: slice) -> tuple[Floats, Floats]:
        """Sum the error Gram matrices known at each of `origins`, and count their outcomes.

        Old errors are discounted, and neighbouring lead groups lend some of theirs. The sums are
        origins x lead groups x series x members x members. The counts, of effectively independent
        outcomes, lack the last two axes.
        """
        groups = np.arange(self._outcomes.shape[1])
        lead_weights = _NEIGHBOUR_LEAD_WEIGHT ** np.abs(groups[:, None] - groups)
        grams, outcomes = (
            np.tensordot(self._memory[origins], table, 1)
            for table in (self.error_grams, self._outcomes)
        )
        # The first leads have far more outcomes, and must not outvote a later lead's own.
        totals = outcomes.sum(axis=2) + 1e-9
        lead_weights = lead_weights * np.minimum(totals[:, :, None] / totals[:, None, :] + 0.1, 1)
        return np.einsum("oab,ob...->oa...", lead_weights, grams), lead_weights @ outcomes


def _compute_discounts(log: ForecastLog) -> Floats:
    """Return the weights of past errors, as forecasting origins x the origins that learnt them.

    Weights decay exponentially with age, and gain 1 where the errors are from the time of year that
    is being forecast. Errors learnt at a later origin weigh nothing.
    """
    numbers = np.arange(len(log.origins))
    year = log.panel.frequency.year
    by_age = 0.5 ** (np.abs(numbers[:, None] - numbers) / _HALF_LIFE_ORIGINS)
    steps_ago = log.origin_rows[:, None] - log.origin_rows
    is_same_time_of_year = (
        (steps_ago > year / 2) & (-steps_ago % year < log.horizon) & (log.horizon < year)
    )
    return np.tril(by_age + is_same_time_of_year)


def _fit_hierarchical_weights(error_grams: Floats, outcomes: Floats, prior: Floats) -> Floats:
    """Fit the members' weights for all series together, then for each with those as its prior.

    `error_grams` is origins x lead groups x series x members x members: the products of the
    members' errors. `outcomes`, origins x lead groups x series, counts those errors. `prior` is
    origins x lead groups x members. The result is origins x lead groups x series x members.
    """
    # Series share much of their luck.
    series_count = np.maximum((outcomes > 0).sum(axis=2, keepdims=True), 1)
    sample_size = (
        outcomes.sum(axis=2, keepdims=True) / np.sqrt(series_count) / _SHARED_PRIOR_OUTCOMES
    )
    shared = _fit_member_weights(
        error_grams.sum(axis=2, keepdims=True), sample_size, prior[:, :, None]
    )
    if error_grams.shape[2] == 1:
        return shared
    return _fit_member_weights(error_grams, outcomes / _SERIES_PRIOR_OUTCOMES, shared)


def _fit_member_weights(error_gram: Floats, sample_size: Floats, prior_weights: Floats) -> Floats:
    """Solve for non-negative weights that sum to one, with a ridge penalty toward the prior.

    `error_gram` ends in members x members: the products of the members' past errors. It is divided
    by the ensemble's current loss, so that a much better member overcomes the prior quickly.
    `sample_size` is the errors' number as a multiple of the prior's worth. It broadcasts over the
    leading axes. `prior_weights` and the result end in members.
    """
    weights = prior_weights
    floor = 1e-6 * np.trace(error_gram, axis1=-2, axis2=-1)
    for _ in range(2):
        loss = (weights[..., None, :] @ error_gram @ weights[..., None])[..., 0, 0] + floor
        scale = np.nan_to_num(windows.divide_or_nan(sample_size, loss))
        weights = _solve_on_simplex(error_gram * scale[..., None, None], prior_weights)
    return weights


def _solve_on_simplex(gram: Floats, prior: Floats) -> Floats:
    """Minimise w'Gw + ||w - prior||^2 over weights w that are non-negative and sum to one.

    `gram` (G) ends in members x members, and any axes before those are separate problems. It is an
    active-set method: a Lagrange multiplier makes the sum one, members with a negative weight are
    dropped, and the others are solved again. `prior` and the result end in members.
    """
    shape = gram.shape[:-1]
    identity = np.eye(gram.shape[-1])
    matrices = (gram + identity).reshape(-1, *identity.shape)
    right_sides = np.stack([np.broadcast_to(prior, shape), np.ones(shape)], -1).reshape(
        -1, shape[-1], 2
    )
    weights = np.zeros(right_sides.shape[:2])
    is_active = np.ones(right_sides.shape[:2], bool)
    unsettled = np.arange(len(weights))
    while len(unsettled):
        active = is_active[unsettled]
        active_pairs = active[:, :, None] & active[:, None, :]
        unconstrained, sum_correction = np.linalg.solve(
            np.where(active_pairs, matrices[unsettled], identity),
            right_sides[unsettled] * active[..., None],
        ).transpose(2, 0, 1)
        solution = (
            unconstrained
            + sum_correction
            * ((1 - unconstrained.sum(axis=1)) / sum_correction.sum(axis=1))[:, None]
        )
        weights[unsettled] = solution
        is_active[unsettled] = active & (solution >= 0)
        unsettled = unsettled[(solution < 0).any(axis=1)]
    return weights.reshape(shape)


def _measure_excess_disagreement(spreads: Floats, forecasts: Floats) -> Floats:
    """Return by how much the members' spread passes a multiple of its recent mean; else zero.

    `spreads` are the members' weighted standard deviations. Each is compared with those of earlier
    origins at the same step, relative to the forecast's magnitude. All arrays are origins x steps x
    series, in the data's unit.
    """
    sizes = np.abs(forecasts) + windows.mean(np.abs(forecasts).swapaxes(0, 1))[:, None]
    relative_spreads = windows.divide_or_nan(np.where(spreads > 0, spreads, np.nan), sizes).reshape(
        len(sizes), -1
    )
    usual = windows.lag_rows(
        windows.trailing_mean(relative_spreads, _HALF_LIFE_ORIGINS), 1
    ).reshape(sizes.shape)
    return np.nan_to_num(np.maximum(spreads - _UNUSUAL_DISAGREEMENT * usual * sizes, 0))


def flag_where_weather_helps(
    with_weather: ForecastLog, without_weather: ForecastLog, score: str, overlap: int
) -> Flags:
    """Flag the origins at which the weather had lowered the error of the outcomes reported so far.

    The logs are one model's backtests. The result has one more flag, for the end of the data.
    `score` is "mae" or "rmse". `overlap` is how many origins forecast the same time.
    """
    power = 2 if score == "rmse" else 1
    errors = [
        np.nansum(np.abs(log.actuals - log.forecasts) ** power, axis=2)
        for log in (with_weather, without_weather)
    ]
    targets = with_weather.target_rows

    def has_helped(last_reported: int) -> bool:
        known = targets <= last_reported
        errors_with, errors_without = (
            (by_step * known).sum(axis=1)[known[:, 0]] for by_step in errors
        )
        return _has_clear_gain(errors_with, errors_without, score, overlap)

    return np.array(
        [
            *map(has_helped, with_weather.last_reported_rows),
            has_helped(len(with_weather.panel.times)),
        ]
    )


def merge_by_weather_choice(
    with_weather: ForecastLog, without_weather: ForecastLog, helps: Flags
) -> ForecastLog:
    """Merge two backtests: with the weather at the origins where it `helps`, and else without.

    `helps` has a flag for each origin, and both logs have the same origins.
    """
    return without_weather.select_origins(~helps).merge_origins(
        replace(with_weather.select_origins(helps), panel=without_weather.panel)
    )


def _has_clear_gain(errors: Floats, reference_errors: Floats, score: str, overlap: int) -> bool:
    """Tell whether `errors` are lower than the reference's by more than luck.

    Both hold a sum of absolute or squared errors for each origin. A large gain passes outright, and
    a small one only if its block-bootstrap confidence interval lies above zero.

    The sums are of squares if `score` is "rmse". `overlap` is how many origins forecast the same
    time.
    """
    if not reference_errors.sum():
        return False
    gain = 100 * (1 - (errors.sum() / reference_errors.sum()) ** (0.5 if score == "rmse" else 1))
    if not _LEAST_GAIN_PERCENT < gain <= _CLEAR_GAIN_PERCENT:
        return bool(gain > _CLEAR_GAIN_PERCENT)
    return (
        # The reference is the only baseline, so its name is left empty.
        estimate_skill(
            pd.Series(errors), {"": pd.Series(reference_errors)}, score, overlap
        ).skill_lo
        > 0
    )
