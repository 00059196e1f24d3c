"""Forecasts from the shape of a day: a repeat, the mean day, or that day corrected by a fit."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from previsio.models.core.forecaster import WindowForecaster, covered
from previsio.models.core.model import Curves
from previsio.models.core.settings import ForecasterSettings
from previsio.models.statistical import linear
from previsio.models.statistical.linear import Linear
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import slots_of
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel

#: The latest minutes that each of these methods repeats.
_REPEATED_MINUTES = {"last_two_hours": 120, "yesterday": 1440}
#: The latest minutes over which the deviation from the profile is averaged.
_SPAN_MINUTES = np.array([1, 5, 15, 30, 60, 120, 360, 1440])
_SMOOTHING_MINUTES, _KIND_WEIGHT, _PENALTY, _ROBUST_BLOCKS = 20, 0.6, 1.0, 8


class DailyRuleSettings(ForecasterSettings):
    method: Literal["last_two_hours", "yesterday", "profile", "profile_ridge", "profile_robust"]


class DailyRule(WindowForecaster[DailyRuleSettings]):
    schema = DailyRuleSettings

    def window(self, frequency: Frequency) -> int:
        return frequency.cycle

    def fit_origins(
        self, panel: Panel, training: Integers, validation: Integers, horizon: int
    ) -> Curves:
        """Nothing is chosen by validation, so both kinds of origin are learnt from."""
        method, origins = self.settings.method, np.concatenate([training, validation])
        if method in _REPEATED_MINUTES:
            return {}
        known = covered(len(panel.times), origins, panel.frequency.cycle, horizon)
        self._days = _Days.of(panel, known)
        if method != "profile":
            correction = _Ridge if method == "profile_ridge" else _Robust
            targets = origins[:, None] + np.arange(horizon)
            self._corrections = [
                correction(_recent_means(deviation, origins, panel.frequency), deviation[targets])
                for deviation in (panel.y - self._profile(panel)).T
            ]
        return {}

    def predict_origins(self, panel: Panel, origins: Integers, steps: int) -> Floats:
        method = self.settings.method
        if method in _REPEATED_MINUTES:
            period = _in_steps(np.array(_REPEATED_MINUTES[method]), panel.frequency)
            return panel.y[origins[:, None] - period + np.arange(steps) % period]
        usual = self._profile(panel)
        values = usual[origins[:, None] + np.arange(steps)]
        if method != "profile":
            for series, deviation in enumerate((panel.y - usual).T):
                inputs = _recent_means(deviation, origins, panel.frequency)
                values[..., series] += self._corrections[series].predict(inputs)[:, :steps]
        return values

    def _profile(self, panel: Panel) -> Floats:
        """The usual value at each of the panel's times, as times x series."""
        dates, slots = _dates_and_slots(panel)
        if self.settings.method != "profile_robust":
            return self._days.values.mean(axis=0)[slots]
        day, distinct = dates.factorize()
        return self._days.smooth_profiles(pd.DatetimeIndex(distinct), panel.frequency)[day, slots]


@dataclass(frozen=True)
class _Days:
    """The days that a fit may learn from."""

    dates: pd.DatetimeIndex
    #: Days x steps of a day x series.
    values: Floats

    @classmethod
    def of(cls, panel: Panel, known: Flags) -> "_Days":
        """A day that is only partly known is completed with the other days' mean."""
        dates, slots = _dates_and_slots(panel)
        day, distinct = dates[known].factorize()
        values = np.full((len(distinct), panel.frequency.cycle, len(panel.ids)), np.nan)
        values[day, slots[known]] = panel.y[known]
        whole = np.where(np.isnan(values), windows.mean(values), values)
        return cls(pd.DatetimeIndex(distinct), whole)

    def smooth_profiles(self, dates: pd.DatetimeIndex, frequency: Frequency) -> Floats:
        """For each date, a smooth mean of the other days, leaning to those of its kind."""
        width = pd.Timedelta(minutes=_SMOOTHING_MINUTES) / frequency.step
        smooth, profiles = gaussian_filter1d(self.values, width, axis=1, mode="nearest"), []
        for date in dates:
            others = (self.dates != date) | (len(self.dates) == 1)
            alike = others & ((self.dates.day_of_week > 4) == (date.day_of_week > 4))
            own_kind = smooth[alike if alike.any() else others].mean(axis=0)
            profiles.append(_KIND_WEIGHT * own_kind + (1 - _KIND_WEIGHT) * smooth[others].mean(0))
        return np.stack(profiles)


class _Ridge:
    """A ridge regression of each step's deviation on the recent ones."""

    def __init__(self, inputs: Floats, outcomes: Floats) -> None:
        gram = inputs.T @ inputs + _PENALTY * np.eye(inputs.shape[1])
        self._weights = np.linalg.solve(gram, inputs.T @ outcomes)

    def predict(self, inputs: Floats) -> Floats:
        return np.asarray(inputs @ self._weights)


class _Robust:
    """The same under Huber's loss, for the mean deviation of each block of steps."""

    def __init__(self, inputs: Floats, outcomes: Floats) -> None:
        self._fits = []
        for block in np.array_split(outcomes, min(_ROBUST_BLOCKS, outcomes.shape[1]), axis=1):
            outcome = block.mean(axis=1)
            loss = linear.Loss(linear.typical(outcome, np.zeros(1)), np.ones(len(outcome)))
            fit = Linear.fit(inputs, np.zeros(len(inputs), int), outcome, loss)
            self._fits.append((fit, block.shape[1]))

    def predict(self, inputs: Floats) -> Floats:
        means = [fit.predict(inputs, np.zeros(len(inputs), int)) for fit, _ in self._fits]
        return np.column_stack(means).repeat([steps for _, steps in self._fits], axis=1)


def _dates_and_slots(panel: Panel) -> tuple[pd.DatetimeIndex, Integers]:
    """Each time's day, and its position within that day, by the local clock."""
    return panel.times.tz_localize(None).normalize(), slots_of(panel.times, panel.frequency)


def _in_steps(minutes: Integers, frequency: Frequency) -> Integers:
    steps = np.round(minutes * (pd.Timedelta(minutes=1) / frequency.step)).astype(int)
    return np.clip(steps, 1, frequency.cycle)


def _recent_means(deviation: Floats, origins: Integers, frequency: Frequency) -> Floats:
    """Origins x spans: the mean deviation over each span before the origin."""
    spans = np.unique(_in_steps(_SPAN_MINUTES, frequency))
    sums = np.concatenate([[0], np.cumsum(deviation)])
    return np.asarray((sums[origins, None] - sums[origins[:, None] - spans]) / spans)
