"""A leaderboard as Markdown."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.study import Study
from previsio.reporting.markdown import markdown_table

EXPLANATION = (
    "Each model forecasts from every origin with what was known by then. Skill is the percentage "
    "by which its error is below the best baseline's, with a 95% block-bootstrap confidence "
    "interval. Every model's intervals are calibrated in the same way."
)


def leaderboard_sections(table: pd.DataFrame, scores: Mapping[str, tuple[str, str]]) -> list[str]:
    """Return a leaderboard as Markdown blocks: a heading and a table for each period and horizon.

    `table` has a row for each `model`, `period` and `horizon`. `scores` gives the heading and
    number format of each error column to show, and the first orders the models. A network that
    diverged has no scores, and its `training` note is shown in place of its skill.
    """
    sections = []
    for (period, horizon), part in table.groupby(["period", "horizon"], sort=False):
        skills = part[["skill", "skill_lo", "skill_hi"]].to_numpy()
        shown = part.assign(
            skill=[f"{skill:z.1f} ({low:z.1f} to {high:z.1f})" for skill, low, high in skills]
        )
        if "training" in part:
            shown["skill"] = part["training"].fillna(shown["skill"])
        columns = {
            "model": ("Model", ""),
            **scores,
            "coverage_80": ("80% covers", ".1f"),
            "coverage_95": ("95% covers", ".1f"),
            "skill": (f"Skill over {part['baseline'].iloc[0]}", ""),
        }
        ordered = shown.sort_values(next(iter(scores)), kind="stable")
        sections += [f"**{period}, {horizon}**", markdown_table(ordered, columns)]
    return sections


def thesis_models_note(study: Study[Any]) -> str:
    """Return a sentence naming the backtested models taken from the thesis, or "" if none is."""
    names = [
        f"`{name}`" for name, entry in study.models(BACKTEST).items() if entry.group.is_borrowed
    ]
    if not names:
        return ""
    quick_note = " At `budget: quick`, they are trained as briefly as in the thesis's tables below."
    return (
        f" These are the thesis's own models, each fitted once, before the first scored origin: "
        f"{', '.join(names)}.{quick_note if study.general.budget == 'quick' else ''}"
    )
