"""A forecast split by what drives it."""

import numpy as np
import pandas as pd

from previsio.models.core.own_clock import explain_from
from previsio.predictor.fitted import Fitted
from previsio.runtime.arrays import Floats
from previsio.series.frames import KEYS
from previsio.series.totals import group_sums

_UNEXPLAINED = "unexplained"


def driver_table(fitted: Fitted, rows: pd.DataFrame) -> pd.DataFrame:
    """The forecast's `rows`, with a column for each driver. Those add up to the forecast."""
    task, model = fitted.task, fitted.latest_model
    explained = explain_from(model, model.visible(task.extended), fitted.end, task.horizon)
    level, drivers = next(iter(explained), _UNEXPLAINED), dict[str, Floats]()
    is_own = ~np.isin(task.panel.ids, fitted.beaten)
    for name, values in list(explained.items())[1:]:
        # All the weather is one driver, as are all holidays, and all the words of one column.
        kind = task.made_from.get(name, name)
        drivers[kind] = drivers.get(kind, 0) + np.nan_to_num(values) * is_own
    # The level also takes what the user's limits changed.
    forecast = fitted.log.since(-1).clipped(*task.limits).forecasts[0]
    drivers = {level: forecast - sum(drivers.values(), 0.0), **drivers}
    is_shown = task.is_wanted & ~np.isnan(forecast)
    columns = {name: np.where(is_shown, own, 0) for name, own in drivers.items()}
    if task.groups:
        columns = {n: np.hstack([own, group_sums(own, task.groups)]) for n, own in columns.items()}
    series = pd.Index([*task.panel.ids, *task.groups]).get_indexer(pd.Index(rows["unique_id"]))
    picked = {name: own[rows["step"] - 1, series] for name, own in columns.items()}
    return task.shown(rows[KEYS].assign(**picked))
