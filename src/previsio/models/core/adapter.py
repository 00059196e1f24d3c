"""`RegressorForecaster`, which forecasts with any regressor from the calendar and covariates."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Curves, average_curves
from previsio.models.core.regressor import Regressor
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import build_calendar_inputs
from previsio.series.forecast import BOUND_COLUMNS
from previsio.series.panel import Future, Panel

#: Builds a regressor's inputs at some times, by name. Each broadcasts to times x series.
InputBuilder = Callable[[Panel, Future], Mapping[str, Floats]]

#: With fewer rows no regressor is fitted, and the last value stands in.
FEWEST_ROWS = 6


def build_default_inputs(panel: Panel, period: Future) -> dict[str, Floats]:
    """Return the default inputs at `period.times`: series number, year, calendar and covariates.

    Each broadcasts to times x series. Covariates are numbered, since some libraries refuse a name
    such as `use [kWh]`.
    """
    calendar = build_calendar_inputs(period.times, panel.frequency)
    covariates = [*period.known.values(), *panel.static.values()]
    return {
        "series": np.arange(len(panel.ids), dtype=float),
        "year": period.times.year.to_numpy(float)[:, None],
        **{name: values[:, None] for name, values in calendar.items()},
        **{f"covariate_{number}": values for number, values in enumerate(covariates)},
    }


class RegressorForecaster(Forecaster[ForecasterSettings]):
    """A regression of each value on the inputs of its own time and series, with no lags.

    One copy of `regressor` learns all series, or with `per_series` each series has its own.
    `inputs` builds the columns. A row that the regressor cannot read gets the series' last value.
    """

    def __init__(
        self,
        settings: ForecasterSettings,
        regressor: Regressor[Any],
        inputs: InputBuilder = build_default_inputs,
        per_series: bool = False,
    ) -> None:
        """Keep the unfitted `regressor`, to be copied once, or for each series if `per_series`.

        `inputs` builds its columns by name, from a history and the times to describe.
        """
        super().__init__(settings, regressor.seed)
        self._unfitted = regressor
        self._build_inputs = inputs
        self._per_series = per_series

    @property
    def is_tied_to_its_series(self) -> bool:
        """True, since a regressor knows each series by its column number."""
        return True

    @property
    def takes_origins_together(self) -> bool:
        """True, so that a row that several origins share is predicted once."""
        return True

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Fit a copy of the regressor to all series of `history`, or one to each series.

        An example is one time and series: its inputs, such as the calendar, and its value. A copy
        with too few complete examples is not fitted. No lags are read, so `horizon` and `step` are
        unused.
        """
        names, inputs = self._stack_inputs(history, history.future(0, len(history.times)))
        is_usable = self._flag_readable_rows(inputs) & ~np.isnan(history.y)
        #: Each regressor, after flags for the series that it has learnt.
        self._fitted: list[tuple[Flags, Regressor[Any]]] = []
        curves = []
        for is_in_group in self._group_series(len(history.ids)):
            is_training = is_usable & is_in_group
            if is_training.sum() < FEWEST_ROWS:
                continue
            regressor = deepcopy(self._unfitted)
            # Optional loss curves would only slow the fit.
            regressor.gives_curves = False
            cells = _order_cells(is_training, history.frequency.cycle, regressor.wants_rows_grouped)
            rows = pd.DataFrame(inputs[cells], columns=names, copy=False)
            curves.append(regressor.fit(rows, history.y[cells]).curves)
            self._fitted.append((np.asarray(is_training.any(axis=0)), regressor))
        self._curves = average_curves(curves)

    def loss_curves(self) -> Curves:
        """Return the losses by epoch, averaged over the regressors."""
        return self._curves

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast each future time from its own inputs."""
        return self.predict_each([(history, future)])[0]

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        """Return a forecast, as steps x series, for each pair of a history and its future.

        Each fitted regressor is called once, on the future inputs of the series that it has learnt.
        Any time that none can predict gets its series' last value, which `fallbacks` records.
        """
        cases = list(cases)
        tables = [self._stack_inputs(history, future) for history, future in cases]
        names = tables[0][0]
        inputs = np.stack([values for _, values in tables])  # Cases x steps x series x inputs.
        last_values = np.stack([_find_last_values(history) for history, _ in cases])

        outputs = {"forecast": np.repeat(last_values[:, None], inputs.shape[1], axis=1)}
        is_readable = self._flag_readable_rows(inputs)
        is_predicted = np.zeros(inputs.shape[:3], bool)
        for is_learnt, regressor in self._fitted:
            cells = is_learnt & is_readable
            if not cells.any():
                continue
            rows = pd.DataFrame(inputs[cells], columns=names, copy=False)
            for name, values in _predict_distinct_rows(regressor, rows).items():
                outputs.setdefault(name, np.full(cells.shape, np.nan))[cells] = values
            is_predicted |= cells

        ids = np.array(cases[0][0].ids)
        has_fallback = ~is_predicted.all(axis=1) & ~np.isnan(last_values)
        return [
            Forecast(
                outputs["forecast"][case],
                dict.fromkeys(ids[has_fallback[case]].tolist(), "last_value"),
                bounds={name: outputs[name][case] for name in BOUND_COLUMNS if name in outputs},
            )
            for case in range(len(cases))
        ]

    def _stack_inputs(self, panel: Panel, period: Future) -> tuple[list[str], Floats]:
        """Return the inputs' names, and their values over `period` as times x series x inputs."""
        columns = self._build_inputs(panel, period)
        shape = (len(period.times), len(panel.ids))
        arrays = [np.broadcast_to(values, shape) for values in columns.values()]
        return list(columns), np.stack(arrays, axis=2, dtype=float)

    def _flag_readable_rows(self, inputs: Floats) -> Flags:
        """Flag the rows with no NaN along the last axis, or all if the regressor takes NaN.

        The last axis of `inputs` has a row's inputs. The result has all the other axes.
        """
        return np.asarray(~np.isnan(inputs).any(axis=-1) | self._unfitted.takes_missing_inputs)

    def _group_series(self, count: int) -> list[Flags]:
        """Return a mask of the `count` series for each regressor: one each, or one for all."""
        if self._per_series:
            return [np.arange(count) == series for series in range(count)]
        return [np.ones(count, bool)]


def _order_cells(flags: Flags, steps_per_day: int, is_grouped: bool) -> tuple[Integers, Integers]:
    """Return the row and column numbers of the true cells of `flags` (times x series).

    They are in order of time or, if `is_grouped`, by series and then by time of day. Each cell is a
    training example, and trees grow faster where similar examples lie together.
    """
    times, series = np.nonzero(flags)
    order = np.lexsort((times % steps_per_day, series)) if is_grouped else slice(None)
    return times[order], series[order]


def _find_last_values(history: Panel) -> Floats:
    """Return each series' last observed value, or NaN if it has none."""
    return windows.carried_forward(history.y[windows.find_tail_start(history.y, 1) :])[-1]


def _predict_distinct_rows(regressor: Regressor[Any], rows: pd.DataFrame) -> dict[str, Floats]:
    """Return the regressor's output columns for all `rows`, predicting duplicates only once."""
    codes = rows.groupby(list(rows.columns), sort=False, dropna=False).ngroup().to_numpy()
    first_of_each = np.unique(codes, return_index=True)[1]
    predictions = regressor.predict(rows.iloc[first_of_each].reset_index(drop=True))
    return {str(name): column.to_numpy()[codes] for name, column in predictions.items()}
