"""The expected value of sparse series: a smoothed rate, corrected by trees under a Poisson loss."""

from dataclasses import dataclass, replace

import numpy as np
import xgboost

from previsio.models.global_trees.rows import Rows, next_rows
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.calendars import calendar_inputs
from previsio.series.panel import Future, Panel

#: The spans of the mean rates, in days for data finer than that, and else in steps.
_SPANS = (3, 6, 12, 24, 48, 96, 192, 768)
_MOST_ROWS, _FEWEST_SALES, _TREES = 80_000, 300, 60


@dataclass(frozen=True)
class Counts:
    #: How many of `_SPANS` are too short to enter the rate.
    skipped_spans: int = 2
    known: tuple[str, ...] = ()
    booster: xgboost.Booster | None = None

    @classmethod
    def fit(cls, history: Panel, horizon: int, seed: int) -> "Counts":
        rows, rates = _training_rows(history, horizon, seed), _Rates(history)
        target = history.y[rows.target, rows.series] / rates.size[rows.series]
        if not target.any():
            return cls()
        model = min(
            (cls(skipped, tuple(history.known)) for skipped in range(len(_SPANS))),
            key=lambda model: np.mean((rates.expected(rows, model.skipped_spans) - target) ** 2),
        )
        if np.count_nonzero(history.y > 0) < _FEWEST_SALES:
            return model
        params = {
            "objective": "count:poisson",
            "max_depth": 4,
            "learning_rate": 0.1,
            "max_bin": 32,
            "min_child_weight": 0.02 * target.sum(),
            "max_delta_step": 0.7,
            # A split must gain more than noise would, given that rows repeat their outcomes.
            "gamma": 10.0 * max(len(target) / np.count_nonzero(~np.isnan(history.y)), 1),
            "seed": seed,
        }
        matrix = model._matrix(history, rates, rows)
        matrix.set_label(target)
        return replace(model, booster=xgboost.train(params, matrix, _TREES))

    def predict(self, history: Panel, future: Future) -> Floats:
        rates, rows = _Rates(history, at_end=True), next_rows(history, len(future.times))
        if self.booster:
            values = self.booster.predict(self._matrix(history.extended(future), rates, rows))
        else:
            values = rates.expected(rows, self.skipped_spans)
        return np.asarray(values.reshape(len(future.times), -1) * rates.size * rates.has_sold)

    def _matrix(self, panel: Panel, rates: "_Rates", rows: Rows) -> xgboost.DMatrix:
        expected = rates.expected(rows, self.skipped_spans)
        calendar = calendar_inputs(panel.times, panel.frequency).values()
        columns = [
            expected,
            rows.ahead,
            rates.latest(rates.idle, rows),
            *(rates.latest(table, rows) / expected for table in rates.means),
            *(values[rows.target] for values in calendar),
            *(rows.pick(panel.known[name], rows.target) for name in self.known),
        ]
        return xgboost.DMatrix(
            np.stack(columns, axis=1, dtype=np.float32), base_margin=np.log(expected)
        )


class _Rates:
    """Times x series, in units of each series' usual sale."""

    def __init__(self, history: Panel, at_end: bool = False) -> None:
        """`at_end` keeps only the last time, which is all that a forecast reads."""
        y, cycle = history.y, history.frequency.cycle
        self.has_sold = (y > 0).any(axis=0)
        self.size = np.nan_to_num(windows.mean(np.where(y > 0, y, np.nan)), nan=1.0)
        sales = y / self.size
        self._first = len(y) - 1 if at_end else 0
        self.means = [self._means(sales, span * cycle) for span in _SPANS]
        time = np.arange(len(y), dtype=np.float32)[:, None]
        self.idle = (time - np.maximum.accumulate(np.where(y > 0, time, -1), axis=0))[self._first :]
        self._factors = _seasonal_factors(sales, history.frequency.season)

    def latest(self, table: Floats, rows: Rows) -> Floats:
        return rows.pick(table, rows.origin - 1 - self._first)

    def _means(self, sales: Floats, span: int) -> Floats:
        start = windows.recent_start(sales, span) if self._first else 0
        means = windows.carried_forward(windows.trailing_mean(sales[start:], span))
        return means[self._first - start :].copy()

    def expected(self, rows: Rows, skipped_spans: int) -> Floats:
        means = [self.latest(table, rows) for table in self.means[skipped_spans:]]
        rate = np.nan_to_num(np.mean(means, axis=0)) * rows.pick(
            self._factors, rows.target % len(self._factors)
        )
        return np.maximum(rate, 1e-3)


def _seasonal_factors(sales: Floats, season: int) -> Floats:
    """Positions x series, each shrunk to 1 as far as chance explains their differences."""
    by_slot, usual = windows.by_cycle(sales, season), windows.mean(sales)
    counts, means = np.count_nonzero(~np.isnan(by_slot), axis=0), windows.mean(by_slot)
    between = np.nansum(counts * (means - usual) ** 2, axis=0)
    within = windows.divided(
        np.nansum((by_slot - means) ** 2, axis=(0, 1)), counts.sum(axis=0) - season
    )
    by_chance = within * (season + 2 * np.sqrt(2 * season))
    trust = np.nan_to_num(1 - windows.divided(by_chance, between)).clip(0, 1)
    return np.asarray(1 + trust * np.nan_to_num(windows.divided(means, usual) - 1))


def _training_rows(history: Panel, horizon: int, seed: int) -> Rows:
    """Known values, each seen from a random step before, once its series has had a sale."""
    random = np.random.default_rng(seed)
    target, series = np.nonzero(~np.isnan(history.y))
    drawn = np.resize(random.permutation(len(target)), min(3 * len(target), _MOST_ROWS))
    ahead = random.integers(horizon, size=len(drawn))
    rows = Rows(target[drawn] - ahead, ahead, series[drawn])
    return rows[rows.origin > (history.y > 0).argmax(axis=0)[rows.series] + _SPANS[0]]
