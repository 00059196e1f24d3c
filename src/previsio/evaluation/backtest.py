"""Rolling-origin backtests.

Which origins a plan forecasts from, and which rows each of its scores covers.
"""

from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan, Protocol, span_of
from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Curves
from previsio.models.core.own_clock import predict_from, training_history
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.runtime.parallel import parallel_map
from previsio.series.panel import Panel

_ORIGINS_PER_TASK = 16


def backtest(
    model: Forecaster[Any], panel: Panel, origins: Integers, protocol: Protocol, fit: bool = True
) -> ForecastLog:
    """Forecast from each of the positions `origins` in turn, with what had been reported by then.

    Without `fit`, the model is used as it is, so it must have been fitted before the first origin.
    A single fit is made on `model` itself. Several are made side by side, on copies.
    """
    panel = model.visible(panel)
    if not len(origins) or origins[0] <= protocol.delay:
        raise PrevisioError("The backtest has no origin with data before it. Start it later.")
    if fit:
        history = panel.history(int(origins[-1]) - protocol.delay)
        model.prepare(history, protocol.delay + protocol.horizon, len(origins))
    if fit and protocol.refit and protocol.refit < len(origins):
        task = partial(_refit_and_forecast, model, panel, protocol)
        refits = parallel_map(task, _in_runs(origins, protocol.refit), "refits")
        runs, (_, choices, curves) = [run for run, _, _ in refits], refits[-1]
    else:
        if fit:
            _fit(model, panel, int(origins[0]), protocol)
        size = len(origins) if model.takes_origins_together else _ORIGINS_PER_TASK
        runs = parallel_map(
            partial(_forecast, model, panel, protocol), _in_runs(origins, size), "runs of origins"
        )
        choices, curves = model.choices(), model.loss_curves()
    forecasts = [forecast for run in runs for forecast in run]
    if (beyond := origins[-1] + 1 - len(panel.times)) > 0:
        panel = panel.extended(panel.future(len(panel.times), beyond))

    def stacked(tables: list[dict[str, Floats]]) -> dict[str, Floats]:
        names = [name for name in tables[0] if all(name in table for table in tables)]
        return {n: np.stack([table[n][protocol.delay :] for table in tables]) for n in names}

    arrays = stacked(
        [{"values": f.values} | ({} if f.doubt is None else {"doubt": f.doubt}) for f in forecasts]
    )
    return ForecastLog(
        panel,
        panel.times[origins],
        protocol.delay,
        arrays["values"],
        [forecast.fallbacks for forecast in forecasts],
        choices=choices | model.summary(forecasts),
        curves=curves,
        own_bounds=stacked([forecast.bounds for forecast in forecasts]),
        departures=stacked([forecast.members for forecast in forecasts]),
        doubts=arrays.get("doubt"),
        offsets=stacked([forecast.offsets for forecast in forecasts]),
    )


def _fit(model: Forecaster[Any], panel: Panel, origin: int, protocol: Protocol) -> None:
    history = panel.history(origin - protocol.delay)
    model.fit(training_history(model, history), protocol.delay + protocol.horizon, protocol.step)


def _in_runs(origins: Integers, size: int) -> list[list[int]]:
    return [origins[start : start + size].tolist() for start in range(0, len(origins), size)]


def _refit_and_forecast(
    model: Forecaster[Any], panel: Panel, protocol: Protocol, origins: list[int]
) -> tuple[list[Forecast], dict[str, float], Curves]:
    model = deepcopy(model)
    _fit(model, panel, origins[0], protocol)
    return _forecast(model, panel, protocol, origins), model.choices(), model.loss_curves()


def _forecast(
    model: Forecaster[Any], panel: Panel, protocol: Protocol, origins: list[int]
) -> list[Forecast]:
    ends, reach = [origin - protocol.delay for origin in origins], protocol.delay + protocol.horizon
    forecasts = predict_from(model, panel, ends, reach)
    for end, forecast in zip(ends, forecasts, strict=True):
        _require_complete(forecast.values, panel.history(end), reach, type(model).__name__)
    return forecasts


def _require_complete(values: Floats, history: Panel, steps: int, model: str) -> None:
    """A missing forecast would drop a hard case from the scores."""
    if values.shape != (steps, len(history.ids)):
        raise ValueError(f"{model} returned {values.shape}, not {steps} steps x series")
    for series in np.flatnonzero(~np.isfinite(values).all(axis=0)):
        if not np.isnan(history.y[:, series]).all():
            name, end = history.ids[series], history.times[-1]
            raise PrevisioError(f"{model} gave no finite forecast for {name} after {end}.")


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
