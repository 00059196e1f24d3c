"""Log a saved `Predictor` as an MLflow model."""

import re
import warnings
from importlib.metadata import requires
from pathlib import Path

import mlflow
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema
from mlflow.types.schema import AnyType
from packaging.requirements import Requirement

from previsio.predictor.pretrained import is_pretrained_requested
from previsio.predictor.requests import build_input_example
from previsio.predictor.storage import read_predictor
from previsio.series.forecast import name_bound_columns

#: The packages that loading a predictor and forecasting with it can import, or read.
_NEEDED_PACKAGES = {
    *("numpy", "pandas", "pyarrow", "pydantic", "xgboost", "xgboost-cpu"),
    *("holidays", "python-dateutil", "tzdata", "requests", "urllib3"),
    *("charset-normalizer", "defusedxml"),
    *("cloudpickle", "filelock", "joblib", "loky", "psutil", "threadpoolctl", "tqdm"),
}


def log_model(store: str, run_id: str, folder: Path) -> None:
    """Log the predictor saved in `folder` as the model `auto` of a run in the store at that URI.

    It gets a copy of the library, so that it loads where previsio is not installed.
    """
    if not (folder / "previsio_model.json").exists():
        return  # An earlier release wrote it, and logged it then.
    saved = read_predictor(folder)
    library = Path(__file__).parents[2]
    bounds = [name for level in saved.description.levels for name in name_bound_columns(level)]
    keys = [ColSpec("string", "unique_id"), ColSpec("datetime", "ds")]
    outputs = Schema([*keys, *(ColSpec("double", name) for name in ["forecast", *bounds])])
    # The predictor checks the types itself. MLflow would refuse the times and the whole numbers
    # of a CSV, and any time with a zone.
    example = build_input_example(saved)
    any_type = AnyType()  # type: ignore[no-untyped-call]
    inputs = Schema([ColSpec(any_type, name, name in ("ds", "y")) for name in example.columns])
    mlflow.set_tracking_uri(store)
    with mlflow.start_run(run_id), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # It advises type hints of its own kind.
        mlflow.pyfunc.log_model(
            name="auto",
            python_model=str(library / "pipeline/tracking/pyfunc.py"),
            artifacts={"predictor": str(folder)},
            code_paths=[str(library)],
            signature=ModelSignature(inputs, outputs),
            input_example=example,
            pip_requirements=list_model_requirements(is_pretrained_requested(saved.model)),
        )


def list_model_requirements(pretrained: bool = False) -> list[str]:
    """Return the pip requirements of a logged model, with previsio's own bounds on versions.

    `pretrained` adds those of the extra that a pretrained member needs.
    """
    lines = requires("previsio") or []
    needed = [line for line in lines if Requirement(line).name in _NEEDED_PACKAGES]
    if pretrained:
        extra_lines = [line for line in lines if re.search("extra == .pretrained.", line)]
        needed += [line.partition(";")[0] for line in extra_lines]
    return needed
