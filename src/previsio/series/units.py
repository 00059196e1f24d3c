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
    r"(price|precio|preu|prix|preis|tariff|temp|tmax|tmin|tavg|percent|humid|power|potenc|"
    r"puissance|leistung|speed|pressure|occupancy|voltage)\w*|"
    r"rates?|ratio|share|index|level|mean|average|avg|stock|balance"
)


def unit_in(name: str) -> str:
    """Such as `kWh` in `Energy (kWh)`, `energy_kwh` or `kwh`. Empty if there is none."""
    words = _words(name)
    if (found := _IN_BRACKETS.search(name)) and (
        found[1].lower() in _UNITS or _RATES.fullmatch(found[1]) or _SYMBOLS.fullmatch(found[1])
    ):
        return _UNITS.get(found[1].lower(), found[1])
    if found := _SYMBOLS.search(name):
        return found[0]
    return "/".join([_UNITS[word] for word in words if word in _UNITS][:2])


def adds_up(name: str, unit: str) -> bool:
    """False for a price, a temperature, a percentage or a power, which get a mean instead."""
    if unit:
        if _RATES.fullmatch(unit):
            return False
        # `power_kwh` is an energy, and `price_eur` is still a price.
        if unit.endswith(("Wh", "J")):
            return not any(
                word.startswith(("pr", "tariff")) and _NOT_AMOUNTS.fullmatch(word)
                for word in _words(name)
            )
    return not any(map(_NOT_AMOUNTS.fullmatch, _words(name)))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())
