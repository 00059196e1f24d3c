"""The frame of a study's Markdown report."""

from collections.abc import Mapping, Sequence
from typing import Any

from previsio.pipeline.study import Study
from previsio.runtime.files import write_text
from previsio.series.generated import GENERATED_NOTICE


def write_report(
    study: Study[Any], title: str, sections: Sequence[str], figures: Mapping[str, str]
) -> None:
    """`figures` gives the caption of each `group/name`; one that was not drawn is left out."""
    layout, general = study.layout, study.general
    cited = study.published.get("citation")
    page = [
        f"# {title}",
        *([f"**{GENERATED_NOTICE}**"] if study.generated else []),
        f"Built with `budget: {general.budget}`. Data: {study.source}."
        + (
            f' A column headed "published" follows our own figure, and quotes {cited}.'
            if cited
            else ""
        ),
        *sections,
        "## Figures",
        "Figures are not in git: `dvc repro` draws them.",
        *(
            f"**{caption}**\n\n![{caption}](figures/{name}.png)"
            for name, caption in figures.items()
            if layout.figure(*name.split("/")).exists()
        ),
    ]
    write_text("\n\n".join(page) + "\n", layout.metrics / "report.md")
