"""`previsio.Predictor`: the one way from a table to a forecast."""

import warnings
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from previsio.evaluation.log import ForecastLog
from previsio.models.core.registry import FAMILIES
from previsio.predictor import keywords
from previsio.predictor.catalogue import Pretrained, build_model, name_of, require_a_taker
from previsio.predictor.display import warnings_among
from previsio.predictor.fitted import AS_CHOSEN, Fitted, backtested, combined, fitted_on
from previsio.predictor.pretrained import use_weights
from previsio.predictor.reading import read_more, read_task
from previsio.predictor.requests import AS_STEPS, steps_asked, with_zeros_restored
from previsio.predictor.result import Result
from previsio.predictor.review import weather_verdict
from previsio.predictor.source import Source
from previsio.predictor.storage import Saved, read_predictor, write_predictor
from previsio.predictor.task import Task
from previsio.predictor.updates import (
    SinceFit,
    reconciled,
    require_alike,
    require_same_series,
    since_fit,
)
from previsio.reading.steps import Merge
from previsio.reading.table import Table
from previsio.runtime.errors import PrevisioError
from previsio.runtime.parallel import on_scheduler
from previsio.series.forecast import LEVELS
from previsio.series.frequency import in_zone

_OLDER_EXPORT = (
    "WARNING: the table ends before the model's own data, so this forecast is an old one. The "
    "model keeps its newer values."
)


class Predictor:
    """A model that is fitted once, and then forecasts from newer and newer data.

        model = Predictor(horizon="7d", holidays="ES-CT").fit("meters.csv")
        model.update("this_week.csv").predict().forecast

    Args:
        horizon: A number of steps, or a span such as "12h", "7d", "6mo" or "1y".
        model: "auto", another model's name, a `Forecaster`, or a scikit-learn regressor.
        pretrained: True adds Chronos-2 to `auto`'s members, and downloads it once. A folder, a
            name or "name@revision" takes that model instead, also for `model="chronos"`.
        level: The intervals' levels, in percent.
        quantile: Percentages, each of which adds a column such as `q_90`.
        min: The least that a forecast, a bound or a path can be.
        max: The most that they can be.
        totals: Whether to add the sums of the series: for each level of `id`, and `total`.
        running_total: Whether to add each series' sum up to each step.
        holidays: A country or a region whose public holidays to use, such as "ES" or "ES-CT".
        weather: A place whose weather to fetch from Open-Meteo: its name, its latitude and
            longitude, or the two columns that hold those.
        time: The column of times, or several with commas. Like the next keywords, it is found
            from the table unless you give it.
        target: The column of values to forecast.
        id: The column that names the series, several with commas, or "none".
        wide: Whether each column of numbers is a series.
        freq: The step, such as "15min", "h", "D", "W", "MS" or "YS".
        tz: The zone of times that have none, or the zone to convert them to.
        aggregate: How the rows within a step of `freq` become one value.
        absent: What a missing row means: a gap, or zero. It is asked for if zeros seem left out.
        cumulative: Whether the values are a meter's running total.
        date_order: How to read 01/02/2024.
        decimal: The decimal mark.
        sheet: The sheet of a workbook.
        encoding: That of a text file, such as "cp1251".
        scheduler: The address of a Dask cluster to work on. The results are the same.
    """

    @keywords.naming_slips
    def __init__(
        self,
        horizon: int | str,
        *,
        model: Any = "auto",
        pretrained: Pretrained = False,
        level: Iterable[float] | float = LEVELS,
        quantile: Iterable[float] | float | None = None,
        min: float | None = None,
        max: float | None = None,
        totals: bool = False,
        running_total: bool = False,
        holidays: str | None = None,
        weather: str | tuple[float, float] | None = None,
        time: str | None = None,
        target: str | None = None,
        id: str | None = None,
        wide: bool = False,
        freq: str | None = None,
        tz: str | None = None,
        aggregate: Literal["sum", "count", "mean", "last"] | None = None,
        absent: Literal["gap", "zero"] | None = None,
        cumulative: bool = False,
        date_order: Literal["dmy", "mdy"] | None = None,
        decimal: Literal[".", ","] | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
        scheduler: str | None = None,
    ) -> None:
        #: The options as they were given, and as the fit left them: it may drop the weather.
        self._asked = self._options = keywords.checked_options(locals())
        self._levels = keywords.checked_levels(level)
        self._horizon, self._model, self._name = horizon, model, name_of(model)
        require_a_taker(pretrained, [model])
        self._pretrained, self._scheduler = pretrained, scheduler
        self._fitted: Fitted | None = None
        self._source: Source | None = None
        #: A model of an earlier release, until it is given its data.
        self._released: Saved | None = None

    @keywords.naming_slips
    def fit(self, data: Table, future: Table | None = None) -> Self:
        """Test the model on the latest past, and then fit it on all of `data`.

        Args:
            data: A path, a pandas or polars DataFrame, or an Arrow table.
            future: The future values of covariates, if `data` does not go on with them.
        """
        source, task = read_task(data, self._horizon, self._asked, future)
        return self.fit_task(task, source)

    @keywords.naming_slips
    def predict(
        self,
        data: Table | None = None,
        future: Table | None = None,
        horizon: int | str | None = None,
    ) -> Result:
        """Forecast the steps after the last value. It neither fits nor changes the predictor.

        Args:
            data: Newer data, whose series are forecast. From its first time on it stands in for
                the predictor's own, which fills in the times before that.
            future: The future values of the covariates that are known ahead.
            horizon: A shorter one than that of the fit.
        """
        with on_scheduler(self._scheduler):
            is_same = data is None and future is None and horizon is None
            fitted = self._state() if is_same else self._moved(data, future, horizon, "replace")[1]
            return self._result(fitted)

    @keywords.naming_slips
    def update(self, rows: Table | None = None, future: Table | None = None) -> Self:
        """Add data, score the forecasts whose outcomes it brings, and adjust to their errors.

        It does not fit. `since_fit` has the scores, and a warning says when a refit is due.

        Args:
            rows: New values. They may overlap the known ones, correct them, come late, or be of
                a new series.
            future: The future values of the covariates that are known ahead.
        """
        rows = None if isinstance(rows, pd.DataFrame | pd.Series) and rows.empty else rows
        earlier = self._fitted.task.notes if self._fitted else []
        with on_scheduler(self._scheduler):
            self._source, self._fitted = self._moved(rows, future, None, "correct")
        self._released = None
        said = [note for note in warnings_among(self._fitted.task.notes) if note not in earlier]
        if reason := self.since_fit.refit_reason:
            said.append(f"A refit is due: {reason}. Call fit() with all the data.")
        for line in said:
            warnings.warn(line, stacklevel=3)
        return self

    @property
    def since_fit(self) -> SinceFit:
        """The scores of the forecasts from origins after the fit."""
        return since_fit(self._state())

    @property
    def refit_due(self) -> bool:
        """Whether the errors or the data have grown so much that it should be fitted again."""
        return bool(self.since_fit.refit_reason)

    def save(self, folder: str | PathLike[str]) -> None:
        """Keep the model, its data and its past forecasts in `folder`."""
        fitted = self._state()
        write_predictor(fitted, self._source or Source.of(fitted.task), self._levels, Path(folder))

    @classmethod
    def load(
        cls,
        folder: str | PathLike[str],
        *,
        pretrained: Pretrained = False,
        scheduler: str | None = None,
    ) -> Self:
        """The predictor that was saved in `folder`, with its options. Loading runs no code.

        Args:
            pretrained: Where the weights of its pretrained model are now, if they have moved.
        """
        saved = read_predictor(Path(folder))
        return cls.from_saved(saved, pretrained=pretrained, scheduler=scheduler)

    def __repr__(self) -> str:
        if not self._fitted:
            state = "waiting for its data" if self._released else "not fitted"
            return f"Predictor: {self._name}, horizon {self._horizon}, {state}"
        panel, horizon = self._fitted.task.panel, self._fitted.task.horizon
        line = (
            f"Predictor: {self._name}, {len(panel.ids):,} series, {panel.frequency.name}, horizon "
            f"{horizon:,}. Fitted up to {self._fitted.until}, with data up to {panel.times[-1]}."
        )
        return "\n".join([self._fitted.task.clock.shown_in(line), *self.since_fit.lines])

    # The command and the pipeline read their tasks themselves. These methods are not public.

    def fit_task(
        self, task: Task, source: Source | None = None, name: str | None = None, once: bool = False
    ) -> Self:
        """`source` is what the task was read from, and `name` what to call the model.

        With `once`, it leaves out the work that only newer data would need.
        """
        name, members = name or self._name, dict[str, ForecastLog]()
        model = build_model(name, self._model, task.panel.frequency, self._pretrained)
        task = task.affordable_for([model])
        with on_scheduler(self._scheduler):
            if len(task.schedule.origins):
                model, members = backtested(name, model, task)
                members = task.baselines | members
            said = weather_verdict(name, members, task)
            fitted = fitted_on(name, model, task, members, said)
            self._fitted = fitted if once else fitted.for_any_time()
        self._options, self._name, self._released = self._fitted.task.options, name, None
        self._source = source and replace(
            source, weather=source.weather if self._options.weather else None
        )
        return self

    def backtest_task(self, task: Task, name: str | None = None, fit: bool = True) -> ForecastLog:
        """The backtest of `fit_task` alone. Without `fit`, the model is taken to be trained."""
        name = name or self._name
        model = build_model(name, self._model, task.panel.frequency, self._pretrained)
        with on_scheduler(self._scheduler):
            _, members = backtested(name, model, task, fit)
            return combined(AS_CHOSEN if AS_CHOSEN in members else name, members).log

    @classmethod
    def from_saved(cls, saved: Saved, checks: bool = True, **overrides: Any) -> Self:
        """Make the predictor of a saved model, with its options but for the keywords `overrides`.

        Its data needs no `checks` if newer data follows at once.
        """
        described = saved.description
        stored: dict[str, Any] = described.options.model_dump() | {"level": described.levels}
        return cls(described.horizon, **stored | overrides)._restore(saved, checks)

    def _restore(self, saved: Saved, checks: bool) -> Self:
        described, given = saved.description, self._options
        fitted_with = described.options.weather
        said = []
        if given.weather not in (None, fitted_with):
            said.append(
                f"WARNING: the model was fitted and tested on the weather of {fitted_with}."
                if fitted_with
                else "The loaded model was fitted without weather, so that is not used."
            )
        if self._pretrained:
            for model in filter(None, [saved.model, saved.any_time]):
                said += use_weights(self._pretrained, model)
        said = list(dict.fromkeys([*described.said, *said]))
        saved = replace(saved, description=described.model_copy(update={"said": said}))
        self._options = given.model_copy(update={"weather": fitted_with and given.weather})
        self._name = described.name
        self._model, self._source = (
            saved.model if described.family in FAMILIES else "auto",
            saved.source,
        )
        if saved.source is None:
            self._released = saved
            return self
        task = saved.source.task(described.horizon, described.options, described.inputs, checks)
        self._fitted = saved.fitted(described.inputs.given_by(task))
        return self

    def predict_and_update(
        self, data: Table, future: Table | None, horizon: int | str | None
    ) -> Result:
        """Forecast from an export as `predict` does, and add it to the predictor's own data.

        An export that ends before that data adds only the values which are not known yet.
        """
        with on_scheduler(self._scheduler):
            source, fitted = self._moved(data, future, horizon, "replace")
            result = self._result(fitted)
            is_whole = self._source is None or self._source.is_within(source)
            if not is_whole or fitted.task.horizon != self._horizon:
                is_older = self._fitted is not None and _ends_before(fitted.task, self._fitted.task)
                source, fitted = self._moved(data, future, None, "fill" if is_older else "correct")
        self._source, self._fitted, self._released = source, fitted, None
        return result

    def predict_steps(self, rows: pd.DataFrame) -> Result:
        """For a server: `rows` are whole steps, and those after the last `y` set the horizon.

        They may end before the fit does.
        """
        fitted, own = self._state(), copy(self)
        own._options = self._options.model_copy(update=AS_STEPS)
        if own._source:
            history = replace(own._source.history, readings=pd.DataFrame())
            own._source = replace(own._source, history=history)
        rows, horizon = with_zeros_restored(rows, fitted.task), steps_asked(rows, fitted.task)
        return self._result(own._moved(rows, None, horizon, "replace", may_be_older=True)[1])

    def _moved(
        self,
        data: Table | None,
        future: Table | None,
        horizon: int | str | None,
        merge: Merge,
        may_be_older: bool = False,
    ) -> tuple[Source, Fitted]:
        """What the predictor would hold with this data."""
        horizon, options = self._horizon if horizon is None else horizon, self._options
        if self._released and data is not None:
            described = self._released.description
            source, task = read_task(data, horizon, options, future, described.inputs)
            require_alike(task, source, described.freq, described.horizon)
            task = described.inputs.given_by(task)
            fitted = self._released.fitted(task)
        else:
            fitted = self._state()
            source = self._source or Source.of(fitted.task)
            source, task = read_more(source, data, future, horizon, options, fitted.inputs, merge)
            frequency = fitted.task.panel.frequency.offset.freqstr
            require_alike(task, source, frequency, fitted.task.horizon)
            require_same_series(fitted, task, source)
            fitted, task = reconciled(fitted, fitted.inputs.given_by(task), source)
            if data is not None and not may_be_older and _ends_before(task, self._state().task):
                task = replace(task, notes=[*task.notes, _OLDER_EXPORT])
        moved = fitted.advanced(task)
        if moved.until > task.panel.times[-1] and not may_be_older:
            raise PrevisioError(
                f"{source.history.name}: the model was fitted on data later than this. Give data "
                f"up to {task.clock.shown_in(str(moved.until))} at least."
            )
        return source, moved

    def _result(self, fitted: Fitted) -> Result:
        if fitted.task.lacks:
            raise PrevisioError(f"{fitted.task.lacks} They go in --future, or future=.")
        return Result(fitted.up_to_date(), self._levels)

    def _state(self) -> Fitted:
        if self._released:
            raise PrevisioError(
                "An earlier release saved this model without its data. Give the data to predict() "
                "or update()."
            )
        if not self._fitted:
            raise PrevisioError("The predictor is not fitted. Call fit(data) first.")
        return self._fitted


def _ends_before(task: Task, stored: Task) -> bool:
    """Say whether `stored` has a value, of a series of `task`, after the end of `task`."""
    shared = np.isin(stored.panel.ids, task.panel.ids)
    valued = stored.panel.times[np.flatnonzero(~np.isnan(stored.panel.y[:, shared]).all(axis=1))]
    return bool((in_zone(valued, task.panel.times.tz) > task.panel.times[-1]).any())
