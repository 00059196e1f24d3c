"""The studies' settings and data, as several benchmarks read them."""

from pathlib import Path

import pandas as pd
import yaml

from previsio.pipeline.entries import Entry
from previsio.pipeline.parameters import Block
from previsio.pipeline.study import StudySettings
from previsio.series.frames import to_panel
from previsio.series.panel import Panel
from previsio.studies.barcelona.settings import COVARIATES


def read_settings(study: str = "barcelona", budget: str = "quick") -> StudySettings:
    """Return a study's settings from params.yaml, at the budget "quick" or "paper"."""
    return _read_study(study, budget)[0]


def read_entries(
    table: str, family: str, study: str = "barcelona", budget: str = "quick"
) -> list[Entry]:
    """Return the models that params.yaml lists for one family in one table, such as "backtest"."""
    entries = _read_study(study, budget)[1]
    return [entry for entry in entries if entry.table == table and entry.family == family]


def read_barcelona_panel() -> Panel:
    """Return Barcelona's six-hourly use by postal code, with covariates, up to its last value."""
    panel = to_panel(pd.read_parquet("data/features/barcelona/backtest.parquet"), known=COVARIATES)
    # The last horizon's rows hold covariates only.
    return panel.history(len(panel.times) - read_settings().backtest.horizon)


def read_temperature_panel() -> Panel:
    """Return the mountain station's hourly temperature."""
    return to_panel(pd.read_parquet("data/features/temperature/hourly.parquet"), "h")


def _read_study(study: str, budget: str) -> tuple[StudySettings, list[Entry]]:
    params = yaml.safe_load(Path("params.yaml").read_text())
    schema = f"previsio.studies.{study}.settings.{study.title()}"
    return Block(schema, study, params[study], params["seed"]).read(budget)
