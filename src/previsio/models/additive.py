"""The `additive` forecaster, and the view of a history without its effects that `auto` shares.

Where a series stands against its regression, and how much of that lasts to each step.
"""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.models.core.model import Stored
from previsio.models.core.settings import ForecasterSettings
from previsio.models.effects.calendar import Applied
from previsio.models.effects.effects import Effects, as_lists, read_effects, write_effects
from previsio.models.effects.faults import bad_last_readings, outages
from previsio.models.effects.find_effects import find_effects
from previsio.models.effects.terms import Role
from previsio.models.global_trees.features import LEVEL
from previsio.models.global_trees.rows import Rows, next_rows
from previsio.models.statistical import linear
from previsio.models.statistical.linear import Linear
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.files import atomic, read_json, reading, write_json
from previsio.series import windows
from previsio.series.kinds import since_launch, with_sign_kept
from previsio.series.panel import Future, Panel
from previsio.series.transform import Transform

#: In days for data finer than that, and else in steps. The first is the one to start from.
_SPANS = (7, 1, 3, 28, 91, 364)
_ROWS = 20_000


def fit_level(rest: Panel, horizon: int, seed: int) -> Linear | None:
    """The weight of each span's mean at each step. `rest` is the history without any term."""
    random, (target, series) = np.random.default_rng(seed), np.nonzero(~np.isnan(rest.y))
    drawn = np.resize(random.permutation(len(target)), min(_ROWS, horizon * len(target)))
    # The first steps differ most from each other, so they get most of the rows.
    ahead = ((horizon + 1) ** random.random(len(drawn))).astype(int) - 1
    rows = Rows(target[drawn] - ahead, ahead, series[drawn])
    z = Transform.of(rest.y).forward(rest.y)
    start, inputs = _design(z, rest.frequency.cycle, rows)
    moves = z[rows.target, rows.series] - start
    if not (known := ~np.isnan(moves)).any():
        return None
    loss = linear.Loss(2 * linear.typical(moves[known], inputs[known, 0]), np.ones(known.sum()))
    return Linear.fit(inputs[known], rows.ahead[known], moves[known], loss)


def forecast_level(fading: Linear | None, rest: Panel, steps: int) -> Floats:
    """Steps x series."""
    cycle, transform = rest.frequency.cycle, Transform.of(rest.y)
    recent = rest.history(len(rest.times), windows.recent_start(rest.y, max(_SPANS) * cycle))
    rows = next_rows(recent, steps)
    start, inputs = _design(transform.forward(recent.y), cycle, rows)
    moves = fading.predict(inputs, rows.ahead) if fading else 0
    return transform.inverse((start + moves).reshape(steps, -1))


def _design(z: Floats, cycle: int, rows: Rows) -> tuple[Floats, Floats]:
    """Each row's usual value for its time of day, and how far the other means lie from that."""
    usual, *others = (
        windows.carried_forward(windows.trailing_mean(z, span, cycle), cycle) for span in _SPANS
    )
    anchor = rows.latest(cycle)
    start = rows.pick(usual, anchor)
    inputs: list[Floats] = [rows.pick(table, anchor) - start for table in others]
    if cycle > 1:
        unusual = z - windows.lagged(usual, cycle)
        for span in sorted({1, max(cycle // 8, 1), cycle}):
            inputs.append(rows.pick(windows.trailing_mean(unusual, span), rows.origin - 1))
    return start, np.nan_to_num(np.column_stack(inputs))


_DESCRIPTION, _FORMAT = "additive.json", 1


@dataclass(frozen=True)
class Case:
    """One origin's history and future, with the effects on each."""

    history: Panel
    future: Future
    #: The history without its effects, its faults, or the zeros before a launch.
    adjusted: Panel
    #: The future, after the times that its terms read, and the effects on the future alone.
    around: Panel
    ahead: Applied
    #: The trend and the season, over the history and over the future.
    course: Applied
    course_ahead: Applied

    @property
    def steps(self) -> slice:
        """Those of the future in `around`."""
        return slice(-len(self.future.times), None)

    def only(self, kept: Flags, adjusted: Panel) -> "Case":
        """The flagged series, with another adjusted history."""
        history, future = self.history.only(kept), self.future.only(kept)
        effects = (own[:, kept] for own in (self.ahead, self.course, self.course_ahead))
        return Case(history, future, adjusted.only(kept), self.around.only(kept), *effects)


class Additive(Forecaster[ForecasterSettings], Stored):
    effects: Effects
    #: How the latest departures from the regression fade with the lead.
    fading: Linear | None

    def fit(self, history: Panel, horizon: int, step: int = 1) -> None:
        self.effects = find_effects(history, horizon)
        sample = history.only(history.blocks[0])
        effects, course = self.effects.at(sample)
        rest = course.removed(self.adjusted(sample, effects).y)
        self.fading = fit_level(replace(sample, y=rest), horizon, self.seed)

    def predict(self, history: Panel, future: Future) -> Forecast:
        return self.predict_each([(history, future)])[0]

    def predict_each(self, cases: Iterable[tuple[Panel, Future]]) -> list[Forecast]:
        return [self._predict(case) for case in self.cases(cases)]

    def explain(self, history: Panel, future: Future) -> dict[str, Floats]:
        (case,) = self.cases([(history, future)])
        values = self._predict(case).values
        drivers = self.drivers(case, values, Role.EFFECT)
        drivers |= {
            name: drivers.get(name, 0) + np.nan_to_num(part) * ~case.ahead.closed
            for name, part in self.drivers(case, case.ahead.removed(values), Role.COURSE).items()
        }
        return {LEVEL: values - sum(drivers.values(), 0.0), **drivers}

    def choices(self) -> dict[str, float]:
        effects = self.effects
        return {
            "events": len(effects.events),
            "closures": len(effects.closures),
            "curves": len(effects.slopes),
            "periods": len(effects.periods),
        }

    def save(self, folder: Path) -> None:
        with atomic(folder) as draft:
            write_json(self.written_to(draft), draft / _DESCRIPTION, _FORMAT)

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored = read_json(folder / _DESCRIPTION, _FORMAT)
        with reading(folder / _DESCRIPTION):
            return cls.read_from(stored, folder)

    # `auto` builds on the methods below.

    def written_to(self, folder: Path) -> dict[str, Any]:
        """It writes its arrays there, and gives the rest."""
        return {
            "settings": self.settings.model_dump(),
            "effects": write_effects(self.effects, folder),
            "fading": self.fading and as_lists(asdict(self.fading)),
        }

    @classmethod
    def read_from(cls, stored: dict[str, Any], folder: Path) -> Self:
        model = cls(ForecasterSettings.model_validate(stored["settings"]))
        model.effects = read_effects(stored["effects"], folder)
        model.fading = stored["fading"] and Linear.of_lists(stored["fading"])
        return model

    def adjusted(self, history: Panel, effects: Applied | None = None) -> Panel:
        y, frequency = since_launch(history.y), history.frequency
        effects = effects or self.effects.at(history)[0]
        is_out = outages(np.where(effects.closed, np.nan, y), frequency)
        y = effects.removed(np.where(is_out, np.nan, y))
        y[-1, bad_last_readings(y, frequency)] = np.nan
        return replace(history, y=y)

    def cases(self, given: Iterable[tuple[Panel, Future]]) -> Iterator[Case]:
        """Histories that start alike share the work on their effects, which look only back."""
        given = list(given)
        longest = max((history for history, _ in given), key=lambda own: len(own.times))
        shared = self.effects.at(longest)
        for history, future in given:
            effects, course = (
                [own[: len(history.times)] for own in shared]
                if longest.starts_with(history)
                else self.effects.at(history)
            )
            around = self.effects.with_future(history, future)
            ahead, onward = (own[-len(future.times) :] for own in self.effects.at(around))
            adjusted = self.adjusted(history, effects)
            yield Case(history, future, adjusted, around, ahead, course, onward)

    def without_effects(self, case: Case) -> Floats:
        """Its forecast of the adjusted history."""
        rest = replace(case.adjusted, y=case.course.removed(case.adjusted.y))
        level = forecast_level(self.fading, rest, len(case.future.times))
        return case.course_ahead.restored(level)

    def doubt(self, case: Case, values: Floats) -> Floats:
        """How much of `values` rests on covariates outside the range that they have had."""
        if not self.effects.is_beyond(case.future):
            return np.zeros(values.shape)
        inside = self.effects.extrapolated(case.around)[case.steps].removed(values)
        return np.nan_to_num(np.abs(values - inside))

    def drivers(self, case: Case, values: Floats, role: Role) -> dict[str, Floats]:
        """What each of the terms in that role adds to `values`."""
        parts = [
            part._replace(size=part.size[case.steps])
            for part in self.effects.parts(case.around)[role]
        ]
        return Applied.of(parts, case.ahead.closed).by_driver(parts, values)

    def _predict(self, case: Case) -> Forecast:
        values, y = self.without_effects(case), case.history.y
        last = windows.carried_forward(y)[-1]
        is_short = np.isnan(values).any(axis=0) & ~np.isnan(last)
        values = np.where(is_short, last, case.ahead.restored(values))
        return Forecast(
            with_sign_kept(values, y),
            dict.fromkeys(np.array(case.history.ids)[is_short].tolist(), "last_value"),
            doubt=self.doubt(case, values),
        )
