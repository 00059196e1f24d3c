"""The page that opens offline: its styles, script, data and figures are all inside it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from previsio.reporting.page.explorer import Explorer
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
    """It shows one view at a time: the summary, a forecast, or one of the studies' `sections`.

    `summary` is HTML, which `reproduction` ends. So are `savings` that belong to no forecast.
    """
    is_generated |= any(explorer.is_generated for explorer in explorers)
    page = TEMPLATES.get_template("page.html").render(
        title="Savings"
        if savings
        else "Results"
        if summary or not explorers
        else explorers[0].title,
        summary=summary,
        reproduction=reproduction,
        explorers=[(explorer.name, explorer.content()) for explorer in explorers],
        sections=sections,
        savings=list(filter(None, [savings, *(explorer.savings for explorer in explorers)])),
        notice=GENERATED_NOTICE * is_generated,
    )
    write_text(page, path)
