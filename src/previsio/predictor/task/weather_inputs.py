"""Fetched weather as a task's covariates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.predictor.task.task import Task
from previsio.series.issued import issued_in

#: Keeps these apart from a table's own columns.
PREFIX = "weather_"


def with_weather(task: Task, table: pd.DataFrame, site_of: Mapping[str, int]) -> Task:
    panel, future, end = task.panel, task.future, len(task.panel.times)
    sites = [own.drop(columns="site").add_prefix(PREFIX) for _, own in table.groupby("site")]
    names = [name for name in sites[0].columns if "@" not in name]
    columns = [site_of[name] for name in panel.ids] if len(sites) > 1 else [0]
    values = {name: np.column_stack([own[name] for own in sites])[:, columns] for name in names}
    ahead = slice(end, end + task.horizon)
    issued = issued_in([own[:end] for own in sites], names)
    return replace(
        task,
        panel=replace(
            panel,
            known={**panel.known, **{name: own[:end] for name, own in values.items()}},
            issued={name: own.astype(np.float32)[:, columns] for name, own in issued.items()},
        ),
        future=replace(
            future, known={**future.known, **{name: own[ahead] for name, own in values.items()}}
        ),
        weather=names,
        made_from={**task.made_from, **dict.fromkeys(names, "weather")},
    )
