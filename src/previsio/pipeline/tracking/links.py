"""Links into MLflow's pages."""

from previsio.pipeline.tracking.connection import Connection


def ranking_link(connection: Connection, address: str, study: str) -> str | None:
    """To the study's tracked runs on the future, the best first. None if it has no runs."""
    client = connection.client
    with connection.explaining():
        found = client.get_experiment_by_name(study)
        if found is None or not client.search_runs([found.experiment_id], max_results=1):
            return None
    return f"{address}/#/experiments/{found.experiment_id}/runs?workflowType=machine_learning"
