"""Comparing words without regard to case, accents or spacing."""

import re
import unicodedata

#: What people and programs write in place of a value.
MISSING = {
    "",
    "na",
    "n/a",
    "nan",
    "null",
    "none",
    "nd",
    "n.d.",
    "n/e",
    "acum",
    "unknown",
    "unavailable",
    "-",
    "--",
    "---",
    "----",
    ".",
    "..",
    "...",
    ":",
    "?",
}


def folded(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text)
    return "".join(char for char in letters if not unicodedata.combining(char)).casefold().strip()


def key(name: str) -> str:
    """A column's name as it is matched: `Codi Postal ` and `codi_postal` are the same."""
    return re.sub(r"[\W_]+", "_", folded(name)).strip("_")
