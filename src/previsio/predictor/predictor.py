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
from previsio.predictor import migrations
from previsio.predictor.catalogue import (
    Pretrained,
    build_model,
    name_model,
    require_pretrained_usable,
)
from previsio.predictor.display import select_warnings
from previsio.predictor.fitted import (
    AS_CHOSEN,
    Fitted,
    backtest_model,
    fit_on_all_data,
    stack_members,
)
from previsio.predictor.keywords import name_keywords, parse_levels, parse_options, public_api
from previsio.predictor.pretrained import switch_weights
from previsio.predictor.reading import read_task, read_update
from previsio.predictor.requests import (
    ROWS_ARE_STEPS,
    count_requested_steps,
    restore_leading_zeros,
)
from previsio.predictor.result import Result
from previsio.predictor.review import describe_weather_choice
from previsio.predictor.source import Source
from previsio.predictor.storage import SavedPredictor, read_predictor, write_predictor
from previsio.predictor.task import Task
from previsio.predictor.updates import (
    SinceFit,
    reconcile_revisions,
    require_compatible,
    require_fitted_frequency,
    score_since_fit,
)
from previsio.reading.steps import Merge
from previsio.reading.table import Table
from previsio.runtime.errors import PrevisioError
from previsio.runtime.parallel import use_scheduler
from previsio.series.forecast import LEVELS
from previsio.series.frequency import convert_to_zone
from previsio.series.strays import find_last_trusted_time

_OLDER_EXPORT_NOTE = (
    "WARNING: the table ends before the model's own data, so this forecast is an old one. The "
    "model keeps its newer values."
)


class Predictor:
    """A model that is fitted once, and then forecasts from newer and newer data.

    Parameters
    ----------
    horizon : int or str
        A number of steps, or a span such as "12h", "7d", "6mo" or "1y".
    model : str, Forecaster or scikit-learn regressor, default "auto"
        A built-in model such as "auto", "ets" or "seasonal_naive", "package.module:Class", or an
        object of your own.
    pretrained : bool, str or path, default False
        True adds Chronos-2 to the members of "auto", and downloads it once. A folder, a name or
        "name@revision" takes that model instead, also for the model "chronos".
    level : float or list of float, default (80, 95)
        The intervals' levels, in percent.
    quantile : float or list of float, optional
        Percentages, each of which adds a column such as `q_90`.
    min : float, optional
        The least that a forecast, a bound or a path can be.
    max : float, optional
        The most that a forecast, a bound or a path can be.
    totals : bool, default False
        Whether to add the sums of the series: for each level of `id`, and `total`.
    running_total : bool, default False
        Whether to add each series' sum up to each step.
    holidays : str, optional
        A country or a region whose public holidays to use, such as "ES" or "ES-CT".
    weather : str or (float, float), optional
        A place whose weather to fetch from Open-Meteo: its name, its latitude and longitude, or the
        two columns that hold those.
    time : str, optional
        The column of times, or several with commas, such as "date,hour". By default, it is found.
    target : str, optional
        The column of values. By default, it is found.
    id : str, optional
        The column that names the series, several with commas, or "none". By default, it is found.
    wide : bool, default False
        Whether each column of numbers is a series.
    freq : str, optional
        The step, such as "15min", "h", "D", "W", "MS" or "YS". By default, it is found.
    tz : str, optional
        The zone of times that have none, or the zone to convert them to, such as "Europe/Madrid".
    aggregate : {"sum", "count", "mean", "last"}, optional
        How the rows within a step of `freq` become one value.
    absent : {"gap", "zero"}, optional
        What a missing row means. By default it is a gap, but an error asks if zeros seem left out.
    cumulative : bool, default False
        Whether the values are a meter's running total.
    date_order : {"dmy", "mdy"}, optional
        How to read 01/02/2024, if the table does not show it.
    decimal : {".", ","}, optional
        The decimal mark, if the table does not show it.
    sheet : str, optional
        The sheet of a workbook.
    encoding : str, optional
        The encoding of a text file, such as "cp1251". By default, UTF-8 or Windows-1252.
    scheduler : str, optional
        The address of a Dask cluster to work on. The results are the same.

    Attributes
    ----------
    since_fit : SinceFit
        The scores of the forecasts that it has made since its fit.
    refit_due : bool
        Whether it should be fitted again.
    earlier_forecasts : pandas.DataFrame
        The past forecasts of the earlier release's `auto` that it was loaded from, if any.

    Examples
    --------
    >>> model = previsio.Predictor(horizon="7d", holidays="ES-CT").fit("meters.csv")
    >>> model.predict().forecast
    >>> model.save("model")

    A week later:

    >>> model = previsio.Predictor.load("model")
    >>> model.update("this_week.csv").predict().forecast
    """

    @public_api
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
        self._requested_options = parse_options(locals())
        #: The options as the fit left them: it may drop the weather.
        self._options = self._requested_options
        self._levels = parse_levels(level)
        require_pretrained_usable(pretrained, [model])
        self._horizon = horizon
        self._model = model
        self._name = name_model(model)
        self._pretrained = pretrained
        self._scheduler = scheduler
        self._fitted: Fitted | None = None
        self._source: Source | None = None
        #: A loaded model whose engine is gone, until it has been fitted again.
        self._outdated: SavedPredictor | None = None
        self.earlier_forecasts = pd.DataFrame()

    @public_api
    def fit(self, data: Table, future: Table | None = None) -> Self:
        """Backtest the model on the latest past, and then fit it on all of `data`.

        Parameters
        ----------
        data : path, DataFrame or Arrow table
            The history: a CSV, TSV, JSON, xlsx or Parquet file, a pandas or polars DataFrame, or an
            Arrow table. It has a column of times, one of values, and any of series and covariates.
        future : path, DataFrame or Arrow table, optional
            The future values of the covariates that are known ahead, if `data` does not go on with
            them.

        Returns
        -------
        Predictor
            This predictor, fitted.

        Examples
        --------
        >>> model = previsio.Predictor("14d").fit("sales.csv", future="promotions.csv")
        """
        source, task = read_task(data, self._horizon, self._requested_options, future)
        return self.fit_task(task, source)

    @public_api
    def predict(
        self,
        data: Table | None = None,
        future: Table | None = None,
        horizon: int | str | None = None,
    ) -> Result:
        """Forecast the steps after the last value. It does not change the predictor.

        Parameters
        ----------
        data : path, DataFrame or Arrow table, optional
            Newer data, whose series are forecast. From its first time on it stands in for the
            predictor's own, which fills in the times before that.
        future : path, DataFrame or Arrow table, optional
            The future values of the covariates that are known ahead, if `data` does not go on with
            them.
        horizon : int or str, optional
            A shorter horizon than that of the fit.

        Returns
        -------
        Result
            The forecast with its intervals, its backtest and its verdict.

        Examples
        --------
        >>> model.predict().forecast
        >>> model.predict("latest_export.csv", horizon="2d").forecast
        """
        is_as_stored = data is None and future is None and horizon is None
        if self._outdated and not is_as_stored:
            return copy(self)._refit_outdated(data, future, "replace", horizon).predict()
        with use_scheduler(self._scheduler):
            if is_as_stored:
                return self._build_result(self._require_fit())
            _, fitted = self._advance(data, future, horizon, "replace")
            return self._build_result(fitted)

    @public_api
    def update(self, rows: Table | None = None, future: Table | None = None) -> Self:
        """Add data, score the forecasts whose outcomes it brings, and adjust to their errors.

        It does not fit. `score_since_fit` has the scores, and a warning says when a refit is due.

        Parameters
        ----------
        rows : path, DataFrame or Arrow table, optional
            New values. They may overlap the known ones, correct them, come late, or be of a new
            series.
        future : path, DataFrame or Arrow table, optional
            The future values of the covariates that are known ahead.

        Returns
        -------
        Predictor
            This predictor, with the new data.

        Examples
        --------
        >>> model.update("this_week.csv").predict().forecast
        """
        if isinstance(rows, pd.DataFrame | pd.Series) and rows.empty:
            rows = None
        earlier_notes = self._fitted.task.notes if self._fitted else []
        if self._outdated:
            self._refit_outdated(rows, future, "correct")
        else:
            with use_scheduler(self._scheduler):
                self._source, self._fitted = self._advance(rows, future, None, "correct")

        task = self._require_fit().task
        messages = [note for note in select_warnings(task.notes) if note not in earlier_notes]
        if reason := self.since_fit.refit_reason:
            messages.append(f"A refit is due: {reason}. Call fit() with all the data.")
        for message in messages:
            warnings.warn(name_keywords(message, task.panel.ids), stacklevel=3)
        return self

    @property
    def since_fit(self) -> SinceFit:
        """The scores of the forecasts from origins after the fit.

        It has their `error`, the `backtest_error` of the same series' earlier forecasts, the best
        `baseline` with its `baseline_error`, and any `refit_reason`.
        """
        return score_since_fit(self._require_fit())

    @property
    def refit_due(self) -> bool:
        """Whether the errors or the data have grown so much that it should be fitted again."""
        return bool(self.since_fit.refit_reason)

    @public_api
    def save(self, folder: str | PathLike[str]) -> None:
        """Keep the model, its data and its past forecasts in a folder.

        Parameters
        ----------
        folder : path
            A new or empty folder, or that of an earlier model, which is replaced. It will hold your
            data, so share it only as you would the data.

        Examples
        --------
        >>> model.save("model")
        """
        fitted = self._require_fit()
        source = self._source or Source.from_task(fitted.task)
        write_predictor(fitted, source, self._levels, self.earlier_forecasts, Path(folder))

    @classmethod
    @public_api
    def load(
        cls,
        folder: str | PathLike[str],
        *,
        pretrained: Pretrained = False,
        scheduler: str | None = None,
    ) -> Self:
        """Read a saved predictor, with its options. Loading runs no code from the folder.

        An "auto" of an earlier release is fitted again when it is first used, with its options. One
        of release 0.1 or 0.2 holds no data, so give its whole history to `update` or `predict`.

        Parameters
        ----------
        folder : path
            A folder that `save`, the command or a study's forecast stage wrote.
        pretrained : str or path, optional
            Where the weights of its pretrained model are now, if they have moved.
        scheduler : str, optional
            The address of a Dask cluster to work on. The results are the same.

        Returns
        -------
        Predictor
            The predictor as it was saved.

        Examples
        --------
        >>> previsio.Predictor.load("model").predict().forecast
        """
        saved = read_predictor(Path(folder))
        return cls.from_saved(saved, pretrained=pretrained, scheduler=scheduler)

    def __repr__(self) -> str:
        if not self._fitted:
            state = "of an earlier release, to be fitted again" if self._outdated else "not fitted"
            return f"Predictor: {self._name}, horizon {self._horizon}, {state}"
        task = self._fitted.task
        panel = task.panel
        line = (
            f"Predictor: {self._name}, {len(panel.ids):,} series, {panel.frequency.name}, horizon "
            f"{task.horizon:,}. Fitted up to {self._fitted.until}, with data up to "
            f"{panel.times[-1]}."
        )
        return "\n".join([task.clock.format_times_in_text(line), *self.since_fit.lines])

    # The command and the pipeline read their tasks themselves. These methods are not public.

    def fit_task(self, task: Task, source: Source | None = None, name: str | None = None) -> Self:
        """Backtest the model on `task`, a table that is already read, fit it, and return self.

        `source` is the data that the task was built from, which is kept for updates and for saving.
        `name` is what the results call the model.
        """
        name = name or self._name
        model = build_model(name, self._model, task.panel.frequency, self._pretrained)
        task = task.thin_origins_for([model])
        logs: dict[str, ForecastLog] = {}
        with use_scheduler(self._scheduler):
            if len(task.schedule.origins):
                model, logs = backtest_model(name, model, task)
                logs = task.baseline_logs | logs
            fit_notes = describe_weather_choice(name, logs, task)
            self._fitted = fit_on_all_data(name, model, task, logs, fit_notes)
        self._options = self._fitted.task.options
        self._name = name
        self._outdated = None
        if source and not self._options.weather:
            source = replace(source, weather=None)
        self._source = source
        return self

    def backtest_task(self, task: Task, name: str | None = None, fit: bool = True) -> ForecastLog:
        """Backtest the model on `task`, and return its log of forecasts: origins x steps x series.

        An ensemble's members are combined, and any weather is used only from the origins where it
        had helped so far. `name` is what to call the model. Without `fit`, it is taken to be
        trained.
        """
        name = name or self._name
        model = build_model(name, self._model, task.panel.frequency, self._pretrained)
        with use_scheduler(self._scheduler):
            _, logs = backtest_model(name, model, task, fit)
            return stack_members(AS_CHOSEN if AS_CHOSEN in logs else name, logs).log

    @classmethod
    def from_saved(cls, saved: SavedPredictor, checks: bool = True, **overrides: Any) -> Self:
        """Make the predictor of a saved model, with its stored options except for `overrides`.

        `overrides` are keywords of `Predictor`. `checks=False` skips the notes on the stored data's
        quality, which are not needed if newer data follows at once.
        """
        description = saved.description
        keywords: dict[str, Any] = description.options.model_dump() | {"level": description.levels}
        return cls(description.horizon, **keywords | overrides)._restore(saved, checks)

    def predict_and_update(
        self, data: Table, future: Table | None, horizon: int | str | None
    ) -> Result:
        """Return the forecast from the table `data`, and add its values to the predictor's own.

        `future` has any future covariates, and `horizon` may be shorter than that of the fit. A
        table that ends before the predictor's data adds only the values which are not known yet.
        """
        if self._outdated:
            self._refit_outdated(data, future, "correct")
            if horizon is None:
                return self.predict()
            result = self.predict(horizon=horizon)
            result.notes = [*result.notes, migrations.REFIT_NOTE]
            return result
        with use_scheduler(self._scheduler):
            source, fitted = self._advance(data, future, horizon, "replace")
            result = self._build_result(fitted)
            # The forecast's state can be kept only if it has every stored value and the fit's
            # horizon. Otherwise, the new values are merged into the stored ones.
            loses_nothing = self._source is None or self._source.is_within(source)
            if not loses_nothing or fitted.task.horizon != self._horizon:
                is_older = _ends_before(fitted.task, self._require_fit().task)
                merge: Merge = "fill" if is_older else "correct"
                source, fitted = self._advance(data, future, None, merge)
        self._source = source
        self._fitted = fitted
        return result

    # The loader script inside every stored MLflow model calls this method by its name.
    @public_api
    def predict_steps(self, rows: pd.DataFrame) -> Result:
        """Return the forecast for a request to a served model. The predictor does not change.

        `rows` has `unique_id, ds, y` and the covariates, with one row a step, so none is
        aggregated. Those after the last `y` set the horizon. They may end before the data of the
        fit does.
        """
        task = self._require_fit().task
        served = copy(self)
        served._options = self._options.model_copy(update=ROWS_ARE_STEPS)
        if served._source:
            history = replace(served._source.history, readings=pd.DataFrame())
            served._source = replace(served._source, history=history)
        horizon = count_requested_steps(rows, task)
        rows = restore_leading_zeros(rows, task)
        _, fitted = served._advance(rows, None, horizon, "replace", may_be_older=True)
        return self._build_result(fitted)

    def _restore(self, saved: SavedPredictor, checks: bool) -> Self:
        """Take over the `saved` model, its data and its past forecasts, and return self.

        Notes say where this predictor's weather or pretrained weights differ from the saved ones.
        `checks` adds notes on the data's quality. An earlier release's `auto` is only set aside, to
        be fitted again when it is first used.
        """
        description = saved.description
        fitted_weather = description.options.weather
        notes = list(description.said)
        if self._options.weather not in (None, fitted_weather):
            notes.append(
                f"WARNING: the model was fitted and tested on the weather of {fitted_weather}."
                if fitted_weather
                else "The loaded model was fitted without weather, so that is not used."
            )
        if self._pretrained:
            notes += switch_weights(self._pretrained, saved.model)
        if not fitted_weather:
            self._options = self._options.model_copy(update={"weather": None})
        self._name = description.name
        self._model = saved.model
        self._source = saved.source
        self.earlier_forecasts = saved.earlier_forecasts
        if saved.needs_refit or saved.source is None:
            self._outdated = saved
            return self
        inputs = description.inputs
        task = saved.source.to_task(description.horizon, description.options, inputs, checks)
        fitted = saved.restore_fit(inputs.conform_task(task))
        self._fitted = replace(fitted, fit_notes=list(dict.fromkeys(notes)))
        return self

    def _refit_outdated(
        self,
        data: Table | None,
        future: Table | None,
        merge: Merge,
        horizon: int | str | None = None,
    ) -> Self:
        """Fit today's `auto` in place of one that an earlier release saved, and return self.

        It learns from `data` and from any data saved with the old model. `future` has any future
        covariates. With `merge` "replace", saved values are dropped from the first new time on, and
        with "correct" only those that are given again are overwritten.
        """
        assert self._outdated
        description = self._outdated.description
        inputs = migrations.select_table_inputs(description.inputs)
        horizon = self._horizon if horizon is None else horizon
        options = self._options
        if self._source:
            source, task = read_update(self._source, data, future, horizon, options, inputs, merge)
        elif data is not None:
            source, task = read_task(data, horizon, options, future, inputs)
        else:
            raise PrevisioError(
                "An earlier release saved this model without its data. Give the data to predict() "
                "or update()."
            )
        require_fitted_frequency(task, source, description.freq)
        inputs.require_in(task)
        return self.fit_task(replace(task, notes=[*task.notes, migrations.REFIT_NOTE]), source)

    def _advance(
        self,
        data: Table | None,
        future: Table | None,
        horizon: int | str | None,
        merge: Merge,
        may_be_older: bool = False,
    ) -> tuple[Source, Fitted]:
        """Return (merged data, fitted model moved on to it), without refitting or changing self.

        `data` has newer rows, and `future` future covariates. `horizon` None is that of the fit.
        `merge` says what happens to known values: "replace" drops them from the first new time on,
        "correct" overwrites those given again, and "fill" keeps all. Data that ends before the fit
        is refused, unless it `may_be_older`.
        """
        current = self._require_fit()
        horizon = self._horizon if horizon is None else horizon
        source = self._source or Source.from_task(current.task)
        inputs = current.inputs
        source, task = read_update(source, data, future, horizon, self._options, inputs, merge)
        require_compatible(current, task, source)
        fitted, task = reconcile_revisions(current, inputs.conform_task(task), source)
        if data is not None and not may_be_older and _ends_before(task, current.task):
            task = replace(task, notes=[*task.notes, _OLDER_EXPORT_NOTE])
        fitted = fitted.advance_to(task)
        if fitted.until > task.panel.times[-1] and not may_be_older:
            raise PrevisioError(
                f"{source.history.name}: the model was fitted on data later than this. Give data "
                f"up to {task.clock.format_times_in_text(str(fitted.until))} at least."
            )
        return source, fitted

    def _build_result(self, fitted: Fitted) -> Result:
        """Return the forecast from the data's end, or refuse if future covariates are missing."""
        _require_future(fitted.task)
        return Result(fitted.log_latest_forecast(), self._levels)

    def _require_fit(self) -> Fitted:
        """Return the fitted state. An outdated model is first fitted on the data that it holds."""
        if self._outdated:
            self._refit_outdated(None, None, "correct")
        if not self._fitted:
            raise PrevisioError("The predictor is not fitted. Call fit(data) first.")
        return self._fitted


def _require_future(task: Task) -> None:
    """Refuse to forecast a task that lacks the future values of its covariates."""
    if task.future_error:
        raise PrevisioError(f"{task.future_error} They go in --future, or future=.")


def _ends_before(task: Task, stored: Task) -> bool:
    """Tell whether the data of `task` ends before the `stored` data of the same series does.

    A few last stored times after a long gap do not count, as their date may be mistyped.
    """
    is_shared = np.isin(stored.panel.ids, task.panel.ids)
    has_value = ~np.isnan(stored.panel.y[:, is_shared]).all(axis=1)
    stored_times = convert_to_zone(
        stored.panel.times[np.flatnonzero(has_value)], task.panel.times.tz
    )
    return bool(len(stored_times)) and find_last_trusted_time(stored_times) > task.panel.times[-1]
