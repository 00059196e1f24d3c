"""What a column's name hints at, in English, Spanish and Catalan."""

from previsio.reading.cells.text import key


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = _words(
    "ds date time datetime timestamp fecha data dia day period periodo periode month mes week "
    "semana year any ano anyo ts datum yyyymmdd yyyymm yyyymmddhh yyyymmddhhmm"
)
TARGET = _words(
    "y value values valor target demand demanda consumption consumo consum load sales ventas "
    "vendes kwh mwh"
)
SERIES = _words(
    "id code codi codigo postal zip cp series serie store item sku station meter site region "
    "shop product dept"
)
#: The numbers of stations and supply points.
SITE = _words(
    "mpan mprn nmi cups esiid ean pod prm pdl stn wmo estacion estacio indicativo supplypoint"
)
#: What else a column of numbers that are names may be called.
IDENTIFIER = (SERIES | SITE).union(
    _words("serial account cuenta contract contrato customer contador comptador device sensor"),
    _words("number no nr"),
)
#: What meters and instruments give. They report also when there is nothing to report.
METERED = _words(
    "kwh mwh wh kw mw m3 therm therms energy energia power load usage consumption consumo consum "
    "electricity gas water meter reading temp temperature temperatura humidity pressure price"
)
#: What a till records.
SOLD = _words(
    "sales sale sold ventas venta vendes revenue turnover takings amount importe qty quantity "
    "orders order receipt ticket invoice transaction"
)
#: Quantities that usually explain a series, and are not one more of its kind.
MEASURES = _words(
    "temp temperature temperatura rain lluvia pluja precipitation humidity humedad humitat "
    "wind viento vent pressure radiation cloud price precio preu holiday festivo festiu promo "
    "promotion weekday open high low close volume min max mean"
)
YEAR = _words("year any ano anyo yr ejercicio")
DAY = ("day", "dia", "dy", "dd", "day_of_month")
#: By the letter that marks it in a date such as 2024-q3.
PARTS_OF_YEAR = {
    "m": _words("month mes mo monthno monthnum"),
    "q": _words("quarter qtr trimestre trim"),
    "w": _words("week semana setmana wk weekno"),
}
HOUR = _words("hour hora hr hh hores he time period periodo")
#: In a table with a period's start and its end.
END = _words("end ending to until till tot bis fin fi final hasta fins ende")
#: A time at which a row was written, and not the one that it is about.
REVISION = _words("revision revised updated modified downloaded exported published")
PART_OF_HOUR = _words("interval intervalo cuarto")
MINUTE = ("minute", "minuto", "minut")


def hints(name: str, words: frozenset[str]) -> bool:
    parts = key(name).replace("supply_point", "supplypoint").split("_")
    return not words.isdisjoint(parts) or (words is SERIES and name.endswith(("Id", "ID")))
