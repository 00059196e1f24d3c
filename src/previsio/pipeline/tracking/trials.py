"""The trials of a run's sweep and grid search, as the nested runs that MLflow shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from previsio.models.tuning import Trial, find_best_point
from previsio.pipeline.tracking.record import RunRecord

#: What one trial is called, by the kind of search.
_NOUNS = {"sweep": "trial", "grid": "grid point"}


@dataclass(frozen=True)
class TrialRun:
    """The nested run of one trial."""

    name: str
    params: dict[str, Any]
    #: Empty if the trial failed.
    metrics: dict[str, float]
    tags: dict[str, str]
    is_best: bool
    #: What it tried and scored, as a Markdown phrase.
    outcome: str
    description: str


def list_trial_runs(record: RunRecord) -> list[TrialRun]:
    """Return a nested MLflow run for each set of hyperparameters that the record's run tried.

    The trials of its sweep, which tunes a model by fitting it again and again, come first. Those of
    the grid search within one fit follow.
    """
    return [
        *_describe_trials(record, "sweep", record.trials, record.trial_score),
        *_describe_trials(record, "grid", record.grid, record.grid_score),
    ]


def name_winners(record: RunRecord) -> list[str]:
    """Return a Markdown sentence on the best trial of each of a run's hyperparameter searches."""
    counts = {"sweep": len(record.trials), "grid": len(record.grid)}
    return [
        f"The best of its {counts[run.tags['table']]} {_NOUNS[run.tags['table']]}s is "
        f"**{run.name}**: {run.outcome}."
        for run in list_trial_runs(record)
        if run.is_best
    ]


def _describe_trials(
    record: RunRecord, kind: str, trials: Sequence[Trial], score: str
) -> Iterator[TrialRun]:
    """Yield the name, scores and text of a nested MLflow run for each hyperparameter trial.

    `record` is the parent run's. Each of `trials` has its `params` and its validation `error`, in
    the measure named `score`, or None if it failed. `kind` is "sweep" or "grid". It is the runs'
    tag `table`, so that a filter for one of the study's tables finds only its models.
    """
    if not trials:
        return
    best_index = [trial["params"] for trial in trials].index(find_best_point(trials))
    noun = _NOUNS[kind]
    for index, trial in enumerate(trials):
        error = trial["error"]
        metrics = {}
        result = "which failed"
        if error is not None:
            # A search minimises, so it has stored R2 with the opposite sign.
            value = -error if score == "r2" else error
            result = f"with a validation {score or 'error'} of {value:.6g}"
            if kind == "sweep":
                metrics["validation_error"] = error
            if score:
                metrics[f"validation_{score}"] = value
        is_best = index == best_index
        tried = ", ".join(f"`{key}={setting}`" for key, setting in trial["params"].items())
        outcome = f"{tried}, {result}"
        rank = "It is the best." if is_best else f"The best is {noun} {best_index + 1}."
        yield TrialRun(
            name=f"{record.model} {noun} {index + 1}",
            params=trial["params"],
            metrics=metrics,
            tags={"table": kind, "for_table": record.table, "best": str(is_best).lower()},
            is_best=is_best,
            outcome=outcome,
            description=f"{noun.capitalize()} {index + 1} of {len(trials)} in the search for the "
            f"settings of `{record.model}`: {outcome}. {rank} A validation score chooses among "
            "settings, and is no test score.",
        )
