"""`previsio.Result`: a forecast, and all that is known of how far to trust it."""

from collections.abc import Sequence
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING

import pandas as pd

from previsio.predictor.fitted import Fitted
from previsio.predictor.pretrained import pretrained_verdict
from previsio.predictor.result.display import Shown, warnings_among
from previsio.predictor.result.doubts import doubts
from previsio.predictor.result.drivers import driver_table
from previsio.predictor.result.overview import overview, periods_shown
from previsio.predictor.result.review import Review
from previsio.predictor.result.rows import forecast_rows, path_rows
from previsio.predictor.result.verdict import cautions
from previsio.predictor.scoring import past_table
from previsio.predictor.since_fit import since_fit
from previsio.series.intervals import LEVELS
from previsio.series.overview import Overview

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: By name, so that an edit of a figure does not count as one of the code that trains.
_DRAW = "previsio.figures.largest_series:forecast_figure"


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
