"""Text whose columns are parted by spaces. All data is generated."""

import numpy as np
import pandas as pd
import pytest

from previsio import PrevisioError
from tests.reading.samples import FEW_DAYS, FEW_VALUES, lines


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


SITE_HOURS = pd.date_range("2024-05-01", periods=20, freq="h")
SITES = pd.DataFrame(
    {
        "site": np.repeat(["New York", "Rome"], 20),
        "time": np.tile(SITE_HOURS, 2),
        "kwh": np.tile(FEW_VALUES / 4, 2),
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
    assert list(found.index) == list(SITE_HOURS)
    assert found.to_dict("list") == {site: list(FEW_VALUES / 4) for site in ("New York", "Rome")}


def test_a_blank_cell_among_spaces_is_placed_or_refused(read):
    rows = [f"{day:%Y-%m-%d}{'' if day == FEW_DAYS[3] else 7:>6}{50:>6}" for day in FEW_DAYS]
    found = read(lines("date         kwh  temp", *rows))["kwh"]
    np.testing.assert_array_equal(found, np.where(FEW_DAYS.isin(FEW_DAYS[3:4]), np.nan, 7))
    with pytest.raises(PrevisioError, match="line 5: it lacks a cell"):
        read(lines("date kwh temp", *(" ".join(row.split()) for row in rows)))


@pytest.mark.parametrize("level", [500, 1000])
def test_a_space_within_a_number_parts_no_columns(read, level):
    rows = [
        f"{d:%Y-%m-%d}{level + v:9,}".replace(",", " ")
        for d, v in zip(FEW_DAYS, FEW_VALUES, strict=True)
    ]
    assert read(lines("date          sales", *rows))["sales"].tolist() == list(level + FEW_VALUES)
