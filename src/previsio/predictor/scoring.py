"""A task's past forecasts as scored rows, and those as a leaderboard.

A mapping that keeps no values, for those that would fill the memory together.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from previsio.evaluation.calibration import Calibrator
from previsio.evaluation.leaderboard import leaderboard, scored_rows
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan
from previsio.models.baselines import LAST_YEAR, baselines_for
from previsio.predictor.task import Task
from previsio.series.forecast import LEVELS, OWN

T = TypeVar("T")


class MadeOnUse(Mapping[str, T]):
    def __init__(self, names: Sequence[str], make: Callable[[str], T]) -> None:
        self._names, self._make = names, make

    def __getitem__(self, name: str) -> T:
        if name not in self:
            raise KeyError(name)
        return self._make(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


_FIRST = ["model", "wape", "mae", "rmse", "mase", "bias"]


def rows_of(
    log: ForecastLog, task: Task, warm_up: int, levels: Sequence[float] = LEVELS
) -> pd.DataFrame:
    """The forecasts after the warm-up that have an outcome, within the limits and with bounds."""
    log = log if log.bounds else Calibrator(log, task.limits).with_bounds(levels)
    own = {f"{OWN}{name}": values for name, values in log.own_bounds.items()}
    return scored_rows(replace(log, bounds={**log.bounds, **own}), warm_up)


def ranked(
    forecasts: Mapping[str, pd.DataFrame], task: Task, plan: Plan, sparse: bool | None = None
) -> pd.DataFrame:
    """Best first. Sparse series are judged by squared error; by default, most series decide."""
    sparse = task.is_mostly_sparse if sparse is None else sparse
    # With under a year of data, it would only repeat another baseline.
    if LAST_YEAR in forecasts and (forecasts[LAST_YEAR]["fallback"] != "").all():
        others = [name for name in forecasts if name != LAST_YEAR]
        forecasts = MadeOnUse(others, forecasts.__getitem__)
    plain = [name for name in baselines_for(task.panel.frequency) if name in forecasts]
    table = leaderboard(forecasts, plan, plain, "rmse" if sparse else "wape")
    ordered = table[[*_FIRST, *table.columns.drop([*_FIRST, "period", "horizon"])]]
    return ordered.sort_values("rmse" if sparse else "mae", kind="stable", ignore_index=True)


def past_table(forecasts: Mapping[str, pd.DataFrame], task: Task) -> pd.DataFrame:
    """The rows of several models, as a user is given them."""
    rows = pd.concat(forecasts, names=["model"]).reset_index("model").reset_index(drop=True)
    return task.shown(rows.drop(columns=["few_scores", "naive_error"]))
