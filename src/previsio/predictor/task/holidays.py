"""A place's public holidays, as covariates that are known ahead."""

from collections.abc import Mapping
from datetime import date

import pandas as pd

from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.series.calendars import HOLIDAY_COLUMNS, holiday_inputs
from previsio.series.frequency import Frequency

#: In a longer step, a flag for each holiday would say little more than the month does.
LONGEST_STEP = pd.Timedelta(days=14)


def public_holidays(place: str, years: range) -> dict[date, str]:
    """Their names are in English where there is a choice, whatever the machine's language."""
    from holidays import country_holidays

    country, _, region = place.upper().replace("_", "-").partition("-")
    try:
        return dict(country_holidays(country, subdiv=region or None, years=years, language="en_US"))
    except NotImplementedError as error:
        raise PrevisioError(
            f"There are no holidays for '{place}'. Give a code such as ES, ES-CT or US-NY."
        ) from error


def holiday_flags(
    place: str, holidays: Mapping[date, str], times: pd.DatetimeIndex, frequency: Frequency
) -> dict[str, Floats]:
    """A flag for each holiday by name; for daily or finer data, also for any and its neighbours.

    A week's time may be its first day or its last, so it gets the flags of both readings.
    """
    days, span = times.tz_localize(None).normalize(), frequency.step.days
    readings = {"": range(max(span, 1))} | ({" before": range(1 - span, 1)} if span > 1 else {})
    flags = {}
    if span < 7:
        table = holiday_inputs(times, holidays.keys())
        flags = {f"{place} {name}": table[[name]].to_numpy(float) for name in HOLIDAY_COLUMNS}
    for name in sorted(set(holidays.values())):
        own = pd.DatetimeIndex([day for day, called in holidays.items() if called == name])
        for suffix, offsets in readings.items():
            within = [day - pd.Timedelta(days=offset) for day in own for offset in offsets]
            flags[f"{place} holiday{suffix}={name}"] = days.isin(within).astype(float)[:, None]
    return flags
