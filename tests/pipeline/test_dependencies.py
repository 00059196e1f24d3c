"""Each stage depends on all the code that it can run, and training on no report or command.

test_pipeline.py checks the same lists against what the stages read when they do run.
"""

from dataclasses import replace

import pytest

from previsio.pipeline.reuse import training_stage
from previsio.pipeline.stages import is_code, stage_definitions
from tests.support.reach import PROJECT, is_covered, reach

STAGES = {stage.label: stage for stage in stage_definitions(PROJECT)}
TRAINING = [
    label
    for label, stage in STAGES.items()
    if stage.body["cmd"].split()[1] in ("stages/train.py", "stages/forecast.py")
]


def unlisted(stage):
    return sorted(file for file in reach(stage) if not is_covered(file, stage.paths("deps")))


def stages_that_follow(file):
    assert (PROJECT / file).is_file()
    return {label for label, stage in STAGES.items() if is_covered(file, stage.paths("deps"))}


@pytest.mark.parametrize("label", STAGES)
def test_a_stage_lists_all_the_code_that_it_can_run(label):
    assert not unlisted(STAGES[label]), f"Add their packages to {STAGES[label].file}"


@pytest.mark.parametrize("label", STAGES)
def test_without_any_one_of_its_packages_that_check_fails(label):
    stage = STAGES[label]
    listed = stage.paths("deps")
    # Published figures are data to a stage, so test_pipeline.py's traces check those.
    code = [path for path in listed if is_code(path) and not path.startswith("conf/published")]
    assert len(code) >= 5
    for path in code:
        assert (PROJECT / path).exists()
        fewer = replace(stage, body=stage.body | {"deps": [p for p in listed if p != path]})
        assert unlisted(fewer), f"{label} does not need {path}"


@pytest.mark.parametrize(
    ("file", "label"),
    [
        ("src/previsio/evaluation/scores.py", "annual.explore"),
        ("src/previsio/series/intervals.py", "barcelona.train_forest"),
        ("src/previsio/series/panel.py", "temperature.train_lstm"),
        ("src/previsio/models/core/regressor.py", "barcelona.train_xgboost"),
        ("src/previsio/studies/activity/settings.py", "activity.train"),
        ("src/previsio/tuning/tuner.py", "own.backtest"),
        ("stages/_stage.py", "annual.train"),
        ("requirements.txt", "temperature.backtest"),
    ],
)
def test_an_edit_that_changes_results_reruns_the_stage(file, label):
    assert label in stages_that_follow(file)


def test_editing_a_report_or_the_command_retrains_nothing():
    patterns = [
        "cli/*",
        "workspaces/*",
        "reporting/**/*",
        "studies/*/report.py",
        "studies/*/results/*",
    ]
    files = [path for pattern in patterns for path in (PROJECT / "src/previsio").glob(pattern)]
    files = [path for path in files if path.is_file() and "__pycache__" not in path.parts]
    assert len(files) > 30
    for path in [*files, PROJECT / "stages/report.py", PROJECT / "conf/demo.yaml"]:
        assert not stages_that_follow(path.relative_to(PROJECT)) & set(TRAINING), path


def test_editing_one_familys_code_leaves_the_theses_other_models_alone():
    theses = {label for label in TRAINING if ".train" in label}
    assert not stages_that_follow("src/previsio/models/auto/model.py") & theses
    assert stages_that_follow("src/previsio/models/tabular/forest.py") & theses == {
        f"barcelona.train_{family}" for family in ("forest", "xgboost", "ensemble")
    }


@pytest.mark.parametrize("label", STAGES)
def test_a_stage_that_reads_keys_follows_the_budget_and_one_that_trains_the_seed(label):
    keys = STAGES[label].paths("params")
    assert "budget" in keys or not keys or label.endswith("fetch")
    assert "seed" in keys or label not in TRAINING


@pytest.mark.parametrize("study", ["activity", "annual", "barcelona", "temperature", "shop"])
def test_kept_results_are_judged_by_their_own_stages_dependencies(project, study):
    stage = training_stage(project, study, [f"study={study}", "table=backtest"])
    assert stage.label == f"{study.replace('shop', 'own')}.backtest"
