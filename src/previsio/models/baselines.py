"""Forecasts that any model should beat."""

from typing import Literal

import numpy as np
from pydantic import PositiveInt

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.panel import Future, Panel

LAST_YEAR = "last_year"
_REPAIR_SEASONS = 8


class BaselineSettings(ForecasterSettings):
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
    """The last value, with or without its drift; the last season; or the mean of a few seasons."""

    schema = BaselineSettings

    @property
    def takes_origins_together(self) -> bool:
        """Its forecasts take less time than handing them out would."""
        return True

    @property
    def needs_true_times(self) -> bool:
        return self.settings.method in ("last_value", "drift", "growth")

    def predict(self, history: Panel, future: Future) -> Forecast:
        method, window, steps = self.settings.method, self.settings.window, len(future.times)
        if method == "last_year":
            return _last_year(history, future)
        usual = history.frequency.season
        season = self.settings.season or usual
        start = windows.recent_start(history.y, season * window + _REPAIR_SEASONS * usual)
        recent = history.y[start:]
        carried = windows.carried_forward(recent)
        last = carried[-1]
        if method == "last_value":
            return Forecast(np.tile(last, (steps, 1)))
        if method == "growth":
            values = last * _growth(history, future, self.settings.driver)
        elif method == "drift":
            slope = (last - windows.lagged(carried, window)[-1]) / window
            values = last + slope * np.arange(1, steps + 1)[:, None]
        else:
            seasons = window if method == "seasonal_profile" else 1
            means = windows.trailing_mean(windows.filled(recent, usual, season), seasons, season)
            profile = np.full((season, len(history.ids)), np.nan)
            profile[-len(means) :] = means[-season:]
            values = profile[np.arange(steps) % season]
        short = np.isnan(values).any(axis=0)
        names = np.array(history.ids)[short & ~np.isnan(last)].tolist()
        return Forecast(np.where(short, last, values), dict.fromkeys(names, "last_value"))


def _last_year(history: Panel, future: Future) -> Forecast:
    """The same weekday a year ago. A gap takes the week before that, or else the latest week."""
    year, season = history.frequency.year, history.frequency.season
    times = len(history.times) - year + np.arange(len(future.times)) % year
    values = np.full((len(times), len(history.ids)), np.nan)
    for own in (times, times - season):
        gaps = np.isnan(values) & (own >= 0)[:, None]
        values[gaps] = history.y[np.maximum(own, 0)][gaps]
    if not np.isnan(values).any():
        return Forecast(values)
    spare = Baseline(BaselineSettings(method="seasonal_naive")).predict(history, future)
    short = np.array(history.ids)[np.isnan(values).all(axis=0) & ~np.isnan(spare.values[0])]
    return Forecast(
        np.where(np.isnan(values), spare.values, values),
        {name: spare.fallbacks.get(name, "seasonal_naive") for name in short.tolist()},
    )


def _growth(history: Panel, future: Future, driver: str) -> Floats:
    """Steps x series: the driver's growth, to the power of one elasticity for all series.

    That is the least-squares slope, through zero, of the past changes in their logarithms.
    """
    if driver not in history.known:
        raise PrevisioError(
            f"The growth baseline follows {driver}, whose future it is not given. Set "
            f"driver to one of: {', '.join(history.known) or 'none'}."
        )
    y, before, ahead = (
        np.log(np.where(values > 0, values, np.nan))
        for values in (history.y, history.known[driver], future.known[driver])
    )
    rises, pushes = np.diff(y, axis=0), np.diff(before + 0 * y, axis=0)
    elasticity = np.nansum(rises * pushes) / (np.nansum(pushes**2) or 1)
    return np.asarray(np.exp(elasticity * (ahead - windows.carried_forward(before + 0 * y)[-1])))


def baselines_for(frequency: Frequency) -> dict[str, BaselineSettings]:
    """The baselines that suit a frequency, by the names that the command knows them by."""
    found = {"last_value": BaselineSettings(method="last_value")}
    if frequency.season > 1:
        found["seasonal_naive"] = BaselineSettings(method="seasonal_naive")
        found["seasonal_profile"] = BaselineSettings(method="seasonal_profile")
    if frequency.cycle > 1:
        found["seasonal_naive_day"] = BaselineSettings(
            method="seasonal_naive", season=frequency.cycle
        )
    else:
        found["drift"] = BaselineSettings(method="drift", window=max(frequency.season, 5))
    if frequency.year > frequency.season > 1:
        found[LAST_YEAR] = BaselineSettings(method="last_year")
    return found
