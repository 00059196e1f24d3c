"""The unit in a column's name, and whether such values can be added over time."""

import re

#: By how each is written in lower case. Letters such as `m` or `c` are too often something else.
_UNITS = {
    unit.lower(): unit
    for unit in (
        *(prefix + base for prefix in ("", "k", "M", "G", "T") for base in ("Wh", "W")),
        *("kVA", "kVArh", "MJ", "GJ", "therms", "kg", "tonnes", "litres", "liters", "gallons"),
        *("EUR", "USD", "GBP", "CHF", "JPY", "AUD", "CAD", "mm", "hPa", "ppm"),
    )
    if unit != "W"
} | {"m3": "m³", "pct": "%", "percent": "%", "celsius": "°C", "degc": "°C", "degf": "°F"}
_IN_BRACKETS = re.compile(r"[(\[]\s*([^()\[\]]{1,12}?)\s*[)\]]\s*$")
_SYMBOLS = re.compile(r"°\s?[CF]|[€$£¥](?:/\w+)?|%")
_RATES = re.compile(r".*/.*|[kMGT]?(W|VA)|°.*|º.*|deg.*|%|hPa|ppm|K|V|A")
#: Words for a level or a rate, in English, Spanish, Catalan, French and German.
_NOT_AMOUNTS = re.compile(
    r"(price|precio|preu|prix|preis|tariff|temp(?!orada|late)|tmax|tmin|tavg|percent|humid|power|"
    r"potenc|puissance|leistung|speed|pressure|occupancy|voltage)\w*|"
    r"rates?|ratio|share|index|level|mean|average|avg|stock|balance"
)


def find_unit_in_name(name: str) -> str:
    """Return a column's unit, such as `kWh` from `Energy (kWh)` or `energy_kwh`, or "" if none."""
    if brackets := _IN_BRACKETS.search(name):
        text = brackets[1]
        if text.lower() in _UNITS or _RATES.fullmatch(text) or _SYMBOLS.fullmatch(text):
            return _UNITS.get(text.lower(), text)
    if symbol := _SYMBOLS.search(name):
        return symbol[0]
    units = [_UNITS[word] for word in _split_words(name) if word in _UNITS]
    return "/".join(units[:2])


def is_summable(name: str, unit: str) -> bool:
    """Tell from a column's name and unit whether its values can be added up over time.

    A price, a temperature, a percentage or a power cannot, and gets a mean instead.
    """
    if unit and _RATES.fullmatch(unit):
        return False
    rate_words = [word for word in _split_words(name) if _NOT_AMOUNTS.fullmatch(word)]
    if unit and unit.endswith(("Wh", "J")):
        # `power_kwh` is an energy, but `price_kwh` is still a price.
        return not any(word.startswith(("pr", "tariff")) for word in rate_words)
    return not rate_words


def _split_words(name: str) -> list[str]:
    """Split a name into lower-case words, at punctuation and at the capitals of camelCase."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())
