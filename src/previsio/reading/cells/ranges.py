"""Times written as a range, such as `01.03.2024 14:00 - 01.03.2024 15:00`."""

import re

import pandas as pd

_MAY_BE_RANGE = (
    "(?i)[\u2013\u2014(]|" + r" (?:-|to|a|al|au|bis) |/\d{4}-|\d-\d+[./]|:\d\d-\d+-| dst$"
)
_BETWEEN = re.compile(
    r" +(?:-|to|a|al|au|bis) +| *[\u2013\u2014] *|(?<=[\dZ])/(?=\d{4}-\d\d)"
    r"|(?<=:\d\d)-(?=\d+[-./]\d)|(?<=[./]\d{4})-(?=\d\d?[./])",
    re.I,
)
_CLOCK, _DATE = r"\d:\d\d", r"\d[-./]\d+[-./]\d\d|[a-zA-Z].*\d{4}"
#: ENTSO-E and ERCOT mark only the hours around a clock change, which their order also tells apart.
_SEASON_MARK = r"(?i) *\((?:[cew]es?t/?)+\)| DST$"
#: A column has at most two UTC offsets, or three in a rare zone.
_MOST_OFFSETS = 3


def range_starts(cells: pd.Series) -> pd.Series:
    """Each range as its start. Other cells stay as they are."""
    if (ranged := cells.str.contains(_MAY_BE_RANGE)).any():
        cells = cells.where(~ranged, cells[ranged].map(_start))
    if (ends := cells[cells.str.contains(r":\d\d-\d\d?:\d\d$")].str[-5:]).nunique() > _MOST_OFFSETS:
        cells = cells.where(
            ~cells.index.isin(ends.index), cells.str.replace(r"-[\d:]+$", "", regex=True)
        )
    return cells


def range_ends(cells: pd.Series) -> pd.Series:
    """Of the cells that are ranges. The others become empty."""
    return cells.map(lambda cell: parts[1] if len(parts := _BETWEEN.split(cell)) == 2 else "")


def _start(cell: str) -> str:
    in_utc = "(UTC)" in cell.upper()
    cell = re.sub(rf"{_SEASON_MARK}| *\(UTC\)", "", cell)
    if len(parts := _BETWEEN.split(cell)) == 2:
        start, end = parts
        if any(re.search(kind, start) and re.search(kind, end) for kind in (_CLOCK, _DATE)):
            cell = start
    return cell + " UTC" * (in_utc and ":" in cell)
