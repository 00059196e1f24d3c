"""The members' weights before any of their errors is known.

They blend five *regimes*, smoothly: by how much data there is, by the lead, and by how many years
of a series have been seen. They were chosen on windows before the benchmark's tests.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsio.models.baselines import LAST_YEAR
from previsio.models.pretrained.settings import CHRONOS
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.panel import Panel

#: Each member's weight in each regime:
#: near ahead with much data; near ahead with little; weeks ahead, with a series' first year behind
#: it; weeks ahead, with more years; seasons ahead, with more years.
WEIGHTS = {
    "trees": (0.22, 0.05, 0.0, 0.12, 0.1),
    "adjusted_trees": (0.3, 0.05, 0.05, 0.15, 0.15),
    "linear": (0.03, 0.1, 0.0, 0.0, 0.0),
    "additive": (0.15, 0.05, 0.0, 0.5, 0.3),
    "ets": (0.16, 0.4, 0.0, 0.0, 0.0),
    "theta": (0.14, 0.35, 0.0, 0.0, 0.0),
    "last_value": (0.02, 0.05, 0.0, 0.0, 0.0),
    "mean_day": (0.03, 0.6, 0.0, 0.0, 0.0),
    "last_day": (0.02, 0.2, 0.0, 0.0, 0.0),
    "lear": (0.4, 0.0, 0.0, 0.0, 0.0),
    LAST_YEAR: (0.03, 0.0, 1.0, 0.25, 0.45),
    CHRONOS: (0.6, 0.3, 0.0, 0.6, 0.3),
}
#: Every member has at least this weight, so that one is left to forecast where all others abstain.
_LEAST_WEIGHT = 1e-6
#: With so many values, the prior is halfway between that for little data and that for much.
_MIDPOINT_VALUES = 300
#: That midpoint is at least so many days' worth, as the hours of one day say little more than it.
_MIDPOINT_DAYS = 100
#: At this lead, the prior is halfway to that for far ahead, where the latest values matter little.
_MIDPOINT_LEAD_DAYS = 15
#: At this lead it is halfway to that for seasons ahead, which only earlier years can tell.
_SEASONS_AHEAD_DAYS = 75
#: Over these ages of a series, in years, it comes to count as having seen its season.
NEARLY_A_YEAR = (0.8, 0.9)
#: Over these ages the other members come to know its season too.
_LEARNING_YEARS = (1.4, 2.0)
#: A year that ends this far from where it began, as a share of its whole swing, goes from looking
#: like a season to looking like a trend or a change of level.
_OPEN_YEAR_SHARES = (0.45, 0.8)


@dataclass(frozen=True)
class Priors:
    """What the prior weights at some origins depend on."""

    #: Regimes x members. Each regime's weights sum to one.
    table: Floats
    #: For each origin, from 0 to 1: how much data there is.
    much_data: Floats
    #: Origins x series, from 0 to 1: how far a series counts as having one year, and more.
    first_year: Floats
    more_years: Floats
    step_days: float

    @classmethod
    def at_origins(cls, names: Sequence[str], panel: Panel, ends: Integers) -> "Priors":
        """Measure what the prior weights of the ensemble's members `names` depend on, by origin.

        `ends` has each origin's number of rows of history in `panel`. The measures run from 0 to 1:
        how much data there is, how far each series has just one year that looks like a season, and
        how far it has more years.
        """
        frequency = panel.frequency
        # Five sets of weights x members, for different leads and amounts of history.
        table = np.array([WEIGHTS.get(name, (0,) * 5) for name in names]).T + _LEAST_WEIGHT
        is_observed = ~np.isnan(panel.y)
        counts = is_observed.sum(axis=1).cumsum(dtype=float)[ends - 1]
        midpoint = max(_MIDPOINT_VALUES, _MIDPOINT_DAYS * frequency.cycle)
        years = measure_years(panel, ends)
        has_a_year = np.interp(years, NEARLY_A_YEAR, (0, 1)) * (LAST_YEAR in names)
        maturity = np.interp(years, _LEARNING_YEARS, (0, 1))
        first_year = has_a_year * (1 - maturity)
        if first_year.any():
            first_year *= _measure_year_closure(panel, ends)
        return cls(
            table / table.sum(axis=1, keepdims=True),
            # An S-curve in the number of values seen, which is 0.5 at `midpoint`.
            counts**2 / (counts**2 + midpoint**2),
            first_year,
            # In weekly and coarser data the year is the season, which the near members follow.
            has_a_year * maturity * (frequency.year > frequency.season),
            frequency.step / pd.Timedelta(days=1),
        )

    def select_series(self, is_selected: Flags) -> "Priors":
        """Return what the ensemble's prior weights depend on, for the flagged series only."""
        return replace(
            self,
            first_year=self.first_year[:, is_selected],
            more_years=self.more_years[:, is_selected],
        )

    def compute_weights(self, leads: Floats, origins: slice = slice(None)) -> Floats:
        """Return an ensemble's prior weights, as origins x leads x series x members.

        They sum to one over the members, and blend five fixed sets. Near ahead, the amount of data
        decides. Further ahead, a series with a year of history or more moves to the sets that lean
        on earlier years. `leads` are steps after the origin, from 0.
        """
        near_much_data, near_little_data, far_first_year, weeks_ahead, seasons_ahead = self.table
        much_data = self.much_data[origins, None]
        near = (much_data * near_much_data + (1 - much_data) * near_little_data)[:, None, None]
        seasons_share = self._share_beyond(_SEASONS_AHEAD_DAYS, leads)[:, None, None]
        far_more_years = (1 - seasons_share) * weeks_ahead + seasons_share * seasons_ahead
        first_year = self.first_year[origins, None, :, None]
        more_years = self.more_years[origins, None, :, None]
        near_to_far = first_year * (far_first_year - near) + more_years * (far_more_years - near)
        far_share = self._share_beyond(_MIDPOINT_LEAD_DAYS, leads)[:, None, None]
        return np.maximum(near + far_share * near_to_far, _LEAST_WEIGHT)

    def compute_yearly_shares(self, leads: Floats) -> Floats:
        """Return the share of the regimes that lean on last year, as origins x leads x series."""
        far_ahead = self._share_beyond(_MIDPOINT_LEAD_DAYS, leads)[:, None]
        return np.asarray(far_ahead * (self.first_year + self.more_years)[:, None])

    def _share_beyond(self, days: float, leads: Floats) -> Floats:
        """Return how far each lead counts as beyond so many `days`: from 0 to 1, and 0.5 there."""
        return np.asarray(1 / (1 + (days / ((leads + 1) * self.step_days)) ** 2))


def normalise_weights(weights: Floats) -> Floats:
    """Scale weights to sum to one over their last axis. Those that are all zero stay so."""
    return np.asarray(weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300))


def measure_years(panel: Panel, ends: Integers) -> Floats:
    """Return each series' age in years at each of the rows `ends`, as ends x series."""
    first_rows = (~np.isnan(panel.y)).argmax(axis=0)
    return np.asarray((ends[:, None] - first_rows) / panel.frequency.year)


def _measure_year_closure(panel: Panel, ends: Integers) -> Floats:
    """Return, as origins x series, how well the last year ends where it began: 1 if it does, to 0.

    A season comes full circle, and a trend or a change of level does not. `ends` has each origin's
    number of rows of history. The last month's mean is compared with that of a year before, as a
    share of the range of the monthly means. Without that month, the first is compared with the
    nearest of the last three, as a short peak may well be the season's.
    """
    year = panel.frequency.year
    # In steps. Four weeks hold each weekday equally often.
    month = max(year // 13, 1)
    rows = ends[:, None] - 1 - np.append(np.arange(0, year - month + 1, month), year)
    means = windows.trailing_mean(panel.y, month)[np.maximum(rows, 0)]
    means[rows < month - 1] = np.nan
    # `means` is origins x months x series, from the latest month back.
    first = windows.carried_forward(means.swapaxes(0, 1).reshape(rows.shape[1], -1))[-1]
    latest = means[:, : max(year // month // 4, 1)]
    gap_to_first_month = np.fmin.reduce(np.abs(latest - first.reshape(len(ends), 1, -1)), axis=1)
    gap_to_year_ago = np.abs(means[:, 0] - means[:, -1])
    gap = np.where(np.isnan(gap_to_year_ago), gap_to_first_month, gap_to_year_ago)
    swing = np.fmax.reduce(means, axis=1) - np.fmin.reduce(means, axis=1)
    open_share = np.nan_to_num(windows.divide_or_nan(gap, swing))
    return np.asarray(np.interp(open_share, _OPEN_YEAR_SHARES, (1, 0)))
