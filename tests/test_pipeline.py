"""A real `dvc repro` on generated data. The tests share one workspace and leave it up to date."""

import json
import shutil
from contextlib import contextmanager

import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient
from playwright.sync_api import sync_playwright
from sklearn import metrics

from previsio.pipeline.provenance import GENERATED_NOTICE
from previsio.runtime.files import sha256
from previsio.runtime.settings import merged
from tests.workspaces import demo_workspace, read_table, stages_run

REST = (
    "explore,uncertainty,features_backtest,backtest_auto,backtest_baseline,backtest_thesis,"
    "evaluate_backtest,forecast,report"
)


@contextmanager
def edited(folder, changes):
    original = (folder / "params.yaml").read_text()
    (folder / "params.yaml").write_text(
        yaml.safe_dump(merged(yaml.safe_load(original), changes), sort_keys=False)
    )
    try:
        yield
    finally:
        (folder / "params.yaml").write_text(original)


def mlflow_runs(store, table):
    client = MlflowClient(f"sqlite:///{store}")
    experiment = client.get_experiment_by_name("barcelona").experiment_id
    return client, client.search_runs([experiment], f"tags.table = '{table}'")


@pytest.fixture(scope="module")
def workspace(project, tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("a workspace")
    demo_workspace(project, folder)
    shutil.copy(project / ".gitignore", folder)
    run(folder, "git", "init")
    run(folder, "git", "commit", "--allow-empty", "--message=Start")
    run(folder, "dvc", "repro", "pipelines/barcelona/dvc.yaml:evaluate")
    # The other stages skip DVC and MLflow, to save minutes. DVC still checks their outputs.
    studies, later = ["temperature", "activity", "annual"], {"PREVISIO_TRACK_LATER": "1"}
    run(folder, "python", project / "tests/workspaces.py", f"barcelona:{REST}", *studies, **later)
    pipelines = [f"pipelines/{name}/dvc.yaml" for name in ["barcelona", *studies]]
    run(folder, "dvc", "commit", "--force", *pipelines)
    run(folder, "dvc", "repro")
    return folder


def test_mlflow_has_one_whole_run_per_model(workspace, run):
    table = read_table(workspace, "paper")
    client, runs = mlflow_runs(workspace / "mlflow.db", "paper")
    assert sorted(found.info.run_name for found in runs) == sorted(table.index)
    commit = run(workspace, "git", "rev-parse", "HEAD").strip()
    checksum = sha256(workspace / "data/raw/barcelona/barcelona_thesis_table.zip")
    for found in runs:
        name, data = found.info.run_name, found.data
        assert found.info.status == "FINISHED"
        assert data.metrics["range_mae"] == pytest.approx(table.loc[name, "range_mae"], abs=1e-4)
        assert data.params["budget"] == "quick"
        assert data.tags["data.source"] == "generated"
        assert data.tags["mlflow.source.git.commit"] == commit
        assert checksum in data.tags["data.sha256"]
        assert [file.path for file in client.list_artifacts(found.info.run_id)] == [f"{name}.png"]
    network = next(found for found in runs if found.info.run_name == "lstm_elu")
    curve = client.get_metric_history(network.info.run_id, "validation_loss")
    assert len(curve) == int(network.data.params["training.epochs"])


def test_the_table_can_be_recomputed_from_the_predictions(workspace):
    for model, row in read_table(workspace, "paper").iterrows():
        rows = pd.read_parquet(workspace / f"data/predictions/barcelona/paper/{model}.parquet")
        assert row["r2"] == pytest.approx(metrics.r2_score(rows["y"], rows["forecast"]), abs=1e-4)
        if "lo_95" in rows:
            covered = 100 * rows["y"].between(rows["lo_95"], rows["hi_95"]).mean()
            assert row["coverage_95"] == pytest.approx(covered, abs=1e-4)
    kinds = set(read_table(workspace, "uncertainty")["kind"])
    assert kinds == {"tree spread", "seeds", "bootstrap", "dropout"}


def test_generated_results_say_so(workspace):
    for page in workspace.glob("metrics/**/*.md"):
        assert GENERATED_NOTICE in page.read_text()
    tables = list(workspace.glob("metrics/*/*.csv"))
    assert tables
    for table in tables:
        if table.stem != "hindsight":  # It compares published figures with each other.
            assert set(pd.read_csv(table)["source"]) <= {"generated"}, table


def test_a_second_repro_runs_nothing(workspace, run):
    assert stages_run(run(workspace, "dvc", "repro")) == set()


def test_an_edit_reruns_one_model_and_what_follows(workspace, run):
    before = read_table(workspace, "paper")["range_mae"]
    shallow = {"xgboost": {"xgb_default": {"params": {"max_depth": 2}}}}
    with edited(workspace, {"barcelona": {"models": shallow}}):
        stages = {
            stage.removeprefix("barcelona/dvc.yaml:")
            for stage in stages_run(run(workspace, "dvc", "repro"))
        }
        after = read_table(workspace, "paper")["range_mae"]
    assert stages == {"train_xgboost@xgb_default", "uncertainty", "evaluate", "report"}
    assert list(before.index[before != after]) == ["xgb_default"]
    run(workspace, "dvc", "repro")
    pd.testing.assert_series_equal(read_table(workspace, "paper")["range_mae"], before)


def test_an_empty_store_is_refilled_once(workspace, tmp_path, run):
    for _ in range(2):
        run(workspace, "python", "stages/runs.py", "study=barcelona", DVC_ROOT=str(tmp_path))
    _, runs = mlflow_runs(tmp_path / "mlflow.db", "paper")
    assert sorted(found.info.run_name for found in runs) == sorted(
        read_table(workspace, "paper").index
    )


def test_a_key_that_no_model_reads_is_still_an_error(workspace, run):
    with edited(workspace, {"budgte": "paper"}):
        assert "budgte: unknown key" in run(workspace, "python", "stages/report.py", check=False)


@pytest.mark.parametrize(
    ("table", "columns"),
    {
        "barcelona/backtest": "model period horizon wape coverage_80 coverage_95",
        "temperature/markov": "from snow sleet rain",
        "temperature/arima": "model rmse mse mae published_rmse",
        "temperature/lstm": "model strategy rmse mse mae published_rmse",
        "temperature/backtest": "model period rmse mae coverage_80 coverage_95",
        "activity/paper": "model horizon total_mae total_mae_std point_mae published_total_mae",
        "activity/backtest": "model total_mae coverage_80 coverage_95",
        "annual/paper": "model region inputs fit_mape test_mape",
        "annual/hindsight": "model mape_2015_2019 mape_2015_2020",
        "annual/backtest": "model mape coverage_80 coverage_95",
    }.items(),
)
def test_each_table_starts_with_its_public_columns(workspace, table, columns):
    rows, names = pd.read_csv(workspace / f"metrics/{table}.csv"), columns.split()
    assert list(rows.columns[: len(names)]) == names
    assert rows[names[:3]].notna().all(axis=None)


def test_the_backtest_can_be_recomputed_and_the_city_is_the_sum(workspace):
    rows = pd.read_parquet(workspace / "data/predictions/barcelona/backtest/auto.parquet")
    day = rows[rows["ds"] - rows["origin"] < pd.Timedelta(days=1)]
    wape = 100 * (day["forecast"] - day["y"]).abs().sum() / day["y"].sum()
    scores = read_table(workspace, "backtest").query("horizon == 'day'")["wape"]
    assert scores["auto"] == pytest.approx(wape, abs=1e-4)
    assert scores["auto"] < scores["seasonal_naive"]
    forecast = read_table(workspace, "forecast")
    codes = forecast.drop(index="city").groupby("ds")["forecast"].sum()
    assert forecast.loc["city", "forecast"].tolist() == pytest.approx(codes.tolist(), abs=0.1)
    drivers = read_table(workspace, "drivers").select_dtypes("number").sum(axis="columns")
    assert drivers.tolist() == pytest.approx(forecast["forecast"].tolist(), abs=0.1)


@pytest.mark.parametrize(
    ("study", "table", "entry", "sweep"),
    [
        ("barcelona", "paper", "models.xgboost.xgb_default", "{params:{max_depth:[1,4]}}"),
        ("temperature", "lstm", "lstm.A0", "{units:[2,16]}"),
        ("activity", "paper", "models.rule.same_time_yesterday", "{method:[yesterday,profile]}"),
        ("annual", "backtest", "forecasters.baseline.drift", "{window:[1,6]}"),
    ],
)
def test_each_study_sweeps(workspace, tmp_path, run, study, table, entry, sweep):
    model = entry.rpartition(".")[2]
    arguments = [f"study={study}", f"table={table}", f"model={model}", f"results={tmp_path.name}"]
    store = {"PREVISIO_TRACK_LATER": "1"}
    run(
        workspace,
        "python",
        "stages/train.py",
        *arguments,
        f"+{study}.{entry}.sweep={sweep}",
        **store,
    )
    record = json.loads(
        (
            workspace / tmp_path.name / f"data/predictions/{study}/{table}/{model}.run.json"
        ).read_text()
    )
    best, worst = sorted(record["trials"], key=lambda trial: trial["error"])
    assert best["error"] < worst["error"]
    assert best["params"].items() <= record["params"].items()


def test_the_page_in_a_browser(workspace, run):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    # The same page again, with a series named like HTML.
    hostile, page_file = "</script><img src=x onerror=alert(1)>", workspace / "page.html"
    script = f"""
import sys; sys.path.insert(0, "stages")
from pathlib import Path
import _stage
from previsio.reporting.page.build import write_page
def main(stage):
    study = stage.study()
    data = stage.step("explorer")(study)
    data["series"][3]["name"] = {hostile!r}
    write_page([study.layout], Path("page.html"), data)
_stage.run(main)
"""
    run(workspace, "python", "-c", script, "study=barcelona")
    totals = read_table(workspace, "forecast").groupby("unique_id")["forecast"].sum() / 1e3
    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on(
            "request",
            lambda r: r.is_navigation_request() or r.url[:5] == "data:" or problems.append(r.url),
        )
        page.goto((workspace / "metrics/report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert (
            page.evaluate("[...document.images].filter((image) => image.naturalWidth).length") > 20
        )
        page.get_by_role("radio", name="08001").click()
        assert page.inner_text("#headline") == f"08001: {totals['08001']:,.0f} MWh expected"
        page.keyboard.press("ArrowRight")
        assert page.inner_text("#headline").startswith("08002")
        assert page.locator("#ahead polygon").count() == 2

        page.goto(page_file.as_uri())
        page.select_option("#choice", label=hostile)
        assert page.inner_text("#headline").startswith(hostile)
        assert page.locator("#explorer img").count() == 0
    assert problems == []


def test_each_table_is_also_markdown_and_latex(workspace):
    stem = workspace / "metrics/tables/barcelona/table_3_xgboost"
    score = read_table(workspace, "paper")["range_mae"]
    assert f"| xgb_default | {score['xgb_default']:.2f} |" in stem.with_suffix(".md").read_text()
    assert f"xgb\\_default & {score['xgb_default']:.2f} &" in stem.with_suffix(".tex").read_text()


def test_after_a_push_a_fresh_clone_pulls_and_has_nothing_to_do(workspace, tmp_path, run):
    run(workspace, "dvc", "remote", "add", "--default", "shelf", tmp_path / "remote")
    run(workspace, "dvc", "push")
    run(workspace, "git", "add", "--", ".", ":!.dvc")
    run(workspace, "git", "add", ".dvc/config")
    run(workspace, "git", "commit", "--message=Results")
    run(tmp_path, "git", "clone", workspace, "clone")
    run(tmp_path / "clone", "dvc", "pull")
    assert "Data and pipelines are up to date" in run(tmp_path / "clone", "dvc", "repro")
    assert sha256(tmp_path / "clone/metrics/report.html") == sha256(
        workspace / "metrics/report.html"
    )
