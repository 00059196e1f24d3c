"""A view of a study's runs in MLflow's pages, and the link that opens it."""

import json

from previsio.pipeline.tracking.connection import Connection
from previsio.pipeline.tracking.origin import RESULTS
from previsio.pipeline.tracking.store import SUPERSEDED, WITHOUT_TRIALS, search_all_runs

#: MLflow keeps a shared view as a tag of its experiment, and a link names it.
_VIEW, _VIEW_TAG = "previsio", "mlflow.sharedViewState."


def ranking_link(connection: Connection, address: str, study: str, score: str) -> str | None:
    """To its runs, with the lowest `score` on the future first. None if it has no runs."""
    client, ranked = connection.client, f"backtest.{score}"
    with connection.explaining():
        found = client.get_experiment_by_name(study)
        runs = search_all_runs(client, [found.experiment_id]) if found else []
        if found is None or not runs:
            return None
        logged = {name for run in runs for name in run.data.metrics}
        published = sorted(name for name in logged if name.startswith("published_"))
        # Each published score stands beside ours, if ours has the same plain name.
        pairs = [(name.removeprefix("published_"), name) for name in published]
        beside = [name for pair in pairs if pair[0] in logged for name in pair]
        metrics = [name for name in (ranked, "skill", "coverage_95", *beside) if name in logged]
        view = {
            "orderByKey": f"metrics.`{ranked}`",
            "orderByAsc": True,
            # A sorted list does not nest them, and a model's page links to its trials.
            "searchFilter": WITHOUT_TRIALS,
            "selectedColumns": [
                *(f"metrics.`{name}`" for name in metrics),
                *(
                    f"tags.`{name}`"
                    for name in ("table", "budget", RESULTS, SUPERSEDED, "training")
                ),
            ],
        }
        client.set_experiment_tag(found.experiment_id, _VIEW_TAG + _VIEW, json.dumps(view))
    query = f"workflowType=machine_learning&viewStateShareKey={_VIEW}"
    return f"{address}/#/experiments/{found.experiment_id}/runs?{query}"
