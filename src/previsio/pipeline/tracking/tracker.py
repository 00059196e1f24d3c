"""The second process of a stage, which turns its events into MLflow runs."""

from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory

from previsio.pipeline.tracking.live import Context, Event, now
from previsio.pipeline.tracking.record import RunRecord
from previsio.pipeline.tracking.store import Experiment
from previsio.runtime.errors import PrevisioError, warn


def serve(study: str, root: Path, context: Context, stage: Connection) -> None:
    """It ends by telling the stage what went wrong, or None."""
    problem, seen, open_runs = None, set(), {}
    try:
        experiment = Experiment(study, root, context.origin)
        for model, outcome, when in _events(stage):
            if model and model not in seen:
                # A record that had no start was not trained, like a workspace's baseline.
                if isinstance(outcome, RunRecord) and experiment.runs_of(outcome):
                    continue
                seen.add(model)
                open_runs[model] = experiment.start(model, context.tags.get(model), when)
            if isinstance(outcome, RunRecord):
                experiment.finish(run_id := open_runs.pop(model), outcome, when)
                _annotate(experiment, run_id, outcome, context)
            elif outcome:
                for name in [model] if model else list(open_runs):
                    experiment.abandon(open_runs.pop(name), outcome)
    except PrevisioError as error:
        problem = str(error)
    with suppress(OSError):
        stage.send(problem)


def _annotate(experiment: Experiment, run_id: str, record: RunRecord, context: Context) -> None:
    if context.notes is None:
        return
    with TemporaryDirectory() as folder:
        try:
            notes = context.notes(record, Path(folder))
        except Exception as error:  # A slip in a figure's code must not cost the other runs.
            warn(f"the run of {record.model} has no figure yet: {type(error).__name__}: {error}")
            return
        experiment.annotate(run_id, notes)


def _events(stage: Connection) -> Iterator[Event]:
    while True:
        try:
            event = stage.recv()
        except (EOFError, OSError):
            event = ("", "KILLED", now())
        yield event
        if not event[0]:
            return
