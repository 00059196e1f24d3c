"""Which clock a table's times are on. All data is generated."""

import re

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import PrevisioError
from previsio.reading.options import Options
from previsio.reading.table import read_history
from tests.reading.samples import (
    LONDON,
    LONDON_TIMES,
    assert_counts,
    clean_csv,
    counting,
    csv,
    export,
    read_task,
)


@pytest.mark.parametrize("start", ["2024-03-28", "2024-10-24"])
@pytest.mark.parametrize("form", ["naive", "named", "offsets", "counted hours"])
def test_clock_changes(tmp_path, start, form):
    times = pd.date_range(start, periods=24 * 7, freq="h", tz="Europe/Madrid")
    table = pd.DataFrame(
        {"date": times if form == "offsets" else times.tz_localize(None), "y": range(len(times))}
    )
    if form == "counted hours":
        table = table.assign(date=times.date, hour=table.groupby(times.date).cumcount() + 1)
    panel = read_task(
        tmp_path, clean_csv(table), tz="Europe/Madrid" if form == "named" else None
    ).panel
    assert list(panel.times) == list(times)
    assert panel.y[:, 0].tolist() == list(range(len(times)))


def test_an_empty_row_for_the_hour_that_the_clock_skips(read):
    wall = pd.date_range("2024-03-29", periods=96, freq="h")
    times = wall.tz_localize("Europe/Paris", nonexistent="NaT")
    table = {"time": wall, "price": np.where(times.isna(), np.nan, np.cumsum(times.notna()))}
    assert_counts(read(csv(table), tz="Europe/Paris"), times.dropna())


@pytest.mark.parametrize("start", ["2022-03-11", "2022-11-04"])
@pytest.mark.parametrize("freq", ["h", "15min"])
def test_stamps_that_end_their_period(read, start, freq):
    starts = pd.date_range(start, periods=400, freq=freq, tz="America/Chicago")
    content = csv({"Datetime": starts.tz_localize(None) + starts.freq, "MW": counting(starts)})
    assert_counts(read(content, tz="America/Chicago"), starts + starts.freq)
    assert_counts(read(content), (starts + starts.freq).tz_localize(None))
    days = read(content, aggregate="sum", freq="D")["MW"]
    assert days.tolist() == pd.Series(counting(starts), starts).resample("D").sum()[:-1].tolist()


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Los_Angeles", "2022-11-04"),
        ("Australia/Adelaide", "2023-03-31"),
        ("Europe/Lisbon", "2022-10-28"),
        ("Europe/Helsinki", "2022-03-25"),
    ],
)
def test_local_times_get_an_offset_only_from_a_named_zone(read, zone, start):
    times = pd.date_range(start, periods=120, freq="h", tz=zone)
    table = pd.DataFrame({"time": times.tz_localize(None), "kwh": 1.5})
    found = read(table)
    assert list(found.index) == list(times.tz_localize(None))
    assert not re.search(":00:00[+-]", found.attrs["notes"])
    assert list(map(str, read(table, tz=zone).index)) == list(map(str, times))


def test_a_forecast_has_an_offset_only_from_a_named_zone():
    times = pd.date_range("2022-10-28", periods=121, freq="h", tz="Europe/Lisbon")
    table = pd.DataFrame({"time": times[:-1].tz_localize(None), "kwh": 1.5})
    result = previsio.forecast(table, 1, model="last_value")
    assert str(result.forecast["ds"][0]) == str(times[-1].tz_localize(None))
    assert not re.search(":00:00[+-]", " ".join(result.notes))
    zoned = previsio.forecast(table, 1, model="last_value", tz="Europe/Lisbon")
    assert str(zoned.forecast["ds"][0]) == str(times[-1])


@pytest.mark.parametrize("column", ["Hora", "Period"])
def test_counted_hours_get_an_offset_only_from_a_named_zone(read, column):
    times = pd.date_range("2023-10-27", periods=97, freq="h", tz="Europe/Madrid")
    counts = pd.Series(times).groupby(times.date).cumcount() + 1
    content = csv({"Fecha": times.date, column: counts, "kWh": counting(times)})
    assert_counts(read(content), times.tz_localize(None))
    assert_counts(read(content, tz="Europe/Madrid"), times)


def test_a_column_named_utc_is_converted_to_the_named_zone(read):
    times = pd.date_range("2024-03-29", periods=96, freq="h", tz="UTC")
    content = csv({"time (UTC)": times.tz_localize(None), "y": counting(times)})
    assert_counts(read(content, tz="Europe/Rome"), times)


@pytest.mark.parametrize(
    ("header", "is_utc"),
    [
        *((header, True) for header in ["time_utc", "Time (GMT)", "UTCDateTime", "startUtc"]),
        *((header, False) for header in ["Time (UTC+1)", "Time (GMT/BST)", "OUTCOME_TIME"]),
    ],
)
def test_a_header_that_says_utc_is_converted_to_the_named_zone(header, is_utc):
    table = export("utc, unmarked" if is_utc else "local").rename(columns={"time": header})
    assert read_history(table, Options(tz=LONDON)).rows["ds"].min() == LONDON_TIMES[0]


def test_local_days_written_in_utc_ask_for_the_zone(read):
    days = pd.date_range("2024-03-01", periods=60, tz="Europe/Athens")
    content = csv({"day": days.tz_convert("UTC"), "y": counting(days)})
    with pytest.raises(PrevisioError, match="Name the local zone with --tz"):
        read(content)
    assert_counts(read(content, tz="Europe/Athens"), days)


@pytest.mark.parametrize("by", [["meter", "instant"], ["instant", "meter"]])
def test_a_newest_first_export_keeps_autumn_s_two_passes_in_order(by):
    times = pd.date_range("2024-10-25", periods=96, freq="h", tz=LONDON)
    rows = pd.concat(
        pd.DataFrame({"meter": name, "instant": times, "kwh": np.arange(96.0) + 1}) for name in "ab"
    ).sort_values(by, ascending=False, ignore_index=True)
    table = rows.assign(instant=rows["instant"].dt.strftime("%Y-%m-%d %H:%M"))
    read = read_history(table, Options(tz=LONDON)).rows.sort_values(["unique_id", "ds"])
    np.testing.assert_array_equal(read["y"], np.tile(np.arange(96.0) + 1, 2))
