"""Faults that are planted in generated demand must be found."""

import numpy as np
import pandas as pd
import pytest

from previsio.series.quality import count_issues, find_issues


def test_planted_faults_are_found_and_nothing_else(demand):
    table = demand(140, 5)
    row = {name: np.flatnonzero(table["unique_id"] == name) for name in table["unique_id"].unique()}
    table.loc[row["08001"][100:108], "y"] = 9.5
    table.loc[row["08002"][200], "y"] *= 20
    table.loc[row["08003"][300:], "y"] *= 2
    table = pd.concat([table.drop(index=row["08004"][50:53]), table.loc[[row["08004"][7]]]])
    events = find_issues(table)
    times = pd.date_range("2021-01-04", periods=560, freq="6h")
    assert events[["unique_id", "issue", "steps"]].to_numpy().tolist() == [
        ["08001", "flat_run", 8],
        ["08002", "spike", 1],
        ["08003", "level_shift", 1],
        ["08004", "duplicate", 1],
        ["08004", "gap", 3],
    ]
    assert times.get_indexer(events["start"]).tolist() == pytest.approx(
        [100, 200, 300, 7, 50], abs=1
    )
    assert count_issues(events, list(row))["missing_values"].tolist() == [0, 0, 0, 3, 0]
