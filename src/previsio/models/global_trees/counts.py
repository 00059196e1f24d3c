"""The expected value of sparse series: a smoothed rate, corrected by trees under a Poisson loss.

A *sale* is any positive value.
"""

from dataclasses import dataclass, replace

import numpy as np
import xgboost

from previsio.models.global_trees.rows import Rows, make_forecast_rows
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.calendars import build_calendar_inputs
from previsio.series.panel import Future, Panel

#: The spans of the mean rates, in days for data finer than that, and else in steps.
_RATE_SPANS = (3, 6, 12, 24, 48, 96, 192, 768)
#: Shallow trees gain nothing from more training rows than this.
_MOST_ROWS = 80_000
#: With fewer sales in all, trees would fit noise, and the rate is used alone.
_FEWEST_SALES = 300
#: Few are needed, as they only correct the rate.
_TREES = 60


@dataclass(frozen=True)
class CountModel:
    """The forecaster of sparse series: a mean rate over several spans, and optional trees."""

    #: How many of `_RATE_SPANS` are too short to enter the rate.
    skipped_spans: int = 2
    known: tuple[str, ...] = ()
    booster: xgboost.Booster | None = None

    @classmethod
    def fit(cls, history: Panel, horizon: int, seed: int) -> "CountModel":
        """Fit to the sparse series of `history`, for forecasts of up to `horizon` steps.

        The rate is a mean of trailing means, and squared error chooses how many of the shortest to
        skip. With enough sales (positive values), Poisson boosted trees then correct that rate.
        """
        rows = _draw_training_rows(history, horizon, seed)
        rates = _Rates(history)
        target = history.y[rows.target, rows.series] / rates.size[rows.series]
        if not target.any():
            return cls()
        mse_by_skipped_spans = {
            skipped: np.mean((rates.forecast_rate(rows, skipped) - target) ** 2)
            for skipped in range(len(_RATE_SPANS))
        }
        skipped_spans = min(mse_by_skipped_spans, key=mse_by_skipped_spans.__getitem__)
        model = cls(skipped_spans, tuple(history.known))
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
        matrix = model._build_matrix(history, rates, rows)
        matrix.set_label(target)
        return replace(model, booster=xgboost.train(params, matrix, _TREES))

    def predict(self, history: Panel, future: Future) -> Floats:
        """Forecast intermittent series: the expected values at `future.times`, as steps x series.

        They are a smoothed rate of sale, corrected by any boosted trees, in the data's unit. A
        series that has never been positive gets 0.
        """
        rates = _Rates(history, at_end=True)
        end = np.array([len(history.times)])
        rows = make_forecast_rows(end, len(future.times), len(history.ids))
        if self.booster:
            values = self.booster.predict(
                self._build_matrix(history.append_future(future), rates, rows)
            )
        else:
            values = rates.forecast_rate(rows, self.skipped_spans)
        return np.asarray(values.reshape(len(future.times), -1) * rates.size * rates.has_sold)

    def _build_matrix(self, panel: Panel, rates: "_Rates", rows: Rows) -> xgboost.DMatrix:
        """Build the trees' inputs for `rows`, with the log of the smoothed rate as offset.

        A row is a series, an origin and a step. Its inputs are that rate, the step, the time since
        the last sale, each span's mean over the rate, and the calendar and known covariates at its
        target. `panel` must reach the targets. Rates are in units of the series' mean sale.
        """
        baseline_rate = rates.forecast_rate(rows, self.skipped_spans)
        calendar = build_calendar_inputs(panel.times, panel.frequency).values()
        columns = [
            baseline_rate,
            rows.ahead,
            rates.pick_before_origin(rates.steps_since_sale, rows),
            *(rates.pick_before_origin(table, rows) / baseline_rate for table in rates.means),
            *(values[rows.target] for values in calendar),
            *(rows.pick(panel.known[name], rows.target) for name in self.known),
        ]
        return xgboost.DMatrix(
            np.stack(columns, axis=1, dtype=np.float32), base_margin=np.log(baseline_rate)
        )


class _Rates:
    """Trailing mean rates of sale, as times x series, in units of each series' mean sale."""

    def __init__(self, history: Panel, at_end: bool = False) -> None:
        """Compute the trailing rates of sale of intermittent series. A sale is a positive value.

        By series, `has_sold` flags any sale, and `size` is the mean sale. As times x series, there
        are `steps_since_sale`, and in `means` the trailing mean in units of `size` for each of
        `_RATE_SPANS`. Seasonal factors are estimated too. `at_end` keeps only the tables' last
        time, which is all that a forecast reads.
        """
        y = history.y
        cycle = history.frequency.cycle
        self.has_sold = (y > 0).any(axis=0)
        self.size = np.nan_to_num(windows.mean(np.where(y > 0, y, np.nan)), nan=1.0)
        sales = y / self.size
        self._first_row = len(y) - 1 if at_end else 0
        # The spans are in days for data finer than a day, and else in steps.
        self.means = [self._compute_trailing_rate(sales, span * cycle) for span in _RATE_SPANS]
        time = np.arange(len(y), dtype=np.float32)[:, None]
        last_sale_time = np.maximum.accumulate(np.where(y > 0, time, -1), axis=0)
        self.steps_since_sale = (time - last_sale_time)[self._first_row :]
        self._factors = _estimate_seasonal_factors(sales, history.frequency.season)

    def pick_before_origin(self, table: Floats, rows: Rows) -> Floats:
        """Return each row's value of `table`, times x series, just before its origin."""
        return rows.pick(table, rows.origin - 1 - self._first_row)

    def _compute_trailing_rate(self, sales: Floats, span: int) -> Floats:
        """Return the trailing mean of `sales`, times x series, over `span` steps.

        A window without values takes the mean before it. The result has the times from
        `self._first_row` on, which is either 0 or, for a forecast, the last row.
        """
        if self._first_row and not np.isnan(latest := windows.mean(sales[-span:])).any():
            return latest[None]
        start = windows.find_tail_start(sales, span) if self._first_row else 0
        means = windows.carried_forward(windows.trailing_mean(sales[start:], span))
        return means[self._first_row - start :].copy()

    def forecast_rate(self, rows: Rows, skipped_spans: int) -> Floats:
        """Forecast the rate of sale for each row: a series, an origin and a step ahead.

        It averages the trailing means at the origin, except those of the `skipped_spans` shortest
        spans, and multiplies by the target's seasonal factor. The unit is the series' mean positive
        value per step, and the result is at least 0.001.
        """
        means = [self.pick_before_origin(table, rows) for table in self.means[skipped_spans:]]
        seasonal_factors = rows.pick(self._factors, rows.target % len(self._factors))
        rate = np.nan_to_num(np.mean(means, axis=0)) * seasonal_factors
        return np.maximum(rate, 1e-3)


def _estimate_seasonal_factors(sales: Floats, season: int) -> Floats:
    """Return seasonal factors, as positions in the season x series, shrunk toward 1.

    A one-way analysis of variance says how much of the positions' differences is chance. `sales` is
    times x series, and its row t has the position t % `season`. A factor is a position's mean over
    the series' mean.
    """
    by_slot = windows.fold_into_cycles(sales, season)
    overall_mean = windows.mean(sales)
    counts = np.count_nonzero(~np.isnan(by_slot), axis=0)
    means = windows.mean(by_slot)
    between = np.nansum(counts * (means - overall_mean) ** 2, axis=0)
    within = windows.divide_or_nan(
        np.nansum((by_slot - means) ** 2, axis=(0, 1)), counts.sum(axis=0) - season
    )
    # With no seasonality, between / within is about chi-squared with `season` degrees of freedom.
    # Chance is allowed its mean plus two standard deviations.
    by_chance = within * (season + 2 * np.sqrt(2 * season))
    trust = np.nan_to_num(1 - windows.divide_or_nan(by_chance, between)).clip(0, 1)
    return np.asarray(1 + trust * np.nan_to_num(windows.divide_or_nan(means, overall_mean) - 1))


def _draw_training_rows(history: Panel, horizon: int, seed: int) -> Rows:
    """Draw training examples at random, each a series, an origin and a step under `horizon`.

    An origin is the row of the first time forecast, and steps count from 0. Each observed value of
    `history` is the target of up to three examples. One is dropped unless its origin is more than
    three steps after its series' first positive value, as there is hardly a rate of sale to go by
    until then.
    """
    random = np.random.default_rng(seed)
    target, series = np.nonzero(~np.isnan(history.y))
    drawn = np.resize(random.permutation(len(target)), min(3 * len(target), _MOST_ROWS))
    ahead = random.integers(horizon, size=len(drawn))
    rows = Rows(target[drawn] - ahead, ahead, series[drawn])
    return rows[rows.origin > (history.y > 0).argmax(axis=0)[rows.series] + _RATE_SPANS[0]]
