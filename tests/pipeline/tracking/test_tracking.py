import json
import subprocess
import sys
from functools import partial
from multiprocessing import Pipe

import pytest
from mlflow import MlflowClient
from sqlalchemy import Engine, event

from previsio.pipeline.jobs import Job, run_jobs
from previsio.pipeline.reports.verdicts import state_auto_caveats
from previsio.pipeline.tracking.links import create_links
from previsio.pipeline.tracking.live import Context, track_runs
from previsio.pipeline.tracking.record import Notes, RunRecord
from previsio.pipeline.tracking.store import Experiment
from previsio.pipeline.tracking.tracker import serve_stage
from previsio.pipeline.tracking.trials import name_winners
from previsio.runtime.errors import PrevisioError

NEW_STORE = """
import pathlib
from previsio.pipeline.tracking.store import Experiment
Experiment("study", pathlib.Path()).start("model")
"""
KILLED_STAGE = """
import os, pathlib, signal
from previsio.pipeline.tracking.live import track_runs
with track_runs("study", pathlib.Path()) as runs:
    runs.start("killed")
    runs.start("killed beside it")
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Return a folder whose store these tests share, as making one takes seconds."""
    return tmp_path_factory.mktemp("store")


def test_failed_and_killed_stages_show_as_such(store):
    def work(name):
        return RunRecord("study", name, {}, {"score": 1 / (name == "done")}, {})

    jobs = {
        name: partial(Job, partial(work, name), lambda record: record)
        for name in ("done", "failed", "unreached")
    }
    with pytest.raises(ZeroDivisionError), track_runs("study", store) as runs:
        run_jobs(jobs, runs, print)
    # Capturing the output also waits for the tracker, which holds the same pipe.
    subprocess.run([sys.executable, "-c", KILLED_STAGE], cwd=store, capture_output=True)
    client = MlflowClient(f"sqlite:///{store}/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("study").experiment_id])
    assert {run.info.run_name: run.info.status for run in runs} == {
        "done": "FINISHED",
        "failed": "FAILED",
        "killed": "KILLED",
        "killed beside it": "KILLED",
    }


def test_a_run_is_logged_once_unless_it_trained_and_keeps_a_persons_description(store):
    record, experiment = (
        RunRecord("once", "plain", {}, {"wape": 1.0}, {}),
        Experiment("once", store),
    )
    for is_trained, count in [(False, 1), (False, 1), (True, 2)]:
        stage_end, tracker_end = Pipe()
        for sent in [("plain", None, 1)] * is_trained + [("plain", record, 2), ("", "FAILED", 3)]:
            stage_end.send(sent)
        serve_stage("once", store, Context(), tracker_end)
        assert len(experiment.find_runs(record)) == count

    client, run_id = experiment.connection.client, experiment.find_runs(record)[0]
    for edited, shown in [(None, "second"), ("Mine.", "Mine.")]:
        experiment.annotate(run_id, Notes(description="first"))
        if edited:
            client.set_tag(run_id, "mlflow.note.content", edited)
        experiment.annotate(run_id, Notes({"skill": 5.0}, description="second"))
        assert client.get_run(run_id).data.tags["mlflow.note.content"] == shown
    assert len(client.get_metric_history(run_id, "skill")) == 1


def test_files_bound_for_a_cloud_without_its_client_cost_only_a_warning(store, monkeypatch, capsys):
    Experiment("local", store).connection.client.create_experiment("cloud", "s3://bucket/runs")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{store}/mlflow.db")
    for name in ("boto3", "botocore"):
        monkeypatch.setitem(sys.modules, name, None)
    record = RunRecord("cloud", "model", {}, {"wape": 1.0}, {}, artifacts=[__file__])
    (experiment := Experiment("cloud", store)).restore(record)
    assert "Run `pip install boto3`" in capsys.readouterr().err
    (run_id,) = experiment.find_runs(record)
    assert experiment.connection.client.get_run(run_id).data.metrics["wape"] == 1


def test_a_damaged_store_does_not_lose_the_work(tmp_path, capsys):
    (tmp_path / "mlflow.db").write_text("not a database, " * 100)
    record = RunRecord("study", "model", {}, {}, {})
    with track_runs("study", tmp_path) as runs:
        runs.finish("model", record)
    assert "MLflow cannot use" in capsys.readouterr().err


def test_a_store_whose_creation_is_interrupted_is_made_again(tmp_path):
    def interrupt(connection, cursor, statement, *_):
        if "_alembic_tmp" in statement and "INSERT" in statement:
            raise KeyboardInterrupt

    event.listen(Engine, "before_cursor_execute", interrupt)
    try:
        with pytest.raises((KeyboardInterrupt, PrevisioError)):
            Experiment("study", tmp_path)
    finally:
        event.remove(Engine, "before_cursor_execute", interrupt)
    assert not (tmp_path / "mlflow.db").exists()
    subprocess.run([sys.executable, "-c", NEW_STORE], cwd=tmp_path, check=True)


def test_runs_beyond_the_first_page_are_found_and_marked(store, monkeypatch):
    monkeypatch.setattr("previsio.pipeline.tracking.store._PAGE_SIZE", 2)
    record = RunRecord("paged", "plain", {}, {}, {"table": "paper"})
    experiment = Experiment("paged", store)
    run_ids = [experiment.start("plain") for _ in range(5)]
    for run_id in run_ids:
        experiment.finish(run_id, record)
    assert sorted(experiment.find_runs(record)) == sorted(run_ids)
    experiment.mark_superseded(run_ids[-1:])
    runs = map(experiment.connection.client.get_run, run_ids)
    assert ["superseded" in run.data.tags for run in runs] == [True] * 4 + [False]


def test_each_trial_is_described_and_the_winner_is_named(store):
    errors = {3: -0.5, 5: -0.9, 7: None}
    grid = [{"params": {"c": c}, "error": error} for c, error in errors.items()]
    record = RunRecord("search", "svr", {}, {}, {"table": "paper"}, grid=grid, grid_score="r2")
    (experiment := Experiment("search", store)).restore(record)
    client = experiment.connection.client
    runs = client.search_runs([client.get_experiment_by_name("search").experiment_id])
    notes = {run.info.run_name: run.data.tags.get("mlflow.note.content") for run in runs}
    assert (
        "`c=3`, with a validation r2 of 0.5. The best is grid point 2." in notes["svr grid point 1"]
    )
    assert "`c=7`, which failed" in notes["svr grid point 3"]
    assert name_winners(record) == [
        "The best of its 3 grid points is **svr grid point 2**: `c=5`, with a validation r2 of 0.9."
    ]


def test_in_a_linked_view_each_score_stands_beside_its_published_figure(store):
    experiment = Experiment("views", store)
    client = experiment.connection.client
    scores = {"r2": 0.9, "published_r2": 0.8, "range_mae": 2.0}
    experiment.restore(record := RunRecord("views", "a", {}, scores, {"table": "paper"}))
    (run_id,) = experiment.find_runs(record)
    client.log_metric(run_id, "published_range_mae", 1.5)  # As an earlier release logged it.
    assert len(create_links(experiment.connection, "", "views", "wape")) == 2
    tags, metrics = client.get_experiment_by_name("views").tags, client.get_run(run_id).data.metrics
    for view in ("previsio", "published"):
        columns = json.loads(tags[f"mlflow.sharedViewState.{view}"])["selectedColumns"]
        # MLflow orders the columns by name, whatever their order in the view.
        names = sorted(column.split("`")[1] for column in columns if column.startswith("metrics"))
        assert [metrics[name] for name in names] == [0.9, 0.8, 2.0, 1.5]


@pytest.mark.parametrize(
    ("study", "family", "source", "has_caveats"),
    [
        ("barcelona", "auto", "snapshot", True),
        ("barcelona", "auto", "generated", False),
        ("barcelona", "baseline", "snapshot", False),
        ("shop", "auto", "snapshot", False),
    ],
)
def test_auto_carries_its_caveats_on_the_pinned_data(study, family, source, has_caveats):
    caveats = state_auto_caveats(study, {"family": family, "data.source": source})
    assert ("observed future weather" in caveats) == has_caveats
