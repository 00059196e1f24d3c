"""The spellings of dates and clock times. All data is generated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from previsio import PrevisioError
from previsio.reading.times import parse_day
from tests.reading.samples import (
    CLEAN,
    HOUR,
    VALUES,
    WINTER_DAYS,
    WINTER_VALUES,
    assert_counts,
    assert_is_clean,
    clean_csv,
    counting,
    csv,
    dated_workbook,
    half_converted,
    lines,
    read_task,
)


def with_times_as(form):
    return clean_csv(CLEAN.assign(data=CLEAN["data"].dt.strftime(form)))


CATALAN = {"02": "de febrer de", "03": "de març de"}
TIME_FORMS = {
    "day first": with_times_as("%d/%m/%Y %H:%M"),
    "month first": with_times_as("%m/%d/%y %I:%M:%S %p"),
    "dots": with_times_as("%d.%m.%Y %H:%M:%S"),
    "english": with_times_as("%a, %b %d, %Y %H:%M"),
    "catalan": clean_csv(
        CLEAN.assign(data=[f"{t.day} {CATALAN[f'{t:%m}']} {t:%Y %H:%M}" for t in CLEAN["data"]])
    ),
    "spanish": with_times_as("%d-%b-%Y %H:%M").replace("Feb", "feb.").replace("Mar", "marzo"),
    "compact": with_times_as("%Y%m%d%H"),
    "utc": with_times_as("%Y-%m-%dT%H:%M:%S.000Z"),
    "epoch": clean_csv(
        CLEAN.assign(data=(CLEAN["data"] - pd.Timestamp(0)).dt.total_seconds().astype(int))
    ),
}


@pytest.mark.parametrize("name", TIME_FORMS)
def test_the_spelling_of_times_changes_nothing(tmp_path, name):
    assert_is_clean(read_task(tmp_path, TIME_FORMS[name]))


@given(
    st.dates(pd.Timestamp("1960").date(), pd.Timestamp("2029").date()),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%y", "%A %d %B %Y", "%b %d, %Y", "%Y%m%d"]),
)
def test_any_day_comes_back(day, form):
    assert parse_day(day.strftime(form), "dmy") == day


@pytest.mark.parametrize(
    ("form", "freq"),
    [("%d/%m/%Y", "MS"), ("%Y-%m", "MS"), ("%b %Y", "MS"), ("%Y", "YS"), ("%G-W%V", "W-MON")],
)
def test_coarse_frequencies(tmp_path, form, freq):
    times = pd.date_range("1990", periods=30, freq=freq)
    panel = read_task(
        tmp_path, clean_csv(pd.DataFrame({"when": times.strftime(form), "n": np.arange(30) + 2000}))
    ).panel
    assert list(panel.times) == list(times)


@pytest.mark.parametrize(
    "form",
    [
        "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}",
        "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M} (CET/CEST)",
        "{0:%d/%m/%Y %H:%M:%S} ({0:%Z}) - {1:%d/%m/%Y %H:%M:%S} ({1:%Z})",
        "{0:%Y-%m-%d %H:%M}-{1:%H:%M}",
        "{0:%Y-%m-%d %H:%M} to {1:%H:%M}",
        "{0:%Y-%m-%dT%H:%M%z}/{1:%Y-%m-%dT%H:%M%z}",
    ],
)
def test_a_range_stands_for_its_start(read, form):
    times = pd.date_range("2023-10-27", periods=96, freq="h", tz="Europe/Berlin")
    ranges = [form.format(time, time + HOUR) for time in times]
    content = csv({"MTU": ranges, "Price": counting(times)})
    has_offsets = "%z" in form
    assert_counts(read(content), times if has_offsets else times.tz_localize(None))
    assert_counts(read(content, tz="Europe/Berlin"), times)


def twelve_hour_clock(time):
    return f"{time.hour % 12 or 12} {'ap'[time.hour >= 12]}.m."


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Australia/Adelaide", "Europe/London"])
@pytest.mark.parametrize(
    "spell",
    [
        lambda t: f"{t.month}/{t.day}/{t.year} {twelve_hour_clock(t)} {t:%Z}",
        lambda t: f"{t:%B} {t.day}, {t.year} at {t:%I:%M}\u202f{t:%p} ({t:%Z})",
        lambda t: f"{t:%a %b %d %H:%M:%S %Z %Y}",
        lambda t: f"{t:%a %b %d %Y %H:%M:%S} GMT{t:%z} (Some Standard Time)",
        lambda t: (
            f"{t:%d %b %Y} { {0: 'midnight', 12: 'noon'}.get(t.hour, twelve_hour_clock(t)) } {t:%Z}"
        ),
    ],
)
def test_times_in_words_keep_their_instants_across_a_clock_change(read, zone, spell):
    times = pd.date_range("2024-10-01", "2024-11-10", freq="h", tz=zone)
    found = read(lines("time,load", *(f'"{spell(t)}",{n % 50}' for n, t in enumerate(times))))
    assert (found.index == times).all()
    assert found.index[-1].utcoffset() == times[-1].utcoffset()
    assert found["load"].tolist() == [n % 50 for n in range(len(times))]


@pytest.mark.parametrize("zone", ["Asia/Shanghai", "Europe/Dublin", "America/Chicago"])
@pytest.mark.parametrize("form", ["%d %b %Y %H:%M %Z", "%a %b %d %H:%M:%S %Z %Y"])
def test_the_abbreviations_of_the_zone_that_is_named_are_its_own(read, zone, form):
    hours = pd.date_range("2024-10-26", periods=60, freq="h", tz=zone)
    found = read(lines("time,n", *hours.strftime(form) + "," + VALUES.astype(str)), tz=zone)
    assert found["n"].to_dict() == dict(zip(hours, VALUES, strict=True))


@pytest.mark.parametrize(
    ("days", "form"),
    [
        (WINTER_DAYS, "%d/%m/%Y"),
        (WINTER_DAYS[::-1], "%m/%d/%Y"),
        (pd.date_range("2023", "2023-12-31"), "%d/%m/%Y"),
        (pd.date_range("2024-03-11", periods=72, freq="h"), "%d/%m/%Y %H:%M"),
        (pd.date_range("2021", periods=30, freq="MS"), ""),
    ],
)
def test_date_cells_with_day_and_month_swapped_are_put_back(read, days, form):
    values = np.resize(WINTER_VALUES, len(days))
    found = read(dated_workbook(half_converted(days, form), values))["kwh"]
    assert found.to_dict() == dict(zip(days, values, strict=True))


def test_date_cells_that_are_right_stay_so_beside_text(read):
    cells = [day if day.day <= 12 else f"{day:%d/%m/%Y}" for day in WINTER_DAYS]
    assert list(read(dated_workbook(cells, WINTER_VALUES)).index) == list(WINTER_DAYS)


def test_swapped_cells_that_nothing_settles_are_refused(read):
    cells = half_converted(pd.date_range("2023", "2023-12-31"))
    with pytest.raises(PrevisioError, match="day and month swapped"):
        read(dated_workbook(sorted(cells, key=str), 1))
