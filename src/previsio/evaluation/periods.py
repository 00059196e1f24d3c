"""The calibration of a period's total and peak, on past forecasts of such totals and peaks.

Sample paths give each a distribution. Each past outcome's rank among its paths, as a normal score,
shows how that distribution is off (quantile recalibration; Kuleshov and others, 2018). If the paths
were right, those scores would have a mean of 0 and a standard deviation of 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from previsio.evaluation.calibration import Calibrator
from previsio.runtime.arrays import Floats, Integers
from previsio.series import windows

#: The paths of each past forecast: enough to rank an outcome.
_PATH_COUNT = 60
#: The values of all those paths, which bound the time, and the most past forecasts.
_PATH_VALUES_BUDGET = 6_000_000
_MOST_ORIGINS = 24
#: A period is judged if no more than this share of its outcomes is missing.
_MOST_MISSING_SHARE = 0.1
#: The paths count as so many independent outcomes, and all series' shift as so many of one series'.
_PATHS_WORTH = 16
_SHARED_WORTH = 60
#: A correction changes a distribution's width by at most this factor.
_MOST_SCALE = 2.0

_normal_score = np.vectorize(NormalDist().inv_cdf, otypes=[float])
_normal_cdf = np.vectorize(NormalDist().cdf, otypes=[float])


@dataclass(frozen=True)
class Correction:
    """An outcome's normal score among its paths is `shift` + a scale x a standard normal value."""

    #: One for each series, or one for all.
    shift: Floats
    #: The scales below the median and above it.
    scales: tuple[float, float] = (1.0, 1.0)

    def select_series(self, series: slice | None) -> "Correction":
        """Return the correction of some series or, for None, that of a sum of them: their mean."""
        shift = self.shift.mean(keepdims=True) if series is None else self.shift[series]
        return Correction(shift, self.scales)

    def to_path_share(self, percent: float) -> Floats:
        """Return, by series, the share of the paths that lie below the outcome's quantile."""
        scale = self.scales[percent > 50]
        return _normal_cdf(self.shift + scale * NormalDist().inv_cdf(percent / 100))

    def correct_chances(self, shares_above: Floats) -> Floats:
        """Return the calibrated probability, from 0 to 1, that the outcome exceeds a limit.

        `shares_above` are the shares of the simulated paths that exceed it, with the series on the
        last axis. On the standard normal scale, past outcomes lay `self.shift` above the paths'
        median, with the spreads `self.scales` below and above that. A share of 0 or 1 is kept.
        """
        is_certain = (shares_above == 0) | (shares_above == 1)
        limit_scores = -_normal_score(np.where(is_certain, 0.5, shares_above)) - self.shift
        scales = np.where(limit_scores > 0, self.scales[1], self.scales[0])
        return np.where(is_certain, shares_above, _normal_cdf(-limit_scores / scales))


@dataclass(frozen=True)
class PeriodCorrections:
    """The corrections of the totals and of the peaks, for one split of the horizon into periods."""

    total: Correction
    peak: Correction


def calibrate_periods(
    calibrator: Calibrator, splits: Sequence[Integers]
) -> list[PeriodCorrections]:
    """Return how to correct the distributions of periods' totals and peaks, for each of `splits`.

    A split cuts the horizon into periods, such as days, and lists their first steps from 0.
    `calibrator` has the past forecasts, and draws sample paths from each one's distribution. The
    actual totals and peaks are ranked among those paths'. A total's distribution is only widened or
    narrowed, as a bias seldom lasts. A peak's is shifted and skewed too, as paths can err in a
    lasting way on how high a series gets.
    """
    log = calibrator.log
    _, horizon, series_count = log.forecasts.shape
    last = len(log.origins) - 1
    count = min(_PATH_VALUES_BUDGET // (_PATH_COUNT * horizon * series_count), _MOST_ORIGINS)
    # The first origins had seen too few errors for their paths to be like today's.
    origins = (
        np.unique(np.linspace(last // 4, last - 1, count).astype(int)) if last else np.zeros(0, int)
    )
    actuals = log.select_origins(origins).actuals
    scores: list[list[Floats]] = [[] for _ in splits]
    for origin, outcomes in zip(origins, actuals, strict=True):
        paths = calibrator.forecast(origin).paths(_PATH_COUNT)
        for split_scores, starts in zip(scores, splits, strict=True):
            split_scores.append(_score_outcomes(paths, outcomes, starts))

    corrections = []
    for split_scores, starts in zip(scores, splits, strict=True):
        by_period = np.concatenate([np.zeros((2, 0, series_count)), *split_scores], axis=1)
        steps = np.diff(starts, append=horizon)
        is_scored = ~np.isnan(by_period[0]).all(axis=1).reshape(-1, len(starts))
        # Forecasts of the same times repeat each other's luck.
        scored_rows = log.target_rows[origins][np.repeat(is_scored, steps, axis=1)]
        periods = len(np.unique(scored_rows)) / steps.mean()
        totals, peaks = by_period
        corrections.append(
            PeriodCorrections(
                _fit_correction(totals, periods, shifts=False),
                _fit_correction(peaks, periods, shifts=True),
            )
        )
    return corrections


def _score_outcomes(paths: Floats, outcomes: Floats, starts: Integers) -> Floats:
    """Rank each period's actual total and peak among the sample paths', as standard normal scores.

    A period is a run of the horizon's steps, such as a day, and `starts` has each one's first step.
    `paths` is paths x steps x series, and `outcomes` is steps x series. The result is (total, peak)
    x periods x series. It is positive for an outcome above most paths, and standard normal if the
    paths are calibrated. It is NaN for a period that lacks over a tenth of its outcomes, has one
    step, or in which all paths agree.
    """
    is_known = ~np.isnan(outcomes + paths[0])
    known_counts = np.add.reduceat(is_known.astype(int), starts)
    steps = np.diff(starts, append=len(outcomes))[:, None]
    is_judged = (known_counts >= (1 - _MOST_MISSING_SHARE) * steps) & (steps > 1)
    scores = []
    for combine, blank in ((np.add, 0), (np.maximum, -np.inf)):
        samples = combine.reduceat(np.where(is_known, paths, blank), starts, axis=1)
        outcome = combine.reduceat(np.where(is_known, outcomes, blank), starts)
        ranks = (samples < outcome).sum(axis=0) + (samples == outcome).sum(axis=0) / 2
        by_half_rank = _normal_score((np.arange(2 * len(paths) + 1) / 2 + 0.5) / (len(paths) + 1))
        varies = samples.max(axis=0) > samples.min(axis=0)
        scores.append(np.where(is_judged & varies, by_half_rank[(2 * ranks).astype(int)], np.nan))
    return np.stack(scores)


def _fit_correction(scores: Floats, periods: float, shifts: bool) -> Correction:
    """Estimate how far past `scores` are from standard normal: a shift by series, and two scales.

    `scores`, forecasts x series, are the outcomes' ranks among their sample paths, as normal
    scores. The scales are for below and above the median. `shifts` is for a bias that lasts, as a
    peak's may; without it, the shift is 0 and the scales are equal. All are shrunk toward no
    correction. `periods` is how many independent outcomes each series has. Series share much of
    their luck, so together they count as the root of their number.
    """
    has_scores = ~np.isnan(scores).all(axis=0)
    shift = np.zeros(scores.shape[1])
    if not has_scores.any():
        return Correction(shift)
    sample_size = periods * np.sqrt(has_scores.sum())
    trust = sample_size / (sample_size + _PATHS_WORTH)
    if shifts:
        shared = trust * np.nanmedian(scores)
        deviations = np.nan_to_num(windows.median(scores) - shared)
        shift = shared + deviations * (has_scores.sum() > 1) * periods / (periods + _SHARED_WORTH)
    residuals = scores - shift
    sides = (residuals < 0, residuals > 0) if shifts else (~np.isnan(residuals),) * 2
    below, above = (_estimate_scale(residuals[is_on_side], trust) for is_on_side in sides)
    return Correction(shift, (below, above))


def _estimate_scale(residuals: Floats, trust: float) -> float:
    """Return the root mean square of `residuals`, shrunk toward 1 unless `trust` is 1."""
    variance = 1 + trust * (np.mean(residuals**2) - 1) if len(residuals) else 1
    return float(np.clip(np.sqrt(variance), 1 / _MOST_SCALE, _MOST_SCALE))
