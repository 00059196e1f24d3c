"""Run a forecaster with each series on the clock that it follows: the local one or the sun's.

`series/clocks.py` says why. Each clock has a grid of times on which all days are equally long. A
forecast is made by one or more calls of the model on those grids, and is put together again on the
panel's own times.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.progress import show_progress
from previsio.series.clocks import ClockGrid, Clocks, regrid_on_own_clocks
from previsio.series.panel import Future, Panel

Output = TypeVar("Output")
Case = tuple[Panel, Future]


def prepare_training_history(model: Forecaster[Any], history: Panel) -> Panel:
    """Return `history` with each series on its own clock, unless `model` needs the true times.

    A series' own clock is local time, or solar time, which has no daylight saving. On either grid,
    all days have the same number of steps.
    """
    return history if model.needs_true_times else regrid_on_own_clocks(history)


def predict_on_own_clocks(
    model: Forecaster[Any], panel: Panel, ends: Sequence[int], steps: int
) -> list[Forecast]:
    """Forecast `steps` steps after each `panel.history(end)`, with each series on its own clock.

    That clock is local time or solar time, whichever the series follows. `ends` are the origins, as
    row numbers of `panel`. Return a forecast for each, on the panel's own times.
    """
    outputs_by_origin = _run_on_own_clocks(model, model.predict_each, panel, ends, steps)
    return [_join_forecasts(outputs, panel.ids) for outputs in outputs_by_origin]


def explain_on_own_clocks(
    model: Forecaster[Any], panel: Panel, end: int, steps: int
) -> dict[str, Floats]:
    """Split the model's forecast after the panel's first `end` rows into each driver's part.

    The parts are steps x series, by the driver's name. Each series is run on the clock that it
    follows, local time or solar time, and the result is on the panel's own times.
    """

    def explain_each(cases: Iterable[Case]) -> list[dict[str, Floats]]:
        return [model.explain(history, future) for history, future in cases]

    (outputs,) = _run_on_own_clocks(model, explain_each, panel, [end], steps)
    return _join_named_arrays([call for call, _ in outputs], [drivers for _, drivers in outputs])


@dataclass(frozen=True)
class _Call:
    """One call of a model on one clock's grid, and the part of a forecast that it supplies."""

    #: Which of the requested origins it is for, counted from zero.
    origin: int
    #: The grid's first row whose value is unknown.
    unknown_from: int
    #: The grid's first row that the model forecasts.
    first_row: int
    #: For each step of the whole forecast, the step of this call that has its value.
    source_steps: Integers
    #: Steps x series: where this call supplies the whole forecast.
    supplies: Flags

    def build_case(self, grid: Panel, steps: int) -> Case:
        """Return the history and future to give the model, with NaN for the unknown values.

        `grid` is the data on one clock's times. The history is its rows before `self.first_row`, of
        which those from `self.unknown_from` on are blanked. The future is the next `steps` rows.
        """
        history = grid.history(self.first_row)
        if self.first_row > self.unknown_from:
            is_known = (np.arange(self.first_row) < self.unknown_from)[:, None]
            past = {
                name: np.where(is_known, values, np.nan) for name, values in history.past.items()
            }
            history = replace(history, y=np.where(is_known, history.y, np.nan), past=past)
        return history, grid.future_as_issued(self.first_row, steps)


def _run_on_own_clocks(
    model: Forecaster[Any],
    run_cases: Callable[[Iterable[Case]], list[Output]],
    panel: Panel,
    ends: Sequence[int],
    steps: int,
) -> list[list[tuple[_Call, Output]]]:
    """Run a model from several origins, with each series on local or solar time, as it follows.

    Each origin's history is the first `end` rows of `panel`, and its forecast has `steps` steps.
    `run_cases` gives an output, such as a forecast, for each pair of a history and a future on one
    clock. Return, for each origin, a list of those outputs, each after a record of its call, which
    says what steps and series it supplies.
    """
    outputs_by_origin: list[list[tuple[_Call, Output]]] = [[] for _ in ends]
    for grid, series_by_origin in _assign_grids(model, panel, ends, steps):
        calls = [
            call
            for origin, (end, is_on_grid) in enumerate(zip(ends, series_by_origin, strict=True))
            if is_on_grid.any()
            for call in _plan_calls(grid, origin, end, steps, is_on_grid)
        ]
        calls.sort(key=lambda call: call.first_row)
        cases = (call.build_case(grid.panel, steps) for call in show_progress(calls, "origins"))
        for call, output in zip(calls, run_cases(cases), strict=True):
            outputs_by_origin[call.origin].append((call, output))
    return outputs_by_origin


def _assign_grids(
    model: Forecaster[Any], panel: Panel, ends: Sequence[int], steps: int
) -> list[tuple[ClockGrid, list[Flags]]]:
    """Return the panel on each clock that is needed, solar or local, and the series that follow it.

    People's routines move with daylight saving (local), and solar output does not (solar). Models
    count lags in steps, so each series needs times on which its own days are equally long.

    Each item is a grid (the panel on that clock's times) and a list with, for each origin, a flag
    per series. `ends` are the history's length at each origin, and `steps` the forecasts' length.
    If the clocks never differ, or the model needs the true times, the only grid is the panel
    itself.
    """
    length = max(ends) + steps
    clocks = Clocks(panel, length)
    if model.needs_true_times or not clocks.ever_differ:
        every_series = np.ones(len(panel.ids), bool)
        return [(ClockGrid(panel, np.arange(length)), [every_series] * len(ends))]

    is_solar = [clocks.follows_the_sun(end) for end in ends]
    grids = []
    if np.any(is_solar):
        grids.append((clocks.solar, is_solar))
    if not np.all(is_solar):
        grids.append((clocks.local, [~flags for flags in is_solar]))
    return grids


def _plan_calls(
    grid: ClockGrid, origin: int, end: int, steps: int, is_on_grid: Flags
) -> list[_Call]:
    """Plan the one or two model calls that forecast `steps` steps from the panel's row `end`.

    A grid is the data on local or on solar time, with all days equally long, and `grid.rows` maps
    the panel's rows to its own. `is_on_grid` flags the series that follow that clock, and `origin`
    numbers the forecast among those requested. A call says from which of the grid's rows to
    forecast, and which steps and series of the result it supplies.

    When daylight saving skips an hour, the last steps lie an hour further ahead on the grid than
    the model was fitted for. A second call reaches them from a later row, with a gap up to that
    row.
    """
    target_rows = grid.rows[end : end + steps]
    unknown_from = max(int(min(grid.rows[:end].max() + 1, target_rows.min())), 1)
    is_beyond_horizon = target_rows >= unknown_from + steps
    calls = []
    for first_row, is_supplied in (
        (unknown_from, ~is_beyond_horizon),
        (int(target_rows.max()) + 1 - steps, is_beyond_horizon),
    ):
        if is_supplied.any():
            source_steps = np.clip(target_rows - first_row, 0, steps - 1)
            supplies = is_supplied[:, None] & is_on_grid
            calls.append(_Call(origin, unknown_from, first_row, source_steps, supplies))
    return calls


def _join_forecasts(outputs: list[tuple[_Call, Forecast]], ids: list[str]) -> Forecast:
    """Assemble one origin's forecast on the panel's times, from the calls that supply its parts.

    `outputs` pairs each call of the model, on the local or the solar clock, with its forecast.
    `ids` names the series. The result's arrays are steps x series.
    """
    calls = [call for call, _ in outputs]
    forecasts = [forecast for _, forecast in outputs]
    has_steps_in_place = (np.diff(calls[0].source_steps, prepend=-1) == 1).all()
    if len(calls) == 1 and has_steps_in_place:
        return forecasts[0]

    doubts = [forecast.doubt for forecast in forecasts if forecast.doubt is not None]
    fallbacks = {
        ids[series]: forecast.fallbacks[ids[series]]
        for call, forecast in outputs
        for series in np.flatnonzero(call.supplies.any(axis=0))
        if ids[series] in forecast.fallbacks
    }
    return replace(
        forecasts[0],
        values=_join_arrays(calls, [forecast.values for forecast in forecasts]),
        fallbacks=fallbacks,
        bounds=_join_named_arrays(calls, [forecast.bounds for forecast in forecasts]),
        members=_join_named_arrays(calls, [forecast.members for forecast in forecasts]),
        offsets=_join_named_arrays(calls, [forecast.offsets for forecast in forecasts]),
        doubt=_join_arrays(calls, doubts) if len(doubts) == len(calls) else None,
    )


def _join_named_arrays(
    calls: list[_Call], outputs: Sequence[Mapping[str, Floats]]
) -> dict[str, Floats]:
    """Merge the `outputs` of several model `calls`, which each supply some steps and series.

    Each output has arrays of steps x series by name. The result has those that all outputs have.
    """
    names = [name for name in outputs[0] if all(name in output for output in outputs)]
    return {name: _join_arrays(calls, [output[name] for output in outputs]) for name in names}


def _join_arrays(calls: list[_Call], arrays: list[Floats]) -> Floats:
    """Assemble one array of steps x series, taking each cell from the call that supplies it.

    `arrays` has each call's output, as steps x series on that call's clock. A call's `source_steps`
    maps the result's steps to its own, and `supplies` flags its cells.
    """
    assembled = arrays[0][calls[0].source_steps]
    for call, values in zip(calls[1:], arrays[1:], strict=True):
        assembled = np.where(call.supplies, values[call.source_steps], assembled)
    return assembled
