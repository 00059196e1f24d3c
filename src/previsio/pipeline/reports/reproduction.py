"""The theses' published errors, beside those of `make paper` and of this run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import yaml

from previsio.pipeline.layout import OTHER_SEEDS, VARIANT, VARIANTS, Layout
from previsio.reporting.markdown import markdown_table
from previsio.runtime.files import read_csv, reading
from previsio.runtime.settings import merged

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
    #: A query for the rows that are shown, if not all are.
    shown: str | None = None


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
        _rows(compared, layout, paper_results)
        for layout in studies
        if (compared := _COMPARED.get(layout.study))
        and (paper_results / layout.study / f"{compared.table}.csv").exists()
    ]
    if not tables:
        return ""
    columns = {
        "study": ("Study and score", ""),
        "model": ("Model", ""),
        "published": ("Published", "s"),
        "paper": ("`paper`", "s"),
        "own": ("`quick`" if budget == "quick" else "This run", "s"),
        "seeds": ("`paper`, other seeds", "s"),
        "training": ("Training at `paper`", ""),
    }
    if not (table := pd.concat(tables))["seeds"].fillna("").any():
        del columns["seeds"]
    return markdown_table(table, columns)


def _rows(compared: _Compared, layout: Layout, paper_results: Path) -> pd.DataFrame:
    own = _read(compared, layout.metrics).dropna(
        subset=(published := f"published_{compared.score}")
    )

    def shown(scores: pd.Series) -> pd.Series:
        return scores.map(f"{{:,.{compared.digits}f}}".format, na_action="ignore")

    def rows(paper: pd.DataFrame, label: str = "") -> pd.DataFrame:
        names = own.index.to_frame().agg(", ".join, axis="columns")
        return pd.DataFrame(
            {
                "study": compared.label,
                "model": names + f", {label}" * bool(label),
                "published": shown(own[published]),
                "paper": shown(paper[compared.score]),
                "training": paper["training"],
                "position": pd.Series(range(len(own)), own.index),
            },
            index=own.index,
        )

    seeds, variants = _other_runs(paper_results, layout.study, compared.table)
    by_seed = [
        shown(other[compared.score]).astype(object).fillna(other["training"]).dropna()
        for other in (_read(compared, folder) for folder in seeds)
    ]
    usual = rows(_read(compared, paper_results / layout.study)).assign(
        own=shown(own[compared.score]),
        seeds=[", ".join(seed[row] for seed in by_seed if row in seed) for row in own.index],
    )
    others = [
        rows(_read(compared, folder), label).dropna(subset=["paper", "training"], how="all")
        for folder, label in variants.items()
    ]
    return pd.concat([usual, *others]).sort_values("position", kind="stable")


def _read(compared: _Compared, folder: Path) -> pd.DataFrame:
    table = read_csv(folder / f"{compared.table}.csv")
    return (table.query(compared.shown) if compared.shown else table).set_index(list(compared.keys))


def _other_runs(paper_results: Path, study: str, table: str) -> tuple[list[Path], dict[Path, str]]:
    """The folders that differ from the study's only in the seed, and its variants with labels."""

    def params(folder: Path) -> dict[str, Any]:
        with reading(folder / "params.yaml") as path:
            return {**yaml.safe_load(path.read_text(encoding="utf-8"))}

    seeds, variants = (
        {path.parent: params(path.parent) for path in sorted(found)}
        for found in (
            paper_results.glob(f"{kind}/*/{study}/{table}.csv") for kind in (OTHER_SEEDS, VARIANTS)
        )
    )
    usual = params(paper_results / study) if seeds or variants else {}
    return [
        folder
        for folder, own in sorted(seeds.items(), key=lambda item: item[1]["seed"])
        if own != usual and own == usual | {"seed": own["seed"]}
    ], {
        folder: own[VARIANT]["label"]
        for folder, own in variants.items()
        if own == merged(usual, own[VARIANT]["changes"]) | {VARIANT: own[VARIANT]}
    }
