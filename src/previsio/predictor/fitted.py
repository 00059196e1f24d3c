"""The engine of a `Predictor`: a fitted model with its log, and how newer data moves them on.

The log holds rolling-origin forecasts. From it come the stack's weights, the calibration of the
intervals and the scores. An origin's *position* is the row of its first forecast step.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from previsio.ensemble.stack import Stacked, stacked
from previsio.ensemble.weather_choice import flag_where_weather_helps, merge_by_weather_choice
from previsio.evaluation.backtest import backtest, backtest_and_keep_fit
from previsio.evaluation.calibration import Calibrator
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan, Protocol
from previsio.models.baselines import Baseline, choose_baselines
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.own_clock import predict_on_own_clocks, prepare_training_history
from previsio.predictor.covariates import Inputs
from previsio.predictor.task import Task, count_affordable_origins, plan_scoring_all
from previsio.runtime.arrays import Floats, Integers
from previsio.series.clocks import place_origins_by_local_clock
from previsio.series.forecast import Forecast
from previsio.series.frequency import convert_to_zone
from previsio.series.kinds import clip_if_never_negative

#: The names of the two backtests that decide whether the weather is used.
WITH_WEATHER = "with weather"
WITHOUT_WEATHER = "without weather"
#: The name of the log that takes, at each origin, the one of those that had done better so far.
AS_CHOSEN = "as chosen"


@dataclass(frozen=True)
class Fitted:
    """A model that has been fitted, with the latest data and all its logged forecasts."""

    name: str
    model: Forecaster[Any]
    task: Task
    inputs: Inputs
    #: The logs of the model and of the baselines, by name. They share their origins.
    members: Mapping[str, ForecastLog]
    #: The steps between the origins, which run on from the end of the fit.
    step: int
    #: The last time that the model has learnt from.
    until: pd.Timestamp
    #: Sentences for the verdict on what the fit chose, such as to drop the weather.
    fit_notes: list[str] = field(default_factory=list)

    @property
    def end(self) -> int:
        """The row after the data's last, which is the row of the first forecast step."""
        return len(self.task.panel.times)

    @property
    def fitted_end(self) -> int:
        """The row after the last one that the model has learnt from."""
        return int(self.task.panel.times.searchsorted(self.until, side="right"))

    @property
    def plan(self) -> Plan:
        """The plan by which the log's past forecasts are scored."""
        past_origins = int(np.count_nonzero(self.members[self.name].origin_rows < self.end))
        return plan_scoring_all(Protocol(horizon=self.task.horizon, step=self.step), past_origins)

    @cached_property
    def stack(self) -> Stacked:
        """The model's forecasts, with any members within it weighted by their past errors."""
        return stack_members(self.name, self.members)

    @cached_property
    def log(self) -> ForecastLog:
        """The log of the ensemble's forecasts, as origins x steps x series, its members combined.

        If past years' weather gives scenarios, the latest forecast is the mean over those.
        """
        log = self.stack.log
        if self._weather_deviations is None:
            return log
        averaged = log.forecasts[-1] + self._weather_deviations.mean(axis=0)
        averaged = clip_if_never_negative(averaged, log.panel.y)
        return replace(log, forecasts=np.concatenate([log.forecasts[:-1], averaged[None]]))

    @cached_property
    def scored_log(self) -> ForecastLog:
        """The log to score. No choice in it rests on a later outcome, so it is out of sample."""
        if AS_CHOSEN not in self.members:
            return self.log
        return stack_members(AS_CHOSEN, self.members).log

    @cached_property
    def calibrator(self) -> Calibrator:
        """The calibrator of the log's intervals, with the spread due to unknown weather."""
        deviations = self._weather_deviations
        centred = None if deviations is None else deviations - deviations.mean(axis=0)
        return Calibrator(self.log, self.task.limits, centred)

    @cached_property
    def forecast(self) -> Forecast:
        """The predictive distribution from the latest origin of the log."""
        return self.calibrator.forecast()

    @cached_property
    def _weather_deviations(self) -> Floats | None:
        """The forecast in each past year's weather, less that in the usual weather.

        It is years x steps x series. It is None if the task uses no weather, if a weather forecast
        covers the whole horizon, or if the log has no forecast from the end of the data yet.
        """
        task = self.task
        model = self.model
        if not task.weather_years or self.end not in self.members[self.name].origin_rows:
            return None

        def forecast_in(weather: Mapping[str, Floats]) -> Floats:
            future = replace(task.future, known={**task.future.known, **weather})
            panel = model.select_visible_covariates(task.panel.append_future(future))
            return predict_on_own_clocks(model, panel, [self.end], task.horizon)[0].values

        by_year = np.stack([forecast_in(weather) for weather in task.weather_years])
        return np.nan_to_num(by_year - forecast_in({}))

    def advance_to(self, task: Task) -> "Fitted":
        """Return a copy of this fitted model, moved on to the newer data of `task` with no refit.

        Its logs of rolling-origin forecasts gain one from each origin that has passed, and drop the
        oldest beyond their budget. What was logged stays as it was, and gets today's outcomes.
        """
        members = {
            name: log.align_to(task.extended).cut_horizon(task.horizon)
            for name, log in self.members.items()
        }
        until = convert_to_zone(pd.DatetimeIndex([self.until]), task.panel.times.tz)[0]
        advanced = replace(self, task=task, members=members, until=until)
        end = advanced.end

        offsets = np.arange(0, end - advanced.fitted_end + self.step, self.step)
        due = place_origins_by_local_clock(task.panel, advanced.fitted_end, offsets, self.step)
        due = due[due <= end]
        if task.future_error:
            # A forecast waits until its covariates are known, so it is the same whenever made.
            due = due[due + task.horizon <= end]
        logged = members[self.name].origin_rows
        origins = np.union1d(logged[logged < end], due)
        # The logs keep as many past origins as a backtest of this size may have.
        max_past_origins = count_affordable_origins(len(task.panel.ids), task.horizon)
        return advanced._log_origins(origins[-max_past_origins - 1 :], logged)

    def reforecast_for(self, task: Task) -> "Fitted":
        """Return a copy of this fitted model, with its latest forecast made again for `task`.

        `task` has the same history, and other future values of the covariates, as in a scenario.
        Nothing is fitted, and the forecasts from earlier origins stay.
        """
        members = {
            name: log.select_origins(log.origin_rows < self.end).align_to(task.extended)
            for name, log in self.members.items()
        }
        return replace(self, task=task, members=members).log_latest_forecast()

    def log_latest_forecast(self) -> "Fitted":
        """Return this fitted model with the forecast from the data's end added to its logs.

        The logs hold its and the baselines' forecasts by origin. If that one is there, nothing
        changes.
        """
        logged = self.members[self.name].origin_rows
        if self.end in logged:
            return self
        return self._log_origins(np.append(logged, self.end), logged)

    def _log_origins(self, origins: Integers, logged: Integers) -> "Fitted":
        """Return a copy of this fitted model, whose logs have forecasts from exactly `origins`.

        There is a log for the model and for each baseline. `logged` has the origins that they hold
        now, and both arrays are rows of the panel. Past forecasts are reused. The others, and any
        from the end of the data, are made without fitting.
        """
        task = self.task
        protocol = Protocol(horizon=task.horizon, step=self.step)
        reused = np.intersect1d(origins, logged[logged < self.end])
        forecasters: dict[str, Forecaster[Any]] = {
            name: Baseline(settings)
            for name, settings in choose_baselines(task.panel.frequency).items()
        }
        forecasters[self.name] = self.model

        members = {}
        new_logs = {}
        for name, forecaster in forecasters.items():
            log = self.members.get(name) or ForecastLog.empty(task.extended, task.horizon)
            log = log.select_origins(np.isin(log.origin_rows, reused))
            missing = np.setdiff1d(origins, log.origin_rows)
            if len(missing):
                new_logs[name] = backtest(forecaster, task.extended, missing, protocol, fit=False)
                log = log.merge_origins(new_logs[name])
            members[name] = log
        # This log uses the weather only where it had helped so far. It goes on with the model's.
        if chosen_log := self.members.get(AS_CHOSEN):
            chosen_log = chosen_log.select_origins(np.isin(chosen_log.origin_rows, reused))
            if self.name in new_logs:
                chosen_log = chosen_log.merge_origins(new_logs[self.name])
            members[AS_CHOSEN] = chosen_log
        return replace(self, members=members)


def backtest_model(
    name: str, model: Forecaster[Any], task: Task, fit: bool = True
) -> tuple[Forecaster[Any], dict[str, ForecastLog]]:
    """Backtest `model` from the task's origins, and return the tested model and its logs by name.

    A log holds the forecasts as origins x steps x series, and the main one is under `name`. The
    backtest may fit `model` in place. Without `fit`, it is taken to be trained.

    A task with weather is tested with it and without, which adds the logs `WITH_WEATHER`,
    `WITHOUT_WEATHER` and `AS_CHOSEN`, which at each origin takes the better so far. The returned
    model and the main log have the weather only if it had helped by the end of the data.
    """
    origins = task.schedule.origins
    plan = task.schedule.plan
    if not task.weather:
        log, model = backtest_and_keep_fit(model, task.extended, origins, plan, fit)
        return model, {name: log}
    log_without, model_without = backtest_and_keep_fit(
        deepcopy(model), task.drop_weather().extended, origins, plan, fit
    )
    log_with, model = backtest_and_keep_fit(model, task.extended, origins, plan, fit)
    has_helped = flag_where_weather_helps(
        stacked(log_with).log.clip_to_limits(*task.limits),
        stacked(log_without).log.clip_to_limits(*task.limits),
        "rmse" if task.is_mostly_sparse else "mae",
        ceil(plan.horizon / plan.step),
    )
    uses_weather = has_helped[-1]
    logs = {
        name: log_with if uses_weather else log_without,
        WITH_WEATHER: log_with,
        WITHOUT_WEATHER: log_without,
        AS_CHOSEN: merge_by_weather_choice(log_with, log_without, has_helped[:-1]),
    }
    return (model if uses_weather else model_without), logs


def fit_on_all_data(
    name: str,
    model: Forecaster[Any],
    task: Task,
    logs: Mapping[str, ForecastLog],
    fit_notes: list[str],
) -> Fitted:
    """Fit `model` in place on the task's whole history, and return it with its logged forecasts.

    `logs` holds its backtest under `name`, beside the baselines', or nothing if the data was too
    short for one. The forecast of the future is added to them. The weather is dropped unless the
    backtest chose it. `fit_notes` are sentences for the user on such choices.
    """
    origins = task.schedule.origins
    plan = task.schedule.plan
    if task.weather and logs.get(name) is logs.get(WITHOUT_WEATHER):
        task = task.drop_weather()
    history = prepare_training_history(model, model.select_visible_covariates(task.panel))
    if len(origins):
        model.fit_further(history, task.horizon, plan.step)
    else:
        model.fit(history, task.horizon, plan.step)

    members = {key: log for key, log in logs.items() if key not in (WITH_WEATHER, WITHOUT_WEATHER)}
    members = members or {name: ForecastLog.empty(task.extended, task.horizon)}
    until = task.panel.times[-1]
    inputs = Inputs.from_panel(history, task.from_past_years)
    fitted = Fitted(name, model, task, inputs, members, plan.step, until, fit_notes)
    return fitted.log_latest_forecast()


def stack_members(name: str, logs: Mapping[str, ForecastLog]) -> Stacked:
    """Return the log called `name`, with any models within it weighted by their past errors."""
    return stacked(replace(logs[name], members=logs))
