"""Scores as JSON, for `dvc metrics` and `dvc exp show`."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.layout import Layout
from previsio.pipeline.reports.summary import main_score
from previsio.runtime.files import read_csv, write_text

#: The tables of a study's own test.
_THESIS_TABLES = ("paper", "arima", "lstm")
_TEST_COLUMNS = ("period", "horizon", "strategy")


def write_headlines(layout: Layout, path: Path) -> None:
    """Write a study's headline scores to `path` as JSON, from the tables that `layout` locates.

    `score` names the backtest's error measure, and `mean` is its mean over all models. `auto`,
    `skill` and `covers_95` are the results of the model `auto` in the first period and horizon.
    `paper_best` and `paper_mean` are over the thesis's models. A key is left out where the study
    has no such result.

    Every study has the same keys, so `dvc metrics show` gives one narrow table. The means move with
    any model, so that every edit shows in `dvc metrics diff`.
    """
    headlines: dict[str, Any] = {}
    for _, table in _read_existing_tables(layout, [BACKTEST]):
        score = main_score(table)
        first_row_by_model = table.drop_duplicates("model").set_index("model")
        headlines["score"] = score
        if "auto" in first_row_by_model.index:
            auto = first_row_by_model.loc["auto"]
            headlines |= {"auto": auto[score], "skill": auto["skill"]}
            headlines["covers_95"] = auto["coverage_95"]
        headlines["mean"] = table[score].mean()
    thesis_errors = [
        _select_first_test(table).groupby("model")[main_score(table)].mean()
        for _, table in _read_existing_tables(layout, _THESIS_TABLES)
    ]
    if thesis_errors:
        headlines |= {
            "paper_best": pd.concat(thesis_errors).min(),
            "paper_mean": pd.concat(thesis_errors).mean(),
        }
    _write_scores_json(headlines, path)


def write_scores(studies: Sequence[Layout], path: Path) -> None:
    """Write each model's main error, and the 95% coverage of the model `auto`, to `path` as JSON.

    `studies` locate the tables of results. A key is `<study>.<table>.<model>.<score>`, with any
    period, horizon or strategy after the model.
    """
    scores: dict[str, float] = {}
    for layout in studies:
        for name, table in _read_existing_tables(layout, [BACKTEST, *_THESIS_TABLES]):
            score = main_score(table)
            varying = [key for key in _TEST_COLUMNS if key in table and table[key].nunique() > 1]
            keys = ["model", *varying]
            means = table.groupby(keys, sort=False, as_index=False).mean(numeric_only=True)
            for _, row in means.iterrows():
                label = ".".join([layout.study, name, *map(str, row[keys])])
                scores[f"{label}.{score}"] = row[score]
                if name == BACKTEST and row["model"] == "auto":
                    scores[f"{label}.coverage_95"] = row["coverage_95"]
    _write_scores_json(scores, path)


def _read_existing_tables(
    layout: Layout, names: Sequence[str]
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the name and the content of each of the study's tables `names` that exists."""
    return ((name, read_csv(layout.table(name))) for name in names if layout.table(name).exists())


def _select_first_test(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of the table's first period, horizon and strategy."""
    for key in table.columns.intersection(list(_TEST_COLUMNS)):
        table = table[table[key] == table[key].iloc[0]]
    return table


def _write_scores_json(values: Mapping[str, Any], path: Path) -> None:
    """Write scores to four decimals. Those that are NaN are left out, as JSON has no NaN."""
    known = {key: value for key, value in values.items() if pd.notna(value)}
    shown = {key: v if isinstance(v, str) else round(v, 4) for key, v in known.items()}
    write_text(json.dumps(shown, indent=1) + "\n", path)
