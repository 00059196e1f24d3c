"""Which MLflow store a project uses, and opening it.

MLflow stores absolute paths, which break when the project's folder is renamed or moved.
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
from previsio.runtime.files import atomic

#: The columns that hold them. MLflow's own API cannot change these.
_PLACES = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
]


def repair_paths(database: Path, artifacts: Path) -> bool:
    """Point the store at the folder `artifacts` beside it. Return whether it had moved."""
    engine = create_engine(URL.create("sqlite", database=str(database)), poolclass=NullPool)
    with engine.begin() as store:
        tables = inspect(store).get_table_names()
        if "experiments" not in tables:
            return False
        locations = store.scalars(text("select artifact_location from experiments"))
        moves = {old: new for old in locations if old and (new := _moved_to(old, artifacts))}
        for old, new in moves.items():
            for table, column in (place for place in _PLACES if place[0] in tables):
                update = (
                    f"update {table} set {column} = :new || substr({column}, length(:old) + 1) "
                    f"where substr({column} || '/', 1, length(:old) + 1) = :old || '/'"
                )
                store.execute(text(update), {"old": old, "new": new})
    return bool(moves)


def _moved_to(location: str, artifacts: Path) -> str | None:
    """None if it is in place, if it is not ours, or if only the database was moved."""
    old = Path(url2pathname(urlsplit(location).path))
    if not location.startswith("file:") or old.parent.name != artifacts.name:
        return None
    new = artifacts / old.name
    return new.as_uri() if old != new and (new.exists() or not old.exists()) else None


logging.getLogger("mlflow").setLevel(logging.WARNING)
logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)  # It prints tracebacks.
#: The experiment's kind. Some versions of the UI choose their first page by it.
_KIND, _TRAINING = "mlflow.experimentKind", "custom_model_development"
_PACKAGES = {"botocore": "boto3", "google": "google-cloud-storage", "azure": "azure-storage-blob"}


class Connection:
    """To `$MLFLOW_TRACKING_URI`, or else to `mlflow.db` at `root`."""

    def __init__(self, root: Path) -> None:
        self.server = os.environ.get("MLFLOW_TRACKING_URI", "")
        self.artifacts, self._database = root / "mlruns", root / "mlflow.db"
        #: Whether the project's folder had moved, so that the store's paths were repaired.
        self.had_moved = False
        with self.explaining(), self._alone():
            if not self.server and self._database.exists():
                self.had_moved = repair_paths(self._database, self.artifacts)
            elif not self.server:
                _create_store(self._database)
            self.client = MlflowClient(self.server or f"sqlite:///{self._database}")

    def open_experiment(self, study: str) -> str:
        """Its id. It is made, or brought back, if need be."""
        with self.explaining(), self._alone():
            found = self.client.get_experiment_by_name(study)
            if found is None:
                place = None if self.server else (self.artifacts / study).as_uri()
                return str(self.client.create_experiment(study, place, {_KIND: _TRAINING}))
            if found.lifecycle_stage == "deleted":
                self.client.restore_experiment(found.experiment_id)
            if _KIND not in found.tags:
                self.client.set_experiment_tag(found.experiment_id, _KIND, _TRAINING)
            return str(found.experiment_id)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            yield
        except (MlflowException, SQLAlchemyError, OSError) as error:
            place = "$MLFLOW_TRACKING_URI" if self.server else self._database
            raise PrevisioError(
                f"MLflow cannot use {place}: {str(error).splitlines()[0]}\n"
                "Start the server, free some disk space, or move a damaged store aside. "
                "Then run the command again; in a pipeline, `python stages/runs.py` logs the "
                "results that are on disk."
            ) from error

    @contextmanager
    def storing_files(self) -> Iterator[None]:
        """A server may keep its files in a cloud whose client is not installed here."""
        try:
            yield
        except ModuleNotFoundError as error:
            if not self.server:
                raise
            package = _PACKAGES.get(str(error.name).partition(".")[0], error.name)
            warn(
                f"MLflow has the run's scores, but not its files: their store needs {package}. "
                f"Run `pip install {package}`."
            )

    def _alone(self) -> FileLock:
        """Creating the database, or an experiment, is not safe from two processes at once."""
        return FileLock(self.artifacts / ".lock")


def _create_store(path: Path) -> None:
    """Under another name first: MLflow cannot finish a database whose set-up was interrupted."""
    with atomic(path) as draft:
        MlflowClient(f"sqlite:///{draft}").search_experiments(max_results=1)
