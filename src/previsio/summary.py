"""The front page of the results: a link to each study's report, and its data's origin."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from previsio.files import write_text
from previsio.layout import Layout
from previsio.provenance import GENERATED_NOTICE, read_provenance


def write_summary(titles: Mapping[str, str], own: Sequence[str], path: Path) -> None:
    sections = ["# Results", "`dvc repro` writes every file in this folder."]
    sections += [f"## [{name}]({name}/report.md)" for name in own]
    for study, title in titles.items():
        provenance = read_provenance(Layout(study))
        sections.append(f"## [{title}]({study}/report.md)")
        if provenance.source == "generated":
            sections.append(f"**{GENERATED_NOTICE}**")
        sections.append(
            "\n".join(
                f"- `{name}` (sha256 `{file['sha256'][:12]}`): {file['credit']}"
                for name, file in provenance.files.items()
            )
        )
    write_text("\n\n".join(sections) + "\n", path)
