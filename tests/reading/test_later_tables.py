"""A later table is read as the one before it was, and put on its clock. All data is generated."""

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import Predictor, PrevisioError
from previsio.reading.options import Options
from previsio.reading.table import read_history, read_newer
from tests.reading.samples import (
    BILLED_USE,
    DAILY,
    DAY,
    DAYS,
    LONDON,
    LONDON_TIMES,
    LONDON_VALUES,
    READ_DAYS,
    VALUES,
    WINTER_DAYS,
    WINTER_VALUES,
    as_table,
    daily_csv,
    dated_workbook,
    export,
    half_converted,
)


@pytest.fixture
def read_later(tmp_path):
    """Read one table and then another, and return the second's values by time."""

    def read_both(first, second, **given):
        options = Options(**given)
        earlier = read_history(as_table(first, tmp_path / "first"), options)
        _, later = read_newer(as_table(second, tmp_path / "second"), earlier, options, "correct")
        return later.rows.set_index("ds")["y"].sort_index()

    return read_both


@pytest.mark.parametrize(
    ("cells", "later", "expected"),
    [
        (["1.348", "935"], "1.250", 1250),
        (["948", "935"], "1.250", 1250),
        (["1,348", "0,935"], "1,250", 1.25),
        (["1.348", "1.935"], "1.250", 1.25),
        (["1.348", "935"], "1250.5", 1250.5),
    ],
)
def test_later_numbers_are_read_as_the_first_were(read_later, cells, later, expected):
    found = read_later(daily_csv(cells * 10), daily_csv([later], WINTER_DAYS[20:]))
    assert found.tolist() == [expected]


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_later_dates_are_read_as_the_first_were(read_later, form):
    days = WINTER_DAYS.strftime(form)
    found = read_later(daily_csv(WINTER_VALUES[:32], days), daily_csv([5, 6], days[32:]))
    assert list(found.index) == list(WINTER_DAYS[32:34])


def test_a_later_workbook_with_only_swapped_cells_is_put_back_too(read_later):
    cells = half_converted(WINTER_DAYS)
    first = dated_workbook(cells[:60], WINTER_VALUES[:60])
    second = dated_workbook(cells[60:67], WINTER_VALUES[60:67])
    assert list(read_later(first, second).index) == list(WINTER_DAYS[60:67])


def test_a_saved_model_remembers_how_its_file_was_written(tmp_path):
    days = WINTER_DAYS.strftime("%m/%d/%Y")
    first = as_table(daily_csv(["1.348", "935"] * 16, days), tmp_path / "first.csv")
    second = as_table(daily_csv(["1.100", "1.250"], days[32:]), tmp_path / "second.csv")
    Predictor(1, model="last_value").fit(first).save(tmp_path / "model")
    ahead = Predictor.load(tmp_path / "model").update(second).predict().forecast
    assert (ahead["ds"][0], ahead["forecast"][0]) == (WINTER_DAYS[34], 1250)


def test_newer_rows_are_counted_too(read_later):
    rows = pd.DataFrame({"date": DAYS.repeat(VALUES // 20), "item": "loaf"})
    is_new = rows["date"] >= DAYS[50]
    found = read_later(rows[~is_new], rows[is_new], aggregate="count", freq="D")
    assert found.tolist() == list(VALUES // 20)


def test_one_more_bill_is_shared_too(read_later):
    bills = pd.DataFrame({"start": READ_DAYS[:-1], "end": READ_DAYS[1:], "kwh": BILLED_USE})
    found = read_later(bills[:-1], bills[-1:].assign(kwh=2 * BILLED_USE[-1]), **DAILY)
    assert found.index[-1] == READ_DAYS[-1] - DAY
    np.testing.assert_allclose(found[READ_DAYS[-2] :], 60)


FITTED = 21 * 24


@pytest.mark.parametrize("first", [FITTED - 48, FITTED], ids=["overlapping", "following"])
@pytest.mark.parametrize(("before", "after"), [("utc, unmarked", "utc"), ("utc", "utc, unmarked")])
def test_a_table_that_only_gains_or_loses_its_z_is_the_same_table(read_later, before, after, first):
    found = read_later(export(before, stop=FITTED), export(after, first))
    times = LONDON_TIMES.tz_convert("UTC" if before == "utc" else None)
    assert list(found.items()) == list(zip(times[first:], LONDON_VALUES[first:], strict=True))


PLAIN = {"model": "seasonal_naive"}


@pytest.fixture(scope="module")
def one_file_forecast():
    return previsio.forecast(export("local"), "1d", tz=LONDON, **PLAIN).forecast[["ds", "forecast"]]


@pytest.mark.filterwarnings("ignore:A refit is due", "ignore:WARNING")
@pytest.mark.parametrize("first", [FITTED - 48, FITTED], ids=["overlapping", "following"])
@pytest.mark.parametrize(("before", "after"), [("local", "utc"), ("utc", "local")])
def test_a_switch_between_local_time_and_utc_needs_the_zone(
    before, after, first, tmp_path, one_file_forecast
):
    Predictor("1d", **PLAIN).fit(export(before, stop=FITTED)).save(tmp_path / "model")
    newer = export(after, first)
    with pytest.raises(PrevisioError, match=r"in UTC.*tz"):
        Predictor.load(tmp_path / "model").update(newer)

    forecast = previsio.forecast(newer, load=tmp_path / "model", tz=LONDON).forecast
    pd.testing.assert_frame_equal(forecast[["ds", "forecast"]], one_file_forecast)
