"""What each stage of a `dvc repro` says of how far along the run is."""

import time

import pytest
import yaml

from previsio.pipeline.progress import count_stage
from previsio.pipeline.stages import DvcRun

PARAMS = {"models": {"a": {}, "b": {}}}
STAGES = {
    "fetch": {"cmd": "python fetch.py", "outs": ["raw"]},
    "train": {
        "foreach": "${models}",
        "do": {"cmd": "python train.py ${key}", "deps": ["raw"], "outs": ["fits/${key}"]},
    },
    "report": {"cmd": "python report.py", "deps": ["fits"], "outs": ["page"]},
}


@pytest.fixture(autouse=True)
def pipeline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dvc.yaml").write_text(yaml.safe_dump({"stages": STAGES}, sort_keys=False))


def start_dvc(*arguments):
    return DvcRun(["dvc", "repro", *arguments], time.time(), pid=1)


def test_a_first_run_counts_every_stage():
    dvc_run = start_dvc()
    assert count_stage(dvc_run, ["fetch.py"], PARAMS) == "Stage 1 of about 4."
    assert count_stage(dvc_run, ["train.py", "a"], PARAMS) == "Stage 2 of about 4."


def test_after_an_edit_it_counts_only_what_follows(tmp_path):
    for name in ("raw", "fits/a", "fits/b", "page"):
        (tmp_path / name).mkdir(parents=True)
    assert count_stage(start_dvc(), ["train.py", "b"], PARAMS) == "Stage 1 of about 2."


@pytest.mark.parametrize(
    ("arguments", "line"),
    [
        (["dvc.yaml:train@a"], "Stage 1 of about 2."),
        (["dvc.yaml:train"], "Stage 1 of about 3."),
        (["--single-item", "dvc.yaml:fetch"], None),
    ],
)
def test_it_counts_only_what_the_targets_need(arguments, line):
    assert count_stage(start_dvc(*arguments), ["fetch.py"], PARAMS) == line
