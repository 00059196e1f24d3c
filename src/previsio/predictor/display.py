"""What all results share: how they print in a terminal and a notebook, and their messages."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from html import escape

import numpy as np
import pandas as pd

from previsio.runtime.errors import make_printable

_MAX_ROWS = 14
_SIGNIFICANT_DIGITS = 4


class DisplayedResult(ABC):
    """A result that displays a heading, some sentences, and the start and the end of a table."""

    @abstractmethod
    def _summary(self) -> tuple[str, list[str], pd.DataFrame]:
        """Return the heading, the sentences and the table to display."""

    def __repr__(self) -> str:
        heading, lines, table = self._summary()
        format_number = _choose_number_format(table)
        text = table.to_string(index=False, max_rows=_MAX_ROWS, float_format=format_number)
        return make_printable("\n".join([heading, *lines, "", text]))

    def _repr_html_(self) -> str:
        heading, lines, table = self._summary()
        items = "".join(f"<li>{escape(line)}</li>" for line in lines)
        format_number = _choose_number_format(table)
        rows = table.to_html(index=False, max_rows=_MAX_ROWS, float_format=format_number)
        # `tex2jax_ignore` keeps a notebook from reading a name with dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(heading)}</strong></p>'
            f"<ul>{items}</ul>{rows}</div>"
        )

    def list_user_names(self) -> list[str]:
        """Return the names of the user's series, which messages may mention. It is not public."""
        tables = [table for table in vars(self).values() if isinstance(table, pd.DataFrame)]
        columns = [table["unique_id"] for table in tables if "unique_id" in table]
        return [name for column in columns for name in column.unique()]

    def reword_messages(self, reword: Callable[[str], str]) -> None:
        """Pass each note, answer and line of the verdict through `reword`. It is not public."""
        attributes = vars(self)  # Some results are frozen dataclasses.
        for name in attributes.keys() & {"notes", "verdict", "answers"}:
            attributes[name] = [reword(line) for line in attributes[name]]


def select_warnings(notes: list[str]) -> list[str]:
    """Return the notes that a user must see even in a short summary."""
    return [note for note in notes if note.startswith(("WARNING", "Not forecast"))]


def _choose_number_format(table: pd.DataFrame) -> Callable[[float], str]:
    """Return a formatter with one number of decimals, which suits the table's median value."""
    sizes = table.select_dtypes(float).abs().to_numpy()
    median = np.median(sizes[sizes > 0]) if (sizes > 0).any() else 1
    decimals = max(_SIGNIFICANT_DIGITS - 1 - int(np.floor(np.log10(median))), 0)
    return f"{{:,.{decimals}f}}".format
