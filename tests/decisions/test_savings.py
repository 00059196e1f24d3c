"""Savings that were planted in generated data."""

import json

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.cli.main import main
from previsio.decisions.savings.drift import compute_half_width, estimate_own_scale
from previsio.decisions.savings.result import read_savings, write_savings
from previsio.decisions.savings.settings import SavingsSettings
from previsio.runtime.files import write_json
from tests.support.browser import PHONE, opened
from tests.support.open_meteo import OpenMeteo

DAYS, SINCE = pd.date_range("2021", "2023-12-31"), "2023-01-01"


def degrees(days):
    """Make a table whose last year is two degrees milder, which must not pass for a saving."""
    weather = np.random.default_rng(0).normal(0, 3, len(DAYS))
    year = 12 - 10 * np.cos(2 * np.pi * (DAYS.day_of_year.to_numpy() - 15) / 365.25)
    return pd.Series(year + weather + 2 * (DAYS >= SINCE), DAYS).reindex(days).to_numpy()


def building(saved=0.1, seed=1, size=1.0):
    heat = degrees(DAYS)
    use = size * (300 + 14 * np.maximum(15 - heat, 0)) * np.where(DAYS.day_of_week > 4, 0.8, 1)
    use *= np.random.default_rng(seed).normal(1, 0.04, len(DAYS)) * np.where(
        DAYS >= SINCE, 1 - saved, 1
    )
    return pd.DataFrame({"date": DAYS, "kwh": use, "outdoor_temp": heat})


def one_row(table, **options):
    result = previsio.savings(table, SINCE, **options)
    return result.table.iloc[-1], " ".join([*result.verdict, *result.notes])


@pytest.mark.parametrize("start", ["2021", "2022"])
@pytest.mark.parametrize(
    ("saved", "words"),
    [(0.1, "That is a saving"), (0, "cannot be told from zero"), (-0.1, "has risen")],
)
def test_a_planted_saving_is_found_and_the_words_follow_the_interval(saved, words, start):
    table = building(saved).query("date >= @start")
    row, said = one_row(table)
    assert row["saved_pct"] == pytest.approx(100 * saved, abs=1.2)
    assert row["saved_pct_lo_95"] < 100 * saved < row["saved_pct_hi_95"]
    assert row["actual"] == pytest.approx(table["kwh"][-365:].sum())
    assert (row["cv_rmse"], row["nmbe"]) == (pytest.approx(4.5, abs=1.2), pytest.approx(0, abs=1))
    assert words in said
    assert "WARNING" not in said


def test_hours_give_what_their_days_give():
    days = building()
    hours = days.loc[days.index.repeat(24)].assign(
        date=pd.date_range("2021", periods=24 * len(days), freq="h")
    )
    by_hour, by_day = (one_row(own)[0] for own in (hours.assign(kwh=hours["kwh"] / 24), days))
    assert by_hour["saved"] == pytest.approx(by_day["saved"], rel=1e-3)


@pytest.mark.parametrize(
    "layout", ["read dates", "start and end", "calendar months", "a running total"]
)
def test_bills_are_shared_over_their_own_days(layout):
    days = building().set_index("date")
    edges = DAYS[np.r_[0, np.random.default_rng(0).integers(27, 35, 34).cumsum()]]
    edges = pd.date_range("2021", "2024", freq="MS") if layout == "calendar months" else edges
    groups = days.groupby(pd.cut(days.index, edges, right=False))
    bills = groups.agg({"kwh": "sum", "outdoor_temp": "mean"}).reset_index(drop=True)
    table = {
        "start and end": bills.assign(start=edges[:-1], end=edges[1:] - pd.Timedelta(days=1)),
        "calendar months": bills.assign(month=edges[:-1]),
        "read dates": bills.assign(read_date=edges[1:]),
        "a running total": bills.assign(read_date=edges[1:], kwh=bills["kwh"].cumsum()),
    }[layout]
    row, said = one_row(table, cumulative=layout == "a running total")
    assert "Columns not used" not in said
    later = edges[edges >= SINCE]
    assert row["days"] == (later[-1] - later[0]).days
    assert row["actual"] == pytest.approx(
        days["kwh"][later[0] : later[-1] - pd.Timedelta(days=1)].sum()
    )
    assert row["saved_pct"] == pytest.approx(10, abs=2.5)
    assert row["saved_pct_lo_95"] < 10 < row["saved_pct_hi_95"]


def test_the_works_and_the_days_without_data_are_left_out_and_counted():
    table = building()
    table.loc[table["date"].between("2022-11-01", "2022-12-31"), "kwh"] *= 3
    table.loc[table["date"].between("2023-03-01", "2023-03-10"), "kwh"] = 0
    table.loc[table["date"].between("2023-04-01", "2023-04-05"), "outdoor_temp"] = np.nan
    row, said = one_row(table, baseline_until="2022-10-31", until="2023-06-30")
    assert (row["days"], row["saved_pct"]) == (181 - 15, pytest.approx(10, abs=1.5))
    assert "the meter seems to have been out: 10, first 2023-03-01" in said
    assert "lack their use or their temperature: 5, first 2023-04-01" in said


def test_a_wild_reading_is_named_and_invents_no_saving():
    table = building(0)
    table.loc[table["date"] == "2022-05-10", "kwh"] = 99_999
    row, said = one_row(table)
    assert -5 < row["saved_pct_lo_95"] < 0 < row["saved_pct_hi_95"] < 5
    assert "far beyond all others: 1, first 2022-05-10" in said


def test_a_series_with_too_short_a_baseline_is_in_no_total():
    sites = {"old": building(), "new": building(0, 2).query("date >= '2022-12-01'")}
    result = previsio.savings(pd.concat(sites, names=["site"]).reset_index("site"), SINCE)
    saved = result.table.set_index("unique_id")["saved"]
    assert np.isnan(saved["new"])
    assert saved["total"] == pytest.approx(saved["old"])
    assert "for a baseline under 90 days: new" in " ".join(result.notes)


def test_a_short_baseline_gives_no_flat_verdict():
    said = one_row(building(0.3).query("date >= '2022-08-01'"))[1]
    assert "too short to tell that from the seasons" in said
    assert "That is a saving" not in said


def test_controls_take_out_a_change_that_all_series_share():
    sites = {
        "a": building(0.1, 1),
        "b": building(0.2, 2, 3),
        "x": building(0, 3),
        "y": building(0, 4),
    }
    table = pd.concat(sites, names=["site"]).reset_index("site")
    table["kwh"] *= np.where(table["date"] >= SINCE, 0.85, 1)
    found = previsio.savings(table, SINCE, control=["x", "y"]).table.set_index("unique_id")
    assert found["saved_pct"].to_dict() == pytest.approx({"a": 10, "b": 20, "total": 17.5}, abs=1.2)
    assert found["saved"]["total"] == pytest.approx(found["saved"][:2].sum())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows[rows["date"] >= "2022-08"], "the baseline is too short"),
        (lambda rows: rows.drop(columns="outdoor_temp"), "no temperature was used"),
        (
            lambda rows: rows.assign(kwh=np.random.default_rng(5).lognormal(3, 0.5, len(rows))),
            "a poor fit",
        ),
        (
            lambda rows: rows.assign(kwh=np.random.default_rng(5).normal(99, 3, len(rows))),
            "explains nothing",
        ),
        (
            lambda rows: rows.assign(outdoor_temp=rows["outdoor_temp"] + 15 * (DAYS >= SINCE)),
            "lacks some later",
        ),
    ],
)
def test_a_weak_baseline_is_named(change, words):
    assert words in one_row(change(building()))[1]


def test_a_use_around_zero_gets_amounts_and_no_percentage():
    table = building()
    row, _ = one_row(table.assign(kwh=table["kwh"] - table["kwh"][-365:].mean() / 0.9))
    assert row["saved"] == pytest.approx(table["kwh"][-365:].sum() / 9, rel=0.15)
    assert np.isnan(row["saved_pct"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"since": "2021-02-01"}, "baseline has only 31 days"),
        ({"since": "2025-01-01"}, "no whole day or bill"),
        ({"since": "01/02/2023"}, "is not a date"),
        ({"since": SINCE, "until": "2022-01-01"}, "must not be before"),
        ({"since": SINCE, "temperature": "heat"}, "no column of temperatures 'heat'"),
        ({"since": SINCE, "control": "x"}, "no series 'x'"),
        ({"since": "works"}, "works"),
        ({"since": SINCE, "exclude": "July"}, "is not a period"),
        ({"since": SINCE, "exclude": "x:2023-07-01"}, "no series 'x'"),
        ({"since": SINCE, "price": "rate"}, "no column of prices 'rate'"),
        ({"since": SINCE, "price": -1}, "above zero"),
        ({"since": SINCE, "price": "outdoor_temp"}, "is its weather"),
        ({"since": SINCE, "price": "1,240"}, "decimals or thousands"),
        ({"since": SINCE, "exclude": "2051-08-03..2051-09-06"}, "no day in 2051.* to exclude"),
        ({"since": SINCE, "control": "x,y"}, "spaces between the names"),
        ({"since": "2023-01-011"}, "is not a date"),
        ({"since": SINCE, "level": 100}, "A level is a percentage"),
    ],
)
def test_what_cannot_be_estimated_is_refused(options, words):
    with pytest.raises(previsio.PrevisioError, match=words):
        previsio.savings(building(), **options)


@pytest.mark.parametrize("months", [3, 12])
@pytest.mark.parametrize("wandering", [0, 0.003])
def test_the_interval_covers_a_level_that_wanders_and_errors_that_last(wandering, months):
    random, days = np.random.default_rng(0), np.arange(730 + 30 * months)
    before, held = days < 730, []
    for _ in range(100):
        rest = pd.Series(random.normal(0, 0.2, len(days))).ewm(alpha=0.1).mean().to_numpy()
        rest = rest + random.normal(0, wandering, len(days)).cumsum()
        error = rest[~before].mean() - rest[365 : 365 + 30 * months].mean()
        scale = estimate_own_scale(rest - 0.3 * ~before, np.ones(len(days)), before, ~before, None)
        held.append(abs(error) < compute_half_width(scale, 95))
    assert 0.87 <= np.mean(held) <= (0.995 if wandering else 1)


def test_the_command_fetches_the_weather_and_writes_a_table_and_a_page(
    loopback, monkeypatch, tmp_path, capfd
):
    def weather(name, times, _):
        days = times.tz_convert("Europe/Madrid").tz_localize(None).normalize()
        return np.nan_to_num(degrees(days), nan=12) * ("temperature" in name)

    monkeypatch.chdir(tmp_path)
    building().drop(columns="outdoor_temp").assign(site="<b>hall").to_csv("use.csv", index=False)
    with OpenMeteo(weather) as service:
        monkeypatch.setenv("PREVISIO_OPEN_METEO", service.url)
        monkeypatch.setenv("PREVISIO_CACHE", "cache")
        options = [
            "--weather",
            "Girona",
            "--holidays",
            "ES",
            "--id",
            "site",
            "--report",
            "page.html",
            "--json",
        ]
        main(["savings", "use.csv", "--since", SINCE, *options])
    (row,) = pd.read_csv("savings.csv").to_dict("records")
    assert row["saved_pct"] == pytest.approx(10, abs=1.2)
    assert json.loads(capfd.readouterr().out)["summary"][0]["saved"] == pytest.approx(row["saved"])
    with opened(tmp_path / "page.html", PHONE) as page:
        assert f"<b>hall: In 365 days it used {row['saved']:,.0f} kWh" in page.inner_text("main")
        assert "not a certified saving" in page.inner_text("main")
        page.wait_for_selector("figure.drawn >> nth=1")
        page.press(".plot >> nth=1", "End")
        assert f"Saved so far\n{row['saved']:,.0f} kWh" in page.inner_text(".readout >> nth=1")


def change(table, first, last, factor=1.0, added=0.0):
    is_inside = table["date"].between(first, last)
    return table.assign(kwh=table["kwh"].mask(is_inside, table["kwh"] * factor + added))


def portfolio(**sites):
    return pd.concat(sites, names=["site"]).reset_index("site")


def bill(table, seed=0):
    edges = DAYS[np.r_[0, np.random.default_rng(seed).integers(28, 33, 36).cumsum()[:-1]]]
    days = table.assign(hdd=np.maximum(15 - table["outdoor_temp"], 0))
    groups = days.groupby(pd.cut(days["date"], edges, right=False))
    bills = groups.agg({"kwh": "sum", "hdd": "sum"}).reset_index(drop=True)
    return bills.assign(start=edges[:-1], end=edges[1:] - pd.Timedelta(days=1))


@pytest.mark.parametrize(("start", "saved"), [("2022", 0), ("2021", 0.2)])
@pytest.mark.parametrize(
    ("first", "last", "factor", "added", "kind"),
    [
        ("2022-07-01", "2024", 1, -90, "step"),
        ("2022-04-12", "2024", 1.3, 0, "step"),
        ("2022-09-01", "2024", 0.75, 0, "step"),
        ("2022-10-25", "2024", 0.75, 0, "step"),
        ("2022-03-01", "2022-03-28", 1, 500, "episode"),
        ("2022-06-06", "2022-08-14", 1.8, 0, "episode"),
        ("2022-02-01", "2022-03-06", 0.3, 0, "episode"),
    ],
)
def test_a_change_in_the_baseline_is_named_and_allowed_for(
    first, last, factor, added, kind, saved, start
):
    table = change(change(building(0), first, last, factor, added), SINCE, "2024", 1 - saved)
    result = previsio.savings(table.query("date >= @start"), SINCE)
    row = result.table.iloc[0]
    assert row["saved_pct"] == pytest.approx(100 * saved, abs=2.5)
    assert (
        row["saved_pct_lo_95"] < 100 * saved < row["saved_pct_hi_95"] < row["saved_pct_lo_95"] + 40
    )
    assert result.events[["period", "kind"]].to_numpy().tolist() == [["baseline", kind]]
    assert abs(result.events["start"][0] - pd.Timestamp(first)).days <= 3
    assert f"{result.events['start'][0]:%Y-%m-%d}" in " ".join(result.verdict)


@pytest.mark.parametrize("fuel", ["whole therms", "a school"])
def test_heating_with_many_zeros_gets_a_tight_interval(fuel):
    table = building(0).query("date >= '2022'")
    heat = np.maximum(15 - table["outdoor_temp"], 0) * np.random.default_rng(2).normal(1, 0.05, 730)
    dates = table["date"].dt
    if fuel == "whole therms":
        saved, use = 0, np.diff(np.floor(np.cumsum(0.1 + 0.2 * heat)), prepend=0)
    else:
        is_on = (dates.day_of_week < 5) & ~dates.day_of_year.between(105, 288)
        saved, use = 15, (3 + 12 * heat * is_on) * np.where(dates.year == 2023, 0.85, 1)
    row, said = one_row(table.assign(kwh=use))
    assert row["saved_pct"] == pytest.approx(saved, abs=4)
    assert row["saved_pct_hi_95"] - row["saved_pct_lo_95"] < 30
    assert row["conclusion"] == ("saving" if saved else "unclear")
    assert "explains nothing" not in said


@pytest.mark.parametrize("start", ["2021", "2022"])
@pytest.mark.parametrize(("yearly", "saved"), [(0.92, 0), (1.06, 0), (0.92, 0.2)])
def test_a_steady_trend_is_named_and_not_credited(yearly, saved, start):
    table = building(saved)
    table["kwh"] *= yearly ** (np.arange(len(DAYS)) / 365)
    row, said = one_row(table.query("date >= @start"))
    assert row["saved_pct"] == pytest.approx(100 * saved, abs=2)
    assert row["conclusion"] == ("saving" if saved else "unclear")
    assert "had a trend" in said


def test_a_long_shutdown_gets_both_readings():
    table = change(building(0), "2023-06-10", "2023-09-10", 0)
    result = previsio.savings(table, SINCE)
    counted = 100 - 100 * table["kwh"][-365:].sum() / building(0)["kwh"][-365:].sum()
    (event,) = result.events.to_dict("records")
    assert result.table["saved_pct"][0] == pytest.approx(0, abs=1)
    assert event["other_saved_pct"] == pytest.approx(counted, abs=1)
    assert f"real shutdown, the use was {event['other_saved_pct']:.1f}% less" in str(result)


@pytest.mark.parametrize(
    ("first", "last", "factor", "kind"),
    [
        (SINCE, "2024", 0.21, "upheaval"),
        ("2023-05-15", "2024", 0.21, "step"),
        ("2023-02-06", "2023-04-30", 0.3, "episode"),
    ],
)
def test_a_non_routine_event_is_dated_and_is_no_saving(first, last, factor, kind):
    result = previsio.savings(change(building(0), first, last, factor), SINCE)
    row = result.table.iloc[0]
    assert result.events[["kind", "start"]].iloc[0].tolist() == [kind, pd.Timestamp(first)]
    assert row["conclusion"] in ("event", "unclear")
    assert row["saved_pct_hi_95"] < 100
    assert "non-routine event" in str(result)


def test_an_excluded_period_is_left_out_of_its_series_only():
    table = portfolio(a=change(building(), "2023-03-01", "2023-03-31", 2), b=building(seed=2))
    result = previsio.savings(table, SINCE, exclude="a:2023-03-01..2023-03-31")
    assert result.table["days"].tolist() == [334, 365, 365]
    assert result.table["saved_pct"].tolist() == pytest.approx([10] * 3, abs=1)
    assert result.events.empty


def test_a_building_gets_the_same_answer_alone_and_among_others():
    others = {"b": change(building(0.3, 2, 9), "2022-05", "2024", 2), "c": building(0, 3)[200:]}
    alone, among = (
        previsio.savings(portfolio(a=building(), **sites), SINCE, id="site").table.iloc[0]
        for sites in ({}, others)
    )
    pd.testing.assert_series_equal(alone, among)


def test_bills_use_their_degree_days_and_may_overlap_by_a_day():
    bills = bill(building())
    bills.loc[[5, 30], "start"] -= pd.Timedelta(days=1)
    row, said = one_row(bills)
    assert row["saved_pct"] == pytest.approx(10, abs=1.5)
    assert row["actual"] == pytest.approx(bills["kwh"][bills["start"] >= SINCE].sum())
    assert "degree days are from 'hdd'" in said
    assert "WARNING" not in said
    bills.loc[5, "start"] -= pd.Timedelta(days=12)
    with pytest.raises(previsio.PrevisioError, match="overlaps the one before"):
        one_row(bills)


def test_the_fit_statistics_and_their_uncertainty_follow_the_standard():
    result = previsio.savings(building(), SINCE, level=90)
    row = result.table.iloc[0]
    days = result.daily.query("period == 'baseline'")
    errors = days["y"] - days["expected"]
    cv_rmse = 100 * errors.std() / days["y"].mean()
    assert row["fitted_cv_rmse"] == pytest.approx(cv_rmse, rel=0.03)
    assert row["r2"] == pytest.approx(1 - errors.var() / days["y"].var(), abs=0.001)
    # With independent residuals: t x 1.39 x the RMSE x the root of the later days.
    assert row["fit_uncertainty"] == pytest.approx(1.65 * 1.39 * errors.std() * 365**0.5, rel=0.1)
    assert row["heating_balance_point"] == pytest.approx(15, abs=1)
    assert row["saved_lo_95"] < row["saved_lo_90"] < row["saved_hi_90"] < row["saved_hi_95"]
    assert result.fit["within_limit"].all()
    assert "The 90% interval" in str(result)


def test_nmbe_is_positive_when_the_use_was_above_the_model():
    # September and December are held out together, so nothing foretells their higher use.
    table = building(0).query("date >= '2022-09-01'").drop(columns="outdoor_temp")
    is_long_fold = table["date"].dt.month.isin([9, 12])
    row, _ = one_row(table.assign(kwh=np.where(is_long_fold, 108.0, 100.0)))
    assert row["nmbe"] > 0.5


def test_each_building_can_have_its_own_date_of_works(tmp_path):
    dates = {"a": "2023-01-01", "b": "2022-06-15", "c": ""}
    table = portfolio(
        **{
            name: change(building(0, seed), date or "2030", "2030", 0.8).assign(works_end=date)
            for seed, (name, date) in enumerate(dates.items())
        }
    )
    table.to_csv(tmp_path / "use.csv", index=False)
    result = previsio.savings(tmp_path / "use.csv", "works_end")
    assert result.table["since"].tolist() == ["2023-01-01", "2022-06-15", "2022-06-15"]
    assert result.table["saved_pct"].tolist() == pytest.approx([20] * 3, abs=1)
    assert "no date of works: c" in " ".join(result.notes)


def test_a_saving_at_night_is_worth_the_nights_rate():
    hours = pd.date_range("2023-01-01", "2023-08-31 23:00", freq="h")
    is_night = hours.hour < 6
    is_saving = is_night & (hours >= "2023-08-01")
    use = np.random.default_rng(0).normal(10, 0.05, len(hours)) - 4 * is_saving
    table = pd.DataFrame({"ds": hours, "kwh": use, "rate": np.where(is_night, 0.1, 0.3)})
    money = previsio.savings(table, "2023-08-01", target="kwh", price="rate").table["money"]
    assert money[0] == pytest.approx(4 * 0.1 * is_saving.sum(), rel=0.02)


def test_money_takes_a_number_or_each_days_price():
    table = building().assign(rate=np.where(DAYS.month < 7, 0.1, 0.3))
    flat, varying = (previsio.savings(table, SINCE, price=price) for price in (0.2, "rate"))
    row = flat.table.iloc[0]
    assert row[["money", "money_lo_95"]].tolist() == pytest.approx(
        [0.2 * row["saved"], 0.2 * row["saved_lo_95"]]
    )
    truth = ((building(0)["kwh"] - table["kwh"]) * table["rate"]).sum()
    assert varying.table["money"][0] == pytest.approx(truth, rel=0.05)
    assert varying.daily["cumulative_money"].iloc[-1] == pytest.approx(varying.table["money"][0])


def test_a_normal_year_undoes_a_mild_one(tmp_path):
    table = building(0)
    table["kwh"] -= 7 * np.maximum(15 - table["outdoor_temp"], 0) * (DAYS >= SINCE)
    cold = table[:365].assign(outdoor_temp=table["outdoor_temp"][:365] - 2)
    cold[["date", "outdoor_temp"]].to_csv(tmp_path / "normal.csv", index=False)
    for weather, options in ((table, {}), (cold, {"normal_weather": tmp_path / "normal.csv"})):
        truth = 7 * 365 * np.maximum(15 - weather["outdoor_temp"], 0).mean()
        assert one_row(table, **options)[0]["normal_year_saved"] == pytest.approx(truth, rel=0.06)
    assert np.isnan(one_row(table, until="2023-06-30")[0]["normal_year_saved"])


@pytest.mark.parametrize("layout", ["in the names", "in a column"])
def test_only_series_of_one_fuel_are_added_up(layout):
    fuels = ["gas", "gas", "electricity", "electricity", "water"]
    sites = {
        f"m{seed} {fuel}" if layout == "in the names" else f"m{seed}": building(seed=seed).assign(
            **({"fuel": fuel} if layout == "in a column" else {})
        )
        for seed, fuel in enumerate(fuels)
    }
    table = previsio.savings(portfolio(**sites), SINCE).table
    assert table["unique_id"][5:].tolist() == ["total gas kWh", "total electricity kWh"]
    assert table["saved"][5] == pytest.approx(table["saved"][:2].sum())


def test_the_result_has_what_a_page_needs_and_is_stored_whole(tmp_path):
    result = previsio.savings(building(), SINCE, baseline_until="2022-09-30")
    periods = result.daily["period"].value_counts().to_dict()
    assert periods == {"baseline": 638, "works": 92, "after": 365}
    assert result.daily["cumulative_saved"].iloc[-1] == pytest.approx(result.table["saved"][0])
    assert result.signature.groupby("period")["days"].sum().tolist() == [365, 638]
    write_savings(result, tmp_path)
    pd.testing.assert_frame_equal(read_savings(tmp_path).fit, result.fit)
    write_json({"notes": [], "verdict": ["Old."], "unit": ""}, tmp_path / "words.json", 1)
    assert read_savings(tmp_path).verdict == ["Old."]


def test_a_step_in_bills_is_allowed_for():
    bills = bill(building())
    is_earlier = bills["start"] < "2022-06-01"
    bills.loc[is_earlier, "kwh"] *= 1.3
    result = previsio.savings(bills, SINCE)
    assert result.table["saved_pct"][0] == pytest.approx(10, abs=2)
    assert result.events["start"].tolist() == [bills["start"][~is_earlier].min()]


def test_the_command_takes_every_option_and_its_json_has_the_events(monkeypatch, tmp_path, capfd):
    monkeypatch.chdir(tmp_path)
    table = change(building(), "2022-03-01", "2022-03-28", 2).assign(works="01/01/2023")
    table.to_csv("use.csv", index=False)
    options = "--since works --level 90 --price 0.2 --exclude 2023-07-01..2023-07-31 --json"
    main(["savings", "use.csv", *options.split()])
    printed = json.loads(capfd.readouterr().out)
    (row,), (event,) = printed["summary"], printed["events"]
    assert (row["days"], row["money_lo_90"]) == (334, pytest.approx(0.2 * row["saved_lo_90"]))
    assert (event["kind"], event["start"][:10]) == ("episode", "2022-03-01")


def boiler(seed=0):
    """Make a gas meter that uses next to nothing in summer."""
    table = building(0)
    heat = np.maximum(15 - table["outdoor_temp"], 0)
    return table.assign(
        kwh=(20 + 60 * heat) * np.random.default_rng(seed).normal(1, 0.05, len(DAYS))
    )


@pytest.mark.parametrize("saved", [0, 0.25])
def test_a_step_that_no_winter_has_confirmed_is_not_carried_into_winter(saved):
    table = change(boiler(), "2022-04-14", "2022-06-30", 0.4)
    result = previsio.savings(change(table, "2022-07-01", "2024", 1 - saved), "2022-07-01")
    assert result.table["saved_pct"][0] == pytest.approx(100 * saved, abs=5)
    assert abs(result.events["start"][0] - pd.Timestamp("2022-04-14")).days <= 7
    assert "No season of high use has followed" in result.events["message"][0]


def test_a_step_that_a_winter_has_confirmed_is_carried_on():
    row, _ = one_row(change(boiler(), "2022-04-14", "2024", 0.6))
    assert row["saved_pct"] == pytest.approx(0, abs=3)


@pytest.mark.parametrize("since", ["2022-07-01", "2022-10-01"])
def test_the_interval_allows_for_a_boiler_that_is_set_anew_each_autumn(since):
    table = change(swing(boiler()), "2022-10-01", "2024", 1.25)
    row = previsio.savings(table, since, until="2023-06-30").table.iloc[0]
    assert row["saved_pct_lo_95"] < 0 < row["saved_pct_hi_95"]
    assert abs(row["saved_pct"]) > 15


def swing(table):
    """Add errors that last for some weeks, as real heating has."""
    noise = pd.Series(np.random.default_rng(0).normal(0, 0.8, len(table))).ewm(alpha=0.05).mean()
    return table.assign(kwh=table["kwh"] * np.exp(noise))


def wander(table, seed, size=0.006):
    walk = np.random.default_rng(seed).normal(0, size, len(table)).cumsum()
    return table.assign(kwh=table["kwh"] * np.exp(walk))


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_control_with_an_event_of_its_own_is_named_and_moves_nothing(count):
    controls = {f"c{seed}": building(0, seed + 2) for seed in range(count)}
    controls["c0"] = change(controls["c0"], "2023-03-01", "2024", 0.3)
    result = previsio.savings(portfolio(a=building(0.15), **controls), SINCE, control=[*controls])
    assert result.table["saved_pct"][0] == pytest.approx(15, abs=1)
    (warning,) = (line for line in result.verdict if "the control c0 is left out" in line)
    assert "kWh a day" in warning
    assert "step on 2023-03-01" in warning


@pytest.mark.parametrize("is_shared", [False, True])
def test_controls_narrow_the_interval_if_they_explain_the_series_and_never_widen_it(is_shared):
    sites = {
        f"c{seed}": wander(building(0, seed), 7 if is_shared else seed) for seed in range(2, 7)
    }
    treated = wander(building(0.15), 7) if is_shared else building(0.15)
    alone = previsio.savings(treated, SINCE)
    beside = previsio.savings(portfolio(a=treated, **sites), SINCE, control=[*sites])
    width_alone, width = (
        (result.table["saved_hi_95"] - result.table["saved_lo_95"])[0] for result in (alone, beside)
    )
    assert beside.table["saved_pct"][0] == pytest.approx(15, abs=2)
    assert width <= width_alone * (0.9 if is_shared else 1.01)
    assert len(beside.events) <= len(alone.events)


@pytest.mark.parametrize(("others_saved", "conclusion"), [(0, "event"), (0.2, "saving")])
def test_a_total_is_no_saving_if_its_series_events_explain_it(others_saved, conclusion):
    table = portfolio(a=building(0.81), b=building(others_saved, 2), c=building(others_saved, 3))
    assert one_row(table)[0]["conclusion"] == conclusion


@pytest.mark.parametrize("layout", ["days", "hours", "bills", "standing charges"])
def test_a_column_of_costs_is_divided_by_the_use(layout):
    table = bill(building()) if layout == "bills" else building()[365:]
    if layout == "hours":
        hours = pd.date_range("2022", periods=24 * len(table), freq="h")
        table = table.loc[table.index.repeat(24)].assign(date=hours)
    table = table.assign(cost=0.06 * table["kwh"] + 40 * (layout == "standing charges"))
    row, said = one_row(table, target="kwh", price="cost")
    assert row["money"] / row["saved"] == pytest.approx(
        0.06 + 40 * row["days"] / row["actual"] * (layout == "standing charges"), rel=0.05
    )
    assert "'cost' holds costs" in said


@pytest.mark.parametrize("price", ["£0.24", "0,24", "0,24 €", "$.24", "0,240"])
def test_a_price_may_be_written_as_on_a_bill(price):
    assert SavingsSettings(since=SINCE, price=price).price == 0.24


@pytest.mark.parametrize("layout", ["three days", "one bill", "no weather"])
def test_the_interval_is_never_narrower_than_the_models_own_uncertainty(layout):
    table = building(0.2)
    table["kwh"] *= np.random.default_rng(3).lognormal(0, 0.2, len(table))
    until = {"three days": "2023-01-03", "one bill": "2023-02-28"}.get(layout)
    if layout != "three days":
        table = bill(table).drop(columns=["hdd"] * (layout == "no weather"))
    row, _ = one_row(table, until=until)
    assert row["saved_hi_95"] - row["saved_lo_95"] >= 1.999 * row["fit_uncertainty"]
    assert row["saved_pct_hi_95"] - row["saved_pct_lo_95"] >= 1.999 * row["fit_uncertainty_pct"]


def test_a_few_days_give_no_flat_verdict():
    assert one_row(building(0.4), until="2023-01-03")[0]["conclusion"] == "short period"


def test_bills_without_weather_follow_the_seasons():
    assert one_row(bill(boiler()).drop(columns="hdd"))[0]["r2"] > 0.9


def test_a_net_use_with_much_export_gets_no_percentage_anywhere():
    table = change(building(0), "2023-06-01", "2024", added=200)
    result = previsio.savings(table.assign(kwh=table["kwh"] - 285), SINCE)
    assert result.table.filter(like="saved_pct").isna().all(axis=None)
    assert result.events["change_pct"].isna().tolist() == [True]


@pytest.mark.parametrize(("day", "code"), [("2022-02-03", 99), ("2023-02-03", -99)])
def test_an_impossible_temperature_is_left_out_and_named(day, code):
    table = building()
    table.loc[table["date"] == day, "outdoor_temp"] = code
    row, said = one_row(table)
    assert row["saved_pct"] == pytest.approx(10, abs=0.6)
    assert f"like a code for a missing value: 1, first {day}" in said


def test_the_normal_weather_is_found_by_name_and_its_absence_is_explained(tmp_path):
    table = building()
    table.to_csv(tmp_path / "all.csv", index=False)
    given = one_row(table, normal_weather=tmp_path / "all.csv")[0]
    assert given["normal_year_saved"] == pytest.approx(one_row(table)[0]["normal_year_saved"])
    said = one_row(table, normal_weather=tmp_path / "all.csv", until="2023-06-30")[1]
    assert "needs 329 days on each side" in said


def test_a_slip_in_the_column_of_dates_is_named():
    table = portfolio(a=building().assign(works=SINCE), b=building().assign(works="2051-01-01"))
    notes = " ".join(previsio.savings(table, "works").notes)
    assert "also of the total, as no day can be compared" in notes
    assert "b (2051-01-01)" in notes
    with pytest.raises(previsio.PrevisioError, match=r"'TBC' is not a date.*leave the cell blank"):
        previsio.savings(table.replace("2051-01-01", "TBC"), "works")


def test_the_interval_of_a_rise_reads_from_the_smaller_to_the_larger():
    row, said = one_row(building(-0.2))
    least, most = -row["saved_pct_hi_95"], -row["saved_pct_lo_95"]
    assert f"from {least:.1f}% more to {most:.1f}% more" in said
