"""A view that ranks a study's runs in MLflow's pages, and the link that opens it."""

import json

from previsio.pipeline.tracking.connection import Connection
from previsio.pipeline.tracking.origin import RESULTS
from previsio.pipeline.tracking.store import SUPERSEDED, WITHOUT_TRIALS, search_all_runs

_VIEW_NAME = "previsio"
#: MLflow keeps a shared view as this tag of its experiment.
_VIEW_TAG = f"mlflow.sharedViewState.{_VIEW_NAME}"
_SHOWN_TAGS = ("table", "budget", RESULTS, SUPERSEDED, "training")


def create_ranking_link(connection: Connection, address: str, study: str, score: str) -> str | None:
    """Store a view of the study's runs, with the lowest backtest `score` first, and link to it.

    `address` is that of MLflow's pages. Return None if the study has no runs.
    """
    client = connection.client
    ranking_metric = f"backtest.{score}"
    with connection.explain_errors():
        experiment = client.get_experiment_by_name(study)
        runs = search_all_runs(client, [experiment.experiment_id]) if experiment else []
        if experiment is None or not runs:
            return None
        logged_metrics = {name for run in runs for name in run.data.metrics}
        metrics = _choose_metrics(ranking_metric, logged_metrics)
        view = {
            "orderByKey": f"metrics.`{ranking_metric}`",
            "orderByAsc": True,
            # A sorted list does not nest the trials, and a model's page links to them.
            "searchFilter": WITHOUT_TRIALS,
            "selectedColumns": [
                *(f"metrics.`{name}`" for name in metrics),
                *(f"tags.`{name}`" for name in _SHOWN_TAGS),
            ],
        }
        client.set_experiment_tag(experiment.experiment_id, _VIEW_TAG, json.dumps(view))
    query = f"workflowType=machine_learning&viewStateShareKey={_VIEW_NAME}"
    return f"{address}/#/experiments/{experiment.experiment_id}/runs?{query}"


def _choose_metrics(ranking_metric: str, logged_metrics: set[str]) -> list[str]:
    """Return the metrics to show: the headline ones, then each published score beside ours."""
    metrics = [name for name in (ranking_metric, "skill", "coverage_95") if name in logged_metrics]
    for name in sorted(logged_metrics):
        our_name = name.removeprefix("published_")
        if our_name != name and our_name in logged_metrics:
            metrics += [our_name, name]
    return metrics
