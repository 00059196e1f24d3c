"""How a result shows itself in a terminal and in a notebook."""

from abc import ABC, abstractmethod
from html import escape

import pandas as pd

from previsio.runtime.errors import printable

_MOST_ROWS, _DIGITS = 14, "{:,.6g}"


class Shown(ABC):
    """A heading, some sentences, and the start and the end of a table."""

    @abstractmethod
    def _summary(self) -> tuple[str, list[str], pd.DataFrame]: ...

    def __repr__(self) -> str:
        heading, lines, table = self._summary()
        text = table.to_string(index=False, max_rows=_MOST_ROWS, float_format=_DIGITS.format)
        return printable("\n".join([heading, *lines, "", text]))

    def _repr_html_(self) -> str:
        heading, lines, table = self._summary()
        items = "".join(f"<li>{escape(line)}</li>" for line in lines)
        rows = table.to_html(index=False, max_rows=_MOST_ROWS, float_format=_DIGITS.format)
        # `tex2jax_ignore` keeps a notebook from reading a name with dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(heading)}</strong></p>'
            f"<ul>{items}</ul>{rows}</div>"
        )


def warnings_among(notes: list[str]) -> list[str]:
    return [note for note in notes if note.startswith("WARNING")]
