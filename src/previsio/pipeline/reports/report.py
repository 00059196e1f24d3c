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
        *([_QUICK_WARNING] if cited and general.budget == "quick" else []),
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

    `published` has the thesis's amounts by unit, such as `{"epochs": 50}`. `losses` are the
    validation curves of a row's networks, where it has several. By default it is the run's own.
    Return "" if there is nothing to say.
    """
    if run.is_diverged:
        return DIVERGED
    if losses is None:
        losses = [run.curves["validation_loss"]] if "validation_loss" in run.curves else []
    notes = [describe_shortfall(run.effort, published)]
    if diverged_late := sum(not math.isfinite(curve[-1]) for curve in losses):
        which = f"{diverged_late} of {len(losses)} " * (len(losses) > 1)
        notes.append(f"{which}{DIVERGED} after the best epoch, which is scored")
    lengths = sorted(map(len, losses))
    if lengths and run.params.get("training.patience"):
        span = " to ".join(map(str, sorted({lengths[0], lengths[-1]})))
        notes.append(f"ran {span} of at most {run.params['training.epochs']} epochs")
    elif lengths and not any(notes):
        notes.append(f"ran {lengths[-1]} epochs, with no early stop")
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
