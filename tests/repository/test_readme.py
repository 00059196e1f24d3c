"""The README's figures are those of `metrics/`."""

import re

import pandas as pd
import pytest

from previsio.pipeline.layout import PAPER_RESULTS, Layout
from previsio.reporting.headlines import headline_table
from previsio.reporting.reproduction import reproduction_table


def test_the_headlines_are_the_studies_tables(project):
    studies = [Layout(name, project) for name in ("barcelona", "temperature", "activity", "annual")]
    assert headline_table(studies) in (project / "README.md").read_text()


def test_the_published_sizes_are_their_tables_and_none_is_reduced(project):
    studies = [Layout(name, project) for name in ("barcelona", "temperature", "activity")]
    table = reproduction_table(studies, project / PAPER_RESULTS, "quick")
    assert table
    assert table in (project / "README.md").read_text()
    for path in (project / PAPER_RESULTS).glob("*/*.csv"):
        assert "reduced" not in path.read_text(), path


def test_the_public_benchmark_is_its_table(project):
    table = pd.read_csv(project / "metrics/benchmarks/public.csv", index_col="task")
    page = (project / "README.md").read_text().replace("**", "")
    columns = ["mase", "published_chronos_mase", "wql", "published_chronos_wql"]
    rows = re.findall(r"(?m)^\| `(\w+)` \| ([\d.| ]+) \|$", page)
    assert [task for task, _ in rows] == list(table.dropna(subset=columns).index)
    for task, cells in rows:
        shown = [float(cell) for cell in cells.split("|")]
        assert shown == pytest.approx(table.loc[task, columns].tolist(), abs=6e-4)
    means = table.loc["geometric mean"]
    assert f"is {means['mase_over_chronos']:.3f} of that" in page
    assert f"and {means['wql_over_chronos']:.3f} in quantile loss" in page


def test_the_figures_in_its_sentences_are_the_tables(project):
    def figure(table, column, **where):
        rows = pd.read_csv(project / f"metrics/{table}.csv", dtype=dict.fromkeys(where, str))
        return rows.set_index(list(where))[column].to_dict()[tuple(where.values())]

    page = " ".join((project / "README.md").read_text().split())
    peer = [
        figure("benchmarks/barcelona", "wape", model="mlforecast", period=year, horizon="day")
        for year in ("2023", "2024")
    ]
    assert f"WAPE {peer[0]:.2f} in 2023 and {peer[1]:.2f} in 2024" in page
    shuffled = pd.read_csv(project / "metrics/barcelona/paper.csv", index_col="model")["r2"]
    forest = figure(
        "barcelona/backtest", "wape", model="random_forest", period="2023", horizon="day"
    )
    assert f"R² {shuffled['random_forest']:.2f} on shuffled rows, and WAPE {forest:.1f}" in page
    rule = figure("activity/backtest", "total_mae", model="profile_robust", horizon="total")
    assert f"with MAE {rule:.1f}" in page
