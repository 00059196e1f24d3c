"""`previsio.Result`: a forecast as rows, as sample paths and by driver, with its backtest."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from previsio.evaluation.log import ForecastLog
from previsio.models.core.own_clock import explain_on_own_clocks
from previsio.predictor.display import DisplayedResult, select_warnings
from previsio.predictor.fitted import Fitted
from previsio.predictor.overview import assemble_overview, summarize_horizon_and_days
from previsio.predictor.pretrained import describe_pretrained_use
from previsio.predictor.review import Review, describe_short_history, describe_uncertainty
from previsio.predictor.scoring import build_backtest_table
from previsio.predictor.sums import Sums, forecast_sums, sum_groups
from previsio.predictor.task import Task
from previsio.predictor.updates import score_since_fit
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.forecast import (
    LEVELS,
    RUNNING_TOTAL,
    build_interval_columns,
    name_running_column,
)
from previsio.series.frames import KEYS
from previsio.series.overview import Overview
from previsio.series.totals import sum_by_group

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_PATH_ROWS = 100_000_000
_MAX_ALERTS_SHOWN = 10
#: The one driver of a model that cannot explain its forecast.
_UNEXPLAINED = "unexplained"
#: By name, so that an edit of a figure does not count as one of the code that trains.
_DRAW_FORECAST = "previsio.reporting.forecast_figures:draw_forecast_figure"


class Result(DisplayedResult):
    """A forecast, and what is known of how far to trust it.

    `previsio.forecast` and `Predictor.predict` return it. Printing it shows its verdict and its
    first and last rows.

    Attributes
    ----------
    forecast : pandas.DataFrame
        A row for each series and step: `unique_id, ds, forecast`, the bounds of each level, such
        as `lo_80` and `hi_80`, and any quantiles and running totals.
    notes : list of str
        What was found and assumed in the data.
    verdict : list of str
        How the backtest went, and what to beware of.
    scores : pandas.DataFrame
        The backtest's leaderboard of the model and the baselines, the best first.
    backtest : pandas.DataFrame
        The past forecasts, row by row, with what happened.
    drivers : pandas.DataFrame
        The forecast, split by what drives it.
    summary : pandas.DataFrame
        Totals and peaks, if `previsio.forecast` was given `summary`, `by`, `above`, `what_if` or
        `price`, which adds costs.
    alerts : list of dict
        What needs attention, the largest first. Only `previsio.forecast` fills it in.
    acknowledged : list of dict
        The alerts that stay quiet, as they were acknowledged in the journal.
    excess : pandas.DataFrame
        With a `journal`, the meters ranked by last week's use above their baseline.
    excess_days : pandas.DataFrame
        Those meters' `actual` and `expected` use on each day of the last 13 weeks.
    budget : pandas.DataFrame
        If the forecast is a budget, each series' months and their total, beside last year's.
    budget_progress : pandas.DataFrame
        The use so far against the journal's budget, and what the year should end at.
    journal_scores : pandas.DataFrame
        If `previsio.forecast` was given a `journal`, the scores of its forecasts with outcomes.
    errors : dict
        Always empty, as a model that fails raises its error.

    Examples
    --------
    >>> result = previsio.forecast("meters.csv", "7d")
    >>> result.forecast.head()
    >>> print(*result.verdict)
    """

    def __init__(self, fitted: Fitted, levels: Sequence[float]) -> None:
        """Build the table of `fitted`'s latest forecast, with intervals at `levels` (in percent).

        It is kept as `rows`, with internal columns, and as `plain_forecast` and `forecast`, without
        them and on the user's clock. The backtest's scores and verdict are computed on first use.
        The alerts, the answers and their tables start empty, and `previsio.forecast` fills them in.
        """
        self.fitted = fitted
        self.levels = levels
        self._review = Review(fitted, levels)
        #: Applied to the verdict, which is only written when it is asked for.
        self._reword: Callable[[str], str] = str
        #: The forecast with the columns that only the pipeline keeps.
        self.rows = build_forecast_rows(fitted, levels)
        public_rows = self.rows.drop(columns=["y", "origin", "step", "fallback", "few_scores"])
        #: `forecast` before any scenarios and chances are added to it.
        self.plain_forecast = fitted.task.localize_times(public_rows)
        self.forecast = self.plain_forecast
        self.notes = fitted.task.notes
        self.errors: dict[str, str] = {}
        self.alerts: list[dict[str, Any]] = []
        self.acknowledged: list[dict[str, Any]] = []
        self.excess = pd.DataFrame()
        self.excess_days = pd.DataFrame()
        self.budget = pd.DataFrame()
        self.budget_progress = pd.DataFrame()
        self.journal_scores = pd.DataFrame()
        self.summary = pd.DataFrame()
        #: The answers to `by`, `above` and `what_if`, in sentences.
        self.answers: list[str] = []

    @cached_property
    def verdict(self) -> list[str]:
        """Sentences on how the backtest went, and on what to beware of."""
        fitted = self.fitted
        # Intervals that are only the model's own need no past errors, so none are too few.
        rows = self.rows if fitted.log.is_calibrated else self.rows.assign(few_scores=False)
        lines = [
            *self._review.verdict,
            *describe_pretrained_use(fitted),
            *score_since_fit(fitted).lines,
            *fitted.fit_notes,
            *describe_short_history(rows, fitted.name),
            *describe_uncertainty(fitted),
        ]
        return [self._reword(line) for line in lines]

    @property
    def scores(self) -> pd.DataFrame:
        """The backtest's leaderboard of the model and the baselines, the best first.

        Its columns include `model, wape, mae, rmse, mase, bias`, each level's `coverage`, and
        `skill`, the percentage of error saved over the best baseline. It is empty if the data is
        too short for a backtest.
        """
        return self._review.scores

    @cached_property
    def backtest(self) -> pd.DataFrame:
        """The past forecasts: `model, unique_id, ds, y, forecast, origin, step`, and the bounds."""
        rows = self._review.rows
        if rows.empty:
            return pd.DataFrame()
        return build_backtest_table({self.fitted.name: rows}, self.fitted.task)

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """The forecast's rows, with a column for each driver. Those add up to the forecast."""
        return _build_driver_table(self.fitted, self.rows)

    def paths(self, count: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Draw possible futures.

        The rows of one path belong together over all steps and series, so a sum or a peak of each
        path shows that figure's distribution.

        Parameters
        ----------
        count : int, default 1000
            The number of paths.
        seed : int, default 0
            The same seed gives the same paths.

        Returns
        -------
        pandas.DataFrame
            `unique_id, ds, path, y`, with `count` rows for each row of `forecast`.

        Examples
        --------
        >>> peaks = result.paths(1000).groupby(["unique_id", "path"])["y"].max()
        >>> peaks.groupby("unique_id").quantile([0.1, 0.5, 0.9])
        """
        return _build_path_rows(self.fitted, self.rows, count, seed)

    def plot(self, series: Sequence[str] | str | None = None) -> "Figure":
        """Draw the forecast and its intervals after the latest values.

        Parameters
        ----------
        series : str or list of str, optional
            The names of the series to draw. By default, the six largest.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each series.

        Examples
        --------
        >>> result.plot(["north"]).savefig("north.png")
        """
        draw = resolve_name(_DRAW_FORECAST)
        title = f"Forecast by {self.fitted.name}"
        return draw(self._review.build_history(), self.plain_forecast, title, series)

    # The members below serve the page, the journal, the alerts and the API. They are not public.

    @property
    def baseline(self) -> str:
        """The name of the best baseline in the backtest."""
        return self._review.baseline

    def build_overview(self) -> Overview:
        """Build the tables that the forecast's page is drawn from."""
        return assemble_overview(self.fitted, self._review, self.rows, self.drivers)

    def build_period_tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return each series' forecast total and peak over the whole horizon, and over each day.

        The HTML report shows them. Both tables have `unique_id, position, steps, total, peak,
        peak_position` and bounds such as `total_lo_95`. A position is the time of a period's start
        or peak, in steps from the data's first row. The second table is empty unless the steps are
        finer than a day.
        """
        history = self._review.build_history()
        return summarize_horizon_and_days(self.fitted, self.levels, history, self.fitted.end)

    def list_recent_forecasts(self, steps: int) -> pd.DataFrame:
        """Return the model's past forecasts that cover the data's last `steps` times, as a table.

        It has a row for each series, `origin` and step, with `ds, y, forecast` and the bounds of
        the 80% interval. The newest origin comes first.
        """
        fitted = self.fitted
        first_position = fitted.end - steps - fitted.step + 1
        log = fitted.calibrator.with_bounds(LEVELS[:1], since=first_position)
        return fitted.task.localize_times(log.to_frame().sort_values("origin", ascending=False))

    def list_user_names(self) -> list[str]:
        """Return the names of the user's series and covariates, which messages may mention."""
        panel = self.fitted.task.panel
        return [*panel.ids, *panel.known, *panel.past]

    def reword_messages(self, reword: Callable[[str], str]) -> None:
        """Pass each note, answer, alert and line of the verdict through `reword`."""
        super().reword_messages(reword)
        self._reword = reword
        self.alerts = [alert | {"message": reword(alert["message"])} for alert in self.alerts]

    def _summary(self) -> tuple[str, list[str], pd.DataFrame]:
        """Return what a printed forecast shows: a heading, sentences, and the forecast's table."""
        rows = self.forecast
        heading = (
            f"Forecast by {self.fitted.name} of {rows['unique_id'].nunique():,} series, from "
            f"{rows['ds'].min()} to {rows['ds'].max()}."
        )
        alerts = [f"ALERT: {alert['message']}" for alert in self.alerts[:_MAX_ALERTS_SHOWN]]
        return heading, [*alerts, *select_warnings(self.notes), *self.verdict, *self.answers], rows


def build_forecast_rows(fitted: Fitted, levels: Sequence[float]) -> pd.DataFrame:
    """Return a fitted model's latest forecast, as a row for each step of each series and sum.

    The columns include `unique_id, ds, origin, step, forecast`, bounds such as `lo_80` at `levels`
    percent, and any quantiles and running totals that the task asks for.
    """
    task = fitted.task
    calibrator = fitted.calibrator
    forecast = fitted.forecast
    bounds = build_interval_columns(
        forecast.values, forecast.quantile, levels, task.options.quantile or ()
    )
    series_log = replace(
        calibrator.log.select_last_origin(),
        bounds={name: values[None] for name, values in bounds.items()},
        few_scores=calibrator.few_scores[-1:],
    )
    is_shown = task.is_wanted & ~np.isnan(forecast.values)
    series_count = len(task.panel.ids)
    # Each part: a log, which of its forecasts are shown, and its columns among the running totals.
    parts = [(series_log, is_shown, slice(series_count))]
    if task.groups or task.options.running_total:
        totals, running = forecast_sums(calibrator, np.array([-1]), task, levels)
    if task.groups:
        totals_log = replace(
            sum_groups(series_log, task), bounds=totals.bounds, few_scores=series_log.few_scores
        )
        is_sum_shown = sum_by_group(is_shown, task.groups) > 0
        parts.append((totals_log, is_sum_shown, slice(series_count, None)))

    tables = []
    for log, is_in_output, columns in parts:
        if task.options.running_total:
            log = _add_running_totals(log, is_in_output, running, columns)
        tables.append(
            log.mask_forecasts(~is_in_output).to_frame().sort_values(["unique_id", "step"])
        )
    return pd.concat(tables, ignore_index=True)


def _add_running_totals(
    log: ForecastLog, is_shown: Flags, running: Sums, columns: slice
) -> ForecastLog:
    """Return a one-origin `log` of forecasts with their cumulative sums, and those sums' bounds.

    They are added to its `bounds`, and so become columns of its table. `running` holds them as 1 x
    steps x (all series, then all sums), and `columns` selects this log's on the last axis.
    `is_shown` is steps x the log's series: which forecasts are in the output.
    """
    # After one step the running total is that step, and has the same bounds.
    is_first_step = is_shown.cumsum(axis=0) == 1
    running_bounds = {
        name_running_column(name): np.where(
            is_first_step, bound, running.bounds[name][..., columns]
        )
        for name, bound in log.bounds.items()
    }
    totals = running.forecasts[..., columns]
    return replace(log, bounds={**log.bounds, RUNNING_TOTAL: totals, **running_bounds})


def _build_path_rows(fitted: Fitted, rows: pd.DataFrame, count: int, seed: int) -> pd.DataFrame:
    """Return `unique_id, ds, path, y`, with `count` sample paths through the forecast's `rows`.

    `rows` has `unique_id, ds` and `step`, counted from 1, for the series and any sums. `path`
    numbers the paths from 0, and `y` is in the data's units.
    """
    task = fitted.task
    for name, value, least in (("number of paths", count, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise PrevisioError(f"The {name} is {value!r}. Give a whole number from {least} up.")
    if count * len(rows) > _MAX_PATH_ROWS:
        raise PrevisioError(
            f"{count:,} paths of {len(rows):,} forecasts make more than {_MAX_PATH_ROWS:,} rows. "
            "Ask for fewer paths."
        )
    paths = np.nan_to_num(fitted.forecast.paths(count, seed)) * task.is_wanted
    if task.groups:
        paths = np.concatenate([paths, sum_by_group(paths, task.groups)], axis=2)
    repeated_rows = np.repeat(np.arange(len(rows)), count)
    keys = task.localize_times(rows[["unique_id", "ds"]]).take(repeated_rows)
    values = paths[:, rows["step"] - 1, _find_series_columns(task, rows)].T.ravel()
    return keys.assign(path=np.tile(np.arange(count), len(rows)), y=values).reset_index(drop=True)


def _build_driver_table(fitted: Fitted, rows: pd.DataFrame) -> pd.DataFrame:
    """Split the forecast's `rows` into a level and a column for each driver, which add up.

    `rows` has `unique_id, ds` and `step`, counted from 1. The result has `unique_id, ds` and those
    columns, in the data's units. The level is the forecast less all the drivers' effects.
    """
    task = fitted.task
    model = fitted.model.with_member_weights(fitted.stack.latest_weights)
    # A series' own clock is local time or solar time, whichever it follows.
    effects = explain_on_own_clocks(
        model, model.select_visible_covariates(task.extended), fitted.end, task.horizon
    )
    # The first effect is the model's level. With no effects, the whole forecast is unexplained.
    level_name, *covariates = effects or [_UNEXPLAINED]
    drivers: dict[str, Floats] = {}
    for name in covariates:
        # All the weather is one driver, as are all holidays, and all the words of one column.
        driver = task.made_from.get(name, name)
        drivers[driver] = drivers.get(driver, 0) + np.nan_to_num(effects[name])
    # The level also takes what the user's limits changed.
    forecast = fitted.log.select_last_origin().clip_to_limits(*task.limits).forecasts[0]
    drivers = {level_name: forecast - sum(drivers.values(), 0.0), **drivers}

    is_shown = task.is_wanted & ~np.isnan(forecast)
    series_columns = _find_series_columns(task, rows)
    columns = {}
    for name, values in drivers.items():
        values = np.where(is_shown, values, 0)
        if task.groups:
            values = np.hstack([values, sum_by_group(values, task.groups)])
        columns[name] = values[rows["step"] - 1, series_columns]
    return task.localize_times(rows[KEYS].assign(**columns))


def _find_series_columns(task: Task, rows: pd.DataFrame) -> Integers:
    """Return each row's column in an array that has the task's series and then its sums."""
    return pd.Index([*task.panel.ids, *task.groups]).get_indexer(pd.Index(rows["unique_id"]))
