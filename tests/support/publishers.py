"""Stand-ins for the publishers' services, on loopback, written from their documentation."""

import json
import re
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd

from previsio.sources.settings import Services

SLOTS = {hour: f"De {hour:02}:00:00 a {hour + 5:02}:59:59 h" for hour in (0, 6, 12, 18)}
SECTORS = {"Indústria": 0.1, "Residencial": 0.4, "Serveis": 0.5}


def raw_year(table):
    """Tidy consumption as the city publishes it: by sector, with a hundredth under `No consta`."""
    rows = table.assign(Data=table["ds"].dt.strftime("%Y-%m-%d"), Any=table["ds"].dt.year)
    rows = rows.rename(columns={"unique_id": "Codi_Postal"})
    slots = rows.assign(Tram_Horari=rows["ds"].dt.hour.map(SLOTS), y=0.99 * rows["y"])
    rest = rows.groupby(["Any", "Data", "Codi_Postal"], as_index=False)["y"].sum()
    rows = pd.concat([slots, rest.assign(Tram_Horari="No consta", y=0.01 * rest["y"])])
    rows = pd.concat(
        rows.assign(Sector_Economic=name, Valor=(share * rows["y"]).round(4))
        for name, share in SECTORS.items()
    )
    columns = ["Any", "Data", "Codi_Postal", "Sector_Economic", "Tram_Horari", "Valor"]
    return rows[columns].to_csv(index=False).encode()


class Publishers:
    def __init__(self, consumption=None):
        years = () if consumption is None else consumption.groupby(consumption["ds"].dt.year)
        self.files = {year: raw_year(rows) for year, rows in years}
        #: (path, query) of every request.
        self.requests = []
        #: By the start of a path: answers to give first, each (status, body) or with a length too.
        self.faults = {}
        self.headers = []
        self.page_cap, self.null_hours = 50_000, 0

    def __enter__(self):
        publishers = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                publishers.headers.append(dict(self.headers))
                status, body, *length = publishers.answer(self.path)
                self.send_response(status)
                self.send_header("Content-Length", str(length[0] if length else len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        urls = [name for name, field in Services.model_fields.items() if field.is_required()]
        self.services = Services(
            **{name: f"{self.url}/{name}" for name in urls}, backoff_seconds=0, retries=2
        )
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def asked(self, start):
        return [query for path, query in self.requests if path.startswith(start)]

    def answer(self, target):
        path, query = urlsplit(target).path[1:], dict(parse_qsl(urlsplit(target).query))
        self.requests.append((path, query))
        for start, answers in self.faults.items():
            if path.startswith(start) and answers:
                return answers.pop(0)
        service, *rest = path.split("/")
        if service == "download":
            return 200, self.files[int(rest[0])]
        return 200, json.dumps(getattr(self, service)(query, *rest)).encode()

    def open_data_bcn(self, query, action):
        assert (action, query) == ("package_show", {"id": "consum-electricitat-bcn"})
        resources = [
            {"name": f"{year}_consum_electricitat_BCN.csv", "format": "CSV", "size": str(len(body))}
            | {"url": f"{self.url}/download/{year}", "last_modified": None}
            for year, body in sorted(self.files.items(), reverse=True)
        ]
        return {"success": True, "result": {"resources": resources}}

    def open_meteo_archive(self, query):
        assert query["end_date"] <= str(datetime.now(UTC).date())
        times = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h")
        return self._weather(query, times, self.null_hours)

    def open_meteo_forecast(self, query):
        if "previous_day" in query["hourly"]:
            return self.open_meteo_archive(query)
        past, ahead = int(query["past_days"]), int(query["forecast_days"])
        assert past <= 92
        assert ahead <= 16
        first = pd.Timestamp(datetime.now(UTC).date()) - pd.Timedelta(days=past)
        return self._weather(query, pd.date_range(first, periods=24 * (past + ahead), freq="h"), 0)

    def _weather(self, query, times, nulls):
        """Every measure is the hour in GMT, which shows where each value ends up."""
        assert query["timezone"] == "GMT"
        hours = [*times.hour[: len(times) - nulls].tolist(), *[None] * nulls]
        hourly = dict.fromkeys(query["hourly"].split(","), hours)
        hourly["is_day"] = [hour and int(7 <= hour < 17) for hour in hours]
        hourly["rain"] = [hour and float(hour == 5) for hour in hours]
        return {
            "utc_offset_seconds": 0,
            "hourly": {"time": list(times.strftime("%Y-%m-%dT%H:%M")), **hourly},
        }

    def ine(self, query, operation, table):
        assert (operation, table) == ("DATOS_TABLA", "70177")
        months = pd.date_range(*query["date"].split(":"), freq="MS")
        points = [
            {"Anyo": m.year, "FK_Periodo": m.month, "Valor": m.month / 2} for m in months[::-1]
        ]
        names = [
            "Total Nacional. Total industria. Variación anual. ",
            "Cataluña. Total industria. Índice. ",
        ]
        others = [
            {"Nombre": name, "Data": [{"Anyo": 2020, "FK_Periodo": 1, "Valor": 99}]}
            for name in names
        ]
        return [*others, {"Nombre": "Cataluña. Total industria. Variación anual. ", "Data": points}]

    def xema(self, query):
        assert query["$order"] == ":id"
        station, variable, first, after = re.findall(r"'([^']*)'", query["$where"])
        times = pd.date_range(first, after, freq="30min", inclusive="left")
        start = int(query["$offset"])
        page = times[start : start + min(int(query["$limit"]), self.page_cap)]
        values = 3 - 8 * np.cos(page.day_of_year / 58) + np.sin(page.hour / 3.82)
        fixed = {"codi_estacio": station, "codi_variable": variable}
        return [
            fixed | {"data_lectura": time, "valor_lectura": f"{value:.1f}"}
            for time, value in zip(page.strftime("%Y-%m-%dT%H:%M:%S.000"), values, strict=True)
        ]

    def world_bank(self, query, _, countries, __, indicator):
        assert query["format"] == "json"
        if "ZZZ" in countries:
            return [
                {"message": [{"id": "120", "value": "The provided parameter value is not valid"}]}
            ]
        first, last = map(int, query["date"].split(":"))
        rows = [
            {
                "countryiso3code": code,
                "date": str(year),
                "value": None if year == last else year - 1900,
            }
            for code in (["ESP", "WLD", ""] if countries == "all" else countries.split(";"))
            for year in range(last, first - 1, -1)
        ]
        page, size = int(query["page"]), int(query["per_page"])
        header = {
            "page": page,
            "pages": str(-(-len(rows) // size)),
            "per_page": str(size),
            "total": len(rows),
        }
        return [header, rows[(page - 1) * size : page * size]]
