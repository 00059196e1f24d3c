"""Fetched weather as a problem's covariates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.api.problem import Problem
from previsio.series.issued import issued_in

#: Keeps these apart from a table's own columns.
PREFIX = "weather_"


def with_weather(problem: Problem, table: pd.DataFrame, site_of: Mapping[str, int]) -> Problem:
    panel, future, end = problem.panel, problem.future, len(problem.panel.times)
    sites = [own.drop(columns="site").add_prefix(PREFIX) for _, own in table.groupby("site")]
    names = [name for name in sites[0].columns if "@" not in name]
    columns = [site_of[name] for name in panel.ids] if len(sites) > 1 else [0]
    values = {name: np.column_stack([own[name] for own in sites])[:, columns] for name in names}
    issued = issued_in([own[:end] for own in sites], names)
    return replace(
        problem,
        panel=replace(
            panel,
            known={**panel.known, **{name: own[:end] for name, own in values.items()}},
            issued={name: own.astype(np.float32)[:, columns] for name, own in issued.items()},
        ),
        future=replace(
            future, known={**future.known, **{name: own[end:] for name, own in values.items()}}
        ),
        weather=names,
    )
