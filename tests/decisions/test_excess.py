"""Waste planted in generated buildings: its excess, its alerts, and what a journal remembers."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.api.run import run_check
from previsio.cli.main import main
from tests.support.open_meteo import OpenMeteo

DAYS = pd.date_range("2022-01-03", "2024-11-03", name="ds")
SIZES = {"hall": 1000, "lab": 2000, "office": 1500}
IS_WEEKEND = DAYS.day_of_week > 4
_RANDOM = np.random.default_rng(0)
TEMPERATURE = pd.Series(
    11 - 8 * np.cos(2 * np.pi * (DAYS.day_of_year - 15) / 365) + _RANDOM.normal(0, 3, len(DAYS)),
    DAYS,
)
_NOISE = _RANDOM.normal(1, 0.02, (len(DAYS), len(SIZES)))


def generate_use(temperature=TEMPERATURE):
    """Return days x buildings that are heated, quiet at weekends, and closed at Christmas."""
    is_closed = (DAYS.strftime("%m-%d") >= "12-22") | (DAYS.strftime("%m-%d") <= "01-02")
    shares = np.where(IS_WEEKEND | is_closed, 0.5, 1) + 0.03 * (14 - temperature).clip(lower=0)
    return pd.DataFrame(np.outer(shares, list(SIZES.values())) * _NOISE, DAYS, list(SIZES))


def melt(use, temperature=TEMPERATURE):
    rows = use.reset_index().melt("ds", var_name="site", value_name="kwh")
    return rows.assign(temperature=rows["ds"].map(temperature))


@pytest.fixture(scope="module")
def first_journal(tmp_path_factory):
    folder = tmp_path_factory.mktemp("journal")
    rows = melt(generate_use()["2023-08":"2023-09"])
    previsio.forecast(rows, 7, target="kwh", model="seasonal_naive", journal=folder)
    run_check(melt(generate_use()[:"2023-12-17"]), folder, {}, None)
    return folder


@pytest.fixture
def check(first_journal, tmp_path):
    """Return a function that checks days x buildings against a copy of the journal."""
    folder = shutil.copytree(first_journal, tmp_path / "journal")

    def run(use, temperature=TEMPERATURE, **keywords):
        return run_check(melt(use, temperature), folder, {}, None, **keywords).review

    return run


def list_alerts(review):
    return [(alert.kind, alert.unique_id, alert.status) for alert in review.alerts]


def test_a_weekend_left_running_is_ranked_first_with_its_amount_days_and_cost(check):
    use = generate_use()
    use.iloc[-2:, 0] += 500
    review = check(use, price=0.2)
    first = review.excess.iloc[0]
    assert (first["unique_id"], first["actual"]) == ("hall", pytest.approx(use["hall"][-7:].sum()))
    assert first["excess"] == pytest.approx(1000, rel=0.15)
    assert first["cost"] == pytest.approx(0.2 * first["excess"])
    assert list_alerts(review) == [("left_running", "hall", "new")]
    (alert,) = review.alerts
    assert (alert.time, alert.end) == (DAYS[-2], DAYS[-1])
    assert (alert.excess, alert.cost) == pytest.approx((1000, 200), rel=0.1)


def test_a_cold_week_is_no_excess(check):
    cold = TEMPERATURE.mask(DAYS[-7] <= DAYS, TEMPERATURE - 10)
    review = check(generate_use(cold), cold)
    assert not review.alerts
    assert review.excess["excess_pct"].abs().max() < 3


def test_the_yearly_closure_is_silent_and_a_meter_that_stops_in_it_is_not(check):
    use = generate_use()[:"2023-12-31"]
    assert not check(use).alerts
    use.loc["2023-12-27", "lab"] = 0
    review = check(use)
    assert list_alerts(review) == [("zero", "lab", "new")]
    assert review.excess.set_index("unique_id")["days"]["lab"] == 6


def test_an_outage_that_was_named_is_not_named_again_once_it_is_over(check):
    use = generate_use()
    use.iloc[-17:-4, 0] = 0
    statuses = [[alert.status for alert in check(use[:end]).alerts] for end in (-14, -7, None)]
    assert statuses == [["new"], ["continuing"], []]


def test_heating_that_starts_two_weeks_sooner_than_last_year_is_silent(check):
    use = generate_use()[:"2024-10-06"]
    dates = use.index.strftime("%m-%d")
    is_on = (dates < "05-01") | (dates >= "10-14") | (use.index >= "2024-09-30")
    use["hall"] *= np.where(is_on, 1, 0.05)
    check(use[:-7])
    assert not check(use).alerts


def test_a_slow_rise_adds_up_and_is_not_absorbed(check):
    use = generate_use()
    waste = use["lab"] * np.clip((np.arange(len(use)) - len(use) + 210) / 700, 0, None)
    use["lab"] += waste
    for weeks_left in (24, 16, 8, 1):
        check(use[: -7 * weeks_left])
    review = check(use)
    first = review.excess.iloc[0]
    assert first["excess"] == pytest.approx(waste[-7:].sum(), rel=0.12)
    assert first["cumulative_excess"] == pytest.approx(waste.sum(), rel=0.12)
    assert list_alerts(review) == [("lasting_rise", "lab", "continuing")]


def test_an_acknowledged_alert_stays_quiet_until_it_grows(check):
    use = generate_use()
    use.iloc[-28:, 1] *= 1.25
    use.iloc[-7:, 1] *= 1.3
    check(use[:-28])
    for _ in range(2):
        assert list_alerts(check(use[:-21])) == [("left_forecast", "lab", "new")]
    assert list_alerts(check(use[:-14])) == [("left_forecast", "lab", "continuing")]
    assert not check(use[:-14], acknowledge=["lab"]).alerts
    quiet = check(use[:-7])
    assert (quiet.alerts, len(quiet.acknowledged), quiet.excess["unique_id"][0]) == ([], 1, "lab")
    assert [alert.status for alert in check(use).alerts] == ["worse"]
    with pytest.raises(previsio.PrevisioError, match="'lob' is no series"):
        check(use, acknowledge=["lob"])


def test_an_export_that_is_sent_again_undoes_no_acknowledgement(check):
    use = generate_use()
    use.iloc[-21:, 1] *= 1.25
    check(use[:-21])
    assert check(use[:-7], acknowledge=["lab"]).acknowledged
    check(use[:-14])
    assert not check(use).alerts


def test_after_a_long_pause_only_recent_waste_is_named_and_it_is_not_held_open(check):
    use = generate_use()
    use.iloc[-140:-133, 0] *= 1.4
    use.iloc[-35:-28, 1] *= 1.4
    use.iloc[-7:, 1] *= 1.4
    assert list_alerts(check(use[:-7])) == [("left_forecast", "lab", "new")]
    (alert,) = check(use).alerts
    assert (alert.status, alert.time) == ("new", DAYS[-7])


def test_a_table_of_one_week_is_told_why_it_has_no_excess(check):
    assert "too little use to learn a baseline" in check(generate_use()[-7:]).excess_lines[0]


def test_a_check_fetches_the_journals_weather_or_warns_that_it_cannot(
    loopback, monkeypatch, tmp_path
):
    cold = TEMPERATURE.mask(DAYS[-7] <= DAYS, TEMPERATURE - 10)
    rows = melt(generate_use(cold)["2023-07":]).drop(columns="temperature")
    journal = tmp_path / "journal"

    def weather(name, times, _):
        days = times.tz_convert("Europe/Madrid").tz_localize(None).normalize()
        return ("temperature" in name) * cold.reindex(days).fillna(10).to_numpy()

    with OpenMeteo(weather) as service:
        monkeypatch.setenv("PREVISIO_OPEN_METEO", service.url)
        monkeypatch.setenv("PREVISIO_CACHE", str(tmp_path / "cache"))
        earlier = rows[rows["ds"].between(DAYS[-35], DAYS[-8])]
        previsio.forecast(earlier, 7, model="seasonal_naive", weather="Girona", journal=journal)
        review = run_check(rows, journal, {}, None).review
        assert not review.alerts
        assert review.excess["excess_pct"].abs().max() < 5

        monkeypatch.setenv("PREVISIO_CACHE", str(tmp_path / "empty"))
        service.faults["/v1/archive"] = [(400, b'{"error": true, "reason": "no"}')] * 9
        run = run_check(rows, journal, {}, None)
    assert any("this check has no weather" in note for note in run.task.notes)
    assert run.review.excess["excess_pct"].min() > 15


def test_a_rise_of_the_base_load_is_named_and_costs_the_nights_rate(tmp_path):
    hours = pd.date_range("2024-04-01", periods=24 * 84, freq="h")
    is_night = hours.hour < 6
    use = np.where(is_night, 10, 40) * np.random.default_rng(0).normal(1, 0.005, len(hours))
    use[-168:] += 5 * is_night[-168:]
    table = pd.DataFrame({"ds": hours, "kwh": use, "rate": np.where(is_night, 0.1, 0.3)})
    result = previsio.forecast(table, 24, model="seasonal_naive", price="rate", journal=tmp_path)
    (row,) = result.excess.to_dict("records")
    assert row["night_excess_pct"] == pytest.approx(50, abs=4)
    assert row["cost"] == pytest.approx(7 * 6 * 5 * 0.1, rel=0.25)
    assert [alert["kind"] for alert in result.alerts] == ["stale", "night_load"]


@pytest.mark.parametrize(
    ("name", "freq", "count", "mean"),
    [("kwh", "MS", 40, 100), ("y", "D", 90, 0), ("kwh", "D", 20, 100), ("temp", "D", 90, 20)],
)
def test_other_data_has_no_excess(tmp_path, name, freq, count, mean):
    values = np.random.default_rng(0).normal(mean, 2, count)
    table = pd.DataFrame({"ds": pd.date_range("2020", periods=count, freq=freq), name: values})
    result = previsio.forecast(table, 2, model="last_value", journal=tmp_path)
    assert result.excess.empty
    assert [alert["kind"] for alert in result.alerts] == ["stale"]


def test_the_command_prints_the_excess_and_gives_it_as_json(first_journal, tmp_path, capfd):
    use = generate_use()
    use.iloc[-7:, 2] *= 1.25
    melt(use).to_csv(tmp_path / "use.csv", index=False)
    journal = shutil.copytree(first_journal, tmp_path / "journal")
    words = ["check", str(tmp_path / "use.csv"), "--journal", str(journal), "--price", "0.2"]
    main(words)
    assert "in the week from 2024-10-28, in kWh" in capfd.readouterr().out
    main([*words, "--json", "--acknowledge", "office"])
    told = json.loads(capfd.readouterr().out)
    assert told["excess"][0]["unique_id"] == told["acknowledged"][0]["unique_id"] == "office"
    assert [alert["kind"] for alert in told["alerts"]] == ["stale"]
