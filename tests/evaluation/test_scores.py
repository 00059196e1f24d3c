import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics

from previsio.evaluation import scores
from previsio.pipeline.reports.report import training_note
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting.markdown import markdown_table
from previsio.studies.barcelona.explore import correlations, distance_correlation

random = np.random.default_rng(0)
Y = random.uniform(5, 50, 200)
FORECAST = Y + random.normal(1, 3, 200)


def test_point_scores_match_scikit_learn():
    mae = metrics.mean_absolute_error(Y, FORECAST)
    assert scores.mae(Y, FORECAST) == pytest.approx(mae)
    assert scores.rmse(Y, FORECAST) == pytest.approx(metrics.root_mean_squared_error(Y, FORECAST))
    assert scores.r2(Y, FORECAST) == pytest.approx(metrics.r2_score(Y, FORECAST))
    mape = 100 * metrics.mean_absolute_percentage_error(Y, FORECAST)
    assert scores.mape(Y, FORECAST) == pytest.approx(mape)
    assert scores.wape(Y, FORECAST) == pytest.approx(100 * mae / Y.mean())
    assert scores.range_mae(Y, FORECAST) == pytest.approx(100 * mae / (Y.max() - Y.min()))


def test_the_interval_score_is_two_pinball_losses():
    low, high = FORECAST - 2, FORECAST + 3
    pinball = metrics.mean_pinball_loss(Y, low, alpha=0.1)
    pinball += metrics.mean_pinball_loss(Y, high, alpha=0.9)
    assert scores.interval_score(Y, low, high, 80) == pytest.approx(pinball / 0.1)


def test_zeros_and_constant_series_do_not_break_scores():
    y, forecast = np.array([0.0, 0, 10, 10]), np.array([1.0, 0, 12, 10])
    assert scores.wape(y, forecast) == 15
    assert scores.bias(y, forecast) == 15
    assert scores.mape(y, forecast) == 10
    assert scores.mase(y, forecast, scale=np.array([0.0, 0, 4, 4])) == 0.25
    assert scores.coverage(y, forecast - 1, forecast) == 75
    assert np.isnan(scores.wape(np.zeros(2), np.ones(2)))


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
    row = correlations(pd.DataFrame({"x": x}), pd.Series(Y)).iloc[0]
    assert row["pearson"] == pytest.approx(stats.pearsonr(x, Y).statistic)
    assert row["spearman"] == pytest.approx(stats.spearmanr(x, Y).statistic)


def test_only_a_reduced_training_is_flagged():
    def shortfall(effort, published):
        return training_note(RunRecord("study", "model", {}, {}, {}, effort=effort), published)

    assert shortfall({"trees": 32, "grid_points": 54}, {"trees": 600, "grid_points": 54}) == (
        "reduced: 32 of 600 trees"
    )
    assert shortfall({"members": 200}, {"members": 200}) == ""


def test_text_stays_text_in_markdown():
    table = pd.DataFrame({"name": ["a|<b>"], "value": [np.nan]})
    shown = markdown_table(table, {"name": ("Name", ""), "value": ("Value", ".1f")})
    assert shown.splitlines()[-1] == r"| a\|\<b\> |  |"
