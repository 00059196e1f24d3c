"""XGBoost, with an optional feature elimination and grid search before the fit."""

from pathlib import Path

import pandas as pd
from sklearn.base import clone
from xgboost import XGBRegressor

from previsio.models.core.regressor import Fit, StoredRegressor
from previsio.models.search_space import Point
from previsio.models.tabular.search import Sharing, eliminate, grid_search
from previsio.models.tabular.settings import DEFAULT_TREES, XGBoostSettings
from previsio.runtime.arrays import Floats
from previsio.runtime.files import write_bytes

_WEIGHTS = "booster.ubj"


class XGBoost(StoredRegressor[XGBoostSettings]):
    schema = XGBoostSettings
    takes_missing_inputs = wants_rows_grouped = True

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        params = {"n_estimators": DEFAULT_TREES} | self.settings.params.given
        model = XGBRegressor(**params, random_state=self.seed)
        effort, chosen = {}, {}
        if elimination := self.settings.rfecv:
            eliminator = clone(model).set_params(**elimination.params.given)
            inputs = inputs[eliminate(eliminator, elimination, inputs, y, self.seed)]
            effort["elimination_trees"] = eliminator.get_num_boosting_rounds()
            chosen["inputs"] = list(inputs.columns)
        self.inputs = list(inputs.columns)
        searched = grid_search(model, self.settings.search, _FIRST_TREES, inputs, y, self.seed)
        effort["grid_points"] = searched.points
        self._model = model.set_params(**searched.params)
        model.fit(inputs, y, eval_set=[(inputs, y)] * self.gives_curves, verbose=False)
        if not self.gives_curves:
            return Fit(effort, chosen | searched.best, grid=searched.trials)
        # Threads add up this metric in any order, so only its leading digits repeat.
        curve = [float(f"{loss:.6g}") for loss in model.evals_result()["validation_0"]["rmse"]]
        return Fit(effort, chosen | searched.best, {"train_rmse": curve}, searched.trials)

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"forecast": self._model.predict(inputs[self.inputs]).astype(float)})

    def _save_weights(self, folder: Path) -> None:
        write_bytes(self._model.get_booster().save_raw(), folder / _WEIGHTS)

    def _load_weights(self, folder: Path) -> None:
        self._model = XGBRegressor()
        self._model.load_model(folder / _WEIGHTS)


def _of_any_length(params: Point, inputs: int) -> Point:
    return params | {"n_estimators": None}


def _forecasts_of_first_trees(
    model: XGBRegressor, points: list[Point], rows: Floats
) -> list[Floats]:
    return [model.predict(rows, iteration_range=(0, point["n_estimators"])) for point in points]


_FIRST_TREES = Sharing(_of_any_length, _forecasts_of_first_trees)
