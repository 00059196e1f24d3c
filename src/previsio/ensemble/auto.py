"""`auto`: takes known effects out of a history, forecasts the rest, and puts the effects back."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from previsio.ensemble.mixture import Mixture, local_members
from previsio.ensemble.parts import Parts
from previsio.ensemble.settings import AutoSettings
from previsio.ensemble.storage import read_auto, write_auto
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Stored
from previsio.models.effects.effects import Applied, Effects
from previsio.models.effects.find_effects import find_effects
from previsio.models.effects.one_offs import without_one_offs
from previsio.models.global_trees.counts import Counts
from previsio.models.global_trees.feature_spec import FeatureSpec, has_growth_drivers
from previsio.models.global_trees.features import LEVEL
from previsio.models.global_trees.global_model import GlobalModel
from previsio.models.global_trees.rows import origin_spacing, shortest_history
from previsio.models.global_trees.settings import FEWEST_ROWS
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.parallel.map import parallel_map
from previsio.series import windows
from previsio.series.blocks import joined
from previsio.series.kinds import ceilings, has_stopped, is_sparse, since_launch
from previsio.series.panel import Future, Panel

T = TypeVar("T")

#: Local members with less weight than this are not worth computing.
_NEGLIGIBLE = 0.03


class Auto(Forecaster[AutoSettings], Stored):
    schema = AutoSettings

    takes_stand_ins = True

    parts: Parts

    @property
    def spec(self) -> FeatureSpec:
        """With every covariate that any of its parts reads."""
        spec, parts = self.parts.global_model.spec, self.parts
        known = [*spec.known, *parts.effects.covariates, *parts.counts.known]
        return replace(spec, known=list(dict.fromkeys(known)))

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        self._fit(history, horizon, step, None)

    def fit_further(self, history: Panel, horizon: int, step: int = 1) -> None:
        self._fit(history, horizon, step, self.parts.global_model)

    def predict(self, history: Panel, future: Future) -> Forecast:
        parts = _by_block(self._predict_block, history, future)
        values = joined([part.values for part in parts], history.blocks)
        return Forecast(values, {n: used for part in parts for n, used in part.fallbacks.items()})

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        """The forecast split by driver: arrays of steps x series that add up to it."""
        parts = _by_block(self._explain_block, history, future)
        return {
            name: joined([part.get(name, 0 * part[LEVEL]) for part in parts], history.blocks)
            for name in dict.fromkeys(name for part in parts for name in part)
        }

    def for_other_origins(
        self, history: Panel, horizon: int, step: int
    ) -> "Forecaster[Any] | None":
        if origin_spacing(history, horizon, step) == 1:
            return None
        # Neighbouring origins say much the same, so half the rows teach nearly as much.
        rows = max(self.settings.rows // 2, FEWEST_ROWS)
        return Auto(self.settings.model_copy(update={"rows": rows}), self.seed)

    def choices(self) -> dict[str, float]:
        model, effects = self.parts.global_model, self.parts.effects
        return {
            "season": model.spec.season,
            "events": len(effects.events),
            "closures": len(effects.closures),
            **dict(
                zip(
                    self.parts.mixture.members,
                    np.round(self.parts.mixture.shared, 3).tolist(),
                    strict=True,
                )
            ),
        } | {
            f"from_step_{blend.steps.start + 1}.{member}": weight
            for blend in model.blends
            for member, weight in blend.weights.items()
        }

    def save(self, folder: Path) -> None:
        write_auto(self.settings, self.seed, self.parts, folder)

    @classmethod
    def load(cls, folder: Path) -> Self:
        settings, seed, parts = read_auto(folder)
        model = cls(settings, seed)
        model.parts = parts
        return model

    def _fit(self, history: Panel, horizon: int, step: int, earlier: GlobalModel | None) -> None:
        effects = _effects_by_block(history)
        adjusted, sparse = _adjusted(_sample(history), effects)
        counts = Counts.fit(adjusted.only(sparse), horizon, self.seed) if sparse.any() else Counts()
        model, mixture = (
            GlobalModel(FeatureSpec.of(adjusted), []),
            Mixture.fit(adjusted, None, horizon, step),
        )
        if not sparse.all():
            dense = adjusted.only(~sparse)
            model, held_out = GlobalModel.fit(
                dense, horizon, step, self.settings, self.seed, earlier
            )
            mixture = Mixture.fit(dense, held_out, horizon, step)
        self.parts = Parts(model, effects, mixture, counts)

    def _predict_block(self, history: Panel, future: Future) -> Forecast:
        adjusted, sparse = self._adjusted(history)
        values = self._without_effects(adjusted, sparse, future)
        forecast = with_fallbacks(values, is_short(adjusted) & ~sparse, adjusted, future)
        values = np.minimum(
            self._ahead(history, future).restored(forecast.values), ceilings(history.y)[-1]
        )
        values[:, has_stopped(adjusted.y, history.frequency.season) & ~sparse] = 0
        # Every value that a series has had may have fallen on a closure.
        values[:, np.isnan(adjusted.y).all(axis=0) & ~np.isnan(history.y).all(axis=0)] = 0
        return replace(forecast, values=with_sign_kept(values, history))

    def _explain_block(self, history: Panel, future: Future) -> dict[str, Floats]:
        forecast, effects = self._predict_block(history, future), self._ahead(history, future)
        adjusted, sparse = self._adjusted(history)
        drivers: dict[str, Floats] = {}
        if not sparse.all():
            share = self.parts.mixture.weights(history.ids)[0]
            for name, move in self.parts.global_model.moves(
                adjusted.only(~sparse), future.only(~sparse)
            ).items():
                drivers[name] = np.zeros(forecast.values.shape)
                drivers[name][:, ~sparse] = share[~sparse] * move

        # The effects share what they add together, each in proportion to its own part.
        added = np.nan_to_num(forecast.values - effects.removed(forecast.values))
        total = sum(effects.parts.values(), np.zeros(added.shape))
        for name, part in effects.parts.items():
            drivers[name] = drivers.get(name, 0) + added * part / np.where(total == 0, 1, total)
        unexplained = np.isin(history.ids, list(forecast.fallbacks)) | effects.closed
        drivers = {name: np.where(unexplained, 0, move) for name, move in drivers.items()}
        return {LEVEL: forecast.values - sum(drivers.values(), 0.0), **drivers}

    def _adjusted(self, history: Panel) -> tuple[Panel, Flags]:
        return _adjusted(history, self.parts.effects)

    def _ahead(self, history: Panel, future: Future) -> Applied:
        return self.parts.effects.at(history.ids, future, history.frequency)

    def _without_effects(self, adjusted: Panel, sparse: Flags, future: Future) -> Floats:
        values = np.full((len(future.times), len(sparse)), np.nan)
        if sparse.any():
            values[:, sparse] = self.parts.counts.predict(
                adjusted.only(sparse), future.only(sparse)
            )
        if not sparse.all():
            values[:, ~sparse] = self._mixed(adjusted.only(~sparse), future.only(~sparse))
        return values

    def _mixed(self, history: Panel, future: Future) -> Floats:
        """A member that has no forecast of a series leaves its weight to the others."""
        values = self.parts.global_model.predict(history, future)
        weights = self.parts.mixture.weights(history.ids)
        needed = np.isnan(values).any(axis=0) | (weights[0] < 1 - _NEGLIGIBLE)
        if needed.any():
            local = local_members(history.only(needed), future.only(needed))
            members = np.stack([values[:, needed], *local])
            shares = np.where(np.isnan(members), 0, weights[:, None, needed] + 1e-12)
            values[:, needed] = windows.divided(
                np.nansum(shares * members, axis=0), shares.sum(axis=0)
            )
        return values


def _by_block(work: Callable[[Panel, Future], T], history: Panel, future: Future) -> list[T]:
    cases = [(history.only(block), future.only(block)) for block in history.blocks]
    return parallel_map(lambda case: work(*case), cases, "blocks of series")


def _effects_by_block(history: Panel) -> Effects:
    parts = [history.only(block) for block in history.blocks]
    return Effects.joined(parallel_map(_effects_of, parts, "blocks of series"))


def _effects_of(history: Panel) -> Effects:
    return find_effects(replace(history, y=since_launch(history.y)))


def _sample(history: Panel) -> Panel:
    """The series to learn from: all of one block, or else a block's worth of each kind."""
    if len(blocks := history.blocks) == 1:
        return history
    sparse, kept = is_sparse(history.y, history.frequency), np.zeros(len(history.ids), bool)
    for kind in map(np.flatnonzero, (sparse, ~sparse)):
        kept[np.random.default_rng(0).permutation(kind)[: blocks[0].sum()]] = True
    return history.only(kept)


def _adjusted(history: Panel, effects: Effects) -> tuple[Panel, Flags]:
    """The history without its effects and one-off episodes, and which of its series are sparse."""
    frequency, y = history.frequency, since_launch(history.y)
    if effects.closures or effects.events or effects.slopes:
        y = effects.at(history.ids, history.future(0, len(y)), frequency).removed(y)
    sparse = is_sparse(y, frequency)
    # An episode that a driver explains, as GDP does a recession, is worth learning from.
    if frequency.cycle == 1 and not sparse.all() and not has_growth_drivers(history):
        y = np.where(sparse, y, without_one_offs(y, frequency.season))
    return replace(history, y=y), sparse


def with_sign_kept(values: Floats, history: Panel) -> Floats:
    """A series that has never been negative is not forecast below zero."""
    return np.where((history.y < 0).any(axis=0), values, np.maximum(values, 0))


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
