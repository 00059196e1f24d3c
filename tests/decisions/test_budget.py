"""Costs and budgets, against sums of the forecast's own rows and paths."""

import shutil

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

import previsio
from previsio.api.outputs import Outputs
from previsio.api.run import run_check, run_forecast
from previsio.decisions.questions import Questions

DAYS = pd.date_range("2021-01-01", "2023-03-31", name="ds")
PLAIN = {"model": "seasonal_naive"}


@pytest.fixture(scope="module")
def table():
    values = np.random.default_rng(0).normal([100, 300], 5, (len(DAYS), 2))
    wide = pd.DataFrame(values, DAYS, ["hall", "lab"]).reset_index()
    return wide.melt("ds", var_name="unique_id", value_name="kwh")


@pytest.fixture(scope="module")
def issued(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("budget")
    files = {"out": folder / "budget.xlsx", "journal": folder / "journal"}
    past = table[table["ds"] < "2023"]
    return previsio.forecast(
        past, "1y", by="quarter", price=0.2, totals=True, **files, **PLAIN
    ), folder


def test_quarters_and_months_add_up_to_the_year_beside_last_year(table, issued):
    result, folder = issued
    year = result.forecast.groupby("unique_id")["forecast"].sum()
    last_year = table[table["ds"].dt.year == 2022].groupby("unique_id")["kwh"].sum()
    quarters = result.summary.query("unique_id == 'lab'")
    assert quarters["steps"].tolist() == [90, 91, 92, 92]
    assert quarters["cost_hi_80"].tolist() == pytest.approx(
        (0.2 * quarters["total_hi_80"]).tolist()
    )
    head, *rows = load_workbook(folder / "budget.xlsx")["budget"].values
    assert head[:15] == ("unique_id", *(f"2023-{n:02}" for n in range(1, 13)), "total", "last_year")
    expected = last_year.to_dict() | {"total": last_year.sum()}
    for name, *figures in rows:
        assert sum(figures[:12]) == pytest.approx(year[name]) == figures[12]
        assert figures[13] == pytest.approx(expected[name])
    assert len(rows) == 3
    head, *_ = load_workbook(folder / "budget.xlsx")["last year"].values
    assert head == ("unique_id", *(f"2022-{n:02}" for n in range(1, 13)), "total")


def test_a_later_check_shows_the_use_against_the_budget(table, issued):
    result, folder = issued
    is_over = (table["unique_id"] == "lab") & (table["ds"] >= "2023")
    later = table.assign(kwh=table["kwh"].mask(is_over, 1.2 * table["kwh"]))
    progress = run_check(later, folder / "journal", {}, None).review.budget_progress
    row = progress.query("unique_id == 'lab' and period == 'total'").iloc[0]
    forecast = result.forecast.query("unique_id == 'lab'")["forecast"]
    actual = later["kwh"][is_over].sum()
    assert (row["actual"], row["budget_to_date"]) == pytest.approx((actual, forecast[:90].sum()))
    assert row["actual_cost"] == pytest.approx(0.2 * actual)
    assert actual + forecast[90:].sum() < row["expected"] < actual + 1.2 * forecast[90:].sum()


def test_a_price_is_remembered_and_a_new_one_leaves_what_was_paid_alone(table, issued, tmp_path):
    journal = shutil.copytree(issued[1] / "journal", tmp_path / "journal")
    (kept,) = journal.glob("_budget_*")
    pd.read_parquet(kept).assign(actual=np.nan, paid=np.nan).to_parquet(kept)
    recent = table[table["ds"] >= "2022-11"]
    january = previsio.forecast(recent[recent["ds"] < "2023-02"], 7, journal=journal, **PLAIN)
    assert january.excess["cost"].tolist() == pytest.approx(0.2 * january.excess["excess"])
    months = run_check(recent, journal, {}, None, 0.3).review.budget_progress
    months = months.query("unique_id == 'lab'")[:12]
    assert (months["expected_cost"] / months["expected"]).tolist() == pytest.approx(
        [0.2] + [0.3] * 11
    )


def test_a_budget_of_power_is_in_energy_and_a_second_one_is_told_that_the_first_stays(tmp_path):
    table = pd.DataFrame({"ds": DAYS[:59], "load (kW)": 10.0})
    options = {"model": "last_value", "journal": tmp_path, "price": 0.5}
    budget = previsio.forecast(table[:31], "1y", **options).budget.set_index("period")
    assert budget.loc["2021-02", ["total", "cost"]].tolist() == pytest.approx([6720, 3360])
    questions, outputs = Questions(), Outputs(journal=tmp_path)
    _, run = run_forecast(table, "1y", None, {"model": "last_value"}, outputs, None, questions)
    assert run.review.budget_progress["actual"][0] == pytest.approx(28 * 24 * 10)
    assert "the budget that it already has" in " ".join(run.review.lines)


@pytest.mark.parametrize("future_rates", ["absent", "in the file", "in a table"])
def test_a_time_of_use_price_is_applied_by_step_and_is_no_covariate(future_rates):
    hours = pd.date_range("2024-04-01", periods=24 * 30, freq="h")
    rates = pd.Series(np.where(hours.hour < 7, 0.1, 0.3))
    use = np.where(hours.hour < 7, 50, 10) * np.random.default_rng(0).normal(1, 0.1, len(hours))
    rows = pd.DataFrame({"ds": hours, "kwh": use, "rate": rates})
    past, ahead = rows[:-48], rows[-48:].drop(columns="kwh")
    if future_rates != "absent":
        rates = 2 * rates
        ahead = ahead.assign(rate=rates)[:30]  # Its last hours have no price.
        rates[-18:] /= 2
    data = pd.concat([past, ahead]) if future_rates == "in the file" else past
    future = ahead if future_rates == "in a table" else None
    result = previsio.forecast(data, 48, future=future, price="rate", **PLAIN)
    (row,) = result.summary.to_dict("records")
    assert row["cost"] == pytest.approx(result.forecast["forecast"] @ rates[-48:].to_numpy())
    assert row["cost_lo_80"] < row["cost"] < row["cost_hi_80"] < 1.2 * row["cost"]
    assert [alert["kind"] for alert in result.alerts] == ["stale"]
    assert not any(note.startswith("Known") for note in result.notes)


@pytest.mark.parametrize(("price", "words"), [(-1, "above zero"), ("rate", "no column of prices")])
def test_a_price_that_cannot_be_used_is_refused(table, price, words):
    with pytest.raises(previsio.PrevisioError, match=words):
        previsio.forecast(table, 7, price=price, **PLAIN)
