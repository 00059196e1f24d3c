from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from previsio.runtime.errors import PrevisioError
from previsio.series.calendars import build_calendar_inputs, build_holiday_inputs
from previsio.series.frames import to_future, to_panel


def one_series(times, name="a"):
    return pd.DataFrame({"unique_id": name, "ds": times, "y": np.arange(len(times), dtype=float)})


@given(
    freq=st.sampled_from(["min", "15min", "h", "6h", "D", "B", "W", "MS", "ME", "QS", "YS"]),
    dropped=st.sets(st.integers(1, 58), max_size=12),
    seed=st.integers(0, 9),
)
def test_gappy_rows_in_any_order_land_on_the_full_grid(freq, dropped, seed):
    times = pd.date_range("1990-01-01", periods=63, freq=freq)
    table = one_series(times[:60]).drop(index=list(dropped))
    panel = to_panel(table.sample(frac=1, random_state=seed))
    assert list(panel.times) == list(times[:60])
    np.testing.assert_array_equal(panel.y[:, 0], table["y"].reindex(range(60)))
    assert list(panel.next_times(3)) == list(times[60:])


def test_a_declared_frequency_is_checked():
    with pytest.raises(PrevisioError, match=r"declared as 'D', but the usual step .* 'h'"):
        to_panel(one_series(pd.date_range("2024", periods=100, freq="h")), "D")


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_days_of_clock_changes_use_the_local_calendar(day, hours):
    start = pd.Timestamp(day, tz="Europe/Madrid") - pd.Timedelta(days=2)
    panel = to_panel(one_series(pd.date_range(start, periods=120, freq="h")))
    assert not np.isnan(panel.y).any()
    holiday = build_holiday_inputs(panel.times, [date.fromisoformat(day)])["holiday"].to_numpy()
    clock = build_calendar_inputs(panel.times, panel.frequency)["hour"][holiday]
    assert (len(clock), clock[0], clock[-1]) == (hours, 0, 23)


@pytest.mark.parametrize("freq", ["6h", "D"])
def test_steps_of_the_wall_clock_stay_on_it(freq):
    times = pd.date_range("2024-03-20", "2024-04-10", freq=freq).tz_localize("Europe/Madrid")
    assert list(to_panel(one_series(times)).times) == list(times)


def test_identifiers_stay_text(demand):
    assert to_panel(demand(3, 2)).ids == ["08001", "08002"]


def test_missing_future_covariates_are_named(demand):
    table = demand(10, 2)
    panel = to_panel(table[table["ds"] < "2021-01-12"], known=["heat"])
    future = table[(table["unique_id"] != "08002") | (table["ds"] != "2021-01-12 06:00")]
    with pytest.raises(PrevisioError, match=r"heat .* 1 of 8 rows: 08002 at 2021-01-12 06:00"):
        to_future(panel, 4, future)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"ds": "2024-01-01 03:00", "y": 99.0}, "repeat a series and time .* a at 2024-01-01 03"),
        ({"ds": "2024-01-01 03:20", "y": 1.0}, "off the 'h' grid .* a at 2024-01-01 03:20"),
        ({"ds": "9024-01-01 03:00", "y": 1.0}, "typing slip"),
        ({"ds": "2024-01-03 03:00", "y": np.inf}, "not a finite number in a at 2024-01-03"),
    ],
)
def test_a_bad_row_is_named(row, message):
    table = one_series(pd.date_range("2024", periods=24, freq="h"))
    table.loc[24] = {"unique_id": "a", **row, "ds": pd.Timestamp(row["ds"])}
    with pytest.raises(PrevisioError, match=message):
        to_panel(table)
