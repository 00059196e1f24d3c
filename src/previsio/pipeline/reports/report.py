"""The frame of a study's Markdown report, and its notes on how each model was trained."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import DIVERGED, RunRecord
from previsio.runtime.files import write_text
from previsio.series.generated import GENERATED_NOTICE

_QUICK_WARNING = (
    "The scores below are no verdicts. Those rest on the published sizes, and `metrics/README.md` "
    "lists them."
)


def write_report(
    study: Study[Any], title: str, sections: Sequence[str], figures: Mapping[str, str]
) -> None:
    """Write `report.md`: the title, the data's origin, the `sections`, and then the figures.

    `figures` gives the caption of each `group/name`. One that was not drawn is left out.
    """
    layout, general = study.layout, study.general
    citation = study.published.get("citation")
    origin = f"Built with `budget: {general.budget}`. Data: {study.source}."
    if citation:
        origin += f' A column headed "published" follows our own figure, and quotes {citation}.'
    page = [
        f"# {title}",
        *([f"**{GENERATED_NOTICE}**"] if study.generated else []),
        origin,
        *([_QUICK_WARNING] if citation and general.budget == "quick" else []),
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


def training_note(
    run: RunRecord, published: Mapping[str, int], losses: Sequence[Sequence[float]] | None = None
) -> str:
    """Say how a run's training differed from the `published` effort: reduced, stopped or diverged.

    `published` has the thesis's amounts by unit, such as `{"epochs": 50}`. `losses` has a curve of
    validation losses by epoch for each network, where the model has several. By default it is the
    run's own. Return a phrase such as "reduced: 5 of 50 epochs", or "".
    """
    if run.is_diverged:
        return DIVERGED
    if losses is None:
        losses = [run.curves["validation_loss"]] if "validation_loss" in run.curves else []
    notes = [describe_shortfall(run.effort, published)]
    diverged_count = sum(not math.isfinite(curve[-1]) for curve in losses)
    if diverged_count:
        how_many = f"{diverged_count} of {len(losses)} " if len(losses) > 1 else ""
        notes.append(f"{how_many}{DIVERGED} after the best epoch, which is scored")
    epoch_counts = sorted(map(len, losses))
    if epoch_counts and run.params.get("training.patience"):
        epoch_range = " to ".join(map(str, sorted({epoch_counts[0], epoch_counts[-1]})))
        notes.append(f"ran {epoch_range} of at most {run.params['training.epochs']} epochs")
    elif epoch_counts and not any(notes):
        notes.append(f"ran {epoch_counts[-1]} epochs, with no early stop")
    return "; ".join(filter(None, notes))


def loss_table(runs: Iterable[RunRecord]) -> pd.DataFrame:
    """List each network's validation loss by epoch.

    A loss can be too small for a table's four decimals, so it is text with four digits.
    """
    rows = [
        (run.model, epoch, f"{loss:.4g}")
        for run in runs
        for epoch, loss in enumerate(run.curves.get("validation_loss", ()), start=1)
    ]
    return pd.DataFrame(rows, columns=["model", "epoch", "validation_loss"])


def describe_shortfall(done: Mapping[str, float], published: Mapping[str, float]) -> str:
    """Return a note such as "reduced: 10 of 200 members", or "" if nothing fell short.

    `done` and `published` are our amounts of training and the thesis's, such as `{"members": 10}`.
    """
    short = [
        f"{done.get(unit, 0):g} of {full} {unit.replace('_', ' ')}"
        for unit, full in published.items()
        if done.get(unit, 0) < full
    ]
    return f"reduced: {'; '.join(short)}" if short else ""
