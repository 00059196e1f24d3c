"""A column of times, read as a whole: one spelling decides for all its cells."""

from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from previsio.reading.cells.dates import DATE_AND_CLOCK, parse_clock, parse_day
from previsio.reading.cells.ranges import range_starts
from previsio.reading.cells.spelling import Order
from previsio.runtime.errors import PrevisioError

_ISO = r"\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):\d\d(?::\d\d)?)?"
_COMPACT = r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)T?([0-2]\d)(\d\d)?(\d\d)?(Z?)$"
_REWORDINGS = {
    r"(?i)(12(:00)? ?)?\bnoon\b": "12 pm",
    r"(?i)(12(:00)? ?)?\bmidnight\b": "12 am",
    # As JavaScript and the Unix `date` write times.
    r"(\d) \([A-Za-z ]+ Time\)$": r"\1",
    r"^([A-Za-z ,]+ \d\d?) (\d\d:[\d:]+(?: [A-Z][A-Z\d+:-]*)*) (\d{4})$": r"\1 \3 \2",
}
_LONGEST = 120
_ORDERS: tuple[Order, Order] = ("dmy", "mdy")


@dataclass(frozen=True)
class Times:
    #: As the clock showed them; NaT where a cell is no time.
    local: pd.Series
    #: Minutes ahead of UTC; NaN where a cell does not say.
    offsets: pd.Series
    #: A cell that reads as two dates, if the column does not settle which.
    ambiguous: str | None = None
    #: Whether the day or the month comes first, if the cells show it.
    order: Order | None = None


def to_times(cells: pd.Series, order: Order | None = None, serial: bool = False) -> Times:
    """`serial` allows a spreadsheet's count of days, which otherwise passes for a number."""
    unknown = pd.Series(float("nan"), cells.index)
    cells = range_starts(_in_usual_words(cells.where(cells.str.len() <= _LONGEST, "")))
    seasons = cells.str.extract(r"^(\d{4})[-/](?:\d\d)?(\d\d)$").astype(float)
    if len(cells) > 2 and ((seasons[0] + 1) % 100 == seasons[1]).all():
        cells = cells.str[:4]  # Years such as 2012/13.
    if cells.str.fullmatch(_ISO).all():
        return Times(
            pd.to_datetime(cells, format="ISO8601", errors="coerce").dt.as_unit("us"), unknown
        )
    if cells.str.fullmatch(_COMPACT.strip("^$")).mean() > 0.9:
        parts = cells.str.extract(_COMPACT).fillna({2: "00", 3: "00"})
        cells = (parts[0] + " " + parts[1] + ":" + parts[2] + ":" + parts[3] + parts[4]).fillna(
            cells
        )
    elif (epoch := cells.str.fullmatch(r"\d{9,10}|\d{12,13}")).mean() > 0.9:
        per_second = 1000 if len(cells[epoch].iloc[0]) > 10 else 1
        milliseconds = pd.to_numeric(cells.where(epoch), errors="coerce") * (1000 // per_second)
        return Times(pd.to_datetime(milliseconds, unit="ms").dt.as_unit("us"), unknown.fillna(0))
    elif serial and (days := cells.str.fullmatch(r"[1-6]\d{4}([.,]\d+)?")).mean() > 0.9:
        since = pd.to_timedelta(
            pd.to_numeric(cells.where(days).str.replace(",", "."), errors="coerce"), unit="D"
        )
        return Times((pd.Timestamp("1899-12-30") + since).dt.round("s").dt.as_unit("us"), unknown)

    parts = cells.str.extract(DATE_AND_CLOCK).fillna({"day": "", "clock": "0"})
    dates, ambiguous, order = _read_days(list(parts["day"].unique()), order)
    since, offsets = to_clocks(parts["clock"])
    local = pd.to_datetime(parts["day"].map(dates)).dt.as_unit("us") + since
    return Times(local, offsets, ambiguous, order)


def swap_day_and_month(times: pd.Series) -> pd.Series:
    """Return NaT where the day is over 12."""
    parts = pd.DataFrame({"year": times.dt.year, "month": times.dt.day, "day": times.dt.month})
    swapped = pd.to_datetime(parts, errors="coerce").dt.as_unit("us")
    return swapped + (times - times.dt.normalize())


def are_swapped(times: pd.Series, is_cell: pd.Series, is_expected: bool) -> bool | None:
    """Tell whether the date cells among a column's `times`, in file order, have day for month.

    Only cells with days up to 12, among text with later days, can. The reading counts that runs
    in order, or else the one with the smaller gaps. Return None if neither does.
    """
    days = times.dt.normalize()
    cells, texts = days[is_cell], days[~is_cell]
    if (cells.dt.day > 12).any() or (texts.dt.day <= 12).any():
        return False
    if texts.empty and not is_expected:
        # The firsts of the months become the first twelve days of each January.
        is_januaries = (cells.dt.month == 1).all() and cells.dt.year.nunique() > 1
        return bool(is_januaries and cells.dt.day.nunique() == 12)
    written, swapped = days.unique(), days.mask(is_cell, swap_day_and_month(days)).unique()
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


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise PrevisioError(
            f"'{name}' is not a time zone. Write one like Europe/Madrid."
        ) from error


def with_offsets_of(zone: str | None, cells: pd.Series) -> pd.Series:
    """With that zone's abbreviations spelt out where they usually mean another, as China's CST."""
    if not zone:
        return cells
    for month in (1, 7):
        noon = datetime(date.today().year, month, 1, 12, tzinfo=zone_named(zone))
        name, offset = f"{noon:%Z}", f"UTC{noon:%z}"
        if name.isalpha() and parse_clock(f"12:00 {name}") != parse_clock(f"12:00 {offset}"):
            cells = cells.str.replace(rf"(\d|[AaPp][Mm]) {name}\b", rf"\1 {offset}", regex=True)
    return cells


def with_plain_spaces(cells: pd.Series) -> pd.Series:
    return cells.str.replace("[\u00a0\u2009\u202f]", " ", regex=True)


def _in_usual_words(cells: pd.Series) -> pd.Series:
    cells = with_plain_spaces(cells)
    if cells.str.contains("[a-zA-Z]{3}").any():
        for pattern, usual in _REWORDINGS.items():
            cells = cells.str.replace(pattern, usual, regex=True)
    return cells


def to_clocks(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The time since midnight, NaT where a cell is no clock, and the minutes ahead of UTC."""
    clocks = {text: parse_clock(text) or (None, None) for text in cells.unique()}
    since = pd.to_timedelta(cells.map({text: pair[0] for text, pair in clocks.items()}))
    offsets = cells.map({text: pair[1] for text, pair in clocks.items()}).astype(float)
    return since.dt.as_unit("us"), offsets


def _read_days(
    texts: list[str], order: Order | None
) -> tuple[dict[str, date | None], str | None, Order | None]:
    """Each text's day; a text that reads both ways, if nothing settles it; and the order found."""
    readings = {
        one: {text: parse_day(text, one) for text in texts}
        for one in ([order] if order else _ORDERS)
    }
    failures = {one: list(days.values()).count(None) for one, days in readings.items()}
    fitting = [one for one in readings if failures[one] == min(failures.values())]
    first, last = readings[fitting[0]], readings[fitting[-1]]
    if not (differing := [text for text in texts if first[text] != last[text]]):
        return first, None, fitting[0] if len(fitting) == 1 else None
    # The first of each month, over a year or more, is regular in only one of the two readings.
    if len(regular := [one for one in fitting if _is_regular(readings[one])]) == 1:
        return readings[regular[0]], None, regular[0]
    return first, differing[0], None


def _is_regular(reading: dict[str, date | None]) -> bool:
    steps = pd.Series(sorted({day.toordinal() for day in reading.values() if day})).diff().dropna()
    return bool(steps.max() <= 4.2 * steps.median())
