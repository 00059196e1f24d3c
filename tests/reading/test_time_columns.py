"""Finding the column or columns that give a row's time. All data is generated."""

import numpy as np
import pandas as pd
import pytest

from previsio import PrevisioError
from tests.reading.samples import (
    CLEAN,
    DAYS,
    VALUES,
    WATT_HOURS,
    assert_counts,
    assert_is_clean,
    clean_csv,
    counting,
    csv,
    lines,
    read_task,
)


def with_hour_column(hours):
    return clean_csv(CLEAN.assign(data=CLEAN["data"].dt.date, hora=hours))


SPLIT_TIMES = {
    "hour column": with_hour_column(CLEAN["data"].dt.hour),
    "hours 1 to 24": with_hour_column(CLEAN["data"].dt.hour + 1),
    "clock column": with_hour_column(CLEAN["data"].dt.strftime("%H:%M")),
    "parts": clean_csv(
        CLEAN.drop(columns="data").assign(
            **{p: getattr(CLEAN["data"].dt, p) for p in ("year", "month", "day", "hour")}
        )
    ),
}


@pytest.mark.parametrize("name", SPLIT_TIMES)
def test_a_time_in_several_columns_changes_nothing(tmp_path, name):
    assert_is_clean(read_task(tmp_path, SPLIT_TIMES[name]))


def test_quarters_and_half_hours_in_columns_of_their_own(tmp_path):
    quarters = pd.date_range("2020", periods=12, freq="QS")
    table = pd.DataFrame(
        {"Year": quarters.year, "Quarter": "Q" + quarters.quarter.astype(str), "y": 1}
    )
    assert list(read_task(tmp_path, clean_csv(table)).panel.times) == list(quarters)
    times = pd.date_range("2024", periods=144, freq="30min")
    for clock in (np.arange(144) % 48 + 1, times.hour * 100 + times.minute):
        table = pd.DataFrame({"date": times.date, "period": clock, "y": 1})
        assert list(read_task(tmp_path, clean_csv(table)).panel.times) == list(times)


def test_quarters_that_are_numbered_within_their_hour(read):
    times = pd.date_range("2024-01-15", periods=192, freq="15min")
    rows = {"Date": times.date, "Hour": times.hour + 1, "Interval": times.minute // 15 + 1}
    assert_counts(read(csv(rows | {"mw": counting(times), "verified": True})), times)


@pytest.mark.parametrize("time", [None, "fecha"])
@pytest.mark.parametrize("stations", [1, 30])
def test_the_hour_of_the_days_maximum_is_not_the_rows_time(read, time, stations):
    days = pd.date_range("2023-01-10", periods=50)
    hours = np.random.default_rng(0).choice(["13:30", "14:00", "15:10"], 50 * stations)
    rows = {"fecha": np.tile(days, stations), "indicativo": np.repeat(range(stations), 50)}
    rows |= {"tmax": np.tile(counting(days), stations), "hora": hours, "prec": "0.2"}
    content = (
        csv(rows).replace(",0.2", ",Ip", 3).replace(",0.2", ",Varias", 1).replace(",0.2", ",4", 1)
    )
    table = read(content, time=time, target="tmax")
    assert_counts(table, days)
    assert table.shape[1] == stations
    assert "no number are left out, first 'Varias' at line 5" in table.attrs["notes"]


@pytest.mark.parametrize("given", [{}, {"time": "year,period"}])
def test_a_thirteenth_month_is_the_years_own_figure(read, given):
    months = [f"M{n:02},{pd.Timestamp(2020, n, 1):%B},{n}" for n in range(1, 13)]
    rows = [f"{year},{row}" for year in (2021, 2022) for row in [*months, "M13,Annual,6.5"]]
    found = read(lines("year,period,name,value", *rows), **given)["value"]
    assert found.tolist() == list(found.index.month) == [*range(1, 13)] * 2


def test_the_parts_of_a_time_may_be_named_in_their_order(read):
    hours = pd.date_range("2024-05-01", periods=60, freq="h")
    rows = hours.strftime("%Y,%m,%d,") + (hours.hour + 1).astype(str) + "," + VALUES.astype(str)
    found = read(lines("a,b,c,d,n", *rows), time="a,b,c,d")
    assert found["n"].to_dict() == dict(zip(hours, VALUES, strict=True))


@pytest.mark.parametrize("name", ["YYYYMMDD", "WHEN_MEASURED"])
def test_dates_of_eight_digits_are_found_in_any_column(read, name):
    rows = [f"260,{day:%Y%m%d},{value}" for day, value in zip(DAYS, VALUES, strict=True)]
    assert list(read(lines(f"STN,{name},TG", *rows), target="TG").index) == list(DAYS)


@pytest.mark.parametrize("freq", ["15min", "h"])
@pytest.mark.parametrize("layout", ["clocks", "times", "ranges"])
@pytest.mark.parametrize(
    ("zone", "day", "is_start_by_old_clock"),
    [
        ("America/Chicago", "2024-11-02", True),
        ("America/Chicago", "2024-03-09", True),
        ("Europe/Madrid", "2024-10-26", False),
    ],
)
def test_a_row_may_start_by_one_clock_and_end_by_the_other(
    read, freq, layout, zone, day, is_start_by_old_clock
):
    times = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=3), freq=freq, tz=zone)
    wall, step = times.tz_localize(None), times[1] - times[0]
    starts, ends = wall[:-1], wall[1:]
    if is_start_by_old_clock:
        starts, ends = starts[:1].append(starts[:-1] + step), starts + step
    clocks = {"start_time": starts.strftime("%H:%M"), "end_time": ends.strftime("%H:%M")}
    columns = {
        "clocks": {"revision_date": starts + pd.Timedelta(days=2), "date": starts.date} | clocks,
        "times": {"start": starts, "end": ends},
        "ranges": {"period": starts.astype(str) + " to " + ends.astype(str)},
    }[layout]
    values = np.resize(WATT_HOURS, len(starts))
    found = read(pd.DataFrame(columns | {"kwh": values}).to_csv(index=False))["kwh"]
    assert list(found.index.tz_localize(None)) == list(wall[:-1])
    assert found.tolist() == list(values)


def test_series_numbered_like_a_days_periods_get_advice_that_works(read):
    times = pd.date_range("2024-05-01", periods=48 * 20, freq="30min")
    values = np.resize(VALUES, len(times))
    table = pd.DataFrame({"day": times.date, "sp": np.arange(len(times)) % 48 + 1, "mw": values})
    with pytest.raises(PrevisioError, match=r"--time day,sp\. .* --id sp"):
        read(table, target="mw")
    assert read(table, id="sp").shape == (20, 48)
    assert read(table, time="day,sp")["mw"].to_dict() == dict(zip(times, values, strict=True))
