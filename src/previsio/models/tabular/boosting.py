"""XGBoost, with an optional feature elimination and grid search before the fit."""

from pathlib import Path

import pandas as pd
from sklearn.base import clone
from xgboost import XGBRegressor

from previsio.models.core.regressor import Fit, StoredRegressor
from previsio.models.search_space import Point
from previsio.models.tabular.search import FitSharing, search_grid, select_inputs
from previsio.models.tabular.settings import DEFAULT_TREES, XGBoostSettings
from previsio.runtime.arrays import Floats
from previsio.runtime.files import write_bytes

_WEIGHTS_FILE = "booster.ubj"


class XGBoost(StoredRegressor[XGBoostSettings]):
    """Gradient-boosted regression trees (Chen and Guestrin, 2016)."""

    schema = XGBoostSettings
    takes_missing_inputs = True
    wants_rows_grouped = True

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        """Fit XGBoost to `y`, after any recursive feature elimination and grid search.

        `inputs` is rows x inputs. Return a report: the work done, the inputs and hyperparameters
        chosen, any training RMSE by boosting round, and the grid's trials.
        """
        params = {"n_estimators": DEFAULT_TREES} | self.settings.params.given
        model = XGBRegressor(**params, random_state=self.seed)
        effort = {}
        chosen = {}
        if elimination := self.settings.rfecv:
            eliminator = clone(model).set_params(**elimination.params.given)
            inputs = inputs[select_inputs(eliminator, elimination, inputs, y, self.seed)]
            effort["elimination_trees"] = eliminator.get_num_boosting_rounds()
            chosen["inputs"] = list(inputs.columns)
        self.inputs = list(inputs.columns)

        sharing = FitSharing(_unset_tree_count, _predict_with_first_trees)
        search = search_grid(model, self.settings.search, sharing, inputs, y, self.seed)
        effort["grid_points"] = search.point_count
        self._model = model.set_params(**search.params)
        model.fit(inputs, y, eval_set=[(inputs, y)] if self.gives_curves else [], verbose=False)
        curves = {}
        if self.gives_curves:
            # Threads add up this metric in any order, so only its leading digits repeat.
            losses = model.evals_result()["validation_0"]["rmse"]
            curves["train_rmse"] = [float(f"{loss:.6g}") for loss in losses]
        return Fit(effort, chosen | search.best, curves, search.trials)

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """Return the `forecast` for each row."""
        return pd.DataFrame({"forecast": self._model.predict(inputs[self.inputs]).astype(float)})

    def _save_weights(self, folder: Path) -> None:
        write_bytes(self._model.get_booster().save_raw(), folder / _WEIGHTS_FILE)

    def _load_weights(self, folder: Path) -> None:
        self._model = XGBRegressor()
        self._model.load_model(folder / _WEIGHTS_FILE)


def _unset_tree_count(params: Point, input_count: int) -> Point:
    """Clear `n_estimators`, so that grid points that differ only in it share one fit.

    `input_count` is unused: it is part of the signature of `FitSharing.widen_params`.
    """
    return params | {"n_estimators": None}


def _predict_with_first_trees(
    model: XGBRegressor, points: list[Point], rows: Floats
) -> list[Floats]:
    """Predict `rows` for each point, with only that point's first `n_estimators` trees.

    A point is one combination of a grid's hyperparameters. `rows` is rows x inputs.
    """
    return [model.predict(rows, iteration_range=(0, point["n_estimators"])) for point in points]
