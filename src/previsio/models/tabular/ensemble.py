"""Many XGBoost fits that differ by seed (Monte Carlo) or also by resample (bootstrap)."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xgboost

from previsio.models.core.regressor import Fit, StoredRegressor, percentile_spread
from previsio.models.tabular.settings import DEFAULT_TREES, EnsembleSettings, XGBoostParams
from previsio.runtime.arrays import Floats
from previsio.runtime.files import write_bytes
from previsio.runtime.parallel import resumed_map
from previsio.runtime.progress import progress


class Ensemble(StoredRegressor[EnsembleSettings]):
    schema = EnsembleSettings
    takes_missing_inputs = wants_rows_grouped = True
    stored_format = 2

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        settings = self.settings
        self.inputs = [name for name in inputs.columns if name not in settings.ignored_inputs]
        rows = np.ascontiguousarray(inputs[self.inputs].to_numpy(np.float32))
        trainer = _Trainer(rows, y, settings.params, settings.bootstrap, self.seed)
        fitted = resumed_map(trainer, range(settings.members), "members")
        self._members = [xgboost.Booster(model_file=bytearray(part["model"])) for part in fitted]
        return Fit({"members": len(fitted)}, curves={"train_rmse": fitted[0]["curve"].tolist()})

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        rows = np.ascontiguousarray(inputs[self.inputs].to_numpy(np.float32))
        members = [member.inplace_predict(rows) for member in progress(self._members, "predicting")]
        return percentile_spread(np.stack(members))

    def _save_weights(self, folder: Path) -> None:
        for member, path in zip(self._members, self._paths(folder), strict=True):
            write_bytes(member.save_raw(), path)

    def _load_weights(self, folder: Path) -> None:
        self._members = [xgboost.Booster(model_file=path) for path in self._paths(folder)]

    def _paths(self, folder: Path) -> list[Path]:
        return [folder / f"member_{number:03}.ubj" for number in range(self.settings.members)]


@dataclass
class _Trainer:
    """Fits any member. Each process that holds it bins the rows once."""

    rows: Floats
    y: Floats
    params: XGBoostParams
    bootstrap: bool
    seed: int

    def __call__(self, number: int) -> dict[str, Any]:
        params = self.params.given | {"seed": self.seed + number}
        trees = params.pop("n_estimators", DEFAULT_TREES)
        matrix = self._resample(params["seed"]) if self.bootstrap else self._binned
        # A loss curve adds a seventh to a fit, so the first member's stands for all.
        watched = [(matrix, "train")] if number == 0 else []
        losses: dict[str, Any] = {"train": {"rmse": []}}
        member = xgboost.train(
            params, matrix, trees, evals=watched, evals_result=losses, verbose_eval=False
        )
        return {
            "model": np.frombuffer(member.save_raw(), np.uint8),
            "curve": losses["train"]["rmse"],
        }

    @cached_property
    def _binned(self) -> xgboost.QuantileDMatrix:
        return xgboost.QuantileDMatrix(self.rows, self.y, max_bin=self.params.max_bin)

    def _resample(self, seed: int) -> xgboost.QuantileDMatrix:
        """A row drawn k times is one row of weight k, and a third are never drawn."""
        draws = np.random.default_rng(seed).integers(len(self.y), size=len(self.y))
        drawn, counts = np.unique(draws, return_counts=True)
        return xgboost.QuantileDMatrix(
            self.rows[drawn],
            self.y[drawn],
            weight=counts,
            ref=self._binned,
            max_bin=self.params.max_bin,
        )
