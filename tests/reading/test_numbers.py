"""Decimal and thousands marks, flags and fill values. All data is generated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from previsio import PrevisioError
from previsio.reading.numbers import parse_numbers
from tests.reading.samples import (
    CLEAN,
    DAYS,
    VALUES,
    WINTER_DAYS,
    assert_is_clean,
    clean_csv,
    daily_csv,
    read_task,
)

NUMBER_FORMS = {
    "decimal commas": clean_csv(sep=";", decimal=","),
    "thousands": clean_csv(CLEAN.assign(kwh=CLEAN["kwh"].map("{:,.2f}".format))),
    "thousands, european": clean_csv(
        CLEAN.assign(
            kwh=CLEAN["kwh"].map("{:_.2f}".format).str.replace(".", ",").str.replace("_", ".")
        ),
        sep=";",
    ),
}


@pytest.mark.parametrize("name", NUMBER_FORMS)
def test_a_locales_numbers_change_nothing(tmp_path, name):
    assert_is_clean(read_task(tmp_path, NUMBER_FORMS[name]))


@given(
    st.decimals(-1e9, 1e9, places=2),
    st.sampled_from([(".", ","), (",", "."), (",", " "), (".", "'")]),
)
def test_any_number_comes_back(number, marks):
    text = f"{float(number):_.2f}".replace(".", marks[0]).replace("_", marks[1])
    assert parse_numbers(pd.Series([text]), marks[0])[0] == float(number)


@pytest.mark.parametrize("sep", ",\t;")
@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.311", "1.348", "435", "422"], [1311, 1348, 435, 422]),
        (["1,311", "1,348", "435", "0"], [1311, 1348, 435, 0]),
        (["1.311", "1.348", "0.435", "422"], [1.311, 1.348, 0.435, 422]),
        (["1.311", "1.348", "14", "22"], None),
    ],
)
def test_whole_numbers_beside_a_mark_show_what_it_is(read, sep, cells, expected):
    if expected is None:
        with pytest.raises(PrevisioError, match=r"line 2.*--decimal"):
            read(daily_csv(cells, sep=sep))
    else:
        assert read(daily_csv(cells, sep=sep))["kwh"].tolist() == expected


def test_the_columns_of_a_table_share_their_mark(read):
    table = pd.DataFrame(
        {"date": WINTER_DAYS[:3], "m1": ["2.311"] * 3, "m2": ["1.100", "950", "980"]}
    )
    assert read(table.to_csv(index=False)).iloc[0].tolist() == [2311, 1100]


def test_a_lone_point_in_a_comma_file_is_a_decimal_mark_and_is_said_to_be(read):
    content = daily_csv(["1.311", "1.348", "2.019"])
    found = read(content)
    assert found["kwh"].tolist() == [1.311, 1.348, 2.019]
    assert "decimal mark (see --decimal), first '1.311' at line 2" in found.attrs["notes"]
    assert read(content, decimal=",")["kwh"].tolist() == [1311, 1348, 2019]


@pytest.mark.parametrize(
    ("cell", "form", "sep"),
    [("1.311", "%d.%m.%Y", "\t"), ("1.234", "%Y-%m-%d", ";"), ("1,311", "%Y-%m-%d", ",")],
)
def test_a_lone_mark_that_the_delimiter_does_not_settle_is_asked_about(read, cell, form, sep):
    with pytest.raises(PrevisioError, match=f"line 2, .*'{cell}' may have a decimal.*--decimal"):
        read(daily_csv([cell] * 20, WINTER_DAYS.strftime(form), sep))


def test_flags_are_ignored_and_errors_name_the_files_own_column(read):
    content = "unit,geo\\TIME_PERIOD\t2019 \t2020 \t2021 \t2022 \nNR,AT\t1.5 \t: c\t7 bp\t8 e\n"
    content += "NR,BE\t1 \t2 (p)\t3*\t: \n"
    table = read(content)
    np.testing.assert_array_equal(table.T, [[1.5, np.nan, 7, 8], [1, 2, 3, np.nan]])
    assert "Flags beside numbers are ignored" in table.attrs["notes"]
    for millions in ("7 m", "7 bn"):
        with pytest.raises(PrevisioError, match=f"line 2, column '2021': '{millions}'"):
            read(content.replace("7 bp", millions))


@pytest.mark.parametrize(("other", "is_gap"), [(-5, True), (-800, False)])
def test_minus_999_is_no_value_unless_others_come_near_it(read, other, is_gap):
    found = read(pd.DataFrame({"date": DAYS, "n": [other, -999, *VALUES[2:]]}))["n"]
    assert found.isna().sum() == is_gap


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
def test_many_columns_give_what_each_gives(read, sep, decimal):
    values = np.random.default_rng(6).uniform(1, 9, (len(DAYS), 40)).round(3)
    table = pd.DataFrame(values, DAYS.rename("date")).add_prefix("m").mask(values > 8.9)
    content = table.to_csv(sep=sep, decimal=decimal, na_rep="NA").replace("NA", "#N/A", 1)
    np.testing.assert_allclose(read(content)[table.columns], table)
