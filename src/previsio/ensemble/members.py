"""The members of `auto`: models that forecast by themselves, and know nothing of each other.

Each gets the raw history, and takes out of it those effects of the regression that it cannot learn.
A member *abstains*, by forecasting NaN, wherever it has nothing to go on.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from previsio.ensemble.priors import NEARLY_A_YEAR, measure_years
from previsio.models.additive import Additive
from previsio.models.baselines import LAST_YEAR
from previsio.models.core.forecaster import Forecaster
from previsio.models.effects.adjustment import Adjustment, Removal
from previsio.models.effects.terms import FEWEST_YEARS
from previsio.models.global_trees.counts import CountModel
from previsio.models.global_trees.features import YEAR
from previsio.models.global_trees.global_model import GlobalModel
from previsio.models.global_trees.rows import count_values_needed
from previsio.models.pretrained.settings import CHRONOS
from previsio.models.statistical.daily_shape import forecast_daily_shapes
from previsio.models.statistical.last_year import forecast_from_earlier_years
from previsio.models.statistical.lear import forecast_day_ahead
from previsio.models.statistical.local import forecast_ets_and_theta, select_latest_values
from previsio.runtime.arrays import Flags, Floats
from previsio.series import windows
from previsio.series.kinds import mask_before_launch
from previsio.series.origins import Origins
from previsio.series.panel import Panel

TREES = "trees"
ADJUSTED_TREES = "adjusted_trees"
LINEAR = "linear"
ADDITIVE = "additive"
COUNTS = "counts"
LEAR = "lear"
#: Zeros for up to this share of a year before a series' first use may be its quiet season.
_LONGEST_QUIET_SEASON = 0.45


@dataclass(frozen=True)
class MemberForecast:
    """One member's forecasts, as origins x steps x series; NaN where it abstains."""

    values: Floats
    #: By percentage, how far the member's own quantiles lie from its values, if it has any.
    offsets: Mapping[str, Floats] = field(default_factory=dict)


class Member(ABC):
    """A fitted model within `auto`. One that shares its work may give several named forecasts."""

    #: The effects that it takes out of the history, and puts back on its forecasts.
    removal: Removal

    def forecast(self, adjustment: Adjustment) -> dict[str, MemberForecast]:
        """Forecast the history without its calendar and covariate effects, and put those back.

        `adjustment` holds the origins' histories and a regression's effects on them. The forecasts,
        by name, are origins x steps x series in the data's unit, and NaN for too short a series.
        """
        adjusted = adjustment.remove(self.removal)
        is_short = flag_short_series(adjusted)[:, None]
        return {
            name: MemberForecast(
                np.where(is_short, np.nan, adjustment.restore(values, self.removal))
            )
            for name, values in self.forecast_adjusted(adjusted).items()
        }

    @abstractmethod
    def forecast_adjusted(self, adjusted: Origins) -> dict[str, Floats]:
        """Forecast a history without the effects: by name, as origins x steps x series."""

    def explain(self, name: str, values: Floats, adjustment: Adjustment) -> dict[str, Floats]:
        """Return what each driver, such as a holiday, adds to `values`, this member's forecast.

        `name` says which of its forecasts that is. A driver's part is its regression effect in
        `adjustment`, which has a single origin, plus what the member's model attributes to it, as
        trees do by SHAP values. All arrays are steps x series, in the data's unit.
        """
        drivers = adjustment.attribute_to_drivers(values, self.removal)
        for driver, move in self.explain_adjusted(name, adjustment.remove(self.removal)).items():
            (scaled,) = adjustment.scale_back(move, self.removal)
            drivers[driver] = drivers.get(driver, 0) + scaled
        return drivers

    def explain_adjusted(self, name: str, adjusted: Origins) -> dict[str, Floats]:
        """Return what each driver adds to the adjusted forecast `name`. Most members have none."""
        return {}


def flag_short_series(origins: Origins) -> Flags:
    """Flag, as origins x series, a history of under three days' values, or under four values."""
    counts = np.cumsum(~np.isnan(origins.history.y), axis=0, dtype=np.int32)[origins.ends - 1]
    return np.asarray(counts < count_values_needed(origins.panel.frequency.cycle))


@dataclass(frozen=True)
class Trees(Member):
    """Boosted trees that learn the time of year and the covariates themselves."""

    model: GlobalModel
    removal = Removal.OCCASIONS

    def forecast_adjusted(self, adjusted: Origins) -> dict[str, Floats]:
        """Return the trees' forecasts under their name, as origins x steps x series.

        `adjusted` holds the histories without the effects of occasions, such as holidays and
        events, and the forecasts lack them too. If the trees were fitted on enough years to learn a
        yearly pattern, a series under a year old gets NaN, as it has no last year for them to read.
        """
        values, _ = self.model.predict(adjusted)
        year = adjusted.panel.frequency.year
        if year > 1 and adjusted.fitted_rows >= FEWEST_YEARS * year:
            first_rows = np.isnan(adjusted.history.y).argmin(axis=0)
            values = np.where(adjusted.ends[:, None, None] - first_rows < year, np.nan, values)
        return {TREES: values}

    def explain_adjusted(self, name: str, adjusted: Origins) -> dict[str, Floats]:
        """Return the TreeSHAP values, by driver."""
        return self.model.attribute_to_drivers(adjusted)


@dataclass(frozen=True)
class AdjustedTrees(Member):
    """A ridge regression on a history without its effects, and boosted trees on its errors."""

    model: GlobalModel
    removal = Removal.EFFECTS

    def forecast_adjusted(self, adjusted: Origins) -> dict[str, Floats]:
        """Return the regression's forecast with the trees' correction, and without it."""
        return dict(zip([ADJUSTED_TREES, LINEAR], self.model.predict(adjusted), strict=True))

    def explain_adjusted(self, name: str, adjusted: Origins) -> dict[str, Floats]:
        """Return the regression's terms and any TreeSHAP values, by driver."""
        return self.model.attribute_to_drivers(adjusted, with_trees=name == ADJUSTED_TREES)


@dataclass(frozen=True)
class Regression(Member):
    """The `additive` model: all of the regression's terms, around a level."""

    model: Additive
    removal = Removal.EVERYTHING

    def forecast_adjusted(self, adjusted: Origins) -> dict[str, Floats]:
        """Return the forecast of the regression's residuals."""
        return {ADDITIVE: self.model.forecast_level(adjusted)}


class Smoothing(Member):
    """Exponential smoothing and the theta method, on each series' latest values."""

    removal = Removal.EFFECTS

    def forecast_adjusted(self, adjusted: Origins) -> dict[str, Floats]:
        """Return the ETS and the theta forecasts by name, each as origins x steps x series.

        `adjusted` holds the histories without their calendar and covariate effects. Each origin's
        latest values are laid side by side, and forecast at once as so many series.
        """
        origin_count, steps, series_count = adjusted.shape
        season = adjusted.panel.frequency.season
        tails = [select_latest_values(adjusted.panel.y[:end], season) for end in adjusted.ends]
        length = max(map(len, tails))
        y = np.hstack([windows.pad_with_nan(tail[::-1], length)[::-1] for tail in tails])
        forecasts = forecast_ets_and_theta(y, season, steps)
        return {
            name: values.reshape(steps, origin_count, series_count).swapaxes(0, 1)
            for name, values in forecasts.items()
        }


class DailyShapes(Member):
    """The mean day and the last day, for data finer than a day."""

    removal = Removal.EFFECTS

    def forecast_adjusted(self, adjusted: Origins) -> dict[str, Floats]:
        """Return both forecasts, made origin by origin."""
        by_origin = [forecast_daily_shapes(*case) for case in adjusted.iterate_cases()]
        return {name: np.stack([each[name] for each in by_origin]) for name in by_origin[0]}


class Lear(Member):
    """A regression for each step of the day ahead, on whole earlier days and their covariates."""

    removal = Removal.OCCASIONS

    def forecast_adjusted(self, adjusted: Origins) -> dict[str, Floats]:
        """Return the first day's forecasts, and abstain on later steps."""
        return {LEAR: forecast_day_ahead(adjusted)}


class LastYear(Member):
    """The same time of earlier years, at this year's level, and in this year's weather."""

    # The regression's own time of year is the same in both years, and so cancels.
    removal = Removal.EFFECTS

    def forecast(self, adjustment: Adjustment) -> dict[str, MemberForecast]:
        """Return one named forecast, origins x steps x series, from the same time in past years.

        The calendar and covariate effects in `adjustment` are taken out first, and put back after.
        The zeros just before a series' first use are kept, as they may come again next year. A
        series with too few values, or well under a year old, gets NaN.
        """
        quiet_steps = int(_LONGEST_QUIET_SEASON * adjustment.origins.panel.frequency.year)
        adjusted = adjustment.remove(self.removal, quiet_steps)
        values = adjustment.restore(self.forecast_adjusted(adjusted)[LAST_YEAR], self.removal)
        is_short = flag_short_series(adjustment.remove(self.removal))[:, None]
        origins = adjustment.origins
        is_young = measure_years(origins.panel, origins.ends)[:, None] <= NEARLY_A_YEAR[0]
        return {LAST_YEAR: MemberForecast(np.where(is_short | is_young, np.nan, values))}

    def forecast_adjusted(self, adjusted: Origins) -> dict[str, Floats]:
        """Return the earlier years' forecast."""
        return {LAST_YEAR: forecast_from_earlier_years(adjusted)}

    def explain_adjusted(self, name: str, adjusted: Origins) -> dict[str, Floats]:
        """Put all of its distance from the last season's mean down to the time of year."""
        y = adjusted.history.y
        level = windows.mean(y[-adjusted.panel.frequency.season :])
        return {YEAR: self.forecast_adjusted(adjusted)[name][0] - level}


class Naive(Member):
    """The last value or, in data finer than a day, the last day. It never abstains."""

    removal = Removal.OCCASIONS

    def forecast(self, adjustment: Adjustment) -> dict[str, MemberForecast]:
        """Return the naive forecast by name, as origins x steps x series in the data's unit.

        The effects of holidays and events, in `adjustment`, are taken out of the history and put
        back on the forecast. Where that leaves no value, the raw history is repeated.
        """
        ((name, raw),) = self.forecast_adjusted(adjustment.origins).items()
        adjusted = self.forecast_adjusted(adjustment.remove(self.removal))[name]
        values = adjustment.restore(adjusted, self.removal)
        return {name: MemberForecast(np.where(np.isnan(values), raw, values))}

    def forecast_adjusted(self, adjusted: Origins) -> dict[str, Floats]:
        """Return the naive forecast of `adjusted` under its name, as origins x steps x series.

        It repeats the last day or, in daily and coarser data, the last value. A time of day that
        has never had a value takes the last value too.
        """
        cycle = adjusted.panel.frequency.cycle
        y = adjusted.history.y
        rows = adjusted.ends[:, None] - cycle + np.arange(adjusted.steps) % cycle
        values = adjusted.pick_known(windows.carried_forward(y, cycle), rows)
        last_values = windows.carried_forward(y)[adjusted.ends - 1, None]
        return {name_naive(adjusted.panel): np.where(np.isnan(values), last_values, values)}


def name_naive(panel: Panel) -> str:
    """Return the name of the naive member's method, at the panel's frequency."""
    return "seasonal_naive" if panel.frequency.cycle > 1 else "last_value"


@dataclass(frozen=True)
class Counts(Member):
    """The expected rate of an intermittent series."""

    model: CountModel
    removal = Removal.OCCASIONS

    def forecast(self, adjustment: Adjustment) -> dict[str, MemberForecast]:
        """Return intermittent series' expected values under one name, as origins x steps x series.

        The effects of closures and events, in `adjustment`, are taken out and put back. Nothing is
        masked as an outage or an outlier: here a zero or a jump is no fault.
        """
        adjusted = adjustment.origins.with_values(adjustment.subtract(self.removal))
        values = self.forecast_adjusted(adjusted)[COUNTS]
        return {COUNTS: MemberForecast(adjustment.restore(values, self.removal))}

    def forecast_adjusted(self, adjusted: Origins) -> dict[str, Floats]:
        """Return the count model's expected values under its name, as origins x steps x series.

        Each origin's history in `adjusted` is read without the zeros before a series' launch.
        """
        forecasts = [
            self.model.predict(replace(history, y=mask_before_launch(history.y)), future)
            for history, future in adjusted.iterate_cases()
        ]
        return {COUNTS: np.stack(forecasts)}


@dataclass(frozen=True)
class Pretrained(Member):
    """A pretrained network, which brings quantiles of its own."""

    model: Forecaster[Any]
    removal = Removal.EFFECTS

    def forecast(self, adjustment: Adjustment) -> dict[str, MemberForecast]:
        """Return Chronos's medians, and by percentage how far its quantiles lie from them.

        It forecasts the history without the calendar and covariate effects in `adjustment`, which
        are then put back. All arrays are origins x steps x series, in the data's unit. The medians
        are NaN for too short a series.
        """
        adjusted = adjustment.remove(self.removal)
        forecasts = self.model.predict_each(adjusted.iterate_cases())
        is_short = flag_short_series(adjusted)[:, None]
        values = np.where(is_short, np.nan, np.stack([forecast.values for forecast in forecasts]))
        offsets = {
            percent: adjustment.scale_back(
                np.stack([forecast.offsets[percent] for forecast in forecasts]), self.removal
            )
            for percent in forecasts[0].offsets
        }
        return {CHRONOS: MemberForecast(adjustment.restore(values, self.removal), offsets)}

    def forecast_adjusted(self, adjusted: Origins) -> dict[str, Floats]:
        """Return the network's medians."""
        forecasts = self.model.predict_each(adjusted.iterate_cases())
        return {CHRONOS: np.stack([forecast.values for forecast in forecasts])}
