"""The `additive` forecaster: a penalised regression on the calendar and covariates, plus a level.

The regression itself is in `effects/`. Its residuals are forecast here, by a Huber regression on
their trailing means and medians, so that a recent departure fades with the lead.
"""

from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster, fall_back_to_last_value
from previsio.models.core.model import Stored
from previsio.models.core.settings import ForecasterSettings
from previsio.models.effects.adjustment import Adjustment, Removal
from previsio.models.effects.effects import (
    Effects,
    convert_arrays_to_lists,
    read_effects,
    write_effects,
)
from previsio.models.effects.find_effects import find_effects
from previsio.models.global_trees.features import LEVEL
from previsio.models.global_trees.rows import Rows, count_values_needed, make_forecast_rows
from previsio.models.statistical import linear
from previsio.models.statistical.linear import HuberRidge
from previsio.runtime.arrays import Floats
from previsio.runtime.files import explain_read_errors, read_json, replace_atomically, write_json
from previsio.series import windows
from previsio.series.kinds import clip_if_never_negative, is_sparse
from previsio.series.origins import Origins, group_cases
from previsio.series.panel import Future, Panel
from previsio.series.transform import Transform

#: The spans of the residuals' trailing means: in days for data finer than that, and else in steps.
#: The first is the one that a forecast starts from.
_MEAN_SPANS = (7, 1, 3, 28, 91, 364)
#: Those of their medians, which a few odd days, or an odd fortnight, do not move.
_MEDIAN_SPANS = (7, 42)
#: The level model has few inputs, and more training rows than this teach it nothing new.
_MOST_LEVEL_ROWS = 20_000
_DESCRIPTION = "additive.json"
_FORMAT = 2


class Additive(Forecaster[ForecasterSettings], Stored):
    """A penalised regression for each series, on trend, seasons, events and covariates."""

    effects: Effects
    #: The level model: how the latest residuals fade with the lead. None if nothing was learnt.
    fading: HuberRidge | None

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Fit each series' regression on calendar and covariates, and a model of its residuals.

        The latter, `fading`, says how recent residuals die out over `horizon` steps. It learns from
        the first block of series, without the intermittent ones unless all are. `step` is unused.
        """
        self.effects = find_effects(history, horizon)
        block = history.select_series(history.blocks[0])
        is_regular = ~is_sparse(block.y, block.frequency)
        sample = Origins.from_history(block.select_series(is_regular | ~is_regular.any()))
        residuals = Adjustment(self.effects, sample).remove(Removal.EVERYTHING).history
        self.fading = _fit_level_model(residuals, horizon, self.seed)

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast `future.times`: the level, with the trend, season and effects put back."""
        return self.predict_each([(history, future)])[0]

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        """Return a forecast for each (history, future) pair, with values as steps x series.

        The regression's residuals are forecast, and its trend, season and effects are put back. Too
        short a series repeats its last value. A forecast's `doubt` is how much of it rests on
        covariates outside their past range, in the data's unit.
        """
        cases = list(cases)
        forecasts = {}
        for numbers, longest, ends in group_cases(cases):
            origins = Origins.from_case(longest, self.effects.basis.end, ends)
            adjustment = Adjustment(self.effects, origins)
            level = self.forecast_level(adjustment.remove(Removal.EVERYTHING))
            values = adjustment.restore(level, Removal.EVERYTHING)
            doubts = adjustment.measure_extrapolation(values)
            last_values = windows.carried_forward(origins.history.y)[ends - 1]
            for position, number in enumerate(numbers):
                history, _ = cases[number]
                forecast = fall_back_to_last_value(
                    clip_if_never_negative(values[position], history.y),
                    np.isnan(values[position]).any(axis=0),
                    last_values[position],
                    history.ids,
                )
                forecasts[number] = replace(forecast, doubt=doubts[position])
        return [forecasts[number] for number in range(len(cases))]

    def forecast_level(self, residuals: Origins) -> Floats:
        """Forecast the regression's residuals, as origins x steps x series in their own unit."""
        return _forecast_level(self.fading, residuals)

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        """Split the forecast by driver, into arrays of steps x series that add up to it.

        The drivers are the regression's parts, such as the season or a covariate, in the data's
        unit. "recent level" is all that they leave of the forecast.
        """
        origins = Origins.from_case((history, future), self.effects.basis.end)
        adjustment = Adjustment(self.effects, origins)
        values = self.predict(history, future).values
        drivers = adjustment.attribute_to_drivers(values, Removal.EVERYTHING)
        return {LEVEL: values - sum(drivers.values(), 0.0), **drivers}

    def choices(self) -> dict[str, float]:
        """Count the events, closures, covariate curves and further periods that the fit found."""
        effects = self.effects
        return {
            "events": len(effects.events),
            "closures": len(effects.closures),
            "curves": len(effects.slopes),
            "periods": len(effects.periods),
        }

    def save(self, folder: Path) -> None:
        """Write the fitted model to `folder`, whole or not at all."""
        with replace_atomically(folder) as draft:
            write_json(self.write_arrays(draft), draft / _DESCRIPTION, _FORMAT)

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read a fitted model from the `folder` that `save` wrote."""
        stored = read_json(folder / _DESCRIPTION, _FORMAT, oldest=1)
        with explain_read_errors(folder / _DESCRIPTION):
            return cls.from_stored(stored, folder)

    def write_arrays(self, folder: Path) -> dict[str, Any]:
        """Save the arrays in `folder`, and return the JSON metadata."""
        return {
            "settings": self.settings.model_dump(),
            "effects": write_effects(self.effects, folder),
            "fading": self.fading and convert_arrays_to_lists(asdict(self.fading)),
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any], folder: Path) -> Self:
        """Rebuild a model from the metadata of `write_arrays`, and the arrays in `folder`."""
        model = cls(ForecasterSettings.model_validate(stored["settings"]))
        model.effects = read_effects(stored["effects"], folder)
        model.fading = stored["fading"] and HuberRidge.from_lists(stored["fading"])
        return model


def _fit_level_model(residuals: Panel, horizon: int, seed: int) -> HuberRidge | None:
    """Fit a Huber regression that forecasts residuals from their trailing averages, by step ahead.

    `residuals` is the history without trend, season or effects. Examples for up to `horizon` steps
    are drawn at random, and the result is None if none has an outcome. The model predicts a
    residual less the mean of the last seven days (or steps), on the scale of a `Transform` fitted
    to them.
    """
    random = np.random.default_rng(seed)
    target, series = np.nonzero(~np.isnan(residuals.y))
    drawn = np.resize(random.permutation(len(target)), min(_MOST_LEVEL_ROWS, horizon * len(target)))
    # The first steps differ most from each other, so they get most of the rows.
    ahead = ((horizon + 1) ** random.random(len(drawn))).astype(int) - 1
    rows = Rows(target[drawn] - ahead, ahead, series[drawn])
    z = Transform.fit_to(residuals.y).forward(residuals.y)
    weekly_mean, inputs = _build_level_inputs(z, residuals.frequency.cycle, rows)
    moves = z[rows.target, rows.series] - weekly_mean
    is_known = ~np.isnan(moves)
    if not is_known.any():
        return None
    naive_moves = inputs[is_known, 0]  # The last value less the weekly mean.
    typical_error = linear.estimate_typical_error(moves[is_known], naive_moves)
    loss = linear.HuberLoss(2 * typical_error, np.ones(is_known.sum()))
    return HuberRidge.fit(inputs[is_known], rows.ahead[is_known], moves[is_known], loss)


def _forecast_level(level_model: HuberRidge | None, residuals: Origins) -> Floats:
    """Forecast a regression's residuals, as origins x steps x series in their own unit.

    `residuals` holds their history and the origins to forecast from. The forecast is their mean at
    that time of day over the last seven days (or steps). Any `level_model`, a regression with
    coefficients for each group of steps ahead, corrects that from other trailing averages.
    """
    y = residuals.history.y
    cycle = residuals.panel.frequency.cycle
    transform = Transform.fit_to_start(y, residuals.fitted_rows, count_values_needed(cycle))
    lookback = max(_MEAN_SPANS) * cycle
    start = min(windows.find_tail_start(y[:end], lookback) for end in residuals.ends)
    # Only the time of day tells the steps' inputs apart, so those of one day are enough.
    distinct_steps = min(cycle, residuals.steps)
    rows = make_forecast_rows(residuals.ends - start, distinct_steps, y.shape[1])
    weekly_mean, inputs = _build_level_inputs(transform.forward(y[start:]), cycle, rows)
    shape = (len(residuals.ends), distinct_steps, y.shape[1])
    steps = np.arange(residuals.steps)
    level = weekly_mean.reshape(shape)[:, steps % cycle]
    if level_model:
        # A model of format 1 was fitted without the medians, which are the last inputs.
        inputs = inputs[:, : len(level_model.centres)]
        # Groups of steps x origins x steps of a day x series.
        moves = level_model.predict_by_group(inputs).reshape(-1, *shape)
        level = level + moves[level_model.find_groups(steps), :, steps % cycle].swapaxes(0, 1)
    return transform.inverse(level)


def _build_level_inputs(z: Floats, cycle: int, rows: Rows) -> tuple[Floats, Floats]:
    """Return the starting point of each residual's forecast, and the inputs that correct it.

    `z` is the additive regression's residuals after an asinh transform, as times x series, and
    `cycle` the steps in a day. Each of `rows` is a series, an origin and a step ahead. Its starting
    point, the weekly mean, is that of the last seven values at the target's time of day.

    The inputs (rows x inputs) are the means and medians of other spans less that and, for data
    finer than a day, the latest departures from it. Both results are on the scale of `z`.
    """
    usual, *others = (
        windows.carried_forward(windows.trailing_mean(z, span, cycle), cycle)
        for span in _MEAN_SPANS
    )
    anchor = rows.find_last_in_phase(cycle)
    weekly_mean = rows.pick(usual, anchor)
    inputs: list[Floats] = [rows.pick(table, anchor) - weekly_mean for table in others]
    if cycle > 1:
        unusual = z - windows.lag_rows(usual, cycle)
        for span in sorted({1, max(cycle // 8, 1), cycle}):
            inputs.append(rows.pick(windows.trailing_mean(unusual, span), rows.origin - 1))
    latest = np.stack([rows.pick(z, anchor - back * cycle) for back in range(max(_MEDIAN_SPANS))])
    inputs += [windows.median(latest[:span]) - weekly_mean for span in _MEDIAN_SPANS]
    return weekly_mean, np.nan_to_num(np.column_stack(inputs))
