"""Times that count from a start date, which a line above them gives."""

import re

import pandas as pd
from pandas.tseries.frequencies import to_offset

from previsio.reading.cells.spelling import Order
from previsio.reading.cells.text import folded, key
from previsio.reading.cells.times import to_times
from previsio.runtime.errors import PrevisioError

_UNITS = {
    "minutes": "minute|minuto|minut",
    "hours": "hour|hora",
    "days": "day|dia",
    "weeks": "week|semana|setmana",
    "months": "month|mes",
}
_STEPS = {"minutes": "min", "hours": "h", "days": "D", "weeks": "7D"}
#: Names that say that a column counts, and names that may as well be those of a quantity.
_COUNT = "nth_(?:{0})|(?:{0})s?_(?:index|offset|number|no|n|since_start)"
_BARE = "(?:{0})s?"
_START = re.compile(r"(?:start|from|begin|inici|since)[^:=\d]*[:=\s]\s*(\d.*)|(\d{8})-\d{8}")
#: As the CF conventions write it. Such a count is 0 at the start.
_SINCE = re.compile(rf"\b({'|'.join(_UNITS)}) since \d")
_WHOLE, _JUDGED_COLUMNS, _JUDGED_LINES = r"\d{1,5}", 40, 200


def counted_unit(name: str, form: str = _COUNT + "|(?:{0})s") -> str | None:
    """Of a column such as `Nth day`."""
    return next((u for u, own in _UNITS.items() if re.fullmatch(form.format(own), key(name))), None)


def with_counted_times(
    rows: pd.DataFrame, cells: pd.DataFrame, order: Order | None, notes: list[str]
) -> pd.DataFrame:
    """If a column counts steps, and the file's other `cells` say from when."""
    if len(cells) <= len(rows) + 1:
        return rows
    others = cells.loc[: rows.index[-1]].drop(rows.index, errors="ignore").tail(_JUDGED_LINES)
    lines = {line: folded(" ".join(own))[:200] for line, own in others.iterrows()}
    if not any(map(_START.search, lines.values())):
        return rows
    since = next(filter(None, map(_SINCE.search, lines.values())), None)
    name, unit = _counting_column(rows, since[1] if since else None)
    if not unit:
        return rows
    counts = rows[name][rows[name].str.fullmatch(_WHOLE)].astype(int)
    if len(counts) < 0.9 * len(rows) or (first := 0 if since else counts.min()) > 1:
        return rows
    starts = _starts(lines, order).reindex(counts.index, method="ffill")
    if starts.isna().any():
        return rows
    step = to_offset(_STEPS[unit]) if unit in _STEPS else pd.DateOffset(months=1)
    pairs = list(zip(starts, counts, strict=True))
    times = {(start, n): (start + int(n - first) * step).isoformat() for start, n in set(pairs)}
    notes.append(f"'{name}' counts {unit} from {starts.iloc[0]}, the start that the file gives.")
    written = pd.Series([times[pair] for pair in pairs], counts.index)
    return rows.assign(**{name: written.reindex(rows.index).fillna(rows[name]).astype(str)})


def _counting_column(rows: pd.DataFrame, stated_unit: str | None) -> tuple[str, str | None]:
    """Its name and its unit. There is none in a table that has dates of its own."""
    first, row = rows.columns[0], rows.iloc[0, :_JUDGED_COLUMNS]
    if unit := counted_unit(first):
        return first, unit
    if to_times(row[~row.str.fullmatch(_WHOLE)].reset_index(drop=True)).local.notna().any():
        return first, None
    for name in row.index:
        if unit := counted_unit(name, _COUNT):
            return name, unit
    # A day of the month starts again, and a count does not.
    counts = pd.to_numeric(rows[first], errors="coerce")
    is_part = any(counted_unit(name, _BARE) for name in row.index[1:])
    is_count = counts.is_monotonic_increasing and not is_part
    return first, stated_unit or (counted_unit(first, _BARE) if is_count else None)


def _starts(lines: dict[object, str], order: Order | None) -> pd.Series:
    """By the line that gives each."""
    starts = {}
    for line, text in lines.items():
        if found := _START.search(text):
            times = to_times(pd.Series([found[1] or found[2]], dtype=str), order)
            if times.ambiguous:
                raise PrevisioError(
                    f"The start date at line {line}, {times.ambiguous}, may have the day or the "
                    "month first. Say which: --date-order dmy or mdy."
                )
            if times.local.dt.year.between(1800, 2200).all():
                starts[line] = times.local[0]
    return pd.Series(starts.values(), pd.Index(starts.keys(), int), "datetime64[us]")
