from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml

from previsio.pipeline.layout import Layout
from previsio.pipeline.parameters import Block
from previsio.pipeline.study import Study
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import merge_nested
from previsio.series.frames import to_panel
from previsio.studies.barcelona import backtest, explore, paper
from previsio.studies.barcelona.data import split_joined_table
from previsio.studies.barcelona.explore import correlate_with_target
from previsio.studies.barcelona.features import join_thesis_rows
from previsio.studies.barcelona.generate import generate_table
from previsio.studies.barcelona.settings import COLUMNS, INPUTS, TABLE_FILE, VARIABLES, Barcelona


@pytest.fixture(scope="module")
def snapshot(mirrored):
    return pd.read_csv(mirrored(TABLE_FILE))


def rejoined(table):
    rows = join_thesis_rows(split_joined_table(table))
    return rows[list(COLUMNS.values())].set_axis(list(COLUMNS), axis="columns")


def test_the_tidy_tables_lose_nothing():
    table = generate_table(0).reset_index(drop=True)
    pd.testing.assert_frame_equal(rejoined(table.sample(frac=1, random_state=0)), table, False)
    assert split_joined_table(table)["consumption"]["unique_id"].iloc[0] == "08001"
    assert len(INPUTS) == 15


def test_the_real_table_comes_back_in_its_own_order(snapshot):
    assert len(snapshot) == 348_030
    pd.testing.assert_frame_equal(rejoined(snapshot), snapshot, check_dtype=False)


def test_the_real_correlations_are_the_published_ones(snapshot, project, monkeypatch):
    rows = snapshot.rename(columns=COLUMNS).astype(float)
    distances = correlate_with_target(rows[["is_day", "slot", "holiday"]], rows["y"])[
        "dcor"
    ].tolist()
    # What the dcor package gives on the same rows.
    assert distances == pytest.approx([0.201, 0.277, 0.051], abs=0.001)
    # The others' distance correlations are slow, and nothing is compared with them.
    monkeypatch.setattr(explore, "distance_correlation", lambda x, y: 0.0)
    ours = correlate_with_target(rows[VARIABLES], rows["y"]).set_index("variable")
    published = yaml.safe_load((project / "conf/published/barcelona.yaml").read_text())
    difference = ours - pd.DataFrame(published["correlations"]).T
    assert (difference[["pearson", "spearman"]].abs() <= 0.001).all(axis=None)


@pytest.fixture(scope="module")
def study(project):
    params = yaml.safe_load((project / "params.yaml").read_text())
    block = Block(f"{Barcelona.__module__}.Barcelona", "barcelona", params["barcelona"], 42)
    return Study(Layout("barcelona"), None, *block.read("paper"), {})


def test_each_network_has_the_limits_that_its_author_gave_it(study):
    limits = ["epochs", "patience", "plateau_epochs", "least_rate"]
    found = {
        name: (entry.settings.bidirectional, *map(vars(entry.settings.training).get, limits))
        for name, entry in study.models("paper", "lstm").items()
    }
    assert found == {
        "lstm_elu": (False, 150, 5, 3, 1e-4),
        "lstm_leaky": (True, 125, 5, 3, 1e-4),
        "lstm_relu": (False, 100, 5, 3, 1e-5),
        "bilstm_elu": (True, 150, 10, 5, 1e-5),
        "bilstm_leaky": (True, 100, 5, 3, 1e-4),
        "bilstm_relu": (True, 125, 5, 3, 1e-4),
    }


def test_each_network_has_its_own_random_stream_for_each_seed(study):
    entries = study.models("paper", "lstm").values()
    seeds = [
        paper.build_regressor(study, replace(e, seed=seed)).seed
        for e in entries
        for seed in (42, 1)
    ]
    assert len(set(seeds)) == 12
    assert seeds[::2] == [paper.build_regressor(study, entry).seed for entry in entries]


def test_on_the_future_mc_dropout_never_reads_a_later_row(study):
    name = "lstm_elu_mc_dropout"
    assert study.models("paper")[name].settings.batch_norm == "test_rows"
    brief = {"units": 2, "compiled": False, "training": {"epochs": 1, "optimiser": "soap"}}
    entries = [
        replace(entry, keys=merge_nested(entry.keys, brief)) if entry.family == "lstm" else entry
        for entry in study.entries
    ]
    model = backtest.build_forecaster(
        replace(study, entries=entries), study.models("backtest")[name]
    )
    times, heat = pd.date_range("2024", periods=90, freq="6h"), np.arange(90.0)
    forecasts = []
    for last in (89, 9000):
        table = {"unique_id": "08001", "ds": times, "y": heat, "temperature": [*heat[:-1], last]}
        panel = to_panel(pd.DataFrame(table), known=["temperature"])
        model.fit(panel.history(80), 10)
        forecasts.append(model.predict(panel.history(80), panel.future(80, 10)).values)
    np.testing.assert_array_equal(forecasts[0][:-1], forecasts[1][:-1])
    assert forecasts[0][-1] != forecasts[1][-1]


@pytest.mark.parametrize("name", ["xgb_monte_carlo", "xgb_bootstrap"])
def test_the_ensembles_read_their_authors_14_inputs(study, name):
    entry = study.models("paper")[name]
    small = {"members": 2, "params": {"n_estimators": 3}}
    model = replace(entry, keys=entry.keys | small).build()
    rows = pd.DataFrame(np.random.default_rng(0).random((50, 15)), columns=INPUTS)
    model.fit(rows, rows["is_day"].to_numpy())
    assert len(model.inputs) == 14
    assert model.predict(rows).equals(model.predict(rows.assign(is_day=0.0)))
    with pytest.raises(PrevisioError, match="ignored_inputs has is_dya"):
        study.settings.check_entry(replace(entry, keys=entry.keys | {"ignored_inputs": ["is_dya"]}))
