import numpy as np
import pandas as pd
import pytest

from previsio.evaluation.leaderboard import compute_naive_errors, estimate_skill, score_forecasts
from previsio.series.frames import to_panel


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
    np.testing.assert_allclose(compute_naive_errors(to_panel(table)), expected)


def test_skill_is_over_the_best_baseline_and_its_interval_allows_for_runs_of_luck():
    random, held = np.random.default_rng(0), 0
    for _ in range(100):
        errors, good = (
            pd.Series(m + np.convolve(random.normal(size=370), np.ones(7) / 7, "valid"))
            for m in (8, 10)
        )
        skill = estimate_skill(errors, {"bad": 2 * good, "good": good}, "wape", overlap=7)
        assert (skill.baseline, skill.skill) == (
            "good",
            pytest.approx(100 * (1 - errors.sum() / good.sum())),
        )
        held += skill.skill_lo < 20 < skill.skill_hi
    assert 85 <= held < 100
