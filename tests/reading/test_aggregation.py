"""--aggregate, against what pandas computes from the true values. All data is generated."""

import numpy as np
import pandas as pd
import pytest

from previsio import PrevisioError
from tests.reading.samples import AUTUMN_HOURS, AUTUMN_USE, DAILY, HOURS, USE, assert_same


@pytest.mark.parametrize("how", ["sum", "mean", "last"])
@pytest.mark.parametrize("freq", ["D", "W", "MS", "ME"])
def test_finer_data_becomes_whole_periods(read, how, freq):
    table = read(USE, aggregate=how, freq=freq)
    assert_same(table["kwh"], USE.resample(freq).agg(how)[:-1])
    assert "Left out the unfinished last period" in table.attrs["notes"]


def test_months_stay_in_their_quarters(read):
    months = pd.DataFrame({"month": pd.date_range("2020", periods=24, freq="MS"), "y": 5.0})
    assert read(months, aggregate="sum", freq="QS")["y"].tolist() == [15] * 8


def test_a_sum_that_lacks_readings_is_a_gap_and_not_low_use(read):
    days = read(USE.drop(HOURS[[*range(50, 60), *range(96, 120)]])[5:], aggregate="sum", freq="D")
    expected = USE.resample("D").sum()[1:-1]
    assert_same(days["kwh"], expected.mask(expected.index.isin(HOURS[[48, 96]])))


def test_a_sum_allows_for_a_missed_reading(read):
    use = pd.Series(2.0, AUTUMN_HOURS, name="kwh").drop(AUTUMN_HOURS[30])
    assert read(use, **DAILY)["kwh"].tolist() == [48, 48, 48, 50, 48, 48, 48]


def test_last_days_that_lack_readings_are_not_the_future(read):
    table = pd.DataFrame({"time": AUTUMN_HOURS, "kwh": 1.0, "temp": AUTUMN_USE.to_numpy()})
    found = read(table.drop(index=[*range(125, 130), *range(150, 155)]), **DAILY)
    assert found["kwh"].tolist() == [24, 24, 24, 25, 24]


@pytest.fixture(scope="module")
def receipts():
    random, days = np.random.default_rng(0), pd.date_range("2024-02-01", periods=60)
    since = pd.to_timedelta(random.integers(9 * 60, 19 * 60, 1800), unit="min")
    sales = pd.DataFrame(
        {"time": (days.repeat(30) + since).sort_values(), "receipt_id": range(1800)}
    )
    lines = sales.loc[sales.index.repeat(random.integers(1, 4, 1800))].assign(quantity=1)
    return lines.assign(
        item=random.choice(["bread", "tea", "jam"], len(lines), p=[0.6, 0.39, 0.01])
    )


@pytest.mark.parametrize("precision", ["min", "D"])
def test_receipts_are_refused_with_the_option_that_sums_them(read, receipts, precision):
    lines = receipts.assign(time=receipts["time"].dt.floor(precision))
    for table in (lines, lines.drop(columns="receipt_id")):
        with pytest.raises(PrevisioError, match="--aggregate sum"):
            read(table, target="quantity")
    days = read(lines, aggregate="sum", freq="D", target="quantity")
    expected = pd.crosstab(lines["time"].dt.normalize(), lines["item"])
    assert list(days) == list(expected)
    assert_same(days, expected.where(expected.cummax() > 0))
    whole = read(lines, aggregate="sum", freq="D", target="quantity", id="none")
    assert_same(whole["quantity"], expected.sum(axis="columns"))


def test_a_day_of_receipts_that_stops_at_noon_is_unfinished(read, receipts):
    lines = receipts[receipts["time"] < "2024-03-31 12:00"]
    days = read(lines, aggregate="sum", freq="D", target="quantity")
    assert days.index[-1] == pd.Timestamp("2024-03-30")


def test_a_state_counts_for_as_long_as_it_held(read):
    hours = pd.date_range("2024-01-01", periods=72, freq="h", tz="UTC")
    changes = {minute: hours + pd.Timedelta(minutes=minute) for minute in (0, 6, 59)}
    states = pd.concat(
        pd.DataFrame(
            {"entity_id": "sensor.kettle", "state": state, "last_changed": changes[minute]}
        )
        for minute, state in ((0, "2000"), (6, "0"), (59, "unavailable"))
    )
    assert_same(read(states)["sensor.kettle"], pd.Series(2000 * 6 / 59, hours))
