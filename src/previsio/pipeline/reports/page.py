"""The studies' reports as one page, and their tables as files."""

from collections.abc import Sequence
from pathlib import Path

from previsio.pipeline.layout import Layout
from previsio.pipeline.provenance import read_provenance
from previsio.pipeline.reports.summary import headline_sections
from previsio.reporting.page.build import write_page
from previsio.reporting.page.document import Document, to_html
from previsio.reporting.page.explorer import Explorer
from previsio.runtime.files import atomic, write_text
from previsio.series.generated import GENERATED_NOTICE


def write_studies_page(
    path: Path,
    explorers: Sequence[Explorer],
    studies: Sequence[Layout],
    has_summary: bool = False,
    reproduction: str = "",
) -> None:
    """It shows one view at a time: the summary of `studies`, a forecast, or a study's report.

    `reproduction` is Markdown that ends the summary.
    """
    sections = [
        {
            "name": layout.study,
            "label": layout.study if has_summary else "tables and figures",
            "title": (document := Document(layout.metrics / "report.md")).title,
            "html": document.html("" if layout.metrics == path.parent else f"{layout.study}/"),
            "provenance": read_provenance(layout),
        }
        for layout in studies
    ]
    is_generated = any(read_provenance(layout).source == "generated" for layout in studies)
    summary = to_html("\n\n".join(headline_sections(studies))) if has_summary else ""
    write_page(path, explorers, sections, summary, to_html(reproduction), is_generated)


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
