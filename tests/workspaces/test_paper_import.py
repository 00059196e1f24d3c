"""The committed tables of `make paper`, as runs in MLflow."""

import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient

from previsio.pipeline.layout import PAPER_RESULTS
from previsio.pipeline.parameters import Block
from previsio.runtime.settings import resolve_budget
from previsio.workspaces.paper_import import import_paper_results, read_records

HEADER = "model,strategy,rmse,published_rmse,window,training,source\n"


def block_of(project, study):
    keys = yaml.safe_load((project / "params.yaml").read_text())[study]
    return Block(f"previsio.studies.{study}.settings.{study.title()}", study, keys, 42)


def test_each_row_is_imported_once_and_a_replaced_one_is_superseded(project, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    block, folder = block_of(project, "temperature"), PAPER_RESULTS / "seeds/1/temperature"
    folder.mkdir(parents=True)
    params = {"budget": "paper", "source": "snapshot", "seed": 1}
    params["temperature"] = resolve_budget(block.values, "paper", "")
    (folder / "params.yaml").write_text(yaml.safe_dump(params))
    rows = "A0,batch,0.9,0.8,96,ran 2,snapshot\nA0,reinjection,2.1,2.0,96,ran 2,snapshot\n"
    (folder / "lstm.csv").write_text(HEADER + rows)
    (folder / "losses.csv").write_text("model,epoch,validation_loss\nA0,1,0.5\nA0,2,0.25\n")
    assert [import_paper_results(block, tmp_path) for _ in range(2)] == [1, 0]

    client = MlflowClient(f"sqlite:///{tmp_path / 'mlflow.db'}")
    experiment = [client.get_experiment_by_name("temperature").experiment_id]
    [run] = client.search_runs(experiment, "tags.budget = 'paper' and tags.imported = 'true'")
    scores = {"rmse": 0.9, "published_rmse": 0.8, "published_reinjection.rmse": 2.0}
    assert run.data.metrics.items() >= (scores | {"reinjection.rmse": 2.1}).items()
    assert run.data.params.items() >= {"seed": "1", "defaults": "keras", "units": "64"}.items()
    losses = client.get_metric_history(run.info.run_id, "validation_loss")
    assert sorted((point.step, point.value) for point in losses) == [(1, 0.5), (2, 0.25)]

    (folder / "lstm.csv").write_text(HEADER + rows.replace("0.9", "0.7"))
    assert import_paper_results(block, tmp_path) == 1
    runs = {own.data.metrics["rmse"]: own.data.tags for own in client.search_runs(experiment)}
    assert ("superseded" in runs[0.9], "superseded" in runs[0.7]) == (True, False)


@pytest.mark.parametrize("study", ["barcelona", "temperature", "activity", "annual"])
def test_every_committed_model_of_the_future_has_a_record(project, study):
    folder = project / PAPER_RESULTS / study
    records = read_records(folder, block_of(project, study))
    tested = {record.model: record.metrics for record in records if record.table == "backtest"}
    for row in pd.read_csv(folder / "backtest.csv").itertuples():
        assert tested[row.model][f"{row.period}.{row.horizon}.rmse"] == row.rmse


def test_annuals_imported_runs_have_scores_by_inputs(project):
    folder = project / PAPER_RESULTS / "annual"
    records = {(r.table, r.model): r for r in read_records(folder, block_of(project, "annual"))}
    rows = pd.read_csv(folder / "paper.csv").query("model == 'mlp' and inputs == 'with_cpi'")
    score = records["paper", "mlp"].metrics["with_cpi.test_mape"]
    assert score == pytest.approx(rows["test_mape"].mean())
