"""Baseline forecasts that any model should beat: naive, drift, seasonal naive and growth.

See Hyndman and Athanasopoulos, *Forecasting: Principles and Practice*, section 5.2.
"""

from typing import Literal

import numpy as np
from pydantic import PositiveInt

from previsio.models.core.forecaster import Forecast, Forecaster, fall_back_to_last_value
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.panel import Future, Panel

LAST_YEAR = "last_year"
#: Extra seasons that are read, so that a gap can be filled from an earlier season.
_GAP_FILLING_SEASONS = 8
#: The fewest steps that the default drift is measured over. With fewer, it is mostly noise.
_MIN_DRIFT_STEPS = 5


class BaselineSettings(ForecasterSettings):
    """The keys of a baseline. `Baseline` gives each method's rule."""

    method: Literal[
        "last_value", "drift", "seasonal_naive", "seasonal_profile", "last_year", "growth"
    ]
    #: In steps; null takes the week, or the year for data coarser than days.
    season: PositiveInt | None = None
    #: How many seasons the profile averages, or how many steps the drift does.
    window: PositiveInt = 4
    #: The covariate that `growth` follows.
    driver: str = "gdp"


class Baseline(Forecaster[BaselineSettings]):
    """A simple rule that needs no fit. With y[T] the last value, step h is forecast as follows.

    - `last_value`: y[T].
    - `drift`: y[T] + h (y[T] - y[T - window]) / window.
    - `seasonal_naive`: the latest value at the same position in the season.
    - `seasonal_profile`: the mean of the latest `window` values at that position.
    - `last_year`: the value a year earlier, on the same weekday.
    - `growth`: y[T] (driver[T + h] / driver[T]) ** elasticity.

    A series that is too short for its rule gets its last value.
    """

    schema = BaselineSettings

    @property
    def takes_origins_together(self) -> bool:
        """True, since its forecasts take less time than sending them to other processes."""
        return True

    @property
    def needs_true_times(self) -> bool:
        """True for the methods without a season, which gain nothing from days of equal length."""
        return self.settings.method in ("last_value", "drift", "growth")

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast `future.times`, as steps x series, by the naive rule `settings.method`.

        `drift` extends the mean change of the last `window` steps, `seasonal_profile` averages the
        last `window` seasons, and `growth` scales the last value by a covariate's growth. A series
        that is too short for its rule gets its last value.
        """
        method = self.settings.method
        if method == "last_year":
            return _repeat_last_year(history, future)

        window = self.settings.window
        steps = len(future.times)
        default_season = history.frequency.season
        season = self.settings.season or default_season
        steps_read = season * window + _GAP_FILLING_SEASONS * default_season
        recent = history.y[windows.find_tail_start(history.y, steps_read) :]
        carried = windows.carried_forward(recent)
        last_values = carried[-1]
        if method == "last_value":
            return Forecast(np.tile(last_values, (steps, 1)))

        if method == "growth":
            values = last_values * _compute_growth_factors(history, future, self.settings.driver)
        elif method == "drift":
            slope = (last_values - windows.lag_rows(carried, window)[-1]) / window
            values = last_values + slope * np.arange(1, steps + 1)[:, None]
        else:
            seasons_averaged = window if method == "seasonal_profile" else 1
            gapless = windows.fill_gaps(recent, default_season, season)
            means = windows.trailing_mean(gapless, seasons_averaged, season)
            profile = np.full((season, len(history.ids)), np.nan)
            profile[-len(means) :] = means[-season:]
            values = profile[np.arange(steps) % season]
        is_too_short = np.isnan(values).any(axis=0)
        return fall_back_to_last_value(values, is_too_short, last_values, history.ids)


def choose_baselines(frequency: Frequency) -> dict[str, BaselineSettings]:
    """Return the settings of the baselines that suit `frequency`, by their `--model` names."""
    baselines = {"last_value": BaselineSettings(method="last_value")}
    if frequency.season > 1:
        baselines["seasonal_naive"] = BaselineSettings(method="seasonal_naive")
        baselines["seasonal_profile"] = BaselineSettings(method="seasonal_profile")
    if frequency.cycle > 1:
        baselines["seasonal_naive_day"] = BaselineSettings(
            method="seasonal_naive", season=frequency.cycle
        )
    else:
        drift_steps = max(frequency.season, _MIN_DRIFT_STEPS)
        baselines["drift"] = BaselineSettings(method="drift", window=drift_steps)
    if frequency.year > frequency.season > 1:
        baselines[LAST_YEAR] = BaselineSettings(method="last_year")
    return baselines


def _repeat_last_year(history: Panel, future: Future) -> Forecast:
    """Forecast each time by its value a year earlier, on the same weekday.

    A gap takes the value a season before that, or else the seasonal naive forecast.
    """
    year = history.frequency.year
    rows_a_year_ago = len(history.times) - year + np.arange(len(future.times)) % year
    # `year` counts steps. Rows before the history's start stay NaN here.
    values = np.full((len(rows_a_year_ago), len(history.ids)), np.nan)
    for rows in (rows_a_year_ago, rows_a_year_ago - history.frequency.season):
        gaps = np.isnan(values) & (rows >= 0)[:, None]
        values[gaps] = history.y[np.maximum(rows, 0)][gaps]
    if not np.isnan(values).any():
        return Forecast(values)

    naive = Baseline(BaselineSettings(method="seasonal_naive")).predict(history, future)
    is_all_naive = np.isnan(values).all(axis=0) & ~np.isnan(naive.values[0])
    naive_ids = np.array(history.ids)[is_all_naive].tolist()
    return Forecast(
        np.where(np.isnan(values), naive.values, values),
        {name: naive.fallbacks.get(name, "seasonal_naive") for name in naive_ids},
    )


def _compute_growth_factors(history: Panel, future: Future, driver: str) -> Floats:
    """Return steps x series: the covariate `driver`'s growth, to the power of an elasticity.

    Growth counts from each series' last value. All series share the elasticity: the least-squares
    slope, through zero, of their past log changes on the driver's.
    """
    if driver not in history.known:
        raise PrevisioError(
            f"The growth baseline follows {driver}, whose future it is not given. Set "
            f"driver to one of: {', '.join(history.known) or 'none'}."
        )
    log_y = _log_positive_values(history.y)
    # Adding 0 * log_y gives the driver a column for each series, with that series' gaps.
    log_driver = _log_positive_values(history.known[driver]) + 0 * log_y
    y_changes = np.diff(log_y, axis=0)
    driver_changes = np.diff(log_driver, axis=0)
    elasticity = np.nansum(y_changes * driver_changes) / (np.nansum(driver_changes**2) or 1)
    last_log_driver = windows.carried_forward(log_driver)[-1]
    log_growth = _log_positive_values(future.known[driver]) - last_log_driver
    return np.asarray(np.exp(elasticity * log_growth))


def _log_positive_values(values: Floats) -> Floats:
    """Return the natural logarithm, with NaN for a value that is zero, negative or missing."""
    return np.log(np.where(values > 0, values, np.nan))
