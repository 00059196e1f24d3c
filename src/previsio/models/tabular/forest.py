"""A random forest whose uncertainty is the spread of its trees."""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from previsio.models.core.regressor import Fit, StoredRegressor
from previsio.models.core.spread import normal_spread
from previsio.models.tabular.search import grid_search
from previsio.models.tabular.settings import ForestSettings
from previsio.models.tabular.skops_file import load_trees, save_trees
from previsio.runtime.arrays import Floats
from previsio.runtime.cores import cores
from previsio.runtime.progress import progress

_WEIGHTS = "forest.skops"


class Forest(StoredRegressor[ForestSettings]):
    schema = ForestSettings
    wants_rows_grouped = True

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        self.inputs = list(inputs.columns)
        forest = RandomForestRegressor(**self.settings.params.given, random_state=self.seed)
        chosen, points = grid_search(forest, self.settings.search, inputs, y, self.seed)
        trees = forest.set_params(**chosen).n_estimators
        # Growing in steps gives the same trees as one call, and lets progress show.
        forest.set_params(warm_start=True, n_jobs=cores())
        step = 4 * cores()
        for size in progress([*range(step, trees, step), trees], f"{trees} trees"):
            forest.set_params(n_estimators=size).fit(inputs, y)
        # The stored bytes must not depend on the number of cores.
        self._forest = forest.set_params(n_jobs=None)
        return Fit({"trees": trees, "grid_points": points}, chosen)

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        rows = inputs[self.inputs].to_numpy(np.float32)
        return normal_spread(np.stack([tree.predict(rows) for tree in self._forest.estimators_]))

    def _save_weights(self, folder: Path) -> None:
        save_trees(self._forest, folder / _WEIGHTS)

    def _load_weights(self, folder: Path) -> None:
        self._forest = load_trees(folder / _WEIGHTS)
