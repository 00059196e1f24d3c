"""A task's past forecasts as scored rows, and those as a leaderboard."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from previsio.evaluation.calibration import Calibrator
from previsio.evaluation.leaderboard import build_leaderboard, tabulate_with_intervals
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan
from previsio.models.baselines import LAST_YEAR, choose_baselines
from previsio.predictor.task import Task
from previsio.series.forecast import LEVELS, MODEL_BOUND_PREFIX

T = TypeVar("T")

_FIRST_COLUMNS = ["model", "wape", "mae", "rmse", "mase", "bias"]


def tabulate_backtest(
    log: ForecastLog, task: Task, warm_up: int, levels: Sequence[float] = LEVELS
) -> pd.DataFrame:
    """Return a backtest's `log` as a row for each series, origin and step that has an outcome.

    The rows have `y`, `forecast` and the bounds, and leave out the first `warm_up` origins, which
    only calibrate the intervals. A log without intervals is clipped to the task's limits, and gets
    calibrated ones at `levels` percent. Any uncalibrated bounds that the model itself gave get
    columns too, whose names start with `MODEL_BOUND_PREFIX`.
    """
    if not log.bounds:
        log = Calibrator(log, task.limits).with_bounds(levels)
    model_bounds = {
        f"{MODEL_BOUND_PREFIX}{name}": values for name, values in log.own_bounds.items()
    }
    return tabulate_with_intervals(replace(log, bounds={**log.bounds, **model_bounds}), warm_up)


def rank_forecasts(
    forecasts: Mapping[str, pd.DataFrame], task: Task, plan: Plan, sparse: bool | None = None
) -> pd.DataFrame:
    """Return the leaderboard of a backtest: a row of scores for each model, the best first.

    `forecasts` has each model's past forecasts and outcomes by its name, and `plan` says how they
    were made. Models are sorted by RMSE if the series are `sparse` (intermittent), and else by MAE.
    By default, the majority of the task's series decides that.
    """
    if sparse is None:
        sparse = task.is_mostly_sparse
    # With under a year of data, it would only repeat another baseline.
    if LAST_YEAR in forecasts and (forecasts[LAST_YEAR]["fallback"] != "").all():
        other_names = [name for name in forecasts if name != LAST_YEAR]
        forecasts = LazyMapping(other_names, forecasts.__getitem__)
    baseline_names = [name for name in choose_baselines(task.panel.frequency) if name in forecasts]
    table = build_leaderboard(forecasts, plan, baseline_names, "rmse" if sparse else "wape")
    other_columns = table.columns.drop([*_FIRST_COLUMNS, "period", "horizon"])
    table = table[[*_FIRST_COLUMNS, *other_columns]]
    return table.sort_values("rmse" if sparse else "mae", kind="stable", ignore_index=True)


def build_backtest_table(forecasts: Mapping[str, pd.DataFrame], task: Task) -> pd.DataFrame:
    """Join each model's scored rows into the table that a user gets, with a column `model`."""
    rows = pd.concat(forecasts, names=["model"]).reset_index("model").reset_index(drop=True)
    return task.localize_times(rows.drop(columns=["few_scores", "naive_error"]))


class LazyMapping(Mapping[str, T]):
    """A mapping that computes each value on use and keeps none, as all would fill the memory."""

    def __init__(self, names: Sequence[str], compute: Callable[[str], T]) -> None:
        self._names = names
        self._compute = compute

    def __getitem__(self, name: str) -> T:
        if name not in self:
            raise KeyError(name)
        return self._compute(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
