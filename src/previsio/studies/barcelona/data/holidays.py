"""Barcelona's public holidays."""

from collections.abc import Iterable
from datetime import date, timedelta

from dateutil.easter import easter
from holidays import country_holidays

# The holidays package leaves these out in the years when they fall on a Sunday.
_FIXED = "01-01 01-06 05-01 06-24 08-15 09-11 09-24 10-12 11-01 12-06 12-08 12-25 12-26"
#: The city sets its two holidays each year. These are the known departures from the usual ones.
_ALSO, _NOT = {date(2022, 9, 26), date(2023, 6, 5)}, {date(2023, 5, 29)}


def barcelona_holidays(years: Iterable[int]) -> set[date]:
    """Catalonia's, and the city's usual two: Whit Monday and La Mercè (24 September)."""
    years = list(years)
    days = set(country_holidays("ES", subdiv="CT", years=years))
    for year in years:
        days |= {date.fromisoformat(f"{year}-{day}") for day in _FIXED.split()}
        days.add(easter(year) + timedelta(days=50))
        if date(year, 9, 24).weekday() == 6:
            days.add(date(year, 9, 25))
    return (days | {day for day in _ALSO if day.year in years}) - _NOT
