"""What a user's model may return: arrays, tables, or a `Forecast`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from previsio.models.core.forecaster import Forecast
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import ModelError
from previsio.series.panel import Future, Panel

_COLUMNS = ["unique_id", "ds", "forecast"]
_BOUND = r"(lo|hi)_[1-9]\d?(\.\d*[1-9])?"


def checked_forecast(answer: Any, history: Panel, future: Future) -> Forecast:
    given = answer if isinstance(answer, Forecast) else Forecast(answer)
    table = given.values if isinstance(given.values, pd.DataFrame) else pd.DataFrame()
    bounds: Mapping[str, Any] = given.bounds or {
        name: table.assign(forecast=table[name])
        for name in map(str, table.columns)
        if re.fullmatch(_BOUND, name)
    }
    if not isinstance(bounds, Mapping):
        raise ModelError("its bounds are no dict. Return them as {'lo_95': low, 'hi_95': high}")
    for name in bounds:
        pair = {f"{side}{name[2:]}" for side in ("lo", "hi")}
        if not re.fullmatch(_BOUND, name) or not pair <= bounds.keys():
            raise ModelError(f"it returned the bound {name}. Return pairs, such as lo_95 and hi_95")
    return Forecast(
        _checked(given.values, history, future),
        given.fallbacks,
        bounds={name: _checked(own, history, future) for name, own in bounds.items()},
    )


def checked_drivers(
    answer: Any, values: Floats, history: Panel, future: Future
) -> dict[str, Floats]:
    """`values` are the forecast that they explain."""
    if not isinstance(answer, Mapping) or answer.keys() & {"unique_id", "ds"}:
        raise ModelError(
            "it returned no dict of drivers. Return steps x series for each one's name"
        )
    drivers = {str(name): _checked(own, history, future) for name, own in answer.items()}
    slack = 1e-3 * np.nanmax(np.abs(values)) + 1e-9
    if drivers and (np.abs(sum(drivers.values()) - values) > slack).any():
        raise ModelError("its drivers do not add up to its forecast. Put the rest in the first one")
    return drivers


def _checked(answer: Any, history: Panel, future: Future) -> Floats:
    values, shape = _values(answer, history, future), (len(future.times), len(history.ids))
    if values.shape != shape and not (shape[1] == 1 and values.shape == shape[:1]):
        raise ModelError(f"it returned the shape {values.shape}. Return steps x series, {shape}")
    values, has_begun = values.reshape(shape), ~np.isnan(history.y).all(axis=0)
    if len(lacking := np.flatnonzero(~np.isfinite(values).all(axis=0) & has_begun)):
        raise ModelError(
            f"it returned NaN or infinity for the series {history.ids[lacking[0]]}. Return a "
            "number for every step; history.y is NaN in gaps"
        )
    return np.where(has_begun, values, np.nan)


def _values(answer: Any, history: Panel, future: Future) -> Floats:
    if answer is None:
        raise ModelError("it returned None. Return an array of steps x series")
    if not isinstance(answer, pd.DataFrame):
        return np.array(answer, float)
    if absent := [name for name in _COLUMNS if name not in answer]:
        raise ModelError(f"its table lacks {', '.join(absent)}. Return {', '.join(_COLUMNS)}")
    wide = answer.pivot(index="ds", columns="unique_id", values="forecast")
    return wide.reindex(index=future.times, columns=history.ids).to_numpy(float)
