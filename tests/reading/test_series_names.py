"""Series' names: their spellings, their levels and tariff registers. All data is generated."""

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import PrevisioError
from tests.reading.samples import (
    DAYS,
    HOUR,
    WINTER_DAYS,
    WINTER_VALUES,
    assert_counts,
    counting,
    csv,
)


def test_spellings_of_one_name_are_joined_unless_they_overlap(read):
    days = pd.date_range("2024", periods=20)
    names = ["Sarrià"] * 17 + ["SARRIA", "Sarria\u0300", "sarrià"] + ["ab"] * 20 + ["AB"] * 20
    table = read(csv({"date": np.tile(days, 3), "site": names, "y": np.tile(counting(days), 3)}))
    assert list(table) == ["AB", "Sarrià", "ab"]
    assert_counts(table[["Sarrià"]], days)
    assert "Joined as spellings of one name: 'Sarrià', 'SARRIA'" in table.attrs["notes"]
    assert "kept apart, as their times overlap: 'ab', 'AB'" in table.attrs["notes"]


def test_a_full_stop_after_a_name_makes_no_new_series(read):
    table = pd.DataFrame(
        {"date": WINTER_DAYS, "store": ["North.", *["North"] * 79], "y": WINTER_VALUES}
    )
    assert read(table).to_dict("list") == {"North": list(WINTER_VALUES)}


def test_a_blank_level_is_the_total_but_a_stray_blank_is_a_slip(read):
    months = pd.date_range("2021", periods=24, freq="MS").strftime("%YM%m")
    places = [("", "", 9), ("Norte", "", 4), ("Norte", "Costa", 1), ("Sur", "", 5)]
    rows = pd.DataFrame(
        [(*place[:2], month, place[2]) for place in places for month in months],
        columns=["Comunidad", "Provincia", "Periodo", "Total"],
    )
    assert read(csv(rows)).mean().to_dict() == {"Norte": 4, "Norte/Costa": 1, "Sur": 5, "total": 9}
    rows = rows[24:].assign(Comunidad=rows["Comunidad"].mask(rows.index == 80, ""))
    with pytest.raises(PrevisioError, match="line 58, column 'Comunidad': '' names no series"):
        read(csv(rows), id="Comunidad,Provincia")


@pytest.mark.parametrize("name", ["Colgate Total", "Total"])
def test_a_name_alone_makes_no_sum(name):
    random = np.random.default_rng(5)
    sizes = {"bread": 200, "milk": 150, "soap": 20, name: 20}
    table = pd.DataFrame({own: random.poisson(size, 60) for own, size in sizes.items()}, DAYS)
    table = table.melt(var_name="product", ignore_index=False)
    ahead = previsio.forecast(table, 1, model="last_value", totals=True).forecast
    assert set(ahead["unique_id"]) == {*sizes, "total"}
    assert ahead.set_index("unique_id")["forecast"]["total"] == table["value"][DAYS[-1]].sum()


@pytest.fixture
def registers():
    times = pd.date_range("2024-05-06", periods=24 * 21, freq="h")
    rate = np.where((times.hour >= 7) & (times.hour < 22) & (times.day_of_week < 5), "Dag", "Nacht")
    ends = times + HOUR
    return pd.concat(
        pd.DataFrame(
            {
                "Van (datum)": times.strftime("%d-%m-%Y"),
                "Van (tijdstip)": times.strftime("%H:%M:%S"),
                "Tot (datum)": ends.strftime("%d-%m-%Y"),
                "Tot (tijdstip)": ends.strftime("%H:%M:%S"),
                "Register": flow + pd.Series(rate),
                "Volume": size,
            }
        )
        for flow, size in (("Afname ", 2.5), ("Injectie ", 0.5))
    )


def test_registers_that_take_turns_are_one_series(read, registers):
    table = read(csv(registers, sep=";", decimal=","))
    assert list(table.index) == list(pd.date_range("2024-05-06", periods=24 * 21, freq="h"))
    assert table.mean(skipna=False).to_dict() == {"Afname": 2.5, "Injectie": 0.5}


def test_series_that_take_turns_are_forecast_only_in_their_turn(registers):
    rows = previsio.forecast(registers, "7d", id="Register", model="last_value").forecast
    assert rows.groupby("unique_id").size()[["Afname Dag", "Afname Nacht"]].tolist() == [75, 93]
    assert (rows.groupby("ds")["forecast"].sum() == 3).all()


def test_registers_that_each_have_every_day_stay_apart(read):
    days = pd.date_range("2024", periods=30).repeat(2)
    table = read(csv({"date": days, "register": ["Use Day", "Use Night"] * 30, "kwh": 1.5}))
    assert list(table) == ["Use Day", "Use Night"]
