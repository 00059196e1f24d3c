"""The settings and data that several benchmarks share."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from previsio.pipeline.entries import Entry
from previsio.pipeline.parameters import Block
from previsio.pipeline.study import StudySettings
from previsio.series.frames import to_panel
from previsio.series.panel import Panel
from previsio.studies.barcelona.settings import COVARIATES, INPUTS


def _block(study: str, budget: str) -> tuple[StudySettings, list[Entry]]:
    params = yaml.safe_load(Path("params.yaml").read_text())
    schema = f"previsio.studies.{study}.settings.{study.title()}"
    return Block(schema, study, params[study], params["seed"]).read(budget)


def settings_of(study: str = "barcelona", budget: str = "quick") -> StudySettings:
    return _block(study, budget)[0]


def entries_of(
    table: str, family: str, study: str = "barcelona", budget: str = "quick"
) -> list[Entry]:
    return [e for e in _block(study, budget)[1] if (e.table, e.family) == (table, family)]


def models_of(table: str, family: str, study: str = "barcelona", budget: str = "quick") -> dict:
    """The settings of one family's models in a table, by name."""
    return {entry.name: entry.settings for entry in entries_of(table, family, study, budget)}


def barcelona_panel() -> Panel:
    """Without the rows after the data, which hold covariates only."""
    whole = to_panel(pd.read_parquet("data/features/barcelona/backtest.parquet"), known=COVARIATES)
    return whole.history(len(whole.times) - settings_of().backtest.horizon)


def temperature_panel() -> Panel:
    return to_panel(pd.read_parquet("data/features/temperature/hourly.parquet"), "h")


def thesis_rows(test: bool) -> tuple[pd.DataFrame, np.ndarray]:
    rows = pd.read_parquet("data/features/barcelona/paper.parquet")
    rows = rows[rows["is_test"] == test]
    return rows[INPUTS].astype(np.float32), rows["y"].to_numpy()
