"""The activity study's rules for data finer than a day, built on the daily profile.

They repeat the latest hours, or forecast the mean day, optionally corrected by a ridge or a Huber
regression on the latest deviations from it.
"""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from previsio.models.core.forecaster import WindowForecaster, flag_covered_rows
from previsio.models.core.model import Curves
from previsio.models.core.settings import ForecasterSettings
from previsio.models.statistical import linear
from previsio.models.statistical.linear import HuberRidge
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import number_slots_of_day
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel

#: The latest minutes that each of these methods repeats.
_REPEATED_MINUTES = {"last_two_hours": 120, "yesterday": 1440}
#: The latest minutes over which the deviation from the profile is averaged.
_SPAN_MINUTES = np.array([1, 5, 15, 30, 60, 120, 360, 1440])
#: The standard deviation of the Gaussian that smooths a profile, since a few days' mean is noisy.
_SMOOTHING_MINUTES = 20
#: The weight in a smoothed profile of the days of the same type: working days, or weekends.
_DAY_TYPE_WEIGHT = 0.6
#: The ridge penalty. The spans overlap, so their means are nearly collinear.
_RIDGE_PENALTY = 1.0
#: The blocks of steps that the Huber correction cuts the horizon into, each with one regression.
_HUBER_BLOCKS = 8


class DailyRuleSettings(ForecasterSettings):
    """The keys of a daily rule. `DailyRule` describes each method."""

    method: Literal["last_two_hours", "yesterday", "profile", "profile_ridge", "profile_robust"]


class DailyRule(WindowForecaster[DailyRuleSettings]):
    """A forecast from the shape of a day.

    - `last_two_hours`, `yesterday`: repeat that latest stretch.
    - `profile`: the training days' mean at each time of day.
    - `profile_ridge`: that profile, plus a ridge regression of each step's deviation from it on
      the mean deviations over the latest minutes and hours.
    - `profile_robust`: the same with a smoothed profile by day type, and with Huber's loss.
    """

    schema = DailyRuleSettings

    def window(self, frequency: Frequency) -> int:
        """Return the number of steps in a day, which is what the rules read."""
        return frequency.cycle

    def fit_origins(
        self, panel: Panel, training: Integers, validation: Integers, horizon: int
    ) -> Curves:
        """Learn the mean daily profile, and any regression that corrects it from recent deviations.

        `training` and `validation` are origins, as row numbers of `panel`, and all of them train.
        The regression is for one series and `horizon` steps. A method that repeats the latest hours
        learns nothing. There are no loss curves, so the result is empty.
        """
        method = self.settings.method
        if method in _REPEATED_MINUTES:
            return {}
        origins = np.concatenate([training, validation])
        is_training = flag_covered_rows(len(panel.times), origins, panel.frequency.cycle, horizon)
        self._days = _TrainingDays.from_panel(panel, is_training)
        if method != "profile":
            correction_class = _RidgeCorrection if method == "profile_ridge" else _HuberCorrection
            target_rows = origins[:, None] + np.arange(horizon)
            self._corrections = [
                correction_class(
                    _average_recent_deviations(deviations, origins, panel.frequency),
                    deviations[target_rows],
                )
                for deviations in (panel.y - self._compute_profile(panel)).T
            ]
        return {}

    def predict_origins(self, panel: Panel, origins: Integers, steps: int) -> Floats:
        """Return forecasts as origins x steps x series, from the rows `origins` of `panel` on.

        They repeat the latest hours, or are the mean daily profile, plus any regression's
        correction from the recent deviations from that profile.
        """
        method = self.settings.method
        if method in _REPEATED_MINUTES:
            period = _convert_to_steps(np.array(_REPEATED_MINUTES[method]), panel.frequency)
            return panel.y[origins[:, None] - period + np.arange(steps) % period]
        profile = self._compute_profile(panel)
        values = profile[origins[:, None] + np.arange(steps)]
        if method != "profile":
            for series, deviations in enumerate((panel.y - profile).T):
                inputs = _average_recent_deviations(deviations, origins, panel.frequency)
                values[..., series] += self._corrections[series].predict(inputs)[:, :steps]
        return values

    def _compute_profile(self, panel: Panel) -> Floats:
        """Return the daily profile's value at each of the panel's times, as times x series.

        The profile is the training days' mean at each time of day, in the data's unit. For
        `profile_robust` it is smoothed, and leans toward the days of the same type.
        """
        dates, slots = _split_dates_and_slots(panel)
        if self.settings.method != "profile_robust":
            return self._days.values.mean(axis=0)[slots]
        day_numbers, distinct_dates = dates.factorize()
        profiles = self._days.smooth_profiles(pd.DatetimeIndex(distinct_dates), panel.frequency)
        return profiles[day_numbers, slots]


@dataclass(frozen=True)
class _TrainingDays:
    """The days that a profile is learnt from."""

    dates: pd.DatetimeIndex
    #: Days x steps of a day x series.
    values: Floats

    @classmethod
    def from_panel(cls, panel: Panel, is_training: Flags) -> Self:
        """Arrange the values at the times flagged `is_training` as days x steps of a day x series.

        The result also has those days' dates. A gap takes the other days' mean at that time of day.
        """
        dates, slots = _split_dates_and_slots(panel)
        day_numbers, distinct_dates = dates[is_training].factorize()
        values = np.full((len(distinct_dates), panel.frequency.cycle, len(panel.ids)), np.nan)
        values[day_numbers, slots[is_training]] = panel.y[is_training]
        completed = np.where(np.isnan(values), windows.mean(values), values)
        return cls(pd.DatetimeIndex(distinct_dates), completed)

    def smooth_profiles(self, dates: pd.DatetimeIndex, frequency: Frequency) -> Floats:
        """Return a smoothed profile for each date, as dates x steps of a day x series.

        It is a mean of the training days other than that date, weighted toward those of the same
        type: working days or weekends.
        """
        kernel_steps = pd.Timedelta(minutes=_SMOOTHING_MINUTES) / frequency.step
        smoothed = gaussian_filter1d(self.values, kernel_steps, axis=1, mode="nearest")
        profiles = []
        for date in dates:
            is_other = (self.dates != date) | (len(self.dates) == 1)
            is_same_type = is_other & ((self.dates.day_of_week > 4) == (date.day_of_week > 4))
            type_mean = smoothed[is_same_type if is_same_type.any() else is_other].mean(axis=0)
            overall_mean = smoothed[is_other].mean(axis=0)
            profiles.append(_DAY_TYPE_WEIGHT * type_mean + (1 - _DAY_TYPE_WEIGHT) * overall_mean)
        return np.stack(profiles)


class _RidgeCorrection:
    """A ridge regression of deviations (origins x steps) on recent ones (origins x spans)."""

    def __init__(self, inputs: Floats, deviations: Floats) -> None:
        """Fit `deviations` (origins x steps) on `inputs` (origins x spans), with no intercept."""
        gram = inputs.T @ inputs + _RIDGE_PENALTY * np.eye(inputs.shape[1])
        self._weights = np.linalg.solve(gram, inputs.T @ deviations)

    def predict(self, inputs: Floats) -> Floats:
        """Predict one series' deviations from its daily profile, as origins x steps.

        `inputs` is origins x spans: its mean deviation over the last minute, hour and so on before
        each origin. Both are in the data's unit.
        """
        return np.asarray(inputs @ self._weights)


class _HuberCorrection:
    """A Huber regression, for each block of steps, of its mean deviation on the recent ones."""

    def __init__(self, inputs: Floats, deviations: Floats) -> None:
        """Fit a Huber regression for each block of steps ahead, of its mean deviation on `inputs`.

        `deviations` is origins x steps: one series less its daily profile, after each origin.
        `inputs` is origins x spans: its mean deviations over several spans before each origin.
        """
        self._regressions = []
        self._block_lengths = []
        for block in np.array_split(deviations, min(_HUBER_BLOCKS, deviations.shape[1]), axis=1):
            target = block.mean(axis=1)
            # Huber's limit is the typical error of forecasting no deviation. Rows weigh alike.
            loss = linear.HuberLoss(
                linear.estimate_typical_error(target, np.zeros(1)), np.ones(len(target))
            )
            self._regressions.append(
                HuberRidge.fit(inputs, np.zeros(len(inputs), int), target, loss)
            )
            self._block_lengths.append(block.shape[1])

    def predict(self, inputs: Floats) -> Floats:
        """Predict one series' deviations from its daily profile, as origins x steps.

        `inputs` is origins x spans: its mean deviation over the last minute, hour and so on before
        each origin. Both are in the data's unit. Neighbouring steps form blocks, each with one
        regression, so the result is constant within a block.
        """
        # Each regression has one set of coefficients, so every row is given step 0.
        ahead = np.zeros(len(inputs), int)
        block_means = [regression.predict(inputs, ahead) for regression in self._regressions]
        return np.column_stack(block_means).repeat(self._block_lengths, axis=1)


def _average_recent_deviations(
    deviations: Floats, origins: Integers, frequency: Frequency
) -> Floats:
    """Return origins x spans: one series' mean deviation over each span before each origin.

    `deviations` is the series minus its daily profile, by time. The spans are `_SPAN_MINUTES`, from
    a minute to a day, rounded to distinct numbers of steps.
    """
    spans = np.unique(_convert_to_steps(_SPAN_MINUTES, frequency))
    sums = np.concatenate([[0], np.cumsum(deviations)])
    return np.asarray((sums[origins, None] - sums[origins[:, None] - spans]) / spans)


def _split_dates_and_slots(panel: Panel) -> tuple[pd.DatetimeIndex, Integers]:
    """Return each time's date, and its step number within that day, by the local clock."""
    dates = panel.times.tz_localize(None).normalize()
    return dates, number_slots_of_day(panel.times, panel.frequency)


def _convert_to_steps(minutes: Integers, frequency: Frequency) -> Integers:
    """Round durations in minutes to whole steps: at least one, and at most a day's."""
    steps = np.round(minutes * (pd.Timedelta(minutes=1) / frequency.step)).astype(int)
    return np.clip(steps, 1, frequency.cycle)
