"""The page that opens offline: its styles, script, data and figures are all inside it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from previsio.pipeline.layout import Layout
from previsio.pipeline.provenance import read_provenance
from previsio.reporting.page.document import Document
from previsio.runtime.files import atomic, write_text
from previsio.series.generated import GENERATED_NOTICE

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
)


def write_page(
    studies: Sequence[Layout],
    path: Path,
    explorer: Mapping[str, Any] | None = None,
    linked: Sequence[str] = (),
) -> None:
    """`explorer` is the data of the map. `linked` names studies with a page of their own."""
    sections = [
        {
            "name": layout.study,
            "html": Document(layout.metrics / "report.md").html(
                "" if layout.metrics == path.parent else f"{layout.study}/"
            ),
            "provenance": read_provenance(layout),
        }
        for layout in studies
    ]
    generated = any(read_provenance(layout).source == "generated" for layout in studies)
    notice = GENERATED_NOTICE if generated else ""
    page = _TEMPLATES.get_template("page.html")
    write_text(
        page.render(sections=sections, explorer=explorer, linked=linked, notice=notice), path
    )


def write_tables(studies: Sequence[Layout], folder: Path) -> None:
    """Every table of the reports, as Markdown and as LaTeX."""
    with atomic(folder) as draft:
        write_text("Each table of the reports, as Markdown and LaTeX.\n", draft / "README.txt")
        for layout in studies:
            label = (
                f" ({GENERATED_NOTICE})" if read_provenance(layout).source == "generated" else ""
            )
            for name, table in Document(layout.metrics / "report.md").tables().items():
                stem = draft / layout.study / name
                write_text(f"{table.title}{label}\n\n{table.markdown}\n", stem.with_suffix(".md"))
                write_text(f"%{label}\n" * bool(label) + table.latex, stem.with_suffix(".tex"))
