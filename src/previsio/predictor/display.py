"""How a result shows itself in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from html import escape

import numpy as np
import pandas as pd

from previsio.runtime.errors import printable

_MOST_ROWS, _DIGITS = 14, 4


class Shown(ABC):
    """A heading, some sentences, and the start and the end of a table."""

    @abstractmethod
    def _summary(self) -> tuple[str, list[str], pd.DataFrame]: ...

    def __repr__(self) -> str:
        heading, lines, table = self._summary()
        text = table.to_string(index=False, max_rows=_MOST_ROWS, float_format=_format(table))
        return printable("\n".join([heading, *lines, "", text]))

    def _repr_html_(self) -> str:
        heading, lines, table = self._summary()
        items = "".join(f"<li>{escape(line)}</li>" for line in lines)
        rows = table.to_html(index=False, max_rows=_MOST_ROWS, float_format=_format(table))
        # `tex2jax_ignore` keeps a notebook from reading a name with dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(heading)}</strong></p>'
            f"<ul>{items}</ul>{rows}</div>"
        )


def warnings_among(notes: list[str]) -> list[str]:
    return [note for note in notes if note.startswith(("WARNING", "Not forecast"))]


def _format(table: pd.DataFrame) -> Callable[[float], str]:
    """One number of decimals for all, which suits a typical value."""
    values = table.select_dtypes(float).abs().to_numpy()
    typical = np.median(values[values > 0]) if (values > 0).any() else 1
    return f"{{:,.{max(_DIGITS - 1 - int(np.floor(np.log10(typical))), 0)}f}}".format
