"""Rolling-origin backtests (time series cross-validation), and the origins that a plan asks for.

An origin is the first time that a forecast is for, given as a row number of the panel.
"""

from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan, Protocol, parse_period
from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Curves
from previsio.models.core.own_clock import predict_on_own_clocks, prepare_training_history
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.runtime.parallel import parallel_map
from previsio.series.panel import Panel

#: The name of the period that is scored where the data holds none of the plan's.
LATEST = "latest"
#: The most origins in that period: a year of daily ones.
_MAX_LATEST_ORIGINS = 365
#: No backtest has an origin within this first share of the data.
TRAINING_SHARE = 0.25


def backtest(
    model: Forecaster[Any], panel: Panel, origins: Integers, protocol: Protocol, fit: bool = True
) -> ForecastLog:
    """Forecast from each of the rows `origins`, with only what had been reported by then.

    Without `fit`, the model is used as it is, so it must have been fitted before the first origin.
    A single fit is made on `model` itself. Refits are made in parallel, on copies.
    """
    log, _ = backtest_and_keep_fit(model, panel, origins, protocol, fit)
    return log


def backtest_and_keep_fit(
    model: Forecaster[Any], panel: Panel, origins: Integers, protocol: Protocol, fit: bool = True
) -> tuple[ForecastLog, Forecaster[Any]]:
    """Forecast from each of the rows `origins`, and return the log and a model to fit further.

    `protocol` has the horizon, the reporting delay and the origins between refits. A single fit is
    made on `model` itself, and none without `fit`. Refits are made on copies. The returned model is
    the last of those if it can be fitted further, and otherwise `model`.
    """
    panel = model.select_visible_covariates(panel)
    if not len(origins) or origins[0] <= protocol.delay:
        raise PrevisioError("The backtest has no origin with data before it. Start it later.")
    if fit:
        history = panel.history(int(origins[-1]) - protocol.delay)
        model.prepare(history, protocol.delay + protocol.horizon, len(origins))

    if fit and protocol.refit and protocol.refit < len(origins):
        refit = partial(_refit_and_forecast, model, panel, protocol, int(origins[-1]))
        refits = parallel_map(refit, _split_origins(origins, protocol.refit), "refits")
        batches = [batch for batch, _, _, _ in refits]
        _, choices, curves, latest_fit = refits[-1]
        model = latest_fit or model
    else:
        if fit:
            _fit_before(model, panel, int(origins[0]), protocol)
        size = len(origins) if model.takes_origins_together else model.origins_per_task
        task = partial(_forecast_origins, model, panel, protocol)
        batches = parallel_map(task, _split_origins(origins, size), "runs of origins")
        choices = model.choices()
        curves = model.loss_curves()

    forecasts = [forecast for batch in batches for forecast in batch]
    choices = choices | model.summarise_estimates(forecasts)
    return _build_log(panel, origins, protocol.delay, forecasts, choices, curves), model


def plan_origins(panel: Panel, plan: Plan) -> tuple[Integers, int]:
    """Return the panel's rows to forecast from, and how many of the first are only the warm-up.

    The origins are `plan.step` apart, from the start of the plan's first scored period to the end
    of its last. Those of the warm-up come before, and calibrate the intervals without being scored.
    The first quarter of the data is kept for training, whatever the periods say. If the data holds
    none of the periods, origins in its last quarter are scored.
    """
    times = panel.times.tz_localize(None)
    length = len(times)
    earliest = int(TRAINING_SHARE * length) + plan.delay + 1
    stop = length - plan.horizon + 1
    starts, ends = zip(*map(parse_period, plan.periods.values()), strict=True)
    periods_start = int(np.count_nonzero(times < min(starts)))
    periods_stop = int(np.count_nonzero(times <= max(ends)))
    scored = np.arange(periods_start, min(periods_stop, stop), plan.step)
    scored = scored[scored >= earliest]
    if not len(scored):
        print(f"The data holds none of the periods, so its last part is scored, as '{LATEST}'.")
        scored = np.arange(length, max(3 * length // 4, earliest) - 1, -plan.step)[::-1]
        scored = scored[scored < stop][-_MAX_LATEST_ORIGINS:]
    if not len(scored):
        raise PrevisioError(
            f"{length} times, from {times[0]} to {times[-1]}, are too few to test forecasts of "
            f"{plan.horizon} steps. Use more data, or lower backtest.horizon in params.yaml."
        )
    warm_up = scored[0] - plan.step * np.arange(plan.warm_up, 0, -1)
    warm_up = warm_up[warm_up >= earliest]
    return np.concatenate([warm_up, scored]), len(warm_up)


def split_by_period(rows: pd.DataFrame, plan: Plan) -> dict[str, pd.DataFrame]:
    """Split a table of forecasts by the plan's period that each `origin` lies in.

    Empty periods are left out. If all are empty, every row is returned under `LATEST`.
    """
    origins = rows["origin"].dt.tz_localize(None)
    tables = {
        name: rows[origins.between(*parse_period(period))] for name, period in plan.periods.items()
    }
    return {name: table for name, table in tables.items() if len(table)} or {LATEST: rows}


def split_by_period_and_horizon(
    rows: pd.DataFrame, plan: Plan
) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Yield each of the plan's periods and horizons by name, with the forecast rows it scores."""
    for period, table in split_by_period(rows, plan).items():
        for horizon, steps in plan.horizons.items():
            yield period, horizon, table[table["step"] <= steps]


def _split_origins(origins: Integers, size: int) -> list[list[int]]:
    """Split `origins` into consecutive batches of at most `size`."""
    return [origins[start : start + size].tolist() for start in range(0, len(origins), size)]


def _refit_and_forecast(
    model: Forecaster[Any], panel: Panel, protocol: Protocol, last_origin: int, origins: list[int]
) -> tuple[list[Forecast], dict[str, float], Curves, Forecaster[Any] | None]:
    """Fit a copy of `model` before the first of `origins`, rows of `panel`, and forecast from each.

    `protocol` has the horizon and the reporting delay. Return the forecasts, the settings that the
    fit chose, its loss curves, and the fitted copy or None. The copy is only of use as the start of
    a later fit, so it is returned only if `origins` has the whole backtest's `last_origin` and the
    model can be fitted further.
    """
    model = deepcopy(model)
    _fit_before(model, panel, origins[0], protocol)
    forecasts = _forecast_origins(model, panel, protocol, origins)
    is_reusable = last_origin in origins and type(model).fit_further is not Forecaster.fit_further
    return forecasts, model.choices(), model.loss_curves(), model if is_reusable else None


def _fit_before(model: Forecaster[Any], panel: Panel, origin: int, protocol: Protocol) -> None:
    """Fit `model` in place on the rows of `panel` that had been reported by the row `origin`.

    Values are reported `protocol.delay` steps late, so the model learns to forecast those steps as
    well as the horizon.
    """
    history = panel.history(origin - protocol.delay)
    model.fit(
        prepare_training_history(model, history), protocol.delay + protocol.horizon, protocol.step
    )


def _forecast_origins(
    model: Forecaster[Any], panel: Panel, protocol: Protocol, origins: list[int]
) -> list[Forecast]:
    """Return the fitted model's forecast for each origin: the delay's steps, then the horizon's.

    `origins` are row numbers of `panel`. Each forecast sees only the values reported by then.
    """
    ends = [origin - protocol.delay for origin in origins]
    steps = protocol.delay + protocol.horizon
    forecasts = predict_on_own_clocks(model, panel, ends, steps)
    for end, forecast in zip(ends, forecasts, strict=True):
        _require_complete(forecast.values, panel.history(end), steps, type(model).__name__)
    return forecasts


def _require_complete(values: Floats, history: Panel, steps: int, model_name: str) -> None:
    """Raise an error unless `values` is steps x series, and finite for each series that has begun.

    A missing forecast would drop a hard case from the scores.
    """
    if values.shape != (steps, len(history.ids)):
        raise ValueError(f"{model_name} returned {values.shape}, not {steps} steps x series")
    for series in np.flatnonzero(~np.isfinite(values).all(axis=0)):
        if not np.isnan(history.y[:, series]).all():
            raise PrevisioError(
                f"{model_name} gave no finite forecast for {history.ids[series]} after "
                f"{history.times[-1]}."
            )


def _build_log(
    panel: Panel,
    origins: Integers,
    delay: int,
    forecasts: list[Forecast],
    choices: dict[str, float],
    curves: Curves,
) -> ForecastLog:
    """Stack one forecast for each origin into a log, whose arrays are origins x steps x series.

    Each loses its first `delay` steps, which lie before its origin. `origins` are row numbers of
    `panel`, which is extended if the last lies beyond its end. `choices` and `curves` are what the
    fit chose and its loss curves.

    A model's own interval bounds, and its `doubts` (standard deviations that it expects beyond its
    past errors), are kept only if every forecast has them. `departures` and `offsets` say how far
    an ensemble's members and the model's own quantiles lie from the forecast, and are NaN at an
    origin that lacks one.
    """
    rows_beyond_end = origins[-1] + 1 - len(panel.times)
    if rows_beyond_end > 0:
        panel = panel.append_future(panel.future(len(panel.times), rows_beyond_end))

    def stack(arrays: list[Floats]) -> Floats:
        return np.stack([values[delay:] for values in arrays])

    def stack_by_name(by_origin: list[dict[str, Floats]]) -> dict[str, Floats]:
        names = [name for name in by_origin[0] if all(name in arrays for arrays in by_origin)]
        return {name: stack([arrays[name] for arrays in by_origin]) for name in names}

    def stack_with_gaps(by_origin: list[dict[str, Floats]]) -> dict[str, Floats]:
        names = dict.fromkeys(name for arrays in by_origin for name in arrays)
        blank = np.full(forecasts[0].values.shape, np.nan, np.float32)
        return {name: stack([arrays.get(name, blank) for arrays in by_origin]) for name in names}

    doubts = [forecast.doubt for forecast in forecasts if forecast.doubt is not None]
    return ForecastLog(
        panel,
        panel.times[origins],
        delay,
        stack([forecast.values for forecast in forecasts]),
        [forecast.fallbacks for forecast in forecasts],
        choices=choices,
        curves=curves,
        own_bounds=stack_by_name([forecast.bounds for forecast in forecasts]),
        departures=stack_with_gaps([forecast.members for forecast in forecasts]),
        doubts=stack(doubts) if len(doubts) == len(forecasts) else None,
        offsets=stack_with_gaps([forecast.offsets for forecast in forecasts]),
    )
