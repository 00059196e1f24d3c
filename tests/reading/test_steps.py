"""--aggregate, --absent and --cumulative, against what pandas computes from the true values."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from previsio import PrevisioError

HOURS = pd.date_range("2024-01-01", "2024-05-15 11:00", freq="h", tz="Europe/Madrid", name="time")
USE = pd.Series(np.random.default_rng(0).uniform(1, 3, len(HOURS)).round(2), HOURS, name="kwh")


def assert_same(found, expected):
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected)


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


@pytest.mark.parametrize("how", ["sum", "mean", "last"])
@pytest.mark.parametrize("freq", ["D", "W", "MS", "ME"])
def test_finer_data_becomes_whole_periods(read, how, freq):
    table = read(USE, aggregate=how, freq=freq)
    assert_same(table["kwh"], USE.resample(freq).agg(how)[:-1])
    assert "Left out the unfinished last period" in table.attrs["notes"]


def test_a_sum_that_lacks_readings_is_a_gap_and_not_low_use(read):
    days = read(USE.drop(HOURS[[*range(50, 60), *range(96, 120)]])[5:], aggregate="sum", freq="D")
    expected = USE.resample("D").sum()[1:-1]
    assert_same(days["kwh"], expected.mask(expected.index.isin(HOURS[[48, 96]])))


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


def meter(kind):
    """Return the readings, and the steps whose use they cannot show."""
    total = 5000 + USE.cumsum()
    later = total.index >= HOURS[900]
    if kind == "reset":
        return total.mask(later, total - total.iloc[899]), []
    if kind == "daily reset":
        return USE.groupby(HOURS.date).cumsum(), []
    if kind == "rollover":
        return total % 10_000, []
    if kind == "new meter":
        return total.mask(later, total - 3000), [900]
    if kind == "higher meter":
        return total.mask(later, total + 40_000), [900]
    if kind == "dropout":
        return total.mask(total.index.isin(HOURS[900:902]), 0), [900, 901, 902]
    return total.drop(HOURS[900:905]), range(900, 906)


@pytest.mark.parametrize(
    "kind", ["reset", "daily reset", "rollover", "new meter", "higher meter", "dropout", "gap"]
)
def test_a_running_total_becomes_use(read, kind):
    readings, unknown = meter(kind)
    assert_same(read(readings, cumulative=True)["kwh"], USE.mask(HOURS.isin(HOURS[unknown]))[1:])
    if "meter" not in kind:
        days = read(readings, cumulative=True, aggregate="sum", freq="D")["kwh"]
        assert_same(days.dropna(), USE.resample("D").sum()[1:-1])


def test_readings_on_any_day_are_shared_among_the_weeks(read):
    days = pd.Timestamp("2024") + pd.to_timedelta(np.cumsum([2, 9, 4, 6, 11] * 6), unit="D")
    readings = pd.Series(10.0 * (days - days[0]).days, days, name="m3")
    assert set(
        read(readings, cumulative=True, aggregate="sum", freq="W")["m3"].dropna().round(6)
    ) == {70}


@pytest.mark.parametrize("days_late", [0, 8])
def test_monthly_readings_give_the_month_before_them(read, days_late):
    months = pd.date_range("2023", periods=14, freq="MS")
    days = months + pd.to_timedelta(
        np.random.default_rng(0).integers(0, days_late + 1, 14), unit="D"
    )
    readings = pd.Series(10.0 * (days - days[0]).days, days, name="m3")
    use = read(readings, cumulative=True, aggregate="sum", freq="MS")["m3"]
    assert use.index[-1] == months[-2]
    np.testing.assert_allclose(use, 10 * use.index.days_in_month)


def test_a_running_total_is_pointed_out_and_use_is_not_taken_for_one(read):
    assert "--cumulative forecasts the use" in read(USE.cumsum()).attrs["notes"]
    with pytest.raises(PrevisioError, match=r"no running total\. Leave out --cumulative"):
        read(USE, cumulative=True)


def test_a_reader_that_leaves_early_loses_no_forecast(tmp_path):
    USE[:200].to_csv(tmp_path / "use.csv")
    command = [Path(sys.executable).with_name("previsio"), "forecast", "use.csv", "--horizon", "2"]
    command += ["--aggregate", "sum", "--freq", "D", "--model", "last_value"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=-1, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert pd.read_csv(tmp_path / "forecast.csv")["forecast"][0] == pytest.approx(
        USE[168:192].sum()
    )
