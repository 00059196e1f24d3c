"""One run of `auto`'s members from several origins, and their mean by the prior weights."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from previsio.ensemble import members
from previsio.ensemble.feasible import clip_to_feasible_range, winsorise_members
from previsio.ensemble.members import Member
from previsio.ensemble.priors import Priors, normalise_weights
from previsio.ensemble.storage import FittedParts
from previsio.models.effects.adjustment import Adjustment
from previsio.models.global_trees.features import LEVEL
from previsio.models.statistical import lear
from previsio.runtime.arrays import Flags, Floats
from previsio.series.kinds import is_sparse
from previsio.series.origins import Origins


class MeanForecasts(NamedTuple):
    """The members' mean, and what the stack needs of it. Arrays are origins x steps x series."""

    values: Floats
    #: By name, each member less the mean; NaN where it abstains.
    departures: dict[str, Floats]
    #: How much of the mean rests on covariates outside their past range.
    doubts: Floats
    #: By percentage, how far the quantiles of the member that has any lie from its forecasts.
    offsets: dict[str, Floats]
    #: Origins x series: whether only the naive member had enough values to go on.
    is_fallback: Flags


class _Team(NamedTuple):
    """The members for one kind of series, regular or intermittent, and the series of that kind."""

    members: list[Member]
    #: Which of the run's series they forecast, and the regression's effects on those.
    columns: Flags
    adjustment: Adjustment
    #: Origins x those series: where a series is of this kind. Elsewhere the members abstain.
    is_of_kind: Flags


class MemberRun:
    """The forecasts of a fitted `auto`'s members, from `origins` on one block of series."""

    def __init__(self, parts: FittedParts, origins: Origins) -> None:
        """Forecast from `origins` with each member of the fitted ensemble `parts`, and weigh them.

        The forecasts are clipped to what each series' past allows, and winsorised around their
        weighted median. They and their prior weights are kept as origins x steps x series x
        members. Where a member has no forecast, it is NaN with weight 0.
        """
        self._origins = origins
        # Times x series: the closures, whose zeros do not make a series intermittent.
        closed = parts.additive.effects.calendar.closed(origins.panel)
        self._teams, is_sparse_by_origin = _form_teams(parts, origins, closed)
        #: By name: the member that made each forecast, and its team (regular or intermittent).
        self._makers: dict[str, tuple[Member, _Team]] = {}
        #: By percentage: the quantiles of the member that has any, less its forecasts.
        self._offsets: dict[str, Floats] = {}
        forecasts = dict(self._run_members())
        by_member = np.stack(list(forecasts.values()))
        by_member = clip_to_feasible_range(by_member, origins, closed, is_sparse_by_origin)
        values = np.moveaxis(by_member, 0, -1)

        priors = Priors.at_origins(list(forecasts), origins.history, origins.ends)
        weights = priors.compute_weights(np.arange(origins.steps, dtype=float)) * ~np.isnan(values)
        #: Both are origins x steps x series x members.
        self._weights = normalise_weights(weights)
        self._values = winsorise_members(values, self._weights, origins)

    def average(self) -> MeanForecasts:
        """Return the prior-weighted mean of the members' forecasts, as origins x steps x series.

        With it come, in the same shape and the data's unit: each member less the mean; the
        `doubts`, or how far the mean would move if covariates were clipped to their fitted range,
        which widens the intervals; and any member's own quantiles less its forecast. Last, as
        origins x series, come flags where only the naive member gave a forecast.
        """
        # Around the highest member, so that members which agree give exactly their value.
        highest = np.fmax.reduce(self._values, axis=-1)
        distances = np.nan_to_num(self._values - highest[..., None])
        mean = highest + np.einsum("...m,...m->...", self._weights, distances)
        departures = {
            name: (self._values[..., number] - mean).astype(np.float32)
            for number, name in enumerate(self._makers)
        }
        doubts = np.zeros(mean.shape, np.float32)
        for team in self._teams:
            moves = team.adjustment.measure_extrapolation(mean[..., team.columns])
            doubts[..., team.columns] += moves * team.is_of_kind[:, None]
        is_naive = np.array(list(self._makers)) == members.name_naive(self._origins.panel)
        is_only_naive = np.isnan(self._values[:, 0][..., ~is_naive]).all(axis=-1)
        is_fallback = is_only_naive & (np.abs(mean) > 0).any(axis=1)
        return MeanForecasts(mean, departures, doubts, self._offsets, is_fallback)

    def explain(self, weights: Mapping[str, Floats]) -> dict[str, Floats]:
        """Split the only origin's forecast into additive parts by name, steps x series each.

        A driver, such as a covariate, gets what it adds to each member's forecast, in the data's
        unit, averaged by `weights`. Those are steps x series by member's name, and if there are
        none the prior weights serve. The first part, the level, is the forecast less all drivers.
        """
        values, prior_weights = self._values[0], self._weights[0]
        forecast = np.zeros(values.shape[:2])
        drivers: dict[str, Floats] = {}
        for number, (name, (member, team)) in enumerate(self._makers.items()):
            weight = weights.get(name, 0) if weights else prior_weights[..., number]
            weight = np.where(np.isnan(values[..., number]), 0, weight)
            forecast += weight * np.nan_to_num(values[..., number])
            if not weight.any():
                continue
            member_values = values[:, team.columns, number]
            for driver, move in member.explain(name, member_values, team.adjustment).items():
                total = drivers.setdefault(driver, np.zeros(forecast.shape))
                total[:, team.columns] += weight[:, team.columns] * np.nan_to_num(move)
        forecast[np.isnan(values).all(axis=-1)] = np.nan
        return {LEVEL: forecast - sum(drivers.values(), 0.0), **drivers}

    def _run_members(self) -> Iterator[tuple[str, Floats]]:
        """Yield the name and the forecasts of each ensemble member, as origins x steps x series.

        They are NaN for the series that it does not serve. Each one's model is recorded in
        `self._makers`, and the offsets of any quantiles from it in `self._offsets`.
        """
        for team in self._teams:
            for member in team.members:
                for name, forecast in member.forecast(team.adjustment).items():
                    self._makers[name] = member, team
                    values = self._spread_over_series(forecast.values, team)
                    for percent, offset in forecast.offsets.items():
                        # Adding 0 x values makes the offset NaN wherever the forecast is.
                        spread = self._spread_over_series(offset, team) + 0 * values
                        self._offsets[percent] = spread.astype(np.float32)
                    yield name, values

    def _spread_over_series(self, values: Floats, team: _Team) -> Floats:
        """Widen `values`, origins x steps x the series in `team.columns`, to all the series.

        The rest is NaN, as are the origins at which a series is not of the kind, regular or
        intermittent, that the `team` of models forecasts.
        """
        whole = np.full(self._origins.shape, np.nan)
        is_given = team.is_of_kind[:, None] & np.isfinite(values)
        whole[..., team.columns] = np.where(is_given, values, np.nan)
        return whole


def _form_teams(parts: FittedParts, origins: Origins, closed: Flags) -> tuple[list[_Team], Flags]:
    """Assign the fitted ensemble's members to the regular and to the intermittent series.

    Return a team for each kind that occurs: its models, its series, and the regression's effects on
    those. Also return which series are intermittent, as origins x series. `closed` flags the
    closures, as times x series, whose zeros do not count.
    """
    panel = origins.panel
    while_open = np.where(closed, np.nan, panel.y)
    is_sparse_by_origin = np.stack(
        [is_sparse(while_open[:end], panel.frequency) for end in origins.ends]
    )
    # Peers are the series whose common movement informs the others, so the regular team needs them
    # all. They are fixed at the fit, so that no origin's forecast depends on a later one's kinds.
    is_peer = ~is_sparse(while_open[: max(origins.fitted_rows, 1)], panel.frequency)
    origins = replace(origins, is_peer=is_peer)

    def form_team(team: list[Member], is_of_kind: Flags, is_needed: Flags | bool) -> _Team:
        columns = np.asarray(is_of_kind.any(axis=0) | is_needed)
        adjustment = Adjustment(parts.additive.effects, origins.select_series(columns))
        return _Team(team, columns, adjustment, is_of_kind[:, columns])

    teams = []
    if not is_sparse_by_origin.all():
        teams.append(form_team(_list_members(parts, origins), ~is_sparse_by_origin, is_peer))
    if is_sparse_by_origin.any():
        teams.append(form_team([members.Counts(parts.counts)], is_sparse_by_origin, False))
    return teams, is_sparse_by_origin


def _list_members(parts: FittedParts, origins: Origins) -> list[Member]:
    """Return the ensemble's models for series that are not intermittent.

    `parts` has the fitted ones. The frequency and size of the data in `origins` decide which of the
    others apply.
    """
    panel = origins.panel
    chosen: list[Member] = [members.Naive()]
    if parts.trees:
        chosen.append(members.Trees(parts.trees))
    if parts.adjusted_trees:
        chosen.append(members.AdjustedTrees(parts.adjusted_trees))
    # `is_driven` says that a covariate, such as population, sets the series' size. The other
    # members would ignore it, and so water down a scenario.
    if parts.is_driven:
        return chosen
    chosen.append(members.Regression(parts.additive))
    chosen.append(members.DailyShapes() if panel.frequency.cycle > 1 else members.Smoothing())
    if lear.is_affordable(origins):
        chosen.append(members.Lear())
    if panel.frequency.year > 1:
        chosen.append(members.LastYear())
    if parts.pretrained:
        chosen.append(members.Pretrained(parts.pretrained))
    return chosen
