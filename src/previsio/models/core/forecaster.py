"""`Forecaster`, the interface of a model that turns a history into a forecast.

`WindowForecaster` is the base of those that read a fixed window before each origin.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from previsio.models.core.model import Curves, Model
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.forecast import Forecast
from previsio.series.frequency import Frequency
from previsio.series.panel import Future, Panel

__all__ = ["Forecast", "Forecaster"]

S = TypeVar("S", bound=ForecasterSettings)

#: The share of a window model's origins, the latest ones, that validate its fit.
_VALIDATION_SHARE = 0.15
#: With fewer origins, that share would leave none to validate.
_MIN_ORIGINS = 4


class Forecaster(Model[S], ABC):
    """The base class of a model that forecasts many series from their history.

    A subclass defines `predict`, and also `fit` if it learns. It sees a read-only history that
    ends at the origin, and the covariates that are known ahead. previsio backtests it and
    calibrates its intervals. A subclass may define an `__init__` with arguments of its own, and
    need not call this one.

    Parameters
    ----------
    settings : ForecasterSettings, optional
        The model's keys, as an instance of its `schema`. By default, that class's defaults.
    seed : int, default 0
        The seed of any random draws.

    Attributes
    ----------
    schema : type
        The class of `settings`. Its fields are the model's keys in params.yaml.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import previsio
    >>> class RecentMedian(previsio.Forecaster):
    ...     def predict(self, history, future):
    ...         level = np.nanmedian(history.y[-14:], axis=0)
    ...         return previsio.Forecast(np.tile(level, (len(future.times), 1)))
    >>> sales = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [4, 5, 7, 5, 6] * 14})
    >>> result = previsio.forecast(sales, 2, model=RecentMedian())
    >>> result.forecast["forecast"].tolist()
    [5.0, 5.0]
    """

    schema: type[Any] = ForecasterSettings
    #: The origins of one parallel task: enough to be worth sending the model to another process.
    origins_per_task = 16

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Learn from `history`. By default, do nothing.

        One fit serves many origins, so keep on `self` whatever `predict` needs.

        Parameters
        ----------
        history : Panel
            The data up to the first origin, as `predict` describes it.
        horizon : int
            The number of steps that each forecast will have.
        step : int, default 1
            The number of steps from one origin to the next.

        Examples
        --------
        >>> import numpy as np
        >>> class LongRunMean(Forecaster):
        ...     def fit(self, history, horizon, step=1):
        ...         self.means = np.nanmean(history.y, axis=0)
        ...
        ...     def predict(self, history, future):
        ...         return np.tile(self.means, (len(future.times), 1))
        """

    def fit_further(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Fit again on a `history` that extends the last fit's. A model may reuse that work."""
        self.fit(history, horizon, step)

    @abstractmethod
    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast every series at `future.times`, without changing the model.

        Parameters
        ----------
        history : Panel
            The data before the origin, which may be longer than at the fit. `history.y` is a
            read-only array of times x series, with NaN in gaps. `history.ids` and `history.times`
            label it. `history.known` and `history.past` hold the covariates by name.
        future : Future
            `future.times` are the times to forecast, which directly follow `history.times`.
            `future.known` holds the covariates that are known ahead, as steps x series, or with
            one column if all series share it.

        Returns
        -------
        Forecast
            Its `values` are steps x series, and finite for each series that has had a value. A
            model of your own may instead return that array alone, or a table with the columns
            `unique_id`, `ds` and `forecast`.

        Examples
        --------
        >>> import numpy as np
        >>> class NaiveWithBounds(Forecaster):
        ...     def predict(self, history, future):
        ...         last = history.y[-1]
        ...         values = np.tile(np.nan_to_num(last), (len(future.times), 1))
        ...         return Forecast(values, bounds={"lo_95": values - 2, "hi_95": values + 2})
        """

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        """Return a forecast for each pair of a history and its future.

        An override may batch the work, but must not let one pair see another's values.
        """
        return [self.predict(history, future) for history, future in cases]

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        """Split the forecast into each driver's contribution.

        Parameters
        ----------
        history : Panel
            The data before the origin, as for `predict`.
        future : Future
            The times to forecast and their covariates, as for `predict`.

        Returns
        -------
        dict of str to ndarray
            Arrays of steps x series that add up to the forecast, by driver, the level first.
            It is empty by default, for a model that cannot explain itself.
        """
        return {}

    def with_member_weights(self, weights: Mapping[str, Floats]) -> Self:
        """Return a model whose `explain` weighs its ensemble's members by `weights`.

        A predictor reweighs the members by their backtest errors, and the explanation must match
        that forecast. `weights` has steps x series for each name in a forecast's `members`. By
        default, the model itself is returned.
        """
        return self

    def count_affordable_origins(self, history: Panel, horizon: int) -> int | None:
        """Return the most origins that a slow model's backtest should have, or None for any."""
        return None

    def prepare(self, history: Panel, horizon: int, origins: int) -> None:
        """Get ready for a backtest from so many `origins`. By default, do nothing.

        A slow model may fetch its weights here, and print how long the backtest will take.
        """

    def select_visible_covariates(self, panel: Panel) -> Panel:
        """Return `panel` with only the covariates that the settings let this model see."""
        return panel.select_covariates(self.settings.known_ahead, self.settings.past_only)

    @property
    def takes_origins_together(self) -> bool:
        """Whether one process must forecast from all origins, because they share work or state."""
        return False

    @property
    def is_tied_to_its_series(self) -> bool:
        """Whether `predict` must get exactly the series of the fit, in their order."""
        return False

    @property
    def needs_true_times(self) -> bool:
        """Whether the model gets the days of a clock change as they were, with 23 or 25 hours.

        By default it does not: each series is moved to a grid on which all days have the same
        number of steps, so that a seasonal lag always meets the same time of day.
        """
        return False

    def choices(self) -> dict[str, float]:
        """Return what the latest fit chose, such as its number of trees, for the run's record."""
        return {}

    def loss_curves(self) -> Curves:
        """Return the latest fit's losses by epoch, for the run's record. Most models have none."""
        return {}

    def summarise_estimates(self, forecasts: Sequence[Forecast]) -> dict[str, float]:
        """Return statistics of the estimates behind a backtest's `forecasts`, such as mean AIC."""
        return {}


class WindowForecaster(Forecaster[S]):
    """A forecaster that maps a fixed window before an origin to the values after it.

    The theses' own protocols train on days after their test, and forecast from thousands of
    origins at once. They call `fit_origins` and `predict_origins`, on which `fit` and `predict`
    are built. An origin is given as the panel's row number of the first time to forecast.
    """

    _curves: Curves | None = None

    @abstractmethod
    def window(self, frequency: Frequency) -> int:
        """Return how many steps before an origin the model reads."""

    @abstractmethod
    def fit_origins(
        self, panel: Panel, training: Integers, validation: Integers, horizon: int
    ) -> Curves:
        """Learn to map the window before an origin to `horizon` steps, and return the loss curves.

        `training` and `validation` are origins, as row numbers of `panel`.
        """

    @abstractmethod
    def predict_origins(self, panel: Panel, origins: Integers, steps: int) -> Floats:
        """Return forecasts as origins x steps x series, each from the window before its origin."""

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Train a model that maps a window of past values to the next `horizon`, with gaps filled.

        Every time of `history` with a whole window and horizon is an origin, whatever the `step`.
        The latest origins validate the fit. Too few raise a PrevisioError.
        """
        window = self.window(history.frequency)
        origins = np.arange(window, len(history.times) - horizon + 1)
        if len(origins) < _MIN_ORIGINS:
            raise PrevisioError(
                f"{len(history.times)} times are too few for {type(self).__name__}, which reads "
                f"{window} to forecast {horizon}. Use more data, or another model."
            )
        training, validation = np.split(origins, [round((1 - _VALIDATION_SHARE) * len(origins))])
        self._curves = self.fit_origins(_fill_all_gaps(history), training, validation, horizon)

    def loss_curves(self) -> Curves:
        """Return the latest fit's losses by epoch."""
        return self._curves or {}

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast from the latest window, with its gaps filled. An empty series gets NaN."""
        start = windows.find_tail_start(history.y, 2 * self.window(history.frequency))
        recent = _fill_all_gaps(history.history(len(history.times), start))
        origin = np.array([len(recent.times)])
        values = self.predict_origins(recent.append_future(future), origin, len(future.times))[0]
        is_empty = np.isnan(history.y).all(axis=0)
        return Forecast(np.where(is_empty, np.nan, values).astype(float))


def fall_back_to_last_value(
    values: Floats, needs_fallback: Flags, last_values: Floats, ids: Sequence[str]
) -> Forecast:
    """Return the forecast `values` (steps x series), with each flagged series at its last value.

    The result's `fallbacks` name those series, except any that has never had a value.
    `needs_fallback`, `last_values` and `ids` each have one entry per series.
    """
    fallback_ids = np.array(ids)[needs_fallback & ~np.isnan(last_values)].tolist()
    return Forecast(
        np.where(needs_fallback, last_values, values), dict.fromkeys(fallback_ids, "last_value")
    )


def flag_covered_rows(length: int, origins: Integers, before: int, after: int) -> Flags:
    """Flag which of `length` rows lie in [origin - before, origin + after) for any origin.

    `origins` are row numbers, and `before` and `after` are counts of rows.
    """
    edges = np.zeros(length + 1, int)
    np.add.at(edges, np.maximum(origins - before, 0), 1)
    np.add.at(edges, np.minimum(origins + after, length), -1)
    return edges.cumsum()[:-1] > 0


def _fill_all_gaps(panel: Panel) -> Panel:
    """Return `panel` with no NaN in `y`.

    A gap takes an earlier value, the times before a series starts take its first value, and a
    series with no value becomes zeros.
    """
    forward_filled = windows.fill_gaps(panel.y, panel.frequency.cycle)
    back_filled = windows.fill_gaps(forward_filled[::-1])[::-1]
    return replace(panel, y=np.nan_to_num(back_filled))
