"""Each study's `auto` beside its best baseline, with how sure the difference is."""

from collections.abc import Sequence

import pandas as pd

from previsio.pipeline.layout import Layout
from previsio.reporting.markdown import markdown_table
from previsio.runtime.files import read_csv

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
    "Each model is tested on data later than any it trained on. Skill is the percentage of the "
    "best baseline's error that `auto` saves, with a 95% confidence interval. If that interval "
    "includes zero, the two tie."
)
_COLUMNS = {
    "test": ("Study and test", ""),
    "score": ("Score", ""),
    "auto": ("`auto`", ".2f"),
    "baseline": ("Best baseline", ""),
    "skill": ("Skill", ""),
    "coverage": ("95% interval covers", ".1f"),
}


def main_score(table: pd.DataFrame) -> str:
    return next(name for name in table.columns if name in SCORES)


def headline_table(studies: Sequence[Layout]) -> str:
    """As Markdown."""
    return markdown_table(_table(studies), _COLUMNS)


def headline_text(studies: Sequence[Layout]) -> str:
    """In aligned columns, for a terminal."""
    rows = [[heading.strip("`") for heading, _ in _COLUMNS.values()]]
    for row in _table(studies).to_dict("records"):
        rows.append([format(row[name], spec) for name, (_, spec) in _COLUMNS.items()])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _table(studies: Sequence[Layout]) -> pd.DataFrame:
    tested = [layout for layout in studies if layout.table("backtest").exists()]
    rows = [row for own in tested for row in _rows(own.study, read_csv(own.table("backtest")))]
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def _rows(study: str, table: pd.DataFrame) -> list[dict[str, object]]:
    score, rows = main_score(table), []
    for (period, horizon), part in table.groupby(["period", "horizon"], sort=False):
        models = part.set_index("model").to_dict("index")
        if (own := models.get("auto")) is None:
            continue
        is_tie = not (own["skill_lo"] > 0 or own["skill_hi"] < 0)
        interval = f"{own['skill_lo']:z.0f} to {own['skill_hi']:z.0f}"
        rows.append(
            {
                "test": f"{study.title()}: {period}, {horizon}".replace("_", " "),
                "score": SCORES[score],
                "auto": own[score],
                "baseline": f"{models[own['baseline']][score]:.2f} ({own['baseline']})",
                "skill": f"{own['skill']:z.0f} ({interval}){', a tie' * is_tie}",
                "coverage": own["coverage_95"],
            }
        )
    return rows
