"""Intervals and verdicts, which must not be both wrong and sure, on generated data."""

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from tests.ensemble.generated import long_table, noisy

SMALL = Auto(AutoSettings(trees=20, rows=10_000))
WEEK = np.array([1.0, 1.02, 1.03, 1.02, 0.98, 0.85, 0.8])


def forecast(times, y, horizon, **options):
    columns = options.pop("columns", {})
    y = np.r_[y, np.full(len(times) - len(y), np.nan)]
    table = pd.DataFrame({"ds": times, "y": y, **columns})
    return previsio.forecast(table, horizon, model=SMALL, target="y", **options)


def demand(end, years=4):
    """Daily, with a winter and a summer peak, a dip at Christmas and spells of weather."""
    times, random = pd.date_range(end=end, periods=years * 365), np.random.default_rng(0)
    spells = pd.Series(random.normal(0, 0.06, len(times))).ewm(alpha=0.3).mean().to_numpy()
    year = 1 + 0.12 * np.cos(4 * np.pi * (times.day_of_year.to_numpy() - 20) / 365.25)
    christmas = np.where((times.month == 12) & (times.day > 23), 0.85, 1)
    return times, 1000 * year * christmas * WEEK[times.day_of_week] * (1 + spells)


def test_a_year_ahead_is_not_anchored_on_the_last_week_and_is_judged_against_last_year():
    times, y = demand("2023-12-31", 6)
    y[-372:-365] *= 0.92
    result = forecast(times[:-365], y[:-365], 365)
    assert result.forecast["forecast"].sum() == pytest.approx(y[-365:].sum(), rel=0.02)
    assert "the best baseline, last_year," in result.verdict[0]


def test_the_verdict_says_how_much_of_a_long_horizon_was_tested():
    times, y = demand("2023-12-31", 1)
    result = forecast(times, y, 300)
    tested = result.backtest["step"].max()
    assert f"The backtest reached only step {tested} of the 300." in result.verdict


def test_the_backtest_includes_the_season_that_is_coming():
    times, y = demand("2023-03-31")
    scored = forecast(times, y, 30).backtest["ds"]
    assert scored.between("2022-04-01", "2022-04-30").any()


@pytest.fixture(scope="module")
def blank():
    """Forecast the week's total with the last reading left blank."""
    times, y = demand("2023-05-10", 1)
    return forecast(times, y[:-1], 8).forecast["forecast"][1:].sum()


@pytest.mark.parametrize("factor", [0.7, 0.3, 1.6])
def test_one_bad_last_reading_does_not_move_the_week_and_is_named(factor, blank):
    times, y = demand("2023-05-10", 1)
    result = forecast(times, np.r_[y[:-1], factor * y[-1]], 7)
    assert result.forecast["forecast"].sum() == pytest.approx(blank, rel=0.02)
    assert any("the last value is a spike" in note for note in result.notes)


def test_a_covariate_beyond_its_range_is_named_and_widens_the_intervals():
    times, random = pd.date_range("2022", periods=407), np.random.default_rng(0)
    heat = np.r_[random.uniform(20, 36, 400), 25, 30, 35, 38, 41, 43, 30]
    right = 100 + 4 * np.maximum(heat - 24, 0) + 0.5 * np.maximum(heat - 36, 0) ** 2
    result = forecast(times, (right + random.normal(0, 2, 407))[:400], 7, columns={"heat": heat})
    rows = result.forecast
    assert (rows["hi_95"] >= right[400:]).all()
    widths = (rows["hi_95"] - rows["lo_95"]).to_numpy()
    assert widths[5] > 3 * widths[2]
    assert any("heat reaches 43, and has never been above 3" in line for line in result.verdict)


def test_solar_intervals_are_zero_at_night_and_cover_by_day():
    times, random = pd.date_range("2023-04", periods=24 * 120, freq="h"), np.random.default_rng(0)
    sun = np.maximum(np.cos(np.pi * (times.hour.to_numpy() - 12) / 12) - 0.05, 0)
    result = forecast(times, 50 * sun * random.beta(4, 1.5, 120).repeat(24), 24)
    rows, past = result.forecast, result.backtest
    assert (rows["hi_95"][sun[:24] == 0] == 0).all()
    by_day = past[past["y"] > 0]
    assert 100 * by_day["y"].between(by_day["lo_80"], by_day["hi_80"]).mean() == pytest.approx(
        80, abs=8
    )
    assert not any("too few past errors" in line for line in result.verdict)


def test_a_bound_stays_near_what_a_wind_farm_has_ever_given():
    times, random = pd.date_range("2023", periods=2000, freq="h"), np.random.default_rng(0)
    wind = pd.Series(random.normal(0, 9, 2000)).ewm(alpha=0.03).mean().to_numpy()
    y = 22 / (1 + np.exp(1 - 2 * wind)) * random.uniform(0.97, 1, 2000)
    end = 1500 + y[1500:].argmax() + 1
    assert forecast(times[:end], y[:end], 48).forecast["hi_95"].max() < 1.2 * y.max()


@pytest.mark.parametrize("start", ["2023-01-02", "2024-06-03"])
def test_a_holiday_that_never_has_a_row_gets_no_forecast(start):
    from holidays import country_holidays

    days = pd.bdate_range(start, "2024-12-20")
    days = days[~days.isin(pd.DatetimeIndex(list(country_holidays("ES", years=[2023, 2024]))))]
    y = np.random.default_rng(0).normal(200, 5, len(days))
    times = forecast(days, y, 10, holidays="ES").forecast["ds"]
    assert pd.Timestamp("2024-12-24") in set(times)
    assert pd.Timestamp("2024-12-25") not in set(times)


@pytest.fixture(params=[1, 2, 3])
def random(request):
    return np.random.default_rng(request.param)


def test_sparse_counts_add_up_and_are_judged_by_squared_error(random):
    times, rates = pd.date_range("2019", periods=60, freq="MS"), random.uniform(0.05, 0.6, 50)
    sales = random.poisson(rates, (60, 50)) * random.integers(1, 4, (60, 50))
    result = previsio.forecast(long_table(times, sales), 6, quantile=[50, 90])
    assert result.forecast["forecast"].sum() == pytest.approx(6 * 2 * rates.sum(), rel=0.2)
    assert (result.forecast["q_50"] == 0).mean() > 0.8
    assert (result.forecast["q_90"] % 1 == 0).all()
    assert "RMSE" in result.verdict[0]
    assert any("bias" in line for line in result.verdict)


def test_a_blank_that_has_meant_none_does_so_ahead():
    times = pd.date_range("2022", periods=105)
    offer = np.where((np.arange(105) % 9 == 0) & (np.arange(105) < 100), "tv", None)
    y = np.r_[np.where(offer == "tv", 20, 10)[:100], np.full(5, np.nan)]
    result = previsio.forecast(long_table(times, y, offer=offer), 5, model="ets")
    assert "Known ahead: offer." in result.notes


def test_intervals_cover_on_many_plain_series():
    """Its 400 series are as many separate trials, so one seed is enough."""
    random = np.random.default_rng(1)
    times = pd.date_range("2023", periods=127)
    y = noisy(random.uniform(20, 500, 400) * WEEK[times.day_of_week][:, None], random, 0.1)
    table = long_table(times, y)
    rows = previsio.forecast(table[table["ds"] < times[120]], 7).forecast.merge(table)
    for level in (80, 95):
        covered = rows["y"].between(rows[f"lo_{level}"], rows[f"hi_{level}"])
        assert 100 * covered.mean() == pytest.approx(level, abs=3)
