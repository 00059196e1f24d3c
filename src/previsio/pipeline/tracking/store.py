"""A study's runs in MLflow: logging them, finding them again, and keeping them up to date.

Each trial of a sweep or of a grid search is a nested run. Each run names the process that owns it,
so that a later process can tell when that one died without closing it.
"""

import hashlib
import json
import math
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from uuid import uuid4

from filelock import FileLock, Timeout
from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, Run, RunTag
from mlflow.utils import get_results_from_paginated_fn

from previsio.pipeline.tracking.connection import Connection
from previsio.pipeline.tracking.live import read_clock_ms
from previsio.pipeline.tracking.logged_model import MODEL_PATH, log_model
from previsio.pipeline.tracking.origin import RESULTS, TRACKED
from previsio.pipeline.tracking.record import AUTO_FOLDER, AUTO_NAME, Notes, RunRecord
from previsio.pipeline.tracking.trials import list_trial_runs

#: MLflow's filter for the runs of models.
WITHOUT_TRIALS = "tags.table != 'sweep' and tags.table != 'grid'"
#: The tag of a run whose results are no longer those on disk.
SUPERSEDED = "superseded"
#: MLflow orders its columns by name. So `published_rmse` is also logged as `rmse.published`, which
#: stands next to `rmse`.
PUBLISHED_SUFFIX = ".published"
_FINGERPRINT_TAG = "previsio.fingerprint"
_OWNER_TAG = "previsio.owner"
_DESCRIPTION_TAG = "mlflow.note.content"
#: The last description that previsio wrote. MLflow's pages hide tags that start with `mlflow.`.
_OUR_DESCRIPTION_TAG = "mlflow.previsio.description"
#: Scores that several tests share. Each is also logged after its table's name, as `paper.wape`,
#: so that every test has a column of its own to sort by.
_SHARED_SCORES = ("wape", "mae", "rmse", "mape")
#: The tags that a trial takes from the run that it is nested in.
_INHERITED_TAGS = ("family", "data.source", "data.sha256")
#: MLflow's default number of runs in one answer, which every server allows.
_PAGE_SIZE = 1000


class Experiment:
    """A study's MLflow experiment, in the store of the project at `root`.

    `origin` has the tags of every run that is started through this object. Opening an experiment
    marks the runs that a dead process left open as killed.
    """

    def __init__(self, study: str, root: Path, origin: Mapping[str, str] | None = None) -> None:
        """Open or create the MLflow experiment `study`, in the store of the project at `root`.

        `origin` has tags for every run that is started through this object. Runs that a dead
        process left open are marked as killed.
        """
        self._origin = {"study": study, RESULTS: TRACKED, **(origin or {})}
        self.connection = Connection(root.resolve())
        self._client = self.connection.client
        self._id = self.connection.open_experiment(study)
        with self.connection.explain_errors():
            self._owners = _RunOwners(self.connection.artifacts / ".owners", self.connection.server)
            for owner in self._owners.pop_dead():
                self._mark_killed(owner)

    def start(
        self, model: str, tags: Mapping[str, str] | None = None, time_ms: int | None = None
    ) -> str:
        """Open a run of `model`, now or at `time_ms` since the epoch, and return its id."""
        run_tags = {"model": model, **(tags or {})}
        run_name = run_tags.pop("mlflow.runName", model)
        with self.connection.explain_errors():
            return self._create_run(run_name, run_tags, time_ms)

    def finish(self, run_id: str, record: RunRecord, time_ms: int | None = None) -> None:
        """Log all of `record` to an open run, with its trials and files, and close the run."""
        tags = record.tags | {_FINGERPRINT_TAG: record.fingerprint}
        with self.connection.explain_errors():
            self._log_values(run_id, _add_table_scores(record), record.params, tags, record.curves)
            self._log_dataset(run_id, record)
            self._log_trials(run_id, record)
            with self.connection.tolerate_missing_cloud_client():
                for artifact in filter(os.path.exists, record.artifacts):
                    self._client.log_artifact(run_id, artifact)
                predictor_folder = record.tags.get(AUTO_FOLDER, "")
                if os.path.isdir(predictor_folder):
                    name = record.tags.get(AUTO_NAME, MODEL_PATH)
                    log_model(self._client.tracking_uri, run_id, Path(predictor_folder), name)
            self._client.set_terminated(run_id, "FINISHED", time_ms)

    def annotate(self, run_id: str, notes: Notes) -> None:
        """Add the metrics, tags, description and figures in `notes` to an MLflow run.

        A description that somebody wrote in the run's page stays.
        """
        with self.connection.explain_errors():
            logged = self._client.get_run(run_id).data
            changed_metrics = {
                name: value
                for name, value in notes.metrics.items()
                if logged.metrics.get(name) != value
            }
            tags = dict(notes.tags)
            is_edited = logged.tags.get(_DESCRIPTION_TAG) != logged.tags.get(_OUR_DESCRIPTION_TAG)
            if notes.description and not is_edited:
                tags[_DESCRIPTION_TAG] = notes.description
                tags[_OUR_DESCRIPTION_TAG] = notes.description
            self._log_values(run_id, changed_metrics, {}, tags)
            with self.connection.tolerate_missing_cloud_client():
                for figure in notes.figures:
                    self._client.log_artifact(run_id, str(figure))

    def abandon(self, run_id: str, status: str) -> None:
        """Close a run without results, as `FAILED` or `KILLED`."""
        with self.connection.explain_errors():
            self._client.set_terminated(run_id, status)

    def find_runs(self, record: RunRecord) -> list[str]:
        """Return the ids of the finished MLflow runs that logged this very `record`, latest first.

        Only runs that wrote to the same folder of results as this process count.
        """
        query = f"tags.`{_FINGERPRINT_TAG}` = '{record.fingerprint}' and status = 'FINISHED'"
        with self.connection.explain_errors():
            runs = search_all_runs(self._client, [self._id], query)
        results = self._origin[RESULTS]
        # A run of an early release names no folder, and counts for any.
        return [run.info.run_id for run in runs if run.data.tags.get(RESULTS, results) == results]

    def restore(self, record: RunRecord) -> bool:
        """Log a stored record, unless the experiment has it. Return whether it was added."""
        if self.find_runs(record):
            return False
        self.finish(self.start(record.model, {"previsio.restored": "true"}), record)
        return True

    def has_figure(self, run_id: str) -> bool:
        """Return whether a run has a PNG file. False if its files are out of reach."""
        with self.connection.explain_errors(), self.connection.tolerate_missing_cloud_client():
            return any(file.path.endswith(".png") for file in self._client.list_artifacts(run_id))
        return False

    def mark_superseded(self, current_run_ids: Collection[str]) -> None:
        """Tag the finished MLflow runs as superseded, but untag those in `current_run_ids`.

        Only runs that wrote to the same folder of results as this process are tagged.
        """
        query = f"status = 'FINISHED' and {WITHOUT_TRIALS}"
        with self.connection.explain_errors():
            for run in search_all_runs(self._client, [self._id], query):
                run_id = run.info.run_id
                is_current = run_id in current_run_ids
                is_tagged = SUPERSEDED in run.data.tags
                is_in_this_folder = run.data.tags.get(RESULTS) == self._origin[RESULTS]
                if is_current and is_tagged:
                    self._client.delete_tag(run_id, SUPERSEDED)
                elif is_in_this_folder and not is_current and not is_tagged:
                    self._client.set_tag(run_id, SUPERSEDED, "true")

    def _create_run(self, name: str, tags: Mapping[str, str], time_ms: int | None = None) -> str:
        """Open an MLflow run with the shared tags and this process as owner, and return its id."""
        all_tags = {**self._origin, **tags, _OWNER_TAG: self._owners.this_process}
        return str(self._client.create_run(self._id, time_ms, all_tags, name).info.run_id)

    def _log_values(
        self,
        run_id: str,
        scores: Mapping[str, float],
        params: Mapping[str, Any],
        tags: Mapping[str, str],
        curves: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        """Log an MLflow run's scores, parameters, tags and curves in one batch.

        `curves` has values by epoch or tree, and their steps count from 1. A value that is NaN or
        infinite is left out.
        """
        points = [(name, 0, value) for name, value in alias_published_scores(scores).items()]
        for name, curve in (curves or {}).items():
            points += [(name, step, value) for step, value in enumerate(curve, start=1)]
        time_ms = read_clock_ms()
        metrics = [
            Metric(name, value, time_ms, step)
            for name, step, value in points
            if math.isfinite(value)
        ]
        self._client.log_batch(
            run_id,
            metrics,
            [Param(name, str(value)) for name, value in params.items()],
            [RunTag(name, value) for name, value in tags.items()],
        )

    def _log_dataset(self, run_id: str, record: RunRecord) -> None:
        """Log the record's raw files as the run's dataset. Runs on the same ones share a digest."""
        if "data.sha256" not in record.tags:
            return
        checksums = record.tags["data.sha256"]
        source = record.tags["data.source"]
        digest = hashlib.sha256(checksums.encode()).hexdigest()[:8]
        origin = json.dumps({"tags": {"source": source, "sha256": checksums}})
        dataset = Dataset(f"{record.study} ({source})", digest, "code", origin)
        context = InputTag("mlflow.data.context", "training")
        self._client.log_inputs(run_id, [DatasetInput(dataset, [context])])

    def _log_trials(self, parent_id: str, record: RunRecord) -> None:
        """Log each trial of the record's sweep and grid search as a run nested in `parent_id`."""
        shared_tags = {name: record.tags[name] for name in _INHERITED_TAGS if name in record.tags}
        shared_tags |= {"model": record.model, "mlflow.parentRunId": parent_id}
        for trial in list_trial_runs(record):
            run_id = self._create_run(trial.name, shared_tags | trial.tags)
            self._log_values(
                run_id, trial.metrics, trial.params, {_DESCRIPTION_TAG: trial.description}
            )
            self._log_dataset(run_id, record)
            self._client.set_terminated(run_id, "FINISHED" if trial.metrics else "FAILED")
            if trial.is_best:
                self._client.set_tag(parent_id, f"best_of_{trial.tags['table']}", trial.name)

    def _mark_killed(self, owner: str) -> None:
        """Close the runs that a dead process left open, in every experiment of the store."""
        experiment_ids = [item.experiment_id for item in self._client.search_experiments()]
        query = f"tags.`{_OWNER_TAG}` = '{owner}' and status = 'RUNNING'"
        for run in search_all_runs(self._client, experiment_ids, query):
            self._client.set_terminated(run.info.run_id, "KILLED")


def search_all_runs(client: MlflowClient, experiments: list[str], query: str = "") -> list[Run]:
    """Return every run that matches `query`. One call of `search_runs` gives only one page."""

    def read_page(size: int, token: str | None) -> list[Run]:
        return client.search_runs(experiments, query, max_results=size, page_token=token)

    return get_results_from_paginated_fn(read_page, _PAGE_SIZE)  # type: ignore[no-untyped-call]


def alias_published_scores(metrics: Mapping[str, float]) -> dict[str, float]:
    """Return the metrics, with each `published_<score>` repeated as `<score>.published`.

    MLflow orders its columns by name, so a publication's score then stands beside ours.
    """
    aliases = {
        name.removeprefix("published_") + PUBLISHED_SUFFIX: value
        for name, value in metrics.items()
        if name.startswith("published_")
    }
    return {**metrics, **aliases}


def _add_table_scores(record: RunRecord) -> dict[str, float]:
    """Return a run's metrics, with the common errors repeated under names like `paper.wape`.

    The prefix is the study's table in which the run has its row. Each table is a different test,
    and so gets its own column to sort by in MLflow.
    """
    if "table" not in record.tags:
        return record.metrics
    names = [name for name in _SHARED_SCORES if name in record.metrics]
    return record.metrics | {f"{record.table}.{name}": record.metrics[name] for name in names}


class _RunOwners:
    """The processes that log to the store at the URI `store`, with this one added.

    Each has a file in `folder` and holds a lock, which the system frees however the process ends.
    """

    def __init__(self, folder: Path, store: str) -> None:
        """Register this process as one that logs to MLflow, by a file and a lock under `folder`.

        It holds the lock until it ends, so others can tell if it has died. `store` is the tracking
        server's URI, or "" for the local store.
        """
        self._folder = folder / hashlib.sha256(store.encode()).hexdigest()[:16]
        self._folder.mkdir(parents=True, exist_ok=True)
        self.this_process = uuid4().hex
        self._lock = FileLock(self._folder / f"{self.this_process}.lock")
        self._lock.acquire()
        (self._folder / f"{self.this_process}.owner").touch()

    def pop_dead(self) -> Iterator[str]:
        """Yield the id of each process that logged to MLflow and has ended, as its lock is free.

        Its files are deleted once the caller asks for the next.
        """
        for path in self._folder.glob("*.owner"):
            if path.stem == self.this_process:
                continue
            try:
                with FileLock(path.with_suffix(".lock"), timeout=0):
                    pass
            except Timeout:  # It is still alive.
                continue
            yield path.stem
            path.with_suffix(".lock").unlink(missing_ok=True)
            path.unlink(missing_ok=True)
