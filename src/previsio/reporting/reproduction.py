"""The theses' published errors, beside those of `make paper` and of this run."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from previsio.pipeline.layout import Layout
from previsio.reporting.markdown import markdown_table
from previsio.runtime.files import read_csv

_INTRODUCTION = (
    "## At the published sizes\n\n"
    "Each thesis's own test, and its own score. Lower is better. `paper` trains as much as the "
    "thesis did, and its figures come from `make paper`. An empty cell has not been run at that "
    "size, unless its row says that it diverged."
)


class _Compared(NamedTuple):
    table: str
    score: str
    label: str
    digits: int
    #: The columns that name a row.
    keys: tuple[str, ...] = ("model",)
    #: A query for the rows that are shown.
    shown: str = "model == model"


#: The annual study has one size, and no published figures for its data.
_COMPARED = {
    "barcelona": _Compared("paper", "range_mae", "Barcelona, range_mae", 2),
    "temperature": _Compared(
        "lstm", "rmse", "Temperature, batch RMSE", 3, shown="strategy == 'batch'"
    ),
    "activity": _Compared(
        "paper", "total_mae", "Activity, MAE (published: other people)", 0, ("model", "horizon")
    ),
}


def reproduction_section(studies: Sequence[Layout], paper_results: Path, budget: str) -> str:
    table = reproduction_table(studies, paper_results, budget)
    return table and f"{_INTRODUCTION}\n\n{table}"


def reproduction_table(studies: Sequence[Layout], paper_results: Path, budget: str) -> str:
    """As Markdown. Only studies that `make paper` has run appear, so it may be empty."""
    tables = [
        _rows(compared, layout.table(compared.table), path)
        for layout in studies
        if (compared := _COMPARED.get(layout.study))
        and (path := paper_results / layout.study / f"{compared.table}.csv").exists()
    ]
    columns = {
        "study": ("Study and score", ""),
        "model": ("Model", ""),
        "published": ("Published", "s"),
        "paper": ("`paper`", "s"),
        "own": ("`quick`" if budget == "quick" else "This run", "s"),
        "training": ("Training at `paper`", ""),
    }
    return markdown_table(pd.concat(tables), columns) if tables else ""


def _rows(compared: _Compared, own_file: Path, paper_file: Path) -> pd.DataFrame:
    own, paper = (
        read_csv(file).query(compared.shown).set_index(list(compared.keys))
        for file in (own_file, paper_file)
    )
    own = own.dropna(subset=(published := f"published_{compared.score}"))
    paper = paper.reindex(own.index)
    figures = {
        "published": own[published],
        "paper": paper[compared.score],
        "own": own[compared.score],
    }
    table = pd.DataFrame(figures).map(f"{{:,.{compared.digits}f}}".format, na_action="ignore")
    names = own.index.to_frame().agg(", ".join, axis="columns")
    return table.assign(study=compared.label, model=names, training=paper["training"])
