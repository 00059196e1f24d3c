"""A fitted `auto` as an MLflow model. MLflow stores and runs this file: nothing is pickled."""

from pathlib import Path
from typing import Any

import pandas as pd
from mlflow.models import set_model
from mlflow.pyfunc.model import PythonModel, PythonModelContext

from previsio.models.auto.model import Auto
from previsio.series.frames import to_future, to_panel


class AutoModel(PythonModel):
    def load_context(self, context: PythonModelContext) -> None:
        self._model = Auto.load(Path(context.artifacts["auto"]))

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """Forecast the rows after the last `y`. They give the covariates that are known ahead."""
        spec, rows = self._model.spec, model_input
        is_ahead = rows["ds"] > rows["ds"][rows["y"].notna()].max()
        history = to_panel(rows[~is_ahead], None, spec.known, spec.past, spec.static)
        future = to_future(history, max(rows["ds"][is_ahead].nunique(), 1), rows[is_ahead])
        keys = pd.MultiIndex.from_product([history.ids, future.times], names=["unique_id", "ds"])
        values = self._model.predict(history, future).values
        return pd.DataFrame({"forecast": values.T.ravel()}, keys).reset_index()


set_model(AutoModel())
