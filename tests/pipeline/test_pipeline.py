"""A real `dvc repro` on generated data. The tests share one workspace.

Their order matters. Those that need it up to date come first, so that the later ones, which edit
it, need not build it again.
"""

import json
import re
import shutil
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd
import pytest
import yaml
from mlflow import MlflowClient
from sklearn import metrics

from previsio.models.core.registry import FAMILIES
from previsio.pipeline.parameters import Block, read_parameters
from previsio.pipeline.stages import read_stage_definitions
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.files import hash_sha256
from previsio.runtime.settings import merge_nested
from previsio.series.generated import GENERATED_NOTICE
from previsio.workspaces.init import generate_example_table
from tests.support.browser import PHONE, opened
from tests.support.traces import code_of, read_traces, unlisted_in_trace
from tests.support.workspaces import demo_workspace, read_table, run_scripts, stages_run

UNTRACKED = {"PREVISIO_TRACK_LATER": "1"}
ANNUAL = "pipelines/annual/dvc.yaml"
SHOP = {
    "file": "shop.csv",
    "horizon": 3,
    "generated": True,
    "totals": True,
    "forecasters": {"auto": {"auto": {"trees": 8}}},
}


@contextmanager
def edited(folder, changes):
    original = (folder / "params.yaml").read_text()
    (folder / "params.yaml").write_text(
        yaml.safe_dump(merge_nested(yaml.safe_load(original), changes), sort_keys=False)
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
    demo_workspace(project, folder, {"own": {"shop": SHOP}})
    generate_example_table().query("date < '2023-05'").to_csv(folder / "shop.csv", index=False)
    shutil.copy(project / ".gitignore", folder)
    run(folder, "git", "init")
    run(folder, "git", "commit", "--allow-empty", "--message=Start")
    traced = {"TRACES": str(folder / "traces.jsonl")}
    run(folder, "dvc", "repro", "pipelines/barcelona/dvc.yaml:evaluate", **traced)
    run(folder, "dvc", "repro", **traced, **UNTRACKED)
    return folder


def test_a_stage_reads_no_code_file_or_key_that_it_does_not_list(workspace):
    stages = {stage.label: stage for stage in read_stage_definitions(workspace)}
    params, traces = yaml.safe_load((workspace / "params.yaml").read_text()), read_traces(workspace)
    assert {trace["stage"] for trace in traces} == set(stages)
    reports = [(stages[t["stage"]], t["key"]) for t in traces if t["stage"].endswith("report")]
    for trace in (trace for trace in traces if trace["stage"] != "library"):
        stage, code = stages[trace["stage"]], code_of(workspace, trace["stage"])
        assert unlisted_in_trace(trace, stage, params, code, reports) == [], trace["stage"]

    # The check is not blind: take one dependency of each kind away.
    stage, code = stages["annual.explore"], code_of(workspace, "annual.explore")
    (trace,) = (trace for trace in traces if trace["stage"] == stage.label)
    for missed in ("previsio/evaluation/scores.py", "conf/annual.published"):
        assert unlisted_in_trace(trace, stage, params, code - {missed}) == [missed]
    for kind, listed, missed in [
        ("deps", "data/processed/annual", "data/processed/annual/demand.parquet"),
        ("params", "annual.regions", "annual.regions"),
    ]:
        body = stage.body | {kind: [path for path in stage.paths(kind) if path != listed]}
        assert missed in unlisted_in_trace(trace, replace(stage, body=body), params, code)


def test_mlflow_has_one_whole_run_per_model(workspace, run):
    table = read_table(workspace, "paper")
    client, runs = mlflow_runs(workspace / "mlflow.db", "paper")
    assert sorted(found.info.run_name for found in runs) == sorted(table.index)
    commit = run(workspace, "git", "rev-parse", "HEAD").strip()
    checksum = hash_sha256(workspace / "data/raw/barcelona/barcelona_thesis_table.zip")
    for found in runs:
        name, data = found.info.run_name, found.data
        assert found.info.status == "FINISHED"
        assert data.metrics["range_mae"] == pytest.approx(table.loc[name, "range_mae"], abs=1e-4)
        assert data.params["budget"] == "quick"
        (given,) = found.inputs.dataset_inputs
        assert given.dataset.name == "barcelona (generated)"
        assert data.tags["data.source"] == "generated"
        assert data.tags["mlflow.source.git.commit"] == commit
        assert checksum in data.tags["data.sha256"]
        assert [file.path for file in client.list_artifacts(found.info.run_id)] == [f"{name}.png"]
    network = next(found for found in runs if found.info.run_name == "lstm_elu")
    curve = client.get_metric_history(network.info.run_id, "validation_loss")
    epochs = int(network.data.params["training.epochs"])
    assert sorted(point.step for point in curve) == list(range(1, epochs + 1))


def test_a_thesiss_run_says_its_test_its_source_and_what_was_published(workspace):
    table = read_table(workspace, "paper")
    for found in mlflow_runs(workspace / "mlflow.db", "paper")[1]:
        row, data = table.loc[found.info.run_name].fillna(""), found.data
        assert data.metrics["published_range_mae"] == row["published_range_mae"]
        assert data.metrics["paper.wape"] == data.metrics["wape"]
        assert data.tags.get("training", "") == row["training"]
        assert (data.tags["study"], data.tags["results"]) == ("barcelona", "tracked")
        assert data.tags["mlflow.source.name"] == "stages/train.py"
        for part in ("on shuffled rows", GENERATED_NOTICE, row["training"]):
            assert part in data.tags["mlflow.note.content"]
    assert "5 of 139 epochs" in table.loc["lstm_elu", "training"]


def test_each_point_of_a_grid_is_a_nested_run(workspace):
    _, points = mlflow_runs(workspace / "mlflow.db", "grid")
    runs = mlflow_runs(workspace / "mlflow.db", "paper")[1]
    (forest,) = (found for found in runs if found.info.run_name == "random_forest")
    assert {point.data.tags["mlflow.parentRunId"] for point in points} == {forest.info.run_id}
    best, *others = sorted(points, key=lambda point: point.data.metrics["validation_mae"])
    assert [point.data.tags["best"] for point in (best, *others)] == ["true", *["false"] * 3]
    assert best.data.params["max_depth"] == "None"
    assert f"**{best.info.run_name}**" in forest.data.tags["mlflow.note.content"]
    for key, value in best.data.params.items():
        assert forest.data.params[f"chosen.{key}"] == value


@pytest.mark.parametrize(
    "name",
    [
        "barcelona/backtest/lstm_elu_mc_dropout",
        "temperature/backtest/lstm_calendar",
        "temperature/backtest/A0",
        "activity/backtest/aggregate",
        "annual/backtest/mlp",
        "annual/paper/mlp",
    ],
)
def test_every_network_has_its_loss_curve(workspace, name):
    curves = RunRecord.load(workspace / f"data/predictions/{name}.run.json").curves
    assert curves["train_loss"][-1] < curves["train_loss"][0]


def test_annuals_svr_keeps_each_point_of_its_grid(workspace):
    record = RunRecord.load(workspace / "data/predictions/annual/paper/svr_linear.run.json")
    assert [trial["params"]["c"] for trial in record.grid] == [3, 5, 10, 15, 20, 25, 30]


def test_each_study_has_a_few_headlines_of_its_own(workspace, run):
    shown = json.loads(run(workspace, "dvc", "metrics", "show", "--json"))[""]["data"]
    studies = ["activity", "annual", "barcelona", "shop", "temperature"]
    assert sorted(shown) == [f"metrics/{study}/headlines.json" for study in studies]
    own, scores = shown["metrics/barcelona/headlines.json"]["data"], read_table(workspace, "paper")
    assert own["auto"] == read_table(workspace, "backtest")["wape"]["auto"].iloc[0]
    assert own["paper_best"] == scores["range_mae"].min()
    assert own["paper_mean"] == pytest.approx(scores["range_mae"].mean(), abs=1e-4)
    for study in set(studies) - {"shop"}:
        assert list(shown[f"metrics/{study}/headlines.json"]["data"]) == list(own)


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


def test_an_empty_store_is_refilled_once(workspace, tmp_path, run):
    as_a_stage = {"DVC_ROOT": str(tmp_path), "DVC_STAGE": "runs"}  # It then draws nothing anew.
    run_scripts(run, workspace, [["stages/runs.py", "study=barcelona"]] * 2, **as_a_stage)
    _, runs = mlflow_runs(tmp_path / "mlflow.db", "paper")
    assert sorted(found.info.run_name for found in runs) == sorted(
        read_table(workspace, "paper").index
    )
    client, runs = mlflow_runs(tmp_path / "mlflow.db", "backtest")
    (model,) = client.search_logged_models([runs[0].info.experiment_id])
    assert model.name == read_table(workspace, "forecast")["model"].iloc[0] == "auto_no_weather"
    skills = read_table(workspace, "backtest").query("horizon == 'week'")["skill"]
    assert len(runs) == len(skills)
    for found in runs:
        name, data = found.data.tags["model"], found.data
        assert data.metrics["spring.week.skill"] == skills[name]
        assert "mlflow.source.git.commit" not in data.tags
        is_reduced = name in ("random_forest", "lstm_elu_mc_dropout")
        assert ("Training: reduced" in data.tags["mlflow.note.content"]) == is_reduced
        assert [file.path for file in client.list_artifacts(found.info.run_id)] == [f"{name}.png"]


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


def test_every_model_that_can_forecast_is_tested_on_the_future_at_paper(project, workspace):
    """The real params.yaml plans a row for each. On generated data, each planned row is there."""
    for folder, budget in ((project, "paper"), (workspace, "quick")):
        params = yaml.safe_load((folder / "params.yaml").read_text())
        for study in ("barcelona", "temperature", "activity", "annual"):
            schema = f"previsio.studies.{study}.settings.{study.title()}"
            entries = Block(schema, study, params[study], 0).read(budget)[1]
            planned = {entry.name for entry in entries if entry.table == "backtest"}
            if folder == workspace:
                assert (
                    set(pd.read_csv(folder / f"metrics/{study}/backtest.csv")["model"]) == planned
                )
                continue
            for entry in entries:
                name = "arima_" * (entry.table == "arima") + entry.name
                assert name in planned or entry.table == "markov", entry.place


def test_a_models_own_intervals_are_scored_beside_the_calibrated_ones(workspace):
    table = read_table(workspace, "backtest_uncertainty").query("horizon == 'week'")
    assert list(table.index) == ["random_forest", "lstm_elu_mc_dropout"]
    for model, row in table.iterrows():
        rows = pd.read_parquet(workspace / f"data/predictions/barcelona/backtest/{model}.parquet")
        for own in ("own_", ""):
            covered = rows["y"].between(rows[f"{own}lo_95"], rows[f"{own}hi_95"]).mean()
            assert row[f"{own}coverage_95"] == pytest.approx(100 * covered, abs=1e-3)


def test_the_thesiss_network_is_tested_on_the_future_as_it_was_trained(workspace, run):
    predictions = workspace / "data/predictions/temperature"
    thesis = pd.read_parquet(predictions / "lstm/A0.parquet").query("strategy == 'batch'")
    future = pd.read_parquet(predictions / "backtest/A0.parquet").query("step == 1")
    both = future.merge(thesis, on="ds")
    assert len(both) > 5
    assert list(both["forecast_x"]) == pytest.approx(list(both["forecast_y"]), abs=1e-3)

    train = ["python", "stages/train.py", "study=temperature", "table=backtest", "model=A0"]
    assert "other keys" in run(workspace, *train, "seed=1", check=False, **UNTRACKED)
    # Its validation months would be scored here, so it is trained anew, on earlier data.
    earlier = "temperature.backtest.periods={october:['2024-09-20','2024-09-22']}"
    run(workspace, *train, earlier, "results=scratch/earlier", **UNTRACKED)
    assert (workspace / "scratch/earlier/data/predictions/temperature/backtest/A0.parquet").exists()


def test_the_window_that_a_rule_leans_on_is_the_one_that_it_repeats(workspace):
    weights = pd.read_csv(workspace / "metrics/activity/window_weights.csv", index_col="model")
    rule = weights.loc["same_time_yesterday"]
    assert rule["weight"].tolist() == pytest.approx(
        (1.0 * (rule["from_minute"] >= 1320)).tolist(), abs=1e-3
    )


#: An ordinary key of each family, with the table that its entry fills.
SWEEPS = {
    "barcelona.models.forest.random_forest": ("paper", "{params:{max_depth:[1,6]}}"),
    "barcelona.models.xgboost.xgb_rfecv": ("paper", "{params:{learning_rate:[0.01,0.3]}}"),
    "barcelona.models.ensemble.xgb_bootstrap": ("paper", "{params:{n_estimators:[2,9]}}"),
    "barcelona.models.lstm.lstm_elu": ("paper", "{training:{epochs:[1,2]}}"),
    "barcelona.models.dropout.lstm_elu_mc_dropout": ("paper", "{passes:[2,9]}"),
    "barcelona.forecasters.thesis.xgb_thesis": ("backtest", "{params:{n_estimators:[2,9]}}"),
    "temperature.arima.A0": ("arima", "{order:[[0,1,0],[1,1,0]]}"),
    "temperature.lstm.A0": ("lstm", "{units:[2,8]}"),
    "temperature.forecasters.lstm.lstm_calendar": (
        "backtest",
        "{training:{learning_rate:[0.0001,0.01]}}",
    ),
    "activity.models.network.aggregate": ("paper", "{training:{batches:[1,3]}}"),
    "activity.models.rule.same_time_yesterday": ("paper", "{method:[yesterday,profile]}"),
    "activity.forecasters.network.aggregate": ("backtest", "{training:{batches:[1,3]}}"),
    "annual.models.mlp": ("paper", "{mlp:{epochs:[2,20]}}"),
    "annual.forecasters.baseline.drift": ("backtest", "{window:[1,6]}"),
    "annual.forecasters.regression.linear": ("backtest", "{model:[linear,log_linear]}"),
    "own.shop.forecasters.auto.auto": ("backtest", "{huber:[0.1,9.0]}"),
}


def study_of(place):
    return place.removeprefix("own.").partition(".")[0]


@pytest.fixture(scope="module")
def swept(workspace, run):
    """Run every sweep, and return the folder of their results."""
    commands = [
        [
            "stages/train.py",
            f"study={study_of(place)}",
            f"table={table}",
            f"model={place.rpartition('.')[2]}",
            "results=scratch/swept",
            f"+{place}.sweep={sweep}",
        ]
        for place, (table, sweep) in SWEEPS.items()
    ]
    run_scripts(run, workspace, commands, **UNTRACKED)
    return workspace / "scratch/swept"


@pytest.mark.parametrize("place", SWEEPS)
def test_each_family_sweeps_and_trains_its_best_trial(swept, place):
    table, model = SWEEPS[place][0], place.rpartition(".")[2]
    path = swept / f"data/predictions/{study_of(place)}/{table}/{model}.run.json"
    record = json.loads(path.read_text())
    best, worst = sorted(record["trials"], key=lambda trial: trial["error"])
    assert best["error"] < worst["error"]
    assert record["trial_score"] in ("mae", "wape", "rmse", "total_mae", "mape")
    assert best["params"].items() <= record["params"].items()


def test_those_sweeps_leave_out_no_registered_family(workspace):
    params = yaml.safe_load((workspace / "params.yaml").read_text())
    schemas = {
        name: f"previsio.studies.{name}.settings.{name.title()}"
        for name in params.keys() & set(map(study_of, SWEEPS))
    }
    blocks = read_parameters(params, schemas, "previsio.studies.own.settings.Own").blocks
    entries = [entry for block in blocks.values() for entry in block.read("quick")[1]]
    used = {entry.place: entry.group.registered or entry.family for entry in entries}
    assert {used[place] for place in SWEEPS} >= set(used.values()) & FAMILIES.keys()


def test_the_page_opens_on_a_summary_and_has_a_view_for_each_study(workspace):
    totals = read_table(workspace, "forecast").groupby("unique_id")["forecast"].sum() / 1e3
    wape = read_table(workspace, "backtest")["wape"]["auto"].iloc[0]
    with opened(workspace / "metrics/report.html", PHONE) as page:
        assert f"WAPE\n{wape:.2f}" in page.inner_text("main")
        assert "WAPE is all the misses" in page.inner_text("main")
        assert page.evaluate("document.documentElement.scrollHeight") < 2000
        page.get_by_role("link", name="temperature", exact=True).click()
        page.wait_for_selector("#study-temperature img")
        assert page.locator("section:visible").count() == 1
        headings = page.locator("#study-temperature h3").all_inner_texts()
        assert headings[:2] == ["At the published size", "How quick differs"]
        assert page.evaluate("[...document.images].filter((i) => i.naturalWidth).length") > 20
        assert page.locator("a[href]:not([href^='#'], [href^='http'])").count() == 0
        assert "barcelona/forecast.csv" in page.text_content("#study-barcelona")
        page.get_by_role("link", name="shop", exact=True).click()
        page.wait_for_selector("#title:text('shop.csv')")
        assert page.locator("#all-series tbody tr").count() == 4
        page.get_by_role("link", name="Barcelona's forecast").click()
        page.get_by_role("radio", name="08001").click()
        assert page.inner_text("#headline") == f"08001: {totals['08001']:,.0f} MWh expected in all"
        visits = page.evaluate("history.length")
        page.keyboard.press("ArrowRight")
        assert page.inner_text("#picked-name").startswith("08002")
        assert page.evaluate("history.length") == visits
        page.wait_for_selector("#ahead.drawn")
        page.focus("#ahead .plot")
        # The first slot lies on 1 May, a holiday.
        holiday_mwh = read_table(workspace, "drivers").loc["08002", "holidays"].iloc[0] / 1e3
        assert f"From holidays\n{holiday_mwh:+.4g} MWh" in page.inner_text("#ahead .readout")


def test_each_table_is_also_markdown_and_latex(workspace):
    stem = workspace / "metrics/tables/barcelona/table_3_xgboost"
    score = read_table(workspace, "paper")["range_mae"]
    assert f"| xgb_default | {score['xgb_default']:.2f} |" in stem.with_suffix(".md").read_text()
    assert f"xgb\\_default & {score['xgb_default']:.2f} &" in stem.with_suffix(".tex").read_text()


def test_after_a_push_a_fresh_clone_pulls_and_has_nothing_to_do(workspace, tmp_path, run):
    assert stages_run(run(workspace, "dvc", "repro")) == set()
    run(workspace, "dvc", "remote", "add", "--default", "shelf", tmp_path / "remote")
    run(workspace, "dvc", "push")
    run(workspace, "git", "add", "--", ".", ":!.dvc")
    run(workspace, "git", "add", ".dvc/config")
    run(workspace, "git", "commit", "--message=Results")
    run(tmp_path, "git", "clone", workspace, "clone")
    run(tmp_path / "clone", "dvc", "pull", ANNUAL)
    assert annual_stages(tmp_path / "clone", run, ANNUAL)[0] == {"library"}
    run(tmp_path / "clone", "dvc", "pull")
    assert "Data and pipelines are up to date" in run(tmp_path / "clone", "dvc", "repro")
    assert hash_sha256(tmp_path / "clone/metrics/report.html") == hash_sha256(
        workspace / "metrics/report.html"
    )


@contextmanager
def code_edited(edits):
    """Edit files within the block. `edits` gives each file's new text from its old."""
    originals = {path: path.read_text() for path in edits}
    for path, edit in edits.items():
        path.write_text(edit(originals[path]))
        assert path.read_text() != originals[path]
    try:
        yield
    finally:
        for path, text in originals.items():
            path.write_text(text)


def annual_stages(folder, run, *targets):
    said = run(folder, "dvc", "repro", *targets, **UNTRACKED)
    return {stage.removeprefix("annual/dvc.yaml:") for stage in stages_run(said)}, said


def test_comments_and_a_dev_tools_pin_rerun_nothing(workspace, run):
    code = [*workspace.glob("src/**/*.py"), *workspace.glob("stages/*.py")]
    edits = dict.fromkeys([*code, *workspace.glob("conf/**/*.yaml")], "{}# A comment.\n".format)
    edits[workspace / "requirements.txt"] = lambda pins: pins.replace("\nruff==", "\nruff==9")
    with code_edited(edits):
        assert "library" in run(workspace, "dvc", "status")
        assert annual_stages(workspace, run)[0] == {"library"}


def test_an_edit_reruns_one_model_and_what_follows(workspace, run):
    before = read_table(workspace, "paper")["range_mae"]
    headlines = (workspace / "metrics/barcelona/headlines.json").read_text()
    shallow = {"xgboost": {"xgb_default": {"params": {"max_depth": 2}}}}
    with edited(workspace, {"barcelona": {"models": shallow}}):
        said = run(workspace, "dvc", "repro", **UNTRACKED)
        stages = {stage.removeprefix("barcelona/dvc.yaml:") for stage in stages_run(said)}
        after = read_table(workspace, "paper")["range_mae"]
        assert (workspace / "metrics/barcelona/headlines.json").read_text() != headlines
    # The backtest's stage looks too, as it may hold the edited model, and finds nothing to train.
    assert stages == {
        "library",
        "figures",
        "check_params",
        "backtest",
        "evaluate_backtest",
        "train_xgboost@xgb_default",
        "uncertainty",
        "evaluate",
        "report",
    }
    assert re.findall(r"Stage (\d+) of about", said)[-1] == "9"
    assert list(before.index[before != after]) == ["xgb_default"]
    run(workspace, "dvc", "repro", "pipelines/barcelona/dvc.yaml:evaluate", **UNTRACKED)
    pd.testing.assert_series_equal(read_table(workspace, "paper")["range_mae"], before)


def test_a_stage_of_several_models_retrains_only_the_edited_one(workspace, run):
    repro = ["dvc", "repro", "--single-item", "pipelines/annual/dvc.yaml:backtest"]
    folder = workspace / "data/predictions/annual/backtest"
    original = {path.name: hash_sha256(path) for path in folder.iterdir()}

    def trained(changes, *flags):
        with edited(workspace, {"annual": changes}):
            said = run(workspace, *repro, *flags, **UNTRACKED)
        return set(re.findall(r"(?m)^(\w+): wape", said))

    drift = {"forecasters": {"baseline": {"drift": {"window": 2}}}}
    assert trained(drift) == {"drift"}
    changed = {
        name for name, checksum in original.items() if hash_sha256(folder / name) != checksum
    }
    assert changed == {"drift.parquet", "drift.run.json"}
    assert trained(drift | {"models": {"mlp": {"mlp": {"epochs": 9}}}}) == {"mlp"}
    assert len(trained({}, "-f")) == len(original) / 2
    assert {path.name: hash_sha256(path) for path in folder.iterdir()} == original


def test_of_networks_that_share_a_stage_only_a_new_or_edited_one_is_trained(workspace, run):
    repro = ["dvc", "repro", "--single-item", "pipelines/temperature/dvc.yaml:train_lstm"]
    weights = workspace / "models/temperature/A0/weights.pt"
    original = hash_sha256(weights)

    def trained(small):
        with edited(workspace, {"temperature": {"lstm": {"small": {"window": 6, **small}}}}):
            said = run(workspace, *repro, **UNTRACKED)
        return set(re.findall(r"(?m)^(\w+): rmse", said))

    assert "small" in trained({"layers": 1, "units": 4})
    assert trained({"layers": 1, "units": 6}) == {"small"}
    assert hash_sha256(weights) == original


def test_a_key_that_no_model_reads_is_still_an_error(workspace, run):
    with edited(workspace, {"budgte": "paper"}):
        assert "budgte: unknown key" in run(workspace, "python", "stages/report.py", check=False)


def test_a_slip_in_the_last_study_stops_a_run_before_the_first(workspace, run):
    changes = {"seed": 1, "annual": {"models": {"mlp": {"mpl": {}}}}}
    with edited(workspace, changes):
        said = run(workspace, "dvc", "repro", check=False)
    assert "annual.models.mlp.mpl: unknown key" in said
    assert stages_run(said) == {"library", "check_params"}


def test_a_colour_draws_the_figures_again_and_trains_nothing(workspace, run):
    before = hash_sha256(figure := workspace / "metrics/annual/figures/forecasters/auto.png")
    colour = {
        workspace / "src/previsio/reporting/canvas.py": lambda own: own.replace("#0072B2", "k")
    }
    with code_edited(colour):
        stages, _ = annual_stages(workspace, run, f"{ANNUAL}:figures")
        assert {"figures"} <= stages <= {"library", "evaluate_backtest", "figures"}
        assert hash_sha256(figure) != before


def test_an_edit_of_the_panel_trains_again_also_after_a_single_stage(workspace, run):
    panel, train = workspace / "src/previsio/series/panel.py", f"{ANNUAL}:train"
    models = len(yaml.safe_load((workspace / "params.yaml").read_text())["annual"]["models"])
    with code_edited({panel: "{}EDIT = 1\n".format}):
        run(workspace, "dvc", "repro", "library")
        assert "annual/dvc.yaml:backtest" in run(workspace, "dvc", "status")
        assert annual_stages(workspace, run, train)[1].count(": test_mape") == models

        # DVC skips `library` here. The results must not pass for those of the earlier code.
        panel.write_text(panel.read_text().replace("EDIT = 1", "EDIT = 2"))
        annual_stages(workspace, run, "--force", "--single-item", train)
        panel.write_text(panel.read_text().replace("EDIT = 2", "EDIT = 1"))
        run(workspace, "dvc", "repro", "library")
        assert "annual.train.txt" in run(workspace, "dvc", "status", train)
