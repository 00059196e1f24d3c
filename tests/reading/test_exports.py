"""The layouts that utilities, grid operators and statistics offices export, on generated data."""

import io
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import previsio
from previsio import PrevisioError

HOUR = pd.Timedelta(hours=1)


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, **options)


def counting(times):
    return np.arange(1.0, len(times) + 1)


def assert_counts(table, times):
    assert list(table.index) == list(times)
    assert table.iloc[:, 0].tolist() == counting(times).tolist()


def workbook(rows, *merges):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save(file)
    return file.getvalue()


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


def test_an_empty_row_for_the_hour_that_the_clock_skips(read):
    wall = pd.date_range("2024-03-29", periods=96, freq="h")
    times = wall.tz_localize("Europe/Paris", nonexistent="NaT")
    table = {"time": wall, "price": np.where(times.isna(), np.nan, np.cumsum(times.notna()))}
    assert_counts(read(csv(table), tz="Europe/Paris"), times.dropna())


@pytest.mark.parametrize("form", ["{0:%H:%M}-{1:%H:%M}", "{0:%H:%M}", "{1:%H:%M}", "hh_{2}"])
def test_parts_of_the_day_as_headers(read, form):
    times = pd.date_range("2024-09-12", periods=48 * 5, freq="30min")
    headers = [form.format(time, time + HOUR / 2, n) for n, time in enumerate(times[:48])]
    days = pd.DataFrame(counting(times).reshape(5, 48), times[::48].strftime("%d/%m/%Y"), headers)
    assert_counts(read(days.rename_axis("Giorno").to_csv(sep=";", decimal=",")), times)


@pytest.mark.parametrize("start", ["2022-03-11", "2022-11-04"])
@pytest.mark.parametrize("freq", ["h", "15min"])
def test_stamps_that_end_their_period(read, start, freq):
    starts = pd.date_range(start, periods=400, freq=freq, tz="America/Chicago")
    content = csv({"Datetime": starts.tz_localize(None) + starts.freq, "MW": counting(starts)})
    assert_counts(read(content, tz="America/Chicago"), starts + starts.freq)
    assert_counts(read(content), (starts + starts.freq).tz_localize(None))
    days = read(content, aggregate="sum", freq="D")["MW"]
    assert days.tolist() == pd.Series(counting(starts), starts).resample("D").sum()[:-1].tolist()


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Los_Angeles", "2022-11-04"),
        ("Australia/Adelaide", "2023-03-31"),
        ("Europe/Lisbon", "2022-10-28"),
        ("Europe/Helsinki", "2022-03-25"),
    ],
)
def test_local_times_get_an_offset_only_from_a_named_zone(zone, start):
    times = pd.date_range(start, periods=121, freq="h", tz=zone)
    table = pd.DataFrame({"time": times[:-1].tz_localize(None), "kwh": 1.5})
    result = previsio.forecast(table, 1, model="last_value")
    assert str(result.forecast["ds"][0]) == str(times[-1].tz_localize(None))
    assert not any(":00:00+" in note or ":00:00-" in note for note in result.notes)
    zoned = previsio.forecast(table, 1, model="last_value", tz=zone)
    assert str(zoned.forecast["ds"][0]) == str(times[-1])


@pytest.mark.parametrize("column", ["Hora", "Period"])
def test_counted_hours_get_an_offset_only_from_a_named_zone(read, column):
    times = pd.date_range("2023-10-27", periods=97, freq="h", tz="Europe/Madrid")
    counts = pd.Series(times).groupby(times.date).cumcount() + 1
    content = csv({"Fecha": times.date, column: counts, "kWh": counting(times)})
    assert_counts(read(content), times.tz_localize(None))
    assert_counts(read(content, tz="Europe/Madrid"), times)


def test_a_column_named_utc_is_converted_to_the_named_zone(read):
    times = pd.date_range("2024-03-29", periods=96, freq="h", tz="UTC")
    content = csv({"time (UTC)": times.tz_localize(None), "y": counting(times)})
    assert_counts(read(content, tz="Europe/Rome"), times)


def test_local_days_written_in_utc_ask_for_the_zone(read):
    days = pd.date_range("2024-03-01", periods=60, tz="Europe/Athens")
    content = csv({"day": days.tz_convert("UTC"), "y": counting(days)})
    with pytest.raises(PrevisioError, match="Name the local zone with --tz"):
        read(content)
    assert_counts(read(content, tz="Europe/Athens"), days)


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


def test_flags_are_ignored_and_errors_name_the_files_own_column(read):
    content = "unit,geo\\TIME_PERIOD\t2019 \t2020 \t2021 \t2022 \nNR,AT\t1.5 \t: c\t7 bp\t8 e\n"
    content += "NR,BE\t1 \t2 (p)\t3*\t: \n"
    table = read(content)
    np.testing.assert_array_equal(table.T, [[1.5, np.nan, 7, 8], [1, 2, 3, np.nan]])
    assert "Flags beside numbers are ignored" in table.attrs["notes"]
    for millions in ("7 m", "7 bn"):
        with pytest.raises(PrevisioError, match=f"line 2, column '2021': '{millions}'"):
            read(content.replace("7 bp", millions))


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


@pytest.mark.parametrize("time", [None, "fecha"])
@pytest.mark.parametrize("stations", [1, 30])
def test_the_hour_of_the_days_maximum_is_not_the_rows_time(read, time, stations):
    days = pd.date_range("2023-01-10", periods=50)
    hours = np.random.default_rng(0).choice(["13:30", "14:00", "15:10"], 50 * stations)
    rows = {"fecha": np.tile(days, stations), "indicativo": np.repeat(range(stations), 50)}
    rows |= {"tmax": np.tile(counting(days), stations), "hora": hours, "prec": "0.2"}
    content = (
        csv(rows).replace(",0.2", ",Ip", 3).replace(",0.2", ",Varias", 1).replace(",0.2", ",4", 1)
    )
    table = read(content, time=time, target="tmax")
    assert_counts(table, days)
    assert table.shape[1] == stations
    assert "no number are left out, first 'Varias' at line 5" in table.attrs["notes"]


def test_spellings_of_one_name_are_joined_unless_they_overlap(read):
    days = pd.date_range("2024", periods=20)
    names = ["Sarrià"] * 17 + ["SARRIA", "Sarria\u0300", "sarrià"] + ["ab"] * 20 + ["AB"] * 20
    table = read(csv({"date": np.tile(days, 3), "site": names, "y": np.tile(counting(days), 3)}))
    assert list(table) == ["AB", "Sarrià", "ab"]
    assert_counts(table[["Sarrià"]], days)
    assert "Joined as spellings of one name: 'Sarrià', 'SARRIA'" in table.attrs["notes"]
    assert "kept apart, as their times overlap: 'ab', 'AB'" in table.attrs["notes"]


class OtherLibrarysFrame:
    def __init__(self, table):
        self.__arrow_c_stream__ = table.__arrow_c_stream__


@pytest.mark.parametrize("kind", ["date", "zoned", "text"])
def test_arrow_types(read, kind):
    days = pd.date_range("2024-01-20", periods=30, tz="Asia/Tokyo" if kind == "zoned" else None)
    times = {"date": days.date, "zoned": days, "text": days.strftime("%d/%m/%Y")}[kind]
    table = pa.table(
        {
            "day": pa.array(times),
            "shop": pa.DictionaryArray.from_arrays([0] * 30, pa.array(["a"], pa.string_view())),
            "note": pa.array(["x"] * 30, pa.string_view()),
            "sales": [Decimal(f"{n}.000") for n in range(1, 31)],
            "open": [True, None] * 15,
            "staff": [2, None] * 15,
        }
    )
    frame = table.drop_columns(["note", "shop"]).to_pandas(types_mapper=pd.ArrowDtype)
    for given in (table, OtherLibrarysFrame(table), frame, frame.set_index("day")):
        assert_counts(read(given), days)
    assert_counts(read(frame.to_parquet()), days)


@pytest.mark.parametrize(
    ("days", "model"),
    [
        ((1, 15), "seasonal_naive"),
        ((1, 16), "seasonal_naive"),
        ((15, 31), "auto"),
        ((5, 20), "seasonal_naive"),
    ],
)
def test_twice_a_month(days, model):
    months = pd.date_range("2019", periods=49, freq="MS")
    times = [month + pd.DateOffset(day=day) for month in months for day in days]
    sales = 100 + 50 * (np.arange(98) % 2) + np.random.default_rng(0).normal(0, 1, 98)
    table = pd.DataFrame({"date": times, "sales": sales})[:-2]
    rows = previsio.forecast(table, "1mo", model=model).forecast
    expected = pd.to_datetime(["2023-01-01", "2023-01-16"]) if days == (5, 20) else times[-2:]
    assert rows["ds"].tolist() == list(expected)
    np.testing.assert_allclose(rows["forecast"], [100, 150], rtol=0.05)


def test_merged_names_in_a_workbook_and_in_its_csv(read):
    days = pd.date_range("2024-01-01", periods=10)
    rows = [["Sales", None, None], ["shop", "date", "sales"]]
    rows += [[shop if n == 0 else None, days[n], n + 1] for shop in "AB" for n in range(10)]
    for content in (workbook(rows, "A1:C1", "A3:A12", "A13:A22"), csv(rows, header=False)):
        table = read(content)
        assert list(table) == ["A", "B"]
        assert_counts(table[["B"]], days)


def test_a_row_of_times_above_the_heading_of_the_names(read):
    rows = [["Dataset", "Demand"], ["TIME", "2019", None, "2020", None, "2021", None]]
    rows += [
        ["GEO (Labels)"],
        ["EU", 1, None, 2, "p", 3, "e"],
        ["Spain", 2000.5, None, ":", None, 6],
    ]
    table = read(workbook([*rows, ["Special value"], [":", "not available"]]))
    assert list(table) == ["EU", "Spain"]
    assert_counts(table, pd.date_range("2019", periods=3, freq="YS"))


def test_quarters_that_are_numbered_within_their_hour(read):
    times = pd.date_range("2024-01-15", periods=192, freq="15min")
    rows = {"Date": times.date, "Hour": times.hour + 1, "Interval": times.minute // 15 + 1}
    assert_counts(read(csv(rows | {"mw": counting(times), "verified": True})), times)


def test_years_merged_over_their_quarters(read):
    rows = [["Region", 2022, None, None, None, 2023, None, None, None]]
    rows += [[None, *["Q1", "Q2", "Q3", "Q4"] * 2], ["North", *range(1, 9)], ["South", *[5] * 8]]
    table = read(workbook(rows, "A1:A2", "B1:E1", "F1:I1"))
    assert_counts(table, pd.date_range("2022", periods=8, freq="QS"))


def test_error_cells_are_no_value_and_a_merged_value_counts_once(read):
    values = [1, "#DIV/0!", 3, "#N/A", 5, None, 7, "#REF!"]
    rows = [["date", "y"], *zip(pd.date_range("2024", periods=8), values, strict=True)]
    for content in (workbook(rows, "B6:B7"), csv(rows, header=False)):
        table = read(content)
        assert table["y"].dropna().tolist() == [1, 3, 5, 7]
        assert "no value, first '#DIV/0!' at line 3, column 'y'" in table.attrs["notes"]
