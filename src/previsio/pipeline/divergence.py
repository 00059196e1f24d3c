"""A network that diverged is a result, with the files that DVC expects and a run that says so."""

from pathlib import Path
from typing import Any

import pandas as pd

from previsio.pipeline.entries import BACKTEST, Entry
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.errors import DivergedError, warn
from previsio.runtime.files import atomic, write_parquet, write_text

_NOTE = "diverged.txt"


def store_divergence(study: Study[Any], entry: Entry) -> RunRecord:
    layout, table, name = study.layout, entry.table, entry.name
    warn(f"{name}: {DivergedError()} Its row will say so.")
    if table != BACKTEST:
        with atomic(layout.model(name)) as draft:
            write_text("This network diverged, so it has no weights.\n", draft / _NOTE)
    no_rows = pd.DataFrame(columns=["unique_id", "ds", "y", "forecast"])
    write_parquet(no_rows, layout.predictions(table, name))
    return study.record_run(table, name, entry.family, entry.params, is_diverged=True, metrics={})


def holds_divergence(model: Path) -> bool:
    """Whether that folder has a note in place of a network."""
    return (model / _NOTE).exists()
