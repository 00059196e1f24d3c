"""Which clock a table's times are on, alone and after an earlier table. All data is generated."""

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import Predictor, PrevisioError
from previsio.reading.options import Options
from previsio.reading.table import read_history

LONDON = "Europe/London"
TIMES = pd.date_range("2024-05-01", periods=28 * 24, freq="h", tz=LONDON)
VALUES = np.random.default_rng(0).normal(50, 5, len(TIMES)).round(1)
FITTED = 21 * 24
PLAIN = {"model": "seasonal_naive"}
pytestmark = pytest.mark.filterwarnings("ignore:A refit is due", "ignore:WARNING")


def export(clock, first=0, stop=None):
    times = {
        "local": TIMES.strftime("%Y-%m-%d %H:%M"),
        "utc": TIMES.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ"),
        "utc, unmarked": TIMES.tz_convert("UTC").strftime("%Y-%m-%d %H:%M"),
    }[clock]
    return pd.DataFrame({"time": times, "kwh": VALUES})[first:stop]


@pytest.mark.parametrize("first", [FITTED - 48, FITTED], ids=["overlapping", "following"])
@pytest.mark.parametrize(("before", "after"), [("local", "utc"), ("utc", "local")])
def test_a_switch_between_local_time_and_utc_needs_the_zone(before, after, first, tmp_path):
    Predictor("1d", **PLAIN).fit(export(before, stop=FITTED)).save(tmp_path / "model")
    newer = export(after, first)
    with pytest.raises(PrevisioError, match=r"in UTC.*tz"):
        Predictor.load(tmp_path / "model").update(newer)

    forecast = previsio.forecast(newer, load=tmp_path / "model", tz=LONDON).forecast
    whole = previsio.forecast(export("local"), "1d", tz=LONDON, **PLAIN).forecast
    pd.testing.assert_frame_equal(forecast[["ds", "forecast"]], whole[["ds", "forecast"]])


@pytest.mark.parametrize("first", [FITTED - 48, FITTED], ids=["overlapping", "following"])
@pytest.mark.parametrize(("before", "after"), [("utc, unmarked", "utc"), ("utc", "utc, unmarked")])
def test_a_table_that_only_gains_or_loses_its_z_is_the_same_table(before, after, first):
    predictor = Predictor("1d", **PLAIN).fit(export(before, stop=FITTED))
    forecast = predictor.predict(export(after, first)).forecast
    whole = previsio.forecast(export(before), "1d", **PLAIN).forecast
    pd.testing.assert_frame_equal(forecast[["ds", "forecast"]], whole[["ds", "forecast"]])


@pytest.mark.parametrize(
    ("header", "is_utc"),
    [
        *((header, True) for header in ["time_utc", "Time (GMT)", "UTCDateTime", "startUtc"]),
        *((header, False) for header in ["Time (UTC+1)", "Time (GMT/BST)", "OUTCOME_TIME"]),
    ],
)
def test_a_header_that_says_utc_is_converted_to_the_named_zone(header, is_utc):
    table = export("utc, unmarked" if is_utc else "local").rename(columns={"time": header})
    assert read_history(table, Options(tz=LONDON)).rows["ds"].min() == TIMES[0]


@pytest.mark.parametrize("by", [["meter", "instant"], ["instant", "meter"]])
def test_a_newest_first_export_keeps_autumn_s_two_passes_in_order(by):
    times = pd.date_range("2024-10-25", periods=96, freq="h", tz=LONDON)
    rows = pd.concat(
        pd.DataFrame({"meter": name, "instant": times, "kwh": np.arange(96.0) + 1}) for name in "ab"
    ).sort_values(by, ascending=False, ignore_index=True)
    table = rows.assign(instant=rows["instant"].dt.strftime("%Y-%m-%d %H:%M"))
    read = read_history(table, Options(tz=LONDON)).rows.sort_values(["unique_id", "ds"])
    np.testing.assert_array_equal(read["y"], np.tile(np.arange(96.0) + 1, 2))
