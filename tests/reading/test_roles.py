"""Telling the values from series' names and from serial numbers. All data is generated."""

import numpy as np
import pandas as pd
import pytest

from tests.reading.samples import (
    DAILY,
    DAYS,
    VALUES,
    WINTER_DAYS,
    WINTER_VALUES,
    lines,
    read_as_advised,
)


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ({"STN": 260}, ["TG"]),
        ({"Supply point": 10_000_000_001, "Serial number": 30_000_001}, ["reading"]),
        ({"MPRN": 10_000_000_001, "Serial": np.repeat([300_001, 700_002], 40)}, ["reading"]),
        ({"Anlage": 17}, ["north", "south", "west"]),
        ({}, ["store A", "store B"]),
    ],
)
def test_a_column_of_numbers_may_be_a_name(read, names, values):
    table = pd.DataFrame(names | {"date": WINTER_DAYS} | dict.fromkeys(values, WINTER_VALUES % 7))
    for content in (table, table.to_csv(index=False)):
        assert read(content).to_dict("list") == {name: list(WINTER_VALUES % 7) for name in values}


@pytest.mark.parametrize("header", ["offer", "product"])
@pytest.mark.parametrize("every", [9, 80])
def test_a_mostly_blank_column_of_words_names_no_series(read, header, every):
    remarks = np.where(np.arange(len(WINTER_DAYS)) % every == 0, "tv", None)
    table = pd.DataFrame({"date": WINTER_DAYS, "kwh": WINTER_VALUES, header: remarks})
    for content in (table, table.to_csv(index=False)):
        assert read(content).to_dict("list") == {"kwh": list(WINTER_VALUES)}


def test_a_meter_that_is_stuck_is_still_a_series(read):
    table = pd.DataFrame(
        {"date": WINTER_DAYS, "meter 1": WINTER_VALUES, "meter 2": 7, "meter 3": 0}
    )
    assert list(read(table)) == ["meter 1", "meter 2", "meter 3"]


@pytest.mark.parametrize("header", ["STN", "Supply point"])
@pytest.mark.parametrize(("second", "given"), [(WINTER_DAYS[40:], {}), (WINTER_DAYS[:40], DAILY)])
def test_the_numbers_of_two_sites_name_their_series(read, header, second, given):
    table = {
        header: np.repeat([260, 270], 40),
        "date": WINTER_DAYS[:40].append(second),
        "n": WINTER_VALUES,
    }
    found = read(pd.DataFrame(table), **given)
    assert found.sum().to_dict() == {
        "260": WINTER_VALUES[:40].sum(),
        "270": WINTER_VALUES[40:].sum(),
    }


def till(header, with_clock=True, number=lambda day, n, count: count):
    random, rows = np.random.default_rng(1), []
    for day, sold in zip(DAYS, VALUES // 5, strict=True):
        for n, second in enumerate(np.sort(random.choice(36_000, sold, replace=False))):
            time = day + pd.Timedelta(seconds=int(28_800 + second) * with_clock)
            rows.append(f"{time},{number(day, n, len(rows) + 1)},loaf")
    return lines(*filter(None, [header]), *rows)


@pytest.mark.parametrize(
    "content",
    [
        till(""),
        till("when,TransactionNo,item"),
        till("date,ref,item", with_clock=False),
        till("when,ref,item", number=lambda day, n, count: n + 1),
        till("when,ref,item", number=lambda day, n, count: 90_000 + 3 * count + count % 2),
        till("when,Order ID,item", number=lambda day, n, count: count * 7919 % 100_003),
    ],
    ids=["no header", "named", "days", "from 1 each day", "with gaps", "at random"],
)
@pytest.mark.parametrize("given", [{}, DAILY])
def test_a_serial_number_is_no_target_and_the_advice_counts_rows(read, content, given):
    assert read_as_advised(read, content, **given).iloc[:, 0].tolist() == list(VALUES // 5)


def test_an_amount_beside_a_serial_number_is_the_target(read):
    content = till("when,ticket,item,qty").replace("loaf", "loaf,2")
    assert read(content, aggregate="sum", freq="D")["loaf"].tolist() == list(2 * (VALUES // 5))


def test_a_regular_series_that_only_grows_is_a_target(read):
    table = pd.DataFrame({"date": DAYS, "members": VALUES.cumsum()})
    assert read(table)["members"].tolist() == list(VALUES.cumsum())
