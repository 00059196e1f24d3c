"""The HTML page that opens offline: its styles, script, data and figures are all inside it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from previsio.decisions.savings.result import Savings
from previsio.reporting.page.charts import read_bokeh_script
from previsio.reporting.page.explorer import Explorer
from previsio.reporting.page.savings import build_savings_content
from previsio.runtime.files import write_text
from previsio.series.generated import GENERATED_NOTICE

TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
)
TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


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
    """Render a savings estimate as HTML, for `write_page` or an `Explorer`."""
    content = build_savings_content(savings)
    return TEMPLATES.get_template("savings.html").render(title=title, **content)
