"""The columns of a table that hold its weather, found by their names."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_TEMPERATURE_NAME = re.compile(
    r"(?i)temp(?!orada|late)|^(t|oat|tavg|tmean|t2m)$|°\s?[cf]|deg_?[cf]|celsius"
)
_HEATING_NAME = re.compile(r"(?i)(?<![a-z])(hdd|dju)|heat\w*.?deg|^degree.?days?|gradtag")
_COOLING_NAME = re.compile(r"(?i)(?<![a-z])cdd|cool\w*.?deg")


class WeatherColumns(NamedTuple):
    """The names of the outdoor temperature and of any degree days, in the order of `Conditions`."""

    temperature: str | None
    heating: str | None
    cooling: str | None


def find_weather_by_name(names: Sequence[str]) -> WeatherColumns:
    """Return the first of the column `names` that sounds like each kind of weather."""
    cooling = next(filter(_COOLING_NAME.search, names), None)
    heating = next((name for name in filter(_HEATING_NAME.search, names) if name != cooling), None)
    others = (name for name in names if name not in (heating, cooling))
    return WeatherColumns(next(filter(_TEMPERATURE_NAME.search, others), None), heating, cooling)
