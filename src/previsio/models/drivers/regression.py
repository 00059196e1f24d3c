"""The annual paper's six regressions of yearly demand on its drivers.

They are least squares in levels and in logs, support vector regression (SVR) with a linear or a
Gaussian kernel, a saturating curve fitted by a real-coded genetic algorithm, and a multilayer
perceptron (MLP) trained by Rprop.

Throughout, `x` is years x drivers: population, GDP in millions, and perhaps the change of the
consumer price index (CPI) in percent. `y` is each year's demand in MWh.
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
from previsio.models.tuning import Trial
from previsio.runtime.arrays import Floats

#: Maps rows of drivers to a value, or a row, for each.
_Function = Callable[[Floats], Floats]

#: The drivers' names in a printed equation.
_SYMBOLS = ["P", "G", "I"]
_LOG_SYMBOLS = ["ln P", "ln G", "ln(I + 5)"]
_CURVE_SYMBOLS = ["ln P", "ln G", "I"]

#: The range of each of the saturating curve's seven genes: a scale and an offset for each of the
#: three drivers, then the intercept.
_GENE_MINIMA = np.array([-4000, 1000, -4000, -4000, -20, -20, -20], float)
_GENE_MAXIMA = np.array([-100, 7000, -100, -100, 20, 20, 20], float)
_CPI_SCALE = 4
_CPI_OFFSET = 5
_INTERCEPT = 6
#: The largest CPI scale in a first generation. A weak term keeps its pole from ruining the fit.
_INITIAL_CPI_SCALE = 0.05
#: The cap on log demand, which keeps a bad candidate from overflowing.
_MAX_LOG_DEMAND = 100

# Rprop's constants, as Riedmiller and Braun (1993) give them.
_RPROP_FIRST_STEP = 0.1
_RPROP_GROWTH = 1.2
_RPROP_SHRINKAGE = 0.5
_RPROP_MIN_STEP = 1e-6
_RPROP_MAX_STEP = 50


class DriverRegression(Regressor[RegressionSettings]):
    """A regression of demand D on population P, GDP G and perhaps CPI change I, in that order.

    - `linear`: least squares of D on P, G and I.
    - `log_linear`: least squares of ln D on ln P, ln G and ln(I + 5).
    - `svr_linear`, `svr_gaussian`: SVR, with its hyperparameters cross-validated.
    - `genetic`: ln D = c + the sum of a z / (b + z) over z in ln P, ln G and I.
    - `mlp`: a network with one hidden layer of tanh units.
    """

    schema = RegressionSettings

    def fit(self, inputs: pd.DataFrame, y: Floats) -> Fit:
        """Fit `settings.method`, and report any `equation`, `c` and `sigma` that it chose."""
        self._columns = list(inputs.columns)
        self._function, report = _fit_method(self.settings, inputs.to_numpy(), y, self.seed)
        return report

    def predict(self, inputs: pd.DataFrame) -> pd.DataFrame:
        """Return the `forecast` of demand for each row of drivers."""
        return pd.DataFrame({"forecast": self._function(inputs[self._columns].to_numpy())})


def _fit_method(
    settings: RegressionSettings, x: Floats, y: Floats, seed: int
) -> tuple[_Function, Fit]:
    """Fit `settings.method`, and return its function from drivers to demand, and its report.

    `x` is years x (population, GDP in millions, any CPI change), and `y` each year's demand in MWh.
    The function takes rows like those of `x`, and returns MWh.
    """
    match settings.method:
        case "linear":
            line = _fit_least_squares(x, y)
            return line, Fit({}, {"equation": _format_linear_equation("D", line, x, _SYMBOLS)})
        case "log_linear":
            log_x = _log_drivers(x)
            log_line = _fit_least_squares(log_x, np.log(y))
            equation = _format_linear_equation("ln D", log_line, log_x, _LOG_SYMBOLS)
            report = Fit({}, {"equation": equation})
            return lambda rows: np.exp(log_line(_log_drivers(rows))), report
        case "svr_linear" | "svr_gaussian":
            return _fit_svr(settings.svr, settings.method == "svr_gaussian", x, y)
        case "genetic":
            genes = evolve_curve(settings.genetic, x, y, seed)
            report = Fit({}, {"equation": _format_curve_equation(genes, x.shape[1])})
            return lambda rows: evaluate_curve(genes[None], rows)[0], report
        case "mlp":
            network, losses = _fit_mlp(settings.mlp, x, y, seed)
            return network, Fit({}, curves={"train_loss": losses})


# Least squares and support vector regression


def _fit_least_squares(x: Floats, y: Floats) -> _Function:
    """Return the ordinary least-squares line of `y` on `x`, with an intercept, as a function."""
    standardise = _fit_standardiser(x)
    slopes = np.linalg.lstsq(standardise(x), y - y.mean())[0]
    return lambda rows: standardise(rows) @ slopes + y.mean()


def _fit_standardiser(x: Floats) -> _Function:
    """Return a function that turns rows into z-scores, by the column means and sds of `x`.

    A constant column is only centred.
    """
    means = x.mean(axis=0)
    deviations = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0, ddof=1), 1)
    return lambda rows: (rows - means) / deviations


def _log_drivers(x: Floats) -> Floats:
    """Return the logs of years x (population, GDP, any CPI change): ln P, ln G and ln(I + 5).

    The paper adds 5, as the CPI change can be negative. A change below -4.9 counts as -4.9.
    """
    shifts = np.array([0, 0, 5])[: x.shape[1]]
    return np.asarray(np.log(np.maximum(x + shifts, 0.1)))


def _format_linear_equation(left_side: str, line: _Function, x: Floats, symbols: list[str]) -> str:
    """Write the linear function `line` as an equation, such as "D = 3 +2 P", in the data's units.

    `left_side` names the target, and `symbols` the columns of `x` (rows x inputs). The coefficients
    are recovered by finite differences around the mean of `x`.
    """
    centre = x.mean(axis=0)
    steps = np.abs(x).max(axis=0) + 1
    value_at_centre = line(centre[None])[0]
    slopes = (line(centre + np.diag(steps)) - value_at_centre) / steps
    intercept = value_at_centre - slopes @ centre
    terms = [f"{slope:+.6g} {symbol}" for slope, symbol in zip(slopes, symbols, strict=False)]
    return f"{left_side} = {intercept:.6g} {' '.join(terms)}"


def _fit_svr(settings: Svr, is_gaussian: bool, x: Floats, y: Floats) -> tuple[_Function, Fit]:
    """Fit support vector regression, and return a function from drivers to demand, and a report.

    `x` is years x drivers, and `y` each year's demand. They are standardised for the fit, but the
    function works in their own units. C and a Gaussian kernel's sigma are chosen by cross-validated
    MAPE, on interleaved folds. The report has that choice, and each trial's MAPE in percent.
    """
    standardise = _fit_standardiser(x)
    inputs = standardise(x)
    y_deviation = y.std(ddof=1) or 1
    target = (y - y.mean()) / y_deviation
    folds = np.arange(len(y)) % min(settings.folds, len(y))

    def cross_validate_mape(model: SVR) -> float:
        """Return the model's out-of-fold MAPE, as a fraction.

        It is fitted to the standardised `target`, and its predictions are scaled back to demand
        `y`.
        """
        out_of_fold = np.empty(len(y))
        for fold in np.unique(folds):
            model.fit(inputs[folds != fold], target[folds != fold])
            out_of_fold[folds == fold] = model.predict(inputs[folds == fold])
        return float(np.mean(np.abs((out_of_fold * y_deviation + y.mean() - y) / y)))

    grid = [
        SVR(kernel="rbf" if is_gaussian else "linear", C=c, gamma=sigma, epsilon=settings.epsilon)
        for c in settings.c
        for sigma in (settings.sigma if is_gaussian else [1.0])
    ]
    with config_context(assume_finite=True, skip_parameter_validation=True):
        mapes = [cross_validate_mape(model) for model in grid]
        best = grid[mapes.index(min(mapes))].fit(inputs, target)
    trials = [
        Trial(
            params={"c": model.C} | ({"sigma": model.gamma} if is_gaussian else {}),
            error=100 * mape,
        )
        for model, mape in zip(grid, mapes, strict=True)
    ]

    def predict_demand(rows: Floats) -> Floats:
        return best.predict(standardise(rows)) * y_deviation + y.mean()

    chosen = {"c": best.C}
    if is_gaussian:
        chosen["sigma"] = best.gamma
    else:
        chosen["equation"] = _format_linear_equation("D", predict_demand, x, _SYMBOLS)
    return predict_demand, Fit({}, chosen, grid=trials)


# The saturating curve and its genetic algorithm


def evolve_curve(settings: Genetic, x: Floats, y: Floats, seed: int) -> Floats:
    """Fit ln y = c + the sum of a z / (b + z) by a genetic algorithm, and return its seven genes.

    `y` is each year's demand, and `x` is years x (population, GDP, any change of consumer prices,
    CPI). z is the log of the first two, and the third itself. The genes are the scale a and offset
    b of each, then c. The result has the lowest MAPE of `settings.runs` runs.

    Each year's CPI puts a pole in the range of the CPI offset, which evolution rarely crosses. So
    each run starts from its own stretch of that range, with a weak CPI term.
    """
    random = np.random.default_rng(seed)
    lowest_offset = _compute_gene_minima(settings)[_CPI_OFFSET]
    offset_edges = np.linspace(lowest_offset, _GENE_MAXIMA[_CPI_OFFSET], settings.runs + 1)
    winners = []
    for low, high in pairwise(offset_edges):
        shape = (settings.candidates, len(_GENE_MINIMA))
        candidates = random.uniform(_GENE_MINIMA, _GENE_MAXIMA, shape)
        candidates[:, [_CPI_SCALE, _CPI_OFFSET]] = random.uniform(
            [-_INITIAL_CPI_SCALE, low], [_INITIAL_CPI_SCALE, high], (len(candidates), 2)
        )
        winners.append(_run_generations(settings, candidates, x, y, random))
    return winners[int(score_candidates(np.stack(winners), x, y).argmin())]


def evaluate_curve(candidates: Floats, x: Floats) -> Floats:
    """Return the saturating curve's demand in MWh, as candidates x years.

    `candidates` is candidates x 7 genes. `x` is years x (people, GDP in millions, any CPI change).
    """
    return _convert_to_demand(_sum_driver_terms(candidates, x), candidates)


def score_candidates(candidates: Floats, x: Floats, y: Floats) -> Floats:
    """Return the MAPE against demand `y` of each candidate's curve, given the drivers `x`.

    `candidates` is candidates x 7 genes, and `x` is years x drivers. The MAPE is in percent.
    """
    return _compute_mapes(evaluate_curve(candidates, x), y)


def _run_generations(
    settings: Genetic, candidates: Floats, x: Floats, y: Floats, random: np.random.Generator
) -> Floats:
    """Evolve `candidates` (candidates x genes), and return the last generation's best by MAPE.

    The algorithm is elitist: the best candidate always survives into the next generation. `x` is
    years x drivers, and `y` each year's demand. The result is one candidate's seven genes: a scale
    and an offset for each of three drivers, then the intercept.
    """
    minima = _compute_gene_minima(settings)
    for generation in range(settings.generations + 1):
        candidates = candidates.clip(minima, _GENE_MAXIMA)
        terms = _sum_driver_terms(candidates, x)
        candidates[:, _INTERCEPT] = _fit_intercepts(terms, y)
        errors = _compute_mapes(_convert_to_demand(terms, candidates), y)
        best = candidates[errors.argmin()].copy()
        if generation == settings.generations:
            break
        parents = _select_parents(settings, candidates, errors, random)
        candidates = _breed_children(settings, parents, random)
        candidates[0] = best
    return np.asarray(best)


def _select_parents(
    settings: Genetic, candidates: Floats, errors: Floats, random: np.random.Generator
) -> Floats:
    """Return as many parents as candidates, by tournament selection with fitness sharing.

    Sharing multiplies a candidate's error by its niche count, which penalises crowded regions.
    `candidates` and the result are candidates x genes, and `errors` has each candidate's MAPE.
    """
    count = len(candidates)
    closeness = np.maximum(1 - cdist(candidates, candidates) / settings.sigma_share, 0)
    shared_errors = errors * closeness.sum(axis=1)
    rivals = random.integers(count, size=(count, settings.tournament))
    winners = rivals[np.arange(count), shared_errors[rivals].argmin(axis=1)]
    return candidates[winners]


def _breed_children(settings: Genetic, parents: Floats, random: np.random.Generator) -> Floats:
    """Return two children for each pair of parents, by blend crossover and uniform mutation.

    `parents` and the result are candidates x genes. The first half is paired with the second.
    """
    first, second = parents.reshape(2, len(parents) // 2, -1)
    is_crossed = random.random((len(first), 1)) < settings.crossover
    mix = np.where(is_crossed, random.uniform(-0.5, 1.5, first.shape), 1)
    children = np.vstack([mix * first + (1 - mix) * second, (1 - mix) * first + mix * second])
    is_mutated = random.random(children.shape) < settings.mutation
    children += is_mutated * random.uniform(-1, 1, children.shape)
    return children


def _compute_gene_minima(settings: Genetic) -> Floats:
    """Return the lower bound of each of the demand curve's seven parameters, or genes.

    The curve's term in inflation I is scale I / (offset + I), which has a pole at I = -offset. Any
    `settings.pole_below` bounds the offset so that the pole stays under it.
    """
    minima = _GENE_MINIMA.copy()
    if settings.pole_below is not None:
        minima[_CPI_OFFSET] = -settings.pole_below
    return minima


def _sum_driver_terms(candidates: Floats, x: Floats) -> Floats:
    """Return candidates x years: the sum of scale z / (offset + z), for z in ln P, ln G and I.

    P, G and I are the columns of `x`: population, GDP and any CPI change. Each row of `candidates`
    starts with a scale and an offset for each of them in turn.
    """
    drivers = [*np.log(x[:, :2].T), *x[:, 2:].T]
    total = np.zeros((len(candidates), len(x)))
    for number, driver in enumerate(drivers):
        scale = candidates[:, 2 * number, None]
        denominator = candidates[:, 2 * number + 1, None] + driver
        denominator[denominator == 0] = 1e-12
        total += scale * driver / denominator
    return total


def _fit_intercepts(terms: Floats, y: Floats) -> Floats:
    """Return each candidate's intercept: the median over the years of ln `y` minus its `terms`.

    The intercept is not evolved. It is in the exponent, so a mutation would spoil most children.
    `terms` is candidates x years: the drivers' summed part of log demand. `y` is each year's
    demand. The result is clipped to the intercept's range.
    """
    medians = np.sort(np.log(y) - terms)[:, len(y) // 2]
    return medians.clip(_GENE_MINIMA[_INTERCEPT], _GENE_MAXIMA[_INTERCEPT])


def _convert_to_demand(terms: Floats, candidates: Floats) -> Floats:
    """Return exp(the summed driver `terms` + each candidate's intercept), as candidates x years.

    `terms` is candidates x years, in log demand. `candidates` is candidates x genes, with the
    intercept last. The result is in MWh.
    """
    log_demand = terms + candidates[:, _INTERCEPT:]
    return np.asarray(np.exp(np.minimum(log_demand, _MAX_LOG_DEMAND)))


def _compute_mapes(fitted: Floats, y: Floats) -> Floats:
    """Return the MAPE in percent of each row of `fitted` (candidates x years) against `y`."""
    return np.asarray(100 * np.abs(fitted / y - 1).mean(axis=1))


def _format_curve_equation(genes: Floats, driver_count: int) -> str:
    """Write the saturating curve that has these genes as an equation for ln D.

    `genes` is a scale and an offset for each of three drivers, then the intercept. D is demand.
    """
    terms = [
        f"{genes[2 * number]:+.6g} {symbol} / ({genes[2 * number + 1]:.6g} + {symbol})"
        for number, symbol in enumerate(_CURVE_SYMBOLS[:driver_count])
    ]
    return f"ln D = {genes[_INTERCEPT]:.6g} {' '.join(terms)}"


# The multilayer perceptron


def _fit_mlp(settings: Mlp, x: Floats, y: Floats, seed: int) -> tuple[_Function, list[float]]:
    """Train a perceptron with one hidden layer from many random starts, and keep the best fit.

    `x` is years x drivers, and `y` each year's demand. Both are scaled to [-1, 1] for training.
    Return a function from drivers to demand in their own units, and that network's scaled MSE by
    epoch.
    """
    data = np.column_stack([x, y])
    midpoints = (data.max(axis=0) + data.min(axis=0)) / 2
    half_ranges = np.ptp(data, axis=0) / 2
    half_ranges[half_ranges == 0] = 1

    def scale_drivers(rows: Floats) -> Floats:
        return (rows - midpoints[:-1]) / half_ranges[:-1]

    inputs = scale_drivers(x)
    target = ((y - midpoints[-1]) / half_ranges[-1])[:, None]
    random = np.random.default_rng(seed)
    layer_shapes = [(x.shape[1] + 1, settings.units), (settings.units + 1, 1)]
    weights: list[Floats] = [
        random.uniform(-0.5, 0.5, (settings.starts, *shape)) for shape in layer_shapes
    ]
    losses = train_by_rprop(weights, inputs, target, settings.epochs)
    _, fitted = _run_mlp(weights, inputs)
    best_start = ((fitted - target) ** 2).sum(axis=(1, 2)).argmin()

    def predict_demand(rows: Floats) -> Floats:
        _, outputs = _run_mlp(weights, scale_drivers(rows))
        return outputs[best_start, :, 0] * half_ranges[-1] + midpoints[-1]

    return predict_demand, losses[:, best_start].tolist()


def train_by_rprop(weights: list[Floats], inputs: Floats, target: Floats, epochs: int) -> Floats:
    """Train many two-layer networks in place by full-batch Rprop, on the squared error.

    Each of the two `weights` is starts x (inputs + bias) x outputs, and `target` is rows x 1.
    Return the MSE that each epoch began with, as epochs x starts.
    """
    losses = np.empty((epochs, len(weights[0])))
    steps = [np.full_like(layer, _RPROP_FIRST_STEP) for layer in weights]
    last_signs = [np.zeros_like(layer) for layer in weights]
    for epoch in range(epochs):
        hidden, output = _run_mlp(weights, inputs)
        error = output - target
        losses[epoch] = (error**2).mean(axis=(1, 2))
        hidden_error = error * weights[1][:, :-1].mT * (1 - hidden**2)
        gradients = [_append_bias(inputs).T @ hidden_error, _append_bias(hidden).mT @ error]
        for layer, step, sign, gradient in zip(weights, steps, last_signs, gradients, strict=True):
            # A step grows while its gradient keeps its sign. After a flip it shrinks, and waits.
            agreement = np.sign(gradient) * sign
            step *= np.select([agreement > 0, agreement < 0], [_RPROP_GROWTH, _RPROP_SHRINKAGE], 1)
            np.clip(step, _RPROP_MIN_STEP, _RPROP_MAX_STEP, out=step)
            sign[:] = np.sign(gradient) * (agreement >= 0)
            layer -= sign * step
    return losses


def _run_mlp(weights: list[Floats], inputs: Floats) -> tuple[Floats, Floats]:
    """Return the hidden tanh units and the linear output, each as starts x rows x units.

    `weights` is the hidden layer's and then the output layer's, each starts x (inputs + bias) x
    units, where a start is one randomly initialised network. `inputs` is rows x inputs.
    """
    hidden = np.tanh(_append_bias(inputs) @ weights[0])
    return hidden, _append_bias(hidden) @ weights[1]


def _append_bias(values: Floats) -> Floats:
    """Append a column of ones along the last axis."""
    return np.concatenate([values, np.ones((*values.shape[:-1], 1))], axis=-1)
