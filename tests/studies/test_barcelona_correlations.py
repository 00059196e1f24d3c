"""The correlations of Barcelona's exploration, against independent references."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from previsio.studies.barcelona.explore import correlate_with_target, distance_correlation

random = np.random.default_rng(0)
Y = random.uniform(5, 50, 200)
FORECAST = Y + random.normal(1, 3, 200)


def textbook_distance_correlation(x, y):
    def centred(values):
        distances = np.abs(values[:, None] - values)
        return distances - distances.mean(0) - distances.mean(1)[:, None] + distances.mean()

    a, b = centred(x), centred(y)
    variances = (a * a).mean() * (b * b).mean()
    return np.sqrt(max((a * b).mean(), 0) / np.sqrt(variances)) if variances else 0


@given(st.lists(st.tuples(st.integers(-40, 40), st.integers(-5, 5)), min_size=2, max_size=80))
def test_distance_correlation_matches_its_definition_with_ties(pairs):
    x, y = np.array(pairs, float).T
    assert distance_correlation(x, y) == pytest.approx(
        textbook_distance_correlation(x, y), abs=1e-6
    )


def test_correlations_match_scipy():
    x = FORECAST.round(-1)
    row = correlate_with_target(pd.DataFrame({"x": x}), pd.Series(Y)).iloc[0]
    assert row["pearson"] == pytest.approx(stats.pearsonr(x, Y).statistic)
    assert row["spearman"] == pytest.approx(stats.spearmanr(x, Y).statistic)
