"""What a user's `predict` may return: an array, a table, or a `Forecast`."""

from typing import Any

import numpy as np
import pandas as pd

from previsio.models.core.forecaster import Forecast
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import ModelError
from previsio.series.panel import Future, Panel

_COLUMNS = ["unique_id", "ds", "forecast"]


def checked_forecast(answer: Any, history: Panel, future: Future) -> Forecast:
    fallbacks = answer.fallbacks if isinstance(answer, Forecast) else {}
    values = _values(answer.values if isinstance(answer, Forecast) else answer, history, future)
    shape = (len(future.times), len(history.ids))
    if values.shape != shape and not (shape[1] == 1 and values.shape == shape[:1]):
        raise ModelError(f"it returned the shape {values.shape}. Return steps x series, {shape}")
    values, has_begun = values.reshape(shape), ~np.isnan(history.y).all(axis=0)
    if len(lacking := np.flatnonzero(~np.isfinite(values).all(axis=0) & has_begun)):
        raise ModelError(
            f"it returned NaN or infinity for the series {history.ids[lacking[0]]}. Return a "
            "number for every step; history.y is NaN in gaps"
        )
    return Forecast(np.where(has_begun, values, np.nan), fallbacks)


def _values(answer: Any, history: Panel, future: Future) -> Floats:
    if answer is None:
        raise ModelError("it returned None. Return an array of steps x series")
    if not isinstance(answer, pd.DataFrame):
        return np.array(answer, float)
    if absent := [name for name in _COLUMNS if name not in answer]:
        raise ModelError(f"its table lacks {', '.join(absent)}. Return {', '.join(_COLUMNS)}")
    wide = answer.pivot(index="ds", columns="unique_id", values="forecast")
    return wide.reindex(index=future.times, columns=history.ids).to_numpy(float)
