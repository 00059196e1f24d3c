"""`Origins`: several forecasts of one panel, whose work can be done together.

A backtest asks for forecasts from many histories that differ only in where they end. Whatever looks
backwards only, such as a rolling median, can then be computed once and read at each origin.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.panel import Future, Panel

Case = tuple[Panel, Future]


@dataclass(frozen=True)
class Origins:
    """Forecasts of `steps` steps, each from the rows of `panel` before one of the `ends`.

    The panel holds values that the earlier origins must not see. Read it only through what looks
    backwards from an origin, except for the covariates that are known ahead.
    """

    #: The longest history, continued through its future, where `y` is NaN.
    panel: Panel
    #: For each origin, the length of its history, which is also the row of its first step.
    ends: Integers
    steps: int
    #: The rows that the model was fitted on. Every origin has seen them.
    fitted_rows: int
    #: The series whose common movement may inform the others, at every origin alike.
    is_peer: Flags

    @classmethod
    def from_case(cls, case: Case, fitted_until: str, ends: Integers | None = None) -> "Origins":
        """Return a batch of forecast origins within `case`, which is a history and its future.

        `ends` has the length of each origin's history, in rows. By default there is one origin, at
        the history's end. `fitted_until` is the last time of the model's fit, by the local clock in
        ISO format. The rows up to it count as fitted, as far as every origin has seen them. Every
        series is a peer: one whose movement may inform the others' forecasts.
        """
        history, future = case
        ends = np.array([len(history.times)]) if ends is None else ends
        is_fitted = history.times.tz_localize(None) <= np.datetime64(fitted_until)
        fitted_rows = min(int(is_fitted.sum()), int(ends.min()))
        is_peer = np.ones(len(history.ids), bool)
        return cls(history.append_future(future), ends, len(future.times), fitted_rows, is_peer)

    @classmethod
    def from_history(cls, history: Panel) -> "Origins":
        """Return a history that is to be learnt from, as one origin with no steps after it."""
        length = len(history.times)
        return cls(history, np.array([length]), 0, length, np.ones(len(history.ids), bool))

    @property
    def history(self) -> Panel:
        """The longest of the histories."""
        return self.panel.history(int(self.ends.max()))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the forecasts: origins x steps x series."""
        return len(self.ends), self.steps, len(self.panel.ids)

    @property
    def target_rows(self) -> Integers:
        """Origins x steps: the panel's row that each forecast is for."""
        return self.ends[:, None] + np.arange(self.steps)

    def iterate_cases(self) -> Iterator[Case]:
        """Yield each origin's own history and future."""
        for end in self.ends.tolist():
            yield self.panel.history(end), self.panel.future(end, self.steps)

    def select_series(self, is_selected: Flags) -> "Origins":
        """Return the same origins for the flagged series only."""
        panel = self.panel.select_series(is_selected)
        return replace(self, panel=panel, is_peer=self.is_peer[is_selected])

    def with_values(self, y: Floats) -> "Origins":
        """Return the same origins with other values, as times x series."""
        padded = windows.pad_with_nan(y, len(self.panel.times))
        return replace(self, panel=replace(self.panel, y=padded))

    def pick_known(self, table: Floats, rows: Integers) -> Floats:
        """Return the values of `table`, times x series, at each forecast origin's own `rows`.

        `rows` is origins x any number, and the result is origins x that number x series. It is NaN
        at a row before the table's start, or at or after that origin, so no future value leaks.
        """
        is_known = (rows >= 0) & (rows < self.ends[:, None])
        return np.where(is_known[..., None], table[np.where(is_known, rows, 0)], np.nan)


def group_cases(cases: Sequence[Case]) -> Iterator[tuple[list[int], Case, Integers]]:
    """Group the pairs of a history and its future that are cuts of one longer pair.

    Yield each group's positions in `cases`, its longest pair, and the lengths of its histories. A
    pair with a future of its own, such as the weather forecast of its day, is a group by itself.
    """
    lengths = np.array([len(history.times) for history, _ in cases])
    longest = int(lengths.argmax())
    together = [
        number
        for number, case in enumerate(cases)
        if number == longest or _is_cut_of(case, cases[longest])
    ]
    yield together, cases[longest], lengths[together]
    for number in sorted(set(range(len(cases))) - set(together)):
        yield [number], cases[number], lengths[[number]]


def _is_cut_of(case: Case, longer: Case) -> bool:
    """Tell whether `case` is what `longer` was at an earlier origin, with the same horizon.

    If so, both can be forecast from the one panel. Each is a pair of a history and its future. The
    series, their values and all covariates must agree wherever both have them, also those of the
    future.
    """
    history, future = case
    longer_history, longer_future = longer
    end, steps = len(history.times), len(future.times)
    if (history.ids, history.times[0]) != (longer_history.ids, longer_history.times[0]):
        return False
    arrays = {**history.known, **history.past, "": history.y}
    longer_arrays = {**longer_history.known, **longer_history.past, "": longer_history.y}
    if steps != len(longer_future.times) or arrays.keys() != longer_arrays.keys():
        return False

    def has_same_future(name: str) -> bool:
        """Tell whether a covariate's future, at the earlier origin, is as the later one has it."""
        seen_later = longer_history.known[name][end : end + steps]
        now_past, still_ahead = np.split(future.known[name], [len(seen_later)])
        came_true = _starts_with(seen_later, now_past)
        return came_true and _starts_with(longer_future.known[name], still_ahead)

    has_same_past = all(_starts_with(longer_arrays[name], arrays[name]) for name in arrays)
    return has_same_past and all(map(has_same_future, history.known))


def _starts_with(values: Floats, start: Floats) -> bool:
    """Tell whether `start` equals the first rows of `values`. A view of them need not be read."""
    first_rows = values[: len(start)]
    is_view = first_rows.__array_interface__ == start.__array_interface__
    return is_view or np.array_equal(first_rows, start, equal_nan=True)
