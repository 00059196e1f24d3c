"""A model's training as work and then storing, so that several can be trained side by side.

A network that diverged is a result, with the files that DVC expects and a run that says so.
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
from previsio.runtime.environment import cores
from previsio.runtime.errors import DivergedError, warn
from previsio.runtime.files import atomic, write_parquet, write_text
from previsio.runtime.parallel import parallel_map
from previsio.runtime.progress import working_on


@dataclass(frozen=True)
class Job:
    work: Callable[[], Any]
    #: Writes the files of what `work` gave.
    store: Callable[[Any], RunRecord]
    #: Whether `work` needs one core and no file. It can then run in any process, beside others.
    is_lone: bool = False
    #: Writes the files of a network that diverged. Without it, that is an error.
    store_divergence: Callable[[], RunRecord] | None = None

    @classmethod
    def in_one_piece(cls, train: Callable[[], RunRecord]) -> "Job":
        return cls(train, lambda record: record)

    def run(self) -> RunRecord:
        return self.stored(_outcome(self.work))

    def stored(self, outcome: Any) -> RunRecord:
        if not isinstance(outcome, DivergedError):
            return self.store(outcome)
        if self.store_divergence is None:
            raise outcome
        return self.store_divergence()


def in_one_piece(
    train: Callable[[Study[Any], Entry], RunRecord],
) -> Callable[[Study[Any], Entry], Job]:
    """For a training that is brief, or that spreads over the cores by itself."""

    @wraps(train)
    def job(study: Study[Any], entry: Entry) -> Job:
        return Job.in_one_piece(partial(train, study, entry))

    return job


def run_jobs(
    planned: Mapping[str, Callable[[], Job]], runs: Runs, stored: Callable[[RunRecord], None]
) -> None:
    """The lone jobs side by side, and then the others in turn. Each is one of `runs`."""
    jobs = {}
    for name, plan in planned.items():
        with runs.going_on_after_fault(name):
            jobs[name] = plan()

    def finish(name: str, outcome: Any) -> None:
        stored(record := jobs[name].stored(outcome))
        runs.finish(name, record)

    lone = [name for name, job in jobs.items() if job.is_lone]
    waiting = lone[cores() :]

    def done(index: int, outcome: Any) -> None:
        finish(lone[index], outcome)
        if waiting:  # They are taken in order, so this is the one that starts now.
            runs.start(waiting.pop(0))

    for name in lone[: cores()]:
        runs.start(name)
    parallel_map(_worked, [(name, jobs[name].work) for name in lone], "models", done)
    for name in [name for name in jobs if name not in lone]:
        runs.start(name)
        with runs.going_on_after_fault(name):
            finish(name, _worked((name, jobs[name].work)))


def _worked(job: tuple[str, Callable[[], Any]]) -> Any:
    name, work = job
    working_on.set(name)
    return _outcome(work)


def _outcome(work: Callable[[], Any]) -> Any:
    try:
        return work()
    except DivergedError as divergence:
        return divergence


_NOTE = "diverged.txt"


def store_divergence(study: Study[Any], entry: Entry) -> RunRecord:
    layout, table, name = study.layout, entry.table, entry.name
    warn(f"{name}: {DivergedError()} Its row will say so.")
    if table != BACKTEST:
        with atomic(layout.model(name)) as draft:
            write_text("This network diverged, so it has no weights.\n", draft / _NOTE)
    no_rows = pd.DataFrame(columns=["unique_id", "ds", "y", "forecast"])
    write_parquet(no_rows, layout.predictions(table, name))
    return study.record_run(table, name, entry.family, entry.params, is_diverged=True, metrics={})


def holds_divergence(model: Path) -> bool:
    """Whether that folder has a note in place of a network."""
    return (model / _NOTE).exists()
