"""The settings and data that several benchmarks share."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from previsio.pipeline.parameters import Block
from previsio.pipeline.study import StudySettings
from previsio.runtime.settings import at_budget
from previsio.series.frames import to_panel
from previsio.series.panel import Panel
from previsio.studies.barcelona.raw import INPUTS
from previsio.studies.barcelona.settings import COVARIATES, Barcelona


def settings_of(schema: type[StudySettings] = Barcelona, budget: str = "quick") -> StudySettings:
    name = schema.__name__.lower()
    block = at_budget(yaml.safe_load(Path("params.yaml").read_text())[name], budget, name)
    return Block.checked(schema, name, block).settings()


def barcelona_panel() -> Panel:
    """Without the rows after the data, which hold covariates only."""
    whole = to_panel(pd.read_parquet("data/features/barcelona/backtest.parquet"), known=COVARIATES)
    return whole.history(len(whole.times) - settings_of().backtest.horizon)


def thesis_rows(test: bool) -> tuple[pd.DataFrame, np.ndarray]:
    rows = pd.read_parquet("data/features/barcelona/paper.parquet")
    rows = rows[rows["is_test"] == test]
    return rows[INPUTS].astype(np.float32), rows["y"].to_numpy()
