"""Each published error beside those of our seeds in metrics/budget_paper, with its verdict."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from previsio.pipeline.layout import OTHER_SEEDS, VARIANT, VARIANTS, Layout
from previsio.pipeline.outdated import outdated_in, read_stored_params
from previsio.pipeline.parameters import Block
from previsio.pipeline.reports.verdicts import (
    MARGINS,
    NOT_RUN,
    OTHER_DATA,
    THESIS_SAMPLE,
    judge_error,
)
from previsio.runtime.files import read_csv
from previsio.runtime.settings import merged

COLUMNS = [
    *("study", "test", "model", "variant", "published", "margin", "median", "lowest", "highest"),
    *("seeds", "diverged", "verdict", "this_run", "training"),
]


class PublishedTest(NamedTuple):
    """One of a thesis's tables of errors, and where ours are."""

    study: str
    table: str
    score: str
    label: str
    digits: int
    #: The columns that name a row.
    keys: tuple[str, ...] = ("model",)
    #: A query for the rows that are compared, if not all are.
    query: str | None = None
    #: False if no seed and no variant changes its errors.
    is_random: bool = True
    #: True if only the table's `sample` column can tell that the data is the thesis's.
    needs_sample: bool = False


#: The annual study has no published figures for its data.
TESTS = [
    PublishedTest("barcelona", "paper", "range_mae", "Barcelona, range_mae", 2),
    PublishedTest(
        "temperature",
        "arima_starts",
        "rmse",
        "Temperature, ARIMA's RMSE",
        3,
        query="start == 'zero'",
        is_random=False,
    ),
    PublishedTest(
        "temperature", "lstm", "rmse", "Temperature, batch RMSE", 3, query="strategy == 'batch'"
    ),
    PublishedTest(
        "activity",
        "paper",
        "total_mae",
        "Activity, MAE",
        0,
        keys=("model", "horizon"),
        needs_sample=True,
    ),
]


def compare_with_published(
    studies: Sequence[Layout], paper_results: Path, blocks: Mapping[str, Block]
) -> pd.DataFrame:
    """Give a row of COLUMNS for each published error, and after it one for each variant's.

    Only studies that `make paper` has run appear. A seed's or a variant's row counts only if the
    model has the same parameters as in the study's own folder, but for the seed or the changes.
    """
    layouts = {layout.study: layout for layout in studies}
    rows = [
        row
        for test in TESTS
        if test.study in layouts and (paper_results / test.study / f"{test.table}.csv").exists()
        for row in _compare_test(test, layouts[test.study], paper_results, blocks.get(test.study))
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def _compare_test(
    test: PublishedTest, layout: Layout, paper_results: Path, block: Block | None
) -> Iterator[dict[str, Any]]:
    usual_params = read_stored_params(paper_results / test.study)
    seed_tables = [_read_rows(test, paper_results / test.study)]
    for folder in _other_folders(test, paper_results / OTHER_SEEDS):
        seed = read_stored_params(folder)["seed"]
        if seed != usual_params["seed"]:
            seed_tables.append(_matching_rows(test, folder, usual_params | {"seed": seed}, block))
    tables_by_variant = {"": pd.concat(seed_tables)}
    for folder in _other_folders(test, paper_results / VARIANTS):
        variant = read_stored_params(folder)[VARIANT]
        wanted = merged(usual_params, variant["changes"])
        tables_by_variant[variant["label"]] = _matching_rows(test, folder, wanted, block)

    published_column = f"published_{test.score}"
    for name, this_run in (
        _read_rows(test, layout.metrics).dropna(subset=published_column).iterrows()
    ):
        for label, table in tables_by_variant.items():
            runs = table[table.index == name]
            if len(runs) or not label:
                yield {
                    "study": test.study,
                    "test": test.label,
                    "model": name,
                    "variant": label,
                    "this_run": None if label else this_run[test.score],
                    **_summarise_seeds(test, runs, this_run[published_column]),
                }


def _summarise_seeds(test: PublishedTest, runs: pd.DataFrame, published: float) -> dict[str, Any]:
    """Judge one model. `runs` has its row for each seed, the usual first; NaN if it diverged."""
    errors, margin = runs[test.score].dropna().astype(float), MARGINS[test.study]
    if runs.empty:
        verdict = NOT_RUN
    elif test.needs_sample and not ("sample" in runs and runs["sample"].eq(THESIS_SAMPLE).all()):
        verdict = OTHER_DATA
    else:
        verdict = judge_error(errors.tolist(), published, margin)
    return {
        "published": published,
        "margin": margin.around(published),
        "median": errors.median(),
        "lowest": errors.min(),
        "highest": errors.max(),
        "seeds": len(runs),
        "diverged": len(runs) - len(errors),
        "verdict": verdict,
        "training": next(iter(runs.get("training", ())), None),
    }


def _other_folders(test: PublishedTest, parent: Path) -> list[Path]:
    paths = parent.glob(f"*/{test.study}/{test.table}.csv") if test.is_random else []
    return [path.parent for path in sorted(paths)]


def _matching_rows(
    test: PublishedTest, folder: Path, params: Mapping[str, Any], block: Block | None
) -> pd.DataFrame:
    """Read those of the folder's rows that `params` would give."""
    rows, outdated = _read_rows(test, folder), outdated_in(folder, params, block)
    return rows[:0] if outdated is None else rows[~rows["model"].isin(outdated.in_file(test.table))]


def _read_rows(test: PublishedTest, folder: Path) -> pd.DataFrame:
    """Read the compared rows, indexed by their names in the comparison."""
    table = read_csv(folder / f"{test.table}.csv")
    rows = table.query(test.query) if test.query else table
    return rows.set_axis([", ".join(keys) for keys in rows[list(test.keys)].to_numpy()])
