"""What is checked before a reply is kept, and how keys and other servers are used."""

import hashlib
import json
import socket
import threading
from datetime import date

import numpy as np
import pandas as pd
import pytest

from previsio.predictor.reading import read_task
from previsio.reading.options import Options
from previsio.runtime.errors import PrevisioError
from previsio.sources import http
from previsio.sources.client import flag_fill_values
from previsio.sources.open_meteo import ARCHIVE_URL
from previsio.sources.open_meteo_plans import choose_route
from tests.support import open_meteo
from tests.support.open_meteo import OpenMeteo

DAYS = pd.date_range("2024-03-01", periods=60)
TABLE = pd.DataFrame({"date": DAYS, "kwh": 1.0 + DAYS.day_of_week})
ASKED = ["temperature_2m", "apparent_temperature", "rain", "direct_radiation"]
HOURS = [f"{hour:%Y-%m-%dT%H:%M}" for hour in pd.date_range("2024-02-25", "2024-05-10", freq="h")]
KEY = "k3y-of-a-firm"


def hourly(times, names, value):
    values = {"time": times} | {name: [value] * len(times) for name in names}
    return 200, json.dumps({"utc_offset_seconds": 0, "hourly": values}).encode()


def place(**changes):
    fields = dict(zip(open_meteo.FIELDS, open_meteo.PLACES[0], strict=True)) | changes
    return 200, json.dumps({"results": [fields]}).encode()


BAD = [
    ("/v1/archive", hourly(HOURS, ASKED[1:], 5), "lacks temperature_2m"),
    ("/v1/archive", hourly([], ASKED, 5), "no value of"),
    ("/v1/archive", hourly(HOURS, ASKED, None), "no value of temperature_2m"),
    ("/v1/archive", hourly(HOURS, ASKED, -9999), "no value of temperature_2m"),
    ("/v1/search", place(latitude=None), "no coordinates"),
    ("/v1/search", place(timezone="Mars/Olympus"), "unknown time zone"),
]


@pytest.fixture
def service(loopback, monkeypatch, tmp_path):
    with OpenMeteo(lambda name, times, _: np.full(len(times), 12.0)) as running:
        monkeypatch.setenv("PREVISIO_OPEN_METEO", running.url)
        monkeypatch.setenv("PREVISIO_CACHE", str(tmp_path / "cache"))
        yield running


def task_of(table=TABLE, weather="Girona"):
    return read_task(table, 2, Options(weather=weather))[1]


def temperatures(**given):
    return task_of(**given).panel.known["weather_temperature"][:, 0]


@pytest.mark.parametrize(("path", "answer", "message"), BAD, ids=range(len(BAD)))
def test_a_bad_reply_is_explained_and_not_kept(service, path, answer, message):
    service.faults[path] = [answer]
    with pytest.raises(PrevisioError, match=message):
        temperatures()
    assert set(temperatures()) == {12}


@pytest.mark.parametrize(("path", "answer", "message"), BAD, ids=range(len(BAD)))
def test_a_cache_that_holds_a_bad_reply_heals(service, tmp_path, path, answer, message):
    temperatures()
    mark = b"results" if path == "/v1/search" else b'"direct_radiation"'
    files = [own for own in tmp_path.rglob("*") if own.is_file() and mark in own.read_bytes()]
    for file in files:
        checksum = hashlib.sha256(answer[1]).hexdigest()
        file.write_bytes(f"{checksum} settled\n".encode() + answer[1])
    service.requests.clear()
    assert set(temperatures()) == {12}
    assert service.asked(path)


def test_fill_values_are_gaps_and_are_asked_for_again(service, monkeypatch):
    healthy = service.weather
    service.weather = lambda name, times, _: np.where(times.month == 3, -9999, 12.0)
    assert np.nanmin(temperatures()) == 12
    service.weather = healthy
    service.requests.clear()
    monkeypatch.setattr("previsio.sources.open_meteo.format_current_hour", lambda: "later")
    assert set(temperatures()) == {12}
    assert service.asked("/v1/archive")


@pytest.mark.parametrize("start", [b"", b"HTTP/1.1 200 OK\r\nContent-Length: 99999\r\n\r\n"])
def test_a_reply_that_trickles_meets_a_deadline(loopback, monkeypatch, start):
    monkeypatch.setattr(http, "_CONNECT_SECONDS", 0.5)
    done = threading.Event()

    def trickle(server):
        with server.accept()[0] as connection:
            connection.sendall(start)
            while not done.wait(0.02):
                connection.sendall(b"H")

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=trickle, args=(server,), daemon=True).start()
        url = f"http://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(PrevisioError, match="was not whole after"):
            http.download(url, "", http.Limits(10**6, timeout_seconds=1.5, retries=4))
        done.set()


def test_the_service_gets_a_places_qualifier(service, monkeypatch):
    states = [
        ("Richmond", 49.17, -123.14, "America/Vancouver", "British Columbia", "Canada", "CA"),
        ("Richmond, CA", 37.94, -122.35, "America/Los_Angeles", "California", "USA", "US"),
    ]
    monkeypatch.setattr(open_meteo, "PLACES", states)
    assert "California" in " ".join(task_of(weather="Richmond,CA").notes)


def test_a_key_goes_in_a_header_and_nowhere_else(service, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("PREVISIO_OPEN_METEO_KEY", KEY)
    service.faults["/v1/archive"] = [(401, json.dumps({"reason": f"{KEY} is wrong"}).encode())]
    with pytest.raises(PrevisioError, match="Check any key") as refusal:
        task_of()
    shown = [str(refusal.value), *task_of().notes, *capsys.readouterr(), str(service.requests)]
    assert {own["X-Api-Key"] for own in service.headers} == {KEY}
    assert not any(KEY in text for text in shown)
    assert not any(KEY.encode() in f.read_bytes() for f in tmp_path.rglob("*") if f.is_file())


def test_a_key_that_the_archive_refuses_is_told_which_plan_it_needs(service, monkeypatch):
    monkeypatch.setenv("PREVISIO_OPEN_METEO_KEY", KEY)
    service.faults["/v1/archive"] = [(403, b"Forbidden")]
    with pytest.raises(PrevisioError, match=r"HTTP 403.*Professional plan"):
        task_of()


def test_only_the_free_service_has_a_quota(monkeypatch):
    own = "http://127.0.0.1:8080/v1/archive"
    assert choose_route(ARCHIVE_URL) == (ARCHIVE_URL, {}, True)
    assert choose_route(own) == (own, {}, False)
    monkeypatch.setenv("PREVISIO_OPEN_METEO_KEY", KEY)
    paid = "https://customer-archive-api.open-meteo.com/v1/archive"
    assert choose_route(ARCHIVE_URL) == choose_route(paid) == (paid, {"X-Api-Key": KEY}, False)


def test_places_can_come_from_another_server(service, monkeypatch):
    service.faults["/v1/search"] = [(404, b"Not Found")] * 9
    with pytest.raises(PrevisioError, match="PREVISIO_GEOCODING"):
        task_of()
    with OpenMeteo(None) as places:
        monkeypatch.setenv("PREVISIO_GEOCODING", places.url)
        assert set(temperatures()) == {12}


def test_nem12_gets_the_weather_of_standard_time(service, monkeypatch, tmp_path):
    sydney = ("Sydney", -33.87, 151.21, "Australia/Sydney", "NSW", "Australia", "AU")
    monkeypatch.setattr(open_meteo, "PLACES", [sydney])
    service.weather = lambda name, times, _: (times.hour + 10) % 24
    days = [f"300,{date(2024, 1, n):%Y%m%d}{',1' * 24},A" for n in range(1, 9)]
    (file := tmp_path / "nem.csv").write_text("\n".join(["200,N,E1,1,E1,N1,M,kWh,60,", *days]))
    assert temperatures(table=file, weather="Sydney").tolist() == [*range(24)] * 8


def test_nines_are_fill_values_only_where_they_stand_out():
    assert flag_fill_values(pd.Series([12, 999.9, -999, 9999])).tolist() == [
        False,
        True,
        True,
        True,
    ]
    assert not flag_fill_values(pd.Series([0, 980, 999.9])).any()
