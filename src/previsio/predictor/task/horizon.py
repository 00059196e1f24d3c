"""A horizon as a user writes it, in steps."""

import re

import pandas as pd

from previsio.runtime.errors import PrevisioError
from previsio.series.frequency import Frequency

MAX_STEPS, MAX_FORECASTS = 20_000, 5_000_000
_SPAN_DAYS = {
    "min": 1 / 1440,
    "h": 1 / 24,
    "d": 1,
    "w": 7,
    "mo": 365.25 / 12,
    "q": 365.25 / 4,
    "y": 365.25,
}
_SPAN = re.compile(r"(\d{1,9})\s*(?:(min|h|d|w|mo|q|y)[a-z]*)?")


def horizon_steps(horizon: int | str, frequency: Frequency, series: int) -> int:
    found = _SPAN.fullmatch(str(horizon).strip().lower())
    if not found or not int(found[1]):
        raise PrevisioError(
            f"'{horizon}' is not a horizon. Give a number of steps, or a span such as 90min, 12h, "
            "7d, 2w, 6mo or 1y."
        )
    steps = int(found[1])
    if found[2]:
        exact = steps * _SPAN_DAYS[found[2]] / (frequency.step / pd.Timedelta(days=1))
        if exact < 0.9:
            raise PrevisioError(f"The horizon {horizon} is less than a step of the data. Raise it.")
        steps = round(exact)
    if steps > MAX_STEPS or steps * series > MAX_FORECASTS:
        raise PrevisioError(
            f"{steps:,} steps for {series:,} series is beyond the limits of {MAX_STEPS:,} steps "
            f"and {MAX_FORECASTS:,} forecasts. Lower the horizon."
        )
    return steps
