"""GENERATED text files and workbooks whose shape is in question: gaps, blocks and stray cells."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from previsio import PrevisioError
from previsio.reading.cells import containers
from previsio.reading.cells.sheet import read_sheet

DAYS = pd.date_range("2024-02-10", periods=20)
VALUES = np.random.default_rng(0).integers(200, 990, len(DAYS))
ROWS = [f"{day:%Y-%m-%d},{value}" for day, value in zip(DAYS, VALUES, strict=True)]


def lines(*rows):
    return "\n".join(rows) + "\n"


def station_file():
    rows = []
    for n, month in enumerate(pd.date_range("2020", periods=30, freq="MS")):
        tmax = "---" if n == 4 else f"{n + 0.5}"
        sun = "---" if n < 9 else f"{10.0 * n}"
        row = f"{month.year:7}{month.month:4}{tmax:>7}{'*' if n == 7 else ' '}{n % 3:7}{sun:>8}"
        rows.append(row + "#" * (n > 20) + "  Provisional" * (n > 26))
    return lines(
        "Hill Farm",
        "Location: 1000E 2000N, Lat 52.100 Lon -3.800, 301 metres amsl",
        "Sunshine from the new sensor has a #, and missing data is  ---.",
        "   yyyy  mm   tmax      af     sun",
        "              degC    days   hours",
        *rows,
        "Site closed",
    )


def test_a_station_file_with_flags_units_and_remarks(read):
    tmax = read(station_file(), target="tmax")["tmax"]
    assert list(tmax.index) == list(pd.date_range("2020", periods=30, freq="MS"))
    np.testing.assert_array_equal(tmax, [np.nan if n == 4 else n + 0.5 for n in range(30)])
    sun = read(station_file(), target="sun")["sun"].dropna()
    assert sun.tolist() == [10.0 * n for n in range(9, 30)]


HOURS = pd.date_range("2024-05-01", periods=20, freq="h")
SITES = pd.DataFrame(
    {
        "site": np.repeat(["New York", "Rome"], 20),
        "time": np.tile(HOURS, 2),
        "kwh": np.tile(VALUES / 4, 2),
        "air temp": 15.5,
    }
)


@pytest.mark.parametrize(
    "content",
    [
        SITES.to_string(),
        SITES.to_string(index=False),
        SITES.to_string(index=False, decimal=",", col_space=12),
        SITES.rename(columns={"air temp": "temp"}).to_csv(sep=" ", index=False),
        lines(
            "site        date        hour   kwh       air temp",
            "----------  ----------  -----  --------  --------",
            *(f"{s:12}{t:%Y-%m-%d  %H:%M}  {v:<10}{c}" for s, t, v, c in SITES.to_numpy()),
        ),
        lines(
            "| site | time | kwh |",
            "|:-----|------|----:|",
            *(f"| {s} | {t} | {v} |" for s, t, v, _ in SITES.to_numpy()),
        ),
    ],
    ids=["printed", "no index", "decimal commas", "single spaces", "left-aligned", "bars"],
)
def test_printed_tables(read, content):
    found = read(content)
    assert list(found.index) == list(HOURS)
    assert found.to_dict("list") == {site: list(VALUES / 4) for site in ("New York", "Rome")}


def test_a_blank_cell_among_spaces_is_placed_or_refused(read):
    rows = [f"{day:%Y-%m-%d}{'' if day == DAYS[3] else 7:>6}{50:>6}" for day in DAYS]
    found = read(lines("date         kwh  temp", *rows))["kwh"]
    np.testing.assert_array_equal(found, np.where(DAYS.isin(DAYS[3:4]), np.nan, 7))
    with pytest.raises(PrevisioError, match="line 5: it lacks a cell"):
        read(lines("date kwh temp", *(" ".join(row.split()) for row in rows)))


def block(titles, value, days=DAYS):
    return [*titles, "period,kWh,events", *(f"{day:%Y-%m-%d},{value},," for day in days)]


RULE = "=" * 30


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (
            [*block([RULE, "About it", RULE], 1), *block([RULE, "About it", RULE], 2)],
            {"block 1": 1, "block 2": 2},
        ),
        (
            [*block(["Gas", RULE, "In kWh"], 1), "", *block(["Power", RULE, "In kWh"], 2)],
            {"Gas": 1, "Power": 2},
        ),
        ([*block(["Meter,17"], 1), *block(["Meter,18"], 2)], {"Meter 17": 1, "Meter 18": 2}),
        (
            [
                row
                for days in (DAYS[:10], DAYS[10:])
                for value in (1, 2)
                for row in block([RULE, f"From {days[0]:%Y-%m-%d}"], value, days)
            ],
            {"block 1": 1, "block 2": 2},
        ),
        (
            [*block(["Saved by Ann"], 1, DAYS[:15]), *block(["Saved by Bo"], 1, DAYS[2:])],
            {"kWh": 1},
        ),
        ([*block(["Winter"], 1, DAYS[:9]), RULE, *block(["Spring"], 1, DAYS[9:])], {"kWh": 1}),
    ],
    ids=["unnamed", "named far above", "numbered", "taking turns", "overlapping", "in sequence"],
)
def test_blocks_are_series_if_they_give_a_time_two_values(read, rows, expected):
    found = read(lines(*rows))
    assert found.to_dict("list") == {name: [value] * 20 for name, value in expected.items()}


@pytest.mark.parametrize(
    ("header", "ending", "slip"),
    [
        ("date,kwh", "", "1,234"),
        ("date,kwh", "", "12,5"),
        ("date,kwh,", ",", "1,234,"),
        ("date,kwh,", ",", "1,234"),
        ("date,kwh,temp", ",5.5", "1,234,5.5"),
        ("date,kwh,note", ",", "1,234,"),
        ("date,kwh,status", ",Actual", "1,234.5,Actual"),
        ("", "", "1,234"),
    ],
)
def test_a_number_that_a_comma_splits_is_refused_with_its_line(read, header, ending, slip):
    rows = [row + ending for row in ROWS]
    rows[16] = f"2024-02-26,{slip}"
    with pytest.raises(PrevisioError, match=f"line 18: '2024-02-26,{slip}' has more cells"):
        read(lines(header, *rows))


def test_numbers_that_are_all_split_are_refused(read):
    with pytest.raises(PrevisioError, match=r"line 2: .* has more cells"):
        read(lines("date,kwh", *(row.replace(",", ",1,") for row in ROWS)))


def test_a_remark_or_a_delimiter_at_a_lines_end_moves_nothing(read):
    rows = [ROWS[0] + ",checked", ROWS[1] + ",,", *ROWS[2:], "Total,12,345"]
    assert read(lines("date,kwh", *rows))["kwh"].tolist() == list(VALUES)


def test_a_header_may_be_longer_than_the_parsers_limit_for_a_cell(tmp_path):
    names = [f"{'long name ' * 150}{n}" for n in range(100)]
    table = pd.DataFrame(1, DAYS.rename("date"), names)
    table.to_csv(tmp_path / "wide.csv")
    assert list(read_sheet(tmp_path / "wide.csv").rows) == ["date", *names]


@pytest.mark.parametrize("empty", ["\n", " \r\n", ",,\n", '"",""\n'])
def test_lines_keep_their_numbers_after_many_empty_ones(read, empty):
    content = empty * 5000 + lines("date,kwh", *ROWS[:9]) + empty * 5000 + lines(*ROWS[9:])
    assert read(content)["kwh"].tolist() == list(VALUES)
    with pytest.raises(PrevisioError, match="line 10022, column 'kwh'"):
        read(content + "2024-03-01,x\n")


@pytest.mark.parametrize("packing", ["plain", "gzip", "zip"])
def test_a_file_of_empty_lines_is_refused_before_it_is_unpacked(read, monkeypatch, packing):
    monkeypatch.setattr(containers, "MAX_EMPTY_BYTES", 1_500_000)
    content = lines("date,kwh", *ROWS).encode() + b" ,\n" * 1_000_000
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", content)
    content = {"plain": content, "gzip": gzip.compress(content), "zip": packed.getvalue()}[packing]
    with pytest.raises(PrevisioError, match="bytes of empty lines"):
        read(content)


def workbook(stray, on_own_sheet=False):
    book = openpyxl.Workbook()
    for row in [("date", "kwh"), *zip(DAYS, VALUES, strict=True)]:
        book.active.append(row)
    (book.create_sheet("notes") if on_own_sheet else book.active)[stray] = "x"
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("stray", ["Z1048576", "XFD1048576", "A1048576", "XFD900"])
def test_a_far_cell_is_named(read, stray):
    with pytest.raises(PrevisioError, match=f"a cell at {stray}, far from its table"):
        read(workbook(stray))


@pytest.mark.parametrize(("stray", "apart"), [("Z900", False), ("XFD3", False), ("XFD99999", True)])
def test_a_stray_cell_that_costs_nothing_is_passed_over(read, stray, apart):
    assert read(workbook(stray, apart))["kwh"].tolist() == list(VALUES)


def test_a_far_cell_of_an_ods_is_named(read):
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    xml = (
        f'<table:table table:name="a"><table:table-row>{cell}</table:table-row>'
        '<table:table-row table:number-rows-repeated="1048574"/><table:table-row>'
        f'<table:table-cell table:number-columns-repeated="25"/>{cell}</table:table-row>'
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", xml)
    with pytest.raises(PrevisioError, match="a cell at Z1048576"):
        read(content.getvalue())


@pytest.mark.parametrize("level", [500, 1000])
def test_a_space_within_a_number_parts_no_columns(read, level):
    rows = [
        f"{d:%Y-%m-%d}{level + v:9,}".replace(",", " ") for d, v in zip(DAYS, VALUES, strict=True)
    ]
    assert read(lines("date          sales", *rows))["sales"].tolist() == list(level + VALUES)
