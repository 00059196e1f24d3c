"""How far a building would have drifted from its baseline with no works.

The monthly residuals are a Gaussian process: noise, errors that last for some months, a yearly
pattern, and a level that wanders. Every mix of those counts by its likelihood. A year or two says
little of the wandering, so the result is shrunk toward the drift of real untouched buildings.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from previsio.runtime.arrays import Flags, Floats, Integers

#: Drift follows Student's t with so many degrees of freedom: a few buildings change a great deal.
TAIL_DEGREES = 4
#: The scale toward which a building's own is shrunk. `benchmarks/savings.py` fits it to the
#: placebos of a real estate, and scores it on each building with a fit that lacks that one.
TYPICAL_SCALE = 0.07
#: With so many years of baseline, that scale and the building's own weigh the same. Chosen on the
#: estate and on GEFCom2014's load.
_EVEN_YEARS = 1.4
#: The next five were chosen on the estate's placebos, at all dates. A series that drifts more than
#: is typical is believed sooner, so the typical scale keeps only this share of its weight.
_RESTLESS_WEIGHT = 0.5
#: These shares are uncertain: of what the baseline allows for steps and trends, of a step that it
#: does not carry on, and of what a later event does to the saving.
_ADJUSTMENT_DOUBT = 0.4
_UNCONFIRMED_DOUBT = 0.2
_EVENT_DOUBT = 0.5
#: Plant is set anew each season, so heating or cooling drifts by this scale from one to the next.
_SEASON_SCALE = 0.15
#: The share of the use that is left is taken to be at least this, so that it can divide.
_LEAST_REMAINING = 0.05
#: A scale that stands for none, so that it has a logarithm.
_LEAST_SCALE = 1e-6
_MONTH_DAYS = 365.25 / 12
#: With fewer months or bills of baseline, there are too few changes to judge the drift by.
_FEWEST_MONTHS = 3
#: As multiples of the noise: the variances of a month's wandering, of the yearly pattern, and of
#: the errors that last.
_VARIANCE_MIXES = np.array([*product(10 ** np.linspace(-2, 1, 7), (0.05, 0.5, 3, 20), (0, 1, 5))])
#: The lasting errors' correlation falls by a factor of e over so many months: about a season.
_LASTING_MONTHS = 3
#: Works may take so many months to have their whole effect.
_SETTLING_MONTHS = 4
SETTLING_DAYS = 30 * _SETTLING_MONTHS
#: The low season is the lowest run of so many days: a summer, for a heated building.
_LOW_SEASON_DAYS = 91
#: So many days after its middle, the high season has shown how the plant is run this year.
_SEASON_ONSET_DAYS = 120


@dataclass(frozen=True)
class Drift:
    """The evidence on one building's drift. Scales are of the logarithm of its later use."""

    #: From its own residuals. NaN if they are too few.
    own_scale: float
    baseline_years: float
    #: The share by which steps and trends have moved the expected use.
    adjustment: float
    #: The size of each step in the baseline, as a share of the use.
    steps: tuple[float, ...]
    #: The size of the steps that no high season has confirmed, as a share of the use.
    unconfirmed: float
    #: The share of the expected use that is the load of a heating or cooling season which the
    #: baseline did not see.
    unseen_season: float
    #: The most that one later event moves the logarithm of the use, once the works have settled.
    event_effect: float

    def compute_scale(self, typical_scale: float = TYPICAL_SCALE) -> float:
        """Return the scale of Student's t for the drift of a building's log use with no works.

        The scale from its own residuals is shrunk, geometrically, toward `typical_scale`, that of
        real untouched buildings: the more, the shorter its baseline. Further doubts add in
        quadrature: steps yet to come, the baseline's allowance for steps and trends, unconfirmed
        steps, a heating or cooling season that it has not seen, and later events. 0.07 means about
        7% of the use.
        """
        weight = 1 / (1 + (self.baseline_years / _EVEN_YEARS) ** 2)
        if self.own_scale > typical_scale:
            weight *= _RESTLESS_WEIGHT
        shrunk = np.maximum(self.own_scale, _LEAST_SCALE) ** (1 - weight) * typical_scale**weight
        # One step is an event. A series that had several will go on stepping, as a random walk.
        # The squares of all steps but the largest, per year of baseline, are that walk's variance.
        further_steps = np.sort(np.square(self.steps))[:-1].sum() / self.baseline_years
        # From a variance to the scale of a t.
        stepping = np.sqrt(further_steps * (TAIL_DEGREES - 2) / TAIL_DEGREES)
        # A series that is steadier than is typical keeps its steps and its settings better too.
        unsteadiness = np.minimum(self.own_scale / typical_scale, 1)
        doubts = [
            _ADJUSTMENT_DOUBT * self.adjustment * (1 + unsteadiness) / 2,
            _UNCONFIRMED_DOUBT * self.unconfirmed,
            _SEASON_SCALE * self.unseen_season * unsteadiness,
            _EVENT_DOUBT * self.event_effect,
        ]
        return float(np.linalg.norm([shrunk, stepping, *doubts]))


def cover_model_error(scale: float, margin: float, remaining: float, level: float) -> float:
    """Return the t `scale` of a drift in log use, raised if its interval is narrower than `margin`.

    `margin` is the half-width of the regression's own error at `level` percent, and `remaining` is
    the actual use. Both are shares of the expected use. A margin of NaN changes nothing.
    """
    # A log drift of -w to w makes the saved share span 2 remaining sinh(w). Set that to 2 margin.
    width = np.arcsinh(margin / np.clip(remaining, _LEAST_REMAINING, 1))
    if np.isnan(width):
        return scale
    return float(np.maximum(scale, width / compute_half_width(1, level)))


def compute_half_width(scale: float, level: float) -> float:
    """Return the drift that is not passed, either way, with a chance of `level` percent."""
    return float(scale * stdtrit(TAIL_DEGREES, (1 + level / 100) / 2))


def compute_chance(change: float, scale: float) -> float:
    """Return the percentage of untouched buildings that drift as far as `change`, either way."""
    return float(200 * stdtr(TAIL_DEGREES, -abs(change) / scale))


def estimate_own_scale(
    residuals: Floats, sizes: Floats, before: Flags, after: Flags, bills: Integers | None
) -> float:
    """Estimate how far a meter's use could drift with no works: a t scale, as a share of use.

    Arrays are by day. `residuals` are the baseline's, and are in proportion to `sizes`. `before`
    and `after` flag the days on each side of the works, and `bills` numbers each day's bill. The
    monthly residuals are modelled as a Gaussian process: noise, a random walk, a yearly pattern and
    errors that last a season, averaged over a grid of their variances.

    The drift is the mean of the days `after`, less that of the same months in the last year
    `before`. The later residuals may be shifted by any saving. If they step at the works and then
    hold level, little of their change can be drift, and the scale narrows. It is NaN with under
    three months of baseline.
    """
    days = np.arange(len(residuals))
    last, first_after = days[before][-1], days[after][0]
    months = np.where(after, days - first_after, days - last - 1) // _MONTH_DAYS
    if bills is not None and np.ptp(bills[before]) <= 2 * np.ptp(months[before]):
        months = bills
    past_count = len(np.unique(months[before]))
    if past_count < _FEWEST_MONTHS:
        return np.nan
    is_used = before | after
    _, month_of_day, day_counts = np.unique(
        months[is_used], return_inverse=True, return_counts=True
    )
    times = np.bincount(month_of_day, days[is_used]) / day_counts / _MONTH_DAYS
    month_sizes = np.bincount(month_of_day, sizes[is_used])
    means = np.bincount(month_of_day, residuals[is_used]) / month_sizes

    months_apart = np.abs(times[:, None] - times)
    seasonal = np.exp(-2 * np.sin(np.pi * months_apart / 12) ** 2 / 0.5**2)
    kernels = np.stack([-months_apart / 2, seasonal, np.exp(-months_apart / _LASTING_MONTHS)])
    covariances = np.diag(_MONTH_DAYS / day_counts) + np.tensordot(_VARIANCE_MIXES, kernels, 1)

    later_weights = month_sizes[past_count:] / month_sizes[past_count:].sum()
    is_last_year = times[:past_count] > last / _MONTH_DAYS - 12
    same_season = (
        (seasonal[past_count:, :past_count] + 1e-3) * day_counts[:past_count] * is_last_year
    )
    same_season /= same_season.sum(axis=1, keepdims=True)
    contrast = np.concatenate([-later_weights @ same_season, later_weights])
    drift_variances = covariances @ contrast @ contrast

    # Changes from month to month leave out the level, and all but one leave out the saving too.
    changes = np.delete(np.diff(np.eye(len(means)), axis=0), past_count - 1, axis=0)
    posterior = _condition_drift(changes, means, covariances, contrast)
    if posterior is None:
        return 0.0
    as_seen = _find_half_width(posterior, posterior.drifts, drift_variances - posterior.explained)

    # Works that take effect slowly look like drift, so the usual drift is judged without that time.
    is_settling = times[past_count:-1] - times[past_count] < _SETTLING_MONTHS - 0.5
    settled = np.delete(changes, past_count - 1 + np.flatnonzero(is_settling), axis=0)
    posterior = _condition_drift(settled, means, covariances, contrast)
    if posterior is None:
        return 0.0
    as_usual = _find_half_width(posterior, np.zeros(len(drift_variances)), drift_variances)
    return min(as_usual, as_seen) / compute_half_width(1, 95)


@dataclass(frozen=True)
class _Posterior:
    """What some changes of the monthly residuals show. Arrays have a value for each mix."""

    weights: Floats
    noise_variances: Floats
    degrees_of_freedom: int
    #: The drift that they lead one to expect, and the part of its variance that this removes, as a
    #: multiple of the noise's.
    drifts: Floats
    explained: Floats


def _condition_drift(
    changes: Floats, means: Floats, covariances: Floats, contrast: Floats
) -> _Posterior | None:
    """Condition a Gaussian process's drift, `contrast @ means`, on the observed `changes @ means`.

    `means` are monthly residuals, `contrast` has a weight for each month, and `changes` is
    differences x months. `covariances` is candidates x months x months, in units of the noise's
    variance. For each candidate, the result has its weight by restricted likelihood, its noise
    variance, the drift's conditional mean, and the part of the drift's variance that this explains.
    It is None if the observed differences are all zero.
    """
    observed = changes @ means
    if not np.abs(observed).max() > _LEAST_SCALE:
        return None
    change_covariances = changes @ covariances @ changes.T
    drift_covariances = covariances @ contrast @ changes.T
    targets = np.stack(np.broadcast_arrays(observed, drift_covariances), axis=-1)
    solved = np.linalg.solve(change_covariances, targets)
    noise_variances = solved[..., 0] @ observed / len(observed)
    deviances = np.linalg.slogdet(change_covariances)[1] + len(observed) * np.log(noise_variances)
    weights = np.exp((deviances.min() - deviances) / 2)
    drifts, explained = np.einsum("mc,mck->km", drift_covariances, solved)
    return _Posterior(weights / weights.sum(), noise_variances, len(observed), drifts, explained)


def _find_half_width(posterior: _Posterior, centres: Floats, variances: Floats) -> float:
    """Return the w for which -w to w holds 95% of a mixture of t distributions.

    `posterior` has the components' weights, noise variances and degrees of freedom. `centres` and
    `variances` have a value for each component, the latter as a multiple of its noise variance.
    """
    scales = np.sqrt(posterior.noise_variances * np.maximum(variances, _LEAST_SCALE))

    def measure_shortfall(width: float) -> float:
        upper = stdtr(posterior.degrees_of_freedom, (width - centres) / scales)
        lower = stdtr(posterior.degrees_of_freedom, (-width - centres) / scales)
        return float(posterior.weights @ (upper - lower) - 0.95)

    return float(brentq(measure_shortfall, 0, (np.abs(centres) + 100 * scales).max()))


def measure_unseen_season(expected: Floats, before: Flags, after: Flags) -> float:
    """Return the share of the expected use after the works that is an unseen season's load.

    Plant is set anew each heating or cooling season, so this share widens the saving's interval. A
    season's load is the use above the lowest quarter of the last year before the works, and the
    season is counted from that quarter's middle. It is unseen unless the baseline ran 120 days into
    it.

    Arrays are by day: the baseline's `expected` use, and flags of the days `before` and `after` the
    works.
    """
    days = np.arange(len(expected))
    last = days[before][-1]
    last_year = pd.Series(np.where(before & (days > last - 365), expected, np.nan))
    levels = last_year.rolling(_LOW_SEASON_DAYS, _LOW_SEASON_DAYS // 2, center=True).mean()
    if levels.isna().all() or not expected[after].any():
        return 0.0
    lowest = int(np.nanargmin(levels))
    first_unseen = lowest if last - lowest < _SEASON_ONSET_DAYS else lowest + 365
    seasonal = (expected - levels[lowest])[after & (days >= first_unseen)].sum()
    return float(np.clip(seasonal / np.abs(expected[after]).sum(), 0, 1))
