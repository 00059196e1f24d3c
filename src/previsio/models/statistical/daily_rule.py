"""Forecasts of the population's sum without a network: baselines, and two small regressions."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from previsio.models.statistical import huber
from previsio.models.statistical.linear import Linear
from previsio.runtime.arrays import Floats, Integers
from previsio.studies.activity.data.cohort import Fold
from previsio.studies.activity.settings import AHEAD, DAY

#: The latest minutes over which the deviation from the profile is averaged.
_SPANS = np.array([1, 5, 15, 30, 60, 120, 360, 1440])
_SMOOTHING_MINUTES, _KIND_WEIGHT, _PENALTY = 20, 0.6, 1.0


def predict_rule(method: str, total: Floats, weekend: Floats, fold: Fold) -> Floats:
    """Test origins x minutes. `weekend` flags each day."""
    targets = fold.test[:, None] + np.arange(AHEAD)
    if method in ("last_two_hours", "yesterday"):
        return total[targets - (AHEAD if method == "last_two_hours" else DAY)]
    days = total.reshape(-1, DAY)
    usual = np.tile(days[fold.other_days].mean(axis=0), len(days))
    origins = np.concatenate([fold.train, fold.validation])
    if method == "profile":
        return np.asarray(usual[targets])
    if method == "profile_ridge":
        inputs = _deviations(total - usual, origins)
        gram = inputs.T @ inputs + _PENALTY * np.eye(len(_SPANS))
        outcomes = (total - usual)[origins[:, None] + np.arange(AHEAD)]
        weights = np.linalg.solve(gram, inputs.T @ outcomes)
        return np.asarray(usual[targets] + _deviations(total - usual, fold.test) @ weights)

    usual = _profiles(days, weekend, fold.other_days).ravel()
    inputs, tested = (_deviations(total - usual, part) for part in (origins, fold.test))
    parts = []
    for ahead in np.split(np.arange(AHEAD), 8):
        outcome = (total - usual)[origins[:, None] + ahead].mean(axis=1)
        loss = huber.Loss(huber.typical(outcome, np.zeros(1)), np.ones(len(outcome)))
        linear = Linear.fit(inputs, np.zeros(len(inputs), int), outcome, loss)
        parts += [linear.predict(tested, np.zeros(len(tested), int))] * len(ahead)
    return np.asarray(usual[targets] + np.column_stack(parts))


def _deviations(deviation: Floats, origins: Integers) -> Floats:
    sums = np.concatenate([[0], np.cumsum(deviation)])
    return np.asarray((sums[origins, None] - sums[origins[:, None] - _SPANS]) / _SPANS)


def _profiles(days: Floats, weekend: Floats, known: Integers) -> Floats:
    """For each day, a smooth profile of the other known days, leaning to those of its kind."""
    smooth, profiles = gaussian_filter1d(days, _SMOOTHING_MINUTES, mode="nearest"), []
    for day in range(len(days)):
        others = known[known != day]
        alike = others[weekend[others] == weekend[day]]
        own_kind = smooth[alike if len(alike) else others].mean(axis=0)
        profiles.append(_KIND_WEIGHT * own_kind + (1 - _KIND_WEIGHT) * smooth[others].mean(axis=0))
    return np.stack(profiles)
