"""Savings that were planted in generated data."""

import json

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.cli.main import main
from previsio.decisions.savings.estimate import compute_drift_half_width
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
    assert -3 < row["saved_pct_lo_95"] < 0 < row["saved_pct_hi_95"] < 3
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
    for _ in range(150):
        rest = pd.Series(random.normal(0, 0.2, len(days))).ewm(alpha=0.1).mean().to_numpy()
        rest = rest + random.normal(0, wandering, len(days)).cumsum()
        error = rest[~before].mean() - rest[365 : 365 + 30 * months].mean()
        held.append(abs(error) < compute_drift_half_width(rest, before, ~before, None, 95))
    assert 0.9 <= np.mean(held) <= (0.995 if wandering else 1)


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
        assert page.evaluate("document.images[0].naturalWidth") > 0
