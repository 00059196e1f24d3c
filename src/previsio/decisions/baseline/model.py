"""Fitting one meter's baseline, and predicting any day from it."""

from dataclasses import dataclass, replace

import numpy as np

from previsio.decisions.baseline.changes import Change, ChangeSearch
from previsio.decisions.baseline.conditions import YEAR_DAYS, Conditions
from previsio.decisions.baseline.regression import Sample, solve_least_squares
from previsio.decisions.baseline.weather import Response, choose_response
from previsio.runtime.arrays import Flags, Floats, Integers

#: The deviation of the kernel that smooths the residuals by date: short enough for a school's term.
_PROFILE_DAYS = 10
#: That profile is shrunk as if so many more years had shown none.
_PROFILE_PRIOR_YEARS = 0.5
#: A steady trend is carried on for at most so many years.
_MOST_TREND_YEARS = 3
#: The residual scale is at least this share of the mean residual's, also where no use is expected.
_LEAST_SCALE_SHARE = 0.1
#: The baseline is tested on each month, by a fit that lacks every third one.
_FOLDS = 3


@dataclass(frozen=True)
class Prediction:
    """What a baseline expects, as a value for each day. It is NaN where the weather is missing."""

    #: In the data's unit, at the baseline's latest level, with any steady trend carried on.
    expected: Floats
    #: The standard deviation of a day's residual. Those of consecutive days are correlated.
    scale: Floats
    #: The regression alone, without the profile by date and the last year's level.
    regular: Floats
    #: The factor by which a steady trend has moved both.
    trend: Floats


@dataclass(frozen=True, eq=False)
class _Structure:
    """All of a baseline but the coefficients of its regression."""

    response: Response
    #: Of a first fit on the weather alone. Holidays and changes act in proportion to that fit.
    shape_coefficients: Floats
    changes: tuple[Change, ...] = ()
    #: Steps that only the low season has shown. They get no term, and so are averaged in.
    unconfirmed_steps: tuple[Change, ...] = ()

    def build_terms(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """Return a meter's regressors that recur every year, and its use by the weather alone.

        The regressors are terms x days: weekdays and degree days, then yearly closures and
        holidays. The second result is a first fit on only the weekdays and the weather, with a
        value for each day. Holidays act in proportion to it.
        """
        calendar = conditions.calendar
        weather_terms = self.response.build_terms(conditions)
        shape = self.shape_coefficients @ weather_terms
        closures = [change for change in self.changes if change.kind == "closure"]
        terms = [closure.build_term(calendar, shape)[None] for closure in closures]
        # Bills have no types of day, and cannot show holidays or the days around them (occasions).
        if self.response.quiet_weekdays is not None:
            terms.append(calendar.occasions * shape)
        if terms:
            terms = [self.response.split_by_day_type(np.concatenate(terms), calendar)]
        return np.concatenate([weather_terms, *terms]), shape

    def build_all_terms(self, conditions: Conditions) -> tuple[Floats, int]:
        """Return all of a meter's regressors, as terms x days, and how many recur every year.

        Those come first: weekdays, weather, holidays and closures. A row for each step change and
        trend follows.
        """
        terms, shape = self.build_terms(conditions)
        steps_and_trends = [
            change.build_term(conditions.calendar, shape)
            for change in self.changes
            if change.kind in ("step", "trend")
        ]
        return np.vstack([terms, *steps_and_trends]), len(terms)


@dataclass(frozen=True, eq=False)
class Baseline:
    """One meter's fitted baseline. `fit_baseline` makes it."""

    _structure: _Structure
    _coefficients: Floats
    #: For each of 365 dates, the mean residual there, in units of `_compute_residual_unit`.
    _profile: Floats
    _mean_size: float
    #: The share by which the last year's use lay above the regression and the profile.
    _level: float
    #: The least use that can be expected: zero, unless the meter has run backwards.
    _floor: float
    #: The residual scale at no use, and its rise with each unit of expected use.
    _scale_line: tuple[float, float]
    #: The days that were learnt from, which leaves out the episodes.
    sample: Sample
    #: The regression on each day of the calendar that it was fitted on, with its steps and trend.
    fitted: Floats
    #: The number of coefficients and balance points that were fitted.
    parameters: int
    #: The correlation of the residuals of consecutive days, or bills.
    autocorrelation: float

    @property
    def response(self) -> Response:
        """Its types of day, balance points and heating season."""
        return self._structure.response

    @property
    def changes(self) -> tuple[Change, ...]:
        """The steps, trends, episodes and closures that it allows for."""
        return self._structure.changes

    @property
    def unconfirmed_steps(self) -> tuple[Change, ...]:
        """The steps that it does not carry on, as no season of high use has followed them."""
        return self._structure.unconfirmed_steps

    def predict(self, conditions: Conditions) -> Prediction:
        """Predict a meter's use on each day of `conditions`, a calendar with its weather.

        The result has, by day: `expected`, the regression plus a correction by date, at the latest
        level; `scale`, the residual's standard deviation; `regular`, the regression alone; and
        `trend`, the factor by which a steady trend has moved both predictions.

        The weather must be of the same kinds as in the fit. A day's use also depends a little on
        the two days before, so include those if you can.
        """
        calendar = conditions.calendar
        terms, _ = self._structure.build_terms(conditions)
        regular = self._coefficients @ terms
        expected = _add_profile(regular, self._profile[calendar.dates], self._mean_size)
        expected = np.maximum(expected, self._floor)
        expected += self._level * np.abs(expected)
        trend = np.ones(len(regular))
        for change in self.changes:
            if change.is_steady and not np.isnan(change.share):
                years = np.clip((calendar.numbers - change.stop) / YEAR_DAYS, 0, _MOST_TREND_YEARS)
                trend *= np.exp(change.share * years)
        intercept, slope = self._scale_line
        return Prediction(
            expected * trend,
            intercept + slope * np.abs(expected),
            np.maximum(regular, self._floor) * trend,
            trend,
        )

    def cross_validate(self, use: Floats, conditions: Conditions) -> Floats:
        """Return 3-fold cross-validated predictions of a meter's daily `use`, in its unit.

        The arguments are those of the fit. A fold is every third month, or every third bill. Only
        the coefficients are fitted again, not the balance points or the dates of changes. The
        result has a value for each day of `conditions`, which is NaN unless the fit learnt from it.
        """
        sample = self.sample
        terms = sample.take(self._structure.build_all_terms(conditions)[0])
        y = sample.take(use)
        if sample.bills is None:
            folds = conditions.calendar.days.month.to_numpy()[sample.rows] % _FOLDS
        else:
            folds = sample.bills[sample.rows] % _FOLDS
        held_out = np.full(len(use), np.nan)
        for fold in np.unique(folds):
            is_held_out = folds == fold
            coefficients = solve_least_squares(terms[:, ~is_held_out], y[~is_held_out])
            held_out[sample.rows[is_held_out]] = coefficients @ terms[:, is_held_out]
        return np.maximum(held_out, self._floor)

    def find_later_changes(
        self, use: Floats, expected: Floats, conditions: Conditions, sample: Sample
    ) -> list[Change]:
        """Find the step changes and one-off episodes in a meter's use after its baseline period.

        `use` and the baseline's prediction, `expected`, have a value for each day of `conditions`,
        and `sample` selects the later days to search. Those days get a level and degree-day slopes
        of their own, so a saving that holds throughout is no change.
        """
        degrees = [slope.count_degrees(conditions) for slope in self.response.slopes]
        terms = np.array([np.ones(len(use)), expected, *degrees])
        search = ChangeSearch(
            use, conditions.calendar, sample, terms, shape=expected, looks_across_years=False
        )
        return search.find_changes()


def fit_baseline(
    use: Floats,
    conditions: Conditions,
    is_learnt: Flags | None = None,
    bills: Integers | None = None,
    finds_changes: bool = True,
) -> Baseline:
    """Fit one meter's baseline: a degree-day regression of its daily use, by type of day.

    Each array has a value for each day of `conditions`, a calendar with its weather. `use` is NaN
    in a gap, and a zero counts as a value. The fit takes the days that `is_learnt` flags, by
    default all, and needs some weeks with their use and weather. The use of other days only shows
    whether an episode comes each year, and whether a trend goes on. For bills, `use` is each one's
    mean day and `bills` numbers them. With `finds_changes`, steps and trends get regressors and
    one-off episodes are left out. Without it, they are averaged in.
    """
    is_usable = ~np.isnan(use) & conditions.is_known
    whole = Sample(np.flatnonzero(is_usable if is_learnt is None else is_usable & is_learnt), bills)
    if not finds_changes:
        return _complete_baseline(
            _fit_weather_response(use, conditions, whole), use, conditions, whole
        )
    # A step in autumn can pass for a late heating season, so changes are first sought without one.
    structure = _fit_weather_response(use, conditions, whole, tries_season=False)
    structure = _add_changes(structure, use, conditions, whole)
    sample = _drop_episodes(whole, structure, conditions)
    levelled = use
    if structure.changes:
        _, _, steps_and_trends = _fit_regression(structure, use, conditions, sample)
        levelled = use - steps_and_trends
    revised = _fit_weather_response(levelled, conditions, sample)
    # `revised` was chosen clear of the changes, and may have a season, so they are sought again.
    if structure.changes or structure.unconfirmed_steps or revised.response.off_season:
        structure = _add_changes(revised, use, conditions, whole)
        sample = _drop_episodes(whole, structure, conditions)
    return _complete_baseline(structure, use, conditions, sample)


def _fit_weather_response(
    use: Floats, conditions: Conditions, sample: Sample, tries_season: bool = True
) -> _Structure:
    """Choose a meter's degree-day regression, and fit it by least squares on the `sample` days.

    `use` has a value for each day of `conditions`. With `tries_season`, the heating may be off for
    part of the year. The result has the chosen form and its coefficients, and no changepoints yet.
    """
    response = choose_response(use, conditions, sample, tries_season)
    terms = sample.take(response.build_terms(conditions))
    return _Structure(response, solve_least_squares(terms, sample.take(use)))


def _add_changes(
    structure: _Structure, use: Floats, conditions: Conditions, sample: Sample
) -> _Structure:
    """Return a regression's `structure` with the steps, trends, episodes and closures of `use`.

    `use` has a value for each day of `conditions`, and `sample` selects the days to search. Steps
    that no season of high use has followed are listed apart, as unconfirmed.
    """
    search = ChangeSearch(use, conditions.calendar, sample, *structure.build_terms(conditions))
    changes = search.find_changes()
    return replace(
        structure,
        changes=tuple(change for change in changes if change.is_confirmed),
        unconfirmed_steps=tuple(change for change in changes if not change.is_confirmed),
    )


def _drop_episodes(sample: Sample, structure: _Structure, conditions: Conditions) -> Sample:
    """Return the training days `sample` without those of the one-off episodes in `structure`.

    An episode stays in if dropping it would leave under a third of the days.
    """
    fewest_days = len(sample.rows) / 3
    for change in structure.changes:
        if change.kind == "episode":
            smaller = sample.drop(change.flag_days(conditions.calendar))
            sample = smaller if len(smaller.rows) >= fewest_days else sample
    return sample


def _fit_regression(
    structure: _Structure, use: Floats, conditions: Conditions, sample: Sample
) -> tuple[Floats, Floats, Floats]:
    """Fit a meter's daily `use` on the regressors of `structure`, by least squares on `sample`.

    Return the coefficients of the regressors that recur every year (calendar and weather), and the
    fitted use in two parts: that of those regressors, and that of the step changes and trends. Both
    parts have a value for each day of `conditions`, in the data's unit.
    """
    terms, yearly_count = structure.build_all_terms(conditions)
    coefficients = solve_least_squares(sample.take(terms), sample.take(use))
    return (
        coefficients[:yearly_count],
        coefficients[:yearly_count] @ terms[:yearly_count],
        coefficients[yearly_count:] @ terms[yearly_count:],
    )


def _complete_baseline(
    structure: _Structure, use: Floats, conditions: Conditions, sample: Sample
) -> Baseline:
    """Fit a meter's baseline on the `sample` days, once `structure` has settled its regressors.

    `use` has a value for each day of `conditions`, a calendar with its weather. After least
    squares, the residuals give three things. The profile is a smooth correction for each date of
    the year. The level is the share by which use lay above the corrected regression, in the last
    year or since a later step change. The scale line is their own standard deviation, as a line in
    the fitted use.
    """
    calendar = conditions.calendar
    coefficients, regular, steps_and_trends = _fit_regression(structure, use, conditions, sample)
    y = sample.take(use)
    floor = 0.0 if y.min() >= 0 else -np.inf
    fitted = np.maximum(regular + steps_and_trends, floor)
    residuals = y - sample.take(fitted)

    sampled = sample.take(regular)
    mean_size = float(np.abs(sampled).mean()) or 1.0
    dates = calendar.dates[sample.rows]
    sums = [
        np.bincount(dates, values, 365)
        for values in (residuals, _compute_residual_unit(sampled, mean_size))
    ]
    from scipy.ndimage import gaussian_filter1d  # Slow to import.

    residual_sums, size_sums = gaussian_filter1d(np.array(sums), _PROFILE_DAYS, mode="wrap")
    profile = residual_sums / (size_sums + _PROFILE_PRIOR_YEARS * mean_size)

    numbers = calendar.numbers[sample.rows]
    steps = [change.stop for change in structure.changes if change.kind == "step"]
    is_latest = numbers >= min(max([numbers[-1] - 364, *steps]), numbers[-1])
    profiled = np.maximum(_add_profile(regular, profile[calendar.dates], mean_size), floor)
    latest = sample.take(profiled)[is_latest]
    shortfall = ((y - sample.take(steps_and_trends))[is_latest] - latest).sum()
    # A summer without heating says nothing of the level, so the divisor has a lower limit.
    level = shortfall / max(np.abs(latest).sum(), mean_size * len(latest) / 2)

    balance_points = [slope.balance_point for slope in structure.response.slopes]
    parameters = int(np.count_nonzero(coefficients) + np.isfinite(balance_points).sum())
    parameters += sum(change.kind in ("step", "trend") for change in structure.changes)
    return Baseline(
        structure,
        coefficients,
        profile,
        mean_size,
        max(float(level), -1),
        floor,
        _fit_scale_line(residuals, np.abs(sample.take(fitted))),
        sample,
        fitted,
        parameters,
        autocorrelation=_measure_autocorrelation(
            residuals if sample.bills is None else sample.average_blocks(residuals)
        ),
    )


def _compute_residual_unit(regular: Floats, mean_size: float) -> Floats:
    """Return the size to which residuals are proportional: halfway from the mean to the day's."""
    return (np.abs(regular) + mean_size) / 2


def _add_profile(regular: Floats, shares: Floats, mean_size: float) -> Floats:
    return regular + shares * _compute_residual_unit(regular, mean_size)


def _fit_scale_line(residuals: Floats, sizes: Floats) -> tuple[float, float]:
    """Return the intercept and slope of the residuals' standard deviation, as a line in `sizes`.

    `sizes` has the absolute fitted value for each residual. The deviation is that of a normal
    distribution with the same mean absolute value. The slope is kept from being negative, and from
    being so steep that the intercept nears zero.
    """
    scales = np.sqrt(np.pi / 2) * np.abs(residuals)
    if not sizes.any():
        return float(scales.mean()), 0.0
    slope = solve_least_squares(np.array([np.ones(len(sizes)), sizes]), scales)[1]
    slope = np.clip(slope, 0, (1 - _LEAST_SCALE_SHARE) * scales.mean() / sizes.mean())
    return float(scales.mean() - slope * sizes.mean()), float(slope)


def _measure_autocorrelation(residuals: Floats) -> float:
    square = residuals @ residuals
    return float(residuals[1:] @ residuals[:-1] / square) if square > 0 else 0.0
