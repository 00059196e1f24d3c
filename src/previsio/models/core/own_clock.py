"""Running a forecaster with each series on the clock that it follows: the local one or the sun's.

`series/clocks.py` says why. The forecasts come back on the panel's own grid.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from previsio.models.core.forecaster import Forecast, Forecaster
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.runtime.progress import progress
from previsio.series.clocks import ClockGrid, Clocks, on_own_clocks
from previsio.series.panel import Future, Panel

Answer = TypeVar("Answer")
Case = tuple[Panel, Future]


def training_history(model: Forecaster[Any], history: Panel) -> Panel:
    """Return `history` as `model` is to be fitted on it."""
    return history if model.needs_true_times else on_own_clocks(history)


def predict_from(
    model: Forecaster[Any], panel: Panel, ends: Sequence[int], steps: int
) -> list[Forecast]:
    """Forecast `steps` steps after each history `panel.history(end)`."""
    answers = _answers_in_pieces(model, model.predict_each, panel, ends, steps)
    return [_join_forecasts(pieces, panel.ids) for pieces in answers]


def explain_from(model: Forecaster[Any], panel: Panel, end: int, steps: int) -> dict[str, Floats]:
    """Split the forecast of `predict_from` by driver, as `Forecaster.explain` does."""

    def explain_each(cases: Iterable[Case]) -> list[dict[str, Floats]]:
        return [model.explain(history, future) for history, future in cases]

    (pieces,) = _answers_in_pieces(model, explain_each, panel, [end], steps)
    return _join_named([piece for piece, _ in pieces], [drivers for _, drivers in pieces])


@dataclass(frozen=True)
class _Piece:
    """One call of a model on one clock's grid, and the part of a forecast that it supplies."""

    origin: int
    #: The grid's rows from which the values are unknown, and from which the model forecasts.
    unknown_from: int
    first_row: int
    #: For each step of the whole forecast, the step of this call that has its value.
    source_steps: Integers
    #: Steps x series: where this call supplies the whole forecast.
    supplies: Flags

    def case(self, grid: Panel, steps: int) -> Case:
        history = grid.history(self.first_row)
        if self.first_row > self.unknown_from:
            is_known = (np.arange(self.first_row) < self.unknown_from)[:, None]
            past = {name: np.where(is_known, own, np.nan) for name, own in history.past.items()}
            history = replace(history, y=np.where(is_known, history.y, np.nan), past=past)
        return history, grid.foreseen(self.first_row, steps)


def _answers_in_pieces(
    model: Forecaster[Any],
    answer_each: Callable[[Iterable[Case]], list[Answer]],
    panel: Panel,
    ends: Sequence[int],
    steps: int,
) -> list[list[tuple[_Piece, Answer]]]:
    """Return, for each of the `ends`, the model's answers with the pieces that they are for."""
    clocks = Clocks(panel, max(ends) + steps)
    if model.needs_true_times or not clocks.ever_differ:
        is_solar = [np.ones(len(panel.ids), bool)] * len(ends)
        grids = [(ClockGrid(panel, np.arange(max(ends) + steps)), is_solar)]
    else:
        is_solar = [clocks.follows_the_sun(end) for end in ends]
        grids = [(clocks.solar, is_solar)] if np.any(is_solar) else []
        if not np.all(is_solar):
            grids.append((clocks.local, [~flags for flags in is_solar]))

    answers: list[list[tuple[_Piece, Answer]]] = [[] for _ in ends]
    for grid, series_by_origin in grids:
        pieces = [
            piece
            for origin, (end, series) in enumerate(zip(ends, series_by_origin, strict=True))
            if series.any()
            for piece in _plan_pieces(grid, origin, end, steps, series)
        ]
        pieces.sort(key=lambda piece: piece.first_row)
        cases = (piece.case(grid.panel, steps) for piece in progress(pieces, "origins"))
        for piece, answer in zip(pieces, answer_each(cases), strict=True):
            answers[piece.origin].append((piece, answer))
    return answers


def _plan_pieces(grid: ClockGrid, origin: int, end: int, steps: int, series: Flags) -> list[_Piece]:
    """Plan the calls that forecast the flagged series on one grid.

    Across a skipped hour, the last steps lie an hour further ahead on the grid than the model was
    fitted for. A second call reaches them from a later row, with a gap up to that row.
    """
    target_rows = grid.rows[end : end + steps]
    unknown_from = max(int(min(grid.rows[:end].max() + 1, target_rows.min())), 1)
    is_beyond = target_rows >= unknown_from + steps
    pieces = []
    for first_row, is_supplied in (
        (unknown_from, ~is_beyond),
        (int(target_rows.max()) + 1 - steps, is_beyond),
    ):
        if is_supplied.any():
            source_steps = np.clip(target_rows - first_row, 0, steps - 1)
            supplies = is_supplied[:, None] & series
            pieces.append(_Piece(origin, unknown_from, first_row, source_steps, supplies))
    return pieces


def _join_forecasts(answers: list[tuple[_Piece, Forecast]], ids: list[str]) -> Forecast:
    pieces, forecasts = [piece for piece, _ in answers], [forecast for _, forecast in answers]
    if len(pieces) == 1 and (np.diff(pieces[0].source_steps, prepend=-1) == 1).all():
        return forecasts[0]
    doubts = [forecast.doubt for forecast in forecasts if forecast.doubt is not None]
    fallbacks = {
        ids[series]: forecast.fallbacks[ids[series]]
        for piece, forecast in answers
        for series in np.flatnonzero(piece.supplies.any(axis=0))
        if ids[series] in forecast.fallbacks
    }
    return replace(
        forecasts[0],
        values=_join(pieces, [forecast.values for forecast in forecasts]),
        fallbacks=fallbacks,
        bounds=_join_named(pieces, [forecast.bounds for forecast in forecasts]),
        members=_join_named(pieces, [forecast.members for forecast in forecasts]),
        offsets=_join_named(pieces, [forecast.offsets for forecast in forecasts]),
        doubt=_join(pieces, doubts) if len(doubts) == len(pieces) else None,
    )


def _join_named(pieces: list[_Piece], tables: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    names = [name for name in tables[0] if all(name in table for table in tables)]
    return {name: _join(pieces, [table[name] for table in tables]) for name in names}


def _join(pieces: list[_Piece], arrays: list[Floats]) -> Floats:
    """Put each piece's array of steps x series in its place in one whole."""
    whole = arrays[0][pieces[0].source_steps]
    for piece, values in zip(pieces[1:], arrays[1:], strict=True):
        whole = np.where(piece.supplies, values[piece.source_steps], whole)
    return whole
