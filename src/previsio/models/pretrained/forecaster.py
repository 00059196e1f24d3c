"""`chronos`: forecasts with quantiles from a network that never learns from the user's data."""

import time
from collections.abc import Iterable
from dataclasses import replace
from math import ceil, sqrt
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Stored
from previsio.models.pretrained.settings import ChronosSettings
from previsio.models.pretrained.weights import (
    can_read_covariates,
    count_passes,
    locate_weights,
    read_trained_horizon,
)
from previsio.runtime.arrays import Floats
from previsio.runtime.files import explain_read_errors, read_json, replace_atomically, write_json
from previsio.runtime.progress import format_seconds, print_status
from previsio.series import windows
from previsio.series.forecast import OFFSET_PERCENTS, interpolate_quantiles
from previsio.series.kinds import clip_if_never_negative, is_sparse
from previsio.series.panel import Future, Panel

if TYPE_CHECKING:
    from previsio.models.pretrained.network import Window

_DESCRIPTION_FILE = "chronos.json"
_FORMAT = 1
#: The values that a backtest should read in all: some tens of seconds' work.
_BACKTEST_VALUE_BUDGET = 150_000
#: The origins that a backtest of one series keeps even so, to have errors enough to score.
_MIN_ORIGINS_FOR_ONE_SERIES = 32
#: More series give more errors at each origin, so that number falls, down to this.
_MIN_ORIGINS = 12
#: The series of the trial forecast that estimates how long a backtest will take.
_TIMED_SERIES = 8


class Chronos(Forecaster[ChronosSettings], Stored):
    """Zero-shot forecasts by Chronos-2 (Ansari and others, 2025), or by Chronos-Bolt.

    The network gives quantiles for each standardised series. The forecast is their median, or
    their mean for a sparse series.
    """

    schema = ChronosSettings

    #: A step's forecast depends on the horizon, so the network is always asked for the fit's.
    horizon = 0
    #: The names of the covariates that it reads. None is all.
    covariates: list[str] | None = None

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Get the pretrained network ready to forecast `horizon` steps. Nothing is trained.

        The weights are fetched and pinned to a revision. The covariates that correlate best with
        `history` are chosen, up to the settings' limit. `step` is unused.
        """
        self.settings, folder = locate_weights(self.settings)
        self.horizon = horizon
        limit = self.settings.most_covariates if can_read_covariates(folder) else 0
        self.covariates = _rank_covariates(self._cut_to_context(history))[:limit]

    def use(self, other: ChronosSettings) -> ChronosSettings:
        """Switch to the weights that `other` names, and return this model's new settings."""
        pinned, _ = locate_weights(other)
        self.settings = self.settings.with_weights_of(pinned)
        return self.settings

    def count_affordable_origins(self, history: Panel, horizon: int) -> int:
        """Return how many origins a backtest can have within its budget of values read."""
        fewest = max(ceil(_MIN_ORIGINS_FOR_ONE_SERIES / sqrt(len(history.ids))), _MIN_ORIGINS)
        return max(_BACKTEST_VALUE_BUDGET // self._count_values_read(history, horizon), fewest)

    def prepare(self, history: Panel, horizon: int, origins: int) -> None:
        """Say if the horizon is longer than the network's, and how long a slow backtest takes."""
        _, folder = locate_weights(self.settings)
        passes = count_passes(folder, horizon)
        if passes > 1:
            print_status(
                "WARNING: the pretrained model was trained to forecast "
                f"{read_trained_horizon(folder):,} steps, and the horizon is {horizon:,}. It goes "
                "on from its own forecasts, which may be less accurate and takes about "
                f"{passes} times as long. A shorter horizon or a coarser --freq avoids that."
            )
        values = origins * self._count_values_read(history, horizon)
        if values >= 2 * _BACKTEST_VALUE_BUDGET:
            seconds = self._measure_seconds_per_value(history, horizon) * values
            print_status(
                f"The pretrained model forecasts {len(history.ids):,} series from {origins} past "
                f"times. That takes about {format_seconds(seconds)} on this machine."
            )

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Return the forecast, with the network's quantiles as its `offsets`."""
        return self.predict_each([(history, future)])[0]

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        """Return the pretrained network's forecast for each pair of a history and its future.

        The series of all pairs are standardised, and run together in batches. Each forecast has
        values and quantile offsets, as steps x series in the data's unit.
        """
        _, folder = locate_weights(self.settings)  # This checks that the extra is installed.
        from previsio.models.pretrained.network import predict_quantiles

        cases = [(self._cut_to_context(history), future) for history, future in cases]
        steps = max(self.horizon, *(len(future.times) for _, future in cases))
        windows_by_case = [self._build_windows(history, future, steps) for history, future in cases]
        all_windows = [window for by_column in windows_by_case for window in by_column.values()]
        percents, outputs = predict_quantiles(folder, all_windows, steps)

        forecasts = []
        start = 0
        for (history, future), by_column in zip(cases, windows_by_case, strict=True):
            standardised = np.zeros((len(percents), steps, len(history.ids)))
            standardised[..., list(by_column)] = outputs[..., start : start + len(by_column)]
            start += len(by_column)
            mean, deviation = _compute_mean_and_deviation(history.y)
            quantiles = mean + deviation * standardised[:, : len(future.times)]
            forecasts.append(_summarise_quantiles(percents, quantiles, history))
        return forecasts

    def save(self, folder: Path) -> None:
        """Write the model's description into `folder`. It names the weights, and holds none."""
        with replace_atomically(folder) as draft:
            write_json(self.described(), draft / _DESCRIPTION_FILE, _FORMAT)

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Return the model that `save` described in `folder`."""
        stored = read_json(folder / _DESCRIPTION_FILE, _FORMAT)
        with explain_read_errors(folder / _DESCRIPTION_FILE):
            return cls.from_description(stored)

    def described(self) -> dict[str, Any]:
        """Return the fitted model as JSON data, with the weights' name and revision only."""
        settings = self.settings.model_dump()
        return {"settings": settings, "horizon": self.horizon, "covariates": self.covariates}

    @classmethod
    def from_description(cls, stored: dict[str, Any]) -> Self:
        """Rebuild a fitted model from the JSON data that describes it."""
        model = cls(ChronosSettings.model_validate(stored["settings"]))
        model.horizon = stored["horizon"]
        model.covariates = stored["covariates"]
        return model

    def _cut_to_context(self, history: Panel) -> Panel:
        """Return the last `settings.context` times of `history`.

        A series with no value in them gets its last earlier value in the first row.
        """
        end = len(history.times)
        recent = history.history(end, max(end - self.settings.context, 0))
        is_silent = np.isnan(recent.y).all(axis=0)
        if not is_silent.any():
            return recent
        y = recent.y.copy()
        y[0, is_silent] = windows.carried_forward(history.y[:, is_silent])[-1]
        return replace(recent, y=y)

    def _count_values_read(self, history: Panel, horizon: int) -> int:
        """Count the values that the network reads for a forecast from one origin.

        That is the observed context plus the horizon over all series, once for the target and once
        for each covariate, times the passes that the horizon takes.
        """
        covariates = min(len(history.known) + len(history.past), self.settings.most_covariates)
        values = np.count_nonzero(~np.isnan(history.y[-self.settings.context :]))
        _, folder = locate_weights(self.settings)
        passes = count_passes(folder, horizon)
        return int(values + horizon * len(history.ids)) * (1 + covariates) * passes

    def _measure_seconds_per_value(self, history: Panel, horizon: int) -> float:
        """Time a forecast of a few evenly spaced series, and divide by the values that it read."""
        count = len(history.ids)
        sample = history.select_series(np.arange(count) % ceil(count / _TIMED_SERIES) == 0)
        model = Chronos(self.settings)
        model.fit(sample, horizon)
        model.predict(sample.history(2), sample.future(2, 1))  # This loads the network.
        start = time.perf_counter()
        model.predict(sample, sample.future(len(sample.times), horizon))
        return (time.perf_counter() - start) / self._count_values_read(sample, horizon)

    def _build_windows(self, history: Panel, future: Future, steps: int) -> dict[int, "Window"]:
        """Return the network's input for each series that is not constant, by its column number.

        The series is standardised first, because the network keeps only seven digits of a value. A
        window has the series from its first value on, its covariates over the same times, and those
        known ahead over `steps` steps, padded with NaN.
        """
        from previsio.models.pretrained.network import Window

        covariates = {**history.past, **history.known}
        names = [name for name in covariates if self.covariates is None or name in self.covariates]
        past = {name: np.broadcast_to(covariates[name], history.y.shape) for name in names}
        future_shape = (steps, len(history.ids))
        ahead = {
            name: np.broadcast_to(windows.pad_with_nan(future.known[name], steps), future_shape)
            for name in names
            if name in history.known
        }
        mean, deviation = _compute_mean_and_deviation(history.y)
        standardised = windows.divide_or_nan(history.y - mean, deviation)
        first_rows = np.argmax(~np.isnan(history.y), axis=0)
        return {
            series: Window(
                standardised[first_rows[series] :, series],
                {
                    name: values[first_rows[series] :, series].copy()
                    for name, values in past.items()
                },
                {name: values[:, series].copy() for name, values in ahead.items()},
            )
            for series in np.flatnonzero(deviation > 0).tolist()
        }


def _rank_covariates(history: Panel) -> list[str]:
    """Return the covariates' names, by how strongly their seasonal changes follow the series'.

    The strength is the absolute uncentred correlation of the changes, summed over the series.
    """
    season = history.frequency.season
    lag = season if len(history.times) > 2 * season else 1
    y_changes = history.y - windows.lag_rows(history.y, lag)

    def sum_correlations(covariate: Floats) -> float:
        changes = covariate - windows.lag_rows(covariate, lag)
        norms = np.sqrt(np.nansum(changes**2, axis=0) * np.nansum(y_changes**2, axis=0))
        correlations = windows.divide_or_nan(np.nansum(changes * y_changes, axis=0), norms)
        return float(np.nansum(np.abs(correlations)))

    covariates = {**history.past, **history.known}
    return sorted(covariates, key=lambda name: -sum_correlations(covariates[name]))


def _compute_mean_and_deviation(y: Floats) -> tuple[Floats, Floats]:
    """Return each series' mean and standard deviation, which are exact for a constant series.

    `y` is times x series, and its NaNs are skipped.
    """
    last_values = windows.carried_forward(y)[-1]
    mean = last_values + windows.mean(y - last_values)
    return mean, np.sqrt(windows.mean((y - mean) ** 2))


def _summarise_quantiles(percents: Floats, quantiles: Floats, history: Panel) -> Forecast:
    """Turn `quantiles`, at the levels `percents`, into a point forecast with quantile offsets.

    `quantiles` is percents x steps x series. The point is the median, or the mean for a series that
    is intermittent in `history`, whose forecasts must add up. An offset is a quantile minus the
    point, for each of `OFFSET_PERCENTS`. Both are steps x series, in the data's unit.
    """
    standard_quantiles = clip_if_never_negative(
        interpolate_quantiles(quantiles, percents, OFFSET_PERCENTS), history.y
    )
    values = standard_quantiles[OFFSET_PERCENTS.index(50)]
    needs_mean = is_sparse(history.y, history.frequency)
    if needs_mean.any():
        evenly_spaced = interpolate_quantiles(quantiles, percents, np.arange(1, 100, 2).tolist())
        means = clip_if_never_negative(evenly_spaced, history.y).mean(axis=0)
        values = np.where(needs_mean, means, values)
    offsets = dict(zip(map(str, OFFSET_PERCENTS), standard_quantiles - values, strict=True))
    return Forecast(values, offsets=offsets)
