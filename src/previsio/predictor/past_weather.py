"""The weather of a long forecast, from the past years of the user's own table.

A column such as the temperature may end with the data. Its future is then unknown, but its time of
year is not. Each past year's values become a scenario, and the forecast is their mean.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.evaluation.backtest import TRAINING_SHARE
from previsio.predictor.findings import format_count
from previsio.predictor.task import Task
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.frames import to_future
from previsio.series.kinds import is_flag
from previsio.series.panel import Panel

_YEAR = pd.Timedelta(days=365.25)
#: Up to this horizon, the latest weather says more than the usual weather of those dates.
_LONGEST_SHORT_HORIZON = pd.Timedelta(days=21)
#: A column is taken for weather if a yearly wave explains this share of its weekly means' variance.
_LEAST_YEARLY_SHARE = 0.5
#: Its yearly means must lie within this share of its standard deviation, as a climate's do.
_MOST_DRIFT = 0.5
#: It measures the series itself if their ratio varies by under this share of what the series does.
_MOST_RATIO_SPREAD = 0.3
#: A yearly wave is fitted only to values that cover this share of a year.
_LEAST_COVERED_SHARE = 0.9
#: A year has a mean if less than this share of its values are missing.
_MOST_MISSING_SHARE = 0.1
#: So many past years each give a scenario, few enough to be of today's climate.
_MOST_YEARS = 10
#: With fewer years than this, each also gives scenarios that are a week early and a week late.
_ENOUGH_YEARS = 3
#: The usual weather is smoothed over so many days, as a few years of one date are noisy.
_SMOOTHING_DAYS = 15


def find_weather_columns(task: Task) -> list[str]:
    """Return the past-only covariates that follow the year, if the horizon is long enough.

    A column that drifts, or that is another measure of the series, such as its revenue, is no
    weather: its past years say little of the next.
    """
    panel = task.panel
    step = panel.frequency.step
    is_long = task.horizon * step > _LONGEST_SHORT_HORIZON
    if not is_long or not 4 < panel.frequency.year <= len(panel.times):
        return []
    return [
        name
        for name, values in panel.past.items()
        if not is_flag(values)
        and _measure_yearly_share(values, panel) >= _LEAST_YEARLY_SHARE
        and not _is_drifting(values, panel)
        and not _is_proportional(values, panel.y)
    ]


def use_past_years(task: Task, names: Collection[str], future_rows: pd.DataFrame) -> Task:
    """Return `task` with the past-only covariates `names` known ahead, as their usual values.

    Each past year gives a scenario of their future, and their mean is the usual value. The fit
    reads what was observed, but a backtest reads `panel.issued`: the usual values as its origin
    could have known them, and not the weather that came. Where the long table `future_rows` gives
    all of a covariate's future after all, that is used.
    """
    if not names:
        return task
    panel = task.panel
    observed = {name: panel.past[name] for name in names}
    given = _read_given_futures(observed, task, future_rows)
    by_name = {
        name: _list_scenarios(values, panel, task.horizon)
        for name, values in observed.items()
        if name not in given
    }
    scenarios = [
        dict(zip(by_name, year, strict=True)) for year in zip(*by_name.values(), strict=True)
    ]
    expected = {name: np.mean(years, axis=0) for name, years in by_name.items()}
    usual = {
        name: _estimate_climatology(values, panel, task.horizon)
        for name, values in observed.items()
    }
    note = (
        f"The future of {', '.join(by_name)} is not given, so the forecast is the mean over that "
        f"of {format_count(_count_years(panel), 'past year')}."
    )
    return replace(
        task,
        panel=replace(
            panel,
            known={**panel.known, **observed},
            past={name: values for name, values in panel.past.items() if name not in names},
            issued={**panel.issued, **{name: values[..., None] for name, values in usual.items()}},
        ),
        future=replace(task.future, known={**task.future.known, **expected, **given}),
        weather_years=scenarios,
        from_past_years=list(names),
        made_from={**task.made_from, **{name: name for name in names}},
        notes=[*task.notes, note] if by_name else task.notes,
    )


def _read_given_futures(
    observed: dict[str, Floats], task: Task, future_rows: pd.DataFrame
) -> dict[str, Floats]:
    """Return the future of each covariate that `future_rows` gives for the task's whole horizon.

    `observed` has the covariates' past values by name, as times x series, and `future_rows` is a
    long table with `ds`. The result has steps x series by name.
    """
    given = {}
    for name in observed.keys() & set(future_rows.columns):
        # `to_future` raises if a value is missing, and the covariate is then left out.
        with suppress(PrevisioError):
            alone = replace(task.panel, known={name: observed[name]})
            given[name] = to_future(alone, task.horizon, future_rows).known[name]
    return given


def _count_years(panel: Panel) -> int:
    """Return how many of the panel's whole years give a scenario."""
    return int(np.clip(len(panel.times) // panel.frequency.year, 1, _MOST_YEARS))


def _measure_yearly_share(values: Floats, panel: Panel) -> float:
    """Return the R² of a sinusoid with a period of one year, fitted to a covariate's weekly means.

    `values` is the panel's times x series, and is first averaged over the series. The result is 0
    if it is constant, or covers under about a year.
    """
    frequency = panel.frequency
    week = max(round(pd.Timedelta(days=7) / frequency.step), 1)
    mean_over_series = windows.mean(values.T)[:, None]
    weekly_means = windows.trailing_mean(mean_over_series, week)[week - 1 :: week, 0]
    (week_numbers,) = np.nonzero(~np.isnan(weekly_means))
    observed = weekly_means[week_numbers]
    if len(observed) * week < _LEAST_COVERED_SHARE * frequency.year or not observed.var():
        return 0.0
    angles = 2 * np.pi * week_numbers * week * (frequency.step / _YEAR)
    terms = np.column_stack([np.ones(len(observed)), np.cos(angles), np.sin(angles)])
    residuals = observed - terms @ np.linalg.lstsq(terms, observed)[0]
    return float(1 - residuals.var() / observed.var())


def _is_drifting(values: Floats, panel: Panel) -> bool:
    """Tell whether a covariate's yearly means differ more than a climate's do.

    `values` is the panel's times x series, and is first averaged over the series. The range of the
    latest whole years' means is compared with the standard deviation of their values.
    """
    year = panel.frequency.year
    latest_years = windows.mean(values.T)[-_count_years(panel) * year :]
    by_year = latest_years.reshape(-1, year).T  # Steps of the year x years.
    is_complete = np.isnan(by_year).mean(axis=0) < _MOST_MISSING_SHARE
    means = windows.mean(by_year[:, is_complete])
    return len(means) > 1 and bool(np.ptp(means) > _MOST_DRIFT * np.nanstd(by_year))


def _is_proportional(values: Floats, y: Floats) -> bool:
    """Tell whether the covariate `values` is nearly a constant multiple of most series of `y`.

    It then measures the series itself, as revenue does sales. Both are times x series. It is so for
    a series if log(values / y) has a far smaller mean absolute deviation than log(y). Only positive
    values count.
    """
    log_values = np.log(np.where(values > 0, values, np.nan))
    log_y = np.log(np.where(y > 0, y, np.nan))
    log_ratios = log_values - log_y
    ratio_spread = windows.mean(np.abs(log_ratios - windows.mean(log_ratios)))
    y_spread = windows.mean(np.abs(log_y - windows.mean(log_y)))
    return bool(np.mean(ratio_spread < _MOST_RATIO_SPREAD * y_spread) > 0.5)


def _count_steps_in_years(years: int, panel: Panel) -> int:
    """Return the steps in so many calendar years, as a whole number of days if steps are finer."""
    cycle = panel.frequency.cycle
    return round(years * _YEAR / panel.frequency.step / cycle) * cycle


def _list_scenarios(values: Floats, panel: Panel, horizon: int) -> list[Floats]:
    """Return scenarios of a covariate's future: its values on the same dates of each past year.

    `values` is the panel's times x series, and its gaps are filled. Each scenario is `horizon`
    steps x series. With few years, each also gives one a week early and one a week late. A scenario
    that runs past the data's end wraps around to the first of those years.
    """
    years = _count_years(panel)
    span = min(_count_steps_in_years(years, panel), len(values))
    gapless = windows.fill_gaps(values, panel.frequency.cycle)
    gapless = np.where(np.isnan(gapless), windows.mean(values), gapless)[-span:]
    week = round(pd.Timedelta(days=7) / panel.frequency.step)
    shifts = (0, -week, week) if years < _ENOUGH_YEARS and week else (0,)
    return [
        gapless[(np.arange(horizon) + _count_steps_in_years(year, panel) + shift) % span]
        for year in range(years)
        for shift in shifts
    ]


def _estimate_climatology(values: Floats, panel: Panel, horizon: int) -> Floats:
    """Return a covariate's usual value at each past time, as known `horizon` steps before it.

    That is the mean of earlier years, in about two weeks around the same date and at the same time
    of day. `values` and the result are the panel's times x series. A time with no earlier year gets
    the mean of the data's first quarter.
    """
    frequency = panel.frequency
    steps_per_day = frequency.cycle  # 1 in coarser data, where a step stands for the day.
    days = max(round(pd.Timedelta(days=_SMOOTHING_DAYS) / frequency.step / steps_per_day), 1)
    smoothed = windows.trailing_mean(values, days, steps_per_day)
    half_window = days // 2 * steps_per_day  # A lag shorter by this centres the trailing mean.
    shortest_lag = -(-horizon // steps_per_day) * steps_per_day  # Rounded up to whole days.
    # The horizon in years, rounded up unless it passes a whole year by only a few days.
    first_year = max(round(horizon * frequency.step / _YEAR + 0.45), 1)
    lags = [
        max(_count_steps_in_years(year, panel) - half_window, shortest_lag)
        for year in range(first_year, first_year + _count_years(panel))
    ]
    usual = windows.mean(np.stack([windows.lag_rows(smoothed, lag) for lag in lags]))
    at_start = windows.mean(values[: max(int(TRAINING_SHARE * len(values)), 1)])
    return np.where(np.isnan(usual), np.nan_to_num(at_start), usual)
