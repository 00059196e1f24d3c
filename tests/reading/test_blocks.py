"""Files with several tables, or with one table in several blocks. All data is generated."""

import pandas as pd
import pytest

from tests.reading.samples import COUNTED, DAYS, FEW_DAYS, ROWS, START, VALUES, lines

CHANNELS = ["Channel,Sessions", "Search,7000", "Direct,2500"]
PAGES = ["Page,Views", *(f"/page{n},{n}" for n in range(400))]
OTHER_DAYS = ["Week,Revenue", *(f"{day:%Y-%m-%d},5" for day in DAYS[::7])]


@pytest.mark.parametrize(
    ("rows", "given"),
    [
        (["C,REPORT,2024/05/01", "I,date,n", *(f"D,{row}" for row in ROWS), 'C,"END",63'], {}),
        (["H,x", "kind,date,n,unit", *(f"D,{row},kWh" for row in ROWS), "T,2024-05-01,60"], {}),
        (["kind,date,n", *(f"D,{row}" for row in ROWS), f"T,2024-04-30,{VALUES.sum()}"], {}),
        (["date,n", *ROWS, "Record count,60"], {}),
        (["date,n", "10d,14n", *ROWS], {"target": "n"}),
        (["date,till,n", *(row.replace(",", ",1,") for row in ROWS)], {}),
        (
            ["date,n,Z No,Last ticket", *(f"{r},{n},{n * n + n}" for n, r in enumerate(ROWS))],
            {},
        ),
        (["# Start date: 2024-03-01", "Day,n", *COUNTED], {}),
        (["# days since 2024-02-29", "t,n", *(f"{n},{v}" for n, v in enumerate(VALUES, 1))], {}),
        (
            [
                *("# Start date: 20240331", "Nth day,n"),
                *(f"{n},{value}" for n, value in enumerate(VALUES[30:])),
                *("", *START, "Nth day,n", *COUNTED[:30]),
            ],
            {},
        ),
        ([*START, "Nth day,n", *COUNTED, "", *START, *CHANNELS], {}),
        ([*START, *CHANNELS, "", *PAGES, "", *START, "Nth day,n", *COUNTED], {}),
        (
            ["From: 1 March 2024", "Day index,n", *(f"{n + 1},{v}" for n, v in enumerate(VALUES))],
            {},
        ),
        ([*START, "n,Nth day", *(f"{v},{n:04}" for n, v in enumerate(VALUES))], {}),
        (["date,n", *ROWS, "", *OTHER_DAYS], {}),
        (["Day,Revenue", *(f"{day},5" for day in DAYS), "", "date,n", *ROWS], {"target": "n"}),
        (["March", "date,n", *ROWS[:31], "", "April", "date,n", *ROWS[31:]], {}),
    ],
)
def test_a_table_is_found_among_records_and_other_tables(read, rows, given):
    found = read(lines(*rows), **given)
    assert list(found.index) == list(DAYS)
    assert found.to_numpy().T.tolist() == [list(VALUES)]


@pytest.mark.parametrize("in_header", [True, False])
def test_blocks_of_energy_in_and_out_are_two_series(read, in_header):
    rows, hour = ["Energy usage", '"Start date: 2024-03-01 for 5 days"'], pd.Timedelta(hours=1)
    for day in DAYS[:5]:
        for way, value in (("In", 2), ("Out", 1)):
            header = f"Energy {way} time period,Usage {way}(kWh),Reading quality"
            rows += (
                ["", f"Data for {day}", header] if in_header else ["", f"Usage {way}", "period,kWh"]
            )
            hours = pd.date_range(day, periods=24, freq="h")
            rows += [f'"{t}\u00a0to {t + hour}","{value * t.hour}"' for t in hours]
    found = read(lines(*rows))
    assert list(found.columns) == ["Usage In", "Usage Out"]
    assert found["Usage In"].tolist() == (2 * found["Usage Out"]).tolist() == [*range(0, 48, 2)] * 5


def block(titles, value, days=FEW_DAYS):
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
                for days in (FEW_DAYS[:10], FEW_DAYS[10:])
                for value in (1, 2)
                for row in block([RULE, f"From {days[0]:%Y-%m-%d}"], value, days)
            ],
            {"block 1": 1, "block 2": 2},
        ),
        (
            [*block(["Saved by Ann"], 1, FEW_DAYS[:15]), *block(["Saved by Bo"], 1, FEW_DAYS[2:])],
            {"kWh": 1},
        ),
        (
            [*block(["Winter"], 1, FEW_DAYS[:9]), RULE, *block(["Spring"], 1, FEW_DAYS[9:])],
            {"kWh": 1},
        ),
    ],
    ids=["unnamed", "named far above", "numbered", "taking turns", "overlapping", "in sequence"],
)
def test_blocks_are_series_if_they_give_a_time_two_values(read, rows, expected):
    found = read(lines(*rows))
    assert found.to_dict("list") == {name: [value] * 20 for name, value in expected.items()}
