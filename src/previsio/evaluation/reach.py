"""What a series' own past rules out for its quantiles."""

from dataclasses import dataclass

import numpy as np

from previsio.evaluation.log import ForecastLog
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.kinds import ceilings

#: With fewer values, the highest so far says little of the highest to come.
_VALUES_FOR_RECORD = 400
#: The share by which a record that has stood may still be passed.
_PAST_RECORD = 0.1


@dataclass(frozen=True)
class Reach:
    """Each array is origins x 1 x series, from what was known at each origin."""

    #: The least and the most that the values had shown to be possible.
    floors: Floats
    ceilings: Floats
    #: The highest value, and how far it may be passed.
    records: Floats
    margins: Floats
    #: The chance, in percent, that a forecast of zero is wrong.
    wrong_zeros: Floats

    @classmethod
    def of(cls, log: ForecastLog) -> "Reach":
        y, known = log.panel.y, log.last_reported
        highest, counts = np.fmax.accumulate(y), np.cumsum(~np.isnan(y), axis=0)[known]
        spread = highest[known] - np.fmin.accumulate(y)[known]
        # A record that rose in the later half of the history may rise as much again, and more.
        margins = 2 * (highest[known] - highest[known // 2]) + _PAST_RECORD * spread
        arrays = (
            np.where(np.logical_or.accumulate(y < 0)[known], -np.inf, 0),
            ceilings(y)[known],
            highest[known],
            np.where((counts >= _VALUES_FOR_RECORD) & (margins > 0), margins, np.inf),
            _wrong_zeros(log),
        )
        return cls(*(own[:, None] for own in arrays))

    def within_record(
        self, values: Floats, means: Floats, origins: slice, percents: Floats
    ) -> Floats:
        """`values` are percents x origins x steps x series. A night that is foreseen stays zero."""
        values = np.fmin(values, np.fmax(self.records[origins], means) + self.margins[origins])
        tails = np.minimum(percents, 100 - percents)[:, None, None, None]
        is_sure = (means == 0) & (self.wrong_zeros[origins] < tails)
        return np.where(is_sure | np.isnan(means), means, values)

    def possible(self, values: Floats, means: Floats, origins: slice) -> Floats:
        least, most = self.floors[origins], self.ceilings[origins]
        return np.clip(values, np.minimum(least, means), np.maximum(most, means), out=values)


def _wrong_zeros(log: ForecastLog) -> Floats:
    count, _, series = log.forecasts.shape
    wrong, tried = np.zeros((2, count + 1, series))
    origin, step, own = np.nonzero(log.forecasts == 0)
    targets = log.targets[origin, step]
    outcomes = log.panel.y[np.minimum(targets, len(log.panel.y) - 1), own]
    # A time counts once, however many origins forecast it.
    _, once = np.unique(targets * series + own, return_index=True)
    cells = np.searchsorted(log.last_reported, targets[once]), own[once]
    np.add.at(wrong, cells, np.abs(outcomes[once]) > 0)
    np.add.at(tried, cells, ~np.isnan(outcomes[once]))
    return 100 * windows.divided(wrong.cumsum(axis=0) + 0.5, tried.cumsum(axis=0) + 1)[:-1]
