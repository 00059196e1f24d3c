"""The studies' reports as one page, and their tables as files."""

from collections.abc import Sequence
from pathlib import Path

from previsio.pipeline.layout import Layout
from previsio.pipeline.provenance import read_provenance
from previsio.reporting.page.build import write_page
from previsio.reporting.page.document import Document, to_html
from previsio.reporting.page.explorer import Explorer
from previsio.runtime.files import atomic, write_text
from previsio.series.generated import GENERATED_NOTICE


def write_studies_page(
    path: Path,
    explorers: Sequence[Explorer],
    studies: Sequence[Layout],
    headlines: Sequence[str] = (),
    reproduction: str = "",
) -> None:
    """It shows one view at a time: the summary of `studies`, a forecast, or a study's report.

    The summary is the Markdown of `headlines`, and then that of `reproduction`.
    """
    sections = [
        {
            "name": layout.study,
            "label": layout.study if headlines else "tables and figures",
            "title": (document := Document(layout.metrics / "report.md")).title,
            "html": document.html("" if layout.metrics == path.parent else f"{layout.study}/"),
            "provenance": read_provenance(layout),
        }
        for layout in studies
    ]
    is_generated = any(read_provenance(layout).source == "generated" for layout in studies)
    summary, comparison = to_html("\n\n".join(headlines)), to_html(reproduction, path.parent)
    write_page(path, explorers, sections, summary, comparison, is_generated)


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
