"""The removal of fitted effects from a history, and their return to the forecasts made from it."""

from enum import Enum
from functools import cached_property

import numpy as np

from previsio.models.effects.calendar import CombinedEffect
from previsio.models.effects.effects import Effects
from previsio.models.effects.faults import flag_bad_readings, flag_outages, replace_one_off_episodes
from previsio.models.effects.level_changes import compute_level_factors
from previsio.models.effects.terms import Role
from previsio.models.global_trees.features import has_growth_drivers
from previsio.runtime.arrays import Flags, Floats
from previsio.series.origins import Origins

#: Episodes are sought in so many seasons, and at least so many steps. Older ones are hardly read.
_EPISODE_SEASONS = 12
_FEWEST_EPISODE_STEPS = 120


class Removal(Enum):
    """How much of the regression a model has taken out of the history, as the roles of terms."""

    #: Closures, events, holidays, 0/1 covariates and each series' own prices.
    OCCASIONS = (Role.OCCASION,)
    #: Also the time of year, and measures such as the temperature.
    EFFECTS = (Role.OCCASION, Role.EFFECT)
    #: Also the trend and the frequency's own season, which leaves the residuals.
    EVERYTHING = (Role.OCCASION, Role.EFFECT, Role.COURSE)


class Adjustment:
    """A regression's `effects` at some `origins`, computed once for the models that want them."""

    def __init__(self, effects: Effects, origins: Origins) -> None:
        #: A fitted regression on the calendar and covariates. Its effects are taken out of the
        #: history before a model forecasts, and put back on the forecasts.
        self.effects = effects
        #: The data, and the times to forecast from.
        self.origins = origins
        #: By role, the effects on the panel, as times x series.
        self._by_role = effects.evaluate(origins.panel)
        #: The results of `remove`, by its arguments.
        self._adjusted: dict[tuple[Removal, int], Origins] = {}

    @property
    def closed(self) -> Flags:
        """Times x series: where a series is closed, in the history and in the future."""
        return self._by_role[Role.OCCASION].closed

    def remove(self, removal: Removal, quiet_steps: int = 0) -> Origins:
        """Return the forecast origins with a cleaned history, for a model to learn from.

        The fitted effects that `removal` names, such as holidays, are taken out of the values.
        Closures and faulty readings become NaN, as do the zeros before a series' first use, except
        for the last `quiet_steps` of them. Before the fit's end, abrupt changes of level are
        undone, and one-off episodes are smoothed over.
        """
        if (removal, quiet_steps) not in self._adjusted:
            panel = self.origins.panel
            is_in_use = np.abs(panel.y) > 0
            first_use = np.where(is_in_use.any(axis=0), is_in_use.argmax(axis=0), np.inf)
            is_usable = np.arange(len(panel.y))[:, None] >= first_use - quiet_steps
            y = np.where(is_usable & ~self.is_fault, self.subtract(removal), np.nan)
            y[: self.origins.fitted_rows] *= self._level_factors
            self._smooth_episodes(y)
            self._adjusted[removal, quiet_steps] = self.origins.with_values(y)
        return self._adjusted[removal, quiet_steps]

    @cached_property
    def _level_factors(self) -> Floats:
        """Fitted rows x series: the factors that undo the changes of level up to the fit."""
        y = np.where(self.is_fault, np.nan, self.subtract(Removal.EFFECTS))
        return compute_level_factors(y[: self.origins.fitted_rows], self.origins.panel.frequency)

    def _smooth_episodes(self, y: Floats) -> None:
        """Replace, in place, the one-off episodes of `y` (times x series) by ordinary values.

        An episode is a passing departure, such as a lockdown. Only daily and coarser data is
        searched, and only its latest seasons up to the end of the model's fit.
        """
        end = self.origins.fitted_rows
        frequency = self.origins.panel.frequency
        # An episode that a driver explains, as GDP does a recession, is worth learning from.
        if frequency.cycle == 1 and not has_growth_drivers(self.origins.panel.history(end)):
            start = max(end - max(_EPISODE_SEASONS * frequency.season, _FEWEST_EPISODE_STEPS), 0)
            y[start:end] = replace_one_off_episodes(y[start:end], frequency.season)

    def subtract(self, removal: Removal) -> Floats:
        """Return all the values without those effects, as times x series; NaN where closed."""
        return _combine(self._by_role, removal).remove_from(self.origins.panel.y)

    def restore(self, forecasts: Floats, removal: Removal) -> Floats:
        """Put those effects back on `forecasts`, which are origins x steps x series."""
        return _combine(self._future_effects, removal).apply_to(forecasts)

    def scale_back(self, distances: Floats, removal: Removal) -> Floats:
        """Rescale `distances` from forecasts, such as quantile offsets, as effects are put back.

        They are multiplied by the factors of the fitted effects that `removal` names. Their last
        axes are origins x steps x series, and they become zero where a series is closed.
        """
        effect = _combine(self._future_effects, removal)
        return np.asarray(distances * np.exp(effect.log_factor) * ~effect.closed)

    @cached_property
    def is_fault(self) -> Flags:
        """Flags, times x series: the outages, and bad readings that no fitted effect explains."""
        frequency = self.origins.panel.frequency
        is_outage = flag_outages(np.where(self.closed, np.nan, self.origins.panel.y), frequency)
        adjusted = np.where(is_outage, np.nan, self.subtract(Removal.EFFECTS))
        return is_outage | flag_bad_readings(adjusted, frequency)

    def measure_extrapolation(self, forecasts: Floats) -> Floats:
        """Return how much of the `forecasts` rests on covariates outside their fitted range.

        That is the absolute change if the covariates were clipped to that range. It and `forecasts`
        are origins x steps x series, in the data's unit. Intervals are widened by it.
        """
        origins = self.origins
        is_outside_by_step = self.effects.flag_out_of_range(origins.panel)[origins.target_rows]
        is_outside = np.asarray(is_outside_by_step.any(axis=1))
        if not is_outside.any():
            return np.zeros(forecasts.shape)
        start = max(int(origins.ends.min()) - self.effects.count_lookback_steps(origins.panel), 0)
        recent = origins.panel.history(len(origins.panel.times), start)
        extrapolated = self.effects.isolate_extrapolation(recent)[origins.target_rows - start]
        moves = np.nan_to_num(np.abs(forecasts - extrapolated.remove_from(forecasts)))
        return np.asarray(moves * is_outside[:, None])

    def attribute_to_drivers(self, forecasts: Floats, removal: Removal) -> dict[str, Floats]:
        """Return what each driver, such as a covariate, adds to one origin's `forecasts`.

        Only the fitted effects that `removal` names count. All arrays are steps x series, in the
        data's unit.
        """
        (steps,) = self.origins.target_rows
        by_role = self.effects.split_by_driver(self.origins.panel)
        parts = [
            part._replace(size=part.size[steps]) for role in removal.value for part in by_role[role]
        ]
        return CombinedEffect.of(parts, self.closed[steps]).attribute_to_drivers(parts, forecasts)

    @cached_property
    def _future_effects(self) -> dict[Role, CombinedEffect]:
        """The fitted effects at the forecast times, as origins x steps x series.

        They are summed by the role of their terms: occasions, other effects, and trend with season.
        Each origin's come only from the covariates that were known there.
        """
        origins = self.origins
        if not self.effects.reads_past_covariates or len(origins.ends) == 1:
            return {role: effect[origins.target_rows] for role, effect in self._by_role.items()}
        # The panel holds a past-only covariate's later values, which an origin must not see.
        lookback = self.effects.count_lookback_steps(origins.panel)
        by_origin = []
        for history, future in origins.iterate_cases():
            end = len(history.times)
            around = history.history(end, max(end - lookback, 0)).append_future(future)
            by_origin.append(self.effects.evaluate(around))
        last_steps = slice(-origins.steps, None)
        return {
            role: CombinedEffect.stack([effects[role][last_steps] for effects in by_origin])
            for role in self._by_role
        }


def _combine(by_role: dict[Role, CombinedEffect], removal: Removal) -> CombinedEffect:
    """Add up the effects of the roles that `removal` takes out."""
    first, *others = (by_role[role] for role in removal.value)
    return sum(others, first)
