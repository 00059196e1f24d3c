"""Forecasts that must add up, and those a year ahead, on generated meters."""

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from tests.ensemble.generated import long_table

SMALL = Auto(AutoSettings(trees=20, rows=10_000))


def forecast(table, horizon, **options):
    return previsio.forecast(table, horizon, model=SMALL, target="y", id="unique_id", **options)


def heating(start, days, seed=0):
    """Return the times, the temperature and the gas of a boiler that is nearly off in summer."""
    times, random = pd.date_range(start, periods=days), np.random.default_rng(seed)
    spells = pd.Series(random.normal(0, 5, days)).ewm(alpha=0.4).mean().to_numpy()
    degrees = 11 - 8 * np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 20) / 365) + spells
    return times, degrees, np.round(12 * np.maximum(15 - degrees, 0) * random.normal(1, 0.08, days))


@pytest.mark.parametrize(("seed", "busy_share"), [(0, 0.2), (3, 0.12)])
def test_a_homes_week_adds_up_though_most_hours_are_at_its_base(seed, busy_share):
    times, random = pd.date_range("2024", periods=24 * 84, freq="h"), np.random.default_rng(seed)
    is_awake = (times.hour >= 7) & (times.hour < 22)
    y = random.normal(0.15, 0.02, len(times)) + 2 * is_awake * (
        random.random(len(times)) < busy_share
    )
    rows = forecast(long_table(times, y), "7d", quantile=50).forecast
    assert rows["forecast"].sum() == pytest.approx(168 * y[-24 * 35 :].mean(), rel=0.12)
    assert rows["q_50"].sum() < 0.75 * rows["forecast"].sum()
    assert rows["forecast"][~is_awake[:168]].mean() == pytest.approx(0.15, abs=0.04)


@pytest.mark.parametrize(
    ("start", "years", "knows_temperature"),
    [("2021-01", 1, False), ("2021-04", 1, False), ("2021-07", 1, True), ("2021-01", 2, True)],
)
def test_a_years_gas_is_known_from_twelve_months(start, years, knows_temperature):
    times, degrees, gas = heating(start, 365 * years)
    covariates = {"temperature": degrees} if knows_temperature else {}
    result = forecast(long_table(times, gas, **covariates), 365, above=1e9)
    (year,) = result.summary.itertuples()
    assert year.total == pytest.approx(gas.sum() / years, rel=0.12)
    assert 0.6 * year.total < year.total_lo_80 < 0.95 * year.total
    assert 1.05 * year.total < year.total_hi_80 < 1.6 * year.total
    assert any("past year" in note for note in result.notes) == knows_temperature


def test_twelve_monthly_bills_give_next_years_shape():
    times, _, gas = heating("2021", 365)
    bills = pd.Series(gas, times).resample("MS").sum()
    rows = forecast(long_table(bills.index, bills.to_numpy()), 12).forecast
    assert rows["forecast"].sum() == pytest.approx(bills.sum(), rel=0.15)
    assert rows["forecast"][6] < 0.2 * rows["forecast"][0]


@pytest.mark.parametrize(
    ("start", "end", "freq"),
    [
        ("2021-01", "2021-12-31", "D"),  # It starts and ends closed.
        ("2021-01", "2021-11-30", "D"),  # It lacks a month of a year.
        ("2020-12", "2022-12-31", "D"),
        ("2021-01", "2021-12-31", "MS"),
    ],
)
def test_a_pool_that_is_closed_in_winter_opens_again(start, end, freq):
    times, random = pd.date_range(start, "2023-12-31", freq=freq), np.random.default_rng(0)
    y = times.month.isin(range(5, 10)) * random.normal(300, 30, len(times))
    known, steps = (times <= end).sum(), 365 if freq == "D" else 12
    rows = forecast(long_table(times[:known], y[:known]), steps).forecast
    actual = y[known : known + steps]
    assert np.abs(rows["forecast"] - actual).sum() < 0.25 * actual.sum()
    is_covered = (rows["lo_95"] <= actual) & (actual <= rows["hi_95"])
    assert is_covered[actual > 0].mean() > 0.85
    assert rows["hi_95"].max() < 3 * y.max()


def test_a_year_that_ends_on_its_peak_is_no_change_of_level():
    y = np.array([100.0] * 10 + [160, 300]) * np.random.default_rng(0).normal(1, 0.03, 12)
    rows = forecast(long_table(pd.date_range("2021", periods=12, freq="MS"), y), 12).forecast
    assert rows["forecast"].sum() == pytest.approx(y.sum(), rel=0.1)


@pytest.mark.parametrize("noise", [0.02, 0.15])
def test_a_growing_revenue_is_not_taken_for_weather(noise):
    times, random = pd.date_range("2019", periods=365 * 3), np.random.default_rng(0)
    years = np.arange(len(times)) / 365
    y = 100 * (1 + 0.4 * np.cos(2 * np.pi * years)) * 1.25**years
    revenue = 9.5 * y * random.normal(1, noise, len(times))
    assert not any(
        "past year" in note for note in forecast(long_table(times, y, revenue=revenue), 30).notes
    )


def test_a_temperature_that_is_given_later_replaces_that_of_past_years():
    times, degrees, gas = heating("2021-01", 365 * 2)
    predictor = previsio.Predictor(30, model=SMALL, target="y", id="unique_id")
    predictor.fit(long_table(times, gas, temperature=degrees))
    assert any("past year" in note for note in predictor.predict().notes)
    frost = pd.DataFrame({"ds": pd.date_range("2023", periods=30), "temperature": 0.0})
    result = predictor.predict(future=frost)
    assert result.forecast["forecast"].mean() == pytest.approx(12 * 15, rel=0.1)
    assert not any("past year" in note for note in result.notes)


def test_a_year_with_a_change_of_level_is_not_taken_for_a_season():
    times, random = pd.date_range("2021", periods=365), np.random.default_rng(0)
    y = np.where(times.month > 6, 200, 100) * random.normal(1, 0.04, 365)
    np.testing.assert_allclose(
        forecast(long_table(times, y), 180).forecast["forecast"], 200, rtol=0.2
    )


def test_a_meter_that_is_off_in_summer_follows_the_temperature_in_autumn():
    times, degrees, gas = heating("2021", 365 + 325)
    table = long_table(times, np.where(np.arange(len(gas)) < len(gas) - 14, gas, np.nan))
    rows = forecast(table.assign(temperature=degrees), 14).forecast
    assert np.abs(rows["forecast"] - gas[-14:]).mean() < 0.15 * gas[-14:].mean()


def test_a_backtest_does_not_see_the_weather_that_came_and_a_saved_model_needs_no_future(tmp_path):
    times, degrees, gas = heating("2021", 760)
    table = long_table(times, gas, temperature=degrees)
    predictor = previsio.Predictor(60, model=SMALL, target="y").fit(table[:730])
    past = predictor.predict().backtest.query("step > 14")
    assert (past["forecast"] - past["y"]).abs().mean() > 0.2 * past["y"].mean()
    predictor.save(tmp_path / "model")
    later = previsio.Predictor.load(tmp_path / "model").update(table[730:]).predict()
    pd.testing.assert_frame_equal(later.forecast, predictor.update(table[730:]).predict().forecast)


def test_the_intervals_of_counts_in_opening_hours_are_as_wide_as_poissons():
    times, random = pd.date_range("2024", periods=24 * 63, freq="h"), np.random.default_rng(0)
    rate = 50.0 * ((times.hour >= 9) & (times.hour < 18) & (times.day_of_week < 5))
    rows = forecast(long_table(times, random.poisson(rate)), "7d").forecast
    widths = (rows["hi_95"] - rows["lo_95"])[rate[:168] > 0] / (2 * 1.96 * np.sqrt(50))
    assert widths.between(0.6, 1.5).all()


@pytest.mark.parametrize("factor", [0.3, 3])
def test_six_months_after_a_change_of_level_the_intervals_are_of_use(factor):
    times, random = pd.date_range("2019", periods=54, freq="MS"), np.random.default_rng(0)
    y = 1000 * np.where(np.arange(54) >= 48, factor, 1) * random.normal(1, 0.04, 54)
    rows = forecast(long_table(times, y), 12).forecast
    assert (rows["lo_95"] > 0.25 * rows["forecast"]).all()
    assert (rows["hi_95"] < 2.5 * rows["forecast"]).all()


@pytest.mark.parametrize(("growth", "is_biased"), [(1.0, False), (1.02, True)])
def test_the_verdict_reports_a_clear_bias(growth, is_biased):
    times, random = pd.date_range("2023", periods=200), np.random.default_rng(0)
    table = long_table(times, 100 * growth ** np.arange(200) * random.normal(1, 0.05, 200))
    verdict = previsio.forecast(table, 7, model="seasonal_naive").verdict
    expected = ["It has a bias: in total, its past forecasts were 13% too low."] * is_biased
    assert [line for line in verdict if "bias" in line] == expected


def test_drivers_follow_the_members_that_the_stack_has_chosen():
    """Only the trees can learn that the heat matters at weekends alone."""
    times, random = pd.date_range("2022", periods=407), np.random.default_rng(0)
    heat = random.uniform(-1, 1, 407)
    effect = 30 * heat * (times.day_of_week > 4)
    y = np.r_[(100 + effect + random.normal(0, 1, 407))[:400], np.full(7, np.nan)]
    result = previsio.forecast(long_table(times, y, heat=heat), 7, target="y")
    explained = result.fitted.model.with_member_weights(result.fitted.stack.latest_weights).explain(
        result.fitted.task.panel, result.fitted.task.future
    )
    np.testing.assert_allclose(sum(explained.values()), result.fitted.log.medians[-1], rtol=1e-5)
    np.testing.assert_allclose(result.drivers["heat"], explained["heat"][:, 0])


@pytest.mark.parametrize(("first_day", "ratio"), [(220, 0.4), (440, 1.6)])
def test_a_change_of_level_in_two_years_is_not_repeated_next_year(first_day, ratio):
    times, random = pd.date_range("2021", periods=730 + 364), np.random.default_rng(0)
    season = 1 + 0.3 * np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365)
    expected = 100 * season * np.where(np.arange(len(times)) >= first_day, ratio, 1)
    y = expected * random.normal(1, 0.06, len(times))
    rows = forecast(long_table(times[:730], y[:730]), 364).forecast
    by_four_weeks = (rows["forecast"] / expected[730:]).to_numpy().reshape(13, 28).mean(axis=1)
    np.testing.assert_allclose(by_four_weeks, 1, atol=0.08)


@pytest.mark.parametrize(("days", "is_ambiguous"), [(240, True), (605, False)])
def test_heating_that_is_off_in_its_first_year_is_named(days, is_ambiguous):
    times = pd.date_range("2021-11", periods=days)
    gas = np.where(times.month.isin([6, 7, 8]), 0, 100 + np.arange(days) % 5)
    result = previsio.forecast(long_table(times, gas), 7, model="seasonal_naive")
    assert any("off for the season" in note for note in result.notes) == is_ambiguous
