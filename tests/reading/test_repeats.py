"""Rows that give a series' time twice: copies, estimates and corrections.

All data is generated.
"""

import numpy as np
import pandas as pd
import pytest

from previsio import PrevisioError
from tests.reading.samples import (
    AUTUMN_HOURS,
    AUTUMN_USE,
    CLEAN,
    DAILY,
    DAYS,
    ROWS,
    VALUES,
    WINTER_DAYS,
    WINTER_VALUES,
    assert_is_clean,
    clean_csv,
    lines,
    read_as_advised,
    read_task,
)

ROW_ORDERS = {
    "shuffled": clean_csv(CLEAN.sample(frac=1, random_state=0)),
    "repeated rows": clean_csv(pd.concat([CLEAN, CLEAN[:9]])),
}


@pytest.mark.parametrize("name", ROW_ORDERS)
def test_the_order_of_rows_and_their_copies_change_nothing(tmp_path, name):
    assert_is_clean(read_task(tmp_path, ROW_ORDERS[name]))


@pytest.mark.parametrize("given", [{}, DAILY])
@pytest.mark.parametrize("use", [AUTUMN_USE, 0 * AUTUMN_USE + 5], ids=["varied", "constant"])
@pytest.mark.parametrize("clock", ["local", "sorted", "offsets", "utc"])
def test_downloads_that_overlap_count_once(read, given, use, clock):
    if clock == "utc":
        use = use.tz_convert(None)["2024-10-24":"2024-10-29"]
    rows = pd.concat([use[:120], use[48:]]).rename_axis("time").reset_index(name="kwh")
    if clock in ("local", "sorted"):
        rows = rows.sort_values("time") if clock == "sorted" else rows
        rows["time"] = rows["time"].dt.tz_localize(None)
    expected = use.resample("D").sum() if given else use
    found = read(rows, **given)["kwh"]
    assert list(found.tz_localize(None).items()) == list(expected.tz_localize(None).items())


SMALL_USE = pd.Series(np.random.default_rng(0).uniform(0.1, 2, len(AUTUMN_HOURS)), AUTUMN_HOURS)
DAILY_USE = pd.Series(WINTER_VALUES, WINTER_DAYS)


@pytest.mark.parametrize(
    ("first", "second", "freq", "overlap"),
    [
        (AUTUMN_USE[:120], AUTUMN_USE[115:] + 1, "D", 5),
        *((SMALL_USE, SMALL_USE.tail(n).round(), "D", n) for n in (30, 84, len(SMALL_USE))),
        *((SMALL_USE, SMALL_USE.tail(n) * 1.02, "D", n) for n in (30, 84, len(SMALL_USE))),
        *((DAILY_USE, DAILY_USE.tail(n) + 7, "W", n) for n in (1, 40)),
    ],
)
def test_readings_and_their_corrections_are_not_added(read, first, second, freq, overlap):
    with pytest.raises(PrevisioError, match=f"two different readings for {overlap} of its times"):
        read(pd.concat([first, second]).rename("kwh"), aggregate="sum", freq=freq)


@pytest.mark.parametrize("twice", [[5], [5, 6, 7, 30], range(len(WINTER_DAYS))])
def test_two_equal_receipts_are_two_sales(read, twice):
    counts = 1 + np.isin(np.arange(len(WINTER_DAYS)), twice)
    rows = pd.DataFrame(
        {"date": WINTER_DAYS.repeat(counts), "amount": WINTER_VALUES.repeat(counts)}
    )
    assert read(rows, **DAILY)["amount"].tolist() == list(WINTER_VALUES * counts)
    with pytest.raises(PrevisioError, match=r"same row twice.*--aggregate sum"):
        read(rows, absent="zero")


@pytest.mark.parametrize("given", [{}, DAILY])
@pytest.mark.parametrize("order", [1, -1])
def test_an_actual_value_replaces_its_estimate(read, given, order):
    rows = [f"{day:%Y-%m-%d},60,Estimated" for day in DAYS[-3:]] + [f"{r},Actual" for r in ROWS]
    found = read(lines("date,kwh,status", *rows[::order]), **given)
    assert found.to_numpy().T.tolist() == [list(VALUES)]


def test_the_advice_for_a_few_corrected_rows_takes_the_later(read):
    content = lines("date,kwh", *(f"{day:%Y-%m-%d},60" for day in DAYS[-3:]), *ROWS)
    assert read_as_advised(read, content)["kwh"].tolist() == list(VALUES)
