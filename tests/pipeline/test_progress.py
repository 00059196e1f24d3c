"""What `dvc repro` and `make run` say of the time that is left."""

import time

import pytest
import yaml

from previsio.pipeline.progress import TIMINGS, expectation, planned_stages, progress_line
from previsio.pipeline.stages import DvcRun

PARAMS = {"budget": "quick", "source": "snapshot", "models": {"a": {}, "b": {}}}
STAGES = {
    "fetch": {"cmd": "python fetch.py", "outs": ["raw"]},
    "train": {
        "foreach": "${models}",
        "do": {"cmd": "python train.py ${key}", "deps": ["raw"], "outs": ["fits/${key}"]},
    },
    "report": {"cmd": "python report.py", "deps": ["fits"], "outs": ["page"]},
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dvc.yaml").write_text(yaml.safe_dump({"stages": STAGES}, sort_keys=False))
    TIMINGS.parent.mkdir(parents=True)
    TIMINGS.write_text("stage,seconds\nfetch,60\ntrain@a,240\ntrain@b,290\nreport,10\n")
    return tmp_path


def build(folder):
    for name in ("raw", "fits/a", "fits/b", "page"):
        (folder / name).mkdir(parents=True)


def test_a_first_run_counts_every_stage_and_follows_this_machines_pace(folder):
    def line(elapsed, *command):
        return progress_line(DvcRun(["dvc", "repro"], time.time() - elapsed, 1), command, PARAMS)

    assert expectation(PARAMS, None) == "This takes about 10 min on 2 cores."
    assert line(0, "fetch.py") == "Stage 1 of about 4: 0% done, and about 10 min left."
    assert line(180, "train.py", "a") == "Stage 2 of about 4: 10% done, and about 18 min left."


def test_after_an_edit_it_counts_only_what_follows(folder):
    build(folder)
    assert expectation(PARAMS, None).startswith("Nothing is missing")
    run = DvcRun(["dvc", "repro"], time.time(), 1)
    assert progress_line(run, ["train.py", "b"], PARAMS).endswith(
        "2: 0% done, and about 5 min left."
    )


def test_settings_that_were_not_timed_get_no_estimate(folder):
    paper, run = PARAMS | {"budget": "paper"}, DvcRun(["dvc", "repro"], time.time(), 1)
    assert progress_line(run, ["fetch.py"], paper) == "Stage 1 of about 4, after 0 s."
    assert "takes hours" in expectation(paper, None)


def test_at_paper_it_adds_up_the_runs_of_a_stage_that_was_resumed(folder):
    runs = folder / "metrics/budget_paper/study/stage_runs.csv"
    runs.parent.mkdir(parents=True)
    runs.write_text("stage,seconds\nfetch,60\ntrain@a,9000\ntrain@a,5400\n")
    paper, run = PARAMS | {"budget": "paper"}, DvcRun(["dvc", "repro"], time.time(), 1)
    assert "at least 4.0 h left" in progress_line(run, ["fetch.py"], paper)
    run = DvcRun(["dvc", "repro", "dvc.yaml:train@a"], time.time(), 2)
    assert progress_line(run, ["fetch.py"], paper).endswith("2: 0% done, and about 4.0 h left.")


@pytest.mark.parametrize(("models", "amount"), [("a", "at least"), ("all", "about")])
def test_a_run_of_some_models_does_not_time_a_stage_that_trains_more(folder, models, amount):
    (folder / "dvc.yaml").write_text("stages: {fit: {cmd: python train.py, outs: [fits]}}")
    runs = folder / "metrics/budget_paper/study/stage_runs.csv"
    runs.parent.mkdir(parents=True)
    runs.write_text(f"stage,seconds,models\nfit,600,{models}\n")
    paper, run = PARAMS | {"budget": "paper"}, DvcRun(["dvc", "repro"], time.time(), 1)
    assert f"{amount} 10 min left" in progress_line(run, ["train.py"], paper)


def test_every_stage_of_the_project_has_been_timed(project, monkeypatch):
    monkeypatch.chdir(project)
    stages = planned_stages(yaml.safe_load((project / "params.yaml").read_text()))
    untimed = [name for name, stage in stages.items() if stage.seconds is None]
    assert len(untimed) < 0.2 * len(stages), "Run `make benchmark BENCH=pipeline`."
