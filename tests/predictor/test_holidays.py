"""`holidays=`: places, and holidays that keep their effect under any name. Sales are generated."""

import json
import tarfile
from datetime import date

import holidays
import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import Predictor, PrevisioError
from previsio.predictor.covariates import Inputs, list_public_holidays, name_holidays_as_fitted
from previsio.series.holidays import (
    group_days_by_name,
    match_by_spelling,
    rename_holidays,
    strip_labels,
)


def days_named(country, name=""):
    calendar = holidays.country_holidays(country, years=range(2010, 2029), language="en_US")
    return pd.DatetimeIndex([day for day, printed in calendar.items() if name in printed])


def sales(first_day, last_day, country, name, factor):
    """Return the true sales by day, and a table of them with 2% of noise."""
    days = pd.date_range(first_day, last_day)
    usual = np.where(days.day_of_week > 4, 600.0, 1000.0)
    truth = pd.Series(usual * np.where(days.isin(days_named(country, name)), factor, 1), days)
    noisy = truth * np.random.default_rng(0).normal(1, 0.02, len(days))
    return truth, noisy.rename("y").rename_axis("ds").reset_index()


@pytest.fixture
def upgrade(monkeypatch):
    """Make the `holidays` package print other names, as a later version may."""
    original = holidays.country_holidays

    def install(rename):
        def renamed(*arguments, **options):
            calendar = original(*arguments, **options)
            dict.update(calendar, {day: rename(name) for day, name in calendar.items()})
            return calendar

        monkeypatch.setattr(holidays, "country_holidays", renamed)

    return install


@pytest.mark.parametrize(
    ("place", "local_holiday"),
    [
        ("ES-Barcelona", "2025-09-24"),
        ("es_BARCELONA", "2025-09-24"),
        ("DE-Augsburg", "2025-08-08"),
        ("au-brisbane", "2025-08-13"),
        ("ES-cataluna", "2025-09-11"),
        ("es-ct", "2025-09-11"),
        ("BR-Sao Paulo Capital", "2025-01-25"),
    ],
)
def test_a_region_is_found_by_its_code_or_its_name_in_any_case(place, local_holiday):
    day, years = pd.Timestamp(local_holiday).date(), range(2025, 2026)
    assert day in list_public_holidays(place, years)
    assert day not in list_public_holidays(place[:2], years)


@pytest.mark.parametrize(
    ("place", "hint"), [("XX", "such as ES"), ("MON", "such as ES"), ("ES-Girona", "CT, EX")]
)
def test_an_unknown_place_is_told_the_choices(place, hint):
    with pytest.raises(PrevisioError, match=hint):
        list_public_holidays(place, range(2025, 2026))


def test_the_calendars_are_the_official_ones_in_any_language(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "sv:es")
    sweden = list_public_holidays("SE", range(2025, 2026))
    assert len(sweden) == 13
    assert "Christmas Day" in sweden.values()
    assert len(list_public_holidays("ES-MD", range(2026, 2027))) == 12


def test_no_country_keeps_the_label_of_an_estimate():
    for country in ("AE", "AZ", "CN", "EG", "ID", "IN", "KE", "MY", "NG", "PH", "SA", "SG"):
        names = strip_labels(list_public_holidays(country, range(2027, 2031))).values()
        assert not [name for name in names if "estimated" in name]


@pytest.mark.parametrize(
    ("country", "name", "factor", "first_day", "last_day"),
    [
        (
            "AE",
            "Eid al-Fitr",
            2.0,
            "2023-01-01",
            "2027-03-15",
        ),  # It starts a day early in some years.
        ("SA", "Eid al-Fitr", 2.0, "2023-01-01", "2027-03-15"),  # It goes on after a weekend.
        ("EG", "Eid al-Adha", 0.4, "2023-01-01", "2027-05-22"),
        ("CO", "Epiphany", 0.4, "2021-01-01", "2025-01-12"),  # It was only ever observed.
    ],
)
def test_a_holiday_keeps_its_effect_under_any_label(country, name, factor, first_day, last_day):
    truth, table = sales(first_day, last_day, country, name, factor)
    result = Predictor(10, model="additive", holidays=country).fit(table[:-10]).predict()
    assert truth.index[-10:].isin(days_named(country, name)).any()
    np.testing.assert_allclose(result.forecast["forecast"], truth[-10:], rtol=0.06)


def test_a_holiday_keeps_its_flag_on_a_day_that_it_shares():
    truth, table = sales("2026-01-01", "2027-05-20", "TR", "Eid al-Adha", 2.0)
    predictor = Predictor(5, model="last_value", holidays="TR").fit(table[:-5])
    flags = predictor.predict().fitted.task.future.known
    assert truth.index[-2] == pd.Timestamp("2027-05-19")  # It is also the Youth and Sports Day.
    assert flags["TR holiday=Eid al-Adha"].ravel().tolist() == [1, 1, 1, 1, 0]


@pytest.mark.parametrize("freq", ["D", "MS"])
def test_a_saved_model_knows_its_holidays_after_all_are_renamed(tmp_path, upgrade, freq):
    first_day = {"D": "2023-01-01", "MS": "2015-01-01"}[freq]
    table = sales(first_day, "2026-02-28", "AE", "Eid al-Fitr", 3.0)[1]
    table = table.resample(freq, on="ds").sum().reset_index()
    predictor = Predictor({"D": 25, "MS": 2}[freq], model="additive", holidays="ae").fit(table)
    predictor.save(tmp_path / "model")
    before = predictor.predict()
    assert before.drivers["holidays"].max() > 1000

    upgrade(lambda name: name[::-1])
    after = Predictor.load(tmp_path / "model").predict()
    pd.testing.assert_frame_equal(after.forecast, before.forecast)


def test_a_loaded_model_takes_its_place_in_another_case(tmp_path):
    table = sales("2024-01-01", "2024-04-30", "ES", "Good Friday", 0.5)[1]
    options = {"horizon": 3, "model": "last_value"}
    saved = previsio.forecast(table, holidays="es-ct", save=tmp_path / "model", **options)
    loaded = previsio.forecast(table, 3, holidays="ES-CT", load=tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.forecast, saved.forecast)


@pytest.fixture
def released(project, tmp_path):
    with tarfile.open(project / "tests/released/0.3.0.tar.xz") as archive:
        members = [member for member in archive if "/holidays_" in member.name]
        archive.extractall(tmp_path, members, filter="data")
    return tmp_path / "predictors"


def test_a_model_of_the_release_applies_a_feast_on_its_estimated_date(released):
    folder = released / "holidays_ae"
    assert (
        "holidays" not in json.loads((folder / "model/previsio_model.json").read_text())["inputs"]
    )
    result = Predictor.load(folder / "model").update(folder / "later.csv").predict()
    forecast = result.forecast.set_index("ds")["forecast"]
    np.testing.assert_allclose(
        forecast["2027-03-08":"2027-03-12"], [1000, 2000, 2000, 2000, 1000], rtol=0.1
    )


def name_as_a_model_without_dates(rename):
    """Return the calendar's names for a model that kept only its flags, before and after."""
    printed = list_public_holidays("AE", range(2022, 2026))
    inputs = Inputs(known=[f"AE holiday={name}" for name in group_days_by_name(printed)])
    renamed = rename_holidays(printed, {name: rename(name) for name in group_days_by_name(printed)})
    notes = []
    before, after = (
        name_holidays_as_fitted(calendar, inputs, date(2025, 12, 31), notes)
        for calendar in (printed, renamed)
    )
    return before, after, notes


@pytest.mark.parametrize(
    "rename",
    [
        lambda name: name.replace("Eid al-Fitr", "Eid ul Fitr"),
        lambda name: name.replace("Eid al-Fitr Holiday", "Festival of Breaking the Fast"),
        lambda name: f"Feast of {name}",
    ],
)
def test_a_model_without_its_holidays_dates_knows_a_renamed_one(rename):
    before, after, notes = name_as_a_model_without_dates(rename)
    assert (after, notes) == (before, [])


def test_such_a_model_names_the_holidays_that_it_cannot_match():
    _, _, notes = name_as_a_model_without_dates(lambda name: name[::-1])
    assert any("WARNING: the calendar no longer has" in note for note in notes)


def test_holidays_that_only_share_letters_are_not_matched():
    old = frozenset({"National Day", "Mawlid"})
    assert not match_by_spelling(old, frozenset({"International Labor Day", "Ashura"}))


def forecast_days(tables):
    table = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": days, "y": 1000.5}) for name, days in tables.items()
    )
    predictor = Predictor("21d", model="seasonal_naive", holidays="ES").fit(table)
    return (
        predictor.predict()
        .forecast.groupby("unique_id")["ds"]
        .agg(lambda ds: {*ds.dt.strftime("%m-%d")})
    )


def test_each_series_gets_no_row_on_the_holidays_that_it_never_has():
    days = pd.bdate_range("2022-01-03", "2024-12-20")
    dates, closed = days.strftime("%m-%d"), days.isin(days_named("ES"))
    found = forecast_days(
        {
            "closed on all": days[~closed],
            "open on Good Friday": days[~closed | days.isin(days_named("ES", "Good Friday"))],
            "open on Epiphany": days[~closed | (dates == "01-06")],
            "always open": days,
            "chance gaps": days[np.random.default_rng(0).random(len(days)) > 0.1],
        }
    )
    asked = {"12-25", "01-01", "01-06"}
    assert {name: asked & dates for name, dates in found.items()} == {
        "closed on all": set(),
        "open on Good Friday": set(),
        "open on Epiphany": {"01-06"},
        "always open": asked,
        "chance gaps": asked,
    }
    assert len(found["closed on all"]) == len(found["always open"]) - 3


def test_one_holiday_is_left_out_if_it_alone_never_has_a_row():
    days = pd.date_range("2021-01-01", "2024-12-20")
    found = forecast_days({"shop": days[days.strftime("%m-%d") != "12-25"], "other": days})
    assert found["other"] - found["shop"] == {"12-25"}
