"""Patterns that anyone sees in a plot, on generated data whose right answer is known."""

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

import previsio
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from previsio.models.effects.find_effects import find_effects
from previsio.series.frames import to_panel

WEEK = np.array([1.0, 0.9, 0.95, 1.05, 1.2, 1.35, 0.7])
MONTHS = np.array([0.7, 0.6, 0.8, 0.9, 1.1, 1.4, 1.7, 1.6, 1.1, 0.9, 0.8, 1.0])


@pytest.fixture(params=[1, 2, 3])
def random(request):
    return np.random.default_rng(request.param)


def noisy(right, random, noise=0.04):
    return right * (1 + random.normal(0, noise, np.shape(right)))


def long_table(times, y, **covariates):
    wide = pd.DataFrame(np.reshape(y, (len(times), -1)), pd.Index(times, name="ds"))
    table = wide.rename(columns="s{:04}".format).melt(None, None, "unique_id", "y", None, False)
    return table.assign(**covariates).reset_index()


def points(times, y, horizon, **covariates):
    """`auto`'s forecast of the last `horizon` times, from those before."""
    panel = to_panel(long_table(times, y, **covariates), times.freqstr, known=list(covariates))
    model, end = Auto(AutoSettings(trees=30)), len(times) - horizon
    model.fit(panel.history(end), horizon)
    return model.predict(panel.history(end), panel.future(end, horizon)).values.squeeze()


def assert_near(forecast, right):
    """Within 15% of each right value; of their mean, where it is 0."""
    right = np.asarray(right, float)[-len(forecast) :]
    errors = np.abs(forecast - right) / np.where(right == 0, right.mean(), np.abs(right))
    assert errors.max() < 0.15


def after_easter(times):
    return np.array([(day - easter(day.year)).days for day in times.date])


EVENTS = {
    "a fixed date": ("2023-02-20", lambda t: np.where((t.month == 2) & (t.day == 14), 2.5, 1)),
    "a moving feast": ("2023-04-15", lambda t: np.where(after_easter(t) == -2, 0.4, 1)),
    "a month's ends": ("2023-06-08", lambda t: 1 + t.is_month_end + 0.6 * (t.day <= 2)),
    "an nth weekday": (
        "2023-05-20",
        lambda t: 1 + ((t.day_of_week == 2) & ((t.day - 1) // 7 == 1)),
    ),
    "a yearly closure": ("2023-07-24", lambda t: ~((t.month == 7) & (t.day >= 15))),
    "a closure under way": ("2023-08-26", lambda t: ~((t.month == 8) & (abs(t.day - 12) < 9))),
    "a fair under way": ("2023-08-26", lambda t: 1 + ((t.month == 8) & (abs(t.day - 12) < 9))),
    "closed on feasts": ("2023-04-15", lambda t: ~np.isin(after_easter(t), [-2, 1])),
}


@pytest.mark.parametrize("event", EVENTS)
def test_a_calendar_event_in_daily_data(event, random):
    end, factor = EVENTS[event]
    times = pd.date_range("2018", end)
    right = 80 * WEEK[times.day_of_week] * factor(times)
    assert_near(points(times, noisy(right, random), 14), right)


@pytest.mark.parametrize("feast", ["midsummer", "easter"])
def test_a_calendar_event_in_weekly_data(feast, random):
    times = pd.date_range("2015", "2023-07-10" if feast == "midsummer" else "2023-05", freq="W-MON")
    days = [
        pd.Timestamp(easter(year) if feast == "easter" else f"{year}-06-23")
        for year in range(2015, 2024)
    ]
    right = np.full(len(times), 50.0)
    right[times.searchsorted(days, side="right") - 1] *= 2.4
    assert_near(points(times, noisy(right, random), 8), right)


def test_two_years_of_months_keep_their_season(random):
    times = pd.date_range("2020-04", periods=36, freq="MS")
    right = 300 * MONTHS[times.month - 1]
    assert_near(points(times, noisy(right, random, 0.03), 12), right)


@pytest.mark.parametrize(("freq", "length", "slope"), [("YS", 8, 7), ("MS", 15, -4), ("D", 40, 3)])
def test_a_plain_trend_goes_on(freq, length, slope, random):
    times = pd.date_range("2001", periods=length + 5, freq=freq)
    right = (130 if slope < 0 else 5) + slope * np.arange(len(times))
    assert_near(points(times, right + random.normal(0, 0.3, len(times)), 5), right)


def test_a_one_off_is_not_repeated(random):
    times = pd.date_range("2014", "2020-12", freq="MS")
    right = 900 * MONTHS[times.month - 1]
    strike = np.where((times >= "2019-05") & (times < "2019-08"), 0.15, 1)
    assert_near(points(times, noisy(right * strike, random, 0.03), 12), right)


@pytest.mark.parametrize("factor", [0.3, 4])
def test_a_level_shift_is_followed_with_ordinary_intervals(factor, random):
    times = pd.date_range("2022", periods=407)
    right = 60 * WEEK[times.day_of_week] * np.where(np.arange(407) < 365, 1, factor)
    rows = previsio.forecast(long_table(times, noisy(right, random))[:400], 7).forecast
    assert_near(rows["forecast"].to_numpy(), right)
    assert ((rows["hi_95"] - rows["lo_95"]) / right[-7:]).max() < 1


def test_sparse_counts_add_up_and_are_judged_by_squared_error(random):
    times, rates = pd.date_range("2019", periods=60, freq="MS"), random.uniform(0.05, 0.6, 50)
    sales = random.poisson(rates, (60, 50)) * random.integers(1, 4, (60, 50))
    result = previsio.forecast(long_table(times, sales), 6, quantile=[50, 90])
    assert result.forecast["forecast"].sum() == pytest.approx(6 * 2 * rates.sum(), rel=0.2)
    assert (result.forecast["q_50"] == 0).mean() > 0.8
    assert (result.forecast["q_90"] % 1 == 0).all()
    assert "RMSE" in result.verdict[0]
    assert any("bias" in line for line in result.verdict)


def test_launched_and_discontinued_series(random):
    times = pd.date_range("2022", periods=507)
    right = 70 * WEEK[times.day_of_week][:, None] * np.ones(3)
    right[:440, 1], right[330:, 2] = 0, 0
    table = long_table(times, noisy(right, random, 0.08))
    rows = previsio.forecast(table[table["ds"] < times[500]], 7).forecast.set_index("unique_id")
    assert_near(rows.loc["s0001", "forecast"].to_numpy(), right[:, 1])
    assert (rows.loc["s0002", "forecast"] == 0).all()
    widths = (rows["hi_95"] - rows["lo_95"])["s0001"] / right[-7:, 1]
    assert 0.5 < widths.mean() / (2 * 1.96 * 0.08) < 2.5


def test_an_exact_driver_is_used_in_full(random):
    times, orders = pd.date_range("2022", periods=300), random.uniform(0, 40, 300)
    orders[-3:] = 1, 45, 2
    right = 15 + 6 * orders
    assert_near(points(times, right + random.normal(0, 1, 300), 10, orders=orders), right)


def test_a_flag_that_closes_a_shop_gives_zero(random):
    times, is_open = pd.date_range("2022", periods=300), 1.0 * (random.random(300) > 0.08)
    is_open[-4] = 0
    right = 200 * WEEK[times.day_of_week] * is_open
    forecast = points(times, noisy(right, random), 10, open=is_open)
    assert_near(forecast, right)
    assert forecast[-4] == 0


def test_a_covariate_in_words(random):
    times, offer = pd.date_range("2022", periods=210), random.choice(["none", "flyer", "tv"], 210)
    right = 90 * pd.Series(offer).map({"none": 1, "flyer": 1.4, "tv": 2.2}).to_numpy()
    table = long_table(times, noisy(right, random), offer=offer)
    result = previsio.forecast(table[:200], 10, future=table[200:].drop(columns="y"))
    assert_near(result.forecast["forecast"].to_numpy(), right)


def test_a_blank_that_has_meant_none_does_so_ahead():
    times = pd.date_range("2022", periods=105)
    offer = np.where((np.arange(105) % 9 == 0) & (np.arange(105) < 100), "tv", None)
    y = np.r_[np.where(offer == "tv", 20, 10)[:100], np.full(5, np.nan)]
    result = previsio.forecast(long_table(times, y, offer=offer), 5, model="ets")
    assert "Known ahead: offer." in result.notes


def test_a_drifting_covariate_is_left_to_the_global_model(random):
    times, people = pd.date_range("1980", periods=40, freq="YS"), random.uniform(1, 3, 40).cumsum()
    table = long_table(times, 100 + 5 * people + random.normal(0, 0.1, 40), people=people)
    assert not find_effects(to_panel(table, "YS", known=["people"])).slopes


def test_series_with_growth_drivers_lean_on_the_model_that_reads_them(random):
    times = pd.date_range("1980", periods=40, freq="YS")
    people = np.geomspace(1, 100, 10) * np.exp(random.uniform(0, 0.05, (40, 10)).cumsum(axis=0))
    table = long_table(times, noisy(3 * people, random, 0.01), people=people.T.ravel())
    model = Auto(AutoSettings(trees=10))
    model.fit(to_panel(table, "YS", known=["people"]), 3)
    assert model.choices()["global"] == 1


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


@pytest.mark.parametrize(("freq", "length"), [("D", 1900), ("W-MON", 420), ("MS", 24), ("YS", 12)])
def test_nothing_is_invented_in_pure_noise(freq, length, random):
    times, y = pd.date_range("2001", periods=length + 12, freq=freq), np.full(length + 12, 100.0)
    covariates = {
        "price": random.uniform(1, 2, len(y)),
        "flag": 1.0 * (random.random(len(y)) < 0.2),
    }
    y = noisy(y, random, 0.08)
    effects = find_effects(to_panel(long_table(times, y, **covariates), freq, known=[*covariates]))
    assert not effects.events | effects.closures | effects.slopes
    np.testing.assert_allclose(points(times, y, 12), 100, rtol=0.1)
