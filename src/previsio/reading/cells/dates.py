"""The usual spellings of a date, and of a time of day, in Catalan, Spanish and English."""

import re
from datetime import date, timedelta

from previsio.reading.cells.spelling import Order
from previsio.reading.cells.text import folded

#: A year of two digits is the latest one that is at most this far ahead.
_YEARS_AHEAD = 5
_LONGEST_CLOCK = 40
_MONTH_NAMES = [
    "january enero gener",
    "february febrero febrer",
    "march marzo marc",
    "april abril",
    "may mayo maig",
    "june junio juny",
    "july julio juliol",
    "august agosto agost ag",
    "september septiembre setiembre setembre",
    "october octubre",
    "november noviembre novembre",
    "december diciembre desembre",
]
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, len(name))
}
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday "
    "lunes martes miercoles jueves viernes sabado domingo "
    "dilluns dimarts dimecres dijous divendres dissabte diumenge dl dt dc dj dv ds dg"
)
_FILLERS = {"de", "del", "d", "of", "at", "a", "les", "las", "st", "nd", "rd", "th"} | {
    name[:length] for name in _WEEKDAYS.split() for length in (3, len(name))
} - {"mar"}
#: Standard time, summer time, and the hours by which the first is ahead of UTC.
_SEASONS = [
    *[("wet", "west", 0), ("gmt", "bst", 0), ("cet", "cest", 1), ("eet", "eest", 2)],
    *[("ast", "adt", -4), ("est", "edt", -5), ("cst", "cdt", -6), ("mst", "mdt", -7)],
    *[("pst", "pdt", -8), ("akst", "akdt", -9), ("hst", "hdt", -10), ("awst", "awdt", 8)],
    *[("acst", "acdt", 9.5), ("aest", "aedt", 10), ("nzst", "nzdt", 12)],
]
_NAMED_OFFSETS = {"z": 0, "utc": 0, "jst": 540, "kst": 540, "sgt": 480, "hkt": 480} | {
    name: round(60 * (hours + is_summer))
    for *both, hours in _SEASONS
    for is_summer, name in enumerate(map(str, both))
}
#: These name no one offset, so the clock changes in the table decide.
_VAGUE_ZONES = "[ecmp]p?t|ist|local"
_ZONE = (
    rf"\(?(?P<zone>(?:utc|gmt)?\s*[+-]\d{{1,2}}(?::?\d\d)?|{'|'.join(_NAMED_OFFSETS)}"
    rf"|{_VAGUE_ZONES})\)?"
)
_CLOCK = re.compile(
    r"(?P<hour>\d{1,2})(?:[:h.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?\s*h?"
    rf"\s*(?:(?P<half>[ap])\.?\s?m\.?)?\s*(?:{_ZONE})?"
)
#: Splits a cell into its date, and its time of day if it has one.
DATE_AND_CLOCK = (
    r"(?i)^(?P<day>.*?)(?:[T_ ,]+(?P<clock>\d{1,2}(?:[:h]\d\d|\s?h$|\s?[ap]\.?\s?m).*"
    r"|(?<=\d\d[T ])\d\d(?:\.\d\d){1,2}|(?<=[-/.]\d\d[T ])\d\d|(?<=[-/.]\d{4} )\d\d))?$"
)


def is_month(text: str) -> bool:
    return folded(text).rstrip(".") in _MONTHS


def parse_day(text: str, order: Order) -> date | None:
    """A day, or the first day of a week, month, quarter or year."""
    words = [w for w in re.findall(r"\d+|[a-z]+", folded(text)) if w not in _FILLERS]
    if re.search(r"[^\w\s\-/.,'\u2019º]|^\s*-", text):
        return None
    try:
        return _assemble(words, order)
    except (ValueError, OverflowError):
        return None


def _assemble(words: list[str], order: Order) -> date | None:
    numbers = [word for word in words if word.isdigit()]
    names = [word for word in words if not word.isdigit()]
    if len(names) == 2 and names[0] == "mar":
        names = names[1:]  # Tuesday, in Spanish.
    if len(numbers) == 1 and not names and len(digits := numbers[0]) in (4, 6, 8):
        return date(int(digits[:4]), int(digits[4:6] or 1), int(digits[6:] or 1))
    if len(names) == 1 and names[0] in _MONTHS and len(numbers) in (1, 2):
        year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return date(_year(year), _MONTHS[names[0]], int(day[0]) if day else 1)
    if len(numbers) == 2 and 4 in map(len, numbers) and len(names) <= 1:
        year, part = numbers if len(numbers[0]) == 4 else numbers[::-1]
        if names == ["w"]:
            return date.fromisocalendar(int(year), int(part), 1)
        months = {"m": 1, "q": 3, "t": 3, "s": 6, "h": 6}.get(names[0] if names else "m", 0)
        return (
            date(int(year), months * (int(part) - 1) + 1, 1) if months and len(part) < 3 else None
        )
    if len(numbers) == 3 and not names:
        if len(numbers[0]) == 4:
            return date(*map(int, numbers))
        first, second, year = numbers
        month, number = (second, first) if order == "dmy" else (first, second)
        return date(_year(year), int(month), int(number))
    return None


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    if len(digits) == 4:
        return int(digits)
    latest = date.today().year + _YEARS_AHEAD
    return latest - (latest - int(digits)) % 100


def parse_clock(text: str) -> tuple[timedelta, int | None] | None:
    """The time since midnight, and the offset from UTC in minutes if it gives one."""
    if len(text) > _LONGEST_CLOCK or not (found := _CLOCK.fullmatch(folded(text))):
        return None
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    since = timedelta(
        hours=hour, minutes=minute, seconds=float((found["second"] or "0").replace(",", "."))
    )
    if minute > 59 or since > timedelta(days=1):
        return None
    if signed := re.search(r"([+-])(\d{1,2}?):?(\d\d)?$", found["zone"] or ""):
        sign, hours, minutes = signed.groups()
        return since, int(f"{sign}1") * (60 * int(hours) + int(minutes or 0))
    return since, _NAMED_OFFSETS.get(found["zone"])
