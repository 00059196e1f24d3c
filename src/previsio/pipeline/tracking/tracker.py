"""The tracker: a stage's second process, which turns the stage's events into MLflow runs."""

from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory

from previsio.pipeline.tracking.live import END_OF_STAGE, Context, Event, read_clock_ms
from previsio.pipeline.tracking.record import RunRecord
from previsio.pipeline.tracking.store import Experiment
from previsio.runtime.errors import PrevisioError, warn


def serve_stage(study: str, root: Path, context: Context, pipe: Connection) -> None:
    """Log a pipeline stage's runs to MLflow as their events come through `pipe`, until it ends.

    They go to the experiment `study` of the project at `root`, with the tags and notes of
    `context`. Then send back the text of what went wrong, or None.
    """
    problem = None
    try:
        _log_events(Experiment(study, root, context.origin), _receive_events(pipe), context)
    except PrevisioError as error:
        problem = str(error)
    with suppress(OSError):
        pipe.send(problem)


def _receive_events(pipe: Connection) -> Iterator[Event]:
    """Yield (model's name, outcome, milliseconds since the epoch) from `pipe`, up to the last.

    The outcome is None as a model's run starts, and then its `RunRecord` or a failure status. A
    broken pipe means that the stage was killed, and gives a last event that says so.
    """
    while True:
        try:
            model, outcome, time_ms = pipe.recv()
        except (EOFError, OSError):
            yield END_OF_STAGE, "KILLED", read_clock_ms()
            return
        yield model, outcome, time_ms
        if model == END_OF_STAGE:
            return


def _log_events(experiment: Experiment, events: Iterator[Event], context: Context) -> None:
    """Open a run at each model's first event, and close it at its record or its failure.

    An event is (model's name, outcome, milliseconds since the epoch). The outcome is None for a
    start, a `RunRecord`, or "FAILED" or "KILLED". The name `END_OF_STAGE` closes all open runs.
    """
    started_models = set()
    open_run_ids = {}
    for model, outcome, time_ms in events:
        if model != END_OF_STAGE and model not in started_models:
            # A record without a start, such as a workspace's baseline, is logged only once.
            if isinstance(outcome, RunRecord) and experiment.find_runs(outcome):
                continue
            started_models.add(model)
            open_run_ids[model] = experiment.start(model, context.tags.get(model), time_ms)
        if isinstance(outcome, RunRecord):
            run_id = open_run_ids.pop(model)
            experiment.finish(run_id, outcome, time_ms)
            _add_notes(experiment, run_id, outcome, context)
        elif outcome:
            failed_models = list(open_run_ids) if model == END_OF_STAGE else [model]
            for name in failed_models:
                experiment.abandon(open_run_ids.pop(name), status=outcome)


def _add_notes(experiment: Experiment, run_id: str, record: RunRecord, context: Context) -> None:
    """Add a figure and a description to the finished MLflow run `run_id`, or warn if that fails.

    `context.notes` makes them from the run's `record`. If it is None, nothing is added.
    """
    if context.notes is None:
        return
    with TemporaryDirectory() as folder:
        try:
            notes = context.notes(record, Path(folder))
        except Exception as error:  # A slip in a figure's code must not cost the other runs.
            warn(f"the run of {record.model} has no figure yet: {type(error).__name__}: {error}")
            return
        experiment.annotate(run_id, notes)
