"""The nested runs of a record: one for each trial of its sweep, and of its grid search."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from previsio.pipeline.tracking.record import RunRecord
from previsio.tuning.tuner import Trial, best_point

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
