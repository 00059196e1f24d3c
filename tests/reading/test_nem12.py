"""NEM12, the format of Australian meters' data. All data is generated."""

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import PrevisioError
from tests.reading.samples import DAYS, lines


def test_nem12_with_two_channels_a_shorter_interval_and_missing_data(read):
    def day(date, count, value, quality="A"):
        return f"300,{date}," + f"{value}," * count + f"{quality},,,20240401000000,"

    lines = ["100,NEM12,202404010900,FROM,TO", "200,N1,E1B1,1,E1,N1,M1,Wh,30,"]
    lines += [day(20240301, 48, 9), day(20240301, 48, 600), "200,N1,E1B1,1,E1,N1,M1,kWh,5,"]
    lines += [day(20240302, 288, 0.25, "V"), "400,1,6,N,,", "400,7,288,A,,", "500,O,S1,,"]
    lines += ["200,N1,E1B1,2,B1,N1,M1,kWh,30,", day(20240301, 48, 0, "N"), day(20240302, 48, 2)]
    table = read("\r\n".join([*lines, "900"]))
    assert list(table.index) == list(pd.date_range("2024-03-01", periods=96, freq="30min"))
    np.testing.assert_allclose(table["N1 E1"], [0.6] * 48 + [np.nan] + [1.5] * 47)
    np.testing.assert_allclose(table["N1 B1"], [np.nan] * 48 + [2] * 48)
    with pytest.raises(PrevisioError, match=r"line 3: .*should have 48 values"):
        read("\n".join([*lines[:2], day(20240301, 47, 1)]))


def test_nem12_leaves_out_forward_estimates_and_counts_substitutes(read):
    def day(number, quality):
        return f"300,2024050{number}{f',{number}' * 48},{quality},,,20240601000000,"

    rows = ["100,NEM12,202405010000,A,B", "200,N1,E1,1,E1,N1,M,kWh,30,"]
    rows += [day(1, "A"), day(2, "S14"), day(3, "V"), "400,1,24,A,,", "400,25,48,E52,,"]
    found = read("\n".join([*rows, day(4, "E52"), day(1, "E52"), "900"]))
    assert found["N1 E1"].tolist() == [1] * 48 + [2] * 48 + [3] * 24
    assert "Left out 72 forward estimates" in found.attrs["notes"]
    assert "40.0% of the readings are substitutes" in found.attrs["notes"]
    in_perth = read("\n".join(rows), tz="Australia/Perth")
    assert in_perth.index[0] == pd.Timestamp("2024-05-01 00:00+10:00")


def steady(days, value, updated="20240501000000"):
    return [(day, value, updated) for day in days]


def nem12(*channels):
    """Each is a suffix, a unit, minutes, and its days as (date, value, time of the update)."""
    rows = ["100,NEM12,202405010000,A,B"]
    for suffix, unit, minutes, days in channels:
        rows.append(f"200,N1,E1B1,1,{suffix},N1,M,{unit},{minutes},")
        rows += [f"300,{d:%Y%m%d}{f',{v}' * (1440 // minutes)},A,,,{at}," for d, v, at in days]
    return lines(*rows, "900")


def test_nem12_power_is_averaged_and_the_later_update_wins(read):
    revised = steady(DAYS[:1], 4, "20240601000000") + steady(DAYS[:1], 9) + steady(DAYS[1:3], 4)
    found = read(nem12(("E1", "kW", 15, revised), ("E1", "kW", 30, steady(DAYS[3:6], 4))))
    assert set(found["N1 E1"]) == {4}


def test_nem12_totals_add_only_like_channels(tmp_path):
    units = {"E1": "kWh", "E2": "kWh", "B1": "kWh", "Q1": "kVArh"}
    channels = [(*own, 30, steady(DAYS[:15], n)) for n, own in enumerate(units.items(), 1)]
    (file := tmp_path / "nem.csv").write_text(nem12(*channels))
    ahead = previsio.forecast(file, 1, model="seasonal_naive", totals=True).forecast
    sums = ahead[ahead["unique_id"].str.startswith("total")]
    assert sums[["unique_id", "forecast"]].to_numpy().tolist() == [["total E KWH", 3]]
