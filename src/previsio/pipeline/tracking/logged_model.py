"""Log a saved `Predictor` as an MLflow model."""

import re
import warnings
from importlib.metadata import requires
from pathlib import Path
from tempfile import TemporaryDirectory

import mlflow
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema
from packaging.requirements import Requirement
from pandas.api.types import is_numeric_dtype

from previsio.predictor.pretrained import is_pretrained_requested
from previsio.predictor.requests import build_input_example
from previsio.predictor.storage import read_predictor
from previsio.series.forecast import name_bound_columns

#: Whatever the model's name, `runs:/<run id>/auto` loads it. A script needs one address, as the
#: model that a study forecasts with can change from run to run.
MODEL_PATH = "auto"
#: Of previsio's dependencies, those that only pages, figures and spreadsheets need. A model asks
#: for all the others, so that a new dependency cannot be forgotten.
_UNNEEDED_PACKAGES = {"jinja2", "markdown-it-py", "matplotlib", "openpyxl", "python-calamine"}


def log_model(store: str, run_id: str, folder: Path, name: str = MODEL_PATH) -> None:
    """Log the predictor saved in `folder` as the model `name` of a run in the store at that URI.

    It gets a copy of the library, so that it loads where previsio is not installed.
    """
    if not (folder / "previsio_model.json").exists():
        return  # An earlier release wrote it, and logged it then.
    saved = read_predictor(folder)
    library = Path(__file__).parents[2]
    bounds = [name for level in saved.description.levels for name in name_bound_columns(level)]
    keys = [ColSpec("string", "unique_id"), ColSpec("datetime", "ds")]
    outputs = Schema([*keys, *(ColSpec("double", name) for name in ["forecast", *bounds])])
    example = build_input_example(saved)
    inputs = _describe_inputs(example)
    mlflow.set_tracking_uri(store)
    with mlflow.start_run(run_id), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # It advises type hints of its own kind.
        logged = mlflow.pyfunc.log_model(
            name=re.sub(r"[^\w-]", "_", name),  # MLflow refuses a dot, for one.
            python_model=str(library / "pipeline/tracking/pyfunc.py"),
            artifacts={"predictor": str(folder)},
            code_paths=[str(library)],
            signature=ModelSignature(inputs, outputs),
            model_config={"inputs": inputs.to_json()},
            input_example=example,
            pip_requirements=list_model_requirements(is_pretrained_requested(saved.model)),
        )
        if name != MODEL_PATH:
            with TemporaryDirectory() as copy:
                files = mlflow.artifacts.download_artifacts(logged.model_uri, dst_path=copy)
                mlflow.log_artifacts(files, MODEL_PATH)


def _describe_inputs(example: pd.DataFrame) -> Schema:
    """Return the type of each column of an example request, and whether a request must have it.

    `ds` is text, since MLflow's times cannot have a zone. `unique_id` may be left out only if the
    model has one series.
    """
    required = {"ds", "y", *(["unique_id"] if example["unique_id"].nunique() > 1 else [])}
    return Schema(
        [
            ColSpec("double" if is_numeric_dtype(dtype) else "string", str(name), name in required)
            for name, dtype in example.dtypes.items()
        ]
    )


def list_model_requirements(pretrained: bool = False) -> list[str]:
    """Return the pip requirements of a logged model, with previsio's own bounds on versions.

    `pretrained` adds those of the extra that a pretrained member needs.
    """
    lines = requires("previsio") or []
    needed = [
        line
        for line in lines
        if "extra ==" not in line and Requirement(line).name not in _UNNEEDED_PACKAGES
    ]
    if pretrained:
        extra_lines = [line for line in lines if re.search("extra == .pretrained.", line)]
        needed += [line.partition(";")[0] for line in extra_lines]
    return needed
