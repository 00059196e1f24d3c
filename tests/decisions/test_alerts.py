"""Faults planted in generated data, and healthy data that must raise no alert."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.api.run import run_check
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings

SMALL, PLAIN = Auto(AutoSettings(trees=15, rows=5000)), "seasonal_profile"
DAYS = pd.date_range(end="2024-06-02", periods=200)


def daily(series=1, seed=0):
    noise = np.random.default_rng(seed).normal(1, 0.03, (len(DAYS), series))
    return np.where(DAYS.day_of_week > 4, 100, 120)[:, None] * noise


def long(y, times=DAYS):
    wide = pd.DataFrame(y, pd.Index(times[: len(y)], name="ds")).add_prefix("m")
    return wide.reset_index().melt("ds", var_name="unique_id", value_name="y")


def found(result):
    """List the alerts but `stale`: the data is old, which is another test's subject."""
    return [(own["kind"], own.get("unique_id")) for own in result.alerts if own["kind"] != "stale"]


def two_weeks(y, folder, model=PLAIN):
    """Forecast the last week from the fortnight before it, which is quick, and check the whole."""
    recent = long(y[-21:-7], DAYS[-21:])
    previsio.forecast(recent, 7, model=model, journal=folder)
    run = run_check(long(y), folder, {}, None)
    return SimpleNamespace(alerts=[alert.to_dict() for alert in run.alerts])


def test_two_last_zeros_raise_an_alert_and_the_interval_holds_the_usual_week():
    y = daily()
    y[-2:] = 0
    result = previsio.forecast(long(y), 7, model=SMALL)
    assert found(result) == [("zero", "m0")]
    assert result.forecast["lo_95"].mean() < 114 < result.forecast["hi_95"].mean()


def test_a_late_reading_is_named_and_not_repeated():
    y = daily()
    y[-1], y[-5:-1] = y[-5:].sum(), 0
    result = previsio.forecast(long(y), 7, model=SMALL)
    assert found(result) == [("late_reading", "m0")]
    assert result.forecast["forecast"][0] == pytest.approx(120, rel=0.05)


@pytest.mark.parametrize(("factor", "words"), [(1000, "1,000 times"), (0.001, "1/1,000 of")])
def test_a_change_of_unit_is_named(factor, words):
    y = daily()
    y[-3:] *= factor
    result = previsio.forecast(long(y), 7, model=PLAIN)
    assert found(result) == [("unit_change", "m0")]
    assert f"{words} its usual size since 2024-05-31" in result.alerts[-1]["message"]


def test_a_fault_of_one_series_leaves_the_range_of_anothers_sum_alone():
    y = daily(8)
    y[-3:, 0] *= 1000
    rows = previsio.forecast(long(y), 7, model=PLAIN, running_total=True).forecast
    assert rows["running_hi_95"].iloc[-1] < 1.3 * rows["running_total"].iloc[-1]


def test_an_export_that_was_taken_too_early_is_named_once():
    y = daily(8)
    y[-1] *= 0.3
    assert found(previsio.forecast(long(y), 7, model=PLAIN)) == [("partial_reading", None)]


@pytest.mark.parametrize(("factor", "alerts"), [(0.5, 1), (0, 1), (1, 0)])
def test_one_month_of_seasonal_data_is_enough(factor, alerts):
    months = pd.date_range("2020", periods=50, freq="MS")
    y = (1 + 0.3 * np.sin(np.pi * months.month.to_numpy() / 6))[:, None] * daily(2)[::7][
        np.arange(50) % 29
    ]
    y[-1, 0] *= factor
    assert (
        found(previsio.forecast(long(y, months), 3, model="ets"))
        == [("left_forecast", "m0")] * alerts
    )


def test_a_closure_that_comes_every_year_is_no_alert():
    days = pd.date_range("2022", "2024-10-25")
    is_open = ~((days.strftime("%m-%d") > "10-10") | (days.month < 4))
    y = np.random.default_rng(0).normal(100, 3, len(days)) * is_open
    assert found(previsio.forecast(long(y[:, None], days), 7, model=PLAIN)) == []


@pytest.mark.parametrize("holidays", [None, "GB"])
def test_blank_last_rows_are_named_with_the_age_of_the_last_value(holidays):
    y = daily()
    y[-14:] = np.nan
    result = previsio.forecast(long(y), 7, model=PLAIN, holidays=holidays)
    assert found(result) == [("stopped", "m0")]
    assert "is of 2024-05-19, 14 days before" in result.alerts[-1]["message"]


def test_future_rows_with_no_offer_are_no_stopped_meter(tmp_path):
    offers = np.where(np.arange(len(DAYS)) % 9 == 0, "tv", None)
    offers[-3:] = None
    table = long(daily()).assign(offer=offers)

    def export(last_day):
        rows = table[:last_day]
        return rows.assign(y=rows["y"].mask(rows.index >= last_day - 3))

    previsio.forecast(export(191), 3, model=PLAIN, save=tmp_path / "model")
    result = previsio.forecast(export(200), 3, load=tmp_path / "model")
    assert not [alert for alert in result.alerts if alert["kind"] == "stopped"]


def test_four_faulty_meters_are_named_and_a_solar_meters_nights_are_not():
    hours, random = pd.date_range("2024-03", periods=24 * 70, freq="h"), np.random.default_rng(0)
    day = np.sin(np.pi * (hours.hour.to_numpy() - 6) / 12)[:, None]
    y = np.hstack([np.tile(50 + 20 * day, 5), 30 * day.clip(0).round(9)])
    y *= random.normal(1, 0.04, y.shape) * [4, 3, 2, 1, 1, 1]
    y[-72:, :4] = np.column_stack([[0] * 72, 0.02 * y[-72:, 1], [y[-73, 2]] * 72, [np.nan] * 72])
    result = previsio.forecast(long(y, hours).dropna(), 24, model=PLAIN)
    kinds = ["zero", "left_forecast", "stuck", "stopped"]
    assert found(result) == [(kind, f"m{number}") for number, kind in enumerate(kinds)]


@pytest.mark.parametrize("series", [2, 12])
@pytest.mark.parametrize("factor", [1.5, 0.7])
def test_a_series_that_left_its_forecast_for_three_days_is_named(factor, series, tmp_path):
    y = daily(series)
    y[-6:-3, 1] *= factor
    result = two_weeks(y, tmp_path)
    assert found(result) == [("left_forecast", "m1")]
    assert "from 2024-05-28 to 2024-05-30" in result.alerts[-1]["message"]


@pytest.mark.parametrize(("fault", "kind"), [(0.7, "moved_together"), (0, "zero")])
def test_what_most_series_share_is_said_once(fault, kind, tmp_path):
    y = daily(30)
    y[-5:-1, 3:] *= fault
    result = two_weeks(y, tmp_path)
    assert found(result) == [(kind, None)]
    assert set(result.alerts[-1]["series"]) == {f"m{number}" for number in range(3, 30)}


def test_new_and_gone_series_are_named(tmp_path):
    table = long(daily(4))
    previsio.forecast(
        table.query("unique_id != 'm3' and ds < @DAYS[-7]"), 7, model=PLAIN, journal=tmp_path
    )
    result = previsio.forecast(table.query("unique_id != 'm0'"), 7, model=PLAIN, journal=tmp_path)
    assert found(result) == [("new_series", "m3"), ("gone_series", "m0")]


def test_a_model_that_keeps_losing_to_its_baseline_is_named(tmp_path):
    y = daily(2)[-70:]
    runs = [
        previsio.forecast(long(y[: 70 - 7 * n]), 7, model="last_value", journal=tmp_path)
        for n in (3, 2, 1, 0)
    ]
    assert [("worse_than_baseline", None) in found(run) for run in runs] == [False] * 3 + [True]


def test_a_loaded_model_tells_its_errors_since_the_fit_apart(tmp_path):
    y = daily()
    y[-60:] *= np.linspace(1, 0.7, 60)[:, None]
    previsio.forecast(long(y[:-60]), 7, model=PLAIN, save=tmp_path / "model")
    result = previsio.forecast(long(y), 7, load=tmp_path / "model")
    assert ("refit_due", None) in found(result)
    assert any(line.startswith("Since the fit") for line in result.verdict)


def test_a_refit_is_no_longer_due_once_the_errors_are_normal_again(tmp_path):
    y = daily()
    y[-49:-35] *= np.random.default_rng(0).uniform(0.5, 1.5, (14, 1))
    previsio.forecast(long(y[:-49]), 7, model="seasonal_naive", save=tmp_path / "model")
    runs = [previsio.forecast(long(y[:end]), 7, load=tmp_path / "model") for end in (-35, None)]
    assert [("refit_due", None) in found(run) for run in runs] == [True, False]


def test_the_share_above_the_forecast_is_of_that_forecast(tmp_path):
    y = daily()
    y[-6:-3] *= 1.6
    table = long(y).rename(columns={"y": "sales"})
    issued = previsio.forecast(table[:-7], 7, model=PLAIN, journal=tmp_path).forecast["forecast"]
    run = run_check(table, tmp_path, {}, None)
    share = y[-6:-3].sum() / issued[1:4].sum() - 1
    assert f"was {share:.0%} above its forecast" in run.review.alerts[0].message
    assert run.review.excess.empty


def test_of_many_random_walks_only_one_that_has_risen_by_a_third_is_named(tmp_path):
    y = HEALTHY["walks"](np.random.default_rng(1), 1000)
    ((kind, name),) = found(two_weeks(y, tmp_path, "last_value"))
    walk = y[:, int(name.removeprefix("m"))]
    assert kind == "lasting_rise"
    assert walk[-1] > 4 / 3 * walk[-91]


HEALTHY = {
    "noise": lambda random, n: daily(n, random.integers(99)),
    "walks": lambda random, n: 100 * np.exp(random.normal(0, 0.01, (200, n)).cumsum(axis=0)),
    "counts": lambda random, n: random.poisson(random.lognormal(1, 1.5, n), (200, n)).astype(float),
    "skewed": lambda random, n: daily(n) * random.lognormal(0, 0.4, (200, n)),
    "gaps": lambda random, n: np.where(random.random((200, n)) < 0.05, np.nan, daily(n)),
    "closed on Sundays": lambda random, n: daily(n) * (DAYS.day_of_week < 6)[:, None],
}


@pytest.mark.parametrize(("kind", "series"), [*((kind, 4) for kind in HEALTHY), ("skewed", 1000)])
def test_a_healthy_week_is_silent(kind, series, tmp_path):
    model = "last_value" if kind == "walks" else PLAIN
    assert found(two_weeks(HEALTHY[kind](np.random.default_rng(1), series), tmp_path, model)) == []
