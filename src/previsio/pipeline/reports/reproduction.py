"""Each published error beside those of our seeds, with its verdict: as a table, words and a plot.

Our errors are those that `make paper` keeps in metrics/budget_paper.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from previsio.pipeline.layout import OTHER_SEEDS, VARIANT, VARIANTS, Layout
from previsio.pipeline.outdated import find_outdated, read_stored_params
from previsio.pipeline.parameters import Block
from previsio.pipeline.reports.verdicts import (
    BETTER,
    DEFINITION,
    MARGINS,
    NOT_RUN,
    OTHER_DATA,
    REPRODUCES,
    THESIS_SAMPLE,
    WORSE,
    judge_error,
)
from previsio.reporting.canvas import BLUE, GREEN, INK, RED, draw_figure
from previsio.reporting.markdown import markdown_table
from previsio.runtime.files import read_csv, replace_atomically, write_csv
from previsio.runtime.settings import Budget, General, merge_nested

COLUMNS = [
    *("study", "test", "model", "variant", "published", "margin", "median", "lowest", "highest"),
    *("seeds", "diverged", "verdict", "this_run", "training"),
]
#: What a reader needs to know of a test, by a word of its label.
_TEST_NOTES = {
    "range_mae": "`range_mae` is the mean absolute error, as a percentage of the values' range.",
    "RMSE": "RMSE is the root mean squared error, in °C.",
    "batch": "In *batch*, a network forecasts from observed values.",
    "reinjection": "With *reinjection*, it is fed its own forecasts for five hours. `Exp6`'s is "
    "the thesis's headline.",
    "zero start": "ARIMA is estimated from coefficients of zero here. Its other tables keep the "
    "likelier fit of two starts.",
    "Activity": "Activity's MAE is the mean absolute error of a two-hour total, in MET-minutes.",
}
_QUICK_NOTE = (
    "`quick` trains less, but also in other ways, such as on shuffled batches. So it can beat the "
    "full size, and that is no reproduction. Each study's tab in `report.html` says how it differs."
)
_VERDICT_COLOURS = {REPRODUCES: GREEN, BETTER: BLUE, WORSE: RED}
_MARGIN_COLOUR = "#E3E3E3"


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
        "lstm",
        "rmse",
        "Temperature, RMSE with reinjection",
        3,
        query="strategy == 'reinjection'",
    ),
    PublishedTest(
        "temperature",
        "arima_starts",
        "rmse",
        "Temperature, ARIMA's RMSE from a zero start",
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
_DECIMALS_BY_TEST = {test.label: test.digits for test in TESTS}


def compare_with_published(
    studies: Sequence[Layout], paper_results: Path, blocks: Mapping[str, Block]
) -> pd.DataFrame:
    """Return a table of each published error beside ours over the random seeds, with a verdict.

    There is a row for each test and model, and after it one for each variant: a run with changed
    parameters. `paper_results` is the folder of the fully trained runs, and only studies with
    results there appear. `studies` locate the present run's tables, and `blocks` has each study's
    part of params.yaml.

    A seed's or a variant's result counts only if the model has the same parameters as in the
    study's own folder, but for the seed or the changes.
    """
    layouts = {layout.study: layout for layout in studies}
    rows = [
        row
        for test in TESTS
        if test.study in layouts and (paper_results / test.study / f"{test.table}.csv").exists()
        for row in _compare_test(test, layouts[test.study], paper_results, blocks.get(test.study))
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def write_reproduction(comparison: pd.DataFrame, folder: Path, general: General) -> str:
    """Write `verdicts.csv` and a plot into `folder`, and return the report's section on them.

    `comparison` has each published error beside ours, and `general` the shared keys of params.yaml.
    The section is Markdown for the folder's parent, and "" if the comparison is empty.
    """
    is_plotted = comparison["verdict"].isin(_VERDICT_COLOURS).any()
    with replace_atomically(folder) as draft:
        write_csv(comparison.assign(source=general.source), draft / "verdicts.csv")
        if is_plotted:
            _plot_seeds(
                _drop_variants_and_other_data(comparison),
                draft / "seeds.png",
                general.source == "generated",
            )
    if comparison.empty:
        return ""
    plot = f"![Our seeds beside the published errors]({folder.name}/seeds.png)"
    table = reproduction_table(comparison, label_this_run(general.budget))
    introduction = f"## At the published sizes\n\n{describe_columns(comparison)} {DEFINITION}"
    if general.budget == "quick":
        introduction += f"\n\n{_QUICK_NOTE}"
    return "\n\n".join([introduction, plot, table] if is_plotted else [introduction, table])


def label_this_run(budget: Budget) -> str:
    """Return the heading of the column that has the present run's errors."""
    return "Ours, `quick`" if budget == "quick" else "Ours, this run"


def describe_columns(comparison: pd.DataFrame) -> str:
    """Return a Markdown caption that explains the table of our errors beside the published ones.

    `comparison` has that table's rows. Their `test` and `variant` decide which terms are explained.
    """
    labels = " ".join(comparison["test"].unique())
    sentences = [
        "*Published* is the thesis's error in its own test, and lower is better. *Ours, full size* "
        "is our median over the seeds, after training as much as the thesis did.",
        *(note for word, note in _TEST_NOTES.items() if word in labels),
    ]
    if comparison["variant"].ne("").any():
        sentences.append(
            "A row with more words after the model's name is a variant, trained in another way, "
            "and is not counted."
        )
    return " ".join(sentences)


def count_verdicts(comparison: pd.DataFrame) -> dict[str, str]:
    """Return, by study, a Markdown sentence that counts its verdicts and the seeds behind them.

    `comparison` has a row for each published error, whose `verdict` says whether ours reproduces
    it, or is better or worse. Variants, which are runs with changed parameters, are not counted. A
    study with no verdict is left out.
    """
    sentences = {}
    for study, rows in _drop_variants_and_other_data(comparison).groupby("study", sort=False):
        judged = rows[rows["verdict"] != NOT_RUN]
        if judged.empty:
            continue
        counts = rows["verdict"].value_counts()
        words = {REPRODUCES: "reproduced", BETTER: "better", WORSE: "worse", NOT_RUN: "not yet run"}
        parts = [
            f"{counts[verdict]} {word}" for verdict, word in words.items() if verdict in counts
        ]
        scored_seeds = judged["seeds"] - judged["diverged"]
        fewest, most = scored_seeds.min(), scored_seeds.max()
        seeds = f"{fewest} to {most}" if fewest < most else str(most)
        sentences[str(study)] = (
            f"Of {len(rows)} published errors: **{', '.join(parts)}.** "
            f"Each verdict rests on {seeds} seed{'s' * int(most > 1)}"
        )
    return sentences


def reproduction_table(comparison: pd.DataFrame, this_run: str = "") -> str:
    """Return a Markdown table of each published error beside ours, with the verdict.

    `comparison` has a row for each test and model. If `this_run` is given, it is the heading of a
    further column, with the present run's errors.
    """
    columns = {
        "test": ("Study and score", ""),
        "model": ("Model", ""),
        "published": ("Published", "s"),
        "median": ("Ours, full size", "s"),
        "range": ("Range", "s"),
        "seeds": ("Seeds", "s"),
        "verdict": ("Verdict", ""),
        **({"this_run": (this_run, "s")} if this_run else {}),
        "training": ("Training of the first seed", ""),
    }
    cells = [_format_row(row) for row in comparison.to_dict("records")]
    return markdown_table(pd.DataFrame(cells), columns)


def verdict_table(rows: pd.DataFrame, this_run: str) -> str:
    """Return a narrow Markdown table of our errors beside the published ones, with the verdicts.

    `rows` has a row for each model of one test. `this_run` heads the column of the present run's
    errors. Empty columns are left out.
    """
    columns = {
        "model": ("Model", ""),
        "verdict": ("Verdict", ""),
        "published": ("Published", "s"),
        "median": ("Ours, full size", "s"),
        "range": ("Range", "s"),
        "seeds": ("Seeds", "s"),
        "this_run": (this_run, "s"),
    }
    cells = pd.DataFrame([_format_row(row) for row in rows.to_dict("records")])
    return markdown_table(cells, {key: columns[key] for key in columns if cells[key].ne("").any()})


def read_variant_tables(
    test: PublishedTest, paper_results: Path, block: Block | None
) -> dict[str, pd.DataFrame]:
    """Read our fully trained models' scores in one published `test`, as a table for each variant.

    A variant is a run with changed parameters, and the key is its label. The label "" is the usual
    training, with a row for each model and seed, the seed of params.yaml first. `paper_results` is
    the folder of those runs. `block` is the study's part of params.yaml, by which outdated rows are
    left out.
    """
    usual_params = read_stored_params(paper_results / test.study)
    seed_tables = [_read_rows(test, paper_results / test.study)]
    for folder in _list_folders_with_table(test, paper_results / OTHER_SEEDS):
        seed = read_stored_params(folder)["seed"]
        if seed != usual_params["seed"]:
            seed_tables.append(
                _read_current_rows(test, folder, usual_params | {"seed": seed}, block)
            )
    tables_by_variant = {"": pd.concat(seed_tables)}
    for folder in _list_folders_with_table(test, paper_results / VARIANTS):
        variant = read_stored_params(folder)[VARIANT]
        wanted = merge_nested(usual_params, variant["changes"])
        tables_by_variant[variant["label"]] = _read_current_rows(test, folder, wanted, block)
    return tables_by_variant


def _compare_test(
    test: PublishedTest, layout: Layout, paper_results: Path, block: Block | None
) -> Iterator[dict[str, Any]]:
    """Yield a row for each model of a published `test`, with our errors beside the published one.

    `paper_results` is the folder of the fully trained runs, `layout` locates the present run, and
    `block` is the study's part of params.yaml. Each variant, a run with changed parameters, gets a
    row too. A row has our errors' median and range over the seeds, the verdict, and the present
    run's error as `this_run`.
    """
    tables_by_variant = read_variant_tables(test, paper_results, block)
    published_column = f"published_{test.score}"
    present_rows = _read_rows(test, layout.metrics).dropna(subset=published_column)
    for name, this_run in present_rows.iterrows():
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
    """Compare one model's errors over its seeds with the `published` error.

    `runs` has a row for each seed, that of params.yaml first. `test.score` names its column of
    errors, which is NaN if the seed diverged. Return the errors' median and range, the tolerance
    `margin` in the same unit, the counts of seeds, and the verdict.
    """
    errors = runs[test.score].dropna().astype(float)
    margin = MARGINS[test.study]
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


def _list_folders_with_table(test: PublishedTest, parent: Path) -> list[Path]:
    """List the folders under `parent`, of other seeds or variants, that have this test's table."""
    paths = parent.glob(f"*/{test.study}/{test.table}.csv") if test.is_random else []
    return [path.parent for path in sorted(paths)]


def _read_current_rows(
    test: PublishedTest, folder: Path, params: Mapping[str, Any], block: Block | None
) -> pd.DataFrame:
    """Read the models' scores in `test` from a `folder` of stored results, without outdated rows.

    A row is outdated if the parameters `params` would give another result than those that made it.
    `block` is the study's part of params.yaml, and tells which models a change concerns.
    """
    rows = _read_rows(test, folder)
    outdated = find_outdated(folder, params, block)
    if outdated is None:  # Every row is outdated.
        return rows[:0]
    return rows[~rows["model"].isin(outdated.list_for_file(test.table))]


def _read_rows(test: PublishedTest, folder: Path) -> pd.DataFrame:
    """Read the folder's rows that `test` compares, indexed by their keys joined with ", "."""
    table = read_csv(folder / f"{test.table}.csv")
    rows = table.query(test.query) if test.query else table
    return rows.set_axis([", ".join(keys) for keys in rows[list(test.keys)].to_numpy()])


def _format_row(row: dict[Any, Any]) -> dict[Any, Any]:
    """Format one model's row of our errors beside the published one, for a table's cells.

    The errors become text. `model` gets any variant's label, `range` is the lowest to the highest
    error over the seeds, and `seeds` is their count, with how many diverged.
    """
    errors = {
        key: "" if pd.isna(row[key]) else f"{row[key]:,.{_DECIMALS_BY_TEST[row['test']]}f}"
        for key in ("published", "median", "lowest", "highest", "this_run")
    }
    has_range = row["seeds"] - row["diverged"] > 1
    return {
        **row,
        **errors,
        "model": ", ".join(filter(None, [row["model"], row["variant"]])),
        "range": f"{errors['lowest']} to {errors['highest']}" if has_range else "",
        "seeds": f"{row['seeds']}" + (f" ({row['diverged']} diverged)" if row["diverged"] else ""),
    }


def _drop_variants_and_other_data(comparison: pd.DataFrame) -> pd.DataFrame:
    """Leave out the variants, and each test that was run on other data than its thesis's.

    `comparison` has a row for each published error, with its `test`, `variant` and `verdict`. A
    variant is a run with changed parameters.
    """
    on_other_data = comparison.loc[comparison["verdict"] == OTHER_DATA, "test"]
    # The verdicts with a colour are the real ones: reproduces, better and worse.
    judged = comparison.loc[comparison["verdict"].isin(_VERDICT_COLOURS), "test"]
    is_left_out = comparison["test"].isin(set(on_other_data) - set(judged))
    return comparison[(comparison["variant"] == "") & ~is_left_out]


def _plot_seeds(rows: pd.DataFrame, path: Path, generated: bool) -> None:
    """Plot our errors over the seeds against the published ones, and save the figure to `path`.

    `rows` has a row for each `test` and model, and each test gets a panel. `generated` labels the
    data as invented.
    """
    tests = [part for _, part in rows.groupby("test", sort=False)]
    size = (9, 1.2 + 0.9 * len(tests) + 0.24 * len(rows))
    with draw_figure(path, "Our seeds beside the published errors", generated, size) as figure:
        heights = [len(part) for part in tests]
        panels = figure.subplots(len(tests), squeeze=False, height_ratios=heights)
        for axes, part in zip(panels[:, 0], tests, strict=True):
            _draw_test(axes, part)
        keys = [
            Line2D([], [], color=c, marker="o", label=name) for name, c in _VERDICT_COLOURS.items()
        ]
        margin = Patch(color=_MARGIN_COLOUR, label="margin")
        figure.legend(handles=[*keys, margin], loc="outside lower center", ncols=4)


def _draw_test(axes: Axes, rows: pd.DataFrame) -> None:
    """Draw each model's median and range as differences from its published error.

    `rows` has a row for each model of one published table. Its `median, lowest, highest` (over our
    seeds), `published` and `margin` (the tolerance on each side) are in the score's unit.
    """
    records, labels = rows.to_dict("records"), []
    axes.use_sticky_edges = False  # Or the margin could fill the whole panel.
    axes.margins(x=0.12)
    for position, row in enumerate(records):
        axes.barh(position, 2 * row["margin"], 1, -row["margin"], color=_MARGIN_COLOUR)
        lowest, median, highest = (
            row[key] - row["published"] for key in ("lowest", "median", "highest")
        )
        colour = _VERDICT_COLOURS.get(row["verdict"], INK)
        axes.plot([lowest, highest], [position] * 2, "|-", color=colour)
        axes.plot(median, position, "o", color=colour)
        cells = _format_row(row)
        seeds = f"{cells['seeds']} seed{'s' * (row['seeds'] > 1)}" if row["seeds"] else NOT_RUN
        labels.append(f"{row['model']}: published {cells['published']}, {seeds}")
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_yticks(range(len(records)), labels, fontsize=9)
    axes.set(
        title=records[0]["test"],
        xlabel="Ours minus published: the seeds' median and range",
        ylim=(len(records) - 0.5, -0.5),
    )
    axes.grid(axis="y", visible=False)
