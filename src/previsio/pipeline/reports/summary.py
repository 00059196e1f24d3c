"""The results of all studies together: the headline table, the front page and the HTML page."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from previsio.pipeline.layout import Layout, read_provenance
from previsio.pipeline.reports.verdicts import caveats, what_reproduces
from previsio.reporting.markdown import markdown_table
from previsio.reporting.page.build import write_page
from previsio.reporting.page.document import Document, to_html
from previsio.reporting.page.explorer import Explorer
from previsio.runtime.files import read_csv, replace_atomically, write_text
from previsio.series.generated import GENERATED_NOTICE

#: The first of these in a study's table is the score that it is judged by.
SCORES = {
    "wape": "WAPE",
    "range_mae": "range_mae",
    "rmse": "RMSE",
    "mae": "MAE",
    "total_mae": "MAE",
    "mape": "MAPE",
    "test_mape": "MAPE",
}
EXPLANATION = (
    "`auto` is previsio's own forecaster, and a baseline is a simple rule, such as repeating last "
    "week. Each is tested on data later than any it trained on. Skill is the percentage of the "
    "best baseline's error that `auto` saves, with a 95% confidence interval. If that interval "
    "includes zero, the two tie."
)
_SCORE_MEANINGS = {
    "WAPE": "all the misses, as a percentage of the real total",
    "RMSE": "the root of the mean squared miss",
    "MAE": "the mean miss",
    "MAPE": "the mean of each miss as a percentage of its real value",
}
_COLUMNS = {
    "test": ("Study and test", ""),
    "score": ("Score", ""),
    "auto": ("`auto`", ".2f"),
    "baseline": ("Best baseline", ""),
    "skill": ("Skill", ""),
    "coverage": ("95% interval covers", ".1f"),
}


def main_score(table: pd.DataFrame) -> str:
    """Return the name of the table's first column that is a score to judge by."""
    return next(name for name in table.columns if name in SCORES)


def headline_table(studies: Sequence[Layout]) -> str:
    """Return each study's `auto` beside its best baseline, as a Markdown table."""
    return markdown_table(_collect_headlines(studies), _COLUMNS)


def headline_text(studies: Sequence[Layout]) -> str:
    """Return each study's backtest of the model `auto` beside its best baseline, for a terminal.

    `studies` locate the tables of results. The text is a table with aligned columns.
    """
    rows = [[heading.strip("`") for heading, _ in _COLUMNS.values()]]
    for row in _collect_headlines(studies).to_dict("records"):
        rows.append([format(row[name], spec) for name, (_, spec) in _COLUMNS.items()])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def headline_sections(published: Sequence[Layout], verdicts: Mapping[str, str]) -> list[str]:
    """Return Markdown blocks on whether the studies reproduce, and on their backtests' results.

    `published` locates each published study's files, and `verdicts` has a sentence by study's name.
    Verdicts and caveats are about the pinned data, so a study on other data gets neither.
    """
    on_pinned_data = [
        layout.study for layout in published if read_provenance(layout).source == "snapshot"
    ]
    scores = set(_collect_headlines(published)["score"])
    meanings = [f"{name} is {text}." for name, text in _SCORE_MEANINGS.items() if name in scores]
    backtest_sections = [
        "## Tested on the future",
        EXPLANATION,
        headline_table(published),
        " ".join(["A lower score is better.", *meanings]),
        caveats(on_pinned_data),
    ]
    return list(filter(None, [what_reproduces(on_pinned_data, verdicts), *backtest_sections]))


def write_summary(
    published: Sequence[Layout],
    own: Sequence[str],
    headlines: Sequence[str],
    reproduction: str,
    path: Path,
) -> None:
    """Write the results' front page to `path`: the headlines, and each study's link and credits.

    `published` locates each published study's files, and `own` names the user's own studies.
    `headlines` and `reproduction` are sections of Markdown, and the latter may be "".
    """
    sections = [
        "# Results",
        "`dvc repro` writes this folder. Its `report.html`, which is not in git, shows it all.",
    ]
    sections += headlines
    if reproduction:
        sections.append(reproduction)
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


def write_studies_page(
    path: Path,
    explorers: Sequence[Explorer],
    studies: Sequence[Layout],
    headlines: Sequence[str] = (),
    reproduction: str = "",
    leads: Mapping[str, str] | None = None,
) -> None:
    """Write the HTML page of the `studies` to `path`: their summary, forecasts and reports.

    `explorers` are the interactive views of the forecasts. The summary is the Markdown of
    `headlines`, and then that of `reproduction`. `leads` has, by study, the Markdown that goes
    between its report's title and the rest.
    """
    sections = []
    for layout in studies:
        report = Document(layout.metrics / "report.md")
        link_prefix = "" if layout.metrics == path.parent else f"{layout.study}/"
        lead = (leads or {}).get(layout.study, "")
        sections.append(
            {
                "name": layout.study,
                "label": layout.study if headlines else "tables and figures",
                "title": report.title,
                "html": _insert_after_title(report.html(link_prefix), to_html(lead)),
                "provenance": read_provenance(layout),
            }
        )
    is_generated = any(read_provenance(layout).source == "generated" for layout in studies)
    summary, comparison = to_html("\n\n".join(headlines)), to_html(reproduction, path.parent)
    write_page(path, explorers, sections, summary, comparison, is_generated)


def write_tables(studies: Sequence[Layout], folder: Path) -> None:
    """Write every table of the studies' reports to `folder`, as Markdown and as LaTeX."""
    with replace_atomically(folder) as draft:
        write_text("Each table of the reports, as Markdown and LaTeX.\n", draft / "README.txt")
        for layout in studies:
            label = (
                f" ({GENERATED_NOTICE})" if read_provenance(layout).source == "generated" else ""
            )
            for name, table in Document(layout.metrics / "report.md").tables().items():
                stem = draft / layout.study / name
                write_text(f"{table.title}{label}\n\n{table.markdown}\n", stem.with_suffix(".md"))
                write_text(f"%{label}\n" * bool(label) + table.latex, stem.with_suffix(".tex"))


def _insert_after_title(report_html: str, lead_html: str) -> str:
    """Put `lead_html` after the report's title, which is its only heading of level 2."""
    title, closing_tag, body = report_html.partition("</h2>")
    return title + closing_tag + lead_html + body


def _collect_headlines(studies: Sequence[Layout]) -> pd.DataFrame:
    """Return the model `auto`'s error, skill and 95% coverage for each study, period and horizon.

    `studies` locate the tables of results. Those with no backtest are left out.
    """
    tested = [layout for layout in studies if layout.table("backtest").exists()]
    rows = [
        row
        for study_layout in tested
        for row in _headline_rows(study_layout.study, read_csv(study_layout.table("backtest")))
    ]
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def _headline_rows(study: str, table: pd.DataFrame) -> list[dict[str, object]]:
    """Return the results of the model `auto` in each period and horizon of a study's leaderboard.

    A row has `test` (its label), `score` (the measure's name), `auto` (its error), `baseline` and
    `skill` as text, and `coverage`, the percentage that the 95% interval covered. Skill is a tie if
    its confidence interval includes zero.
    """
    score = main_score(table)
    rows = []
    for (period, horizon), part in table.groupby(["period", "horizon"], sort=False):
        models = part.set_index("model").to_dict("index")
        if (auto := models.get("auto")) is None:
            continue
        is_tie = not (auto["skill_lo"] > 0 or auto["skill_hi"] < 0)
        interval = f"{auto['skill_lo']:z.0f} to {auto['skill_hi']:z.0f}"
        rows.append(
            {
                "test": f"{study.title()}: {period}, {horizon}".replace("_", " "),
                "score": SCORES[score],
                "auto": auto[score],
                "baseline": f"{models[auto['baseline']][score]:.2f} ({auto['baseline']})",
                "skill": f"{auto['skill']:z.0f} ({interval}){', a tie' * is_tie}",
                "coverage": auto["coverage_95"],
            }
        )
    return rows
