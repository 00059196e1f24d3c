"""Splitting delimited text, and numbers that an unquoted comma splits too.

All data is generated.
"""

import pandas as pd
import pytest

from previsio import PrevisioError
from previsio.reading.sheet import read_sheet
from tests.reading.samples import FEW_DAYS, FEW_ROWS, FEW_VALUES, lines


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
def test_one_number_that_a_comma_splits_is_refused_with_its_line(read, header, ending, slip):
    rows = [row + ending for row in FEW_ROWS]
    rows[16] = f"2024-02-26,{slip}"
    with pytest.raises(PrevisioError, match=f"line 18: '2024-02-26,{slip}' has more cells"):
        read(lines(header, *rows))


@pytest.mark.parametrize(
    ("header", "ending", "first", "message"),
    [
        ("date,kwh", "", 1019, "line 2: .* has more cells"),
        ("date,kwh", "", 1200, "line 2: .* has more cells"),
        ("date,kwh,note", "", 985, "line 5: '1,000' may be one number"),
        ("date,kwh,note", "", 1000, "line 2: '1,000' may be one number"),
        ("date,kwh,flag", "", 985, "line 5: '1,000' may be one number"),
        ("date,kwh,flag", "", 1000, "line 2: '1,000' may be one number"),
        ("date,kwh,flag", "", 1200, "line 2: '1,200' may be one number"),
        ("date,kwh,temp,note", ",12.5", 985, "line 5: '1,000' may be one number"),
        ("date,kwh,temp,note", ",12.5", 1000, "line 2: '1,000' may be one number"),
        ("date,visitors,temp", "", 1019, "line 2: '1,019' may be one number"),
        ("", "", 1019, "line 2: '1,019' may be one number .* 'column_2' and 'column_3'"),
        ("", "", 1200, "line 2: '1,200' may be one number"),
    ],
)
def test_unquoted_thousands_in_most_rows_are_refused(read, header, ending, first, message):
    rows = [f"{day:%Y-%m-%d},{first + 5 * n:,}{ending}" for n, day in enumerate(FEW_DAYS)]
    with pytest.raises(PrevisioError, match=message):
        read(lines(header, *rows))


@pytest.mark.parametrize(
    ("header", "small", "large", "expected"),
    [
        ("date,kwh,visitors,note", range(1, 21), FEW_VALUES, range(1, 21)),
        ("date,store,kwh", [1] * 20, range(90, 110), range(90, 110)),
        ("date,open,kwh", [1] * 20, FEW_VALUES, FEW_VALUES),
    ],
)
def test_three_digits_beside_a_small_number_are_a_cell_of_their_own(
    read, header, small, large, expected
):
    rows = [f"{day:%Y-%m-%d},{a},{b:03}" for day, a, b in zip(FEW_DAYS, small, large, strict=True)]
    assert read(lines(header, *rows)).to_numpy().T.tolist() == [list(expected)]


def test_a_remark_or_a_delimiter_at_a_lines_end_moves_nothing(read):
    rows = [FEW_ROWS[0] + ",checked", FEW_ROWS[1] + ",,", *FEW_ROWS[2:], "Total,12,345"]
    assert read(lines("date,kwh", *rows))["kwh"].tolist() == list(FEW_VALUES)


def test_a_header_may_be_longer_than_the_parsers_limit_for_a_cell(tmp_path):
    names = [f"{'long name ' * 150}{n}" for n in range(100)]
    table = pd.DataFrame(1, FEW_DAYS.rename("date"), names)
    table.to_csv(tmp_path / "wide.csv")
    assert list(read_sheet(tmp_path / "wide.csv").rows) == ["date", *names]


@pytest.mark.parametrize("empty", ["\n", " \r\n", ",,\n", '"",""\n'])
def test_lines_keep_their_numbers_after_many_empty_ones(read, empty):
    content = empty * 5000 + lines("date,kwh", *FEW_ROWS[:9]) + empty * 5000 + lines(*FEW_ROWS[9:])
    assert read(content)["kwh"].tolist() == list(FEW_VALUES)
    with pytest.raises(PrevisioError, match="line 10022, column 'kwh'"):
        read(content + "2024-03-01,x\n")
