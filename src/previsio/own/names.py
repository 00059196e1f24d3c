"""What a column's name hints at, in English, Spanish and Catalan."""

from previsio.reading.text import key


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = _words(
    "ds date time datetime timestamp fecha data dia day period periodo periode month mes week "
    "semana year any ano anyo ts"
)
TARGET = _words(
    "y value values valor target demand demanda consumption consumo consum load sales ventas "
    "vendes kwh mwh"
)
SERIES = _words(
    "id code codi codigo postal zip cp series serie store item sku station meter site region "
    "shop product dept"
)
#: Quantities that usually explain a series, and are not one more of its kind.
MEASURES = _words(
    "temp temperature temperatura rain lluvia pluja precipitation humidity humedad humitat "
    "wind viento vent pressure radiation cloud price precio preu holiday festivo festiu promo "
    "promotion weekday open high low close volume min max mean"
)
PARTS = {
    "year": ("year", "any", "año", "anyo", "yr"),
    "month": ("month", "mes", "mo"),
    "day": ("day", "dia", "dy", "day_of_month"),
}
HOUR = (
    "hour",
    "hora",
    "hr",
    "time",
    "hour_ending",
    "he",
    "time_of_day",
    "periodo",
    "period",
    "hores",
)
MINUTE = ("minute", "minuto", "minut")


def hints(name: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(key(name).split("_")) or (
        words is SERIES and name.endswith(("Id", "ID"))
    )
