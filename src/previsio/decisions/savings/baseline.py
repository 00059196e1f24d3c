"""What each series would have used: a model of the time before, given the weather that came."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from previsio.models.effects.calendar import Applied
from previsio.models.effects.find_effects import find_effects
from previsio.models.effects.terms import TREND, YEAR, Role
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import day_of_year
from previsio.series.panel import Panel

#: What the model leaves of its last year is carried on, smoothed over about so many days.
_SMOOTHING_DAYS = 30
#: The quantiles of the temperatures at which heating may end, or cooling begin.
_BALANCES = np.linspace(0.1, 0.9, 17)


@dataclass(frozen=True)
class Expectation:
    """Days x series."""

    values: Floats
    #: The same without the series' own time of year, from which the drift of its level is judged.
    by_weather: Floats
    #: For each series, whether the temperature explains any of it.
    uses_temperature: Flags


def expected_use(
    panel: Panel, is_learnt: Flags, temperature: str | None, bills: Integers | None
) -> Expectation:
    """It learns from the days x series that `is_learnt`. `bills` numbers the bill of each."""
    y = np.where(is_learnt, panel.y, np.nan)
    if bills is None:
        values, by_weather, uses = _by_additive(replace(panel, y=y), temperature)
    else:
        degrees = np.broadcast_to(panel.known[temperature] if temperature else 0.0, y.shape)
        fits = [by_degree_days(y[:, n], degrees[:, n], bills[:, n]) for n in range(y.shape[1])]
        values = by_weather = np.column_stack(fits)
        uses = np.fmax.reduce(values) > np.fmin.reduce(values)
    return Expectation(values + _last_years_rest(y - values, panel), by_weather, uses)


def last_year_of(seen: Flags) -> Flags:
    """Days x series: those that were seen in the year up to each series' last."""
    last = len(seen) - 1 - seen[::-1].argmax(axis=0)
    return np.asarray(seen & (np.arange(len(seen))[:, None] > last - 364))


def _by_additive(panel: Panel, temperature: str | None) -> tuple[Floats, Floats, Flags]:
    """Its trend is not carried on, and its level is that of the last year as a whole."""
    end = int(np.flatnonzero(~np.isnan(panel.y).all(axis=1))[-1]) + 1
    effects = find_effects(panel.history(end))
    found, closed = effects.parts(panel), effects.calendar.closed(panel)
    parts = [part for role in Role if role in found for part in found[role] if part.driver != TREND]
    latest, forms = last_year_of(~np.isnan(panel.y) & ~closed), []
    for own in (parts, [part for part in parts if part.driver != YEAR]):
        applied = Applied.of(own, closed)
        factors = np.where(latest, np.exp(applied.log_factor), 0)
        level = windows.divided(
            np.nansum(factors * applied.removed(panel.y), axis=0), factors.sum(axis=0)
        )
        forms.append(applied.restored(np.broadcast_to(level, panel.y.shape)))
    uses = np.zeros(len(panel.ids), bool)
    for part in parts:
        uses |= (part.driver == temperature) & part.size.any(axis=0)
    return forms[0], forms[1], uses


def by_degree_days(
    y: Floats, degrees: Floats, periods: Integers, others: Floats | None = None
) -> Floats:
    """One series by day: a base, and slopes below and above the balance points that fit best.

    It is fitted on the mean day of each of the `periods`, weighted by their days. No slope may be
    negative. `others` are further terms, as days x terms.
    """
    seen = ~np.isnan(y + degrees)
    if not seen.any():
        return np.full(len(y), np.nan)
    _, numbers, days = np.unique(periods[seen], return_inverse=True, return_counts=True)
    fixed = np.ones((len(y), 1)) if others is None else np.column_stack([np.ones(len(y)), others])

    def by_period(values: Floats) -> Floats:
        return np.bincount(numbers, values[seen]) / np.sqrt(days)

    points = np.unique(np.quantile(degrees[seen], _BALANCES))
    slopes = {
        (sign, point): np.maximum(sign * (degrees - point), 0)
        for sign in (-1, 1)
        for point in points
    }
    means = {key: by_period(values) for key, values in slopes.items()}
    base, target = [*map(by_period, fixed.T)], by_period(y)
    pairs = [[(-1, low), (1, high)] for low, high in product(points, points) if low <= high]
    best, least = np.zeros(len(y)), np.inf
    for keys in [[], *([key] for key in slopes), *pairs]:
        terms = np.column_stack([*base, *(means[key] for key in keys)])
        weights = np.linalg.lstsq(terms, target)[0]
        # A slope and its balance point each use up a period.
        spare = len(days) - len(base) - 2 * len(keys)
        error = (
            ((terms @ weights - target) ** 2).sum()
            / max(spare, 1)
            * (1 + 2 * len(keys) / max(spare, 1))
        )
        if not keys or (spare > 1 and (weights[len(base) :] > 0).all() and error < least):
            best, least = np.column_stack([fixed, *(slopes[key] for key in keys)]) @ weights, error
    return best


def _last_years_rest(rest: Floats, panel: Panel) -> Floats:
    """What was left at the same time of the last year. Far from any such day, it is their mean."""
    latest, day = last_year_of(~np.isnan(rest)), day_of_year(panel.times) - 1
    sums, counts = np.zeros((2, 365, rest.shape[1]))
    np.add.at(sums, day, np.where(latest, rest, 0))
    np.add.at(counts, day, latest)
    apart = np.abs((np.arange(365)[:, None] - np.arange(365) + 182) % 365 - 182)
    kernel = np.exp(-0.5 * (apart / _SMOOTHING_DAYS) ** 2) + 1e-3
    return windows.divided(kernel @ sums, kernel @ counts)[day]
