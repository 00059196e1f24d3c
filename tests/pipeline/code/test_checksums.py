"""Each stage's checksum has all the code that it can run, and training's no figure or report.

The reference is grimp's graph of the imports. tests/pipeline/test_pipeline.py checks the same
files against what the stages load when they do run.
"""

import ast
import json
import shutil
from importlib.metadata import packages_distributions

import grimp
import pytest
import yaml
from packaging.utils import canonicalize_name

from previsio.models.core.registry import FAMILIES
from previsio.pipeline.code.stored import read_model_sections
from previsio.pipeline.stages import find_stage, is_checksum, read_stage_definitions
from previsio.workspaces.demo import create_demo_workspace
from tests.conftest import PROJECT
from tests.support.traces import code_of

STAGES = {
    stage.label: stage for stage in read_stage_definitions(PROJECT) if stage.name != "library"
}
TRAINING = [label for label, stage in STAGES.items() if stage.script in ("train", "forecast")]
#: The steps of conf/studies that a script calls, where they are not just the one of its name.
STEPS = {
    "fetch": ["generate", "live"],
    "train": ["train", "validate"],
    "figures": ["figures", "published"],
    "report": ["report", "explorer"],
}
LOADED = """
import importlib, json, sys
before = set(sys.modules)
for name in sys.argv[1:]:
    importlib.import_module(name)
import pandas
pandas.DataFrame({"a": ["b"]}).to_parquet()
print(json.dumps(sorted({name.split(".")[0] for name in set(sys.modules) - before})))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("checksums")
    create_demo_workspace(PROJECT, folder, {})
    run(folder, "python", "stages/library.py")
    return folder


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("previsio", exclude_type_checking_imports=True, cache_dir=None)


@pytest.fixture
def copy(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "copy")


def modules_in(code):
    files = [file for file in code if file.startswith("previsio/") and file.endswith(".py")]
    return {file.removesuffix(".py").removesuffix("/__init__").replace("/", ".") for file in files}


def imported_by_script(name):
    """Return the library's modules that a script names, also through other scripts."""
    tree, found = ast.parse((PROJECT / f"stages/{name}.py").read_text()), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            if (PROJECT / f"stages/{node.module}.py").exists():
                found |= imported_by_script(node.module)
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return found


def configured(stage):
    """Yield the modules of a stage's settings and steps."""
    study, table = stage.arguments.get("study"), stage.arguments.get("table", "paper")
    files = [PROJECT / "conf/own_study.yaml"] if study in (None, "${key}") else []
    files += PROJECT.glob(f"conf/studies/{study or '*'}.yaml")
    for conf in (yaml.safe_load(path.read_text()) for path in files):
        names = [conf["settings"]]
        for step in filter(None, map(conf["steps"].get, STEPS.get(stage.script, [stage.script]))):
            is_whole = stage.script == "figures"
            names += (
                [step]
                if isinstance(step, str)
                else step.values()
                if is_whole
                else [step.get(table)]
            )
        yield from (name.rpartition(".")[0] for name in names if name)


def sections(folder, label):
    lines = (folder / f"data/library/{label}.txt").read_text().splitlines()
    return {line.strip("[]") for line in lines if line.startswith("[")}


def follow(folder, name):
    return {label for label in STAGES if name in code_of(folder, label)}


def changed(folder, run):
    """Write the checksums again, and return the stages whose checksum differs."""
    before = {label: (folder / f"data/library/{label}.txt").read_text() for label in STAGES}
    run(folder, "python", "stages/library.py")
    return {
        own for own in STAGES if (folder / f"data/library/{own}.txt").read_text() != before[own]
    }


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("label", STAGES)
def test_a_stage_lists_its_own_checksum_and_no_code(label):
    deps = STAGES[label].paths("deps")
    assert list(filter(is_checksum, deps)) == [f"data/library/{label}.txt"]
    assert not [path for path in deps if path.startswith(("src", "stages", "requirements"))]


@pytest.mark.parametrize("label", STAGES)
def test_a_checksum_has_all_the_code_that_its_stage_can_run_and_no_more(folder, graph, label):
    stage, code = STAGES[label], code_of(folder, label)
    assert {f"stages/{stage.script}.py", "stages/_stage.py", "conf/config"} <= code
    classes = {name.partition(":")[0] for name in sections(folder, label)}
    waiting = {*imported_by_script(stage.script), *configured(stage), *classes} & graph.modules
    expected = set()
    while waiting:
        expected.add(module := waiting.pop())
        parents = {module.rpartition(".")[0]} - {""}
        waiting |= (graph.find_modules_directly_imported_by(module) | parents) - expected
    assert modules_in(code) == expected


@pytest.mark.parametrize(
    ("label", "families"),
    {
        "barcelona.train_forest": ["forest"],
        "barcelona.fit_networks": ["row_lstm"],
        "annual.train": ["driver_regression"],
        "annual.backtest": ["auto", "baseline", "driver_regression"],
        "activity.train": ["daily_rule", "relu_lstm"],
        "annual.evaluate": [],
    }.items(),
)
def test_it_has_the_families_that_params_lists_for_it(folder, label, families):
    packages = ("previsio.models", "previsio.ensemble")
    models = {name for name in sections(folder, label) if name.startswith(packages)}
    assert models == {name for family in families for name in FAMILIES[family].classes}


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("previsio/evaluation/scores.py", "annual.explore"),
        ("previsio/series/forecast.py", "barcelona.train_forest"),
        ("previsio/series/panel.py", "temperature.train_lstm"),
        ("previsio/models/core/regressor.py", "barcelona.train_xgboost"),
        ("previsio/studies/activity/settings.py", "activity.train"),
        ("previsio/models/tuning.py", "own.backtest"),
        ("previsio/reporting/page/page.css", "report"),
        ("stages/_stage.py", "annual.train"),
        ("conf/annual.source", "annual.fetch"),
        ("conf/temperature.published", "temperature.train_markov"),
        ("torch", "temperature.backtest"),
        ("pyarrow", "annual.preprocess"),
    ],
)
def test_an_edit_that_changes_results_reruns_the_stage(folder, name, label):
    assert label in follow(folder, name)


def test_editing_a_figure_a_report_or_the_command_retrains_nothing(folder):
    patterns = [
        "cli/*",
        "workspaces/*",
        "reporting/**/*",
        "pipeline/reports/*",
        "pipeline/tracking/store.py",
        "pipeline/code/imports.py",
        *(f"studies/*/{name}.py" for name in ("explore", "figures", "report", "results")),
        "studies/*/explorer.py",
    ]
    files = []
    for pattern in patterns:
        matches = list((PROJECT / "src/previsio").glob(pattern))
        assert matches, pattern
        files += matches
    names = [path.relative_to(PROJECT / "src").as_posix() for path in files]
    names += ["stages/report.py", "conf/barcelona.published", "matplotlib", "mlflow"]
    assert not {name for label in TRAINING for name in code_of(folder, label)} & set(names)


def test_editing_one_familys_code_leaves_the_other_models_alone(folder):
    theses = {label for label in TRAINING if ".train" in label}
    assert not follow(folder, "previsio/ensemble/auto.py") & theses
    assert follow(folder, "previsio/models/tabular/forest.py") & theses == {
        "barcelona.train_forest"
    }
    assert not {label for label in follow(folder, "torch") if label.startswith("annual")}
    # Within a stage, each model's kept results go by its own part.
    backtest = folder / "data/library/barcelona.backtest.txt"
    for family, is_there in {"auto": True, "row_lstm": False, "baseline": False}.items():
        lines = "".join(read_model_sections(backtest, FAMILIES[family].classes))
        assert ("models/global_trees/trees.py" in lines) == is_there


def test_only_the_pins_that_a_stage_can_load_count(copy, run):
    pins = copy / "requirements.txt"
    for tool in ("ruff", "mypy", "pytest", "pandas-stubs", "types-PyYAML", "playwright"):
        replace_in(pins, f"\n{tool}==", f"\n{tool}==9")
    replace_in(copy / "conf/demo.yaml", "trees: 40", "trees: 41")
    assert changed(copy, run) == set()
    replace_in(pins, "\nsympy==", "\nsympy==9")  # torch needs it.
    assert changed(copy, run) == follow(copy, "torch") != set()


def test_a_model_of_ones_own_brings_what_it_imports(copy, run):
    (copy / "my_models/mine.py").write_text("import helpers\nfrom statsmodels import api\n")
    (copy / "helpers.py").write_text("WINDOW = 3\n")
    params = yaml.safe_load((copy / "params.yaml").read_text())
    params["annual"]["forecasters"]["custom"] = {"mine": {"model": "my_models.mine:Mine"}}
    (copy / "params.yaml").write_text(yaml.safe_dump(params, sort_keys=False))
    users = {"annual.backtest", "annual.forecast", "check_params"}
    assert changed(copy, run) == users
    assert {"my_models/mine.py", "helpers.py", "patsy"} <= code_of(copy, "annual.backtest")
    (copy / "helpers.py").write_text("WINDOW = 4\n")
    assert changed(copy, run) == users


@pytest.mark.parametrize("label", ["annual.train", "temperature.backtest"])
def test_it_has_each_pinned_package_that_its_modules_load(folder, run, label):
    code = code_of(folder, label)
    modules = sorted(modules_in(code) - {"previsio.runtime.cluster"})
    loaded = json.loads(run(folder, "python", "-c", LOADED, *modules).splitlines()[-1])
    holders, pins = packages_distributions(), (folder / "requirements.txt").read_text().lower()
    used = {canonicalize_name(name) for package in loaded for name in holders.get(package, ())}
    assert len(used) > 10
    assert not {name for name in used - code if f"\n{name}==" in pins.replace("_", "-")}


@pytest.mark.parametrize("label", STAGES)
def test_a_stage_that_reads_keys_follows_the_budget_and_one_that_trains_the_seed(label):
    keys = STAGES[label].paths("params")
    assert "budget" in keys or not keys or label.endswith("fetch")
    assert "seed" in keys or label not in TRAINING


@pytest.mark.parametrize("study", ["activity", "annual", "barcelona", "temperature", "shop"])
def test_kept_results_are_judged_by_their_own_stages_dependencies(project, study):
    stage = find_stage(project, study, "train", [f"study={study}", "table=backtest"])
    assert stage.label == f"{study.replace('shop', 'own')}.backtest"
