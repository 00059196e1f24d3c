"""Workbooks: merged cells, error cells and stray ones. All data is generated."""

import io
import zipfile
from itertools import product

import openpyxl
import pandas as pd
import pytest

from previsio import PrevisioError
from tests.reading.samples import (
    FEW_DAYS,
    FEW_VALUES,
    assert_counts,
    csv,
)


def workbook(rows, *merges):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save(file)
    return file.getvalue()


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


def workbook_with_stray_cell(stray, on_own_sheet=False):
    book = openpyxl.Workbook()
    for row in [("date", "kwh"), *zip(FEW_DAYS, FEW_VALUES, strict=True)]:
        book.active.append(row)
    (book.create_sheet("notes") if on_own_sheet else book.active)[stray] = "x"
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods_with_far_cell():
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    xml = (
        f'<table:table table:name="a"><table:table-row>{cell}</table:table-row>'
        '<table:table-row table:number-rows-repeated="1048574"/><table:table-row>'
        f'<table:table-cell table:number-columns-repeated="25"/>{cell}</table:table-row>'
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", xml)
    return content.getvalue()


@pytest.mark.parametrize(
    ("kind", "stray"),
    [*product(["xlsx"], ["Z1048576", "XFD1048576", "A1048576", "XFD900"]), ("ods", "Z1048576")],
)
def test_a_far_cell_is_named(read, kind, stray):
    content = workbook_with_stray_cell(stray) if kind == "xlsx" else ods_with_far_cell()
    with pytest.raises(PrevisioError, match=f"a cell at {stray}, far from its table"):
        read(content)


@pytest.mark.parametrize(("stray", "apart"), [("Z900", False), ("XFD3", False), ("XFD99999", True)])
def test_a_stray_cell_that_costs_nothing_is_passed_over(read, stray, apart):
    assert read(workbook_with_stray_cell(stray, apart))["kwh"].tolist() == list(FEW_VALUES)
