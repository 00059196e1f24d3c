"""`auto`: takes known effects out of a history, lets its members forecast the rest, and puts the
effects back. A `Predictor` then weighs the members by their past errors.

What a history rules out for any member, and the baseline for a series that is too short.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from previsio.ensemble.members import first_weights, local_members, repeats
from previsio.ensemble.settings import AutoSettings
from previsio.ensemble.storage import Parts, read_auto, write_auto
from previsio.models.additive import Additive, Case
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Stored
from previsio.models.core.registry import FAMILIES
from previsio.models.effects.faults import without_one_offs
from previsio.models.effects.terms import Role
from previsio.models.global_trees.counts import Counts
from previsio.models.global_trees.features import LEVEL, FeatureSpec, has_growth_drivers
from previsio.models.global_trees.global_model import GlobalModel
from previsio.models.global_trees.rows import origin_spacing, shortest_history
from previsio.models.global_trees.settings import FEWEST_ROWS
from previsio.models.pretrained.settings import CHRONOS
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.parallel import parallel_map
from previsio.series import windows
from previsio.series.blocks import joined, joined_by_name
from previsio.series.kinds import ceilings, has_stopped, is_sparse, with_sign_kept
from previsio.series.panel import BlockCases, Future, Panel


def possible(values: Floats, history: Panel, adjusted: Panel, sparse: Flags) -> Floats:
    """`values` end in steps x series. `adjusted` is the history without its effects."""
    y = history.y
    values = with_sign_kept(np.minimum(values, ceilings(y)[-1]), y)
    if not (y == 0).any():
        return values
    is_zero = has_stopped(np.where(np.isnan(adjusted.y), np.nan, y), history.frequency.season)
    is_zero = (is_zero | _is_dark(history, values.shape[-2])) & ~sparse
    # Every value that a series has had may have fallen on a closure.
    return np.where(is_zero | np.isnan(adjusted.y).all(axis=0) & (y == 0).any(axis=0), 0, values)


def _is_dark(history: Panel, steps: int) -> Flags:
    """Steps x series: the times of day that were zero all last week, and also a year ago."""
    y, frequency = history.y, history.frequency
    if frequency.cycle == 1 or len(y) < frequency.season:
        return np.zeros((steps, y.shape[1]), bool)
    all_week = (y[-frequency.season :].reshape(-1, frequency.cycle, y.shape[1]) == 0).all(axis=0)
    then = len(y) - frequency.year + np.arange(steps) % frequency.year
    was_lit = (np.abs(y[np.maximum(then, 0)]) > 0) & (then >= 0)[:, None]
    return np.asarray(all_week[np.arange(steps) % frequency.cycle] & ~was_lit)


def is_short(history: Panel) -> Flags:
    return np.count_nonzero(~np.isnan(history.y), axis=0) < shortest_history(
        history.frequency.cycle
    )


def with_fallbacks(values: Floats, short: Flags, history: Panel, future: Future) -> Forecast:
    short = short | ~np.isfinite(values).all(axis=0)
    if not short.any():
        return Forecast(values)
    cycle = history.frequency.cycle
    spare = Baseline(BaselineSettings(method="seasonal_naive", season=cycle)).predict(
        history, future
    )
    method = "seasonal_naive" if cycle > 1 else "last_value"
    names = np.array(history.ids)[short & ~np.isnan(spare.values[0])].tolist()
    fallbacks = {name: spare.fallbacks.get(name, method) for name in names}
    return Forecast(np.where(short, spare.values, values), fallbacks)


class Auto(Forecaster[AutoSettings], Stored):
    schema = AutoSettings

    parts: Parts

    @property
    def spec(self) -> FeatureSpec:
        """With every covariate that any of its parts reads."""
        spec, effects = self.parts.global_model.spec, self.parts.additive.effects
        curves = [name for name, lags in effects.slopes.items() if 0 in lags]
        known = [*spec.known, *effects.calendar.covariates, *curves, *self.parts.counts.known]
        return replace(spec, known=list(dict.fromkeys(known)))

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        self._fit(history, horizon, step, None)

    def fit_further(self, history: Panel, horizon: int, step: int = 1) -> None:
        self._fit(history, horizon, step, self.parts.global_model)

    def predict(self, history: Panel, future: Future) -> Forecast:
        return self.predict_each([(history, future)])[0]

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        cases = list(cases)
        blocks = cases[-1][0].blocks
        found = parallel_map(
            lambda own: self._predict_cases(self.parts.additive.cases(own)),
            [BlockCases(cases, block) for block in blocks],
            "blocks of series",
        )
        return [
            Forecast(
                joined([part.values for part in parts], blocks),
                {name: used for part in parts for name, used in part.fallbacks.items()},
                members=joined_by_name([part.members for part in parts], blocks),
                doubt=joined([part.doubt for part in parts if part.doubt is not None], blocks),
                offsets=joined_by_name([part.offsets for part in parts], blocks),
            )
            for parts in zip(*found, strict=True)
        ]

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        """The forecast split by driver: arrays of steps x series that add up to it."""
        parts = parallel_map(
            lambda own: self._explain(*self.parts.additive.cases(own)),
            [BlockCases([(history, future)], block) for block in history.blocks],
            "blocks of series",
        )
        return joined_by_name(parts, history.blocks)

    def for_other_origins(
        self, history: Panel, horizon: int, step: int
    ) -> "Forecaster[Any] | None":
        if origin_spacing(history, horizon, step) == 1:
            return None
        # Neighbouring origins say much the same, so half the rows teach nearly as much.
        rows = max(self.settings.rows // 2, FEWEST_ROWS)
        other = Auto(self.settings.model_copy(update={"rows": rows}), self.seed)
        other._fit(history, horizon, 1, None, self.parts.additive)
        return other

    def affordable_origins(self, history: Panel, horizon: int) -> int | None:
        pretrained = self._pretrained(history)
        return pretrained.affordable_origins(history, horizon) if pretrained else None

    def prepare(self, history: Panel, horizon: int, origins: int) -> None:
        if pretrained := self._pretrained(history):
            pretrained.prepare(dense_only(history), horizon, origins)

    def choices(self) -> dict[str, float]:
        season = {"season": self.parts.global_model.spec.season}
        return season | {"global": float(self.parts.is_driven)} | self.parts.additive.choices()

    def save(self, folder: Path) -> None:
        write_auto(self.settings, self.seed, self.parts, folder)

    @classmethod
    def load(cls, folder: Path) -> Self:
        settings, seed, parts = read_auto(folder)
        model = cls(settings, seed)
        model.parts = parts
        return model

    def _fit(
        self,
        history: Panel,
        horizon: int,
        step: int,
        earlier: GlobalModel | None,
        additive: Additive | None = None,
    ) -> None:
        if not additive:
            additive = Additive(seed=self.seed)
            additive.fit(history, horizon)
        adjusted, sparse = ordinary(additive.adjusted(_sample(history)))
        counts = Counts.fit(adjusted.only(sparse), horizon, self.seed) if sparse.any() else Counts()
        model, dense = GlobalModel(FeatureSpec.of(adjusted), []), adjusted.only(~sparse)
        if dense.ids:
            model = GlobalModel.fit(dense, horizon, step, self.settings, self.seed, earlier)
        is_driven = bool(model.bands) and has_growth_drivers(dense)
        if pretrained := None if is_driven else self._pretrained(history):
            pretrained.fit(history, horizon)
        self.parts = Parts(additive, model, counts, is_driven, pretrained)

    def _pretrained(self, history: Panel) -> Forecaster[Any] | None:
        if not (settings := self.settings.pretrained):
            return None
        series = np.count_nonzero(~is_sparse(history.y, history.frequency))
        return FAMILIES[CHRONOS].model_class(settings.for_member(len(history.times), int(series)))

    def _predict_cases(self, cases: Iterable[Case]) -> list[Forecast]:
        if not self.parts.pretrained:
            return [self._predict(case, None) for case in cases]
        cases = list(cases)
        theirs = self.parts.pretrained.predict_each(
            (dense_only(c.adjusted), c.future) for c in cases
        )
        return [self._predict(case, own) for case, own in zip(cases, theirs, strict=True)]

    def _predict(self, case: Case, pretrained: Forecast | None) -> Forecast:
        adjusted, sparse = ordinary(case.adjusted)
        members = self._members(case, adjusted, sparse)
        if pretrained:
            members[CHRONOS] = pretrained.values
        values = np.stack(list(members.values()))
        is_lacking = ~np.isfinite(values)
        values[is_lacking] = np.nan
        weights = _weights(list(members), case) * ~is_lacking
        mean = windows.divided(np.nansum(weights * values, axis=0), weights.sum(axis=0))
        spare = with_fallbacks(mean, is_short(adjusted) & ~sparse, adjusted, case.future)
        is_spared = np.isin(adjusted.ids, list(spare.fallbacks))
        values = case.ahead.restored(np.where(is_lacking | is_spared, spare.values, values))
        values = possible(values, case.history, adjusted, sparse)
        # Around the first member, so that members which agree give exactly their value.
        weights = (weights + 1e-12) / (weights + 1e-12).sum(axis=0)
        mean = values[0] + (weights * (values - values[0])).sum(axis=0)
        return Forecast(
            mean,
            spare.fallbacks,
            members=dict(zip(members, (values - mean).astype(np.float32), strict=True)),
            doubt=self.parts.additive.doubt(case, mean).astype(np.float32),
            offsets=_restored_offsets(pretrained, case, is_spared) if pretrained else {},
        )

    def _members(self, case: Case, adjusted: Panel, sparse: Flags) -> dict[str, Floats]:
        """Their forecasts of `adjusted`. For a sparse series, each is that of the count model."""
        # The first series stands in where all are sparse, so that every block has every member.
        dense = ~sparse | (sparse.all() & (np.arange(len(sparse)) == 0))
        history, future = adjusted.only(dense), case.future.only(dense)
        found = self.parts.global_model.predict(history, future)
        # The other members would ignore a driver of growth, and so water down a scenario.
        if not self.parts.is_driven:
            additive = self.parts.additive.without_effects(case.only(dense, adjusted))
            found |= {"additive": additive} | local_members(history, future)
            found |= repeats(history, future)
        members: dict[str, Floats] = {name: np.empty_like(case.ahead.amount) for name in found}
        counts = sparse.any() and self.parts.counts.predict(
            adjusted.only(sparse), case.future.only(sparse)
        )
        for name, values in found.items():
            members[name][:, dense], members[name][:, sparse] = values, counts
        return members

    def _explain(self, case: Case) -> dict[str, Floats]:
        (forecast,), (adjusted, sparse) = self._predict_cases([case]), ordinary(case.adjusted)
        drivers = self.parts.additive.drivers(case, forecast.values, Role.EFFECT)
        if not sparse.all():
            share = _weights(list(forecast.members), case)[:2].sum(axis=0)
            moves = self.parts.global_model.moves(adjusted.only(~sparse), case.future.only(~sparse))
            for name, move in moves.items():
                drivers.setdefault(name, np.zeros(forecast.values.shape))[:, ~sparse] += (
                    share * move
                )
        unexplained = np.isin(adjusted.ids, list(forecast.fallbacks)) | case.ahead.closed
        drivers = {name: np.where(unexplained, 0, move) for name, move in drivers.items()}
        return {LEVEL: forecast.values - sum(drivers.values(), 0.0), **drivers}


def ordinary(adjusted: Panel) -> tuple[Panel, Flags]:
    """A history without its one-off episodes, and which of its series are sparse."""
    y, frequency = adjusted.y, adjusted.frequency
    sparse = is_sparse(y, frequency)
    # An episode that a driver explains, as GDP does a recession, is worth learning from.
    if frequency.cycle == 1 and not sparse.all() and not has_growth_drivers(adjusted):
        y = np.where(sparse, y, without_one_offs(y, frequency.season))
    return replace(adjusted, y=y), sparse


def dense_only(history: Panel) -> Panel:
    """With no values for the sparse series, which the pretrained member then skips."""
    return replace(history, y=np.where(is_sparse(history.y, history.frequency), np.nan, history.y))


def _restored_offsets(pretrained: Forecast, case: Case, is_spared: Flags) -> dict[str, Floats]:
    scale = np.where(is_spared | case.ahead.closed, np.nan, np.exp(case.ahead.log_factor))
    return {name: (scale * own).astype(np.float32) for name, own in pretrained.offsets.items()}


def _weights(members: list[str], case: Case) -> Floats:
    """Members x steps x 1."""
    end, leads = np.array([len(case.history.times)]), np.arange(len(case.future.times), dtype=float)
    return first_weights(members, case.history, end, leads).T


def _sample(history: Panel) -> Panel:
    """The series to learn from: all of one block, or else a block's worth of each kind."""
    if len(blocks := history.blocks) == 1:
        return history
    sparse, kept = is_sparse(history.y, history.frequency), np.zeros(len(history.ids), bool)
    for kind in map(np.flatnonzero, (sparse, ~sparse)):
        kept[np.random.default_rng(0).permutation(kind)[: blocks[0].sum()]] = True
    return history.only(kept)
