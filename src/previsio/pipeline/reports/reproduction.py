"""The comparison with the published errors: as sentences, as a table and as a plot."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from previsio.figures.canvas import BLUE, GREEN, INK, RED, canvas
from previsio.pipeline.reports.comparison import TESTS
from previsio.pipeline.reports.verdicts import BETTER, NOT_RUN, OTHER_DATA, REPRODUCES, WORSE
from previsio.reporting.markdown import markdown_table
from previsio.runtime.files import atomic, write_csv
from previsio.runtime.settings import General

_INTRODUCTION = (
    "## At the published sizes\n\n"
    "Each thesis's own test, and its own error, from `make paper`, which trains as much as the "
    "thesis did. A published error *reproduces* if it lies within the range of our seeds' errors, "
    "widened by a margin on both sides. Otherwise ours is better or worse than published. A row "
    "with more words after the model's name is a variant, trained in another way."
)
_DIGITS = {test.label: test.digits for test in TESTS}
_COLOURS = {REPRODUCES: GREEN, BETTER: BLUE, WORSE: RED}
_MARGIN_COLOUR = "#E3E3E3"


def write_reproduction(comparison: pd.DataFrame, folder: Path, general: General) -> str:
    """Write the comparison and its plot into `folder`, and return the report's section on them.

    The section is Markdown for the folder's parent. It is empty if the comparison is.
    """
    is_plotted = comparison["verdict"].isin(_COLOURS).any()
    with atomic(folder) as draft:
        write_csv(comparison.assign(source=general.source), draft / "verdicts.csv")
        if is_plotted:
            _plot_seeds(_usual_rows(comparison), draft / "seeds.png", general.source == "generated")
    if comparison.empty:
        return ""
    plot = f"![Our seeds beside the published errors]({folder.name}/seeds.png)"
    table = reproduction_table(comparison, "`quick`" if general.budget == "quick" else "This run")
    return "\n\n".join([_INTRODUCTION, *[plot] * int(is_plotted), table])


def count_verdicts(comparison: pd.DataFrame) -> dict[str, str]:
    """Sum up each study that has any verdict, and say how many seeds the verdicts rest on."""
    sentences = {}
    for study, rows in _usual_rows(comparison).groupby("study", sort=False):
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
    """Format the comparison as Markdown. `this_run` heads a column of the present run's errors."""
    columns = {
        "test": ("Study and score", ""),
        "model": ("Model", ""),
        "published": ("Published", "s"),
        "median": ("`paper`, median", "s"),
        "range": ("Range", "s"),
        "seeds": ("Seeds", "s"),
        "verdict": ("Verdict", ""),
        **({"this_run": (this_run, "s")} if this_run else {}),
        "training": ("Training of the first seed", ""),
    }
    cells = [_format_row(row) for row in comparison.to_dict("records")]
    return markdown_table(pd.DataFrame(cells), columns)


def _format_row(row: dict[Any, Any]) -> dict[Any, Any]:
    errors = {
        key: "" if pd.isna(row[key]) else f"{row[key]:,.{_DIGITS[row['test']]}f}"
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


def _usual_rows(comparison: pd.DataFrame) -> pd.DataFrame:
    """Leave out the variants, and each test that was run on other data than its thesis's."""
    on_other_data = comparison.loc[comparison["verdict"] == OTHER_DATA, "test"]
    judged = comparison.loc[comparison["verdict"].isin(_COLOURS), "test"]
    is_left_out = comparison["test"].isin(set(on_other_data) - set(judged))
    return comparison[(comparison["variant"] == "") & ~is_left_out]


def _plot_seeds(rows: pd.DataFrame, path: Path, generated: bool) -> None:
    tests = [part for _, part in rows.groupby("test", sort=False)]
    size = (9, 1.2 + 0.9 * len(tests) + 0.24 * len(rows))
    with canvas(path, "Our seeds beside the published errors", generated, size) as figure:
        heights = [len(part) for part in tests]
        panels = figure.subplots(len(tests), squeeze=False, height_ratios=heights)
        for axes, part in zip(panels[:, 0], tests, strict=True):
            _draw_test(axes, part)
        keys = [Line2D([], [], color=c, marker="o", label=name) for name, c in _COLOURS.items()]
        margin = Patch(color=_MARGIN_COLOUR, label="margin")
        figure.legend(handles=[*keys, margin], loc="outside lower center", ncols=4)


def _draw_test(axes: Axes, rows: pd.DataFrame) -> None:
    """Draw each model's median and range as differences from its published error."""
    records, labels = rows.to_dict("records"), []
    axes.use_sticky_edges = False  # Or the margin could fill the whole panel.
    axes.margins(x=0.12)
    for position, row in enumerate(records):
        axes.barh(position, 2 * row["margin"], 1, -row["margin"], color=_MARGIN_COLOUR)
        lowest, median, highest = (
            row[key] - row["published"] for key in ("lowest", "median", "highest")
        )
        colour = _COLOURS.get(row["verdict"], INK)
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
