"""GENERATED tables whose cells or rows could mean two things: each is read right, or refused."""

import io

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import PrevisioError

DAYS = pd.date_range("2024-01-01", "2024-03-20")
VALUES = np.random.default_rng(0).integers(400, 1400, len(DAYS))
DAILY = {"aggregate": "sum", "freq": "D"}


def spelt(cells, days=DAYS, sep=","):
    return pd.DataFrame({"date": days[: len(cells)], "kwh": cells}).to_csv(index=False, sep=sep)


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
            read(spelt(cells, sep=sep))
    else:
        assert read(spelt(cells, sep=sep))["kwh"].tolist() == expected


def test_the_columns_of_a_table_share_their_mark(read):
    table = pd.DataFrame({"date": DAYS[:3], "m1": ["2.311"] * 3, "m2": ["1.100", "950", "980"]})
    assert read(table.to_csv(index=False)).iloc[0].tolist() == [2311, 1100]


def forecast_after_update(tmp_path, first, second):
    (tmp_path / "first.csv").write_text(first)
    (tmp_path / "second.csv").write_text(second)
    previsio.Predictor(1, model="last_value").fit(tmp_path / "first.csv").save(tmp_path / "model")
    model = previsio.Predictor.load(tmp_path / "model").update(tmp_path / "second.csv")
    return model.predict().forecast.iloc[0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("cells", "later", "expected"),
    [
        (["1.348", "935"], "1.250", 1250),
        (["948", "935"], "1.250", 1250),
        (["1,348", "0,935"], "1,250", 1.25),
        (["1.348", "1.935"], "1.250", 1.25),
        (["1.348", "935"], "1250.5", 1250.5),
    ],
)
def test_later_numbers_are_read_as_the_first_were(tmp_path, cells, later, expected):
    found = forecast_after_update(tmp_path, spelt(cells * 10), spelt([later], DAYS[20:]))
    assert found["forecast"] == expected


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_later_dates_are_read_as_the_first_were(tmp_path, form):
    days = DAYS.strftime(form)
    later = spelt([5, 6], days[32:])
    assert forecast_after_update(tmp_path, spelt(VALUES[:32], days), later)["ds"] == DAYS[34]


def half_converted(days, form="%d/%m/%Y"):
    """Return the cells that a spreadsheet with the other order makes of these dates."""
    return [d.replace(month=d.day, day=d.month) if d.day <= 12 else f"{d:{form}}" for d in days]


def workbook(cells, values):
    pd.DataFrame({"date": cells, "kwh": values}).to_excel(content := io.BytesIO(), index=False)
    return content.getvalue()


@pytest.mark.parametrize(
    ("days", "form"),
    [
        (DAYS, "%d/%m/%Y"),
        (DAYS[::-1], "%m/%d/%Y"),
        (pd.date_range("2023", "2023-12-31"), "%d/%m/%Y"),
        (pd.date_range("2024-03-11", periods=72, freq="h"), "%d/%m/%Y %H:%M"),
        (pd.date_range("2021", periods=30, freq="MS"), ""),
    ],
)
def test_date_cells_with_day_and_month_swapped_are_put_back(read, days, form):
    values = np.resize(VALUES, len(days))
    found = read(workbook(half_converted(days, form), values))["kwh"]
    assert found.to_dict() == dict(zip(days, values, strict=True))


def test_date_cells_that_are_right_stay_so_beside_text(read):
    cells = [day if day.day <= 12 else f"{day:%d/%m/%Y}" for day in DAYS]
    assert list(read(workbook(cells, VALUES)).index) == list(DAYS)


def test_swapped_cells_that_nothing_settles_are_refused(read):
    cells = half_converted(pd.date_range("2023", "2023-12-31"))
    with pytest.raises(PrevisioError, match="day and month swapped"):
        read(workbook(sorted(cells, key=str), 1))


def test_a_later_workbook_with_only_swapped_cells_is_put_back_too(tmp_path):
    cells = half_converted(DAYS)
    (tmp_path / "first.xlsx").write_bytes(workbook(cells[:60], VALUES[:60]))
    (tmp_path / "second.xlsx").write_bytes(workbook(cells[60:67], VALUES[60:67]))
    model = previsio.Predictor(1, model="last_value").fit(tmp_path / "first.xlsx")
    assert model.update(tmp_path / "second.xlsx").predict().forecast["ds"][0] == DAYS[67]


@pytest.mark.parametrize("name", ["sales", "y"])
def test_amounts_on_scattered_days_are_asked_about(read, name):
    is_sold = np.random.default_rng(1).random(len(DAYS)) < 0.4
    table = pd.DataFrame({"date": DAYS, name: VALUES / 100})[is_sold]
    with pytest.raises(PrevisioError, match=r"--absent zero.*--absent gap"):
        read(table)
    zeros, gaps = (read(table, absent=answer)[name] for answer in ("zero", "gap"))
    assert (zeros == 0).sum() == gaps.isna().sum() == len(gaps) - is_sold.sum()


@pytest.mark.parametrize(
    ("name", "is_kept"),
    [
        ("kwh", np.random.default_rng(1).random(len(DAYS)) < 0.7),
        ("y", (DAYS < "2024-01-20") | (DAYS > "2024-02-25")),
        ("sales", DAYS.day_of_week < 5),
    ],
    ids=["a meter's dropouts", "an outage", "weekends"],
)
def test_real_gaps_are_read_without_a_question(read, name, is_kept):
    found = read(pd.DataFrame({"date": DAYS, name: VALUES})[is_kept])[name]
    assert found.dropna().tolist() == list(VALUES[is_kept])


HOURS = pd.date_range("2024-10-24", "2024-10-30 23:00", freq="h", tz="Europe/Madrid")
USE = pd.Series(np.resize(VALUES, len(HOURS)), HOURS)


@pytest.mark.parametrize("given", [{}, DAILY])
@pytest.mark.parametrize("use", [USE, 0 * USE + 5], ids=["varied", "constant"])
@pytest.mark.parametrize("clock", ["local", "sorted", "offsets", "utc"])
def test_downloads_that_overlap_count_once(read, given, use, clock):
    if clock == "utc":
        use = use.tz_convert(None)["2024-10-24":"2024-10-29"]
    rows = pd.concat([use[:120], use[48:]]).rename_axis("time").reset_index(name="kwh")
    if clock in ("local", "sorted"):
        rows = rows.sort_values("time") if clock == "sorted" else rows
        rows["time"] = rows["time"].dt.tz_localize(None)
    expected = use.resample("D").sum() if given else use
    found = read(rows, **given)["kwh"]
    assert list(found.tz_localize(None).items()) == list(expected.tz_localize(None).items())


def test_a_reading_and_its_correction_are_not_added(read):
    rows = pd.concat([USE[:120], USE[115:] + 1]).rename("kwh")
    with pytest.raises(PrevisioError, match="two different readings for 5 of its times"):
        read(rows, **DAILY)


@pytest.mark.parametrize("twice", [[5], [5, 6, 7, 30], range(len(DAYS))])
def test_two_equal_receipts_are_two_sales(read, twice):
    counts = 1 + np.isin(np.arange(len(DAYS)), twice)
    rows = pd.DataFrame({"date": DAYS.repeat(counts), "amount": VALUES.repeat(counts)})
    assert read(rows, **DAILY)["amount"].tolist() == list(VALUES * counts)
    with pytest.raises(PrevisioError, match=r"same row twice.*--aggregate sum"):
        read(rows, absent="zero")


def test_a_sum_allows_for_a_missed_reading(read):
    use = pd.Series(2.0, HOURS, name="kwh").drop(HOURS[30])
    assert read(use, **DAILY)["kwh"].tolist() == [48, 48, 48, 50, 48, 48, 48]


def test_last_days_that_lack_readings_are_not_the_future(read):
    table = pd.DataFrame({"time": HOURS, "kwh": 1.0, "temp": USE.to_numpy()})
    found = read(table.drop(index=[*range(125, 130), *range(150, 155)]), **DAILY)
    assert found["kwh"].tolist() == [24, 24, 24, 25, 24]


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ({"STN": 260}, ["TG"]),
        ({"Supply point": 10_000_000_001, "Serial number": 30_000_001}, ["reading"]),
        ({"MPRN": 10_000_000_001, "Serial": np.repeat([300_001, 700_002], 40)}, ["reading"]),
        ({"Anlage": 17}, ["north", "south", "west"]),
        ({}, ["store A", "store B"]),
    ],
)
def test_a_column_of_numbers_may_be_a_name(read, names, values):
    table = pd.DataFrame(names | {"date": DAYS} | dict.fromkeys(values, VALUES % 7))
    for content in (table, table.to_csv(index=False)):
        assert read(content).to_dict("list") == {name: list(VALUES % 7) for name in values}


def test_a_meter_that_is_stuck_is_still_a_series(read):
    table = pd.DataFrame({"date": DAYS, "meter 1": VALUES, "meter 2": 7, "meter 3": 0})
    assert list(read(table)) == ["meter 1", "meter 2", "meter 3"]


def test_a_counter_that_steps_back_a_little_loses_no_use(read):
    totals = 5000.0 + 2 * np.arange(len(DAYS))
    totals[40:] -= 2.1
    found = read(pd.DataFrame({"date": DAYS, "kwh": totals}), cumulative=True)
    np.testing.assert_allclose(found["kwh"][38:42], [2, 0, 1.9, 2])
    assert "steps back a little 1 time." in found.attrs["notes"]
    assert "meter" not in found.attrs["notes"]


def test_a_full_stop_after_a_name_makes_no_new_series(read):
    table = pd.DataFrame({"date": DAYS, "store": ["North.", *["North"] * 79], "y": VALUES})
    assert read(table).to_dict("list") == {"North": list(VALUES)}


def test_a_lone_point_in_a_tab_file_with_the_day_first_is_asked_about(read):
    with pytest.raises(PrevisioError, match="--decimal"):
        read(spelt(["1.311"] * 20, DAYS.strftime("%d.%m.%Y"), "\t"))


@pytest.mark.parametrize("header", ["STN", "Supply point"])
@pytest.mark.parametrize(("second", "given"), [(DAYS[40:], {}), (DAYS[:40], DAILY)])
def test_the_numbers_of_two_sites_name_their_series(read, header, second, given):
    table = {header: np.repeat([260, 270], 40), "date": DAYS[:40].append(second), "n": VALUES}
    found = read(pd.DataFrame(table), **given)
    assert found.sum().to_dict() == {"260": VALUES[:40].sum(), "270": VALUES[40:].sum()}
