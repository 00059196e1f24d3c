"""A workspace made by `previsio init` from a wheel, and what an upgrade of that wheel reruns."""

import re
import shutil

import pandas as pd
import pytest
import yaml

from previsio.workspaces.init import init_workspace
from tests.support.workspaces import shorten_example, stages_run


@pytest.fixture(scope="module")
def site(project, tmp_path_factory, run):
    """Build the wheel, and unpack it as pip would install it."""
    folder = tmp_path_factory.mktemp("wheel")
    run(project, "python", "-m", "hatchling", "build", "-t", "wheel", "-d", folder)
    shutil.unpack_archive(next(folder.glob("*.whl")), folder / "site", "zip")
    return folder / "site"


@pytest.fixture(scope="module")
def workspace(site, run):
    code = (
        "import previsio.cli.main as m; assert '/site/' in m.__file__; m.main(['init', 'my work'])"
    )
    run(site.parent, "python", "-c", code, PYTHONPATH=str(site))
    folder = site.parent / "my work"
    params = (folder / "params.yaml").read_text()
    (folder / "params.yaml").write_text(params.replace("trees: 160", "trees: 20"))
    shorten_example(folder)
    repro(folder, site, run)
    return folder


def repro(workspace, site, run, *flags):
    said = run(workspace, "dvc", "repro", *flags, PYTHONPATH=str(site), PREVISIO_TRACK_LATER="1")
    return {stage.removeprefix("own/dvc.yaml:").partition("@")[0] for stage in stages_run(said)}


def test_dvc_repro_builds_the_results(workspace):
    results = workspace / "metrics/example"
    assert len(pd.read_csv(results / "forecast.csv").query("source == 'generated'")) == 3 * 14
    assert pd.read_csv(results / "backtest.csv")["model"][0] == "auto"
    assert "Generated data" in (results / "report.md").read_text()
    assert '"title":"generated_example.csv"' in (workspace / "metrics/report.html").read_text()


def test_the_weekly_routine_scores_the_last_forecast_and_answers_questions(
    workspace, site, run, tmp_path
):
    folder = shutil.copytree(workspace, tmp_path / "work")
    file, params = folder / "inputs/generated_example.csv", folder / "params.yaml"
    rows = pd.read_csv(file, parse_dates=["date"])
    newer = rows[rows["date"] > rows["date"].max() - pd.Timedelta(days=7)]
    pd.concat([rows, newer.assign(date=newer["date"] + pd.Timedelta(days=7))]).to_csv(
        file, index=False
    )
    asked = '    by: week\n    above: 4000\n    savings: {since: "2023-04-15"}\n    journal:'
    params.write_text(params.read_text().replace("    journal:", asked))
    repro(folder, site, run)
    assert pd.read_parquet(folder / "journal/example")["origin"].nunique() == 2
    assert (
        "The last forecast, from 2023-05-01 on, was"
        in (folder / "metrics/example/report.md").read_text()
    )
    tables = folder / "metrics/example/decisions"
    assert pd.read_csv(tables / "summary.csv")["p_above"].between(0, 100).all()
    assert pd.read_csv(tables / "savings.csv")["unique_id"].iloc[-1] == "total"
    page = (folder / "metrics/report.html").read_text()
    assert "Savings: generated_example.csv" in page
    assert all(text in page for text in ('"period":"Week"', '"limit":4000', '"excessDays":['))


@pytest.mark.parametrize("studies", [False, True])
def test_it_holds_no_code_and_names_none_but_the_launcher(tmp_path, run, studies):
    init_workspace(tmp_path, None, None, studies)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(files) < 37
    for path in files:
        text = path.read_text().replace("previsio.workspaces.launcher", "")
        assert "src/" not in text
        assert "previsio.s" not in text
        assert path.suffix != ".py" or len(text.splitlines()) < 8
    assert ("barcelona" in yaml.safe_load((tmp_path / "params.yaml").read_text())) == studies
    if studies:  # The other kind is built whole above.
        planned = stages_run(run(tmp_path, "dvc", "repro", "check_params"))
        assert planned == {"library", "check_params"}


def test_an_upgrade_reruns_what_it_affects(workspace, site, run):
    report = site / "previsio/studies/own/report.py"
    report.write_text(report.read_text().replace("## The forecast", "## What to expect"))
    assert repro(workspace, site, run) == {"library", "evaluate", "figures", "own_report", "report"}
    assert "## What to expect" in (workspace / "metrics/example/report.md").read_text()

    before = pd.read_csv(workspace / "metrics/example/backtest.csv")["mae"][0]
    trees = site / "previsio/models/global_trees/trees.py"
    trees.write_text(trees.read_text().replace('"reg_lambda": 10.0', '"reg_lambda": 900.0'))
    rerun = repro(workspace, site, run, "pipelines/own/dvc.yaml:evaluate")
    assert {"backtest", "evaluate"} < rerun
    assert pd.read_csv(workspace / "metrics/example/backtest.csv")["mae"][0] != before


def test_a_model_of_ones_own_runs_three_ways_and_again_when_it_is_edited(
    project, workspace, site, run
):
    page = (project / "docs/own-model.md").read_text()
    model, program = re.findall(r"```python\n(.*?)```", page, re.S)[:2]
    (workspace / "mine.py").write_text(model)
    shutil.copy(workspace / "inputs/generated_example.csv", workspace / "sales.csv")
    installed = {"PYTHONPATH": str(site), "PREVISIO_TRACK_LATER": "1"}
    command = "import sys, previsio.cli.main as m; m.main(sys.argv[1:])"
    arguments = ["forecast", "sales.csv", "--horizon", "3", "--model", "mine:RecentMedian"]
    said = run(workspace, "python", "-c", f"{program}\n{command}", *arguments, **installed)
    assert "Ridge" in said
    assert "RecentMedian has WAPE" in said

    original = (workspace / "params.yaml").read_text()
    params = yaml.safe_load(original)
    custom = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.S)[1])["forecasters"]
    params["own"]["example"]["forecasters"] = custom | params["own"]["example"]["forecasters"]
    (workspace / "params.yaml").write_text(yaml.safe_dump(params, sort_keys=False))
    stage = ["dvc", "repro", "pipelines/own/dvc.yaml:backtest"]
    (workspace / "mine.py").write_text(model.replace("np.nanmedian", "np.nanmedium"))
    said = run(workspace, *stage, check=False, **installed)
    assert re.search(
        r"median: .*mine:RecentMedian failed .*mine.py, line \d+\): AttributeError", said
    )
    (workspace / "mine.py").write_text(model)
    assert re.findall(r"(?m)^(\w+): wape", run(workspace, *stage, **installed)) == ["median"]
    (workspace / "mine.py").write_text(model.replace("np.nanmedian", "np.nanmax"))
    assert re.findall(r"(?m)^(\w+): wape", run(workspace, *stage, **installed)) == ["median"]
    (workspace / "params.yaml").write_text(original)


def test_an_upgrade_of_a_dependency_is_seen_too(workspace, site, run, tmp_path):
    (newer := tmp_path / "scipy-99.0.dist-info").mkdir()
    (newer / "METADATA").write_text("Metadata-Version: 2.1\nName: scipy\nVersion: 99.0\n")
    run(workspace, "python", "stages/library.py", PYTHONPATH=f"{site}:{tmp_path}")
    assert "scipy 99.0" in (workspace / "data/library/own.backtest.txt").read_text()


def test_a_workspace_from_a_later_release_is_refused(tmp_path, run):
    init_workspace(tmp_path, None, None, studies=False)
    script = tmp_path / "stages/train.py"
    script.write_text(script.read_text().replace("workspace_format=3", "workspace_format=4"))
    assert "Upgrade previsio" in run(tmp_path, "python", script, check=False)
