"""`auto`: one direct model for all series and steps."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from previsio.models.auto.blend import Blend, TrainingSet, fit_blend
from previsio.models.auto.feature_spec import FeatureSpec
from previsio.models.auto.features import LEVEL, SEASON, Design, Features
from previsio.models.auto.rows import next_rows, shortest_history, training_rows
from previsio.models.auto.settings import AutoSettings
from previsio.models.auto.storage import Parts, read_parts, write_parts
from previsio.models.baselines import Baseline, BaselineSettings
from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Stored
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Future, Panel

_LATE_SHARE, _VALUES_FOR_TWO_BANDS = 0.15, 10_000


class Auto(Forecaster[AutoSettings], Stored):
    schema = AutoSettings

    spec: FeatureSpec
    #: Empty if the history was too short to learn from.
    blends: list[Blend]

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        self.spec = FeatureSpec.of(history)
        features, blends = Features(history, self.spec), []
        for steps in _bands(history, horizon):
            rows, weights = training_rows(history, steps, step, self.settings, self.seed)
            if not len(rows.origin):
                self.blends = []
                return
            design = features.design(rows)
            outcome = features.transform.forward(history.y[rows.target, rows.series], rows.series)
            late = rows.target > np.quantile(rows.target, 1 - _LATE_SHARE)
            outcomes = len(np.unique(rows.target * len(history.ids) + rows.series))
            training = TrainingSet(
                design, outcome - design.reference, weights / weights.mean(), outcomes
            )
            blends.append(fit_blend(steps, training, late, self.settings, self.seed))
        self.blends = blends

    def predict(self, history: Panel, future: Future) -> Forecast:
        cycle = self.spec.cycle
        short = np.count_nonzero(~np.isnan(history.y), axis=0) < shortest_history(cycle)
        values = np.full((len(future.times), len(history.ids)), np.nan)
        if self.blends:
            features = Features(history, self.spec, future)
            parts = [
                design.reference + blend.predict(design)
                for blend, design in self._designs(features, history, future)
            ]
            values = features.transform.inverse(np.concatenate(parts).reshape(values.shape))
            values = np.where((history.y < 0).any(axis=0), values, np.maximum(values, 0))
        short |= ~np.isfinite(values).all(axis=0)
        if not short.any():
            return Forecast(values)
        plain = Baseline(BaselineSettings(method="seasonal_naive", season=cycle))
        spare = plain.predict(history, future)
        method = "seasonal_naive" if cycle > 1 else "last_value"
        names = np.array(history.ids)[short & ~np.isnan(spare.values[0])].tolist()
        fallbacks = {name: spare.fallbacks.get(name, method) for name in names}
        return Forecast(np.where(short, spare.values, values), fallbacks)

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        """The forecast split by driver: arrays of steps x series that add up to it."""
        forecast = self.predict(history, future)
        if not self.blends:
            return {LEVEL: forecast.values}
        features, bands, levels = Features(history, self.spec, future), [], []
        for blend, design in self._designs(features, history, future):
            parts = blend.explain(design)
            parts[SEASON] += design.profile
            levels.append(design.level + parts.pop(LEVEL))
            bands.append(parts)
        shape = forecast.values.shape
        level = np.concatenate(levels).reshape(shape)
        moves = {name: np.concatenate([b[name] for b in bands]).reshape(shape) for name in bands[0]}
        # The transform is curved, so each driver gets the slope of the whole move.
        whole = np.sum(list(moves.values()), axis=0)
        whole = np.where(np.abs(whole) < 1e-4, 1e-4, whole)
        slope = (
            features.transform.inverse(level + whole) - features.transform.inverse(level)
        ) / whole
        spared = np.isin(history.ids, list(forecast.fallbacks))
        drivers = {name: np.where(spared, 0, slope * move) for name, move in moves.items()}
        return {LEVEL: forecast.values - np.sum(list(drivers.values()), axis=0), **drivers}

    def choices(self) -> dict[str, float]:
        return {"season": self.spec.season} | {
            f"from_step_{blend.steps.start + 1}.{member}": weight
            for blend in self.blends
            for member, weight in blend.weights.items()
        }

    def save(self, folder: Path) -> None:
        write_parts(Parts(self.settings, self.seed, self.spec, self.blends), folder)

    @classmethod
    def load(cls, folder: Path) -> Self:
        parts = read_parts(folder)
        model = cls(parts.settings, parts.seed)
        model.spec, model.blends = parts.spec, parts.blends
        return model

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
    if horizon <= cycle or np.count_nonzero(~np.isnan(history.y)) < _VALUES_FOR_TWO_BANDS:
        return [range(horizon)]
    return [range(cycle), range(cycle, horizon)]
