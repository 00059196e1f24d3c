"""The engine of a `Predictor`: a fitted model with its log, and how newer data moves them on."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil, gcd
from typing import Any

import numpy as np
import pandas as pd

from previsio.ensemble.stack import Stacked, as_chosen, stacked, weather_helps
from previsio.evaluation.backtest import backtest
from previsio.evaluation.calibration import Calibrator
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan, Protocol
from previsio.models.baselines import Baseline, baselines_for
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.own_clock import predict_from, training_history
from previsio.predictor.covariates import Inputs
from previsio.predictor.task import Task, most_origins, whole_plan
from previsio.runtime.arrays import Floats, Integers
from previsio.series.calendars import slots_of
from previsio.series.clocks import origins_by_local_clock
from previsio.series.forecast import Forecast
from previsio.series.frequency import in_zone
from previsio.series.kinds import with_sign_kept

#: Members of a log with weather: the model with it, without it, and as each origin would choose.
WITH_WEATHER, WITHOUT_WEATHER, AS_CHOSEN = "with weather", "without weather", "as chosen"


def backtested(
    name: str, model: Forecaster[Any], task: Task, fit: bool = True
) -> tuple[Forecaster[Any], dict[str, ForecastLog]]:
    """The model as its backtest left it, and that backtest under its `name`.

    Both are with the weather only if that had helped by the end of the data.
    """
    origins, plan = task.schedule.origins, task.schedule.plan
    if not task.weather:
        return model, {name: backtest(model, task.extended, origins, plan, fit)}
    plain = deepcopy(model)
    withheld = backtest(plain, task.without_weather().extended, origins, plan, fit)
    given = backtest(model, task.extended, origins, plan, fit)
    helps = weather_helps(
        stacked(given).log.clipped(*task.limits),
        stacked(withheld).log.clipped(*task.limits),
        "rmse" if task.is_mostly_sparse else "mae",
        ceil(plan.horizon / plan.step),
    )
    return model if helps[-1] else plain, {
        name: given if helps[-1] else withheld,
        WITH_WEATHER: given,
        WITHOUT_WEATHER: withheld,
        AS_CHOSEN: as_chosen(given, withheld, helps[:-1]),
    }


def combined(name: str, members: Mapping[str, ForecastLog]) -> Stacked:
    """The forecasts of the member `name`. Any models within it are weighed by their errors."""
    return stacked(replace(members[name], members=members))


@dataclass(frozen=True)
class Fitted:
    """A model that has been fitted, with the latest data and all its logged forecasts."""

    name: str
    model: Forecaster[Any]
    task: Task
    inputs: Inputs
    #: The logs of the model and of the baselines. They share their origins.
    members: Mapping[str, ForecastLog]
    #: The steps between the origins, which run on from the end of the fit.
    step: int
    #: The last time that the model has learnt from.
    until: pd.Timestamp
    #: What the fit chose and has to say.
    said: list[str] = field(default_factory=list)
    #: If `model` has learnt only the origins' time of day, one that has learnt every time.
    any_time: Forecaster[Any] | None = None

    @cached_property
    def stack(self) -> Stacked:
        return combined(self.name, self.members)

    @cached_property
    def log(self) -> ForecastLog:
        """Its last forecast is the mean over the past years' weather, if it has any."""
        log = self.stack.log
        if self._weather_moves is None:
            return log
        last = with_sign_kept(log.forecasts[-1] + self._weather_moves.mean(axis=0), log.panel.y)
        return replace(log, forecasts=np.concatenate([log.forecasts[:-1], last[None]]))

    @cached_property
    def _weather_moves(self) -> Floats | None:
        """Years x steps x series: how far each lies from the forecast in the usual weather."""
        task, model = self.task, self.latest_model
        if not task.weather_years or self.end not in self.members[self.name].positions:
            return None

        def forecast_in(weather: Mapping[str, Floats]) -> Floats:
            future = replace(task.future, known={**task.future.known, **weather})
            panel = model.visible(task.panel.extended(future))
            return predict_from(model, panel, [self.end], task.horizon)[0].values

        return np.nan_to_num(np.stack([*map(forecast_in, task.weather_years)]) - forecast_in({}))

    @cached_property
    def scored_log(self) -> ForecastLog:
        """With no choice that rests on a later outcome, so that its scores are out of sample."""
        is_same = AS_CHOSEN not in self.members
        return self.log if is_same else combined(AS_CHOSEN, self.members).log

    @cached_property
    def calibrator(self) -> Calibrator:
        moves = self._weather_moves
        return Calibrator(
            self.log, self.task.limits, None if moves is None else moves - moves.mean(axis=0)
        )

    @cached_property
    def forecast(self) -> Forecast:
        """The distribution from the latest origin of the log."""
        return self.calibrator.forecast()

    @property
    def beaten(self) -> list[str]:
        """The series that a baseline took over, in a model of an earlier release."""
        return list(getattr(self.model, "stand_ins", ()))

    @property
    def end(self) -> int:
        """The position after the last value."""
        return len(self.task.panel.times)

    @property
    def fitted_end(self) -> int:
        """The position after the last value that the model has learnt from."""
        return int(self.task.panel.times.searchsorted(self.until, side="right"))

    @property
    def latest_model(self) -> Forecaster[Any]:
        """The one that forecasts from the end of the data."""
        panel = self.task.extended
        slots = slots_of(panel.times, panel.frequency)
        since_fit = slots[self.end] - slots[min(self.fitted_end, self.end)]
        is_usual = since_fit % gcd(self.step, panel.frequency.cycle) == 0
        return self.model if is_usual else self.any_time or self.model

    @property
    def plan(self) -> Plan:
        past = int(np.count_nonzero(self.members[self.name].positions < self.end))
        return whole_plan(Protocol(horizon=self.task.horizon, step=self.step), past)

    def for_any_time(self) -> "Fitted":
        """Ready for newer data that ends at another time of day, which may take a second fit."""
        history = training_history(self.model, self.model.visible(self.task.panel))
        horizon = self.task.horizon
        return replace(self, any_time=self.model.for_other_origins(history, horizon, self.step))

    def advanced(self, task: Task) -> "Fitted":
        """On newer data. It logs the forecast from each origin that has passed, without fitting.

        What was logged stays as it was, and gets the outcomes as they are now.
        """
        members = {
            name: log.on(task.extended).first_steps(task.horizon)
            for name, log in self.members.items()
        }
        until = in_zone(pd.DatetimeIndex([self.until]), task.panel.times.tz)[0]
        moved = replace(self, task=task, members=members, until=until)
        logged = members[self.name].positions
        offsets = np.arange(0, moved.end - moved.fitted_end + self.step, self.step)
        due = origins_by_local_clock(task.panel, moved.fitted_end, offsets, self.step)
        due = due[due <= moved.end]
        # A forecast waits until its covariates are known, so it is the same whenever it is made.
        due = due[due + task.horizon <= moved.end] if task.lacks else due
        origins = np.union1d(logged[logged < moved.end], due)
        origins = origins[-most_origins(len(task.panel.ids), task.horizon) - 1 :]
        return moved._from(origins, logged, self.model)

    def with_future_of(self, task: Task) -> "Fitted":
        """Its last forecast made again, for a task that differs only in what is known ahead."""
        members = {
            name: log.at(log.positions < self.end).on(task.extended)
            for name, log in self.members.items()
        }
        return replace(self, task=task, members=members).up_to_date()

    def up_to_date(self) -> "Fitted":
        """With the forecast from the end of the data as the last of its log."""
        logged = self.members[self.name].positions
        if self.end in logged:
            return self
        return self._from(np.append(logged, self.end), logged, self.latest_model)

    def _from(self, origins: Integers, logged: Integers, own: Forecaster[Any]) -> "Fitted":
        """With exactly these origins. One at the end of the data is made anew."""
        task, protocol = self.task, Protocol(horizon=self.task.horizon, step=self.step)
        kept = np.intersect1d(origins, logged[logged < self.end])
        models: dict[str, Forecaster[Any]] = {
            name: Baseline(settings)
            for name, settings in baselines_for(task.panel.frequency).items()
        }
        members, new = {}, {}
        for name, model in (models | {self.name: own}).items():
            log = self.members.get(name) or ForecastLog.empty(task.extended, task.horizon)
            log = members[name] = log.at(np.isin(log.positions, kept))
            if len(missing := np.setdiff1d(origins, log.positions)):
                new[name] = backtest(model, task.extended, missing, protocol, fit=False)
                members[name] = log.joined(new[name])
        if chosen := self.members.get(AS_CHOSEN):
            chosen = chosen.at(np.isin(chosen.positions, kept))
            members[AS_CHOSEN] = chosen.joined(new[self.name]) if self.name in new else chosen
        return replace(self, members=members)


def fitted_on(
    name: str,
    model: Forecaster[Any],
    task: Task,
    members: Mapping[str, ForecastLog],
    said: list[str],
) -> Fitted:
    """Fit on all the data. `members` are the backtests so far, of which the model has made one."""
    origins, plan = task.schedule.origins, task.schedule.plan
    if task.weather and members.get(name) is members.get(WITHOUT_WEATHER):
        task = task.without_weather()
    # With refits, the backtest has fitted copies, and the model has nothing to build on.
    is_begun = 0 < len(origins) <= (plan.refit or len(origins))
    history = training_history(model, model.visible(task.panel))
    (model.fit_further if is_begun else model.fit)(history, task.horizon, plan.step)
    kept = {key: log for key, log in members.items() if key not in (WITH_WEATHER, WITHOUT_WEATHER)}
    kept = kept or {name: ForecastLog.empty(task.extended, task.horizon)}
    until = task.panel.times[-1]
    return Fitted(name, model, task, Inputs.of(history), kept, plan.step, until, said).up_to_date()
