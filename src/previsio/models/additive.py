"""The `additive` forecaster: a penalised regression on the calendar and covariates, plus a level.

The regression itself is in `effects/`. Its residuals are forecast here, by a Huber regression on
their trailing means, so that a recent departure fades with the lead. `auto` uses this model to take
the effects out of a history and to put them back.
"""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Stored
from previsio.models.core.settings import ForecasterSettings
from previsio.models.effects.calendar import CombinedEffect
from previsio.models.effects.effects import (
    Effects,
    convert_arrays_to_lists,
    read_effects,
    write_effects,
)
from previsio.models.effects.faults import flag_bad_last_readings, flag_outages
from previsio.models.effects.find_effects import find_effects
from previsio.models.effects.terms import Role
from previsio.models.global_trees.features import LEVEL
from previsio.models.global_trees.rows import Rows, make_forecast_rows
from previsio.models.statistical import linear
from previsio.models.statistical.linear import HuberRidge
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.files import explain_read_errors, read_json, replace_atomically, write_json
from previsio.series import windows
from previsio.series.kinds import clip_if_never_negative, mask_before_launch
from previsio.series.panel import Future, Panel
from previsio.series.transform import Transform

#: The spans of the residuals' trailing means: in days for data finer than that, and else in steps.
#: The first is the one that a forecast starts from.
_LEVEL_SPANS = (7, 1, 3, 28, 91, 364)
#: The level model has few inputs, and more training rows than this teach it nothing new.
_MOST_LEVEL_ROWS = 20_000
_DESCRIPTION = "additive.json"
_FORMAT = 1


@dataclass(frozen=True)
class OriginCase:
    """One origin's history and future, with the fitted effects on each."""

    history: Panel
    future: Future
    #: The history without its effects, its faults, or the zeros before a launch.
    adjusted: Panel
    #: The future as a panel, after as much history as the lagged covariates need.
    around: Panel
    #: The calendar and covariate effects on the future, as steps x series.
    ahead: CombinedEffect
    #: The trend and the season, over the history and over the future.
    course: CombinedEffect
    course_ahead: CombinedEffect

    @property
    def steps(self) -> slice:
        """The rows of `around` that are the future."""
        return slice(-len(self.future.times), None)

    def only(self, is_selected: Flags, adjusted: Panel) -> "OriginCase":
        """Return the case for the flagged series only, with `adjusted` as its adjusted history."""
        history = self.history.select_series(is_selected)
        future = self.future.select_series(is_selected)
        effects = (
            applied[:, is_selected] for applied in (self.ahead, self.course, self.course_ahead)
        )
        return OriginCase(
            history,
            future,
            adjusted.select_series(is_selected),
            self.around.select_series(is_selected),
            *effects,
        )


class Additive(Forecaster[ForecasterSettings], Stored):
    """A penalised regression for each series, on trend, seasons, events and covariates."""

    effects: Effects
    #: The level model: how the latest residuals fade with the lead. None if nothing was learnt.
    fading: HuberRidge | None

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        """Fit the regression, and then the level model on the residuals of one block of series."""
        self.effects = find_effects(history, horizon)
        sample = history.select_series(history.blocks[0])
        effects, course = self.effects.evaluate(sample)
        residuals = course.remove_from(self.adjust_history(sample, effects).y)
        self.fading = _fit_level_model(replace(sample, y=residuals), horizon, self.seed)

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Forecast `future.times`: the level, with the trend, season and effects put back."""
        return self.predict_each([(history, future)])[0]

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        """Forecast from each (history, future) pair, computing shared effects only once."""
        return [self._predict_case(case) for case in self.prepare_cases(cases)]

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        """Split the forecast by driver, into arrays of steps x series that add up to it."""
        (case,) = self.prepare_cases([(history, future)])
        values = self._predict_case(case).values
        drivers = self.attribute_to_drivers(case, values, Role.EFFECT)
        drivers |= {
            name: drivers.get(name, 0) + np.nan_to_num(part) * ~case.ahead.closed
            for name, part in self.attribute_to_drivers(
                case, case.ahead.remove_from(values), Role.COURSE
            ).items()
        }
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
        stored = read_json(folder / _DESCRIPTION, _FORMAT)
        with explain_read_errors(folder / _DESCRIPTION):
            return cls.from_stored(stored, folder)

    # `auto` builds on the methods below.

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

    def adjust_history(self, history: Panel, effects: CombinedEffect | None = None) -> Panel:
        """Return the history without its calendar and covariate effects; trend and season stay.

        Closures, outages, a bad last reading and the zeros before a launch become NaN. `effects`
        are those on `history`, if the caller has already computed them.
        """
        y = mask_before_launch(history.y)
        frequency = history.frequency
        effects = effects or self.effects.evaluate(history)[0]
        is_outage = flag_outages(np.where(effects.closed, np.nan, y), frequency)
        y = effects.remove_from(np.where(is_outage, np.nan, y))
        y[-1, flag_bad_last_readings(y, frequency)] = np.nan
        return replace(history, y=y)

    def prepare_cases(self, pairs: Iterable[tuple[Panel, Future]]) -> Iterator[OriginCase]:
        """Yield an `OriginCase` for each (history, future) pair.

        Effects only look back, so they are computed once on the longest history, and cut short for
        each history that it starts with.

        A case holds the pair, the history without its effects, and the effects, trend and season
        that the future gets back.
        """
        pairs = list(pairs)
        longest = max((history for history, _ in pairs), key=lambda past: len(past.times))
        shared = self.effects.evaluate(longest)
        for history, future in pairs:
            effects, course = (
                [applied[: len(history.times)] for applied in shared]
                if longest.starts_with(history)
                else self.effects.evaluate(history)
            )
            around = self.effects.prepend_lagged_history(history, future)
            ahead, course_ahead = (
                applied[-len(future.times) :] for applied in self.effects.evaluate(around)
            )
            adjusted = self.adjust_history(history, effects)
            yield OriginCase(history, future, adjusted, around, ahead, course, course_ahead)

    def forecast_adjusted(self, case: OriginCase) -> Floats:
        """Forecast the adjusted history, as steps x series: level, trend and season only.

        The adjusted history is that without calendar and covariate effects, which the caller puts
        back. The result is in the data's unit.
        """
        residuals = replace(case.adjusted, y=case.course.remove_from(case.adjusted.y))
        level = _forecast_level(self.fading, residuals, len(case.future.times))
        return case.course_ahead.apply_to(level)

    def measure_extrapolation(self, case: OriginCase, forecasts: Floats) -> Floats:
        """Return how much of the forecasts rests on covariates outside their past range.

        Both are steps x series, in the data's unit. The calibrator widens the intervals by it.
        """
        if not self.effects.is_out_of_range(case.future):
            return np.zeros(forecasts.shape)
        within_range = self.effects.isolate_extrapolation(case.around)[case.steps].remove_from(
            forecasts
        )
        return np.nan_to_num(np.abs(forecasts - within_range))

    def attribute_to_drivers(
        self, case: OriginCase, values: Floats, role: Role
    ) -> dict[str, Floats]:
        """Return, by driver, what the regression's terms add to the forecasts `values`.

        All arrays are steps x series, in the data's unit. `role` selects the terms: `Role.EFFECT`
        for the calendar and covariates, or `Role.COURSE` for the trend and main season.
        """
        parts = [
            part._replace(size=part.size[case.steps])
            for part in self.effects.split_by_driver(case.around)[role]
        ]
        return CombinedEffect.of(parts, case.ahead.closed).attribute_to_drivers(parts, values)

    def _predict_case(self, case: OriginCase) -> Forecast:
        """Forecast one origin. A series that is too short for a level repeats its last value.

        The level is the forecast of the regression's residuals. Trend, season and effects are put
        back on it, which gives steps x series in the data's unit.
        """
        values = self.forecast_adjusted(case)
        y = case.history.y
        last_value = windows.carried_forward(y)[-1]
        is_short = np.isnan(values).any(axis=0) & ~np.isnan(last_value)
        values = np.where(is_short, last_value, case.ahead.apply_to(values))
        return Forecast(
            clip_if_never_negative(values, y),
            dict.fromkeys(np.array(case.history.ids)[is_short].tolist(), "last_value"),
            doubt=self.measure_extrapolation(case, values),
        )


def _fit_level_model(residuals: Panel, horizon: int, seed: int) -> HuberRidge | None:
    """Fit a Huber regression that forecasts the residuals from their trailing means, by step.

    `residuals` is the history without any of the regression's terms. Training rows are drawn at
    random. Return None if no row has an outcome. The model predicts a residual less the mean of the
    last seven days (or steps), both on the scale of a `Transform` fitted to the residuals.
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
    loss = linear.HuberLoss(
        # Input 0 is the last value's difference from the start: a naive forecast of the move.
        2 * linear.estimate_typical_error(moves[is_known], inputs[is_known, 0]),
        np.ones(is_known.sum()),
    )
    return HuberRidge.fit(inputs[is_known], rows.ahead[is_known], moves[is_known], loss)


def _forecast_level(level_model: HuberRidge | None, residuals: Panel, steps: int) -> Floats:
    """Forecast the regression's residuals, as steps x series in their own unit.

    It starts from the mean of the last seven days (or steps), which any `level_model` corrects.

    `residuals` is the history without any of the regression's terms.
    """
    cycle = residuals.frequency.cycle
    transform = Transform.fit_to(residuals.y)
    recent = residuals.history(
        len(residuals.times), windows.find_tail_start(residuals.y, max(_LEVEL_SPANS) * cycle)
    )
    rows = make_forecast_rows(recent, steps)
    weekly_mean, inputs = _build_level_inputs(transform.forward(recent.y), cycle, rows)
    moves = level_model.predict(inputs, rows.ahead) if level_model else 0
    return transform.inverse((weekly_mean + moves).reshape(steps, -1))


def _build_level_inputs(z: Floats, cycle: int, rows: Rows) -> tuple[Floats, Floats]:
    """Return each row's starting level, and the level model's inputs as rows x inputs.

    `z` is the transformed residuals, as times x series, and `cycle` the steps in a day. The start
    is the mean of the last seven values at the target's time of day. The inputs are the other
    spans' means less that and, for data finer than a day, the latest departures from it. Both
    results are on the scale of `z`. The spans are `_LEVEL_SPANS`.
    """
    usual, *others = (
        windows.carried_forward(windows.trailing_mean(z, span, cycle), cycle)
        for span in _LEVEL_SPANS
    )
    anchor = rows.find_last_in_phase(cycle)
    weekly_mean = rows.pick(usual, anchor)
    inputs: list[Floats] = [rows.pick(table, anchor) - weekly_mean for table in others]
    if cycle > 1:
        unusual = z - windows.lag_rows(usual, cycle)
        for span in sorted({1, max(cycle // 8, 1), cycle}):
            inputs.append(rows.pick(windows.trailing_mean(unusual, span), rows.origin - 1))
    return weekly_mean, np.nan_to_num(np.column_stack(inputs))
