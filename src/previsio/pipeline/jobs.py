"""A model's training as a `Job`: work, and then storing, so that several can run side by side.

A network that diverged is a result too. It gets the files that DVC expects, and a run that says so.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.pipeline.entries import BACKTEST, Entry
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.live import Runs
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.environment import count_cores
from previsio.runtime.errors import DivergedError, warn
from previsio.runtime.files import replace_atomically, write_parquet, write_text
from previsio.runtime.parallel import parallel_map
from previsio.runtime.progress import model_in_training

#: The file that stands in for the weights of a network that diverged.
_DIVERGENCE_NOTE = "diverged.txt"


@dataclass(frozen=True)
class Job:
    """The training of one model, split into its computation and the writing of its files."""

    work: Callable[[], Any]
    #: Writes the files of what `work` returned.
    store: Callable[[Any], RunRecord]
    #: Whether `work` needs one core and no file. It can then run in any process, beside others.
    is_lone: bool = False
    #: Writes the files of a network that diverged. Without it, divergence is an error.
    store_divergence: Callable[[], RunRecord] | None = None

    @classmethod
    def from_training(cls, train: Callable[[], RunRecord]) -> "Job":
        """Return the job of a function that both trains a model and writes its files."""
        return cls(train, lambda record: record)

    def run(self) -> RunRecord:
        """Do the work in this process, store its outcome, and return the run's record."""
        return self.store_outcome(_catch_divergence(self.work))

    def store_outcome(self, outcome: Any) -> RunRecord:
        """Write the files of `outcome`: what `work` returned, or the `DivergedError` it raised.

        Return the record of the run. A network's divergence is stored as a result if the job has a
        `store_divergence` function, and is otherwise raised again.
        """
        if not isinstance(outcome, DivergedError):
            return self.store(outcome)
        if self.store_divergence is None:
            raise outcome
        return self.store_divergence()


def wrap_as_job(
    train: Callable[[Study[Any], Entry], RunRecord],
) -> Callable[[Study[Any], Entry], Job]:
    """Turn a function that trains and stores a model into a `train` step, which returns a job.

    Such a job runs in the stage's own process. That suits a training that is brief, or that
    spreads over the cores by itself.
    """

    @wraps(train)
    def make_job(study: Study[Any], entry: Entry) -> Job:
        return Job.from_training(partial(train, study, entry))

    return make_job


def run_jobs(
    job_makers: Mapping[str, Callable[[], Job]], runs: Runs, on_stored: Callable[[RunRecord], None]
) -> None:
    """Train and store several models: the single-core ones side by side, then the others in turn.

    `job_makers` maps a model's name to a function that returns its training job. `runs`, the MLflow
    tracker, is told as each job starts and ends. `on_stored` gets each run's record as soon as its
    files are written.
    """
    jobs = {}
    for name, make_job in job_makers.items():
        with runs.continue_after_fault(name):
            jobs[name] = make_job()

    def finish_job(name: str, outcome: Any) -> None:
        record = jobs[name].store_outcome(outcome)
        on_stored(record)
        runs.finish(name, record)

    parallel_names = [name for name, job in jobs.items() if job.is_lone]
    serial_names = [name for name, job in jobs.items() if not job.is_lone]
    queued_names = parallel_names[count_cores() :]

    def finish_and_start_next(index: int, outcome: Any) -> None:
        """Store the outcome of the job `parallel_names[index]`, and log the next one's start."""
        finish_job(parallel_names[index], outcome)
        if queued_names:  # Workers take the jobs in order, so this is the one that starts now.
            runs.start(queued_names.pop(0))

    for name in parallel_names[: count_cores()]:
        runs.start(name)
    parallel_work = [(name, jobs[name].work) for name in parallel_names]
    parallel_map(_do_named_work, parallel_work, "models", finish_and_start_next)

    for name in serial_names:
        runs.start(name)
        with runs.continue_after_fault(name):
            finish_job(name, _do_named_work((name, jobs[name].work)))


def _do_named_work(named_work: tuple[str, Callable[[], Any]]) -> Any:
    """Run a job's work, with the model's name on its progress messages."""
    name, work = named_work
    model_in_training.set(name)
    return _catch_divergence(work)


def _catch_divergence(work: Callable[[], Any]) -> Any:
    """Return the result of `work`, or the `DivergedError` that it raised."""
    try:
        return work()
    except DivergedError as divergence:
        return divergence


def store_divergence(study: Study[Any], entry: Entry) -> RunRecord:
    """Warn that a network diverged, and write empty predictions and a record that says so.

    `entry` is the network's item in params.yaml, and the result is that record. Outside the
    backtest, DVC also expects a model's folder. It gets a note in place of weights.
    """
    warn(f"{entry.name}: {DivergedError()} Its row will say so.")
    if entry.table != BACKTEST:
        with replace_atomically(study.layout.model(entry.name)) as draft:
            write_text("This network diverged, so it has no weights.\n", draft / _DIVERGENCE_NOTE)
    no_rows = pd.DataFrame(columns=["unique_id", "ds", "y", "forecast"])
    write_parquet(no_rows, study.layout.predictions(entry.table, entry.name))
    return study.record_run(
        entry.table, entry.name, entry.family, entry.params, is_diverged=True, metrics={}
    )


def has_divergence_note(model_folder: Path) -> bool:
    """Return whether a model's folder holds the note of a divergence in place of weights."""
    return (model_folder / _DIVERGENCE_NOTE).exists()
