"""Barcelona's public holidays."""

from collections.abc import Iterable
from datetime import date, timedelta

from dateutil.easter import easter
from holidays import country_holidays


def barcelona_holidays(years: Iterable[int]) -> set[date]:
    """Catalonia's, and the city's usual two: Whit Monday and La Mercè."""
    years = list(years)
    whit_mondays = {easter(year) + timedelta(days=50) for year in years}
    merces = {date(year, 9, 24) for year in years}
    # When La Mercè falls on a Sunday, the city takes the Monday.
    merces = {day + timedelta(days=day.weekday() == 6) for day in merces}
    return {*country_holidays("ES", subdiv="CT", years=years), *whit_mondays, *merces}
