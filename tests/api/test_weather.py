"""--weather, against a stand-in for Open-Meteo on loopback."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.cli.main import main
from previsio.predictor.reading import read_task
from previsio.predictor.weather import StepBounds
from previsio.reading.options import Options
from tests.support.open_meteo import OpenMeteo

DAYS = pd.date_range(end="2024-11-30", periods=300)
SPELLS = pd.Series(
    np.random.default_rng(0).normal(0, 5, 20_000), pd.date_range("2010", periods=20_000)
)


def spells(name, times, latitude):
    """Each day in Madrid has its own temperature, which the days before do not foretell."""
    days = times.tz_convert("Europe/Madrid").tz_localize(None).normalize()
    return ("temperature" in name) * (latitude - 27 + SPELLS[days].to_numpy())


def hours_since_2024(name, times, _):
    return (times - pd.Timestamp("2024", tz="UTC")) / pd.Timedelta(hours=1)


def heating(days=DAYS, slope=-4):
    noise = np.random.default_rng(1).normal(0, 2, len(days))
    return pd.DataFrame({"date": days, "kwh": 200 + slope * SPELLS[days].to_numpy() + noise})


class Thermostat(previsio.Forecaster):
    def predict(self, history, future):
        return 200 - 4 * (future.known.get("weather_temperature", np.full((1, 1), 15)) - 15)


@pytest.fixture
def service(loopback, monkeypatch, tmp_path):
    with OpenMeteo(spells) as running:
        monkeypatch.setenv("PREVISIO_OPEN_METEO", running.url)
        monkeypatch.setenv("PREVISIO_CACHE", str(tmp_path / "cache"))
        yield running


def problem(table, horizon=2, **options):
    return read_task(table, horizon, Options(**{"weather": "Girona"} | options))[1]


def width(result):
    return (result.forecast["hi_95"] - result.forecast["lo_95"]).mean()


def test_weather_is_used_and_worse_past_forecasts_raise_the_error_and_the_intervals(
    service, monkeypatch, tmp_path
):
    observed = previsio.forecast(heating(), 3, weather="Girona")
    truth = 200 - 4 * SPELLS["2024-12-01":"2024-12-03"].to_numpy()
    np.testing.assert_allclose(observed.forecast["forecast"], truth, atol=7)
    said = "\n".join([*observed.notes, *observed.verdict])
    for words in (
        "that of Girona, Catalonia, Spain (41.98, 2.82). Other matches: Girona, La Paz, Bolivia",
        "the OBSERVED weather",
        "Open-Meteo.com (CC BY 4.0)",
        "So the weather is used",
    ):
        assert words in said
    drivers = observed.drivers.set_index(["unique_id", "ds"])
    np.testing.assert_allclose(drivers.sum(axis="columns"), observed.forecast["forecast"])
    assert np.corrcoef(drivers["weather"], truth)[0, 1] > 0.95

    monkeypatch.setenv("PREVISIO_CACHE", str(tmp_path / "another"))
    service.error = lambda times, lead: (
        0.3 * lead * (spells("temperature", times - 99 * DAYS.freq, 27))
    )
    archived = previsio.forecast(heating(), 3, weather="Girona")
    assert "The backtest uses the weather forecasts of the time, at each lead." in archived.notes
    errors = [own.scores.set_index("model")["wape"]["auto"] for own in (observed, archived)]
    assert errors[1] > 2 * errors[0]
    assert f"With weather, auto has WAPE {errors[1]:.2f}" in "".join(archived.verdict)
    assert width(archived) > 2 * width(observed)
    by_step = (
        (archived.backtest["forecast"] - archived.backtest["y"])
        .abs()
        .groupby(archived.backtest["step"])
        .mean()
    )
    assert by_step[3] > 2 * by_step[1]


def test_weather_that_does_not_help_is_dropped(service):
    result = previsio.forecast(table := heating(DAYS[-100:], slope=0), 3, weather=(41.98, 2.82))
    assert "does not clearly help, and is dropped" in "".join(result.verdict)
    pd.testing.assert_frame_equal(result.forecast, previsio.forecast(table, 3).forecast)


@pytest.mark.parametrize("start", ["2024-03-29", "2024-10-25"])
@pytest.mark.parametrize("clock", ["local", "offsets", "ends", "standard", "quarters", "days"])
def test_hours_line_up_across_clock_changes(service, start, clock):
    service.weather = hours_since_2024
    freq = {"quarters": "15min", "days": "D"}.get(clock, "h")
    zone = "Etc/GMT-1" if clock == "standard" else "Europe/Madrid"
    first = "2024-03-29" if clock == "standard" else start
    times = pd.date_range(first, periods=480 if freq == "15min" else 120, freq=freq, tz=zone)
    stamps = times if clock == "offsets" else times.tz_localize(None)
    stamps += pd.Timedelta(hours=int(clock == "ends"))
    known = problem(pd.DataFrame({"time": stamps, "kwh": 1.5})).panel.known
    starts = hours_since_2024("", times, 0).to_numpy()
    last = np.diff(starts) - 1 if clock == "days" else 0
    np.testing.assert_allclose(known["weather_temperature"][:-1, 0], starts[:-1] + last / 2)
    # Sun is stamped with the end of the hour in which it fell.
    np.testing.assert_allclose(known["weather_radiation"][:-1, 0], starts[:-1] // 1 + 1 + last / 2)


def test_the_days_ahead_get_the_forecast_and_then_the_usual_weather(service):
    days = pd.date_range(end=date.today() - pd.Timedelta(days=2), periods=100)
    found = problem(heating(days), "30d")
    ahead = found.future.known["weather_temperature"][:, 0] - 14.98
    np.testing.assert_allclose(ahead[:16], SPELLS[found.future.times[:16]], atol=1e-3)
    assert np.abs(ahead[19:]).max() < 2.5
    assert any("get the weather of past years" in note for note in found.notes)
    # The backtest has no forecast beyond a week either.
    foreseen = found.panel.future_as_issued(70, 30).known["weather_temperature"][:, 0] - 14.98
    assert np.abs(foreseen[7:]).max() < 2.5 < np.abs(foreseen[:7]).max()


def test_each_series_gets_its_own_place(service):
    sites = {"north": 43.0, "south": 37.0, "twin": 43.0}
    table = pd.concat(heating().assign(site=name, lat=lat, lon=-3.5) for name, lat in sites.items())
    panel = problem(table, weather="lat,lon").panel
    np.testing.assert_allclose(
        panel.known["weather_temperature"][0] - SPELLS[DAYS[0]], [16, 10, 16], atol=1e-3
    )
    assert (len(service.asked("/v1/archive")), panel.past) == (2, {})


def test_only_new_days_and_only_the_place_and_dates_are_sent(service):
    previsio.forecast(heating()[:20], 2, model="last_value")
    assert service.requests == []
    problem(heating()[:-10], weather="Girona, BO")
    sent = {key for _, query in service.requests for key in query}
    assert sent == {
        "name",
        "count",
        "latitude",
        "longitude",
        "timezone",
        "hourly",
        "start_date",
        "end_date",
    }
    assert service.asked("/v1/archive")[0]["latitude"] == "-16.5"
    service.requests.clear()
    problem(heating()[:-10], weather="Girona, BO")
    assert service.requests == []
    problem(heating(), weather="Girona, BO")
    assert [query["start_date"] for query in service.asked("/v1/archive")] == ["2024-11-24"]


def test_with_no_network_it_uses_the_cache_or_stops_with_one_line(
    service, monkeypatch, tmp_path, capsys
):
    recent = heating(pd.date_range(end=date.today(), periods=60))
    before = problem(recent).future.known["weather_temperature"]
    service.__exit__()
    monkeypatch.setattr("previsio.sources.open_meteo.format_current_hour", lambda: "later")
    offline = problem(recent)
    np.testing.assert_array_equal(offline.future.known["weather_temperature"], before)
    assert any("an earlier run's weather is used" in note for note in offline.notes)

    recent.to_csv(tmp_path / "use.csv", index=False)
    capsys.readouterr()
    with pytest.raises(SystemExit):
        main(["forecast", str(tmp_path / "use.csv"), "--horizon", "2", "--weather", "-33.9,18.4"])
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: Open-Meteo")
    assert line.endswith("Check the connection.")


@pytest.mark.parametrize(
    ("place", "message"),
    [
        ("Nowhere", "No place matches"),
        ("Girona, FR", "These have that name"),
        ("141,2", "latitude first"),
    ],
)
def test_a_place_that_is_not_found_is_explained(service, place, message):
    with pytest.raises(previsio.PrevisioError, match=message):
        problem(heating(), weather=place)


def test_the_score_is_that_of_choosing_from_earlier_outcomes(service):
    """The weather counts only in the last weeks, so most origins could not know that it helps."""
    table = pd.concat([heating(slope=0)[:220], heating(slope=-8)[220:]])
    result = previsio.forecast(table, 1, weather="Girona", model=Thermostat())
    rows = result.backtest.set_index("ds")["forecast"]
    assert "So the weather is used" in "".join(result.verdict)
    assert (rows[: DAYS[235]] == 200).all()
    assert rows.iloc[-1] != 200


def test_a_second_fit_tries_the_weather_again(service):
    model = previsio.Predictor(1, weather="Girona", model=Thermostat())
    verdicts = ["".join(model.fit(heating(DAYS[-60:], own)).predict().verdict) for own in (0, -4)]
    assert ["the weather is used" in verdict for verdict in verdicts] == [False, True]


def test_a_saved_predictor_fetches_the_weather_of_newer_rows(service, tmp_path):
    model = previsio.Predictor(3, weather="Girona").fit(heating()[:290])
    model.save(tmp_path / "model")
    service.requests.clear()
    loaded = previsio.Predictor.load(tmp_path / "model")
    assert loaded.predict().forecast.equals(model.predict().forecast)
    assert service.requests == []
    rows = loaded.update(heating()[290:]).predict().forecast
    np.testing.assert_allclose(rows["forecast"], 200 - 4 * SPELLS[rows["ds"]], atol=7)


@pytest.mark.parametrize(("freq", "period"), [("ME", "M"), ("QE", "Q"), ("YE", "Y")])
def test_a_period_named_by_its_last_day_gets_its_own_weather(freq, period):
    times = pd.date_range("2010", periods=12, freq=freq)
    task = read_task(pd.DataFrame({"ds": times, "y": np.arange(12) % 5}), 1, Options())[1]
    starts = StepBounds.from_task(task, "UTC").starts.tz_localize(None)
    assert list(starts[:-1]) == list(times.to_period(period).start_time)
