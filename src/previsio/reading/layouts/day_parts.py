"""Headers that name the parts of a day: `H1`, `hh_47`, `14:30` or `14:30-14:45`."""

import re

import pandas as pd

from previsio.reading.cells.text import key
from previsio.reading.cells.times import to_clocks

_HOUR = r"(?:h|he|hour|hora)?_?([01]?\d|2[0-5])(?:_00)?_?h?"
_SHORTER = r"(?:hh|qh|sp|period|periodo|interval)_?(\d{1,3})"
_CLOCK = r"\d\d?(?:[:.]\d\d(?::00)?(?: ?(?:h|[ap]\.?m\.?))?| ?h(?:\d\d)?| ?[ap]\.?m\.?)"
#: A header that comes twice, for the hour that does, has been given a number.
_CLOCK_OR_RANGE = (
    rf"(?i)({_CLOCK}|\d\d?(?= ?-\d\d? ?h$))(?: ?(?:[-\u2013]|to|a) ?{_CLOCK})?(?:_\d+)?"
)
_FEWEST_CLOCKS, _DAY = 4, pd.Timedelta(days=1)


def day_parts(headers: list[str]) -> dict[str, str]:
    """What each such header would be in a column of hours: a count or a clock."""
    hours = {name: found[1] for name in headers if (found := re.fullmatch(_HOUR, key(name)))}
    shorter = {name: found[1] for name in headers if (found := re.fullmatch(_SHORTER, key(name)))}
    clocks = _clocks(headers)
    marked = all(re.search("[hH:]", name) for name in hours) or len(headers) <= len(hours) + 1
    if len(hours) in (24, 25) and marked and len(clocks) <= len(hours):
        return hours
    return shorter if len(shorter) in (48, 50, 96, 100) else clocks


def _clocks(headers: list[str]) -> dict[str, str]:
    written = {name: found[1] for name in headers if (found := re.fullmatch(_CLOCK_OR_RANGE, name))}
    if len(written) < _FEWEST_CLOCKS:
        return {}
    since = to_clocks(pd.Series(written))[0]
    if since.isna().any() or not any(re.search("(?i)[:m]|-.*h", name) for name in written):
        return {}
    # Headers that run from 00:30 to midnight are the ends of their periods.
    step = since.iloc[1] - since.iloc[0]
    if since.iloc[0] == step and not since.iloc[-1] % _DAY:
        since = (since - step) % _DAY
    return {str(name): f"{pd.Timestamp(0) + start:%H:%M}" for name, start in since.items()}
