"""`previsio.Result`: a forecast, and all that is known of how far to trust it.

The forecast of the real future as rows: with its bounds, or as sample paths.

A forecast split by what drives it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from previsio.models.core.own_clock import explain_from
from previsio.predictor.display import Shown, warnings_among
from previsio.predictor.fitted import Fitted
from previsio.predictor.overview import overview, periods_shown
from previsio.predictor.pretrained import pretrained_verdict
from previsio.predictor.review import Review, cautions, doubts
from previsio.predictor.scoring import past_table
from previsio.predictor.sums import sums_at, totals_of
from previsio.predictor.updates import since_fit
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.series.forecast import LEVELS, RUNNING_TOTAL, interval_columns, running_column
from previsio.series.frames import KEYS
from previsio.series.overview import Overview
from previsio.series.totals import group_sums

_MOST_PATH_ROWS = 100_000_000


def forecast_rows(fitted: Fitted, levels: Sequence[float]) -> pd.DataFrame:
    """All that `ForecastLog.to_frame` gives, and any running totals. Sums follow the series."""
    task, calibrator, forecast = fitted.task, fitted.calibrator, fitted.forecast
    bounds = interval_columns(
        forecast.values, forecast.quantile, levels, task.options.quantile or ()
    )
    parts = replace(
        calibrator.log.since(-1),
        bounds={name: values[None] for name, values in bounds.items()},
        few_scores=calibrator.few_scores[-1:],
    )
    logs, shown = [parts], [task.is_wanted & ~np.isnan(forecast.values)]
    if task.groups or task.options.running_total:
        totals, running = sums_at(calibrator, np.array([-1]), task, levels)
    if task.groups:
        logs.append(
            replace(totals_of(parts, task), bounds=totals.bounds, few_scores=parts.few_scores)
        )
        shown.append(group_sums(shown[0], task.groups) > 0)
    if task.options.running_total:
        width = len(task.panel.ids)
        for number, columns in enumerate([slice(width), slice(width, None)][: len(logs)]):
            log, sums = logs[number], running.forecasts[..., columns]
            # After one step the running total is that step, and has the same bounds.
            is_first = shown[number].cumsum(axis=0) == 1
            added = {
                running_column(name): np.where(is_first, own, running.bounds[name][..., columns])
                for name, own in log.bounds.items()
            }
            logs[number] = replace(log, bounds={**log.bounds, RUNNING_TOTAL: sums, **added})
    tables = [log.without(~own).to_frame() for log, own in zip(logs, shown, strict=True)]
    return pd.concat([own.sort_values(["unique_id", "step"]) for own in tables], ignore_index=True)


def path_rows(fitted: Fitted, rows: pd.DataFrame, count: int, seed: int) -> pd.DataFrame:
    """`unique_id, ds, path, y`, with so many paths through each of the forecast's `rows`."""
    task = fitted.task
    for name, value, least in (("number of paths", count, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise PrevisioError(f"The {name} is {value!r}. Give a whole number from {least} up.")
    if count * len(rows) > _MOST_PATH_ROWS:
        raise PrevisioError(
            f"{count:,} paths of {len(rows):,} forecasts make more than {_MOST_PATH_ROWS:,} rows. "
            "Ask for fewer paths."
        )
    paths = np.nan_to_num(fitted.forecast.paths(count, seed)) * task.is_wanted
    if task.groups:
        paths = np.concatenate([paths, group_sums(paths, task.groups)], axis=2)
    series = pd.Index([*task.panel.ids, *task.groups]).get_indexer(pd.Index(rows["unique_id"]))
    keys = task.shown(rows[["unique_id", "ds"]]).take(np.repeat(np.arange(len(rows)), count))
    values = paths[:, rows["step"] - 1, series].T.ravel()
    return keys.assign(path=np.tile(np.arange(count), len(rows)), y=values).reset_index(drop=True)


_UNEXPLAINED = "unexplained"


def driver_table(fitted: Fitted, rows: pd.DataFrame) -> pd.DataFrame:
    """The forecast's `rows`, with a column for each driver. Those add up to the forecast."""
    task, model = fitted.task, fitted.latest_model
    explained = explain_from(model, model.visible(task.extended), fitted.end, task.horizon)
    level, drivers = next(iter(explained), _UNEXPLAINED), dict[str, Floats]()
    is_own = ~np.isin(task.panel.ids, fitted.beaten)
    for name, values in list(explained.items())[1:]:
        # All the weather is one driver, as are all holidays, and all the words of one column.
        kind = task.made_from.get(name, name)
        drivers[kind] = drivers.get(kind, 0) + np.nan_to_num(values) * is_own
    # The level also takes what the user's limits changed.
    forecast = fitted.log.since(-1).clipped(*task.limits).forecasts[0]
    drivers = {level: forecast - sum(drivers.values(), 0.0), **drivers}
    is_shown = task.is_wanted & ~np.isnan(forecast)
    columns = {name: np.where(is_shown, own, 0) for name, own in drivers.items()}
    if task.groups:
        columns = {n: np.hstack([own, group_sums(own, task.groups)]) for n, own in columns.items()}
    series = pd.Index([*task.panel.ids, *task.groups]).get_indexer(pd.Index(rows["unique_id"]))
    picked = {name: own[rows["step"] - 1, series] for name, own in columns.items()}
    return task.shown(rows[KEYS].assign(**picked))


if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: By name, so that an edit of a figure does not count as one of the code that trains.
_DRAW = "previsio.reporting.forecast_figures:forecast_figure"


class Result(Shown):
    """What `Predictor.predict` and `previsio.forecast` give. Its tables are pandas DataFrames."""

    #: `unique_id, ds, forecast`, the bounds of each level, and any quantiles and running totals.
    forecast: pd.DataFrame
    #: What was found and assumed in the data.
    notes: list[str]
    #: Always empty, as a model that fails raises its error.
    errors: dict[str, str]
    #: What needs attention, the largest first. Only `previsio.forecast` fills these two in.
    alerts: list[dict[str, str]]
    #: With a journal, the scores of each of its forecasts that has outcomes.
    journal_scores: pd.DataFrame
    #: Totals and peaks, if `previsio.forecast` was given `summary`, `by`, `above` or `what_if`.
    summary: pd.DataFrame

    def __init__(self, fitted: Fitted, levels: Sequence[float]) -> None:
        self.fitted, self.levels, self._review = fitted, levels, Review(fitted, levels)
        self.alerts, self.journal_scores, self.summary = [], pd.DataFrame(), pd.DataFrame()
        #: What the questions asked of it came to, in sentences.
        self.answers: list[str] = []
        #: The forecast with the columns that only the pipeline keeps.
        self.rows = forecast_rows(fitted, levels)
        shown = self.rows.drop(columns=["y", "origin", "step", "fallback", "few_scores"])
        self.forecast = self.plain_forecast = fitted.task.shown(shown)
        self.notes, self.errors = fitted.task.notes, {}

    @cached_property
    def verdict(self) -> list[str]:
        """How the backtest went, and what to beware of."""
        fitted = self.fitted
        said = [*self._review.verdict, *pretrained_verdict(fitted), *since_fit(fitted).lines]
        rows = self.rows if fitted.log.is_calibrated else self.rows.assign(few_scores=False)
        return said + fitted.said + cautions(rows, fitted.name, fitted.beaten) + doubts(fitted)

    @property
    def scores(self) -> pd.DataFrame:
        """The backtest's leaderboard of the model and the baselines, the best first."""
        return self._review.scores

    @cached_property
    def backtest(self) -> pd.DataFrame:
        """The past forecasts: `model, unique_id, ds, y, forecast, origin, step`, and the bounds."""
        rows = self._review.rows
        return (
            pd.DataFrame() if rows.empty else past_table({self.fitted.name: rows}, self.fitted.task)
        )

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """The forecast's rows, with a column for each driver. Those add up to the forecast."""
        return driver_table(self.fitted, self.rows)

    def paths(self, count: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Possible futures, as rows of `unique_id, ds, path, y`.

        The rows of one `path` belong together over all steps and series, so a sum or a peak of
        each path shows that figure's distribution. The same `seed` gives the same paths.
        """
        return path_rows(self.fitted, self.rows, count, seed)

    def plot(self, series: Sequence[str] | str | None = None) -> "Figure":
        """A matplotlib figure of the forecast after the latest values.

        Args:
            series: The names to draw. By default, the six largest.
        """
        title = f"Forecast by {self.fitted.name}"
        return resolve_name(_DRAW)(self._review.history(), self.plain_forecast, title, series)

    # The members below serve the page, the journal and the alerts. They are not public.

    def overview(self) -> Overview:
        return overview(self.fitted, self._review, self.rows, self.drivers)

    def periods(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The `summary` and the `days` of an `Overview` that starts with the data."""
        return periods_shown(self.fitted, self.levels, self._review.history(), self.fitted.end)

    @property
    def baseline(self) -> str:
        return self._review.baseline

    def forecasts_since(self, steps: int) -> pd.DataFrame:
        """The log's forecasts of the last `steps`, with 80% bounds. The oldest come last."""
        fitted = self.fitted
        log = fitted.calibrator.with_bounds(LEVELS[:1], since=fitted.end - steps - fitted.step + 1)
        return fitted.task.shown(log.to_frame().sort_values("origin", ascending=False))

    def _summary(self) -> tuple[str, list[str], pd.DataFrame]:
        rows, alerts = self.forecast, [f"ALERT: {alert['message']}" for alert in self.alerts[:10]]
        heading = (
            f"Forecast by {self.fitted.name} of {rows['unique_id'].nunique():,} series, from "
            f"{rows['ds'].min()} to {rows['ds'].max()}."
        )
        return heading, [*alerts, *warnings_among(self.notes), *self.verdict, *self.answers], rows
