"""The adapter that makes any regressor a forecaster."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.regressor import Regressor
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.calendars import calendar_inputs
from previsio.series.panel import Future, Panel

#: A regressor's inputs at some times of a panel, each as an array that fits times x series.
Inputs = Callable[[Panel, Future], Mapping[str, Floats]]

#: With fewer rows no regressor is fitted, and the last value stands in.
FEWEST_ROWS = 6


def calendar_and_covariates(panel: Panel, when: Future) -> dict[str, Floats]:
    """Covariates are numbered, since some libraries refuse a name such as `use [kWh]`."""
    calendar = calendar_inputs(when.times, panel.frequency)
    covariates = [*when.known.values(), *panel.static.values()]
    return {
        "series": np.arange(len(panel.ids), dtype=float),
        "year": when.times.year.to_numpy(float)[:, None],
        **{name: values[:, None] for name, values in calendar.items()},
        **{f"covariate_{number}": values for number, values in enumerate(covariates)},
    }


class RegressorForecaster(Forecaster[ForecasterSettings]):
    """Each series and time is a row. One regressor learns them all, or one for each series."""

    def __init__(
        self,
        settings: ForecasterSettings,
        regressor: Regressor[Any],
        inputs: Inputs = calendar_and_covariates,
        per_series: bool = False,
    ) -> None:
        super().__init__(settings, regressor.seed)
        self._unfitted, self._inputs, self._per_series = regressor, inputs, per_series

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        names, inputs = self._table(history, history.future(0, len(history.times)))
        usable = self._readable(inputs) & ~np.isnan(history.y)
        self._fitted = []
        for series in self._groups(len(history.ids)):
            rows = usable & series
            if rows.sum() >= FEWEST_ROWS:
                regressor = deepcopy(self._unfitted)
                regressor.fit(_frame(inputs[rows], names), history.y[rows])
                self._fitted.append((rows.any(axis=0), regressor))

    def predict(self, history: Panel, future: Future) -> Forecast:
        names, inputs = self._table(history, future)
        last = windows.carried_forward(history.y)[-1]
        values = np.tile(last, (len(future.times), 1))
        readable, forecast = self._readable(inputs).all(axis=0), np.zeros(len(last), bool)
        for learnt, regressor in self._fitted:
            if (series := learnt & readable).any():
                rows = inputs[:, series].reshape(-1, len(names))
                predicted = regressor.predict(_frame(rows, names))["forecast"].to_numpy()
                values[:, series] = predicted.reshape(len(values), -1)
                forecast |= series
        spared = np.array(history.ids)[~forecast & ~np.isnan(last)].tolist()
        return Forecast(values, dict.fromkeys(spared, "last_value"))

    def _groups(self, count: int) -> list[Flags]:
        """For each regressor, the series that it learns."""
        if self._per_series:
            return [np.arange(count) == series for series in range(count)]
        return [np.ones(count, bool)]

    def _table(self, panel: Panel, when: Future) -> tuple[list[str], Floats]:
        """The inputs' names, and their values as times x series x inputs."""
        columns, shape = self._inputs(panel, when), (len(when.times), len(panel.ids))
        whole = [np.broadcast_to(values, shape) for values in columns.values()]
        return list(columns), np.stack(whole, axis=2, dtype=float)

    def _readable(self, inputs: Floats) -> Flags:
        return np.asarray(~np.isnan(inputs).any(axis=2) | self._unfitted.takes_missing_inputs)


def _frame(rows: Floats, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=names, copy=False)
