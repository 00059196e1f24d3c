"""Where a series stands against its regression, and how much of that lasts to each step."""

import numpy as np

from previsio.models.global_trees.rows import Rows, next_rows
from previsio.models.statistical import huber
from previsio.models.statistical.linear import Linear
from previsio.runtime.arrays import Floats
from previsio.series import windows
from previsio.series.panel import Panel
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
    loss = huber.Loss(2 * huber.typical(moves[known], inputs[known, 0]), np.ones(known.sum()))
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
