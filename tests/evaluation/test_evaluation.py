import numpy as np
import pandas as pd
import pytest

from previsio.evaluation.leaderboard import naive_error, score_forecasts, skill_over_best
from previsio.series.frames import to_panel
from previsio.series.quality import count_issues, find_issues


def test_headline_scores_survive_zeros_and_constant_series():
    rows = pd.DataFrame(
        {"y": [0.0, 4, 6, 6], "forecast": [1.0, 1, 6, 7], "naive_error": [2.0, 2, 0, 0]}
    )
    result = score_forecasts(rows)
    assert [result[name] for name in ("wape", "mase", "bias")] == [31.25, 1.0, -6.25]
    assert np.isfinite(list(result.values())).all()


def test_the_unit_of_mase_is_the_seasonal_difference(demand):
    table = demand(30, 2)
    expected = table.groupby("unique_id")["y"].apply(lambda y: y.diff(28).abs().mean())
    np.testing.assert_allclose(naive_error(to_panel(table)), expected)


def test_skill_is_over_the_best_baseline_and_its_interval_allows_for_runs_of_luck():
    random, held = np.random.default_rng(0), 0
    for _ in range(100):
        own, good = (
            pd.Series(m + np.convolve(random.normal(size=370), np.ones(7) / 7, "valid"))
            for m in (8, 10)
        )
        skill = skill_over_best(own, {"bad": 2 * good, "good": good}, "wape", overlap=7)
        assert (skill.baseline, skill.skill) == (
            "good",
            pytest.approx(100 * (1 - own.sum() / good.sum())),
        )
        held += skill.skill_lo < 20 < skill.skill_hi
    assert 85 <= held < 100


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
