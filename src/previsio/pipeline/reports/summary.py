"""The front page of the results: a link to each study's report, and its data's origin."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from previsio.pipeline.layout import Layout
from previsio.pipeline.provenance import read_provenance
from previsio.pipeline.reports.headlines import EXPLANATION, headline_table
from previsio.pipeline.reports.verdicts import caveats, what_reproduces
from previsio.reporting.page.document import Document
from previsio.runtime.files import write_text
from previsio.series.generated import GENERATED_NOTICE


def headline_sections(published: Sequence[Layout], verdicts: Mapping[str, str]) -> list[str]:
    """As Markdown. The verdicts are about the pinned data, and say nothing of any other."""
    pinned = [own.study for own in published if read_provenance(own).source == "snapshot"]
    tested = ["## Tested on the future", EXPLANATION, headline_table(published), caveats(pinned)]
    return list(filter(None, [what_reproduces(pinned, verdicts), *tested]))


def write_summary(
    published: Sequence[Layout],
    own: Sequence[str],
    headlines: Sequence[str],
    reproduction: str,
    path: Path,
) -> None:
    sections = [
        "# Results",
        "`dvc repro` writes this folder. Its `report.html`, which is not in git, shows it all.",
    ]
    sections += headlines
    sections += [reproduction] * bool(reproduction)
    sections += [f"## [{name}]({name}/report.md)" for name in own]
    for layout in published:
        provenance, title = read_provenance(layout), Document(layout.metrics / "report.md").title
        sections.append(f"## [{title}]({layout.study}/report.md)")
        if provenance.source == "generated":
            sections.append(f"**{GENERATED_NOTICE}**")
        sections.append(
            "\n".join(
                f"- `{name}` (sha256 `{file['sha256'][:12]}`): {file['credit']}"
                for name, file in provenance.files.items()
            )
        )
    write_text("\n\n".join(sections) + "\n", path)
