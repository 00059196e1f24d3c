"""A stand-in for Open-Meteo at the paths of its own server, with weather that a test chooses."""

import json
from datetime import UTC, datetime
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd

from tests.support.publishers import Publishers

PLACES = [
    ("Girona", 41.98, 2.82, "Europe/Madrid", "Catalonia", "Spain", "ES"),
    ("Girona", -16.5, -68.1, "America/La_Paz", "La Paz", "Bolivia", "BO"),
]
FIELDS = ["name", "latitude", "longitude", "timezone", "admin1", "country", "country_code"]


class OpenMeteo(Publishers):
    def __init__(self, weather):
        """`weather(variable, times in UTC, latitude)` gives the true values."""
        super().__init__()
        self.weather = weather
        #: `error(times, lead)` is added to past forecasts of temperatures. None keeps no archive.
        self.error = None

    def answer(self, target):
        path, query = urlsplit(target).path, dict(parse_qsl(urlsplit(target).query))
        self.requests.append((path, query))
        for start, answers in self.faults.items():
            if path.startswith(start) and answers:
                return answers.pop(0)
        if path == "/v1/search":
            found = [dict(zip(FIELDS, p, strict=True)) for p in PLACES if p[0] == query["name"]]
            return 200, json.dumps({"results": found} if found else {}).encode()
        if query["timezone"] == "auto":
            return 200, b'{"timezone": "Europe/Madrid"}'
        today = pd.Timestamp(datetime.now(UTC).date())
        first = query.get("start_date") or today - pd.Timedelta(days=int(query["past_days"]))
        last = query.get("end_date") or today + pd.Timedelta(days=int(query["forecast_days"]) - 1)
        assert "end_date" not in query or pd.Timestamp(last) <= today
        times = pd.date_range(
            first, pd.Timestamp(last) + pd.Timedelta(hours=23), freq="h", tz="UTC"
        )
        hourly = {"time": list(np.datetime_as_string(times.tz_localize(None), "m"))}
        for asked in query["hourly"].split(","):
            name, _, lead = asked.partition("_previous_day")
            values = np.asarray(self.weather(name, times, float(query["latitude"])), float)
            if lead and self.error is None:
                values = values * np.nan
            elif lead and "temperature" in name:
                values = values + self.error(times, int(lead))
            hourly[asked] = np.where(np.isnan(values), None, values).tolist()
        return 200, json.dumps({"utc_offset_seconds": 0, "hourly": hourly}).encode()


def as_hours(slots):
    """Barcelona's weather by six-hour slot, as a function for `OpenMeteo`."""
    ours = {"temperature_2m": "temperature", "direct_radiation": "radiation"}
    table = (
        slots.set_index("ds")
        .drop(columns="kind", errors="ignore")
        .astype(float)
        .assign(showers=0.0)
    )

    def weather(name, times, _):
        is_span = name in ("direct_radiation", "rain", "showers")
        starts = (
            (times - pd.Timedelta(hours=int(is_span))).tz_convert("Europe/Madrid").tz_localize(None)
        )
        return table[ours.get(name, name)].reindex(starts.floor("6h"))

    return weather
