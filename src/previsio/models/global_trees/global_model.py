"""The part of `auto` that learns from all series at once: one direct model for all steps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from previsio.models.global_trees.blend import Blend, TrainingSet, fit_blend
from previsio.models.global_trees.feature_spec import FeatureSpec
from previsio.models.global_trees.features import LEVEL, SEASON, Design, Features
from previsio.models.global_trees.rows import Rows, next_rows, training_rows
from previsio.models.global_trees.settings import GlobalSettings
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Future, Panel

_LATE_SHARE, _MOST_SHARE, _MANY_VALUES = 0.15, 0.75, 10_000


@dataclass(frozen=True)
class HeldOut:
    """The global model as it was before it learnt the latest past, for a fair comparison there."""

    features: Features
    blends: list[Blend]
    #: The first position whose value it had not learnt from.
    start: int

    def forecasts(self, history: Panel, origins: Integers, steps: int) -> Floats:
        """Origins x steps x series; NaN past the history's end."""
        number, ahead, series = np.indices((len(origins), steps, len(history.ids))).reshape(3, -1)
        rows = Rows(origins[number], ahead, series)
        inside = rows.target < len(history.times)
        design, z = self.features.design(rows[inside]), np.full(len(ahead), np.nan)
        for blend in self.blends:
            own = np.isin(design.ahead, blend.steps)
            if own.any():
                z[np.flatnonzero(inside)[own]] = design.reference[own] + blend.predict(design[own])
        return self.features.transform.inverse(z.reshape(len(origins), steps, -1))


@dataclass(frozen=True)
class GlobalModel:
    spec: FeatureSpec
    #: Empty if the history was too short to learn from.
    blends: list[Blend]
    #: The length of the history that it learnt from. It is not stored.
    times: int = 0

    @classmethod
    def fit(
        cls,
        history: Panel,
        horizon: int,
        step: int,
        settings: GlobalSettings,
        seed: int,
        earlier: "GlobalModel | None" = None,
    ) -> tuple["GlobalModel", HeldOut | None]:
        """If `earlier` has learnt most of this history, its trees are kept and added to."""
        spec, bands = FeatureSpec.of(history), _bands(history, horizon)
        earlier = earlier if earlier and earlier._knows_most_of(history, spec, bands) else None
        features, blends, held_out, start = Features(history, spec), [], [], 0
        for number, steps in enumerate(bands):
            rows, weights = training_rows(history, steps, step, settings, seed)
            if not len(rows.origin):
                return cls(spec, []), None
            design = features.design(rows)
            outcome = features.transform.forward(history.y[rows.target, rows.series], rows.series)
            outcomes = len(np.unique(rows.target * len(history.ids) + rows.series))
            training = TrainingSet(
                design, outcome - design.reference, weights / weights.mean(), outcomes
            )
            first_late = (
                earlier.times if earlier else int(np.quantile(rows.target, 1 - _LATE_SHARE)) + 1
            )
            begun = earlier.blends[number] if earlier else None
            early, final = fit_blend(
                steps, training, rows.target >= first_late, settings, seed, begun
            )
            held_out.append(early)
            blends.append(final)
            start = max(start, first_late)
        return cls(spec, blends, len(history.times)), HeldOut(features, held_out, start)

    def predict(self, history: Panel, future: Future) -> Floats:
        shape = (len(future.times), len(history.ids))
        if not self.blends:
            return np.full(shape, np.nan)
        features = Features(history, self.spec, future)
        parts = [
            design.reference + blend.predict(design)
            for blend, design in self._designs(features, history, future)
        ]
        return features.transform.inverse(np.concatenate(parts).reshape(shape))

    def moves(self, history: Panel, future: Future) -> dict[str, Floats]:
        """How far each driver moves the forecast from the recent level, as steps x series."""
        if not self.blends:
            return {}
        features, bands, levels = Features(history, self.spec, future), [], []
        for blend, design in self._designs(features, history, future):
            parts = blend.explain(design)
            parts[SEASON] += design.profile
            levels.append(design.level + parts.pop(LEVEL))
            bands.append(parts)
        shape = (len(future.times), len(history.ids))
        level = np.concatenate(levels).reshape(shape)
        moves = {name: np.concatenate([b[name] for b in bands]).reshape(shape) for name in bands[0]}

        # The transform is curved, so each driver gets the slope of the whole move.
        whole = np.sum(list(moves.values()), axis=0)
        whole = np.where(np.abs(whole) < 1e-4, 1e-4, whole)
        slope = (
            features.transform.inverse(level + whole) - features.transform.inverse(level)
        ) / whole
        return {name: slope * move for name, move in moves.items()}

    def _knows_most_of(self, history: Panel, spec: FeatureSpec, bands: list[range]) -> bool:
        """A small history is quickly learnt anew, and each of its values counts."""
        counts = np.count_nonzero(~np.isnan(history.y), axis=1)
        known = counts[: self.times].sum()
        return bool(
            (self.spec, [blend.steps for blend in self.blends]) == (spec, bands)
            and all(len(blend.boosters) == 2 for blend in self.blends)
            and max(_MOST_SHARE * counts.sum(), _MANY_VALUES) <= known < counts.sum()
        )

    def _designs(
        self, features: Features, history: Panel, future: Future
    ) -> Iterator[tuple[Blend, Design]]:
        wanted, fitted = len(future.times), self.blends[-1].steps.stop
        if wanted > fitted:
            raise PrevisioError(
                f"The model was fitted for {fitted} steps, not {wanted}. Fit again."
            )
        rows = next_rows(history, wanted)
        design = features.design(rows)
        for blend in self.blends:
            if (kept := (rows.ahead >= blend.steps.start) & (rows.ahead < blend.steps.stop)).any():
                yield blend, design[kept]


def _bands(history: Panel, horizon: int) -> list[range]:
    """The first cycle leans on the latest values, the rest on the profile: each gets a model."""
    cycle = history.frequency.cycle
    if horizon <= cycle or np.count_nonzero(~np.isnan(history.y)) < _MANY_VALUES:
        return [range(horizon)]
    return [range(cycle), range(cycle, horizon)]
