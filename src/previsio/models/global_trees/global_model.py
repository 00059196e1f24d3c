"""The part of `auto` that learns from all series at once: one direct model for all steps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from previsio.models.global_trees.band import Band, TrainingSet, fit_band
from previsio.models.global_trees.feature_spec import FeatureSpec
from previsio.models.global_trees.features import LEVEL, SEASON, Design, Features
from previsio.models.global_trees.rows import next_rows, training_rows
from previsio.models.global_trees.settings import GlobalSettings
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Future, Panel

#: A further fit keeps the trees if they have seen this share of the values.
_MOST_SHARE = 0.75
_MANY_VALUES, _FEWEST_ROWS = 10_000, 60


@dataclass(frozen=True)
class GlobalModel:
    spec: FeatureSpec
    #: Empty if the history was too short to learn from.
    bands: list[Band]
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
    ) -> "GlobalModel":
        """If `earlier` has learnt most of this history, its trees are kept and added to."""
        spec, ranges = FeatureSpec.of(history), _band_steps(history, horizon)
        earlier = earlier if earlier and earlier._knows_most_of(history, spec, ranges) else None
        features, bands = Features(history, spec), []
        for number, steps in enumerate(ranges):
            rows, weights = training_rows(history, steps, step, settings, seed)
            if len(rows.origin) < _FEWEST_ROWS:
                return cls(spec, [])
            design = features.design(rows)
            outcome = features.transform.forward(history.y[rows.target, rows.series], rows.series)
            outcomes = len(np.unique(rows.target * len(history.ids) + rows.series))
            training = TrainingSet(
                design, outcome - design.reference, weights / weights.mean(), outcomes
            )
            begun = earlier.bands[number] if earlier else None
            bands.append(fit_band(steps, training, settings, seed, begun))
        return cls(spec, bands, len(history.times))

    def predict(self, history: Panel, future: Future) -> dict[str, Floats]:
        """The forecasts of its `trees`, and of its `linear` model alone, as steps x series."""
        shape = (len(future.times), len(history.ids))
        if not self.bands:
            return dict.fromkeys(["trees", "linear"], np.full(shape, np.nan))
        features = Features(history, self.spec, future)
        parts = [
            design.reference + np.stack([band.predict(design), band.member("linear", design)])
            for band, design in self._designs(features, history, future)
        ]
        trees, linear = features.transform.inverse(np.hstack(parts).reshape(2, *shape))
        return {"trees": trees, "linear": linear}

    def moves(self, history: Panel, future: Future) -> dict[str, Floats]:
        """How far each driver moves the forecast from the recent level, as steps x series."""
        if not self.bands:
            return {}
        features, moved, levels = Features(history, self.spec, future), [], []
        for band, design in self._designs(features, history, future):
            parts = band.explain(design)
            parts[SEASON] += design.profile
            levels.append(design.level + parts.pop(LEVEL))
            moved.append(parts)
        shape = (len(future.times), len(history.ids))
        level = np.concatenate(levels).reshape(shape)
        moves = {name: np.concatenate([b[name] for b in moved]).reshape(shape) for name in moved[0]}

        # The transform is curved, so each driver gets the slope of the whole move.
        whole = np.sum(list(moves.values()), axis=0)
        whole = np.where(np.abs(whole) < 1e-4, 1e-4, whole)
        slope = (
            features.transform.inverse(level + whole) - features.transform.inverse(level)
        ) / whole
        return {name: slope * move for name, move in moves.items()}

    def _knows_most_of(self, history: Panel, spec: FeatureSpec, ranges: list[range]) -> bool:
        """A small history is quickly learnt anew, and each of its values counts."""
        counts = np.count_nonzero(~np.isnan(history.y), axis=1)
        known = counts[: self.times].sum()
        return bool(
            (self.spec, [band.steps for band in self.bands]) == (spec, ranges)
            and max(_MOST_SHARE * counts.sum(), _MANY_VALUES) <= known < counts.sum()
        )

    def _designs(
        self, features: Features, history: Panel, future: Future
    ) -> Iterator[tuple[Band, Design]]:
        wanted, fitted = len(future.times), self.bands[-1].steps.stop
        if wanted > fitted:
            raise PrevisioError(
                f"The model was fitted for {fitted} steps, not {wanted}. Fit again."
            )
        rows = next_rows(history, wanted)
        design = features.design(rows)
        for band in self.bands:
            if (kept := (rows.ahead >= band.steps.start) & (rows.ahead < band.steps.stop)).any():
                yield band, design[kept]


def _band_steps(history: Panel, horizon: int) -> list[range]:
    """The first cycle leans on the latest values, the rest on the profile: each gets a model."""
    cycle = history.frequency.cycle
    if horizon <= cycle or np.count_nonzero(~np.isnan(history.y)) < _MANY_VALUES:
        return [range(horizon)]
    return [range(cycle), range(cycle, horizon)]
