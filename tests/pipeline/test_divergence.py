"""A network that diverges is a row that says so, and the run goes on."""

import math

import pandas as pd
import pytest
import yaml

from previsio.pipeline.reports.report import training_note
from previsio.pipeline.tracking.record import RunRecord
from previsio.workspaces.demo import write_params
from tests.support.workspaces import demo_workspace, read_table

WILD = {"training": {"learning_rate": 1e30, "optimiser": "adam", "schedule": "constant"}}
BASELINE = {"baseline": {"last_value": {"method": "last_value"}}}
TREES = ("forest", "xgboost", "ensemble")
CHANGES = {
    "barcelona": {
        "lstm_common": WILD,
        "models": {family: {} for family in TREES},
        "forecasters": {"thesis_models": []},
    },
    "temperature": {"lstm_common": WILD, "forecasters": BASELINE | {"thesis_models": ["A0"]}},
    "activity": {"network_common": WILD, "forecasters": BASELINE | {"thesis_models": "all"}},
}
#: What would only take time.
OMITTED = [
    *(f"barcelona.models.{family}" for family in TREES),
    *("temperature.arima.C1", "temperature.forecasters", "activity.forecasters"),
]


@pytest.fixture(scope="module")
def workspace(project, tmp_path_factory, run):
    folder = tmp_path_factory.mktemp("diverged")
    demo_workspace(project, folder)
    write_params(yaml.safe_load((folder / "params.yaml").read_text()), folder, CHANGES, OMITTED)
    targets = [f"pipelines/barcelona/dvc.yaml:{stage}" for stage in ("evaluate", "uncertainty")]
    targets += [f"pipelines/{study}/dvc.yaml" for study in ("temperature", "activity")]
    run(folder, "dvc", "repro", *targets, PREVISIO_TRACK_LATER="1")
    return folder


def test_it_has_a_row_without_scores_and_so_has_its_dropout(workspace):
    table = read_table(workspace, "paper")
    assert table["training"].to_dict() == dict.fromkeys(
        ["lstm_elu", "lstm_elu_mc_dropout"], "diverged"
    )
    assert table["range_mae"].isna().all()
    assert table["published_range_mae"].notna().all()


@pytest.mark.parametrize(
    ("table", "network", "score"),
    [
        ("temperature/lstm", "A0", "rmse"),
        ("temperature/backtest", "A0", "rmse"),
        ("activity/paper", "aggregate", "total_mae"),
        ("activity/backtest", "aggregate", "total_mae"),
    ],
)
def test_the_other_rows_are_scored_and_the_report_says_which(workspace, table, network, score):
    rows = pd.read_csv(workspace / f"metrics/{table}.csv")
    is_diverged = rows["training"].str.startswith("diverged").fillna(False)
    assert network in set(rows["model"][is_diverged])
    assert rows[score].isna().equals(is_diverged)
    page = (workspace / f"metrics/{table}").with_name("report.md").read_text()
    lines = [line for line in page.splitlines() if line.startswith(f"| {network} |")]
    assert sum("diverged" in line for line in lines) >= 2


def test_a_row_says_how_long_its_networks_ran_and_which_diverged_late():
    params = {"training.patience": 4, "training.epochs": 100}
    run = RunRecord("study", "net", params, {}, {}, effort={"epochs": 100})
    assert training_note(run, {"epochs": 100}, [[2.0, 1.0, math.nan], [1.0] * 9]) == (
        "1 of 2 diverged after the best epoch, which is scored; ran 3 to 9 of at most 100 epochs"
    )
