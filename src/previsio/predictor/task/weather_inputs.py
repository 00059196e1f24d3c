"""Fetched weather as a task's covariates."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.predictor.task.task import Task
from previsio.runtime.arrays import Floats
from previsio.series.issued import issued_in

#: Keeps these apart from a table's own columns.
PREFIX = "weather_"
_AGO = "<"


def past_column(name: str, years: int | str) -> str:
    """The column that has the weather of so many years ago, where no forecast reaches."""
    return f"{name}{_AGO}{years}"


def with_weather(task: Task, table: pd.DataFrame, site_of: Mapping[str, int]) -> Task:
    panel, future, end = task.panel, task.future, len(task.panel.times)
    sites = [own.drop(columns="site").add_prefix(PREFIX) for _, own in table.groupby("site")]
    names = [name for name in sites[0].columns if not {"@", _AGO} & set(name)]
    columns = [site_of[name] for name in panel.ids] if len(sites) > 1 else [0]

    def by_series(name: str) -> Floats:
        return np.column_stack([own[name] for own in sites])[:, columns]

    values, ahead = {name: by_series(name) for name in names}, slice(end, end + task.horizon)
    agos = dict.fromkeys(name.partition(_AGO)[2] for name in sites[0].columns if _AGO in name)
    years = [{name: by_series(past_column(name, ago))[ahead] for name in names} for ago in agos]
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
        weather_years=[year for year in years if not np.isnan([*year.values()]).any()],
        made_from={**task.made_from, **dict.fromkeys(names, "weather")},
    )
