"""The annual paper's six models of demand, from population, GDP and perhaps CPI, in that order.

The paper's real-coded genetic algorithm, and the function of seven numbers that it fits.

The paper's small network, trained by Rprop from many starts at once.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn import config_context
from sklearn.svm import SVR

from previsio.models.core.regressor import Fit, Regressor
from previsio.models.drivers.settings import Genetic, Mlp, RegressionSettings, Svr
from previsio.runtime.arrays import Floats

LOW = np.array([-4000, 1000, -4000, -4000, -20, -20, -20], float)
HIGH = np.array([-100, 7000, -100, -100, 20, 20, 20], float)


def demand(candidates: Floats, x: Floats) -> Floats:
    """Candidates x years, in MWh, for rows of people, GDP in millions and perhaps CPI change."""
    return _demand(_terms(candidates, x), candidates)


def fit_errors(candidates: Floats, x: Floats, y: Floats) -> Floats:
    """Each candidate's MAPE."""
    return _mape(demand(candidates, x), y)


def evolve(settings: Genetic, x: Floats, y: Floats, seed: int) -> Floats:
    """The best candidate of several runs.

    Each year's CPI puts a pole in the sixth number's range, and a population rarely crosses one.
    So each run starts from its own stretch of that range, with a weak CPI term.
    """
    random, found = np.random.default_rng(seed), []
    edges = np.linspace(_lowest(settings)[5], HIGH[5], settings.runs + 1)
    for low, high in pairwise(edges):
        first = random.uniform(LOW, HIGH, (settings.candidates, len(LOW)))
        first[:, 4:6] = random.uniform([-0.05, low], [0.05, high], (len(first), 2))
        found.append(_run(settings, first, x, y, random))
    return found[int(fit_errors(np.stack(found), x, y).argmin())]


def _run(
    settings: Genetic, candidates: Floats, x: Floats, y: Floats, random: np.random.Generator
) -> Floats:
    """The best candidate always survives into the next generation."""
    count, lowest = len(candidates), _lowest(settings)
    for generation in range(settings.generations + 1):
        candidates = candidates.clip(lowest, HIGH)
        terms = _terms(candidates, x)
        candidates[:, 6] = _level(terms, y)
        errors = _mape(_demand(terms, candidates), y)
        best = candidates[errors.argmin()].copy()
        if generation == settings.generations:
            break
        crowding = np.maximum(1 - cdist(candidates, candidates) / settings.sigma_share, 0).sum(
            axis=1
        )
        rivals = random.integers(count, size=(count, settings.tournament))
        winners = rivals[np.arange(count), (errors * crowding)[rivals].argmin(axis=1)]
        first, second = candidates[winners].reshape(2, count // 2, -1)
        crossed = random.random((len(first), 1)) < settings.crossover
        mix = np.where(crossed, random.uniform(-0.5, 1.5, first.shape), 1)
        candidates = np.vstack([mix * first + (1 - mix) * second, (1 - mix) * first + mix * second])
        mutated = random.random(candidates.shape) < settings.mutation
        candidates += mutated * random.uniform(-1, 1, candidates.shape)
        candidates[0] = best
    return np.asarray(best)


def _lowest(settings: Genetic) -> Floats:
    """The pole lies at minus the sixth number."""
    lowest = LOW.copy()
    lowest[5] = LOW[5] if settings.pole_below is None else -settings.pole_below
    return lowest


def _genetic_equation(best: Floats, drivers: int) -> str:
    terms = [
        f"{best[2 * number]:+.6g} {name} / ({best[2 * number + 1]:.6g} + {name})"
        for number, name in enumerate(["ln P", "ln G", "I"][:drivers])
    ]
    return f"ln D = {best[6]:.6g} {' '.join(terms)}"


def _terms(candidates: Floats, x: Floats) -> Floats:
    drivers = [*np.log(x[:, :2].T), *x[:, 2:].T]
    total = np.zeros((len(candidates), len(x)))
    for number, driver in enumerate(drivers):
        below = candidates[:, 2 * number + 1, None] + driver
        below[below == 0] = 1e-12
        total += candidates[:, 2 * number, None] * driver / below
    return total


def _demand(terms: Floats, candidates: Floats) -> Floats:
    return np.asarray(np.exp(np.minimum(terms + candidates[:, 6:], 100)))


def _mape(fitted: Floats, y: Floats) -> Floats:
    return np.asarray(100 * np.abs(fitted / y - 1).mean(axis=1))


def _level(terms: Floats, y: Floats) -> Floats:
    """Each candidate's last number, set to match the level of demand.

    It sits in the exponent, so a mutation of up to 1 would spoil nearly every child.
    """
    return np.sort(np.log(y) - terms)[:, len(y) // 2].clip(LOW[6], HIGH[6])


# Riedmiller and Braun's values.
_FIRST_STEP, _GROW, _SHRINK, _STEP_LIMITS = 0.1, 1.2, 0.5, (1e-6, 50)


def fit_network(
    settings: Mlp, x: Floats, y: Floats, seed: int
) -> tuple[Callable[[Floats], Floats], list[float]]:
    """The start with the lowest error on the fitted years, and its MSE in each epoch.

    Data is scaled to [-1, 1].
    """
    data = np.column_stack([x, y])
    middle, half = (data.max(axis=0) + data.min(axis=0)) / 2, np.ptp(data, axis=0) / 2
    half[half == 0] = 1
    inputs, target = (x - middle[:-1]) / half[:-1], ((y - middle[-1]) / half[-1])[:, None]
    random = np.random.default_rng(seed)
    shapes = [(x.shape[1] + 1, settings.units), (settings.units + 1, 1)]
    weights: list[Floats] = [
        random.uniform(-0.5, 0.5, (settings.starts, *shape)) for shape in shapes
    ]
    losses = descend(weights, inputs, target, settings.epochs)
    best = ((_forward(weights, inputs)[1] - target) ** 2).sum(axis=(1, 2)).argmin()

    def network(new: Floats) -> Floats:
        scaled = _forward(weights, (new - middle[:-1]) / half[:-1])[1][best, :, 0]
        return scaled * half[-1] + middle[-1]

    return network, losses[:, best].tolist()


def descend(weights: list[Floats], inputs: Floats, target: Floats, epochs: int) -> Floats:
    """Full-batch Rprop, in place, on two layers of starts x (inputs and bias) x outputs.

    It gives the MSE that each epoch began with, as epochs x starts.
    """
    losses = np.empty((epochs, len(weights[0])))
    steps = [np.full_like(layer, _FIRST_STEP) for layer in weights]
    signs = [np.zeros_like(layer) for layer in weights]
    for epoch in range(epochs):
        hidden, output = _forward(weights, inputs)
        error = output - target
        losses[epoch] = (error**2).mean(axis=(1, 2))
        inner = error * weights[1][:, :-1].mT * (1 - hidden**2)
        gradients = [_with_bias(inputs).T @ inner, _with_bias(hidden).mT @ error]
        for layer, step, sign, gradient in zip(weights, steps, signs, gradients, strict=True):
            agreement = np.sign(gradient) * sign
            step *= np.where(agreement > 0, _GROW, np.where(agreement < 0, _SHRINK, 1))
            np.clip(step, *_STEP_LIMITS, out=step)
            sign[:] = np.sign(gradient) * (agreement >= 0)
            layer -= sign * step
    return losses


def _forward(weights: list[Floats], inputs: Floats) -> tuple[Floats, Floats]:
    hidden = np.tanh(_with_bias(inputs) @ weights[0])
    return hidden, _with_bias(hidden) @ weights[1]


def _with_bias(values: Floats) -> Floats:
    return np.concatenate([values, np.ones((*values.shape[:-1], 1))], axis=-1)


_Function = Callable[[Floats], Floats]
#: A fitted function. Its fit has chosen an `equation`, `c` and `sigma`, as far as it has them.
_Fitted = tuple[_Function, Fit]
_SYMBOLS, _LOG_SYMBOLS = ["P", "G", "I"], ["ln P", "ln G", "ln(I + 5)"]


class DriverRegression(Regressor[RegressionSettings]):
    schema = RegressionSettings

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        self._columns = list(inputs.columns)
        self._function, fit = _fitted(self.settings, inputs.to_numpy(), y, self.seed)
        return fit

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"forecast": self._function(inputs[self._columns].to_numpy())})


def _fitted(settings: RegressionSettings, x: Floats, y: Floats, seed: int) -> _Fitted:
    match settings.method:
        case "linear":
            line = _least_squares(x, y)
            return line, Fit({}, {"equation": _equation("D", line, x, _SYMBOLS)})
        case "log_linear":
            in_logs = _least_squares(_logs(x), np.log(y))
            equation = _equation("ln D", in_logs, _logs(x), _LOG_SYMBOLS)
            return lambda new: np.exp(in_logs(_logs(new))), Fit({}, {"equation": equation})
        case "svr_linear" | "svr_gaussian":
            return _svr(settings.svr, settings.method == "svr_gaussian", x, y)
        case "genetic":
            best = evolve(settings.genetic, x, y, seed)
            equation = _genetic_equation(best, x.shape[1])
            return lambda new: demand(best[None], new)[0], Fit({}, {"equation": equation})
        case "mlp":
            network, losses = fit_network(settings.mlp, x, y, seed)
            return network, Fit({}, curves={"train_loss": losses})


def _equation(left: str, line: _Function, x: Floats, symbols: list[str]) -> str:
    """A linear function in the data's own units, read off from its values."""
    centre, steps = x.mean(axis=0), np.abs(x).max(axis=0) + 1
    middle = line(centre[None])[0]
    slopes = (line(centre + np.diag(steps)) - middle) / steps
    terms = [f"{slope:+.6g} {symbol}" for slope, symbol in zip(slopes, symbols, strict=False)]
    return f"{left} = {middle - slopes @ centre:.6g} {' '.join(terms)}"


def _logs(x: Floats) -> Floats:
    """CPI change can be negative, so the paper adds 5. Below -4.9 it counts as -4.9."""
    return np.asarray(np.log(np.maximum(x + np.array([0, 0, 5])[: x.shape[1]], 0.1)))


def _standardiser(x: Floats) -> _Function:
    centre, spread = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0, ddof=1), 1)
    return lambda new: (new - centre) / spread


def _least_squares(x: Floats, y: Floats) -> _Function:
    scaled = _standardiser(x)
    slopes = np.linalg.lstsq(scaled(x), y - y.mean())[0]
    return lambda new: scaled(new) @ slopes + y.mean()


def _svr(settings: Svr, gaussian: bool, x: Floats, y: Floats) -> _Fitted:
    """Inputs and target are standardised, and the grid is cross-validated on the fitted years."""
    scaled, spread = _standardiser(x), y.std(ddof=1) or 1
    inputs, target = scaled(x), (y - y.mean()) / spread
    fold = np.arange(len(y)) % min(settings.folds, len(y))

    def error(model: SVR) -> float:
        held = np.empty(len(y))
        for number in np.unique(fold):
            model.fit(inputs[fold != number], target[fold != number])
            held[fold == number] = model.predict(inputs[fold == number])
        return float(np.mean(np.abs((held * spread + y.mean() - y) / y)))

    grid = [
        SVR(kernel="rbf" if gaussian else "linear", C=c, gamma=sigma, epsilon=settings.epsilon)
        for c in settings.c
        for sigma in (settings.sigma if gaussian else [1.0])
    ]
    with config_context(assume_finite=True, skip_parameter_validation=True):
        best = min(grid, key=error).fit(inputs, target)

    def function(new: Floats) -> Floats:
        return best.predict(scaled(new)) * spread + y.mean()

    shape = (
        {"sigma": best.gamma} if gaussian else {"equation": _equation("D", function, x, _SYMBOLS)}
    )
    return function, Fit({}, {"c": best.C, **shape})
