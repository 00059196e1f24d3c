"""The README's figures are those of `metrics/`."""

import re

import pandas as pd
import pytest

from previsio.pipeline.layout import Layout
from previsio.reporting.headlines import headline_table


def test_the_headlines_are_the_studies_tables(project):
    studies = [Layout(name, project) for name in ("barcelona", "temperature", "activity", "annual")]
    assert headline_table(studies) in (project / "README.md").read_text()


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
