"""The tables that a forecast's page is drawn from. A *position* is a row of the page's times."""

from collections.abc import Sequence
from math import ceil

import numpy as np
import pandas as pd

from previsio.evaluation.settings import Plan
from previsio.predictor.fitted import Fitted
from previsio.predictor.review import Review
from previsio.predictor.sums import summarize_periods
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.forecast import name_bound_columns
from previsio.series.overview import Overview
from previsio.series.panel import Panel
from previsio.series.quality import add_issues_of_parts, find_issues
from previsio.series.totals import sum_by_group

#: The page shows at most so many past times, to stay small.
_MAX_PAST_TIMES = 2000
#: The share of a period's values that an earlier one needs, to be compared with it.
_MIN_COMPARED_SHARE = 0.8


def assemble_overview(
    fitted: Fitted, review: Review, forecast: pd.DataFrame, drivers: pd.DataFrame
) -> Overview:
    """Gather the tables of a forecast's HTML page: history, forecasts, scores, faults and totals.

    `review` is the evaluation of `fitted`'s backtest. `forecast` has `unique_id, ds, forecast` and
    the bounds. `drivers` has `unique_id, ds` and what each driver, such as a covariate, adds to the
    forecast, in the data's units; the result has their sums over the horizon. A `position` in the
    result is a row of the page's time axis.
    """
    task = review.task
    panel = review.build_history()
    visible = slice(max(len(task.panel.times) - _MAX_PAST_TIMES, 0), None)
    history = pd.DataFrame(panel.y[visible], panel.times[visible], panel.ids)
    history = history.reindex(task.extended.times[visible])
    position_of = pd.Series(np.arange(len(history)), history.index)

    past = _select_non_overlapping(review.rows, review.plan) if len(review.rows) else forecast[:0]
    past = past[past["ds"].isin(history.index)]
    first_position = int(position_of[task.future.times[0]])
    summary, days = summarize_horizon_and_days(fitted, review.levels, panel, first_position)
    ids = np.array(task.panel.ids)
    parts_of_sums = {name: ids[members].tolist() for name, members in task.groups.items()}
    return Overview(
        times=pd.DataFrame({"ds": pd.DatetimeIndex(history.index).tz_localize(None)}),
        history=history.reset_index(drop=True),
        forecast=forecast.assign(position=forecast["ds"].map(position_of)),
        past=past.assign(position=past["ds"].map(position_of)),
        drivers=drivers.drop(columns="ds").groupby("unique_id", as_index=False).sum(),
        scores=_score_each_series(review),
        # Faults are found in the panel. The table would only add repeated rows, so it is empty.
        findings=add_issues_of_parts(find_issues(forecast[:0], panel=task.panel), parts_of_sums),
        summary=summary,
        days=days,
    )


def summarize_horizon_and_days(
    fitted: Fitted, levels: Sequence[float], history: Panel, first_position: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each series' total and peak over the whole horizon, and over each day.

    The first table also has the percentage changes on the period before (`change`) and on last year
    (`change_on_year`). The second is empty unless the steps are finer than a day. `levels` are the
    intervals', in percent. `history` has the past values of any sums of series, such as a region's,
    and then of the series. The columns `position` and `peak_position` are rows of the HTML report's
    time axis, on which the first forecast step is at `first_position`.
    """
    task = fitted.task
    frequency = history.frequency
    # Each split lists its periods' first steps: the whole horizon as one, and then each day.
    splits = [np.zeros(1, int)]
    if frequency.cycle > 1:
        dates = task.future.times.tz_localize(None).normalize()
        splits.append(np.unique(dates, return_index=True)[1])
    summary, *by_day = (
        table.assign(
            position=table["step"] + first_position - 1,
            peak_position=table["peak_step"] + first_position - 1,
        )
        for table in summarize_periods(fitted, levels, *splits)
    )

    forecasts = np.where(task.is_wanted, fitted.forecast.values, np.nan)
    if task.groups:
        forecasts = np.hstack([sum_by_group(np.nan_to_num(forecasts), task.groups), forecasts])
    # Weekdays are compared with weekdays.
    week = frequency.season if frequency.step.days < 7 else 1
    lags = {"change": ceil(task.horizon / week) * week, "change_on_year": frequency.year}
    for column, lag in lags.items():
        changes = pd.Series(_compute_percent_change(forecasts, history.y, lag), history.ids)
        summary[column] = summary["unique_id"].map(changes)
    return summary, by_day[0] if by_day else summary[:0]


def _compute_percent_change(forecasts: Floats, history: Floats, lag: int) -> Floats:
    """Return each series' percent change from its total `lag` steps earlier to its forecast total.

    `forecasts` is steps x series, and starts right after `history`, which is times x series. Only
    steps with both values count. It is NaN if those are too few, or the series is ever negative.
    """
    if not len(forecasts) <= lag <= len(history):
        return np.full(history.shape[1], np.nan)
    earlier = history[len(history) - lag :][: len(forecasts)]
    # A sum is NaN if either term is, so this flags the steps that have both.
    is_paired = ~np.isnan(forecasts + earlier)
    has_enough = is_paired.sum(axis=0) >= _MIN_COMPARED_SHARE * (~np.isnan(forecasts)).sum(axis=0)
    forecast_total = np.where(is_paired, forecasts, 0).sum(axis=0)
    earlier_total = np.where(is_paired, earlier, 0).sum(axis=0)
    change = 100 * windows.divide_or_nan(forecast_total, earlier_total) - 100
    return np.where(has_enough & ~(history < 0).any(axis=0), change, np.nan)


def _select_non_overlapping(rows: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Keep a backtest's forecasts from origins a horizon apart, so that no two overlap.

    `rows` has a row for each series, `origin` and step. `plan` gives the horizon and the steps
    between origins. They are counted back from the latest one that has all its outcomes.
    """
    origins = rows["origin"].drop_duplicates().sort_values()
    stride = ceil(plan.horizon / plan.step)
    return rows[rows["origin"].isin(origins.iloc[max(len(origins) - stride, 0) :: -stride])]


def _score_each_series(review: Review) -> pd.DataFrame:
    """Return each series' backtest scores: `unique_id, test, wape, baseline_wape, coverage`.

    The scores are percentages, and the coverage is that of the widest interval. `test` is a phrase
    that says how far ahead the backtest reached.
    """
    rows = review.rows
    if rows.empty:
        return pd.DataFrame(columns=["unique_id", "test", "wape", "baseline_wape", "coverage"])
    lower, upper = name_bound_columns(max(review.levels))
    is_covered = rows["y"].between(rows[lower], rows[upper])
    scores = {
        "wape": _compute_wape_by_series(rows),
        "baseline_wape": _compute_wape_by_series(review.build_baseline_rows()),
        "coverage": 100 * is_covered.groupby(rows["unique_id"]).mean(),
    }
    reach = review.task.panel.frequency.describe_span(int(rows["step"].max()))
    return pd.DataFrame(scores).assign(test=f"up to {reach} ahead").reset_index(names="unique_id")


def _compute_wape_by_series(rows: pd.DataFrame) -> pd.Series:
    """Return each series' WAPE in percent, or NaN if all its outcomes are zero.

    `rows` has `unique_id, y, forecast`. The result is indexed by `unique_id`.
    """
    errors = (rows["forecast"] - rows["y"]).abs().groupby(rows["unique_id"]).sum()
    sizes = rows["y"].abs().groupby(rows["unique_id"]).sum()
    return 100 * errors / sizes.where(sizes > 0)
