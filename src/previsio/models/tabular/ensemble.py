"""Many XGBoost fits that differ by seed (Monte Carlo) or also by resample (bootstrap)."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xgboost

from previsio.models.core.regressor import Fit, StoredRegressor, summarise_by_percentiles
from previsio.models.tabular.settings import DEFAULT_TREES, EnsembleSettings, XGBoostParams
from previsio.runtime.arrays import Floats
from previsio.runtime.files import write_bytes
from previsio.runtime.parallel import map_with_checkpoints
from previsio.runtime.progress import show_progress


class Ensemble(StoredRegressor[EnsembleSettings]):
    """An ensemble of XGBoost fits, whose mean is the forecast and whose percentiles are bounds.

    Member k has the seed `seed + k`. With `bootstrap` it also learns from its own resample of
    the rows, which is bagging (Breiman, 1996).
    """

    schema = EnsembleSettings
    takes_missing_inputs = True
    wants_rows_grouped = True
    stored_format = 2

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        """Fit many XGBoost models of `y` on `inputs` in parallel, each with its own seed.

        With `bootstrap`, each also has its own resample of the rows. Return a report of their
        number, and of the first one's training RMSE by boosting round.
        """
        settings = self.settings
        self.inputs = [name for name in inputs.columns if name not in settings.ignored_inputs]
        rows = np.ascontiguousarray(inputs[self.inputs].to_numpy(np.float32))
        trainer = _Trainer(rows, y, settings.params, settings.bootstrap, self.seed)
        results = map_with_checkpoints(trainer, range(settings.members), "members")
        self._members = [
            xgboost.Booster(model_file=bytearray(result["model"])) for result in results
        ]
        return Fit({"members": len(results)}, curves={"train_rmse": results[0]["curve"].tolist()})

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """Return the members' mean `forecast`, `sd` and percentile bounds for each row."""
        rows = np.ascontiguousarray(inputs[self.inputs].to_numpy(np.float32))
        members = [
            member.inplace_predict(rows) for member in show_progress(self._members, "predicting")
        ]
        return summarise_by_percentiles(np.stack(members))

    def _save_weights(self, folder: Path) -> None:
        for member, path in zip(self._members, self._list_member_paths(folder), strict=True):
            write_bytes(member.save_raw(), path)

    def _load_weights(self, folder: Path) -> None:
        self._members = [
            xgboost.Booster(model_file=path) for path in self._list_member_paths(folder)
        ]

    def _list_member_paths(self, folder: Path) -> list[Path]:
        return [folder / f"member_{number:03}.ubj" for number in range(self.settings.members)]


@dataclass
class _Trainer:
    """The task that fits one member. Each process that holds it bins the rows once."""

    rows: Floats
    y: Floats
    params: XGBoostParams
    bootstrap: bool
    seed: int

    def __call__(self, number: int) -> dict[str, Any]:
        """Fit the XGBoost model `number` of an ensemble, with its own seed and any resample.

        Return the `model` as an array of bytes, and a `curve` of its training RMSE by boosting
        round, which is empty except for number 0.
        """
        params = self.params.given | {"seed": self.seed + number}
        trees = params.pop("n_estimators", DEFAULT_TREES)
        matrix = (
            self._draw_bootstrap_sample(params["seed"]) if self.bootstrap else self._binned_rows
        )
        # A loss curve adds a seventh to a fit, so the first member's stands for all.
        evaluations = [(matrix, "train")] if number == 0 else []
        losses: dict[str, Any] = {"train": {"rmse": []}}
        member = xgboost.train(
            params, matrix, trees, evals=evaluations, evals_result=losses, verbose_eval=False
        )
        return {
            "model": np.frombuffer(member.save_raw(), np.uint8),
            "curve": losses["train"]["rmse"],
        }

    @cached_property
    def _binned_rows(self) -> xgboost.QuantileDMatrix:
        """The training rows in XGBoost's quantile bins, which all members share."""
        return xgboost.QuantileDMatrix(self.rows, self.y, max_bin=self.params.max_bin)

    def _draw_bootstrap_sample(self, seed: int) -> xgboost.QuantileDMatrix:
        """Resample the rows with replacement. A row drawn k times is one row of weight k."""
        draws = np.random.default_rng(seed).integers(len(self.y), size=len(self.y))
        drawn_rows, counts = np.unique(draws, return_counts=True)
        return xgboost.QuantileDMatrix(
            self.rows[drawn_rows],
            self.y[drawn_rows],
            weight=counts,
            ref=self._binned_rows,
            max_bin=self.params.max_bin,
        )
