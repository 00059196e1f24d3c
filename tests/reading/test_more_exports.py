"""GENERATED look-alikes of tills' lists, reports with several tables, JSON, bills and registers."""

import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import PrevisioError
from previsio.reading import json_records

DAYS = pd.date_range("2024-03-01", periods=60)
VALUES = np.random.default_rng(0).integers(50, 150, len(DAYS))


def lines(*rows):
    return "\n".join(rows) + "\n"


def advised(read, content, **given):
    """Return the table that comes of following the first `--aggregate` that a refusal names."""
    with pytest.raises(PrevisioError) as refusal:
        read(content, **given)
    how, freq = re.search(
        r"--aggregate (\w+).*?--freq (?:such as )?(\w+)", str(refusal.value)
    ).groups()
    return read(content, **given | {"aggregate": how, "freq": freq})


def till(header, with_clock=True, number=lambda day, n, count: count):
    random, rows = np.random.default_rng(1), []
    for day, sold in zip(DAYS, VALUES // 5, strict=True):
        for n, second in enumerate(np.sort(random.choice(36_000, sold, replace=False))):
            time = day + pd.Timedelta(seconds=int(28_800 + second) * with_clock)
            rows.append(f"{time},{number(day, n, len(rows) + 1)},loaf")
    return lines(*filter(None, [header]), *rows)


@pytest.mark.parametrize(
    "content",
    [
        till(""),
        till("when,TransactionNo,item"),
        till("date,ref,item", with_clock=False),
        till("when,ref,item", number=lambda day, n, count: n + 1),
        till("when,ref,item", number=lambda day, n, count: 90_000 + 3 * count + count % 2),
        till("when,Order ID,item", number=lambda day, n, count: count * 7919 % 100_003),
    ],
    ids=["no header", "named", "days", "from 1 each day", "with gaps", "at random"],
)
@pytest.mark.parametrize("given", [{}, {"aggregate": "sum", "freq": "D"}])
def test_a_serial_number_is_no_target_and_the_advice_counts_rows(read, content, given):
    assert advised(read, content, **given).iloc[:, 0].tolist() == list(VALUES // 5)


def test_an_amount_beside_a_serial_number_is_the_target(read):
    content = till("when,ticket,item,qty").replace("loaf", "loaf,2")
    assert read(content, aggregate="sum", freq="D")["loaf"].tolist() == list(2 * (VALUES // 5))


def test_a_regular_series_that_only_grows_is_a_target(read):
    table = pd.DataFrame({"date": DAYS, "members": VALUES.cumsum()})
    assert read(table)["members"].tolist() == list(VALUES.cumsum())


def test_newer_rows_are_counted_too():
    rows = pd.DataFrame({"date": DAYS.repeat(VALUES // 20), "item": "loaf"})
    model = previsio.Predictor(7, model="seasonal_naive", aggregate="count", freq="D")
    model.fit(rows[rows["date"] < DAYS[50]]).update(rows[rows["date"] >= DAYS[50]])
    assert model.predict().forecast["forecast"].tolist() == list(VALUES[-7:] // 20)


def twelve(time):
    return f"{time.hour % 12 or 12} {'ap'[time.hour >= 12]}.m."


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Australia/Adelaide", "Europe/London"])
@pytest.mark.parametrize(
    "spell",
    [
        lambda t: f"{t.month}/{t.day}/{t.year} {twelve(t)} {t:%Z}",
        lambda t: f"{t:%B} {t.day}, {t.year} at {t:%I:%M}\u202f{t:%p} ({t:%Z})",
        lambda t: f"{t:%a %b %d %H:%M:%S %Z %Y}",
        lambda t: f"{t:%a %b %d %Y %H:%M:%S} GMT{t:%z} (Some Standard Time)",
        lambda t: f"{t:%d %b %Y} { {0: 'midnight', 12: 'noon'}.get(t.hour, twelve(t)) } {t:%Z}",
    ],
)
def test_times_in_words_keep_their_instants_across_a_clock_change(read, zone, spell):
    times = pd.date_range("2024-10-01", "2024-11-10", freq="h", tz=zone)
    found = read(lines("time,load", *(f'"{spell(t)}",{n % 50}' for n, t in enumerate(times))))
    assert (found.index == times).all()
    assert found.index[-1].utcoffset() == times[-1].utcoffset()
    assert found["load"].tolist() == [n % 50 for n in range(len(times))]


ROWS = [f"{day:%Y-%m-%d},{value}" for day, value in zip(DAYS, VALUES, strict=True)]
COUNTED = [f"{n:04},{value}" for n, value in enumerate(VALUES)]
START = ["# Start date: 20240301", "# End date: 20240429"]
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


@pytest.mark.parametrize(("top", "rows"), [(["date,n"], ROWS), ([*START, "Nth day,n"], COUNTED)])
def test_the_names_are_found_above_first_rows_that_lack_their_value(read, top, rows):
    lacking = [row.partition(",")[0] + "," for row in rows[:2]]
    found = read(lines(*top, *lacking, *rows[2:]), target="n")["n"].dropna()
    assert found.to_dict() == dict(zip(DAYS[2:], VALUES[2:], strict=True))


@pytest.mark.parametrize("year", ["2014", "7024"])
@pytest.mark.parametrize("given", [{"aggregate": "sum", "freq": "D"}, {"absent": "zero"}])
def test_a_mistyped_year_is_refused_before_the_steps_up_to_it_are_filled(read, year, given):
    with pytest.raises(PrevisioError, match=f"The time {year}-03-01 .* far from all others"):
        read(lines("date,n", year + ROWS[0][4:], *ROWS[1:]), **given)


@pytest.mark.parametrize("count", [5, 15, 19])
@pytest.mark.parametrize("year", ["2014", "2724"])
@pytest.mark.parametrize("given", [{}, {"aggregate": "sum", "freq": "D"}])
def test_a_mistyped_year_is_refused_in_a_short_table(tmp_path, count, year, given):
    file = tmp_path / "short.csv"
    file.write_text(lines("date,n", year + ROWS[0][4:], *ROWS[1:count]))
    with pytest.raises(PrevisioError, match=f"The time {year}-03-01 .*far from all others"):
        previsio.forecast(file, horizon=1, model="last_value", **given)


def test_a_short_table_may_start_with_a_lone_early_year():
    years = ["1990", *map(str, range(2010, 2024))]
    table = pd.DataFrame({"ds": pd.to_datetime(years), "y": np.arange(15.0) + 1})
    result = previsio.forecast(table, horizon=1, model="last_value")
    assert result.forecast["forecast"].tolist() == [15]


def test_digits_of_another_script_in_the_last_row_are_no_count_of_lines(read):
    rows = [f"{row},{number}\uff11" for number, row in enumerate(ROWS)]
    assert read(lines("date,n,note", *rows), target="n").iloc[:, 0].tolist() == VALUES.tolist()


def test_a_last_row_with_a_slip_in_its_time_is_still_refused(read):
    with pytest.raises(PrevisioError, match=r"line 62.*is not a time"):
        read(lines("date,n", *ROWS, "2024-04-3O,60"))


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


POINTS = [{"date": f"{d:%Y-%m-%d}", "value": int(v)} for d, v in zip(DAYS, VALUES, strict=True)]
PAIRS = [list(point.values()) for point in POINTS]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(POINTS),
        lines(*map(json.dumps, POINTS)),
        gzip.compress(json.dumps(POINTS).encode()),
        json.dumps(POINTS).encode("utf-16"),
        json.dumps({"count": 60, "made": "2025-01-01", "a": {"unit": "Wh", "b": POINTS}}, indent=2),
        json.dumps({"links": [{"rel": "self"}, {"rel": "next"}], "data": POINTS}),
        json.dumps([{"at": {"day": d}, "reading": {"kwh": v}, "tags": []} for d, v in PAIRS]),
        json.dumps([{"date": d, "value": f"{v}.0", "note": "\ud83d"} for d, v in PAIRS]),
        json.dumps({"lat": 1, "daily": {"time": [d for d, _ in PAIRS], "kwh": VALUES.tolist()}}),
        json.dumps({"values": PAIRS}),
        json.dumps(dict(PAIRS)),
    ],
    ids=range(11),
)
def test_json_gives_its_records(read, content):
    found = read(content)
    assert list(found.index) == list(DAYS)
    assert found.to_numpy().T.tolist() == [list(VALUES)]


@pytest.mark.parametrize(
    "content",
    [
        {"meters": [{"id": name, "values": POINTS} for name in "ab"] + [{"id": "c", "values": []}]},
        {"a": POINTS, "b": POINTS},
    ],
)
def test_the_records_around_a_list_name_its_series(read, content):
    assert read(json.dumps(content)).to_dict("list") == {name: list(VALUES) for name in "ab"}


@pytest.mark.parametrize(
    ("item", "given"), [({"quantity": 1}, {"target": "total"}), ({"name": "tea"}, {})]
)
def test_an_orders_total_counts_once_however_many_items_it_has(read, item, given):
    orders = [
        {"date": f"{day:%Y-%m-%d}", "total": int(total), "items": [item] * (total % 3 + 1)}
        for day, total in zip(DAYS, VALUES, strict=True)
    ]
    found = read(json.dumps(orders), aggregate="sum", freq="D", **given)
    assert found["total"].tolist() == list(VALUES)


CELLS = [[f"{day:%Y%m%d}", str(value)] for day, value in zip(DAYS, VALUES, strict=True)]


@pytest.mark.parametrize(
    "content",
    [
        {
            "dimensionHeaders": [{"name": "date"}],
            "metricHeaders": [{"name": "n", "type": "TYPE_INTEGER"}],
            "rows": [
                {"dimensionValues": [{"value": day}], "metricValues": [{"value": n}]}
                for day, n in CELLS
            ],
            "totals": [{"dimensionValues": [{}], "metricValues": [{"value": "6000"}]}],
            "rowCount": 60,
        },
        {
            "schema": {"fields": [{"name": "date"}, {"name": "n"}]},
            "rows": [{"f": [{"v": cell} for cell in row]} for row in CELLS],
        },
        {"results": [{"columns": ["date", "n"], "values": CELLS}]},
        json.loads(pd.DataFrame({"n": VALUES}, DAYS).to_json(orient="split", date_format="iso")),
        json.loads(pd.DataFrame({"n": VALUES}, DAYS).to_json(orient="table")),
    ],
)
def test_json_may_name_its_columns_once(read, content):
    assert read(json.dumps(content))["n"].to_dict() == dict(zip(DAYS, VALUES, strict=True))


def test_what_a_service_wraps_around_its_records_and_values_is_left_out(read):
    points = [
        {"date": {"$date": f"{day:%Y-%m-%d}"}, "n": {"$numberInt": str(n)} if n % 2 else int(n)}
        for day, n in zip(DAYS, VALUES, strict=True)
    ]
    assert read(json.dumps([{"page": 1}, points]))["n"].tolist() == list(VALUES)


@pytest.mark.parametrize(("other", "is_gap"), [(-5, True), (-800, False)])
def test_minus_999_is_no_value_unless_others_come_near_it(read, other, is_gap):
    found = read(pd.DataFrame({"date": DAYS, "n": [other, -999, *VALUES[2:]]}))["n"]
    assert found.isna().sum() == is_gap


@pytest.mark.parametrize("zone", ["Asia/Shanghai", "Europe/Dublin", "America/Chicago"])
@pytest.mark.parametrize("form", ["%d %b %Y %H:%M %Z", "%a %b %d %H:%M:%S %Z %Y"])
def test_the_abbreviations_of_the_zone_that_is_named_are_its_own(read, zone, form):
    hours = pd.date_range("2024-10-26", periods=60, freq="h", tz=zone)
    found = read(lines("time,n", *hours.strftime(form) + "," + VALUES.astype(str)), tz=zone)
    assert found["n"].to_dict() == dict(zip(hours, VALUES, strict=True))


@pytest.mark.parametrize("given", [{}, {"time": "year,period"}])
def test_a_thirteenth_month_is_the_years_own_figure(read, given):
    months = [f"M{n:02},{pd.Timestamp(2020, n, 1):%B},{n}" for n in range(1, 13)]
    rows = [f"{year},{row}" for year in (2021, 2022) for row in [*months, "M13,Annual,6.5"]]
    found = read(lines("year,period,name,value", *rows), **given)["value"]
    assert found.tolist() == list(found.index.month) == [*range(1, 13)] * 2


def test_the_parts_of_a_time_may_be_named_in_their_order(read):
    hours = pd.date_range("2024-05-01", periods=60, freq="h")
    rows = hours.strftime("%Y,%m,%d,") + (hours.hour + 1).astype(str) + "," + VALUES.astype(str)
    found = read(lines("a,b,c,d,n", *rows), time="a,b,c,d")
    assert found["n"].to_dict() == dict(zip(hours, VALUES, strict=True))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(POINTS, indent=1)[:-30], r"line \d+, column \d+: this is not JSON"),
        (lines(*map(json.dumps, POINTS[:2]), "{oops}"), "line 3, column 2"),
        ('{"a":' * 30 + json.dumps(POINTS) + "}" * 30, "more than 20 deep"),
        ("[" * 200_000, "more than 20 deep"),
        (json.dumps([{f"k{n}": 1} for n in range(6000)]), "over 5,000 fields"),
        ('[{"value": ' + "9" * 5000 + "}]", "cannot be read"),
        ("[]", "no rows"),
        (lines("// exported today", json.dumps(POINTS)), "line 1, column 1: this is not JSON"),
    ],
    ids=range(8),
)
def test_bad_json_is_explained(read, content, message):
    with pytest.raises(PrevisioError, match=message):
        read(content)


def test_json_over_its_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(json_records, "MAX_CHARACTERS", 100)
    with pytest.raises(PrevisioError, match="over 100 characters"):
        read(json.dumps(POINTS))


@pytest.mark.parametrize("weekdays", [[1, 3, 5], [0, 3], [0, 2, 4, 6], [5, 6]])
@pytest.mark.parametrize("freq", [None, "D"])
def test_a_series_of_some_weekdays_is_forecast_on_those(weekdays, freq):
    days = pd.date_range("2024-01-01", periods=154)
    table = pd.DataFrame({"date": days, "y": 10 + days.day_of_week})[
        days.day_of_week.isin(weekdays)
    ]
    ahead = previsio.forecast(table, "14d", model="seasonal_naive", freq=freq).forecast
    assert sorted(ahead["ds"].dt.day_of_week) == sorted(weekdays * 2)
    assert (ahead["forecast"] == 10 + ahead["ds"].dt.day_of_week).all()


READ = pd.Timestamp("2021-01-20") + pd.to_timedelta(
    np.cumsum([0, *[33] * 6, *[28] * 8, *np.random.default_rng(2).integers(28, 34, 20)]), "D"
)
USE, DAY = 30 * np.diff(READ) / pd.Timedelta(days=1), pd.Timedelta(days=1)
PERIODS = READ[:-1].strftime("%m/%d/%Y - ") + (READ[1:] - DAY).strftime("%m/%d/%Y")


@pytest.mark.parametrize(
    "bills",
    [
        pd.DataFrame({"start": READ[:-1], "end": READ[1:], "kwh": USE}),
        pd.DataFrame({"from": READ[:-1], "to": READ[1:] - DAY, "kwh": USE}),
        pd.DataFrame({"read": READ[1:], "kwh": USE}),
        pd.DataFrame({"date": READ[1:] + 4 * DAY, "from": READ[:-1], "to": READ[1:], "kwh": USE}),
        pd.DataFrame({"date": READ[1:] + 4 * DAY, "period": PERIODS, "kwh": USE}),
    ],
)
def test_a_bill_is_shared_over_its_own_days(read, bills):
    days = advised(read, bills.to_csv(index=False))
    np.testing.assert_allclose(days["kwh"], 30)
    assert days.index[-1] == READ[-1] - DAY
    months = read(bills, aggregate="sum", freq="MS")
    np.testing.assert_allclose(months["kwh"], 30 * months.index.days_in_month)


@pytest.mark.parametrize(
    ("start", "end", "given"), [("Start date", "End date", {}), ("From", "To", {"time": "From"})]
)
def test_bills_may_be_dated_by_a_spreadsheets_serial_numbers(read, start, end, given):
    serials = (READ - pd.Timestamp("1899-12-30")).days
    bills = pd.DataFrame({start: serials[:-1], end: serials[1:], "kwh": USE})
    np.testing.assert_allclose(read(bills, aggregate="sum", freq="D", **given), 30)


def test_readings_that_name_their_billing_period_are_not_bills(read):
    months = DAYS.to_period("M")
    days = {"date": DAYS, "from": months.start_time, "to": months.end_time.normalize(), "n": VALUES}
    assert read(pd.DataFrame(days), aggregate="sum", freq="D")["n"].tolist() == list(VALUES)


def test_series_numbered_like_a_days_periods_get_advice_that_works(read):
    times = pd.date_range("2024-05-01", periods=48 * 20, freq="30min")
    values = np.resize(VALUES, len(times))
    table = pd.DataFrame({"day": times.date, "sp": np.arange(len(times)) % 48 + 1, "mw": values})
    with pytest.raises(PrevisioError, match=r"--time day,sp\. .* --id sp"):
        read(table, target="mw")
    assert read(table, id="sp").shape == (20, 48)
    assert read(table, time="day,sp")["mw"].to_dict() == dict(zip(times, values, strict=True))


def test_a_bills_two_columns_may_be_named(read):
    bills = pd.DataFrame({"from": READ[:-1], "to": READ[1:], "kwh": USE})
    np.testing.assert_allclose(read(bills, aggregate="sum", freq="D", time="from,to"), 30)


def test_the_advice_for_a_missing_bill_leaves_a_gap(read):
    bills, summed = pd.DataFrame({"read": READ[1:], "kwh": USE}), {"aggregate": "sum", "freq": "D"}
    assert "shared over 56 days" in read(bills.drop(9), **summed).attrs["notes"]
    bills.loc[9, "kwh"] = np.nan
    days = read(bills, **summed)["kwh"]
    assert days.isna().sum() == 28
    np.testing.assert_allclose(days.dropna(), 30)


def test_one_more_bill_is_shared_too():
    bills = pd.DataFrame({"start": READ[:-1], "end": READ[1:], "kwh": USE})
    model = previsio.Predictor(3, model="last_value", aggregate="sum", freq="D").fit(bills[:-1])
    ahead = model.update(bills[-1:].assign(kwh=2 * USE[-1])).predict().forecast
    assert (ahead["ds"][0], ahead["forecast"][0]) == (READ[-1], pytest.approx(60))


def test_months_stay_in_their_quarters(read):
    months = pd.DataFrame({"month": pd.date_range("2020", periods=24, freq="MS"), "y": 5.0})
    assert read(months, aggregate="sum", freq="QS")["y"].tolist() == [15] * 8


@pytest.mark.parametrize("given", [{}, {"aggregate": "sum", "freq": "D"}])
@pytest.mark.parametrize("order", [1, -1])
def test_an_actual_value_replaces_its_estimate(read, given, order):
    rows = [f"{day:%Y-%m-%d},60,Estimated" for day in DAYS[-3:]] + [f"{r},Actual" for r in ROWS]
    found = read(lines("date,kwh,status", *rows[::order]), **given)
    assert found.to_numpy().T.tolist() == [list(VALUES)]


def test_the_advice_for_a_few_corrected_rows_takes_the_later(read):
    content = lines("date,kwh", *(f"{day:%Y-%m-%d},60" for day in DAYS[-3:]), *ROWS)
    assert advised(read, content)["kwh"].tolist() == list(VALUES)


@pytest.mark.parametrize("sun", [1.0, 2.2, 5.0])
def test_a_net_register_gives_negative_use(read, sun):
    hours = pd.date_range("2024-05-01", periods=24 * 30, freq="h")
    use = np.random.default_rng(3).uniform(0.4, 0.8, len(hours))
    use -= sun * np.maximum(np.sin((hours.hour.to_numpy() - 6) * np.pi / 12), 0)
    table = pd.DataFrame({"time": hours, "register": 5000 + use.cumsum()})
    np.testing.assert_allclose(read(table, cumulative=True)["register"], use[1:], atol=1e-6)


@pytest.mark.parametrize(
    "spell",
    [
        lambda h: f"{h}h-{h + 1}h",
        lambda h: f"{h:02}-{h + 1:02}h",
        lambda h: f"{h % 12 or 12}{'ap'[h >= 12]}m",
        lambda h: f"{h % 12 or 12} {'AP'[h >= 12]}M - {(h + 1) % 12 or 12} {'AP'[11 <= h < 23]}M",
    ],
)
def test_hours_as_headers_make_one_series(read, spell):
    rows = [",".join([f"{day:%Y-%m-%d}", *map(str, range(24))]) for day in DAYS[:9]]
    found = read(lines(",".join(["date", *map(spell, range(24))]), *rows))
    assert found.shape == (9 * 24, 1)
    assert (found.iloc[:, 0] == found.index.hour).all()


@pytest.mark.parametrize("name", ["YYYYMMDD", "WHEN_MEASURED"])
def test_dates_of_eight_digits_are_found_in_any_column(read, name):
    rows = [f"260,{day:%Y%m%d},{value}" for day, value in zip(DAYS, VALUES, strict=True)]
    assert list(read(lines(f"STN,{name},TG", *rows), target="TG").index) == list(DAYS)


@pytest.mark.parametrize(("days", "dropouts"), [(2, 0), (30, 0), (30, 12)])
def test_a_running_total_among_states_is_warned_of(read, days, dropouts):
    random = np.random.default_rng(4)
    seconds = np.sort(random.choice(86_400 * days, 100 * days, replace=False))
    states = (9000 + random.uniform(0, 0.1, len(seconds)).cumsum()).round(3)
    states[random.choice(len(states), dropouts)] = 0
    times = pd.Timestamp("2024-05-01", tz="UTC") + pd.to_timedelta(seconds, "s")
    table = pd.DataFrame({"entity_id": "sensor.energy", "state": states, "last_changed": times})
    assert "--cumulative" in read(table).attrs["notes"]


def nem12(*channels):
    """Each is a suffix, a unit, minutes, and its days as (date, value, time of the update)."""
    rows = ["100,NEM12,202405010000,A,B"]
    for suffix, unit, minutes, days in channels:
        rows.append(f"200,N1,E1B1,1,{suffix},N1,M,{unit},{minutes},")
        rows += [f"300,{d:%Y%m%d}{f',{v}' * (1440 // minutes)},A,,,{at}," for d, v, at in days]
    return lines(*rows, "900")


def steady(days, value, updated="20240501000000"):
    return [(day, value, updated) for day in days]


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


@pytest.mark.parametrize("name", ["Colgate Total", "Total"])
def test_a_name_alone_makes_no_sum(name):
    random = np.random.default_rng(5)
    sizes = {"bread": 200, "milk": 150, "soap": 20, name: 20}
    table = pd.DataFrame({own: random.poisson(size, 60) for own, size in sizes.items()}, DAYS)
    table = table.melt(var_name="product", ignore_index=False)
    ahead = previsio.forecast(table, 1, model="last_value", totals=True).forecast
    assert set(ahead["unique_id"]) == {*sizes, "total"}
    assert ahead.set_index("unique_id")["forecast"]["total"] == table["value"][DAYS[-1]].sum()


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ",")])
def test_many_columns_give_what_each_gives(read, sep, decimal):
    values = np.random.default_rng(6).uniform(1, 9, (len(DAYS), 40)).round(3)
    table = pd.DataFrame(values, DAYS.rename("date")).add_prefix("m").mask(values > 8.9)
    content = table.to_csv(sep=sep, decimal=decimal, na_rep="NA").replace("NA", "#N/A", 1)
    np.testing.assert_allclose(read(content)[table.columns], table)
