"""Parse a column of times as a whole, so that one spelling decides for all its cells.

It knows the usual dates and clock times in Catalan, Spanish and English, Unix and spreadsheet
counts, and ranges such as `01.03.2024 14:00 - 01.03.2024 15:00`.
"""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from previsio.reading.options import Order
from previsio.reading.words import fold_text
from previsio.runtime.errors import PrevisioError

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
_MAY_BE_RANGE = (
    "(?i)[\u2013\u2014(]|" + r" (?:-|to|a|al|au|bis) |/\d{4}-|\d-\d+[./]|:\d\d-\d+-| dst$"
)
_BETWEEN = re.compile(
    r" +(?:-|to|a|al|au|bis) +| *[\u2013\u2014] *|(?<=[\dZ])/(?=\d{4}-\d\d)"
    r"|(?<=:\d\d)-(?=\d+[-./]\d)|(?<=[./]\d{4})-(?=\d\d?[./])",
    re.I,
)
_CLOCK_RANGES = r"\d:\d\d"
_DATE = r"\d[-./]\d+[-./]\d\d|[a-zA-Z].*\d{4}"
#: ENTSO-E and ERCOT mark only the hours around a clock change, which their order also tells apart.
_SEASON_MARK = r"(?i) *\((?:[cew]es?t/?)+\)| DST$"
#: A column has at most two UTC offsets, or three in a rare zone.
_MOST_OFFSETS = 3
_ISO = r"\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):\d\d(?::\d\d)?)?"
_COMPACT = r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)T?([0-2]\d)(\d\d)?(\d\d)?(Z?)$"
_REWORDINGS = {
    r"(?i)(12(:00)? ?)?\bnoon\b": "12 pm",
    r"(?i)(12(:00)? ?)?\bmidnight\b": "12 am",
    # As JavaScript and the Unix `date` write times.
    r"(\d) \([A-Za-z ]+ Time\)$": r"\1",
    r"^([A-Za-z ,]+ \d\d?) (\d\d:[\d:]+(?: [A-Z][A-Z\d+:-]*)*) (\d{4})$": r"\1 \3 \2",
}
#: A longer cell is no time, and would be slow to match.
_LONGEST = 120
_ORDERS: tuple[Order, Order] = ("dmy", "mdy")


@dataclass(frozen=True)
class Times:
    """A parsed column of times."""

    #: As the clock showed them; NaT where a cell is no time.
    local: pd.Series
    #: Minutes ahead of UTC; NaN where a cell does not say.
    offsets: pd.Series
    #: A cell that reads as two dates, if the column does not settle which.
    ambiguous: str | None = None
    #: Whether the day or the month comes first, if the cells show it.
    order: Order | None = None


def parse_times(cells: pd.Series, order: Order | None = None, serial: bool = False) -> Times:
    """Parse a column of text into each cell's local time, or NaT, and its UTC offset in minutes.

    `order` says whether the day or the month comes first; if None, the cells decide. The result
    also has the order that they showed, or else a cell that reads both ways. `serial` allows a
    spreadsheet's count of days, which otherwise passes for a number.
    """
    no_offsets = pd.Series(float("nan"), cells.index)
    are_iso = cells.str.fullmatch(_ISO).all()
    if not are_iso:
        cells = cells.where(cells.str.len() <= _LONGEST, "")
        cells = _shorten_split_years(take_range_starts(_normalize_wording(cells)))
        are_iso = cells.str.fullmatch(_ISO).all()
    if are_iso:
        local = pd.to_datetime(cells, format="ISO8601", errors="coerce")
        return Times(local.dt.as_unit("us"), no_offsets)
    if cells.str.fullmatch(_COMPACT.strip("^$")).mean() > 0.9:
        cells = _expand_compact_times(cells)
    elif (is_unix_time := cells.str.fullmatch(r"\d{9,10}|\d{12,13}")).mean() > 0.9:
        return Times(_parse_unix_times(cells.where(is_unix_time)), no_offsets.fillna(0))
    elif serial and (is_day_count := cells.str.fullmatch(r"[1-6]\d{4}([.,]\d+)?")).mean() > 0.9:
        return Times(_parse_spreadsheet_days(cells.where(is_day_count)), no_offsets)

    parts = cells.str.extract(DATE_AND_CLOCK).fillna({"day": "", "clock": "0"})
    dates, ambiguous, order = _parse_days(list(parts["day"].unique()), order)
    since_midnight, offsets = parse_clocks(parts["clock"])
    local = pd.to_datetime(parts["day"].map(dates)).dt.as_unit("us") + since_midnight
    return Times(local, offsets, ambiguous, order)


def _shorten_split_years(cells: pd.Series) -> pd.Series:
    """Replace years such as 2012/13 with the first of the two, if all cells are such."""
    years = cells.str.extract(r"^(\d{4})[-/](?:\d\d)?(\d\d)$").astype(float)
    are_split_years = len(cells) > 2 and ((years[0] + 1) % 100 == years[1]).all()
    return cells.str[:4] if are_split_years else cells


def _expand_compact_times(cells: pd.Series) -> pd.Series:
    """Write 202403311400 as `20240331 14:00:00`, and leave other cells as they are."""
    parts = cells.str.extract(_COMPACT).fillna({2: "00", 3: "00"})
    day, hour, minute, second, zone = (parts[group] for group in range(5))
    return (day + " " + hour + ":" + minute + ":" + second + zone).fillna(cells)


def _parse_unix_times(cells: pd.Series) -> pd.Series:
    """Parse seconds since 1970, or milliseconds if the first cell has over ten digits."""
    are_milliseconds = len(cells.dropna().iloc[0]) > 10
    milliseconds = pd.to_numeric(cells, errors="coerce") * (1 if are_milliseconds else 1000)
    return pd.to_datetime(milliseconds, unit="ms").dt.as_unit("us")


def _parse_spreadsheet_days(cells: pd.Series) -> pd.Series:
    """Parse a spreadsheet's days since 1899-12-30, to the nearest second."""
    days = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    times = pd.Timestamp("1899-12-30") + pd.to_timedelta(days, unit="D")
    return times.dt.round("s").dt.as_unit("us")


def is_month(text: str) -> bool:
    """Tell whether text is a month's name or its abbreviation."""
    return fold_text(text).rstrip(".") in _MONTHS


def take_range_ends(cells: pd.Series) -> pd.Series:
    """Return the end of each range of times, and empty text for other cells."""
    return cells.map(lambda cell: parts[1] if len(parts := _BETWEEN.split(cell)) == 2 else "")


def are_day_and_month_swapped(
    times: pd.Series, is_cell: pd.Series, is_expected: bool
) -> bool | None:
    """Tell whether a spreadsheet has swapped the day and the month in a column's date cells.

    `times` are in file order, and `is_cell` flags those that were date cells and not text. A swap
    is possible only if those have days up to 12, and the text has later days. The reading wins that
    runs in order, or else the one with the smaller gaps. A tie gives None, or True if the swap
    `is_expected` because an earlier workbook had it.
    """
    days = times.dt.normalize()
    cell_days = days[is_cell]
    text_days = days[~is_cell]
    if (cell_days.dt.day > 12).any() or (text_days.dt.day <= 12).any():
        return False
    if text_days.empty and not is_expected:
        # The firsts of the months become the first twelve days of each January.
        is_januaries = (cell_days.dt.month == 1).all() and cell_days.dt.year.nunique() > 1
        return bool(is_januaries and cell_days.dt.day.nunique() == 12)
    written = days.unique()
    swapped = days.mask(is_cell, swap_day_and_month(days)).unique()
    if (written == swapped).all():
        return False
    steps = [pd.Series(reading).diff().dt.days for reading in (written, swapped)]
    written_turns, swapped_turns = (min((step < 0).sum(), (step > 0).sum()) for step in steps)
    if swapped_turns < written_turns or written_turns == 0 < swapped_turns:
        return bool(swapped_turns < written_turns)
    written_gaps, swapped_gaps = (
        (pd.Series(reading).sort_values().diff().dt.days ** 2).sum()
        for reading in (written, swapped)
    )
    if written_gaps == swapped_gaps:
        return is_expected or None
    return bool(swapped_gaps < written_gaps)


def spell_out_offsets(zone: str | None, cells: pd.Series) -> pd.Series:
    """Replace the abbreviations of `zone` in `cells` with UTC offsets, where they would mislead.

    CST is read as Chicago's by default, so with the zone Asia/Shanghai it becomes `UTC+0800`.
    """
    if not zone:
        return cells
    for month in (1, 7):
        noon = datetime(date.today().year, month, 1, 12, tzinfo=load_zone(zone))
        name = f"{noon:%Z}"
        offset = f"UTC{noon:%z}"
        if name.isalpha() and parse_clock(f"12:00 {name}") != parse_clock(f"12:00 {offset}"):
            cells = cells.str.replace(rf"(\d|[AaPp][Mm]) {name}\b", rf"\1 {offset}", regex=True)
    return cells


def take_range_starts(cells: pd.Series) -> pd.Series:
    """Replace each text that is a range of times, such as `14:00 - 15:00`, with its start.

    Other cells stay. An ending such as `-05:00` is a range's end only if the column has more
    distinct ones than it could have UTC offsets.
    """
    if (may_be_range := cells.str.contains(_MAY_BE_RANGE)).any():
        cells = cells.where(~may_be_range, cells[may_be_range].map(_take_range_start))
    if (ends := cells[cells.str.contains(r":\d\d-\d\d?:\d\d$")].str[-5:]).nunique() > _MOST_OFFSETS:
        cells = cells.where(
            ~cells.index.isin(ends.index), cells.str.replace(r"-[\d:]+$", "", regex=True)
        )
    return cells


def _take_range_start(cell: str) -> str:
    """Return the start of a range of times, or the whole `cell` if it is no range.

    A mark such as `(CEST)` is dropped, but `(UTC)` is kept as the ending ` UTC` of a clock time.
    """
    in_utc = "(UTC)" in cell.upper()
    cell = re.sub(rf"{_SEASON_MARK}| *\(UTC\)", "", cell)
    if len(parts := _BETWEEN.split(cell)) == 2:
        start, end = parts
        if any(re.search(kind, start) and re.search(kind, end) for kind in (_CLOCK_RANGES, _DATE)):
            cell = start
    return f"{cell} UTC" if in_utc and ":" in cell else cell


def _normalize_wording(cells: pd.Series) -> pd.Series:
    """Rewrite `noon`, `midnight`, and the times of JavaScript and Unix, in the usual form."""
    cells = normalize_spaces(cells)
    if cells.str.contains("[a-zA-Z]{3}").any():
        for pattern, usual in _REWORDINGS.items():
            cells = cells.str.replace(pattern, usual, regex=True)
    return cells


def normalize_spaces(cells: pd.Series) -> pd.Series:
    """Replace no-break and thin spaces with ordinary ones."""
    return cells.str.replace("[\u00a0\u2009\u202f]", " ", regex=True)


def _parse_days(
    texts: list[str], order: Order | None
) -> tuple[dict[str, date | None], str | None, Order | None]:
    """Parse `texts` as dates, in the given `order` of day and month or else the best-fitting one.

    Return each text's date, or None; a text that reads both ways, if nothing settles the order; and
    the order, "dmy" or "mdy", if it is known.
    """
    dates_by_order = {
        candidate: {text: parse_day(text, candidate) for text in texts}
        for candidate in ([order] if order else _ORDERS)
    }
    failures = {
        candidate: list(days.values()).count(None) for candidate, days in dates_by_order.items()
    }
    best_orders = [
        candidate for candidate in dates_by_order if failures[candidate] == min(failures.values())
    ]
    first = dates_by_order[best_orders[0]]
    last = dates_by_order[best_orders[-1]]
    if not (differing := [text for text in texts if first[text] != last[text]]):
        return first, None, best_orders[0] if len(best_orders) == 1 else None
    # The first of each month, over a year or more, is regular in only one of the two readings.
    regular_orders = [
        candidate for candidate in best_orders if _are_evenly_spaced(dates_by_order[candidate])
    ]
    if len(regular_orders) == 1:
        return dates_by_order[regular_orders[0]], None, regular_orders[0]
    return first, differing[0], None


def parse_day(text: str, order: Order) -> date | None:
    """Parse a day, or a week, month, quarter or year as its first day. Other text gives None."""
    words = [word for word in re.findall(r"\d+|[a-z]+", fold_text(text)) if word not in _FILLERS]
    if re.search(r"[^\w\s\-/.,'\u2019º]|^\s*-", text):
        return None
    try:
        return _assemble_date(words, order)
    except (ValueError, OverflowError):
        return None


def _assemble_date(words: list[str], order: Order) -> date | None:
    """Make a date of its numbers and month name, or return None if they have no known form.

    `words` are its runs of digits and of letters. A year, half, quarter, month or ISO week gives
    its first day. Raise ValueError for a date that does not exist.
    """
    numbers = [word for word in words if word.isdigit()]
    names = [word for word in words if not word.isdigit()]
    if len(names) == 2 and names[0] == "mar":
        names = names[1:]  # Tuesday, in Spanish.
    if len(numbers) == 1 and not names and len(digits := numbers[0]) in (4, 6, 8):
        return date(int(digits[:4]), int(digits[4:6] or 1), int(digits[6:] or 1))
    if len(names) == 1 and names[0] in _MONTHS and len(numbers) in (1, 2):
        year, *day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return date(_parse_year(year), _MONTHS[names[0]], int(day[0]) if day else 1)
    if len(numbers) == 2 and 4 in map(len, numbers) and len(names) <= 1:
        year, part = numbers if len(numbers[0]) == 4 else numbers[::-1]
        if names == ["w"]:
            return date.fromisocalendar(int(year), int(part), 1)
        part_letter = names[0] if names else "m"
        months_per_part = {"m": 1, "q": 3, "t": 3, "s": 6, "h": 6}.get(part_letter, 0)
        return (
            date(int(year), months_per_part * (int(part) - 1) + 1, 1)
            if months_per_part and len(part) < 3
            else None
        )
    if len(numbers) == 3 and not names:
        if len(numbers[0]) == 4:
            return date(*map(int, numbers))
        first, second, year = numbers
        month, day_of_month = (second, first) if order == "dmy" else (first, second)
        return date(_parse_year(year), int(month), int(day_of_month))
    return None


def _parse_year(digits: str) -> int:
    """Return a year of four digits as it is, and give one of two digits its century."""
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    if len(digits) == 4:
        return int(digits)
    latest = date.today().year + _YEARS_AHEAD
    return latest - (latest - int(digits)) % 100


def _are_evenly_spaced(reading: dict[str, date | None]) -> bool:
    """Tell whether no gap between the parsed days is over about four times the median gap.

    This tells day-first from month-first: misread, the firsts of the months are twelve days in a
    row and then a long gap. `reading` maps each text to its date under one order, or to None.
    """
    steps = pd.Series(sorted({day.toordinal() for day in reading.values() if day})).diff().dropna()
    return bool(steps.max() <= 4.2 * steps.median())


def parse_clocks(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Parse times of day: the time since midnight or NaT, and the minutes ahead of UTC or NaN."""
    clocks = {text: parse_clock(text) or (None, None) for text in cells.unique()}
    since = pd.to_timedelta(cells.map({text: pair[0] for text, pair in clocks.items()}))
    offsets = cells.map({text: pair[1] for text, pair in clocks.items()}).astype(float)
    return since.dt.as_unit("us"), offsets


def parse_clock(text: str) -> tuple[timedelta, int | None] | None:
    """Return the time since midnight and the UTC offset in minutes, if any; None for no clock."""
    if len(text) > _LONGEST_CLOCK or not (match := _CLOCK.fullmatch(fold_text(text))):
        return None
    hour = int(match["hour"])
    minute = int(match["minute"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    since_midnight = timedelta(
        hours=hour, minutes=minute, seconds=float((match["second"] or "0").replace(",", "."))
    )
    if minute > 59 or since_midnight > timedelta(days=1):
        return None
    if signed := re.search(r"([+-])(\d{1,2}?):?(\d\d)?$", match["zone"] or ""):
        sign, hours, minutes = signed.groups()
        return since_midnight, int(f"{sign}1") * (60 * int(hours) + int(minutes or 0))
    return since_midnight, _NAMED_OFFSETS.get(match["zone"])


def swap_day_and_month(times: pd.Series) -> pd.Series:
    """Exchange each time's day and month, with NaT where the day is over 12."""
    parts = pd.DataFrame({"year": times.dt.year, "month": times.dt.day, "day": times.dt.month})
    swapped = pd.to_datetime(parts, errors="coerce").dt.as_unit("us")
    return swapped + (times - times.dt.normalize())


def load_zone(name: str) -> ZoneInfo:
    """Return the IANA time zone of this name, or raise an error for the user."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise PrevisioError(
            f"'{name}' is not a time zone. Write one like Europe/Madrid."
        ) from error
