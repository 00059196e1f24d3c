"""Times that count from a start date, which a line above the table gives."""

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
_COUNT = "nth_(?:{0})|(?:{0})s?_(?:index|offset|number|no|n|since_start)"
_START = re.compile(r"(?:start|from|begin|inici)[^:=\d]*[:=\s]\s*(\d.*)|(\d{8})-\d{8}")


def counted_unit(name: str, is_first: bool = True) -> str | None:
    """Of a column such as `Nth day`. A bare `days` may be a quantity, unless it comes first."""
    form = _COUNT + "|(?:{0})s" if is_first else _COUNT
    return next((u for u, own in _UNITS.items() if re.fullmatch(form.format(own), key(name))), None)


def with_counted_times(
    rows: pd.DataFrame, above: pd.DataFrame, order: Order | None, notes: list[str]
) -> pd.DataFrame:
    """If a column counts from 0 or 1, and the lines `above` say from when."""
    if above.empty:
        return rows
    units = ((name, counted_unit(name, not place)) for place, name in enumerate(rows.columns))
    name, unit = next((own for own in units if own[1]), ("", None))
    # A later column may count the steps of a table that has times of its own.
    if not unit or (name != rows.columns[0] and _has_dates(rows.iloc[0])):
        return rows
    cells = rows[name]
    counts = cells[cells.str.fullmatch(r"\d{1,5}")].astype(int)
    if len(counts) < 0.9 * len(cells) or counts.min() > 1 or not (start := _start(above, order)):
        return rows
    step, first = (
        to_offset(_STEPS[unit]) if unit in _STEPS else pd.DateOffset(months=1),
        counts.min(),
    )
    times = {count: (start + int(count - first) * step).isoformat() for count in counts.unique()}
    notes.append(f"'{name}' counts {unit} from {start}, the start that the file gives.")
    return rows.assign(**{name: counts.map(times).reindex(cells.index).fillna(cells).astype(str)})


def _has_dates(cells: pd.Series) -> bool:
    written = cells[~cells.str.fullmatch(r"\d{1,5}")].reset_index(drop=True)
    return bool(to_times(written).local.notna().any())


def _start(above: pd.DataFrame, order: Order | None) -> pd.Timestamp | None:
    for line, cells in above[::-1].iterrows():
        if found := _START.search(folded(" ".join(cells))[:200]):
            times = to_times(pd.Series([found[1] or found[2]], dtype=str), order)
            if times.ambiguous:
                raise PrevisioError(
                    f"The start date at line {line}, {times.ambiguous}, may have the day or the "
                    "month first. Say which: --date-order dmy or mdy."
                )
            if times.local.dt.year.between(1800, 2200).all():
                return pd.Timestamp(times.local[0])
    return None
