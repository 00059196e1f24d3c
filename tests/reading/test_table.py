"""The whole reader: any table reads back the same, or its refusal names the cause.

All data is generated.
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from previsio import PrevisioError
from previsio.reading.options import Spelling
from tests.reading.samples import CLEAN, clean_csv, read_task

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]


@settings(max_examples=15)
@given(
    ids=st.lists(
        st.text("aZé0 ,;\"'", max_size=5).map("s{}x".format), min_size=2, max_size=3, unique=True
    ),
    freq=st.sampled_from(["15min", "h", "D", "W", "MS"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t."]),
    encoding=st.sampled_from(ENCODINGS),
    seed=st.integers(0, 99),
)
def test_any_table_comes_back_from_any_dialect(tmp_path_factory, ids, freq, marks, encoding, seed):
    random, times = np.random.default_rng(seed), pd.date_range("2023-01-01", periods=14, freq=freq)
    values = random.normal(0, 2000, (len(times), len(ids))).round(2)
    wide = pd.DataFrame(values, times.rename("date"), pd.Index(sorted(ids), name="series"))
    rows = wide.stack().rename("value").reset_index().sample(frac=1, random_state=seed)
    content = clean_csv(rows, sep=marks[0], decimal=marks[1]).encode(encoding)
    panel = read_task(tmp_path_factory.mktemp("dialect"), content).panel
    assert (panel.ids, list(panel.times)) == (sorted(ids), list(times))
    np.testing.assert_array_equal(panel.y, values)


def rotate(count, *factors):
    """Return `count` cases that take the values of each factor in turn, so that all occur."""
    return [tuple(values[n % len(values)] for values in factors) for n in range(count)]


#: The delimiter, the decimal mark, the thousands mark and the date's form.
LOCALES = [
    (",", ".", "", "%Y-%m-%d"),
    (",", ".", ",", "%m/%d/%Y"),
    (";", ",", ".", "%d.%m.%Y"),
    (";", ",", " ", "%d/%m/%y"),
    ("\t", ".", "'", "%d %b %Y"),
]
CHANGES = [
    ("Europe/Madrid", "2023-03-24"),
    ("Europe/London", "2023-10-27"),
    ("America/Denver", "2024-11-01"),
    ("America/New_York", "2024-03-08"),
    ("Australia/Sydney", "2024-04-05"),
    ("Asia/Kolkata", "2024-02-27"),
]
CLOCKS = ["start", "12-hour", "end", "range", "offset", "utc", "two columns", "counted"]


def time_columns(times, clock, date):
    """Return the columns that spell `times`, and the times that they stand for."""
    wall, step = times.tz_localize(None), times[1] - times[0]
    form = f"{date} %H:%M"
    if clock == "counted":
        count = pd.Series(wall).groupby(wall.date).cumcount().to_numpy() + 1
        return {"date": wall.strftime(date), "period": count}, times
    if clock == "two columns":
        return {"date": wall.strftime(date), "time": wall.strftime("%H:%M")}, times
    cells = {
        "start": wall.strftime(form),
        "12-hour": wall.strftime(f"{date} %I:%M %p"),
        "end": (wall + step).strftime(form),
        "range": wall.strftime(form) + " - " + (wall + step).strftime(form),
        "offset": times.strftime(f"{form}%z"),
        "utc": times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"),
    }
    return {"time": cells[clock]}, times + step if clock == "end" else times


def format_numbers(values, locale):
    _, decimal, thousands, _ = locale
    return values.map(lambda value: f"{value:_.2f}".replace(".", decimal).replace("_", thousands))


@pytest.mark.parametrize(
    ("locale", "change", "clock", "freq", "layout", "encoding", "names_zone"),
    rotate(
        16,
        LOCALES,
        CHANGES,
        CLOCKS,
        ["h", "30min", "h"],
        ["long", "wide", "merged", "wide", "long"],
        ENCODINGS,
        [False] * 8 + [True] * 8,
    ),
)
def test_times_down_the_rows(read, locale, change, clock, freq, layout, encoding, names_zone):
    zone, start = change
    end = pd.Timestamp(start) + pd.Timedelta(days=14)
    times = pd.date_range(start, end, freq=freq, tz=zone, inclusive="left")
    values = pd.DataFrame(np.random.default_rng(0).normal(0, 2000, (len(times), 2)).round(2))
    values.columns = ["Gràcia", "Sants; nord"]
    columns, expected = time_columns(times, clock, locale[3])
    table = pd.DataFrame(columns).join(format_numbers(values, locale))
    if layout != "wide":
        table = table.melt(list(columns), var_name="site")[["site", *columns, "value"]]
    if layout == "merged":
        table["site"] = table["site"].mask(table["site"].duplicated())
    content = table.to_csv(index=False, sep=locale[0]).encode(encoding)

    found = read(content, wide=layout == "wide", tz=zone if names_zone else None)

    assert list(found) == list(values)
    np.testing.assert_array_equal(found, values)
    if found.index.tz is not None:
        assert list(found.index) == list(expected)
    else:
        # With no zone known, the clock may be taken to change an hour from when it did.
        assert not names_zone
        assert np.count_nonzero(found.index != expected.tz_localize(None)) <= 2 * (
            clock == "counted"
        )


@pytest.mark.parametrize(
    ("locale", "freq", "flag"),
    rotate(7, LOCALES, ["15min", "h", "D", "W", "SMS", "MS", "QS"], ["", " p", " (e)"]),
)
def test_times_across_the_columns(read, locale, freq, flag):
    within_day = freq in ("15min", "h")
    times = pd.date_range("2013-01-12", periods={"15min": 192, "h": 72}.get(freq, 14), freq=freq)
    values = pd.DataFrame(np.random.default_rng(0).normal(0, 2000, (len(times), 2)).round(2))
    values.columns = ["north", "south"]
    cells = format_numbers(values, locale)
    cells.iloc[-1] += flag
    rows = cells.assign(date=times.strftime(locale[3]))
    if within_day:
        rows["part"] = times.strftime("%H:%M-") + (times + times.freq).strftime("%H:%M")
        rows = rows.melt(["date", "part"], var_name="site")
        table = rows.pivot(index=["site", "date"], columns="part", values="value")
    else:
        table = rows.set_index("date").T.rename_axis("site")
    order = "mdy" if locale[3].startswith("%m") else "dmy"

    found = read(table.to_csv(sep=locale[0]), date_order=order)

    assert (list(found), list(found.index)) == (list(values), list(times))
    np.testing.assert_array_equal(found, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "date,y\n01/02/2024,1\n02/02/2024,2\n03/02/2024,3\n",
            "line 2, .*'01/02/2024' may have the day or the month first.*--date-order",
        ),
        (
            "date;y\n2024-01-01;1.234\n2024-01-02;2.500\n",
            "line 2, .*'1.234' may have a decimal.*--decimal",
        ),
        (
            "date,heat,rain\n2024-01-01,1,2\n2024-01-02,3,4\n",
            "several columns of numbers: heat, rain.*--target",
        ),
        (
            clean_csv().replace("2024-02-28 03:00:00", "2024-02-31 03:00:00", 1),
            "line 29, column 'data': '2024-02-31 03:00:00' is not a time",
        ),
        (
            clean_csv().replace(f",{CLEAN['kwh'][3]}\n", ",12x\n"),
            "line 5, column 'kwh': '12x' is not a usable number",
        ),
        (clean_csv().replace("2024-02-28 03", "2042-02-28 03", 1), "2042-02-28 03:00:00 lies far"),
        (clean_csv().replace("2024-02-28 03", "9024-02-28 03", 1), "typing slip"),
        (
            clean_csv() + "08001,2024-02-27 00:00:00,7\n",
            "repeat a series and time with other values",
        ),
        (clean_csv() + "08001,2024-05-10 00:00:00,7,8\n", "line 338"),
        ("a,b\nx,y\nz,w\n", "no column of times.*--time"),
        (b"name,date,y\n\xcc\xee\xf1\xea\xe2\xe0,2024-01-01,1\n", "line 2: .*--encoding"),
        ("date,y\n", "no rows"),
        ("", "no rows"),
        ("<!doctype html><p>", "web page"),
        (b"PK\x03\x04broken", "cannot be unpacked"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "not a table"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, message):
    with pytest.raises(PrevisioError, match=rf"file\.csv.*{message}"):
        read_task(tmp_path, content)


def test_an_option_settles_what_is_ambiguous(tmp_path):
    content = "date;y\n01/02/2024;1.234\n02/02/2024;2.500\n"
    panel = read_task(tmp_path, content, spelling=Spelling("mdy", ",")).panel
    assert (panel.times.month.tolist(), panel.y[:, 0].tolist()) == ([1, 2], [1234, 2500])
