"""The thesis's XGBoost, made to forecast: its 15 inputs, and no past values."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from xgboost import XGBRegressor

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.runtime.arrays import Floats
from previsio.series.panel import Future, Panel
from previsio.studies.barcelona.data.features import date_inputs
from previsio.studies.barcelona.raw import INPUTS
from previsio.studies.barcelona.settings import ThesisSettings


class ThesisXGBoost(Forecaster[ThesisSettings]):
    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        y = history.y.ravel()
        inputs = _inputs(history.ids, history.times, history.known)
        self._model = XGBRegressor(**self.settings.params.given, random_state=self.seed)
        self._model.fit(inputs[~np.isnan(y)], y[~np.isnan(y)])

    def predict(self, history: Panel, future: Future) -> Forecast:
        values = self._model.predict(_inputs(history.ids, future.times, future.known))
        values = values.reshape(len(future.times), -1).astype(float)
        return Forecast(np.where(np.isnan(history.y).all(axis=0), np.nan, values))


def _inputs(ids: list[str], times: pd.DatetimeIndex, known: Mapping[str, Floats]) -> Floats:
    dates = {name: values[:, None] for name, values in date_inputs(times).items()}
    columns = {**known, **dates, "postal_code": np.array(ids, float)}
    shape = (len(times), len(ids))
    wide = [np.broadcast_to(columns[name], shape).ravel() for name in INPUTS if name in columns]
    return np.stack(wide, axis=1, dtype=np.float32)
