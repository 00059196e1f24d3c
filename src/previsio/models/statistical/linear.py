"""Ridge regression under Huber's loss, with coefficients for each group of steps ahead.

It extrapolates, which trees cannot. It is fitted by iteratively reweighted least squares (IRLS).
"""

from dataclasses import dataclass, replace

import numpy as np

from previsio.runtime.arrays import Floats, Integers

#: The rows for each input that a group of steps needs, on average, to get its own coefficients.
_ROWS_PER_INPUT = 30
#: The most groups of steps, which bounds the time of a fit.
_MAX_GROUPS = 32
#: The ridge penalty on standardised inputs: as much as so many rows that show no effect.
_RIDGE_PENALTY = 30.0
#: A fixed number of reweightings, so that a fit's time is predictable.
_IRLS_PASSES = 4
#: The first pass has no residuals yet, and takes the target divided by this for them.
_FIRST_ERROR_DIVISOR = 3
#: How far an input may lie from its mean, as a multiple of the farthest in training.
_EXTRAPOLATION_LIMIT = 1.5
#: The least typical error, as a share of the mean one, for data whose median error is zero.
_MIN_SHARE_OF_MEAN_ERROR = 0.3


@dataclass(frozen=True)
class HuberLoss:
    """Huber's loss: squared for errors up to `limit` and linear beyond, so spikes pull little."""

    limit: float
    #: Each row's sample weight.
    worth: Floats

    def compute_irls_weights(self, errors: Floats) -> Floats:
        """Return the row weights that give least squares this loss's gradient at `errors`.

        `errors` has one for each row. A row's weight is its sample weight, `worth`, times the
        smaller of 1 and `limit` / |error|.
        """
        return np.asarray(self.worth * self.limit / np.maximum(np.abs(errors), self.limit))


@dataclass(frozen=True)
class HuberRidge:
    """A fitted robust ridge regression, whose coefficients depend on the step ahead."""

    #: The first step of each group of steps that share coefficients.
    starts: Integers
    #: Groups x inputs.
    coefficients: Floats
    #: The mean of each input, which also stands in for a missing one.
    centres: Floats
    #: How far from its centre an input may count, so that a wild value cannot run away.
    reaches: Floats
    #: One for each group.
    intercepts: Floats

    @classmethod
    def fit(cls, inputs: Floats, ahead: Integers, target: Floats, loss: HuberLoss) -> "HuberRidge":
        """Fit a ridge regression under Huber's loss for each group of neighbouring steps ahead.

        `inputs` is rows x inputs, with NaN allowed. `target` has each row's outcome, and `ahead`
        its step in the horizon. `loss` has Huber's limit and, as `worth`, each row's sample weight.
        The coefficients are for the centred inputs, in their own units.
        """
        starts = _choose_group_starts(ahead, inputs.shape[1])
        centred, centres = _centre_columns(inputs)
        deviations = np.sqrt(np.einsum("ij,ij->j", centred, centred, dtype=float) / len(inputs))
        is_constant = deviations < 1e-6 * (1 + np.abs(centres))
        deviations[is_constant] = np.inf  # Such an input then gets a coefficient of zero.

        groups = _find_groups(starts, ahead)
        group_solutions = []
        for group in range(len(starts)):
            rows = groups == group
            group_loss = replace(loss, worth=loss.worth[rows])
            group_solutions.append(
                _solve_huber_ridge(centred[rows] / deviations, target[rows], group_loss)
            )
        solutions = np.stack(group_solutions)
        reaches = _EXTRAPOLATION_LIMIT * np.abs(centred).max(axis=0).astype(float)
        return cls(starts, solutions[:, 1:] / deviations, centres, reaches, solutions[:, 0])

    @classmethod
    def from_lists(cls, stored: dict[str, list[float]]) -> "HuberRidge":
        """Rebuild a regression from its fields, as JSON stores them."""
        return cls(**{name: np.array(values) for name, values in stored.items()})

    def predict(self, inputs: Floats, ahead: Integers) -> Floats:
        """Predict each row of `inputs`, with the coefficients for its step `ahead`.

        `inputs` is rows x inputs, with NaN allowed. The result is in the fitted target's unit.
        """
        groups = _find_groups(self.starts, ahead)
        coefficients = self.coefficients.astype(inputs.dtype)[groups]
        products = np.einsum("ij,ij->i", self._centre_and_clip(inputs), coefficients)
        return np.asarray(products + self.intercepts[groups])

    def predict_by_group(self, inputs: Floats) -> Floats:
        """Predict each row of `inputs` with every group's coefficients, as groups x rows."""
        products = np.einsum("gj,ij->gi", self.coefficients, self._centre_and_clip(inputs))
        return np.asarray(products + self.intercepts[:, None])

    def find_groups(self, ahead: Integers) -> Integers:
        """Return the group of each step `ahead`."""
        return _find_groups(self.starts, ahead)

    def contributions(self, inputs: Floats, ahead: Integers) -> Floats:
        """Split each row's prediction into a column for each input, and one for the intercept.

        `inputs` is rows x inputs, and `ahead` is each row's step in the horizon. The result is rows
        x (inputs + 1), in the fitted target's unit.
        """
        groups = _find_groups(self.starts, ahead)
        terms = self._centre_and_clip(inputs) * self.coefficients[groups]
        return np.column_stack([terms, self.intercepts[groups]])

    def _centre_and_clip(self, inputs: Floats) -> Floats:
        """Return `inputs` (rows x inputs) less their training means, with 0 for a missing one.

        Each is clipped to plus or minus its entry in `self.reaches`, to limit extrapolation.
        """
        centred = inputs - self.centres.astype(inputs.dtype)
        reaches = self.reaches.astype(inputs.dtype)
        centred.clip(-reaches, reaches, out=centred)
        centred[np.isnan(centred)] = 0
        return np.asarray(centred)


def compute_huber_loss(errors: Floats, limit: float) -> float:
    """Return the mean Huber loss of `errors`: half their square up to `limit`, linear beyond."""
    sizes = np.abs(errors)
    return float(np.mean(np.where(sizes < limit, sizes**2 / 2, limit * (sizes - limit / 2))))


def estimate_typical_error(target: Floats, alternative: Floats) -> float:
    """Return a robust scale of the errors in forecasting `target`, to set Huber's limit by.

    It is the median absolute error of a forecast of zero, or of the forecast `alternative`,
    whichever is smaller. Each median is at least 0.3 times its mean, and the result at least 1e-6.
    """
    typical_errors = [
        max(float(np.median(errors)), _MIN_SHARE_OF_MEAN_ERROR * float(errors.mean()))
        for errors in (np.abs(target), np.abs(target - alternative))
    ]
    return max(min(typical_errors), 1e-6)


def _choose_group_starts(ahead: Integers, input_count: int) -> Integers:
    """Return the first step of each group of steps ahead that will share a regression.

    `ahead` is each training row's step in the horizon, and a regression has `input_count` inputs.
    With enough rows each step is a group. With fewer, the groups widen geometrically with the lead.
    """
    steps = int(np.ptp(ahead)) + 1
    groups = int(np.clip(len(ahead) // (_ROWS_PER_INPUT * input_count), 1, _MAX_GROUPS))
    if steps <= groups:
        return np.arange(steps) + int(ahead.min())
    edges = np.geomspace(1, steps, groups, endpoint=False) - 1
    return np.unique(edges.astype(int)) + int(ahead.min())


def _centre_columns(inputs: Floats) -> tuple[Floats, Floats]:
    """Return `inputs` minus each column's mean, with zero for NaN, and those means."""
    rows, columns = inputs.shape
    centred = np.array(inputs, order="C")
    gaps = np.flatnonzero(np.isnan(centred))
    centred.put(gaps, 0)
    counts = rows - np.bincount(gaps % columns, minlength=columns)
    means = centred.sum(axis=0, dtype=float) / np.maximum(counts, 1)
    centred -= means.astype(inputs.dtype)
    centred.put(gaps, 0)
    return centred, means


def _find_groups(starts: Integers, ahead: Integers) -> Integers:
    """Return the group of each step `ahead`, given the first step of each group."""
    return np.maximum(np.searchsorted(starts, ahead, "right") - 1, 0)


def _solve_huber_ridge(inputs: Floats, target: Floats, loss: HuberLoss) -> Floats:
    """Return the intercept and then the coefficients of a Huber ridge regression, by IRLS.

    `inputs` is rows x inputs, standardised and without NaN, and `target` has a value per row. IRLS
    is iteratively reweighted least squares. The intercept is penalised too.
    """
    design = np.column_stack([np.ones(len(target)), inputs])
    weights = loss.compute_irls_weights(target / _FIRST_ERROR_DIVISOR)
    solution = np.zeros(design.shape[1])
    for _ in range(_IRLS_PASSES):
        # A matrix times itself takes half the work. In single precision, the result would show
        # which processor added it up.
        root_weights = np.sqrt(weights)
        weighted = design * root_weights[:, None]
        gram = weighted.T @ weighted + _RIDGE_PENALTY * np.eye(len(solution))
        solution = np.linalg.solve(gram, (root_weights * target) @ weighted)
        weights = loss.compute_irls_weights(design @ solution - target)
    return solution
