"""The savings as a part of a page."""

from base64 import b64encode

import pandas as pd

from previsio.decisions.savings.result import Savings
from previsio.figures.savings import savings_figure
from previsio.reporting.page.build import TEMPLATES

_MOST_FIGURES = 6


def savings_html(savings: Savings, title: str) -> str:
    """The total comes first, and the largest series get a figure."""
    table = savings.table.sort_values("expected", ascending=False, key=abs, kind="stable")
    figures = {}
    for _, row in table.dropna(subset="saved_lo_95")[:_MOST_FIGURES].iterrows():
        daily = savings.daily[savings.daily["unique_id"] == row["unique_id"]]
        figures[row["unique_id"]] = b64encode(savings_figure(daily, row, savings.unit)).decode()
    periods = (
        savings.daily.groupby("period")["ds"]
        .agg(["min", "max"])
        .map(lambda day: f"{day.day} {day:%B %Y}")
    )
    return TEMPLATES.get_template("savings.html").render(
        title=title,
        savings=savings,
        periods={name: " to ".join(own) for name, *own in periods.itertuples()},
        rows=table.to_dict("records"),
        figures=figures,
        amount=lambda value: (
            "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
        ),
        percent=lambda value: "" if pd.isna(value) else f"{value:z.1f}%",
    )
