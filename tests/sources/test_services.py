import gzip
import json
import re
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from previsio.reading.barcelona_layout import parse_sector_slots, sum_by_postal_code
from previsio.reading.sheet import read_sheet
from previsio.runtime.errors import PrevisioError
from previsio.series.quality import describe_reassigned_use
from previsio.sources import ine, open_data_bcn, open_meteo, world_bank, xema
from previsio.sources import open_meteo as geocoding
from previsio.sources.client import Client
from previsio.sources.open_meteo_plans import Quota, Route
from previsio.sources.settings import Dates
from previsio.studies.barcelona.data import split_joined_table
from previsio.studies.barcelona.generate import generate_table
from previsio.studies.barcelona.live import barcelona_holidays
from previsio.studies.barcelona.settings import TABLE_FILE
from tests.support.publishers import SLOTS, Publishers, raw_year

EVERY_CODE = split_joined_table(generate_table(0))["consumption"].reset_index(drop=True)
CONSUMPTION = EVERY_CODE[EVERY_CODE["unique_id"] <= "08002"].reset_index(drop=True)
DATES = Dates(start=date(2023, 1, 1), end=date(2024, 12, 31))
CAPTCHA = (200, b"<!doctype html><title>Bot Detection</title><form action='/challenge'>")


@pytest.fixture(scope="module")
def yearly_files():
    return Publishers(CONSUMPTION).files


@pytest.fixture
def publishers(loopback, yearly_files):
    with Publishers() as running:
        running.files |= yearly_files
        yield running


@pytest.fixture
def client(publishers, tmp_path):
    return Client(publishers.services, tmp_path / "cache")


@pytest.fixture
def reply(project):
    def find(name):
        if not (path := project / "../shared/replies" / name).is_file():
            pytest.skip(f"the recorded reply {name} is not here")
        return path

    return find


def consumption(*arguments):
    return sum_by_postal_code(open_data_bcn.fetch_sector_use(*arguments), [])


def slot_totals(sheet):
    return sum_by_postal_code(parse_sector_slots(sheet), sheet.notes)


def weather(client, first, last):
    hours = open_meteo.Site(client, 41.4, 2.15).fetch_hours(first, last)
    return open_meteo.aggregate_to_slots(hours, "Europe/Madrid", 6).set_index("ds")


def test_the_snapshot_survives_a_round_trip(mirrored, loopback, tmp_path):
    table = split_joined_table(pd.read_csv(mirrored(TABLE_FILE)))["consumption"]
    # Each code is read alike, so a few will do: those with the fewest and the most rows.
    codes = table["unique_id"].value_counts().index[[0, 1, -2, -1]]
    table = table[table["unique_id"].isin(codes)].reset_index(drop=True)
    with Publishers(table) as running:
        back = consumption(Client(running.services, tmp_path), Dates(start=date(2019, 1, 1)), {})
    pd.testing.assert_frame_equal(back, table, check_dtype=False, atol=0.01)


def test_no_consta_is_shared_and_repeats_count_once(tmp_path):
    days = {"2024-01-01": [10, 20, 30, 40, 50], "2024-01-02": [0, 0, 0, 0, 8]}
    lines = [
        f"2024,{day},8001,Serveis,{slot},{value}"
        for day, values in days.items()
        for slot, value in zip([*SLOTS.values(), "No consta"], values, strict=True)
    ]
    header = "\ufeffAny,Data,Codi_Postal,Sector_Economic,Tram_Horari,Valor"
    (tmp_path / "a.csv").write_text("\n".join([header, *lines, lines[0]]))
    rows = slot_totals(sheet := read_sheet(tmp_path / "a.csv"))
    assert rows["y"].tolist() == [15, 30, 45, 60, 2, 2, 2, 2]
    assert set(rows["unique_id"]) == {"08001"}
    assert "repeated" in sheet.notes[0]


def test_an_update_fetches_only_what_is_new(client, publishers, tmp_path):
    whole, publishers.files[2024] = (
        publishers.files[2024],
        raw_year(CONSUMPTION.query("'2024' <= ds < '2024-03'")),
    )
    consumption(client, DATES, {})
    weather(client, date(2023, 9, 1), date(2024, 2, 29))
    publishers.requests.clear()
    publishers.files[2024] = whole
    pd.testing.assert_frame_equal(consumption(client, DATES, {}), CONSUMPTION, atol=0.01)
    weather(client, date(2023, 9, 1), date(2024, 4, 30))
    assert [(path, query.get("start_date")) for path, query in publishers.requests] == [
        ("open_data_bcn/package_show", None),
        ("download/2024", None),
        ("open_meteo_archive", "2024-03-01"),
    ]
    client.write_manifest(tmp_path)
    listed = json.loads((tmp_path / "requests.json").read_text())["requests"]
    assert {f"{publishers.url}/download/{year}" for year in (2023, 2024)} < {
        entry["url"] for entry in listed
    }


def test_a_captcha_asks_for_a_file_which_then_stands_in(client, publishers, tmp_path):
    publishers.faults["download/2024"] = [CAPTCHA] * 9
    with pytest.raises(PrevisioError, match=r"(?s)2024: .*captcha.*in a browser.*files: \{2024"):
        consumption(client, DATES, {})
    (tmp_path / "mine.csv").write_bytes(publishers.files[2024])
    assert len(consumption(client, DATES, {2024: str(tmp_path / "mine.csv")})) == len(CONSUMPTION)


@pytest.mark.parametrize("fault", ["captcha", "empty", "cut", "short", "other columns"])
def test_good_data_is_never_replaced_by_bad(client, publishers, capsys, fault):
    good, body = consumption(client, DATES, {}), publishers.files[2024]
    publishers.files[2024] += b"\n"
    answers = {
        "captcha": CAPTCHA,
        "empty": (200, b""),
        "cut": (200, body[:5000], len(body)),
        "short": (200, b"\n".join(body.split(b"\n")[:50])),
        "other columns": (200, b"a,b\n1,2\n"),
    }
    publishers.faults["download/2024"] = [answers[fault]] * 6
    for _ in range(2):
        pd.testing.assert_frame_equal(consumption(client, DATES, {}), good)
        assert "The copy from an earlier run is used" in capsys.readouterr().err


def test_a_short_first_download_is_not_kept(client, publishers):
    publishers.faults["download/2024"] = [
        (200, b"\n".join(publishers.files[2024].split(b"\n")[:99]))
    ]
    with pytest.raises(PrevisioError, match="bytes came"):
        consumption(client, DATES, {})
    assert len(consumption(client, DATES, {})) == len(CONSUMPTION)


def test_passing_faults_are_retried_and_a_damaged_cache_is_fetched_again(
    client, publishers, tmp_path
):
    publishers.faults["download/2023"] = [(503, b""), (200, b"Any,Da", 999)]
    publishers.faults["download/2024"] = [(429, b"")]
    good = consumption(client, DATES, {})
    for path in tmp_path.glob("cache/*/*"):
        path.write_bytes(path.read_bytes()[:-300])
    pd.testing.assert_frame_equal(consumption(client, DATES, {}), good)


@pytest.mark.parametrize(
    ("answer", "tries", "message"),
    [
        (
            (400, b'{"error": true, "reason": "Latitude must be in range"}'),
            1,
            "400 .Latitude must be in range.*Check",
        ),
        (
            (429, b'{"error": true, "reason": "Daily API request limit exceeded"}'),
            1,
            "Daily.*clears at 00:00 UTC",
        ),
        ((500, b""), 3, "HTTP 500, 3 times.*try later"),
        ((200, b"{" * 2_000_000), 1, "larger than the limit.*max_megabytes"),
        ((200, b'{"hourly": 3}'), 1, "not in the expected form"),
    ],
    ids=["bad request", "quota", "server error", "too large", "malformed"],
)
def test_a_refusal_gives_its_cause_and_fix(publishers, tmp_path, answer, tries, message):
    publishers.faults["open_meteo"] = [answer] * 9
    client = Client(publishers.services.model_copy(update={"max_megabytes": 1}), tmp_path)
    with pytest.raises(PrevisioError, match=message):
        weather(client, date(2024, 1, 1), date(2024, 1, 2))
    assert len(publishers.requests) == tries


def test_a_long_range_waits_to_keep_within_the_quota(client, monkeypatch):
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    monkeypatch.setattr("previsio.sources.client.choose_route", lambda url: Route(url, {}, True))
    for day in range(1, 4):
        client.fetch_table(
            "",
            client.services.open_data_bcn + "/package_show",
            {"id": "consum-electricitat-bcn"},
            open_data_bcn.parse_catalogue,
            cost=200,
        )
        assert waits == [60] * (day == 3)


@pytest.mark.parametrize(
    ("slot", "gmt_hours"),
    [
        ("2024-03-30 06:00", [5, 6, 7, 8, 9, 10]),
        ("2024-03-31 00:00", [23, 0, 1, 2, 3]),
        ("2024-07-01 06:00", [4, 5, 6, 7, 8, 9]),
        ("2024-10-27 00:00", [22, 23, 0, 1, 2, 3, 4]),
    ],
)
def test_weather_goes_to_the_slot_it_describes(client, slot, gmt_hours):
    row = weather(client, date(2024, 3, 1), date(2024, 11, 1)).loc[slot]
    ending = (np.array(gmt_hours) + 1) % 24
    assert row["temperature"] == pytest.approx(np.mean(gmt_hours))
    assert (row["sunshine"], row["radiation"]) == pytest.approx((ending.sum(), ending.mean()))
    assert row["rain"] == (5 in ending)


def test_the_forecast_follows_the_archives_trailing_nulls(client, publishers):
    publishers.null_hours, today = 20, datetime.now(UTC).date()
    slots = weather(client, today - timedelta(days=3), today + timedelta(days=8))
    assert (slots.index.diff()[1:] == pd.Timedelta(hours=6)).all()
    assert slots["kind"].drop_duplicates().tolist() == ["archive", "forecast"]
    assert slots["rain"].iloc[-8:].all()  # By its showers alone.


def test_ine_picks_catalonias_yearly_change(client):
    rows = ine.fetch_industrial_production(client, date(2023, 5, 1), date(2024, 1, 1))
    assert (rows["ipi"] == rows["ds"].dt.month / 2).all()
    assert rows["ds"].tolist() == list(pd.date_range("2023", periods=24, freq="MS"))
    with pytest.raises(PrevisioError, match="refuses: busy"):
        ine.parse_table(b'{"status": "busy"}')


def test_xema_pages_past_short_pages_and_asks_again_after_an_empty_one(client, publishers, capsys):
    publishers.page_cap, dates = 70, Dates(start=date(2023, 12, 29), end=date(2024, 1, 2))
    publishers.faults["xema"] = [(200, b"[]")]
    assert len(xema.fetch_temperatures(client, "Z9", dates, page_rows=100)) == 2 * 48
    assert "no temperature of Z9 in 2023" in capsys.readouterr().err
    rows = xema.fetch_temperatures(client, "Z9", dates, page_rows=100)
    assert rows["data"].tolist() == list(
        pd.date_range("2023-12-29", periods=5 * 48, freq="30min", tz="UTC")
    )


def test_world_bank_pages_and_explains(client, publishers):
    rows = world_bank.fetch_indicator(
        client, "SP.POP.TOTL", ["ESP", "MLT"], range(1990, 2000), page_rows=7
    )
    assert rows.groupby("country")["year"].agg(list).tolist() == [list(range(1990, 1999))] * 2
    assert [query["page"] for query in publishers.asked("world_bank/country/ESP;MLT/")] == [
        "1",
        "2",
        "3",
    ]
    with pytest.raises(PrevisioError, match=r"not valid\. Check the country codes"):
        world_bank.fetch_indicator(client, "SP.POP.TOTL", ["ZZZ"], range(1990, 2000))
    publishers.faults["world_bank"] = [
        (200, b'[{"page": 1, "pages": 1, "per_page": 50, "total": 9}, null]')
    ]
    with pytest.raises(PrevisioError, match="0 of its 9 rows"):
        world_bank.fetch_indicator(client, "SP.POP.TOTL", ["CYP"], range(1990, 2000))


def test_recorded_replies_of_the_city(reply):
    files = open_data_bcn.parse_catalogue(reply("bcn/package_show.json").read_bytes())
    assert files.index.tolist() == list(range(2025, 2018, -1))
    for name in ("first_270", "last_20"):
        path = reply(f"bcn/2025_{name}_rows.excerpt.csv")
        expected = (
            pd.read_csv(path, dtype={"Codi_Postal": str}).groupby("Codi_Postal")["Valor"].sum()
        )
        assert parse_sector_slots(read_sheet(path)).groupby("unique_id")[
            "y"
        ].sum().to_dict() == pytest.approx(expected.to_dict())


def test_recorded_replies_of_the_other_services(reply):
    hours = open_meteo.parse_hourly(reply("open-meteo/barcelona_hourly.json").read_bytes())
    assert hours["ds"][0] == pd.Timestamp("2026-07-13 22:00", tz="UTC")
    models = open_meteo.parse_hourly(
        gzip.decompress(reply("open-meteo/baqueira_forecast_wire.json.gz").read_bytes())
    )
    assert models.filter(like="temperature_2m").notna().any(axis=None)
    first = xema.parse_readings(reply("xema/nzvn-apee_z1_z9_20260201.json").read_bytes()).iloc[0]
    assert first.tolist()[:4] == ["Z1", "32", pd.Timestamp("2026-02-01 10:00", tz="UTC"), -1.7]
    pages = [
        gzip.decompress(reply(f"xema/nzvn-apee_2026-07_page{n}.json.gz").read_bytes())
        for n in (0, 1)
    ]
    assert [xema.parse_readings(page)["valor"].count() for page in pages] == [50_000, 19_936]
    points = ine.parse_points(json.loads(reply("ine/datos_serie.json").read_bytes())["Data"])
    assert points.iloc[0].tolist() == [pd.Timestamp("2026-05-01"), 3.2]


def test_holidays_against_the_snapshots_flags(mirrored):
    calendar = split_joined_table(pd.read_csv(mirrored(TABLE_FILE)))["calendar"]
    flagged = set(calendar["ds"][calendar["holiday"].astype(bool)].dt.date)
    ours = barcelona_holidays(range(2019, 2025)) & set(calendar["ds"].dt.date)
    assert flagged <= ours
    # The snapshot misses the city's June holiday four times, and two Mondays taken for La Mercè.
    assert {str(day) for day in ours - flagged if day.weekday() != 6} == {
        *("2020-06-01", "2021-05-24", "2022-06-06", "2022-09-26", "2023-06-05", "2023-09-25")
    }


@pytest.mark.parametrize(
    "answer",
    [(200, b'{"latitude": 41Unexpected error while streaming data: timeoutReached'), (202, b"{}")],
)
def test_a_timeout_or_a_running_query_inside_a_success_is_retried(client, publishers, answer):
    publishers.faults["open_meteo_archive"] = [answer] * 2
    assert len(weather(client, date(2024, 3, 1), date(2024, 3, 3))) > 8
    assert len(publishers.asked("open_meteo_archive")) == 3


def test_the_quota_is_kept_across_runs(publishers, tmp_path, monkeypatch):
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    for _ in range(10):
        Quota(tmp_path / "quota.txt").spend(440)
    assert waits == [60] * 9
    with pytest.raises(PrevisioError, match="run again in an hour"):
        Quota(tmp_path / "quota.txt").spend(440)


@pytest.mark.parametrize("days", ["2024-01-15", "2024"])
def test_a_missing_sector_is_a_gap_and_not_low_demand(tmp_path, days):
    lines = raw_year(CONSUMPTION.query("'2024' <= ds")).decode().splitlines()
    kept = [line for line in lines if not re.match(f"2024,{days}.*,08002,Serveis", line)]
    (tmp_path / "a.csv").write_text("\n".join(kept))
    rows = slot_totals(sheet := read_sheet(tmp_path / "a.csv"))
    dropped = (CONSUMPTION["unique_id"] == "08002") & CONSUMPTION["ds"].astype(str).str.match(days)
    expected = CONSUMPTION[~dropped].query("'2024' <= ds").reset_index(drop=True)
    pd.testing.assert_frame_equal(rows, expected, atol=0.01)
    assert re.search(
        "lack a sector, and so are gaps. The first is 08002 .* Serveis", sheet.notes[0]
    )


def test_use_that_moves_between_codes_is_warned_of_and_a_cold_spell_is_not():
    later, code = EVERY_CODE["ds"] >= "2024-03-01", EVERY_CODE["unique_id"]
    assert (
        describe_reassigned_use(EVERY_CODE.assign(y=EVERY_CODE["y"] * np.where(later, 1.6, 1)))
        == []
    )
    moved = 0.5 * EVERY_CODE["y"][later & (code == "08001")].to_numpy()
    rows = EVERY_CODE.copy()
    rows.loc[later & (code == "08001"), "y"] -= moved
    rows.loc[later & (code == "08002"), "y"] += moved
    assert "08001 from 2024-03-01 (x0." in describe_reassigned_use(rows)[0]


def test_recorded_replies_of_places_past_forecasts_and_the_world_bank(reply):
    places = geocoding.parse_places(reply("open-meteo/geocoding.json").read_bytes())
    assert places.loc[0, ["label", "latitude", "timezone"]].tolist() == [
        "Enschede, Overijssel, The Netherlands",
        52.21833,
        "Europe/Amsterdam",
    ]
    assert geocoding.parse_places(reply("open-meteo/geocoding_empty.json").read_bytes()).empty
    runs = open_meteo.parse_hourly(reply("open-meteo/bonaigua_previous_runs.json").read_bytes())
    first, second = (f"temperature_2m_previous_day{n}_meteofrance_arome_france_hd" for n in (1, 2))
    assert (runs[first].notna().all(), runs[second].isna().all()) == (True, True)
    body = gzip.decompress(reply("world-bank/population.json.gz").read_bytes())
    rows, (_, listed) = world_bank.parse_page(body), json.loads(body)
    assert len(rows) == len(listed)
    belgium = rows.query("country == 'BEL' and year == 2020")["value"]
    assert belgium.tolist() == [pytest.approx(11.54e6, rel=0.01)]
