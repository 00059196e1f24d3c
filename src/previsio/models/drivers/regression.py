"""The annual paper's six models of demand, from population, GDP and perhaps CPI, in that order."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.svm import SVR

from previsio.models.core.regressor import Fit, Regressor
from previsio.models.drivers import genetic, rprop
from previsio.models.drivers.settings import RegressionSettings, Svr
from previsio.runtime.arrays import Floats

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
            best = genetic.evolve(settings.genetic, x, y, seed)
            equation = genetic.equation(best, x.shape[1])
            return lambda new: genetic.demand(best[None], new)[0], Fit({}, {"equation": equation})
        case "mlp":
            network, losses = rprop.fit_network(settings.mlp, x, y, seed)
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
