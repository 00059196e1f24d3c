"""A saved `Predictor` as an MLflow model. MLflow stores and runs this file: nothing is pickled."""

from typing import Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import set_model
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE
from mlflow.pyfunc.model import PythonModel, PythonModelContext
from mlflow.types.schema import AnyType, Schema

from previsio.predictor.predictor import Predictor
from previsio.runtime.errors import PrevisioError


class BadInputError(MlflowException, PrevisioError):
    """An error in a request, which MLflow's server answers with its message and status 400."""


def _allow_untyped_csv() -> None:
    """Patch MLflow so that its server reads a CSV as text if the signature allows any type.

    The server asks the signature for each column's pandas type, and fails on `AnyType`.
    """
    usual_pandas_types = Schema.pandas_types

    def pandas_types(schema: Schema) -> list[Any]:
        is_untyped = all(isinstance(kind, AnyType) for kind in schema.input_types())
        return [object] * len(schema.inputs) if is_untyped else usual_pandas_types(schema)

    Schema.pandas_types = pandas_types  # type: ignore[method-assign,assignment]


class PredictorModel(PythonModel):
    """MLflow's interface to a saved `Predictor`."""

    def load_context(self, context: PythonModelContext) -> None:
        """Load the predictor from the model's artifacts."""
        self._predictor = Predictor.load(context.artifacts["predictor"])
        _allow_untyped_csv()

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """Forecast the rows after the last `y`, or the whole horizon if there are none."""
        try:
            return self._predictor.predict_steps(model_input).forecast
        except PrevisioError as error:
            raise BadInputError(str(error), INVALID_PARAMETER_VALUE) from None


set_model(PredictorModel())
