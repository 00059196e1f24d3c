"""The front page of the results: a link to each study's report, and its data's origin."""

import json
from collections.abc import Sequence
from pathlib import Path

from previsio.pipeline.layout import Layout
from previsio.pipeline.provenance import read_provenance
from previsio.reporting.headlines import EXPLANATION, SCORES, headline_table
from previsio.reporting.page.document import Document
from previsio.runtime.files import read_csv, write_text
from previsio.series.generated import GENERATED_NOTICE

_KEYS = ("period", "horizon", "strategy")


def write_summary(
    published: Sequence[Layout], own: Sequence[str], reproduction: str, path: Path
) -> None:
    sections = [
        "# Results",
        "`dvc repro` writes this folder. Its `report.html`, which is not in git, shows it all.",
    ]
    sections += [EXPLANATION, headline_table(published)] if published else []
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


def write_headlines(studies: Sequence[Layout], path: Path) -> None:
    """For `dvc metrics`: each model's main score, and `auto`'s coverage, by study and table."""
    headlines: dict[str, float] = {}
    for layout in studies:
        for name in ("backtest", "paper", "arima", "lstm"):
            if not layout.table(name).exists():
                continue
            table = read_csv(layout.table(name))
            score = next(column for column in table if column in SCORES)
            keys = ["model", *(k for k in _KEYS if k in table and table[k].nunique() > 1)]
            for _, row in (
                table.groupby(keys, sort=False, as_index=False).mean(numeric_only=True).iterrows()
            ):
                label = ".".join([layout.study, name, *map(str, row[keys])])
                headlines[f"{label}.{score}"] = round(row[score], 4)
                if name == "backtest" and row["model"] == "auto":
                    headlines[f"{label}.coverage_95"] = row["coverage_95"]
    write_text(json.dumps(headlines, indent=1) + "\n", path)
