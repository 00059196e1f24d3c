"""The workspaces of release 0.2.0 still rebuild. write_workspaces.py wrote them, with that code."""

import tarfile

import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient

from previsio.pipeline.layout import GENERATED_MARKER
from previsio.workspaces.demo import write_params
from tests.support.workspaces import stages_run

UNTRACKED = {"PREVISIO_TRACK_LATER": "1"}


@pytest.fixture
def files(project, tmp_path):
    with tarfile.open(project / "tests/released/0.2.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_it_rebuilds_the_tables_and_figures_that_it_had(files, run):
    workspace, results = files / "workspace", files / "workspace/metrics/example"
    before = {name: pd.read_csv(results / f"{name}.csv") for name in ("backtest", "forecast")}
    figures = sorted(results.rglob("*.png"))
    assert "own/dvc.yaml:backtest@example" in stages_run(
        run(workspace, "dvc", "repro", **UNTRACKED)
    )
    for name, table in before.items():
        # The intervals are today's, and `auto` is fitted anew. The baselines' points are the same.
        now, points = pd.read_csv(results / f"{name}.csv"), "^(?!lo_|hi_|coverage|width|interval)"
        if "model" in table:
            now, then = now.set_index("model").loc[table["model"]], table.set_index("model")
            ours, theirs = (own.drop("auto").filter(regex=points) for own in (now, then))
            pd.testing.assert_frame_equal(ours, theirs, rtol=1e-3)
            assert now["wape"]["auto"] < 1.05 * then["wape"]["auto"]
        else:
            pd.testing.assert_frame_equal(now, table, rtol=0.15)
    assert sorted(results.rglob("*.png")) == figures
    assert stages_run(run(workspace, "dvc", "repro")) == {"library"}
    # Its stages that train also draw, so they follow that code too.
    assert "reporting/canvas.py" in (workspace / "data/library/own.backtest.txt").read_text()


def test_its_store_is_repaired_after_a_move_and_its_runs_get_their_notes(files, run):
    workspace = (files / "workspace").rename(files / "another name")
    said = run(workspace, "python", "stages/runs.py")
    assert "folder has moved" in said
    assert "2 of 2 runs have results; 0 were added" in said
    client = MlflowClient(f"sqlite:///{workspace}/mlflow.db")
    study = client.get_experiment_by_name("example").experiment_id
    runs = {found.info.run_name: found for found in client.search_runs([study])}
    assert "skill" in runs["auto"].data.metrics
    assert "forecast.csv" in [f.path for f in client.list_artifacts(runs["forecast"].info.run_id)]
    (model,) = client.search_logged_models([study])
    assert "MLmodel" in [file.path for file in client.list_logged_model_artifacts(model.model_id)]
    assert "moved" not in run(workspace, "python", "stages/runs.py")


def test_its_studies_get_the_figures_that_their_training_stages_list(project, files, run):
    workspace, demo = files / "studies", yaml.safe_load((project / "conf/demo.yaml").read_text())
    params = yaml.safe_load((workspace / "params.yaml").read_text())
    write_params(params, workspace, demo["changes"], demo["omits"])
    (workspace / GENERATED_MARKER).touch()
    targets = ["barcelona/dvc.yaml:train_lstm@lstm_elu", "temperature/dvc.yaml:train_markov"]
    run(workspace, "dvc", "repro", *(f"pipelines/{target}" for target in targets), **UNTRACKED)
    drawn = sorted(path.name for path in workspace.glob("metrics/**/*.png"))
    assert drawn == ["lstm_elu.png", "markov.png", "winter.png"]
