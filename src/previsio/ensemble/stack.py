"""The stack: the members' weights by lead and series, from the errors known at each origin.

The weights are those with the least robust loss, among all that are positive and add up to one.
Each series' are shrunk toward those of all series at that lead, and those toward the members'
first weights.

Whether a model forecasts better with the weather, as each origin could tell.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from previsio.ensemble.members import WITH_OFFSETS, first_weights
from previsio.evaluation.leaderboard import skill_over_best
from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.blocks import joined

#: How many outcomes the weights that are shrunk toward count as: for all series, and for one.
_PRIOR_OUTCOMES = (12.0, 30.0)
#: How much the outcomes at the leads on either side count.
_NEIGHBOURS = 0.4
#: The power of the lead by which an outcome counts less, as forecasts that overlap share errors.
_OVERLAP = 0.8
#: The origins over which an outcome loses half its weight.
_HALF_LIFE = 120
#: Members that disagree this many times more than usual add the excess to the forecast's doubt.
_UNUSUAL = 3.0
_MOST_VALUES = 4_000_000


@dataclass(frozen=True)
class Stacked:
    log: ForecastLog
    #: Each member's mean weight in the latest forecast. Empty for a model that has no members.
    weights: dict[str, float] = field(default_factory=dict)


class _Weighed(NamedTuple):
    #: How far the stack moves each forecast, and the doubt that it adds to it.
    moves: Floats
    doubts: Floats
    #: Members x series: the weights in the latest forecast.
    latest: Floats
    #: In each forecast, the weight of the member that has quantiles. Without one, of no origin.
    offset_weights: Floats


def stacked(log: ForecastLog) -> Stacked:
    if not log.departures or not len(log.origins):
        return Stacked(log)
    steps = log.delay + np.arange(log.horizon)
    # The first step, the next three, the next twelve, and so on, share their weights.
    leads = np.unique(np.ceil(np.log(steps + 1) / np.log(4) - 1e-9), return_inverse=True)[1]
    middles = np.bincount(leads, steps) / np.bincount(leads)
    prior = first_weights(list(log.departures), log.panel, log.last_reported + 1, middles)
    blocks = log.panel.blocks
    parts = parallel_map(partial(_of_block, prior, leads), [log.only(b) for b in blocks], "stack")
    found = _Weighed(*(joined(own, blocks) for own in zip(*parts, strict=True)))
    latest = dict(zip(log.departures, found.latest.mean(axis=1).round(3).tolist(), strict=True))
    own = replace(
        log,
        forecasts=log.forecasts + found.moves,
        departures={},
        doubts=found.doubts if log.doubts is None else np.hypot(found.doubts, log.doubts),
        offset_weights=found.offset_weights if len(found.offset_weights) else None,
        choices=log.choices | {f"weight.{name}": weight for name, weight in latest.items()},
    )
    return Stacked(own, latest)


def _of_block(prior: Floats, leads: Integers, log: ForecastLog) -> _Weighed:
    moves, doubts = np.zeros((2, *log.forecasts.shape))
    offset_weights = np.zeros_like(moves if WITH_OFFSETS in log.departures else moves[:0])
    latest = np.repeat(prior[-1, leads].mean(axis=0)[:, None], len(log.panel.ids), axis=1)
    # Members that always agree, as on a sparse series, leave nothing to choose.
    differ = np.any([(np.abs(own) > 0).any(axis=(0, 1)) for own in log.departures.values()], axis=0)
    if not differ.any():
        return _Weighed(moves, doubts, latest, offset_weights)
    log = log.only(differ)
    departures = np.nan_to_num(np.stack(list(log.departures.values()), axis=-1).astype(float))
    evidence, spreads = _Evidence(log, departures, leads), np.zeros(log.forecasts.shape)
    size = max(_MOST_VALUES // evidence.products[0].size, 1)
    for start in range(0, len(prior), size):
        now = slice(start, start + size)
        weights = _weights(*evidence.known_at(now), prior[now])[:, leads]
        move = (weights * departures[now]).sum(axis=-1)
        moves[now, :, differ] = move
        if WITH_OFFSETS in log.departures:
            offset_weights[now, :, differ] = weights[..., list(log.departures).index(WITH_OFFSETS)]
        spreads[now] = np.sqrt((weights * (departures[now] - move[..., None]) ** 2).sum(axis=-1))
    doubts[..., differ] = _excess(spreads, log.forecasts)
    latest[:, differ] = weights[-1].mean(axis=0).T
    return _Weighed(moves, doubts, latest, offset_weights)


class _Evidence:
    """The members' errors, filed under the first origin that knew them."""

    def __init__(self, log: ForecastLog, departures: Floats, leads: Integers) -> None:
        count, _, series, members = departures.shape
        shape = (count, leads.max() + 1, series)
        #: Origins x groups of leads x series, then members x members: the errors' products.
        self.products, self._outcomes = np.zeros((*shape, members, members)), np.zeros(shape)
        first_known = np.searchsorted(log.last_reported, log.targets)
        misses, sizes = log.forecasts - log.actuals, np.zeros((2, *shape[1:]))
        spacing = np.median(np.diff(log.positions)) if count > 1 else 1
        worth = (1.0 + log.delay + np.arange(log.horizon)) ** -_OVERLAP
        worth /= np.maximum(np.bincount(leads)[leads] / spacing, 1)
        for now in range(1, count):
            origin, step = np.nonzero(first_known == now)
            for group in np.unique(leads[step]):
                rows = origin[leads[step] == group], step[leads[step] == group]
                errors = departures[rows] + misses[rows][..., None]
                seen = np.abs(errors).max(axis=-1) > 0
                size = np.abs(np.nan_to_num(misses[rows]))
                sizes[:, group] += np.nansum(np.abs(errors).mean(axis=-1), axis=0), seen.sum(axis=0)
                usual = sizes[0, group] / np.maximum(sizes[1, group], 1) + 1e-150
                # Reweighted least squares, for a loss that is nearly the absolute error.
                weight = worth[rows[1], None] * seen / usual / (0.5 * usual + size)
                errors = np.nan_to_num(errors).transpose(1, 0, 2)
                self.products[now, group] = (errors * weight.T[..., None]).swapaxes(1, 2) @ errors
                self._outcomes[now, group] = worth[rows[1]] @ seen
        self._memory = _memory(log)

    def known_at(self, origins: slice) -> tuple[Floats, Floats]:
        """The products, and how many independent outcomes they stand for."""
        groups = np.arange(self._outcomes.shape[1])
        alike = _NEIGHBOURS ** np.abs(groups[:, None] - groups)
        products, outcomes = (
            np.tensordot(self._memory[origins], own, 1) for own in (self.products, self._outcomes)
        )
        # The first leads have far more outcomes, and must not outvote a later lead's own.
        totals = outcomes.sum(axis=2) + 1e-9
        alike = alike * np.minimum(totals[:, :, None] / totals[:, None, :] + 0.1, 1)
        return np.einsum("oab,ob...->oa...", alike, products), alike @ outcomes


def _memory(log: ForecastLog) -> Floats:
    """Origins x origins: what the outcomes that came in at one count for at another.

    They fade with age, and count again when their time of year is the one being forecast.
    """
    numbers, year = np.arange(len(log.origins)), log.panel.frequency.year
    recent = 0.5 ** (np.abs(numbers[:, None] - numbers) / _HALF_LIFE)
    ago = log.positions[:, None] - log.positions
    is_alike = (ago > year / 2) & (-ago % year < log.horizon) & (log.horizon < year)
    return np.tril(recent + is_alike)


def _weights(products: Floats, outcomes: Floats, prior: Floats) -> Floats:
    """Origins x groups of leads x series x members."""
    # Series share much of their luck.
    series = np.maximum((outcomes > 0).sum(axis=2, keepdims=True), 1)
    count = outcomes.sum(axis=2, keepdims=True) / np.sqrt(series) / _PRIOR_OUTCOMES[0]
    shared = _shrunk(products.sum(axis=2, keepdims=True), count, prior[:, :, None])
    if products.shape[2] == 1:
        return shared
    return _shrunk(products, outcomes / _PRIOR_OUTCOMES[1], shared)


def _shrunk(products: Floats, evidence: Floats, prior: Floats) -> Floats:
    """The loss is measured against the one reached, so a far better member soon takes over."""
    weights, floor = prior, 1e-6 * np.trace(products, axis1=-2, axis2=-1)
    for _ in range(2):
        loss = (weights[..., None, :] @ products @ weights[..., None])[..., 0, 0] + floor
        scale = np.nan_to_num(windows.divided(evidence, loss))
        weights = _least_loss(products * scale[..., None, None], prior)
    return weights


def _least_loss(products: Floats, prior: Floats) -> Floats:
    """The weights w with the least w'Pw + |w - prior|². One that would be negative drops out."""
    shape, identity = products.shape[:-1], np.eye(products.shape[-1])
    matrices = (products + identity).reshape(-1, *identity.shape)
    sides = np.stack([np.broadcast_to(prior, shape), np.ones(shape)], -1).reshape(-1, shape[-1], 2)
    weights, kept = np.zeros(sides.shape[:2]), np.ones(sides.shape[:2], bool)
    unsettled = np.arange(len(weights))
    while len(unsettled):
        own = kept[unsettled]
        both = own[:, :, None] & own[:, None, :]
        pull, even = np.linalg.solve(
            np.where(both, matrices[unsettled], identity), sides[unsettled] * own[..., None]
        ).transpose(2, 0, 1)
        found = pull + even * ((1 - pull.sum(axis=1)) / even.sum(axis=1))[:, None]
        weights[unsettled], kept[unsettled] = found, own & (found >= 0)
        unsettled = unsettled[(found < 0).any(axis=1)]
    return weights.reshape(shape)


def _excess(spreads: Floats, forecasts: Floats) -> Floats:
    """By how much the members disagree more than they have so far, at that step and size."""
    sizes = np.abs(forecasts) + windows.mean(np.abs(forecasts).swapaxes(0, 1))[:, None]
    shares = windows.divided(np.where(spreads > 0, spreads, np.nan), sizes).reshape(len(sizes), -1)
    usual = windows.lagged(windows.trailing_mean(shares, _HALF_LIFE), 1).reshape(sizes.shape)
    return np.nan_to_num(np.maximum(spreads - _UNUSUAL * usual * sizes, 0))


#: In percent of the error. Between the two, the gain must be more than luck.
_LEAST_GAIN, _CLEAR_GAIN = 1, 5


def weather_helps(given: ForecastLog, withheld: ForecastLog, score: str, overlap: int) -> Flags:
    """For each origin, and last for the end of the data, from the outcomes reported by then.

    `score` is "mae" or "rmse". `overlap` is how many origins forecast the same time.
    """
    power = 2 if score == "rmse" else 1
    errors = [
        np.nansum(np.abs(log.actuals - log.forecasts) ** power, axis=2) for log in (given, withheld)
    ]
    targets = given.targets

    def helps(last_reported: int) -> bool:
        known = targets <= last_reported
        own, plain = ((by_step * known).sum(axis=1)[known[:, 0]] for by_step in errors)
        return _is_better(own, plain, score, overlap)

    return np.array([*map(helps, given.last_reported), helps(len(given.panel.times))])


def as_chosen(given: ForecastLog, withheld: ForecastLog, helps: Flags) -> ForecastLog:
    """The forecasts with the weather where it had helped so far, and the others without."""
    return withheld.at(~helps).joined(replace(given.at(helps), panel=withheld.panel))


def _is_better(own: Floats, plain: Floats, score: str, overlap: int) -> bool:
    if not plain.sum():
        return False
    gain = 100 * (1 - (own.sum() / plain.sum()) ** (0.5 if score == "rmse" else 1))
    if not _LEAST_GAIN < gain <= _CLEAR_GAIN:
        return bool(gain > _CLEAR_GAIN)
    return skill_over_best(pd.Series(own), {"": pd.Series(plain)}, score, overlap).skill_lo > 0
