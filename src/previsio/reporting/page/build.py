"""The HTML page that opens offline: its styles, script, data and figures are all inside it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from previsio.decisions.savings.result import Savings
from previsio.reporting.page.charts import read_bokeh_script
from previsio.reporting.page.explorer import Explorer
from previsio.reporting.page.savings_charts import chart_saving, chart_use
from previsio.runtime.files import write_text
from previsio.series.generated import GENERATED_NOTICE

TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
)
TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
_MOST_CHARTED = 6


def write_page(
    path: Path,
    explorers: Sequence[Explorer],
    sections: Sequence[Mapping[str, object]] = (),
    summary: str = "",
    reproduction: str = "",
    is_generated: bool = False,
    savings: str = "",
) -> None:
    """Write a page that shows one view at a time: the summary, a forecast, or a study's report.

    `explorers` are the forecasts' interactive views, and `sections` the studies' reports. `summary`
    and `reproduction` are HTML, shown in that order. `savings` is the HTML of savings that belong
    to no forecast. "" leaves a part out. `is_generated` adds the notice that the data is invented.
    """
    is_generated |= any(explorer.is_generated for explorer in explorers)
    title = "Results" if summary or not explorers else explorers[0].title
    all_savings = list(filter(None, [savings, *(explorer.savings for explorer in explorers)]))
    page = TEMPLATES.get_template("page.html").render(
        title="Savings" if savings else title,
        summary=summary,
        reproduction=reproduction,
        explorers=[(explorer.name, explorer.content()) for explorer in explorers],
        sections=sections,
        savings=all_savings,
        bokeh=read_bokeh_script() if explorers or all_savings else "",
        notice=GENERATED_NOTICE if is_generated else "",
    )
    write_text(page, path)


def render_savings(savings: Savings, title: str) -> str:
    """Render a savings estimate as HTML: a table of all series, and charts of the largest.

    Series are ordered by their absolute expected use. Only those with an interval get charts.
    """
    table = savings.table.sort_values("expected", ascending=False, key=abs, kind="stable")
    charts = {}
    for row in table.dropna(subset="saved_lo_95")[:_MOST_CHARTED].to_dict("records"):
        daily = savings.daily[savings.daily["unique_id"] == row["unique_id"]]
        charts[row["unique_id"]] = [
            chart_use(daily, savings.unit),
            chart_saving(daily, row, savings.unit),
        ]
    periods = (
        savings.daily.groupby("period")["ds"]
        .agg(["min", "max"])
        .map(lambda day: f"{day.day} {day:%B %Y}")
    )
    return TEMPLATES.get_template("savings.html").render(
        title=title,
        savings=savings,
        periods={name: " to ".join(ends) for name, *ends in periods.itertuples()},
        rows=table.to_dict("records"),
        charts=charts,
        amount=lambda value: (
            "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
        ),
        percent=lambda value: "" if pd.isna(value) else f"{value:z.1f}%",
    )
