"""Compare names regardless of case, accents and spacing, and tell what a column's name hints at.

The word lists are mostly English, Spanish and Catalan.
"""

import re
import unicodedata

#: What people and programs write in place of a value.
MISSING = {
    "",
    "na",
    "n/a",
    "nan",
    "null",
    "none",
    "nd",
    "n.d.",
    "n/e",
    "acum",
    "unknown",
    "unavailable",
    "-",
    "--",
    "---",
    "----",
    ".",
    "..",
    "...",
    ":",
    "?",
}


def fold_text(text: str) -> str:
    """Return text in lower case, without accents or surrounding spaces."""
    letters = unicodedata.normalize("NFKD", text)
    return "".join(char for char in letters if not unicodedata.combining(char)).casefold().strip()


def normalize_name(name: str) -> str:
    """Return a name as it is matched: `Codi Postal ` and `codi_postal` give the same."""
    return re.sub(r"[\W_]+", "_", fold_text(name)).strip("_")


def _word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = _word_set(
    "ds date time datetime timestamp fecha data dia day period periodo periode month mes week "
    "semana year any ano anyo ts datum yyyymmdd yyyymm yyyymmddhh yyyymmddhhmm"
)
TARGET = _word_set(
    "y value values valor target demand demanda consumption consumo consum load sales ventas "
    "vendes kwh mwh"
)
SERIES = _word_set(
    "id code codi codigo postal zip cp series serie store item sku station meter site region "
    "shop product dept"
)
#: The numbers of stations and supply points.
SITE = _word_set(
    "mpan mprn nmi cups esiid ean pod prm pdl stn wmo estacion estacio indicativo supplypoint"
)
#: What else a column of numbers that are names may be called.
IDENTIFIER = (SERIES | SITE).union(
    _word_set("serial account cuenta contract contrato customer contador comptador device sensor"),
    _word_set("number no nr"),
)
#: What meters and instruments give. They report also when there is nothing to report.
METERED = _word_set(
    "kwh mwh wh kw mw m3 therm therms energy energia power load usage consumption consumo consum "
    "electricity gas water meter reading temp temperature temperatura humidity pressure price"
)
#: What a till records.
SOLD = _word_set(
    "sales sale sold ventas venta vendes revenue turnover takings amount importe qty quantity "
    "orders order receipt ticket invoice transaction"
)
#: Quantities that usually explain a series, and are not one more of its kind.
MEASURES = _word_set(
    "temp temperature temperatura rain lluvia pluja precipitation humidity humedad humitat "
    "wind viento vent pressure radiation cloud price precio preu holiday festivo festiu promo "
    "promotion weekday open high low close volume min max mean"
)
YEAR = _word_set("year any ano anyo yr ejercicio")
DAY = ("day", "dia", "dy", "dd", "day_of_month")
#: By the letter that marks it in a date such as 2024-q3.
PARTS_OF_YEAR = {
    "m": _word_set("month mes mo monthno monthnum"),
    "q": _word_set("quarter qtr trimestre trim"),
    "w": _word_set("week semana setmana wk weekno"),
}
HOUR = _word_set("hour hora hr hh hores he time period periodo")
#: In a table with a period's start and its end.
END = _word_set("end ending to until till tot bis fin fi final hasta fins ende")
#: A time at which a row was written, and not the one that it is about.
REVISION = _word_set("revision revised updated modified downloaded exported published")
#: A column of free text, which is often left off where it is empty.
REMARK = _word_set(
    "note notes nota notas comment comments comentario comentari remark remarks observaciones "
    "observacions bemerkung kommentar"
)
PART_OF_HOUR = _word_set("interval intervalo cuarto")
MINUTE = ("minute", "minuto", "minut")


def has_hint(name: str, words: frozenset[str]) -> bool:
    """Tell whether a column's name contains one of `words` as a whole word."""
    parts = normalize_name(name).replace("supply_point", "supplypoint").split("_")
    return not words.isdisjoint(parts) or (words is SERIES and name.endswith(("Id", "ID")))
