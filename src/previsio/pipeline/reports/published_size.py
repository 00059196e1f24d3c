"""What a study's tab leads with: its results at the published size, and how `quick` differs."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from previsio.pipeline.parameters import Block
from previsio.pipeline.reports.reproduction import (
    PublishedTest,
    count_verdicts,
    describe_columns,
    label_this_run,
    read_variant_tables,
    verdict_table,
)
from previsio.pipeline.reports.verdicts import DEFINITION, NOT_RUN, STUDY_NOTES, state_verdict
from previsio.reporting.markdown import markdown_table
from previsio.runtime.files import read_csv
from previsio.runtime.settings import Budget

#: The columns of Barcelona's table of interval coverage, at either size.
COVERAGE_COLUMNS = {
    "model": ("Model", ""),
    "kind": ("Kind", ""),
    "coverage_95": ("95% interval covers", ".1f"),
    "width_95": ("Mean width (kWh)", ",.0f"),
    "calibrated_coverage_95": ("Calibrated, covers", ".1f"),
    "calibrated_width_95": ("Calibrated width", ",.0f"),
}
_COVERAGE = PublishedTest("barcelona", "uncertainty", "coverage_95", "Coverage", 1)
_CLAIM_COLUMNS = {
    "model": ("Model", ""),
    "without_cpi": ("Test MAPE without CPI", ".2f"),
    "with_cpi": ("With CPI", ".2f"),
    "verdict": ("Verdict", ""),
}


def describe_published_size(
    study: str,
    comparison: pd.DataFrame,
    paper_results: Path,
    blocks: Mapping[str, Block],
    budget: Budget,
) -> str:
    """Return Markdown on a study's results when it is trained in full, as its publication was.

    It opens the study's tab, and is "" if the study reproduces no publication. `comparison` has
    each published error beside ours, `paper_results` is the folder of the full runs' tables, and
    `blocks` has each study's part of params.yaml. `budget` is the present run's size of training,
    "quick" or "paper".
    """
    if study not in STUDY_NOTES:
        return ""
    sections = ["### At the published size"]
    if (paper_results / study).is_dir():
        sections += [
            state_verdict(study, count_verdicts(comparison)),
            *_describe_scores(comparison[comparison["study"] == study], budget),
        ]
        if study == "barcelona":
            sections += _describe_coverage(paper_results, blocks.get(study))
        if study == "annual":
            sections += _describe_cpi_claim(paper_results / study / "cpi_claim.csv")
    else:
        sections.append("This folder has no stored results of that size. `make paper` makes them.")
    if budget == "quick":
        sections += ["### How `quick` differs", STUDY_NOTES[study].quick]
    sections.append(f"**Every table and figure below is of this run, at `budget: {budget}`.**")
    return "\n\n".join(sections)


def _describe_scores(rows: pd.DataFrame, budget: Budget) -> list[str]:
    """Return Markdown blocks that set our errors beside the published ones: a table for each test.

    `rows` has a row for each of one study's tests, models and variants, with its verdict. A variant
    is a run with changed parameters, and "" is the usual run. `budget`, "quick" or "paper", labels
    the column of the present run.
    """
    if rows.empty:
        return []
    is_usual = rows["variant"] == ""
    tests_with_scores = rows.loc[is_usual & (rows["verdict"] != NOT_RUN), "test"]
    # Variants would bury the verdicts, so they are shown only where there is nothing else.
    shown = rows[is_usual | ~rows["test"].isin(tests_with_scores)]
    sections = []
    for test, test_rows in shown.groupby("test", sort=False):
        sections += [f"**{test}**", verdict_table(test_rows, label_this_run(budget))]
    sections.append(f"{describe_columns(shown)} {DEFINITION}")
    if len(shown) < len(rows):
        sections.append("The summary also has variants of these models, trained in other ways.")
    return sections


def _describe_coverage(paper_results: Path, block: Block | None) -> list[str]:
    """Return a Markdown caption and table of how often Barcelona's 95% intervals cover, or [].

    `paper_results` is the folder of the fully trained runs' tables. There is a row for each model
    and each variant, which is a run with changed parameters. `block` is the study's part of
    params.yaml, by which outdated rows are left out.
    """
    if not (paper_results / _COVERAGE.study / f"{_COVERAGE.table}.csv").exists():
        return []
    tables = [
        # The first of a model's rows is that of the seed in params.yaml.
        table.drop_duplicates("model").assign(variant=f", {label}" if label else "")
        for label, table in read_variant_tables(_COVERAGE, paper_results, block).items()
    ]
    rows = pd.concat(tables, ignore_index=True).sort_values("model", kind="stable")
    return [
        "**Do the intervals cover, at the published size?** The thesis did not check. A 95% "
        "interval should hold 95% of the test rows. These are of the first seed.",
        markdown_table(
            rows.assign(model=rows["model"] + rows["variant"]),
            {name: column for name, column in COVERAGE_COLUMNS.items() if name != "kind"},
        ),
    ]


def _describe_cpi_claim(path: Path) -> list[str]:
    """Return the verdicts on the annual paper's claim, if their table is at `path`."""
    if not path.exists():
        return []
    return [
        "**Does the consumer price index (CPI) help?** Each error is a mean over the regions, in "
        "percent. An effect is clear if its 95% confidence interval leaves out zero.",
        markdown_table(read_csv(path), _CLAIM_COLUMNS),
    ]
