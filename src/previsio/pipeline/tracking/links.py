"""Views of a study's runs in MLflow's pages, and the links that open them."""

import json
from collections.abc import Sequence
from typing import Any

from mlflow.entities import Run

from previsio.pipeline.entries import BACKTEST, FORECAST
from previsio.pipeline.tracking.connection import Connection
from previsio.pipeline.tracking.origin import RESULTS
from previsio.pipeline.tracking.store import (
    PUBLISHED_SUFFIX,
    SUPERSEDED,
    WITHOUT_TRIALS,
    alias_published_scores,
    search_all_runs,
)

#: Before a view's name, the tag of its experiment in which MLflow keeps it.
_VIEW_TAG = "mlflow.sharedViewState."
_SHOWN_TAGS = ("table", "budget", RESULTS, SUPERSEDED, "training")


def create_links(connection: Connection, address: str, study: str, score: str) -> dict[str, str]:
    """Store sorted views of a study's runs in MLflow, and return {what it shows: URL}.

    One view has the lowest backtest `score`, such as "wape", first. If the study has published
    scores, another sets ours beside them. `address` is the URL of MLflow's pages. A study with no
    runs gets no links.
    """
    client = connection.client
    with connection.explain_errors():
        experiment = client.get_experiment_by_name(study)
        runs = search_all_runs(client, [experiment.experiment_id]) if experiment else []
        if experiment is None or not runs:
            return {}
        metric_names = _complete_aliases(connection, runs)
        ours_and_published = [
            name
            for ours in sorted(metric_names)
            if ours + PUBLISHED_SUFFIX in metric_names
            for name in (ours, ours + PUBLISHED_SUFFIX)
        ]
        ranking_metric = f"{BACKTEST}.{score}"
        headlines = [
            name for name in (ranking_metric, "skill", "coverage_95") if name in metric_names
        ]
        # A sorted list does not nest the trials, and a model's page links to them.
        ranking = _build_view(
            f"metrics.`{ranking_metric}`", WITHOUT_TRIALS, [*headlines, *ours_and_published]
        )
        views = [("best on the future first", "previsio", ranking)]
        if ours_and_published:
            query = (
                f"{WITHOUT_TRIALS} and tags.table != '{BACKTEST}' and tags.table != '{FORECAST}'"
            )
            by_name = _build_view("tags.`mlflow.runName`", query, ours_and_published)
            views.append(("beside the published scores", "published", by_name))
        links = {}
        for label, name, view in views:
            client.set_experiment_tag(experiment.experiment_id, _VIEW_TAG + name, json.dumps(view))
            links[label] = (
                f"{address}/#/experiments/{experiment.experiment_id}/runs"
                f"?workflowType=machine_learning&viewStateShareKey={name}"
            )
    return links


def _complete_aliases(connection: Connection, runs: Sequence[Run]) -> set[str]:
    """Log each run's `published_<score>` also as `<score>.published`, where it lacks that.

    MLflow orders its columns by name, so a publication's score then stands beside ours. Return the
    names of all the runs' metrics.
    """
    names: set[str] = set()
    for run in runs:
        metrics = alias_published_scores(run.data.metrics)
        for name in metrics.keys() - run.data.metrics.keys():
            connection.client.log_metric(run.info.run_id, name, metrics[name])
        names |= metrics.keys()
    return names


def _build_view(order_by: str, query: str, metrics: Sequence[str]) -> dict[str, Any]:
    """Return MLflow's description of a list of the runs that match `query`, in ascending order."""
    return {
        "orderByKey": order_by,
        "orderByAsc": True,
        "searchFilter": query,
        "selectedColumns": [
            *(f"metrics.`{name}`" for name in metrics),
            *(f"tags.`{name}`" for name in _SHOWN_TAGS),
        ],
    }
