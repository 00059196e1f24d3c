"""Any table, in any layout, locale and clock convention, reads back the same."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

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


def spelt(values, locale):
    _, decimal, thousands, _ = locale
    return values.map(lambda value: f"{value:_.2f}".replace(".", decimal).replace("_", thousands))


@settings(max_examples=30)
@given(
    locale=st.sampled_from(LOCALES),
    change=st.sampled_from(CHANGES),
    clock=st.sampled_from(CLOCKS),
    freq=st.sampled_from(["30min", "h"]),
    layout=st.sampled_from(["long", "wide", "merged"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    names_zone=st.booleans(),
)
def test_times_down_the_rows(read, locale, change, clock, freq, layout, encoding, names_zone):
    zone, start = change
    end = pd.Timestamp(start) + pd.Timedelta(days=14)
    times = pd.date_range(start, end, freq=freq, tz=zone, inclusive="left")
    values = pd.DataFrame(np.random.default_rng(0).normal(0, 2000, (len(times), 2)).round(2))
    values.columns = ["Gràcia", "Sants; nord"]
    columns, expected = time_columns(times, clock, locale[3])
    table = pd.DataFrame(columns).join(spelt(values, locale))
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


@settings(max_examples=12)
@given(
    locale=st.sampled_from(LOCALES),
    freq=st.sampled_from(["15min", "h", "D", "W", "SMS", "MS", "QS"]),
    flag=st.sampled_from(["", " p", " (e)"]),
)
def test_times_across_the_columns(read, locale, freq, flag):
    within_day = freq in ("15min", "h")
    times = pd.date_range("2013-01-12", periods={"15min": 192, "h": 72}.get(freq, 14), freq=freq)
    values = pd.DataFrame(np.random.default_rng(0).normal(0, 2000, (len(times), 2)).round(2))
    values.columns = ["north", "south"]
    cells = spelt(values, locale)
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
