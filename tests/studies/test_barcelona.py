import pandas as pd
import pytest
import yaml

from previsio.studies.barcelona.data.features import thesis_rows
from previsio.studies.barcelona.data.generate import generated_table
from previsio.studies.barcelona.data.preprocess import tidy_tables
from previsio.studies.barcelona.results import correlation
from previsio.studies.barcelona.results.correlation import correlations
from previsio.studies.barcelona.settings import COLUMNS, INPUTS, TABLE_FILE, VARIABLES


@pytest.fixture(scope="module")
def snapshot(mirrored):
    return pd.read_csv(mirrored(TABLE_FILE))


def rejoined(table):
    rows = thesis_rows(tidy_tables(table))
    return rows[list(COLUMNS.values())].set_axis(list(COLUMNS), axis="columns")


def test_the_tidy_tables_lose_nothing():
    table = generated_table(0).reset_index(drop=True)
    pd.testing.assert_frame_equal(rejoined(table.sample(frac=1, random_state=0)), table, False)
    assert tidy_tables(table)["consumption"]["unique_id"].iloc[0] == "08001"
    assert len(INPUTS) == 15


def test_the_real_table_comes_back_in_its_own_order(snapshot):
    assert len(snapshot) == 348_030
    pd.testing.assert_frame_equal(rejoined(snapshot), snapshot, check_dtype=False)


def test_the_real_correlations_are_the_published_ones(snapshot, project, monkeypatch):
    rows = snapshot.rename(columns=COLUMNS).astype(float)
    distances = correlations(rows[["is_day", "slot", "holiday"]], rows["y"])["dcor"].tolist()
    # What the dcor package gives on the same rows.
    assert distances == pytest.approx([0.201, 0.277, 0.051], abs=0.001)
    # The others' distance correlations are slow, and nothing is compared with them.
    monkeypatch.setattr(correlation, "distance_correlation", lambda x, y: 0.0)
    ours = correlations(rows[VARIABLES], rows["y"]).set_index("variable")
    published = yaml.safe_load((project / "conf/published/barcelona.yaml").read_text())
    difference = ours - pd.DataFrame(published["correlations"]).T
    assert (difference[["pearson", "spearman"]].abs() <= 0.001).all(axis=None)
