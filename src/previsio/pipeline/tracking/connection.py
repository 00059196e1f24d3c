"""Open the MLflow store that a project uses: a server, or a SQLite file in its folder.

MLflow stores absolute paths, which break when that folder is moved. Opening the store repairs them.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from sqlalchemy import URL, create_engine, inspect, text
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.pool import NullPool

from previsio.runtime.errors import PrevisioError, warn
from previsio.runtime.files import replace_atomically

#: The tables and columns that hold absolute paths. MLflow's own API cannot change these.
_PATH_COLUMNS = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
]
#: The tag of an experiment's kind. Some versions of the UI choose their first page by it.
_KIND_TAG = "mlflow.experimentKind"
_TRAINING_KIND = "custom_model_development"
#: The distribution to install, for each module that a cloud's artifact store imports.
_CLOUD_CLIENTS = {
    "botocore": "boto3",
    "google": "google-cloud-storage",
    "azure": "azure-storage-blob",
}

logging.getLogger("mlflow").setLevel(logging.WARNING)
logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)  # It prints tracebacks.


class Connection:
    """A connection to `$MLFLOW_TRACKING_URI`, or else to `mlflow.db` in `root`, made if need be."""

    def __init__(self, root: Path) -> None:
        """Open an MLflow client on `$MLFLOW_TRACKING_URI`, or else on `mlflow.db` in `root`.

        That SQLite file is created if it is missing, and its paths are repaired if the project's
        folder has moved.
        """
        self.server = os.environ.get("MLFLOW_TRACKING_URI", "")
        self.artifacts = root / "mlruns"
        self._database = root / "mlflow.db"
        #: Whether the project's folder had moved, so that the store's paths were repaired.
        self.had_moved = False
        with self.explain_errors(), self._lock_store():
            if not self.server and self._database.exists():
                self.had_moved = _repair_paths(self._database, self.artifacts)
            elif not self.server:
                _create_store(self._database)
            self.client = MlflowClient(self.server or f"sqlite:///{self._database}")

    def open_experiment(self, study: str) -> str:
        """Return the id of the study's experiment, which is created or undeleted if need be."""
        with self.explain_errors(), self._lock_store():
            experiment = self.client.get_experiment_by_name(study)
            if experiment is None:
                location = None if self.server else (self.artifacts / study).as_uri()
                # Some versions of MLflow's UI choose their first page by this tag.
                tags = {_KIND_TAG: _TRAINING_KIND}
                return str(self.client.create_experiment(study, location, tags))
            if experiment.lifecycle_stage == "deleted":
                self.client.restore_experiment(experiment.experiment_id)
            if _KIND_TAG not in experiment.tags:
                self.client.set_experiment_tag(experiment.experiment_id, _KIND_TAG, _TRAINING_KIND)
            return str(experiment.experiment_id)

    @contextmanager
    def explain_errors(self) -> Iterator[None]:
        """Turn a failure of the store within the block into a `PrevisioError` with advice."""
        try:
            yield
        except (MlflowException, SQLAlchemyError, OSError) as error:
            store = "$MLFLOW_TRACKING_URI" if self.server else self._database
            raise PrevisioError(
                f"MLflow cannot use {store}: {str(error).splitlines()[0]}\n"
                "Start the server, free some disk space, or move a damaged store aside. "
                "Then run the command again; in a pipeline, `python stages/runs.py` logs the "
                "results that are on disk."
            ) from error

    @contextmanager
    def tolerate_missing_cloud_client(self) -> Iterator[None]:
        """Warn and go on, if a server keeps its files in a cloud whose client is not installed."""
        try:
            yield
        except ModuleNotFoundError as error:
            if not self.server:
                raise
            package = _CLOUD_CLIENTS.get(str(error.name).partition(".")[0], error.name)
            warn(
                f"MLflow has the run's scores, but not its files: their store needs {package}. "
                f"Run `pip install {package}`."
            )

    def _lock_store(self) -> FileLock:
        """Return a lock, as two processes cannot safely create the database or an experiment."""
        return FileLock(self.artifacts / ".lock")


def _create_store(path: Path) -> None:
    """Create the database under another name first, as MLflow cannot finish a half-made one."""
    with replace_atomically(path) as draft:
        MlflowClient(f"sqlite:///{draft}").search_experiments(max_results=1)


def _repair_paths(database: Path, artifacts: Path) -> bool:
    """Rewrite the absolute paths in MLflow's SQLite `database`, after its folder has moved.

    `artifacts` is the folder that now holds the runs' files. Return whether any path had moved.
    """
    engine = create_engine(URL.create("sqlite", database=str(database)), poolclass=NullPool)
    with engine.begin() as store:
        tables = inspect(store).get_table_names()
        if "experiments" not in tables:
            return False
        old_locations = store.scalars(text("select artifact_location from experiments"))
        new_locations = {old: _find_new_location(old, artifacts) for old in old_locations if old}
        moves = {old: new for old, new in new_locations.items() if new}
        columns = [(table, column) for table, column in _PATH_COLUMNS if table in tables]
        for old, new in moves.items():
            for table, column in columns:
                replace_prefix = (
                    f"update {table} set {column} = :new || substr({column}, length(:old) + 1) "
                    f"where substr({column} || '/', 1, length(:old) + 1) = :old || '/'"
                )
                store.execute(text(replace_prefix), {"old": old, "new": new})
    return bool(moves)


def _find_new_location(location: str, artifacts: Path) -> str | None:
    """Return the URI under `artifacts` to which an experiment's folder at `location` has moved.

    Return None if it is in place, if previsio did not choose it, or if only the database moved.
    """
    old_folder = Path(url2pathname(urlsplit(location).path))
    if not location.startswith("file:") or old_folder.parent.name != artifacts.name:
        return None
    new_folder = artifacts / old_folder.name
    has_moved = old_folder != new_folder and (new_folder.exists() or not old_folder.exists())
    return new_folder.as_uri() if has_moved else None
