"""`make paper`: a workspace of its own that resumes, and the tables that it keeps."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

from previsio.pipeline.outdated import find_outdated, read_stored_params
from previsio.pipeline.parameters import Block
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import merge_nested, resolve_budget
from previsio.workspaces.paper import (
    apply_paper_budget,
    open_workspace,
    read_variant,
    select_study_params,
)
from previsio.workspaces.paper_plan import PlannedRun, is_run_missing, read_plan
from previsio.workspaces.paper_results import publish_tables
from tests.support.workspaces import demo_workspace, run_scripts, stages_run

PAPER = ["python", "stages/paper.py", "results=scratch/paper"]
ANNUAL = [*PAPER, "study=annual", "part=thesis"]
SOME_MODELS = "xgb_default lstm_elu lstm_relu lstm_elu_mc_dropout"
BUT_RELU = "xgb_default lstm_elu lstm_elu_mc_dropout"
LATER = {"PREVISIO_TRACK_LATER": "1"}


@pytest.fixture(scope="module")
def folder(project, tmp_path_factory):
    folder = tmp_path_factory.mktemp("a project")
    models = {
        "mlp": {"mlp": {"units": {"quick": 1, "paper": 3}, "starts": 2}},
        "genetic": {"genetic": {"generations": 2, "runs": 2}},
    }
    demo_workspace(project, folder, {"annual": {"models": models}})
    return folder


def kill_at(folder, stage):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    place = {"cwd": folder, "env": os.environ | LATER | {"PATH": path}, "start_new_session": True}
    with subprocess.Popen(ANNUAL, stdout=subprocess.PIPE, text=True, **place) as process:
        assert any(stage in stages_run(line) for line in process.stdout)
        os.killpg(process.pid, signal.SIGKILL)


def test_a_killed_run_resumes_and_gives_the_tables_of_budget_paper(folder, run):
    kill_at(folder, "annual/dvc.yaml:train")
    output = run(folder, *ANNUAL, **LATER)
    assert "annual/dvc.yaml:train" in stages_run(output)
    assert "annual/dvc.yaml:preprocess" not in stages_run(output)
    assert [path.name for path in (folder / "metrics").iterdir()] == ["budget_paper"]
    kept = folder / "metrics/budget_paper/annual"
    params = yaml.safe_load((kept / "params.yaml").read_text())
    assert (params["budget"], params["annual"]["models"]["mlp"]["mlp"]["units"]) == ("paper", 3)
    runs = pd.read_csv(kept / "stage_runs.csv", index_col="stage")
    assert runs.loc[["annual:train"]].iloc[-1]["finished"]
    assert runs.loc[["annual:train"]].iloc[-1]["peak_mb"] > 100

    params = (folder / "params.yaml").read_text()
    (folder / "params.yaml").write_text(params.replace("budget: quick", "budget: paper"))
    run(folder, "dvc", "repro", "pipelines/annual/dvc.yaml:evaluate", **LATER)
    assert (kept / "paper.csv").read_bytes() == (folder / "metrics/annual/paper.csv").read_bytes()


SLIPS = {
    "study=barcelona model=lstm_elu_mc_dropout": "Name that model too",
    "study=activity model=same_time_yesterday": "rules always run",
    "study=temperature model=C1": "same network as A0",
    "model=lstm_elu": "needs STUDY=",
    "variant=shuffled": "VARIANT= needs STUDY=",
    "study=barcelona variant=shuffled": "Choose from: authors_epochs",
    "results=conf": "holds other files",
    "seed=abc": "error: the command: seed: ",
    "annual.models.mlp.mlp.units.paper=0": "error: the command: annual.models.",
}


def test_a_slip_is_refused_before_any_work(folder, run):
    commands = [[*PAPER[1:], *arguments.split()] for arguments in SLIPS]
    outputs = run_scripts(run, folder, commands, check=False)
    for message, output in zip(SLIPS.values(), outputs, strict=True):
        assert message in output


def test_a_slip_in_params_is_not_blamed_on_the_command(project, run, tmp_path):
    params = yaml.safe_load((project / "params.yaml").read_text())
    (tmp_path / "params.yaml").write_text(yaml.safe_dump(params | {"budget": "big"}))
    said = run(tmp_path, "python", project / "stages/paper.py", "seed=1", check=False)
    assert said.startswith("error: params.yaml: budget: ")


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("SEED=1,2", "one value"),
        ("STUDY=annual activity", "one value"),
        ("MODEL=A0", "MODELS="),
        ("VARIANTS=a", "Write VARIANT="),
    ],
)
def test_make_refuses_what_it_would_misread(project, run, argument, message):
    assert message in run(project, "make", "--dry-run", "paper", argument, check=False)


def test_a_run_of_some_models_keeps_the_others_rows_unless_the_parameters_differ(tmp_path):
    def add(errors, models, started, seed=1):
        table = tmp_path / "paper.csv"
        pd.DataFrame({"model": list(errors), "mae": list(errors.values())}).to_csv(
            table, index=False
        )
        runs = pd.DataFrame([{"stage": "train", "started": str(started), "finished": "True"}])
        runs["models"] = " ".join(models) or "all"
        publish_tables(tmp_path / "kept", [table], {"seed": seed}, runs, models)
        kept = pd.read_csv(tmp_path / "kept/paper.csv", index_col="model")["mae"].to_dict()
        return kept, list(pd.read_csv(tmp_path / "kept/stage_runs.csv")["started"])

    assert add({"a": 1}, ["a"], 1) == ({"a": 1}, [1])
    assert add({"b": 2}, ["b"], 2) == ({"a": 1, "b": 2}, [1, 2])
    assert add({"a": 3}, ["a"], 3) == ({"a": 3, "b": 2}, [2, 3])
    assert add({"b": 4}, ["b"], 4, seed=2) == ({"b": 4}, [4])
    assert add({"c": 5}, [], 5, seed=2) == ({"c": 5}, [5])


@pytest.mark.parametrize(
    ("edit", "thesis", "future"),
    [
        (
            {"models": {"lstm": {"lstm_relu": {"units": 9}}}},
            BUT_RELU,
            BUT_RELU,
        ),
        ({"lstm_common": {"units": 9}}, "xgb_default", "xgb_default"),
        ({"forecasters": {"thesis_models": ["lstm_elu"]}}, SOME_MODELS, "lstm_elu"),
        ({"split": {"seed": 1}}, "", ""),
        ({"forecasters": {"baseline": {"seasonal_naive": {"season": 8}}}}, "", ""),
    ],
)
def test_an_edit_removes_only_the_rows_that_it_outdates(project, tmp_path, edit, thesis, future):
    """The rows that stay are `thesis` and `future`."""
    params = yaml.safe_load((project / "params.yaml").read_text())
    params = {"budget": "paper", "barcelona": resolve_budget(params["barcelona"], "paper", "")}
    block = block_of(params, "barcelona")
    tables = [tmp_path / "uncertainty.csv", tmp_path / "backtest_city.csv"]
    for path in tables:
        pd.DataFrame({"model": SOME_MODELS.split(), "mae": 1}).to_csv(path, index=False)
    runs = pd.DataFrame(columns=["stage", "started", "finished", "models"])
    publish_tables(tmp_path / "kept", tables, params, runs, [], block)
    publish_tables(
        tmp_path / "kept", [], merge_nested(params, {"barcelona": edit}), runs, ["any"], block
    )

    def rows(path):
        kept = tmp_path / "kept" / path.name
        return " ".join(pd.read_csv(kept)["model"]) if kept.exists() else ""

    assert [rows(path) for path in tables] == [thesis, future]


def test_a_stage_that_ran_again_keeps_only_the_runs_behind_its_last_result(tmp_path):
    stages = ["train", "train", "evaluate", "train", "train"]
    finished = ["False", "True", "True", "False", "True"]
    runs = {"stage": stages, "started": list("12345"), "finished": finished, "models": "all"}
    publish_tables(tmp_path / "kept", [], {}, pd.DataFrame(runs), [])
    assert list(pd.read_csv(tmp_path / "kept/stage_runs.csv")["started"]) == [3, 4, 5]


def test_a_model_restored_from_the_cache_keeps_the_time_of_its_training(tmp_path):
    def publish(stage, started, models):
        run = {"stage": stage, "started": started, "finished": "True", "models": models}
        publish_tables(tmp_path / "kept", [], {}, pd.DataFrame(run), ["b"])

    publish(["train", "evaluate"], ["1", "2"], ["b", "b"])
    # A second workspace trained `a`, and then only had to evaluate `b`.
    publish(["train", "evaluate"], ["3", "4"], ["a", "b"])
    assert list(pd.read_csv(tmp_path / "kept/stage_runs.csv")["started"]) == [1, 3, 4]


def test_another_seed_has_a_folder_of_its_own(folder):
    params = yaml.safe_load((folder / "params.yaml").read_text())
    for seed, place in {params["seed"]: "", 7: "seeds/7"}.items():
        with open_workspace(
            folder, folder / "scratch/seeds", params | {"seed": seed}, [], [], None
        ) as workspace:
            assert workspace.results == folder / "metrics/budget_paper" / place
            assert yaml.safe_load((workspace.folder / "params.yaml").read_text())["seed"] == seed


def test_a_users_own_file_is_read_from_the_project(folder):
    (folder / "activity_recognition.csv").touch()
    params = yaml.safe_load((folder / "params.yaml").read_text())
    params["activity"]["file"] = "activity_recognition.csv"
    with open_workspace(folder, folder / "scratch/own_file", params, [], [], None) as workspace:
        copied = yaml.safe_load((workspace.folder / "params.yaml").read_text())
        assert Path(copied["activity"]["file"]) == folder.resolve() / "activity_recognition.csv"
        assert copied["annual"]["table"] == "conf/tables/canaries.csv"
        assert workspace.params["activity"]["file"] == "activity_recognition.csv"


def block_of(params, study):
    return Block(f"previsio.studies.{study}.settings.{study.title()}", study, params[study], 1)


def test_each_variant_changes_its_study_and_has_a_folder_of_its_own(project, folder):
    params = yaml.safe_load((project / "params.yaml").read_text())
    for study, variants in yaml.safe_load((project / "conf/variants.yaml").read_text()).items():
        for name in variants:
            variant = read_variant(project, block_of(params, study), name)
            with open_workspace(
                folder, folder / "scratch/variant", params, [], [], None, variant
            ) as workspace:
                assert workspace.results == folder / "metrics/budget_paper/variants" / name
                changed = yaml.safe_load((workspace.folder / "params.yaml").read_text())[study]
            assert changed != resolve_budget(params[study], "paper", "")


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ("{changes: {}}", ": temperature.mine.label: this key is missing"),
        ("{label: a, change: {}}", ": temperature.mine.change: unknown key. Did you mean"),
        ("{label: a, changes: }", ": temperature.mine.changes: a block of keys belongs here"),
        ("{label: a, changes: {lstm: {A0: {unit: 1}}}}", ": temperature.mine.changes.lstm.A0.unit"),
        ("{label: a, changes: {lstm: {Exp66: {}}}}", ": .*Exp66, which params.yaml lacks"),
        ("{label: a", " is not valid YAML"),
    ],
)
def test_a_slip_in_a_variant_names_its_file_and_place(project, tmp_path, variant, message):
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf/variants.yaml").write_text(f"temperature:\n  mine: {variant}")
    block = block_of(yaml.safe_load((project / "params.yaml").read_text()), "temperature")
    with pytest.raises(PrevisioError, match=f"^conf/variants.yaml{message}"):
        read_variant(tmp_path, block, "mine")


def test_a_planned_run_is_missing_until_its_rows_are_those_of_todays_parameters(project, tmp_path):
    params = yaml.safe_load((project / "params.yaml").read_text())
    (tmp_path / "params.yaml").write_text("seed: 42")
    block, table = block_of(params, "barcelona"), tmp_path / "paper.csv"
    table.write_text("model,range_mae\nlstm_elu,1\nlstm_relu,\n")
    stored = select_study_params(apply_paper_budget(params), "barcelona") | {"seed": 3}
    no_runs = pd.DataFrame(columns=["stage", "started", "finished", "models"])
    publish_tables(
        tmp_path / "metrics/budget_paper/seeds/3/barcelona", [table], stored, no_runs, []
    )

    def missing(*models, part="thesis", seed=3, edit=None):
        edited = merge_nested(params, {"barcelona": {"models": {"lstm": edit or {}}}})
        planned = PlannedRun("barcelona", part, seed, models)
        return is_run_missing(planned, tmp_path, edited, block, "paper")

    assert not missing("lstm_elu", "lstm_relu")  # A divergence is a result too.
    assert missing("lstm_elu", "bilstm_elu")
    assert missing("lstm_elu", part="future")
    assert missing("lstm_elu", seed=42)
    assert missing("lstm_elu", edit={"lstm_elu": {"units": 9}})
    assert not missing("lstm_relu", edit={"lstm_elu": {"units": 9}})
    assert not missing("lstm_elu", edit={"lstm_elu": {"bidirectional": False}})  # Its default.


def test_the_plan_names_real_models_and_has_five_seeds_of_barcelonas_networks(project):
    params, plan = yaml.safe_load((project / "params.yaml").read_text()), read_plan(project, 42)
    entries = {study: block_of(params, study).read("paper")[1] for study in {p.study for p in plan}}
    for planned in plan:
        assert set(planned.models) <= {entry.name for entry in entries[planned.study]}
    for entry in entries["barcelona"]:
        if entry.family in ("lstm", "dropout"):
            assert (
                len({42, *(planned.seed for planned in plan if entry.name in planned.models)}) == 5
            )


def test_each_committed_row_was_made_with_the_parameters_that_its_folder_stands_for(project):
    params = yaml.safe_load((project / "params.yaml").read_text())
    for path in (project / "metrics/budget_paper").rglob("params.yaml"):
        study, stored = path.parent.name, read_stored_params(path.parent)
        block = block_of(params, study)
        wanted = select_study_params(apply_paper_budget(params), study) | {"seed": stored["seed"]}
        if "variant" in stored:
            wanted = merge_nested(
                wanted, read_variant(project, block, stored["variant"]["name"]).changes
            )
        outdated = find_outdated(path.parent, wanted, block)
        assert outdated is not None, path
        for table in path.parent.glob("*.csv"):
            models = pd.read_csv(table).get("model", ())
            assert not set(models) & set(outdated.list_for_file(table.stem)), table
