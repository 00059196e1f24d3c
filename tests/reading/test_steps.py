"""Regular steps: absent rows, stray times and unusual frequencies. All data is generated."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import PrevisioError
from tests.reading.samples import (
    DAILY,
    ROWS,
    WINTER_DAYS,
    WINTER_VALUES,
    assert_counts,
    assert_same,
    counting,
    lines,
)


def test_absent_rows_are_zero_on_request_and_are_asked_about_otherwise(read):
    days = pd.date_range("2024", periods=200, name="date")
    counts = np.random.default_rng(0).poisson([0.1, 0.4, 9], (200, 3))
    wide = pd.DataFrame(counts, days, pd.Index(["a", "b", "c"], name="item"))
    rows = wide.stack().rename("sales").reset_index().query("sales > 0")
    with pytest.raises(PrevisioError, match=r"times of a, b\. .*--absent zero.*--absent gap"):
        read(rows)
    assert_same(read(rows, absent="zero"), wide)
    alone = rows[rows["item"] == "a"]
    assert_same(
        read(alone, absent="zero")["a"], wide["a"][alone["date"].min() : alone["date"].max()]
    )
    assert "WARNING" not in read(wide.stack().rename("sales").reset_index()).attrs["notes"]


@pytest.mark.parametrize("name", ["sales", "y"])
def test_amounts_on_scattered_days_are_asked_about(read, name):
    is_sold = np.random.default_rng(1).random(len(WINTER_DAYS)) < 0.4
    table = pd.DataFrame({"date": WINTER_DAYS, name: WINTER_VALUES / 100})[is_sold]
    with pytest.raises(PrevisioError, match=r"--absent zero.*--absent gap"):
        read(table)
    zeros, gaps = (read(table, absent=answer)[name] for answer in ("zero", "gap"))
    assert (zeros == 0).sum() == gaps.isna().sum() == len(gaps) - is_sold.sum()


@pytest.mark.parametrize(
    ("name", "is_kept"),
    [
        ("kwh", np.random.default_rng(1).random(len(WINTER_DAYS)) < 0.7),
        ("y", (WINTER_DAYS < "2024-01-20") | (WINTER_DAYS > "2024-02-25")),
        ("sales", WINTER_DAYS.day_of_week < 5),
    ],
    ids=["a meter's dropouts", "an outage", "weekends"],
)
def test_real_gaps_are_read_without_a_question(read, name, is_kept):
    found = read(pd.DataFrame({"date": WINTER_DAYS, name: WINTER_VALUES})[is_kept])[name]
    assert found.dropna().tolist() == list(WINTER_VALUES[is_kept])


@pytest.mark.parametrize(
    ("year", "count", "given"),
    [
        *product(["2014", "7024"], [60], [DAILY, {"absent": "zero"}]),
        *product(["2014", "2724"], [5, 15, 19], [{}, DAILY]),
    ],
)
def test_a_mistyped_year_is_refused_before_the_steps_up_to_it_are_filled(read, year, count, given):
    with pytest.raises(PrevisioError, match=f"The time {year}-03-01 .*far from all others"):
        read(lines("date,n", year + ROWS[0][4:], *ROWS[1:count]), **given)


def test_a_short_table_may_start_with_a_lone_early_year(read):
    years = pd.to_datetime(["1990", *map(str, range(2010, 2024))])
    assert_counts(read(pd.DataFrame({"ds": years, "y": counting(years)})).dropna(), years)


@pytest.mark.parametrize("days", [(1, 15), (1, 16), (15, 31), (5, 20)])
def test_twice_a_month(days):
    months = pd.date_range("2019", periods=49, freq="MS")
    times = [month + pd.DateOffset(day=day) for month in months for day in days]
    sales = 100 + 50 * (np.arange(98) % 2) + np.random.default_rng(0).normal(0, 1, 98)
    table = pd.DataFrame({"date": times, "sales": sales})[:-2]
    rows = previsio.forecast(table, "1mo", model="seasonal_naive").forecast
    expected = pd.to_datetime(["2023-01-01", "2023-01-16"]) if days == (5, 20) else times[-2:]
    assert rows["ds"].tolist() == list(expected)
    np.testing.assert_allclose(rows["forecast"], [100, 150], rtol=0.05)


@pytest.mark.parametrize("weekdays", [[1, 3, 5], [0, 3], [0, 2, 4, 6], [5, 6]])
@pytest.mark.parametrize("freq", [None, "D"])
def test_a_series_of_some_weekdays_is_forecast_on_those(weekdays, freq):
    days = pd.date_range("2024-01-01", periods=154)
    table = pd.DataFrame({"date": days, "y": 10 + days.day_of_week})[
        days.day_of_week.isin(weekdays)
    ]
    ahead = previsio.forecast(table, "14d", model="seasonal_naive", freq=freq).forecast
    assert sorted(ahead["ds"].dt.day_of_week) == sorted(weekdays * 2)
    assert (ahead["forecast"] == 10 + ahead["ds"].dt.day_of_week).all()
