"""XGBoost, with an optional feature elimination and grid search before the fit."""

from pathlib import Path

import pandas as pd
from sklearn.base import clone
from sklearn.feature_selection import RFECV
from sklearn.model_selection import KFold
from xgboost import XGBRegressor

from previsio.arrays import Floats
from previsio.regressors.base import Fit, Regressor
from previsio.regressors.search import grid_search
from previsio.regressors.settings import Elimination, XGBoostSettings

_WEIGHTS = "booster.ubj"


class XGBoost(Regressor[XGBoostSettings]):
    schema = XGBoostSettings

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        model = XGBRegressor(**self.settings.params.given, random_state=self.seed)
        effort, chosen = {}, {}
        if elimination := self.settings.rfecv:
            judge = clone(model).set_params(**elimination.params.given)
            inputs = inputs[_eliminate(judge, elimination, inputs, y, self.seed)]
            effort["elimination_trees"] = judge.get_num_boosting_rounds()
            chosen["inputs"] = list(inputs.columns)
        self.inputs = list(inputs.columns)
        point, effort["grid_points"] = grid_search(
            model, self.settings.search, inputs, y, self.seed
        )
        curve = fit_with_curve(model.set_params(**point), inputs, y)
        self._model = model
        return Fit(effort, chosen | point, {"train_rmse": curve})

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"forecast": self._model.predict(inputs[self.inputs]).astype(float)})

    def _save_weights(self, folder: Path) -> None:
        self._model.save_model(folder / _WEIGHTS)

    def _load_weights(self, folder: Path) -> None:
        self._model = load_booster(folder / _WEIGHTS)


def fit_with_curve(
    model: XGBRegressor, inputs: pd.DataFrame, y: Floats, weights: Floats | None = None
) -> list[float]:
    """Fit `model` and return its training RMSE after each tree."""
    model.fit(
        inputs,
        y,
        sample_weight=weights,
        eval_set=[(inputs, y)],
        sample_weight_eval_set=None if weights is None else [weights],
        verbose=False,
    )
    # Threads add up this metric in any order, so only its leading digits repeat.
    return [float(f"{loss:.6g}") for loss in model.evals_result()["validation_0"]["rmse"]]


def load_booster(path: Path) -> XGBRegressor:
    model = XGBRegressor()
    model.load_model(path)
    return model


def _eliminate(
    judge: XGBRegressor, settings: Elimination, inputs: pd.DataFrame, y: Floats, seed: int
) -> list[str]:
    print(f"RFECV: dropping inputs one by one, from {inputs.shape[1]} to {settings.min_inputs}")
    selector = RFECV(
        judge,
        min_features_to_select=min(settings.min_inputs, inputs.shape[1]),
        cv=KFold(settings.folds, shuffle=True, random_state=seed),
        scoring="r2",
        verbose=1,
    )
    return list(selector.fit(inputs, y).get_feature_names_out())
