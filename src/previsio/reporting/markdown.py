"""Result tables as Markdown."""

import re
from collections.abc import Mapping

import pandas as pd


def markdown_table(table: pd.DataFrame, columns: Mapping[str, tuple[str, str]]) -> str:
    """Format the `columns` of a table as Markdown.

    `columns` maps a column's name to its heading and its format spec, such as `("MAE", ".2f")`. A
    spec of "" means left-aligned, escaped text. A missing value becomes an empty cell.
    """
    lines = [
        [heading for heading, _ in columns.values()],
        ["--:" if spec else ":--" for _, spec in columns.values()],
        *(
            [_format_cell(row[name], spec) for name, (_, spec) in columns.items()]
            for row in table.to_dict("records")
        ),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def escape_markdown(text: str) -> str:
    """Put a user's text on one line, and escape what Markdown or HTML would interpret."""
    return re.sub(r"([\\|<>*`\[\]&])", r"\\\1", " ".join(text.split()))


def _format_cell(value: str | float, spec: str) -> str:
    """Format a value by `spec`, or as escaped text if that is "". A missing one gives ""."""
    if pd.isna(value):
        return ""
    return format(value, spec) if spec else escape_markdown(str(value))
