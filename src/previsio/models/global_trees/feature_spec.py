"""What `auto` decides about a panel when it is fitted, and keeps to when it predicts."""

from dataclasses import dataclass

import numpy as np

from previsio.models.global_trees.tables import LEVEL_CYCLES, Tables
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.covariates import drifts, is_flag, is_rare, is_size
from previsio.series.panel import Panel

_JUDGED_SEASONS, _JUDGED_SERIES, _AGREEMENT = 200, 50, 0.15


@dataclass(frozen=True)
class FeatureSpec:
    cycle: int
    #: The frequency's season if the values follow it, else the cycle.
    season: int
    #: How many cycles the level is the median of.
    level_cycles: int
    known: list[str]
    past: list[str]
    static: list[str]
    #: Covariates that are only ever 0 or 1.
    flags: list[str]
    #: Covariates whose size differs by series, such as a population. They are read as ratios.
    sizes: list[str]
    #: Whether there are enough series for their median to say something.
    crowd: bool
    #: Whether the inputs say how each covariate got to its value.
    covariate_paths: bool

    @classmethod
    def of(cls, history: Panel) -> "FeatureSpec":
        covariates = {**history.known, **history.past}
        cycle, season = history.frequency.cycle, history.frequency.season
        y = history.y[-_JUDGED_SEASONS * season :, :: -(-len(history.ids) // _JUDGED_SERIES)]
        season = _followed_season(y, cycle, season)
        return cls(
            cycle,
            season,
            _level_cycles(y, cycle, season),
            [name for name, values in history.known.items() if not _is_rare_category(name, values)],
            list(history.past),
            list(history.static),
            [name for name, values in covariates.items() if is_flag(values)],
            [name for name, values in covariates.items() if is_size(values)],
            len(history.ids) >= 3,
            covariate_paths=cycle > 1,
        )


def _followed_season(y: Floats, cycle: int, season: int) -> int:
    """Weather has no weekly pattern: estimating one would only add noise.

    Only directions are compared, so that faults in the data cannot hide a pattern.
    """
    if season <= cycle:
        return cycle
    tables = Tables(y, cycle, season)
    moves, usual = (table - windows.lagged(table, cycle) for table in (tables.z, tables.profile))
    expected = np.nan_to_num(windows.lagged(usual, season))
    weights = np.minimum(np.abs(expected), 3 * windows.mean(np.abs(expected))) * ~np.isnan(y)
    agreement = np.nansum(weights * np.sign(moves * expected))
    return season if agreement >= _AGREEMENT * weights.sum() else cycle


def _level_cycles(y: Floats, cycle: int, season: int) -> int:
    """A median of several cycles lags behind a trend, and there the last value is better."""
    tables = Tables(y, cycle, season)
    last, several = (np.nansum(np.abs(table)) for table in (tables.change, tables.surprise))
    return 1 if last < 0.6 * several else LEVEL_CYCLES


def has_growth_drivers(history: Panel) -> bool:
    """Whether the series are given the future of what they grow with, such as their populations."""
    return any(is_size(values) and drifts(values) for values in history.known.values())


def _is_rare_category(name: str, values: Floats) -> bool:
    """Such as one named holiday. It is learnt as an event, and would only slow the trees."""
    return "=" in name and values.shape[1] == 1 and is_flag(values) and is_rare(values)
