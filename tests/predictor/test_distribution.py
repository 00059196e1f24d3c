"""Quantiles and sample paths, on generated data whose distribution is known."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter

import previsio
from previsio import Predictor

PERCENTS = [2.5, 10, 90, 97.5]


def wide(values, start="2023-01-02", freq="D"):
    times = pd.date_range(start, periods=len(values), freq=freq, name="ds")
    return pd.DataFrame(values, times).rename(columns="s{:03}".format)


def with_outcomes(rows, table):
    return rows.merge(table.reset_index().melt("ds", var_name="unique_id", value_name="y"))


def correlated(random, length, series):
    """Errors that last for days, and of which each pair of series shares one half."""
    shocks = random.normal(size=(length, series)) + random.normal(
        size=(length, series // 2)
    ).repeat(2, 1)
    return 100 + 3 * lfilter([1], [1, -0.7], shocks, axis=0)


@pytest.mark.parametrize("noise", ["gamma", "lognormal"])
@pytest.mark.parametrize("model", ["ets", "seasonal_profile"])
def test_the_quantiles_of_skewed_noise_hold_their_shares(noise, model):
    random, shape = np.random.default_rng(0), (214, 300)
    draws = random.gamma(2, 1, shape) if noise == "gamma" else random.lognormal(0, 0.7, shape)
    table = wide(draws * random.uniform(10, 100, 300))
    rows = previsio.forecast(table[:200], 14, model=model, quantile=PERCENTS).forecast
    rows = with_outcomes(rows, table)
    shares = [100 * (rows["y"] < rows[f"q_{percent:g}"]).mean() for percent in PERCENTS]
    np.testing.assert_allclose(shares, PERCENTS, atol=2.5)


def test_quiet_weekdays_get_narrow_intervals_and_weekends_wide_ones():
    random, table = np.random.default_rng(0), wide(np.zeros((203, 200)))
    noise = np.where(table.index.day_of_week >= 5, 0.2, 0.02)[:, None]
    table += random.lognormal(4, 0.5, 200) * (1 + noise * random.normal(size=table.shape))
    rows = with_outcomes(
        previsio.forecast(table[:196], 7, model="seasonal_profile").forecast, table
    )
    is_weekend = rows["ds"].dt.day_of_week >= 5
    reach = ((rows["hi_95"] - rows["lo_95"]) / rows["forecast"] / 2).groupby(is_weekend).median()
    np.testing.assert_allclose(reach, 1.96 * np.sqrt(1.25) * np.array([0.02, 0.2]), rtol=0.2)
    for level in (80, 95):
        covered = rows["y"].between(rows[f"lo_{level}"], rows[f"hi_{level}"])
        assert 100 * covered[~is_weekend].mean() == pytest.approx(level, abs=3)


def test_noons_keep_their_width_when_the_origin_moves_to_another_hour():
    table = wide(np.zeros((24 * 100 + 11, 1)), freq="h")
    noise = np.where(abs(table.index.hour - 12) < 3, 10, 1)[:, None]
    table += 100 + noise * np.random.default_rng(0).normal(size=table.shape)
    rows = Predictor(24, model="seasonal_profile").fit(table[:-11]).predict(table).forecast
    widths = (rows["hi_80"] - rows["lo_80"]).groupby(abs(rows["ds"].dt.hour - 12) < 3).median()
    np.testing.assert_allclose(widths, 2 * 1.28 * np.sqrt(1.25) * np.array([1, 10]), rtol=0.3)


@pytest.fixture(scope="module")
def result():
    table = wide(correlated(np.random.default_rng(0), 400, 4))
    table["rare"] = np.random.default_rng(1).poisson(0.4, len(table))
    options = {"quantile": [10, 33, 50, 90], "totals": True, "running_total": True, "wide": True}
    return previsio.forecast(table, 7, model="ets", **options)


def test_paths_agree_with_the_quantiles_and_the_sums(result):
    paths, rows = result.paths(4000), result.forecast
    assert list(paths.columns) == ["unique_id", "ds", "path", "y"]
    assert len(paths) == 4000 * len(rows)
    paths["sum"] = paths.groupby(["unique_id", "path"])["y"].cumsum()
    both = paths.merge(rows)
    for percent in (10, 33, 50, 90):
        for values, column in (("y", f"q_{percent}"), ("sum", f"running_q_{percent}")):
            keys = [both["unique_id"], both["ds"]]
            below, up_to = (
                test(both[column]).groupby(keys).mean()
                for test in (both[values].lt, both[values].le)
            )
            assert 100 * below.max() < percent + 4
            assert 100 * up_to.min() > percent - 4
    by_series = paths.pivot(index=["path", "ds"], columns="unique_id", values="y")
    np.testing.assert_allclose(by_series.pop("total"), by_series.sum(axis="columns"))
    assert (by_series["rare"] % 1 == 0).all()


def test_paths_are_joint_over_series_and_seeded(result):
    paths = result.paths(2000)
    first = paths[paths["ds"] == paths["ds"].min()].pivot(
        index="path", columns="unique_id", values="y"
    )
    np.testing.assert_allclose(first.corr()["s000"][["s001", "s002"]], [0.5, 0], atol=0.2)
    assert paths.equals(result.paths(2000))
    assert not paths.equals(result.paths(2000, seed=1))
    with pytest.raises(previsio.PrevisioError, match="number of paths is 0"):
        result.paths(0)


def test_the_intervals_of_a_weeks_sum_and_peak_cover():
    covered = []
    for seed in range(6):
        table = wide(correlated(np.random.default_rng(seed), 307, 50))
        paths = previsio.forecast(table[:300], 7, model="ets").paths(400)
        for figure in ("sum", "max"):
            bounds = (
                paths.groupby(["unique_id", "path"])["y"]
                .agg(figure)
                .unstack()
                .quantile([0.1, 0.9], axis=1)
            )
            covered.append(table[300:].agg(figure).between(*bounds.to_numpy()).mean())
    np.testing.assert_allclose(100 * np.reshape(covered, (-1, 2)).mean(axis=0), 80, atol=8)


@pytest.mark.parametrize("days", [12, 60])
def test_a_total_with_a_young_part_is_no_wider_than_its_parts_together(days):
    table = wide(np.random.default_rng(0).normal([100, 90, 70], [5, 4, 3], (300, 3)))
    table.iloc[:-days, 2] = np.nan
    rows = previsio.forecast(table, 7, model="ets", totals=True).forecast
    widths = rows.eval("width = hi_95 - lo_95").pivot(index="ds", columns="unique_id")["width"]
    assert (widths.pop("total") < widths.sum(axis="columns")).all()


def test_limits_bind_the_paths_and_so_the_running_totals():
    table = wide(np.random.default_rng(0).normal(1, 5, (100, 1)))
    result = previsio.forecast(table, 7, model="ets", min=0, max=6, running_total=True)
    assert result.paths(100)["y"].between(0, 6).all()
    assert result.forecast["running_lo_95"].min() == 0
    assert (result.forecast["running_hi_95"] <= 6 * np.arange(1, 8)).all()


@pytest.mark.parametrize("length", [2, 5, 30])
def test_any_history_has_paths(length):
    result = previsio.forecast(
        wide(np.arange(length)[:, None] + [5.0, 9]), 12, model="ets", totals=True
    )
    assert result.paths(3)["y"].notna().sum() == 3 * 12 * 3


def test_a_result_draws_and_shows_itself(result):
    figure = result.plot(["total", "s001"])
    assert isinstance(figure, Figure)
    assert [axes.get_title() for axes in figure.axes] == ["total", "s001"]
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(previsio.PrevisioError, match="no series 'nowhere'"):
        result.plot("nowhere")
    assert all(words in repr(result) for words in ("Forecast by ets", result.verdict[0], "lo_80"))


def test_names_stay_text_in_a_notebook():
    class Tags(HTMLParser):
        def handle_starttag(self, tag, _):
            found.add(tag)

    table, found = pd.DataFrame({"ds": pd.date_range("2024", periods=3), "<script>": 1.0}), set()
    Tags().feed(previsio.forecast(table, 2, model="seasonal_naive")._repr_html_())
    assert "table" in found
    assert "script" not in found
