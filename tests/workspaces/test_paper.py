"""`make paper`: a workspace of its own that resumes, and the tables that it keeps."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

from previsio.pipeline.layout import Layout
from previsio.pipeline.parameters import Block
from previsio.pipeline.reports.reproduction import reproduction_table
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import at_budget, merged
from previsio.workspaces.paper import opened
from previsio.workspaces.paper_results import publish
from previsio.workspaces.variants import read_variant
from tests.support.workspaces import demo_workspace, stages_run

PAPER = ["python", "stages/paper.py", "results=scratch/paper"]
ANNUAL = [*PAPER, "study=annual", "part=thesis"]
SOME_MODELS = "xgb_default lstm_elu lstm_relu lstm_elu_mc_dropout"
BUT_RELU = "xgb_default lstm_elu lstm_elu_mc_dropout"
LATER = {"PREVISIO_TRACK_LATER": "1"}


@pytest.fixture(scope="module")
def folder(project, tmp_path_factory):
    folder = tmp_path_factory.mktemp("a project")
    units = {"mlp": {"mlp": {"units": {"quick": 1, "paper": 3}, "starts": 2}}}
    demo_workspace(project, folder, {"annual": {"models": units}})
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


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["study=barcelona", "model=lstm_elu_mc_dropout"], "Name that model too"),
        (["study=activity", "model=same_time_yesterday"], "rules always run"),
        (["study=temperature", "model=C1"], "same network as A0"),
        (["model=lstm_elu"], "needs STUDY="),
        (["variant=shuffled"], "VARIANT= needs STUDY="),
        (["study=barcelona", "variant=shuffled"], "Choose from: authors_epochs"),
        (["results=conf"], "holds other files"),
        (["seed=abc"], "error: the command: seed: "),
        (["annual.models.mlp.mlp.units.paper=0"], "error: the command: annual.models."),
    ],
)
def test_a_slip_is_refused_before_any_work(folder, run, arguments, message):
    assert message in run(folder, *PAPER, *arguments, check=False)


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


def test_the_time_left_counts_a_stopped_stage_whose_outputs_exist(folder):
    params = yaml.safe_load((folder / "params.yaml").read_text()) | {"source": "snapshot"}
    with opened(folder, folder / "scratch/stopped", params, [], [], None) as own:
        (timed := own.folder / "metrics/budget_paper/annual").mkdir(parents=True, exist_ok=True)
        (timed / "stage_runs.csv").write_text(
            "stage,seconds\nannual:train,540\nannual:evaluate,60\n"
        )
        for stage in own.stages("annual", "thesis").values():
            for path in stage.outs:
                (own.folder / path).mkdir(parents=True, exist_ok=True)
        runs = own.folder / "stage_runs.csv"
        runs.write_text("stage,finished\nannual:train,False\n")
        assert own.time_left([("annual", "thesis")]).startswith("About 10 min left")
        runs.write_text("stage,finished\nannual:train,False\nannual:train,True\n")
        assert own.time_left([("annual", "thesis")]) == "Nothing is missing."


def test_a_run_of_some_models_keeps_the_others_rows_unless_the_parameters_differ(tmp_path):
    def add(errors, models, started, seed=1):
        table = tmp_path / "paper.csv"
        pd.DataFrame({"model": list(errors), "mae": list(errors.values())}).to_csv(
            table, index=False
        )
        runs = pd.DataFrame([{"stage": "train", "started": str(started), "finished": "True"}])
        runs["models"] = " ".join(models) or "all"
        publish(tmp_path / "kept", [table], {"seed": seed}, runs, models)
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
    """`thesis` and `future` are the rows that stay."""
    params = yaml.safe_load((project / "params.yaml").read_text())
    params = {"budget": "paper", "barcelona": at_budget(params["barcelona"], "paper", "")}
    block = block_of(params, "barcelona")
    tables = [tmp_path / "uncertainty.csv", tmp_path / "backtest_city.csv"]
    for path in tables:
        pd.DataFrame({"model": SOME_MODELS.split(), "mae": 1}).to_csv(path, index=False)
    runs = pd.DataFrame(columns=["stage", "started", "finished", "models"])
    publish(tmp_path / "kept", tables, params, runs, [], block)
    publish(tmp_path / "kept", [], merged(params, {"barcelona": edit}), runs, ["any"], block)

    def rows(path):
        kept = tmp_path / "kept" / path.name
        return " ".join(pd.read_csv(kept)["model"]) if kept.exists() else ""

    assert [rows(path) for path in tables] == [thesis, future]


def test_a_stage_that_ran_again_keeps_only_the_runs_behind_its_last_result(tmp_path):
    stages = ["train", "train", "evaluate", "train", "train"]
    finished = ["False", "True", "True", "False", "True"]
    runs = {"stage": stages, "started": list("12345"), "finished": finished, "models": "all"}
    publish(tmp_path / "kept", [], {}, pd.DataFrame(runs), [])
    assert list(pd.read_csv(tmp_path / "kept/stage_runs.csv")["started"]) == [3, 4, 5]


def test_another_seed_has_a_folder_of_its_own(folder):
    params = yaml.safe_load((folder / "params.yaml").read_text())
    for seed, place in {params["seed"]: "", 7: "seeds/7"}.items():
        with opened(folder, folder / "scratch/seeds", params | {"seed": seed}, [], [], None) as own:
            assert own.results == folder / "metrics/budget_paper" / place
            assert yaml.safe_load((own.folder / "params.yaml").read_text())["seed"] == seed


def write(parent, place, rows, params):
    (folder := parent / place / "barcelona").mkdir(parents=True)
    (folder / "paper.csv").write_text("model,range_mae,published_range_mae,training\n" + rows)
    (folder / "params.yaml").write_text(params)


def test_the_comparison_shows_other_seeds_only_if_all_else_is_the_same(tmp_path):
    write(tmp_path, "metrics", "a,3,1,\nb,4,2,\n", "")
    write(tmp_path, "paper", "a,1.5,1,\nb,2.5,2,\n", "{seed: 42, units: 8}")
    write(tmp_path, "paper/seeds/10", "a,1.7,1,\n", "{seed: 10, units: 8}")
    write(tmp_path, "paper/seeds/2", "a,1.6,1,\nb,,2,diverged\n", "{seed: 2, units: 8}")
    write(tmp_path, "paper/seeds/3", "a,9,1,\nb,9,2,\n", "{seed: 3, units: 4}")
    table = reproduction_table([Layout("barcelona", tmp_path)], tmp_path / "paper", "quick")
    assert table.splitlines()[2:] == [
        "| Barcelona, range_mae | a | 1.00 | 1.50 | 3.00 | 1.60, 1.70 |  |",
        "| Barcelona, range_mae | b | 2.00 | 2.50 | 4.00 | diverged |  |",
    ]


def block_of(params, study):
    return Block(f"previsio.studies.{study}.settings.{study.title()}", study, params[study], 1)


def test_each_variant_changes_its_study_and_has_a_folder_of_its_own(project, folder):
    params = yaml.safe_load((project / "params.yaml").read_text())
    for study, variants in yaml.safe_load((project / "conf/variants.yaml").read_text()).items():
        for name in variants:
            variant = read_variant(project, block_of(params, study), name)
            with opened(folder, folder / "scratch/variant", params, [], [], None, variant) as own:
                assert own.results == folder / "metrics/budget_paper/variants" / name
                changed = yaml.safe_load((own.folder / "params.yaml").read_text())[study]
            assert changed != at_budget(params[study], "paper", "")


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


def test_a_variants_rows_follow_the_usual_ones_only_if_all_else_is_the_same(tmp_path):
    longer = "variant: {label: longer, changes: {epochs: 9}}"
    write(tmp_path, "metrics", "a,3,1,\nb,4,2,\n", "")
    write(tmp_path, "paper", "a,1.5,1,\nb,2.5,2,\n", "{units: 8, epochs: 2}")
    write(tmp_path, "paper/variants/x", "a,1.2,1,ran 9\n", f"{{units: 8, epochs: 9, {longer}}}")
    write(tmp_path, "paper/variants/y", "b,7,2,ran 9\n", f"{{units: 4, epochs: 9, {longer}}}")
    table = reproduction_table([Layout("barcelona", tmp_path)], tmp_path / "paper", "quick")
    assert table.splitlines()[2:] == [
        "| Barcelona, range_mae | a | 1.00 | 1.50 | 3.00 |  |",
        "| Barcelona, range_mae | a, longer | 1.00 | 1.20 |  | ran 9 |",
        "| Barcelona, range_mae | b | 2.00 | 2.50 | 4.00 |  |",
    ]


def test_the_comparison_has_each_published_row_once(tmp_path):
    header = "model,strategy,rmse,published_rmse,training\n"
    quick = "A,batch,0.9,0.7,reduced\nA,iterative,9,,\nB,batch,0.95,0.75,\nmine,batch,1,,\n"
    for folder, rows in {"metrics": quick, "paper": "A,batch,0.8,0.7,ran 9\n"}.items():
        (tmp_path / folder / "temperature").mkdir(parents=True)
        (tmp_path / folder / "temperature/lstm.csv").write_text(header + rows)
    studies = [Layout(name, tmp_path) for name in ("barcelona", "temperature", "annual")]
    assert reproduction_table(studies, tmp_path / "paper", "quick").splitlines()[2:] == [
        "| Temperature, batch RMSE | A | 0.700 | 0.800 | 0.900 | ran 9 |",
        "| Temperature, batch RMSE | B | 0.750 |  | 0.950 |  |",
    ]
