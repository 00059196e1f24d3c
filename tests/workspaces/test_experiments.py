"""The commands of docs/experiments.md, in order, in the workspace that they make."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

from tests.conftest import free_port
from tests.support.workspaces import shorten_example

LOAD = """
import sys, mlflow, pandas as pd
rows = pd.read_parquet("data/processed/example/series.parquet")
ahead = pd.read_parquet("data/predictions/example/forecast/auto.parquet")[["unique_id", "ds"]]
model = mlflow.pyfunc.load_model(f"runs:/{sys.argv[1]}/auto")
assert model.metadata.signature.inputs.input_names() == ["unique_id", "ds", "y"]
model.predict(pd.concat([rows, ahead])).to_parquet("loaded.parquet")
"""


def runs_in(store):
    client = MlflowClient(store)
    return client.search_runs([client.get_experiment_by_name("example").experiment_id])


@pytest.fixture(scope="module")
def workspace(project, tmp_path_factory, run):
    folder, said = tmp_path_factory.mktemp("experiments"), []
    page = (project / "docs/experiments.md").read_text()
    for kind, block in re.findall(r"```(sh|yaml)\n(.*?)```", page, re.S):
        if kind == "yaml":
            params = (folder / "params.yaml").read_text()
            (folder / "params.yaml").write_text(params[: params.index("\nown:") + 1] + block)
        else:
            for line in block.splitlines():
                is_plain = line.startswith(("dvc", "python"))
                said.append(run(folder, *(shlex.split(line) if is_plain else ["sh", "-c", line])))
                if line.startswith("previsio init"):
                    shorten_example(folder)
    (folder / "said.txt").write_text("\n".join(said))
    return folder


def test_every_way_to_run_reaches_the_one_store(workspace):
    runs = [
        found
        for found in runs_in(f"sqlite:///{workspace}/mlflow.db")
        if found.info.run_name == "auto"
    ]
    assert {found.data.params["trees"] for found in runs} == {"60", "20", "30", "40", "50"}
    assert {found.info.status for found in runs} == {"FINISHED"}
    assert all(
        Path(found.info.artifact_uri.removeprefix("file://"), "auto.png").is_file()
        for found in runs
    )
    assert "example.backtest.searched.wape" in (workspace / "said.txt").read_text()


def test_a_run_says_which_experiment_or_side_run_it_is(workspace, run):
    runs = runs_in(f"sqlite:///{workspace}/mlflow.db")
    tags = {r.data.params["trees"]: r.data.tags for r in runs if r.info.run_name == "auto"}
    assert {
        trees: own["results"] for trees, own in tags.items() if own["results"] != "tracked"
    } == {"50": "scratch"}
    names = {trees: own["dvc.experiment"] for trees, own in tags.items() if "dvc.experiment" in own}
    assert sorted(names) == ["20", "30", "40"]
    assert sorted(names.values()) == sorted(
        run(workspace, "dvc", "exp", "list", "--name-only").split()
    )


def test_the_baselines_have_runs_and_every_forecaster_its_skill(workspace):
    table = pd.read_csv(workspace / "metrics/example/backtest.csv", index_col="model")
    runs = runs_in(f"sqlite:///{workspace}/mlflow.db")
    skills = {r.info.run_name: r.data.metrics["skill"] for r in runs if "skill" in r.data.metrics}
    assert skills == table["skill"].to_dict()
    baselines = [r.data.tags for r in runs if r.data.tags["family"] == "baseline"]
    assert sorted(tags["model"] for tags in baselines) == sorted(
        table.index.drop(["auto", "searched"])
    )
    assert all("mlflow.source.git.commit" in tags for tags in baselines)


def test_runs_py_mends_a_stale_skill_and_says_which_runs_are_current(workspace, run):
    store = f"sqlite:///{workspace}/mlflow.db"
    (drift,) = (found for found in runs_in(store) if found.info.run_name == "drift")
    MlflowClient(store).log_metric(drift.info.run_id, "skill", 99)
    run(workspace, "python", "stages/runs.py")
    assert MlflowClient(store).get_run(drift.info.run_id).data.metrics == drift.data.metrics
    autos = [found.data for found in runs_in(store) if found.info.run_name == "auto"]
    # The first experiment left its results in the workspace. A side run supersedes nothing.
    assert {own.params["trees"] for own in autos if "superseded" not in own.tags} == {"20", "50"}


def test_the_link_leads_to_the_study_that_was_built(workspace, run):
    client = MlflowClient(f"sqlite:///{workspace}/mlflow.db")
    number = client.get_experiment_by_name("example").experiment_id
    (link,) = re.findall(r"http\S+", run(workspace, "python", "stages/links.py"))
    assert f"/#/experiments/{number}/runs?" in link


def test_trials_are_nested_runs_and_the_best_makes_the_forecast(workspace):
    runs = runs_in(f"sqlite:///{workspace}/mlflow.db")
    for name, key, count in (("auto", "max_depth", 2), ("searched", "learning_rate", 3)):
        parent = next(r for r in runs if r.info.run_name == name and r.data.params["trees"] == "60")
        trials = [
            r.data for r in runs if r.data.tags.get("mlflow.parentRunId") == parent.info.run_id
        ]
        assert len({trial.metrics["validation_error"] for trial in trials}) == count
        for trial in trials:
            assert trial.metrics["validation_mae"] == trial.metrics["validation_error"]
            assert trial.tags["for_table"] == "backtest"
            for tag in ("study", "family", "data.sha256", "mlflow.source.git.commit"):
                assert trial.tags[tag] == parent.data.tags[tag]
        best = [trial.params[key] for trial in trials if trial.tags["best"] == "true"]
        assert best == [parent.data.params[key]]
        assert (
            parent.data.params[key]
            == min(trials, key=lambda t: t.metrics["validation_error"]).params[key]
        )
    used = json.loads(
        (workspace / "data/predictions/example/forecast/forecast.run.json").read_text()
    )
    tested = next(r for r in runs if r.info.run_name == "auto" and r.data.params["trees"] == "60")
    assert used["params"]["trees"] == 60
    assert str(used["params"]["max_depth"]) == tested.data.params["max_depth"]


def test_a_server_gets_the_stored_results_and_serves_the_same_model(workspace, tmp_path, run):
    port = free_port()
    command = [sys.executable, "-m", "mlflow", "server", "--port", str(port), "--workers", "1"]
    settings = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{port}", "no_proxy": "127.0.0.1"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "start_new_session": True}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        patch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
        server = subprocess.Popen(command, cwd=tmp_path, **quiet)
        try:
            for _ in range(240):
                with socket.socket() as client:
                    if not client.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.25)
            run(workspace, "python", "stages/runs.py", **settings)
            runs = {
                found.info.run_name: found for found in runs_in(settings["MLFLOW_TRACKING_URI"])
            }
            assert {"auto", "searched", "searched trial 3", "forecast"} < set(runs)
            train = ["stages/train.py", "study=example", "table=backtest", "model=searched"]
            run(workspace, "python", *train, "results=scratch/live", **settings)
            client = MlflowClient(settings["MLFLOW_TRACKING_URI"])
            query = "tags.results = 'scratch/live' and tags.table = 'backtest'"
            (live,) = client.search_runs([runs["auto"].info.experiment_id], query)
            assert live.info.status == "FINISHED"
            assert [file.path for file in client.list_artifacts(live.info.run_id)] == [
                "searched.png"
            ]
            run(workspace, "python", "-c", LOAD, runs["forecast"].info.run_id, **settings)
        finally:
            os.killpg(server.pid, signal.SIGKILL)
            server.wait()
    expected = pd.read_parquet(workspace / "data/predictions/example/forecast/auto.parquet")
    np.testing.assert_array_equal(
        pd.read_parquet(workspace / "loaded.parquet")["forecast"], expected["forecast"]
    )
