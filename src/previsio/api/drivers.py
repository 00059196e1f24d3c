"""A forecast split by what drives it."""

import numpy as np
import pandas as pd

from previsio.api.outlook import Outlook
from previsio.api.problem import Problem
from previsio.runtime.arrays import Floats
from previsio.series.frames import KEYS
from previsio.series.totals import group_sums

_UNEXPLAINED = "unexplained"


def driver_table(outlook: Outlook) -> pd.DataFrame:
    """The forecast's rows, with a column for each driver. Those add up to the forecast."""
    problem, model = outlook.holdout.problem, outlook.model
    explained = model.explain(model.visible(problem.panel), problem.future)
    level, drivers = next(iter(explained), _UNEXPLAINED), dict[str, Floats]()
    for name, values in list(explained.items())[1:]:
        kind = _kind(name, problem)
        drivers[kind] = drivers.get(kind, 0) + np.nan_to_num(values)
    # The level also takes what the user's limits changed.
    drivers = {level: outlook.parts.forecasts[-1] - sum(drivers.values(), 0.0), **drivers}
    columns = {name: np.where(outlook.is_forecast, own, 0) for name, own in drivers.items()}
    if problem.groups:
        columns = {
            n: np.hstack([own, group_sums(own, problem.groups)]) for n, own in columns.items()
        }
    rows = outlook.rows
    series = pd.Index([*problem.panel.ids, *problem.groups]).get_indexer(
        pd.Index(rows["unique_id"])
    )
    picked = {name: own[rows["step"] - 1, series] for name, own in columns.items()}
    return problem.shown(rows[KEYS].assign(**picked))


def _kind(name: str, problem: Problem) -> str:
    """All the weather is one driver, as are all holidays, and all the words of one column."""
    place = problem.options.holidays
    if name in problem.weather:
        return "weather"
    return "holidays" if place and name.startswith(f"{place} ") else name.partition("=")[0]
