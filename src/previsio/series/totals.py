"""Sums over series."""

from collections.abc import Iterable

TOTAL = "total"


def name_of(levels: Iterable[str]) -> str:
    """A series' name from its levels. A blank level stands for the sum over it."""
    return "/".join(filter(None, levels)) or TOTAL
