"""Many XGBoost fits that differ by seed (Monte Carlo) or also by resample (bootstrap)."""

from pathlib import Path

import numpy as np
import pandas as pd
from xgboost import XGBRegressor

from previsio.arrays import Floats
from previsio.parallel import parallel_map
from previsio.regressors.base import Fit, Regressor
from previsio.regressors.boosting import fit_with_curve, load_booster
from previsio.regressors.settings import EnsembleSettings
from previsio.regressors.spread import percentile_spread


class Ensemble(Regressor[EnsembleSettings]):
    schema = EnsembleSettings

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        self.inputs = list(inputs.columns)

        def fit_member(seed: int) -> tuple[XGBRegressor, list[float]]:
            member = XGBRegressor(**self.settings.params.given, random_state=seed, n_jobs=1)
            if not self.settings.bootstrap:
                return member, fit_with_curve(member, inputs, y)
            # A row drawn k times is one row of weight k, and a third are never drawn.
            draws = np.random.default_rng(seed).integers(len(y), size=len(y))
            rows, counts = np.unique(draws, return_counts=True)
            return member, fit_with_curve(member, inputs.iloc[rows], y[rows], counts.astype(float))

        seeds = range(self.seed, self.seed + self.settings.members)
        fitted = parallel_map(fit_member, seeds, "members")
        self._members = [member for member, _ in fitted]
        curve = np.mean([curve for _, curve in fitted], axis=0)
        return Fit({"members": len(fitted)}, curves={"train_rmse": curve.tolist()})

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        rows = inputs[self.inputs]
        members = parallel_map(lambda member: member.predict(rows), self._members, "predicting")
        return percentile_spread(np.stack(members))

    def _save_weights(self, folder: Path) -> None:
        for member, path in zip(self._members, self._paths(folder), strict=True):
            member.save_model(path)

    def _load_weights(self, folder: Path) -> None:
        self._members = [load_booster(path) for path in self._paths(folder)]

    def _paths(self, folder: Path) -> list[Path]:
        return [folder / f"member_{number:03}.ubj" for number in range(self.settings.members)]
