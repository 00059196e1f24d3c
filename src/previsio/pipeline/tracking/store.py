"""A study's runs in MLflow.

The nested runs of a record: one for each trial of its sweep, and of its grid search.

Which process owns a run, so that a later one can tell when it died without a word.
"""

import hashlib
import json
import math
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

from filelock import FileLock, Timeout
from mlflow import MlflowClient
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, Run, RunTag
from mlflow.utils import get_results_from_paginated_fn

from previsio.models.tuning import Trial, best_point
from previsio.pipeline.tracking.connection import Connection
from previsio.pipeline.tracking.live import now
from previsio.pipeline.tracking.logged_model import log_model
from previsio.pipeline.tracking.origin import RESULTS, TRACKED
from previsio.pipeline.tracking.record import AUTO_FOLDER, Notes, RunRecord

#: MLflow's filter for the runs of models.
WITHOUT_TRIALS = "tags.table != 'sweep' and tags.table != 'grid'"


@dataclass(frozen=True)
class TrialRun:
    name: str
    params: dict[str, Any]
    #: Empty if the trial failed.
    metrics: dict[str, float]
    tags: dict[str, str]
    is_best: bool


def trial_runs(record: RunRecord) -> Iterator[TrialRun]:
    """Their `table` is `sweep` or `grid`, so that a filter for a table finds only its models."""
    yield from _runs(record, "sweep", "trial", record.trials, record.trial_score)
    yield from _runs(record, "grid", "grid point", record.grid, record.grid_score)


def _runs(
    record: RunRecord, kind: str, word: str, trials: Sequence[Trial], score: str
) -> Iterator[TrialRun]:
    best = [trial["params"] for trial in trials].index(best_point(trials)) if trials else None
    for index, trial in enumerate(trials):
        metrics = {}
        if (error := trial["error"]) is not None:
            if kind == "sweep":
                metrics["validation_error"] = error
            if score:
                metrics[f"validation_{score}"] = -error if score == "r2" else error
        tags = {"table": kind, "for_table": record.table, "best": str(index == best).lower()}
        name = f"{record.model} {word} {index + 1}"
        yield TrialRun(name, trial["params"], metrics, tags, index == best)


class Owners:
    """An owner is a file and a lock on it. The system frees the lock however the process ends."""

    def __init__(self, folder: Path, store: str) -> None:
        self._folder = folder / hashlib.sha256(store.encode()).hexdigest()[:16]
        self._folder.mkdir(parents=True, exist_ok=True)
        self.own = uuid4().hex
        self._lock = FileLock(self._folder / f"{self.own}.lock")
        self._lock.acquire()
        (self._folder / f"{self.own}.owner").touch()

    def dead(self) -> Iterator[str]:
        """Each is forgotten once the caller has dealt with it."""
        for path in self._folder.glob("*.owner"):
            if path.stem == self.own:
                continue
            try:
                with FileLock(path.with_suffix(".lock"), timeout=0):
                    pass
            except Timeout:
                continue
            yield path.stem
            path.with_suffix(".lock").unlink(missing_ok=True)
            path.unlink(missing_ok=True)


#: The tag of a run whose results are no longer those on disk.
SUPERSEDED = "superseded"
_FINGERPRINT, _OWNER = "previsio.fingerprint", "previsio.owner"
#: A run's description, and the last one that previsio wrote. The pages hide tags of this prefix.
_DESCRIPTION, _WRITTEN = "mlflow.note.content", "mlflow.previsio.description"
#: Scores that several tests share. Each is also logged after its table's name, as `paper.wape`,
#: so that every test has a column of its own to sort by.
_SHARED_SCORES = ("wape", "mae", "rmse", "mape")
#: The tags that a trial takes from the run that it is nested in.
_INHERITED = ("family", "data.source", "data.sha256")
_PAGE_SIZE = 1000


def search_all_runs(client: MlflowClient, experiments: list[str], query: str = "") -> list[Run]:
    """Return every run that matches `query`. One call of `search_runs` gives only one page."""

    def read_page(size: int, token: str | None) -> list[Run]:
        return client.search_runs(experiments, query, max_results=size, page_token=token)

    return get_results_from_paginated_fn(read_page, _PAGE_SIZE)  # type: ignore[no-untyped-call]


class Experiment:
    def __init__(self, study: str, root: Path, origin: Mapping[str, str] | None = None) -> None:
        """`origin` has the tags of every run that is started through this object."""
        self._origin = {"study": study, RESULTS: TRACKED, **(origin or {})}
        self.connection = connection = Connection(root.resolve())
        self._client, self._id = connection.client, connection.open_experiment(study)
        with connection.explaining():
            self._owners = Owners(connection.artifacts / ".owners", connection.server)
            for owner in self._owners.dead():
                self._mark_killed(owner)

    def start(
        self, model: str, tags: Mapping[str, str] | None = None, when: int | None = None
    ) -> str:
        """Open a run and return its id. Times are in milliseconds, and None is now."""
        own = {"model": model, **(tags or {})}
        with self.connection.explaining():
            return self._create(own.pop("mlflow.runName", model), own, when)

    def finish(self, run_id: str, record: RunRecord, when: int | None = None) -> None:
        tags = record.tags | {_FINGERPRINT: record.fingerprint}
        with self.connection.explaining():
            self._log(run_id, _with_table_names(record), record.params, tags, record.curves)
            self._log_dataset(run_id, record)
            self._log_trials(run_id, record)
            with self.connection.storing_files():
                for artifact in filter(os.path.exists, record.artifacts):
                    self._client.log_artifact(run_id, artifact)
                if os.path.isdir(folder := record.tags.get(AUTO_FOLDER, "")):
                    log_model(self._client.tracking_uri, run_id, Path(folder))
            self._client.set_terminated(run_id, "FINISHED", when)

    def annotate(self, run_id: str, notes: Notes) -> None:
        """A description that somebody wrote in the run's page stays."""
        with self.connection.explaining():
            had = self._client.get_run(run_id).data
            new = {k: v for k, v in notes.metrics.items() if had.metrics.get(k) != v}
            tags = dict(notes.tags)
            if notes.description and had.tags.get(_DESCRIPTION) == had.tags.get(_WRITTEN):
                tags |= {_DESCRIPTION: notes.description, _WRITTEN: notes.description}
            self._log(run_id, new, {}, tags)
            with self.connection.storing_files():
                for figure in notes.figures:
                    self._client.log_artifact(run_id, str(figure))

    def abandon(self, run_id: str, status: str) -> None:
        with self.connection.explaining():
            self._client.set_terminated(run_id, status)

    def runs_of(self, record: RunRecord) -> list[str]:
        """The finished runs with this record and this folder of results, the latest first."""
        query = f"tags.`{_FINGERPRINT}` = '{record.fingerprint}' and status = 'FINISHED'"
        with self.connection.explaining():
            runs = search_all_runs(self._client, [self._id], query)
        results = self._origin[RESULTS]
        return [run.info.run_id for run in runs if run.data.tags.get(RESULTS, results) == results]

    def restore(self, record: RunRecord) -> bool:
        """Log a stored record, unless the experiment has it. Return whether it was added."""
        if self.runs_of(record):
            return False
        self.finish(self.start(record.model, {"previsio.restored": "true"}), record)
        return True

    def has_figure(self, run_id: str) -> bool:
        with self.connection.explaining(), self.connection.storing_files():
            return any(file.path.endswith(".png") for file in self._client.list_artifacts(run_id))
        return False

    def mark_superseded(self, current: Collection[str]) -> None:
        """Tag all other finished runs of models in this folder of results, and untag these."""
        query = f"status = 'FINISHED' and {WITHOUT_TRIALS}"
        results = self._origin[RESULTS]
        with self.connection.explaining():
            for run in search_all_runs(self._client, [self._id], query):
                run_id, tags = run.info.run_id, run.data.tags
                if run_id in current and SUPERSEDED in tags:
                    self._client.delete_tag(run_id, SUPERSEDED)
                elif (
                    run_id not in current
                    and tags.get(RESULTS) == results
                    and SUPERSEDED not in tags
                ):
                    self._client.set_tag(run_id, SUPERSEDED, "true")

    def _create(self, name: str, tags: Mapping[str, str], when: int | None = None) -> str:
        every = {**self._origin, **tags, _OWNER: self._owners.own}
        return str(self._client.create_run(self._id, when, every, name).info.run_id)

    def _log(
        self,
        run_id: str,
        scores: Mapping[str, float],
        params: Mapping[str, Any],
        tags: Mapping[str, str],
        curves: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        """A curve's steps count from 1, as epochs and trees do."""
        points = [(name, 0, value) for name, value in scores.items()]
        for name, curve in (curves or {}).items():
            points += [(name, step, value) for step, value in enumerate(curve, start=1)]
        logged = now()
        self._client.log_batch(
            run_id,
            [
                Metric(name, value, logged, step)
                for name, step, value in points
                if math.isfinite(value)
            ],
            [Param(name, str(value)) for name, value in params.items()],
            [RunTag(*tag) for tag in tags.items()],
        )

    def _log_dataset(self, run_id: str, record: RunRecord) -> None:
        """Runs on the same raw files share a digest."""
        if "data.sha256" not in record.tags:
            return
        checksums, source = record.tags["data.sha256"], record.tags["data.source"]
        digest = hashlib.sha256(checksums.encode()).hexdigest()[:8]
        origin = json.dumps({"tags": {"source": source, "sha256": checksums}})
        dataset = Dataset(f"{record.study} ({source})", digest, "code", origin)
        use = InputTag("mlflow.data.context", "training")
        self._client.log_inputs(run_id, [DatasetInput(dataset, [use])])

    def _log_trials(self, parent: str, record: RunRecord) -> None:
        shared = {name: record.tags[name] for name in _INHERITED if name in record.tags}
        shared |= {"model": record.model, "mlflow.parentRunId": parent}
        for trial in trial_runs(record):
            run_id = self._create(trial.name, shared | trial.tags)
            self._log(run_id, trial.metrics, trial.params, {})
            self._log_dataset(run_id, record)
            self._client.set_terminated(run_id, "FINISHED" if trial.metrics else "FAILED")
            if trial.is_best:
                self._client.set_tag(parent, f"best_of_{trial.tags['table']}", trial.name)

    def _mark_killed(self, owner: str) -> None:
        experiments = [found.experiment_id for found in self._client.search_experiments()]
        query = f"tags.`{_OWNER}` = '{owner}' and status = 'RUNNING'"
        for run in search_all_runs(self._client, experiments, query):
            self._client.set_terminated(run.info.run_id, "KILLED")


def _with_table_names(record: RunRecord) -> dict[str, float]:
    shared = [name for name in _SHARED_SCORES if name in record.metrics and "table" in record.tags]
    return record.metrics | {f"{record.table}.{name}": record.metrics[name] for name in shared}
