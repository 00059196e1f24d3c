"""The building baseline, against generated meters whose true use is known."""

import numpy as np
import pandas as pd
import pytest

from previsio.decisions.baseline import Calendar, Conditions, fit_baseline, flag_outages

DAYS = pd.date_range("2021", "2023-12-31")
HOLIDAYS = DAYS[DAYS.strftime("%m-%d").isin(["01-01", "05-01", "08-15", "12-25"])]
CALENDAR = Calendar(DAYS, HOLIDAYS.date.tolist())
DATES = DAYS.strftime("%m-%d")
TEMPERATURE = 12 - 10 * np.cos(2 * np.pi * (DAYS.day_of_year.to_numpy() - 15) / 365)
TEMPERATURE += np.random.default_rng(0).normal(0, 3, len(DAYS))
HEATING, COOLING = np.maximum(14 - TEMPERATURE, 0), np.maximum(TEMPERATURE - 19, 0)
WEATHER = Conditions(CALENDAR, TEMPERATURE)
IS_LATER = DAYS.year == 2023
IS_WEEKDAY = DAYS.day_of_week < 5


def between(first, last, days=DAYS):
    return (days >= first) & (days <= last)


def add_noise(use):
    return use * np.random.default_rng(1).normal(1, 0.04, len(DAYS))


def office(is_open=IS_WEEKDAY):
    return np.where(is_open & ~DAYS.isin(HOLIDAYS), 200 + 9 * HEATING + 12 * COOLING, 80 + HEATING)


METERS = {
    "an office": office(),
    "a weekend on Friday and Saturday": office(~DAYS.day_of_week.isin([4, 5])),
    "a closure at Christmas": office(IS_WEEKDAY & between("01-02", "12-23", DATES)),
    "a school's boiler": 4 + 20 * HEATING * IS_WEEKDAY * ~between("03-20", "11-05", DATES),
    "a boiler that is off in summer": 30 * HEATING,
    "a solar roof": 10 * HEATING - 40,
}


@pytest.mark.parametrize("name", METERS)
def test_a_later_year_is_predicted_without_seeing_it(name):
    truth = METERS[name]
    baseline = fit_baseline(np.where(IS_LATER, np.nan, add_noise(truth)), WEATHER)
    later = Conditions(Calendar(DAYS[IS_LATER], CALENDAR.holidays), TEMPERATURE[IS_LATER])
    errors = (baseline.predict(later).expected - truth[IS_LATER]) / np.abs(truth).mean()
    assert np.abs(errors).mean() < 0.03
    assert abs(errors.mean()) < 0.01
    assert not [change for change in baseline.changes if change.kind != "closure"]


def test_the_balance_points_and_the_residual_scale_are_the_true_ones():
    baseline = fit_baseline(add_noise(office()), WEATHER, ~IS_LATER)
    points = [slope.balance_point for slope in baseline.response.slopes]
    assert points == pytest.approx([14, 19], abs=1)
    assert baseline.predict(WEATHER).scale == pytest.approx(0.04 * office(), rel=0.35)


@pytest.mark.parametrize("weather", [WEATHER, Conditions(CALENDAR)], ids=["weather", "none"])
def test_a_closure_that_comes_each_year_is_expected(weather):
    is_closed = between("2021-08-02", "2021-08-20") | between("2022-08-01", "2022-08-19")
    use = add_noise(np.where(IS_WEEKDAY & ~is_closed, 200.0, 80))
    baseline = fit_baseline(np.where(IS_LATER, np.nan, use), weather)
    expected = pd.Series(baseline.predict(weather).expected, DAYS)
    assert [change.kind for change in baseline.changes] == ["closure"]
    assert expected[["2023-08-09", "2023-09-06"]].tolist() == pytest.approx([80, 200], rel=0.1)


@pytest.mark.parametrize("value", [0.0, 7.0])
@pytest.mark.parametrize("days", [35, 800])
def test_a_constant_meter_is_expected_to_stay_so(value, days):
    use = np.where(np.arange(len(DAYS)) < days, value, np.nan)
    assert fit_baseline(use, WEATHER).predict(WEATHER).expected == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize(
    ("zeros", "flagged"),
    [
        (between("2022-03-01", "2022-03-10"), 10),
        (between("08-01", "08-20", DATES), 0),
        (DAYS.day_of_week == 6, 0),
        (DAYS >= "2022-06-01", 579),
    ],
    ids=["once", "each year", "each Sunday", "for good"],
)
def test_only_zeros_that_do_not_recur_are_an_outage(zeros, flagged):
    assert flag_outages(np.where(zeros, 0, add_noise(100)), CALENDAR).sum() == flagged
