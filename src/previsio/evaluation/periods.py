"""Which origins a plan forecasts from, and which rows each of its scores covers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from previsio.evaluation.settings import Plan, span_of
from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Panel

#: The one period of data that holds none of the plan's.
LATEST = "latest"
_MOST_LATEST = 365


def planned_origins(panel: Panel, plan: Plan) -> tuple[Integers, int]:
    """Every origin, and how many of the first are only the warm-up.

    The first quarter of the data is kept for training, whatever the periods say.
    """
    times, (length, _) = panel.times.tz_localize(None), panel.y.shape
    earliest, stop = length // 4 + plan.delay + 1, length - plan.horizon + 1
    firsts, lasts = zip(*map(span_of, plan.periods.values()), strict=True)
    start = int(np.count_nonzero(times < min(firsts)))
    scored = np.arange(start, min(np.count_nonzero(times <= max(lasts)), stop), plan.step)
    scored = scored[scored >= earliest]
    if not len(scored):
        print(f"The data holds none of the periods, so its last part is scored, as '{LATEST}'.")
        scored = np.arange(length, max(3 * length // 4, earliest) - 1, -plan.step)[::-1]
        scored = scored[scored < stop][-_MOST_LATEST:]
    if not len(scored):
        raise PrevisioError(
            f"{length} times, from {times[0]} to {times[-1]}, are too few to test forecasts of "
            f"{plan.horizon} steps. Use more data, or lower backtest.horizon in params.yaml."
        )
    warm_up = scored[0] - plan.step * np.arange(plan.warm_up, 0, -1)
    warm_up = warm_up[warm_up >= earliest]
    return np.concatenate([warm_up, scored]), len(warm_up)


def by_period(rows: pd.DataFrame, plan: Plan) -> dict[str, pd.DataFrame]:
    origin = rows["origin"].dt.tz_localize(None)
    parts = {name: rows[origin.between(*span_of(period))] for name, period in plan.periods.items()}
    return {name: part for name, part in parts.items() if len(part)} or {LATEST: rows}


def by_period_and_horizon(
    rows: pd.DataFrame, plan: Plan
) -> Iterator[tuple[str, str, pd.DataFrame]]:
    for period, part in by_period(rows, plan).items():
        for horizon, steps in plan.horizons.items():
            yield period, horizon, part[part["step"] <= steps]
