"""One direction of an LSTM over single values, with the mean of its states as its output."""

import numpy as np

from previsio.models.neural.compiled.functions import ONE, Singles, compiled, sigmoid, tanh


@compiled
def forward(
    values: Singles, weights: Singles, reads: Singles, gates: Singles, cells: Singles, mean: Singles
) -> None:
    """`values` are steps x rows. It fills `mean`, and the arrays that `backward` needs.

    A step reads the state before it, its value, and a one. `weights` has a row for each of those.
    """
    (steps, rows), units = values.shape, cells.shape[2]
    for step in range(steps):
        reads[step, :, units] = values[step]
        np.dot(reads[step], weights, gates[step])
        for row in range(rows):
            own, state = gates[step, row], reads[step + 1, row]
            write, keep, content, show = _split(own, units)
            before, cell = cells[step, row], cells[step + 1, row]
            for unit in range(units):
                write[unit], keep[unit] = sigmoid(write[unit]), sigmoid(keep[unit])
            for unit in range(units):
                content[unit], show[unit] = tanh(content[unit]), sigmoid(show[unit])
            for unit in range(units):
                cell[unit] = keep[unit] * before[unit] + write[unit] * content[unit]
            for unit in range(units):
                state[unit] = show[unit] * tanh(cell[unit])
    share = ONE / np.float32(steps)
    mean[:] = 0
    for step in range(steps):
        for row in range(rows):
            state, total = reads[step + 1, row], mean[row]
            for unit in range(units):
                total[unit] += share * state[unit]


@compiled
def backward(of_mean: Singles, recurrent: Singles, gates: Singles, cells: Singles) -> None:
    """Given the gradient of the mean, put that of each gate's sum in the place of the gate."""
    steps, (rows, units) = len(gates), of_mean.shape
    share = ONE / np.float32(steps)
    of_states, of_cells = np.zeros_like(of_mean), np.zeros_like(of_mean)
    for step in range(steps - 1, -1, -1):
        for row in range(rows):
            write, keep, content, show = _split(gates[step, row], units)
            before, cell = cells[step, row], cells[step + 1, row]
            direct, later, of_cell = of_mean[row], of_states[row], of_cells[row]
            for unit in range(units):
                of_state, shown = share * direct[unit] + later[unit], show[unit]
                squashed = tanh(cell[unit])
                of_cell[unit] += of_state * shown * (ONE - squashed * squashed)
                show[unit] = of_state * squashed * shown * (ONE - shown)
            for unit in range(units):
                total, written, new, kept = of_cell[unit], write[unit], content[unit], keep[unit]
                write[unit] = total * new * written * (ONE - written)
                content[unit] = total * written * (ONE - new * new)
                keep[unit] = total * before[unit] * kept * (ONE - kept)
                of_cell[unit] = total * kept
        if step:
            np.dot(gates[step], recurrent, of_states)


@compiled
def _split(gates: Singles, units: int) -> tuple[Singles, Singles, Singles, Singles]:
    """In torch's order: the input gate, the forget gate, the content, the output gate."""
    return gates[:units], gates[units : 2 * units], gates[2 * units : 3 * units], gates[3 * units :]
