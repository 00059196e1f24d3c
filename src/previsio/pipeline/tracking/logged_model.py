"""Logging a fitted `auto` as an MLflow model."""

import warnings
from pathlib import Path

import mlflow
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

from previsio.models.core.registry import FAMILIES


def log_model(store: str, run_id: str, folder: Path) -> None:
    """With a copy of the library, so that it loads where previsio is not installed."""
    spec, library = FAMILIES["auto"].model_class.load(folder).spec, Path(__file__).parents[2]
    keys = [ColSpec("string", "unique_id"), ColSpec("datetime", "ds")]
    inputs = ["y", *spec.known, *spec.past, *spec.static]
    signature = ModelSignature(
        Schema([*keys, *(ColSpec("double", name) for name in inputs)]),
        Schema([*keys, ColSpec("double", "forecast")]),
    )
    mlflow.set_tracking_uri(store)
    with mlflow.start_run(run_id), warnings.catch_warnings():
        # It asks for an input example, which the signature makes needless.
        warnings.simplefilter("ignore", UserWarning)
        mlflow.pyfunc.log_model(
            name="auto",
            python_model=str(library / "pipeline/tracking/pyfunc.py"),
            artifacts={"auto": str(folder)},
            code_paths=[str(library)],
            signature=signature,
            pip_requirements=["numpy>=2", "pandas>=3", "pydantic>=2.9", "xgboost>=3"],
        )
