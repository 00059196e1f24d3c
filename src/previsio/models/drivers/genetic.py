"""The paper's real-coded genetic algorithm, and the function of seven numbers that it fits."""

from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist

from previsio.models.drivers.settings import Genetic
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


def equation(best: Floats, drivers: int) -> str:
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
