"""Runs in MLflow. Only this package knows it."""

import hashlib
import json
import logging
import math
import os
import subprocess
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from previsio.models.core.registry import FAMILIES
from previsio.runtime.files import atomic
from previsio.tuning.tuner import Trial

# MLflow reads these when it is imported.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")

import mlflow
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema
from sqlalchemy.exc import SQLAlchemyError

from previsio.pipeline.tracking.owners import Owners
from previsio.pipeline.tracking.record import AUTO_FOLDER, RunRecord
from previsio.runtime.errors import PrevisioError

logging.getLogger("mlflow").setLevel(logging.WARNING)
logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)  # It prints tracebacks.
_FINGERPRINT, _OWNER = "previsio.fingerprint", "previsio.owner"
#: The experiment's kind. Some versions of the UI choose their first page by it.
_KIND, _TRAINING = "mlflow.experimentKind", "custom_model_development"


class Experiment:
    """A study's runs, in `$MLFLOW_TRACKING_URI` or else in `mlflow.db` at `root`."""

    def __init__(self, study: str, root: Path) -> None:
        self._root = root.resolve()
        self._git_tags = _git_tags(self._root)
        chosen = os.environ.get("MLFLOW_TRACKING_URI")
        self._place = "$MLFLOW_TRACKING_URI" if chosen else str(self._root / "mlflow.db")
        artifacts = self._root / "mlruns"
        uri = chosen or f"sqlite:///{self._place}"
        # Creating the database, or the experiment, is not safe from two processes at once.
        with self._explaining(), FileLock(artifacts / ".lock"):
            if not chosen and not Path(self._place).exists():
                _create_store(Path(self._place))
            self._client = MlflowClient(uri)
            self._id = self._open(study, None if chosen else (artifacts / study).as_uri())
            self._owners = Owners(artifacts / ".owners", chosen or "")
            for owner in self._owners.dead():
                self._mark_killed(owner)

    def start(self, model: str, when: int | None = None) -> str:
        """Open a run and return its id. Times are in milliseconds, and None is now."""
        with self._explaining():
            return self._create(model, self._git_tags, when)

    def finish(self, run_id: str, record: RunRecord, when: int | None = None) -> None:
        now = when or int(time.time() * 1000)
        series = {name: [value] for name, value in record.metrics.items()} | record.curves
        metrics = [
            Metric(name, value, now, step)
            for name, values in series.items()
            for step, value in enumerate(values)
            if math.isfinite(value)
        ]
        params = [Param(name, str(value)) for name, value in record.params.items()]
        tags = record.tags | {"model": record.model, _FINGERPRINT: record.fingerprint}
        with self._explaining():
            self._client.log_batch(run_id, metrics, params, [RunTag(*tag) for tag in tags.items()])
            if "data.sha256" in tags:
                self._client.log_inputs(run_id, [_dataset(record)])
            for artifact in filter(os.path.exists, record.artifacts):
                self._client.log_artifact(run_id, artifact)
            for number, trial in enumerate(record.trials, start=1):
                self._log_trial(run_id, f"{record.model} trial {number}", trial, now)
            if os.path.isdir(folder := record.tags.get(AUTO_FOLDER, "")):
                self._log_model(run_id, Path(folder))
            self._client.set_terminated(run_id, "FINISHED", now)

    def abandon(self, run_id: str, status: str) -> None:
        with self._explaining():
            self._client.set_terminated(run_id, status)

    def restore(self, record: RunRecord) -> bool:
        """Log a stored record, unless the experiment has it. Return whether it was added."""
        query = f"tags.`{_FINGERPRINT}` = '{record.fingerprint}' and status = 'FINISHED'"
        with self._explaining():
            if self._client.search_runs([self._id], query, max_results=1):
                return False
            run_id = self.start(record.model)
            self._client.set_tag(run_id, "previsio.restored", "true")
        self.finish(run_id, record)
        return True

    def _create(self, name: str, tags: dict[str, str], when: int | None = None) -> str:
        run = self._client.create_run(
            self._id, when, run_name=name, tags=tags | {_OWNER: self._owners.own}
        )
        return str(run.info.run_id)

    def _mark_killed(self, owner: str) -> None:
        experiments = [found.experiment_id for found in self._client.search_experiments()]
        query = f"tags.`{_OWNER}` = '{owner}' and status = 'RUNNING'"
        for run in self._client.search_runs(experiments, query):
            self._client.set_terminated(run.info.run_id, "KILLED")

    def _log_trial(self, parent: str, name: str, trial: Trial, now: int) -> None:
        run_id = self._create(name, {"mlflow.parentRunId": parent, "table": "sweep"})
        error = trial["error"]
        metrics = [] if error is None else [Metric("validation_error", error, now, 0)]
        params = [Param(key, str(value)) for key, value in trial["params"].items()]
        self._client.log_batch(run_id, metrics, params)
        self._client.set_terminated(run_id, "FAILED" if error is None else "FINISHED")

    def _log_model(self, run_id: str, folder: Path) -> None:
        """With a copy of the library, so that it loads where previsio is not installed."""

        spec, library = FAMILIES["auto"].model_class.load(folder).spec, Path(__file__).parents[2]
        keys = [ColSpec("string", "unique_id"), ColSpec("datetime", "ds")]
        inputs = ["y", *spec.known, *spec.past, *spec.static]
        signature = ModelSignature(
            Schema([*keys, *(ColSpec("double", name) for name in inputs)]),
            Schema([*keys, ColSpec("double", "forecast")]),
        )
        mlflow.set_tracking_uri(self._client.tracking_uri)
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

    def _open(self, study: str, artifact_location: str | None) -> str:
        experiment = self._client.get_experiment_by_name(study)
        if experiment is None:
            return str(self._client.create_experiment(study, artifact_location, {_KIND: _TRAINING}))
        if experiment.lifecycle_stage == "deleted":
            self._client.restore_experiment(experiment.experiment_id)
        if _KIND not in experiment.tags:
            self._client.set_experiment_tag(experiment.experiment_id, _KIND, _TRAINING)
        return str(experiment.experiment_id)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (MlflowException, SQLAlchemyError, OSError) as error:
            raise PrevisioError(
                f"MLflow cannot use {self._place}: {str(error).splitlines()[0]}\n"
                "Start the server, free some disk space, or move a damaged store aside. "
                "Then run the command again; in a pipeline, `python stages/runs.py` logs the "
                "results that are on disk."
            ) from error


def _dataset(record: RunRecord) -> DatasetInput:
    """Runs on the same raw files share a digest."""
    checksums, source = record.tags["data.sha256"], record.tags["data.source"]
    digest = hashlib.sha256(checksums.encode()).hexdigest()[:8]
    origin = json.dumps({"tags": {"source": source, "sha256": checksums}})
    dataset = Dataset(f"{record.study} ({source})", digest, "code", origin)
    return DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])


def _create_store(path: Path) -> None:
    """Under another name first: MLflow cannot finish a database whose set-up was interrupted."""
    with atomic(path) as draft:
        MlflowClient(f"sqlite:///{draft}").search_experiments(max_results=1)


def _git_tags(root: Path) -> dict[str, str]:
    def git(*arguments: str) -> str:
        command = ["git", "-C", str(root), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    try:
        commit = git("rev-parse", "HEAD")
        edited = git("status", "--porcelain", "--", "src", "stages", "conf", "params.yaml")
    except (OSError, subprocess.CalledProcessError):
        return {}
    return {
        "mlflow.source.git.commit": commit,
        "mlflow.source.git.dirty": str(bool(edited)).lower(),
    }
