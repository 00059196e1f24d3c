"""The adapter that makes any regressor a forecaster."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Curves, mean_curves
from previsio.models.core.regressor import Regressor
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import calendar_inputs
from previsio.series.forecast import BOUNDS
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
    """Each series and time is a row. One regressor learns them all, or one for each series.

    A row that the regressor cannot read gets the series' last value.
    """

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
        self._fitted, curves = [], []
        for series in self._groups(len(history.ids)):
            rows = usable & series
            if rows.sum() >= FEWEST_ROWS:
                regressor = deepcopy(self._unfitted)
                regressor.gives_curves = False
                cells = _in_order(rows, history.frequency.cycle, regressor.wants_rows_grouped)
                curves.append(regressor.fit(_frame(inputs[cells], names), history.y[cells]).curves)
                self._fitted.append((rows.any(axis=0), regressor))
        self._curves = mean_curves(curves)

    @property
    def is_tied_to_its_series(self) -> bool:
        return True

    def loss_curves(self) -> Curves:
        return self._curves

    def predict(self, history: Panel, future: Future) -> Forecast:
        return self.predict_each([(history, future)])[0]

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        """Origins that forecast the same time mostly give it the same row, which is run once."""
        cases = list(cases)
        tables, ids = [self._table(*case) for case in cases], np.array(cases[0][0].ids)
        names, inputs = tables[0][0], np.stack([values for _, values in tables])
        last = np.stack([_last_values(history) for history, _ in cases])
        outputs = {"forecast": np.repeat(last[:, None], inputs.shape[1], axis=1)}
        readable, is_forecast = self._readable(inputs), np.zeros(inputs.shape[:3], bool)
        for learnt, regressor in self._fitted:
            if (cells := learnt & readable).any():
                for name, values in _predicted(regressor, _frame(inputs[cells], names)).items():
                    outputs.setdefault(name, np.full(cells.shape, np.nan))[cells] = values
                is_forecast |= cells
        stood_in = ~is_forecast.all(axis=1) & ~np.isnan(last)
        return [
            Forecast(
                outputs["forecast"][case],
                dict.fromkeys(ids[stood_in[case]].tolist(), "last_value"),
                bounds={name: outputs[name][case] for name in BOUNDS if name in outputs},
            )
            for case in range(len(cases))
        ]

    @property
    def takes_origins_together(self) -> bool:
        return True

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
        return np.asarray(~np.isnan(inputs).any(axis=-1) | self._unfitted.takes_missing_inputs)


def _in_order(rows: Flags, cycle: int, grouped: bool) -> tuple[Integers, Integers]:
    """The times and series of the flagged rows."""
    times, series = np.nonzero(rows)
    order = np.lexsort((times % cycle, series)) if grouped else slice(None)
    return times[order], series[order]


def _last_values(history: Panel) -> Floats:
    return windows.carried_forward(history.y[windows.recent_start(history.y, 1) :])[-1]


def _predicted(regressor: Regressor[Any], rows: pd.DataFrame) -> dict[str, Floats]:
    codes = rows.groupby(list(rows.columns), sort=False, dropna=False).ngroup().to_numpy()
    distinct = rows.iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True)
    return {str(name): own.to_numpy()[codes] for name, own in regressor.predict(distinct).items()}


def _frame(rows: Floats, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=names, copy=False)
