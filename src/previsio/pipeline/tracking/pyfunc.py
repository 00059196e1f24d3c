"""A saved `Predictor` as an MLflow model. MLflow stores and runs this file: nothing is pickled."""

from typing import Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import set_model
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE
from mlflow.pyfunc.model import PythonModel, PythonModelContext
from mlflow.types.schema import AnyType, ColSpec, Schema

from previsio.predictor.predictor import Predictor
from previsio.runtime.errors import PrevisioError


class BadInputError(MlflowException, PrevisioError):
    """An error in a request, which MLflow's server answers with its message and status 400."""


def _leave_conversion_to_predictor(inputs_json: str) -> None:
    """Patch MLflow so that it passes on any type of column, for this one schema of inputs.

    It would refuse whole numbers as doubles, and timestamps or a CSV's postal codes as text. The
    predictor converts all of those, and explains what it cannot. Required columns stay required.
    """
    usual_input_dict = Schema.input_dict

    def input_dict(schema: Schema) -> dict[str, Any]:
        columns = usual_input_dict(schema)
        if schema.to_json() != inputs_json:
            return columns
        any_type = AnyType()  # type: ignore[no-untyped-call]
        return {name: ColSpec(any_type, name, required=False) for name in columns}

    Schema.input_dict = input_dict  # type: ignore[method-assign,assignment]


class PredictorModel(PythonModel):
    """MLflow's interface to a saved `Predictor`."""

    def load_context(self, context: PythonModelContext) -> None:
        """Load the predictor from the model's artifacts."""
        self._predictor = Predictor.load(context.artifacts["predictor"])
        _leave_conversion_to_predictor(context.model_config["inputs"])

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """Forecast the rows after the last `y`, or the whole horizon if there are none."""
        try:
            return self._predictor.predict_steps(model_input).forecast
        except PrevisioError as error:
            raise BadInputError(str(error), INVALID_PARAMETER_VALUE) from None


set_model(PredictorModel())
