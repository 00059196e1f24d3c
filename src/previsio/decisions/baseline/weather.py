"""A meter's response to the weather: a variable-base degree-day regression, by type of day.

The balance points come from a grid search, and the heating season from alternating that search with
one for the season's dates.
"""

from dataclasses import dataclass, replace

import numpy as np

from previsio.decisions.baseline.conditions import WHOLE_YEAR_DAYS, Calendar, Conditions
from previsio.decisions.baseline.regression import Sample, solve_least_squares
from previsio.runtime.arrays import Flags, Floats

HEATING = -1
COOLING = 1
#: The quantiles of the temperatures that are tried as balance points. A twentieth of a year is
#: enough days for a slope, but too few bills.
_DAILY_QUANTILES = np.linspace(0.05, 0.95, 19)
_BILLED_QUANTILES = np.linspace(0.1, 0.9, 17)
#: Two harmonics and an intercept are five coefficients, which need twice as many bills.
_FEWEST_BILLS_FOR_HARMONICS = 10
#: Weekdays whose mean uses differ by less than this share show no pattern of their own.
_LEAST_WEEKLY_RANGE = 0.1
#: A heating season must raise twice the log likelihood by this much. It adds four parameters.
_SEASON_PENALTY = 12
#: Most real boilers are switched by the weather, on other dates each year. So the dates count as
#: fixed only with this much evidence. With less, the heating is on for so many days more each way.
_FIXED_DATES_PENALTY = 120
_SWITCHING_DAYS = 21
#: The season's dates settle in two or three rounds.
_SEASON_ROUNDS = 3
#: The search stops when new dates would remove less than this share of the squared error.
_LEAST_SEASON_GAIN = 0.02
#: The off season reaches at most so many days each way from midsummer, which leaves some winter.
_MOST_OFF_DAYS = 170


@dataclass(frozen=True)
class Slope:
    """The degree days of heating or of cooling."""

    #: `HEATING` counts degrees below the balance point, and `COOLING` those above it.
    sign: int
    #: In the temperature's unit. NaN stands for the ready-made degree days.
    balance_point: float
    #: The degree days beyond which the slope may change.
    bend: float = 0.0

    def count_degrees(self, conditions: Conditions) -> Floats:
        """Return each day's degree days: how far its temperature is past the balance point.

        `self.sign` is -1 for heating, which counts degrees below that point, and 1 for cooling. A
        balance point of NaN selects the ready-made degree days of `conditions` instead.
        """
        if np.isnan(self.balance_point):
            given = (
                conditions.heating_degrees if self.sign == HEATING else conditions.cooling_degrees
            )
            assert given is not None
            return given
        assert conditions.temperature is not None
        return np.maximum(self.sign * (conditions.temperature - self.balance_point), 0)

    def build_daily_terms(self, conditions: Conditions) -> Floats:
        """Return the heating's or the cooling's regressors, as terms x days.

        They are the degree days, their excess over `self.bend` (a hinge at which the slope may
        change), and the degree days of the two days before, for the heat that a building stores.
        The last row is missing if the degree days came ready-made, with no balance point.
        """
        degrees = self.count_degrees(conditions)
        terms = [degrees, np.maximum(degrees - self.bend, 0)]
        if not np.isnan(self.balance_point):
            recent = self.sign * (conditions.recent_temperature - self.balance_point)
            terms.append(np.maximum(recent, 0))
        return np.array(terms)


@dataclass(frozen=True)
class Response:
    """Which terms of the calendar and the weather a meter's regression has."""

    #: The weekdays of low use, where Monday is 0. None for bills, which show no types of day.
    quiet_weekdays: tuple[int, ...] | None
    heating: Slope | None = None
    cooling: Slope | None = None
    #: The first and the last date without heating, as `Calendar.dates` numbers them.
    off_season: tuple[int, int] | None = None
    #: Whether yearly waves stand in for weather that is not given.
    has_harmonics: bool = False

    @property
    def slopes(self) -> list[Slope]:
        """Those of heating and cooling that the meter has."""
        return [slope for slope in (self.heating, self.cooling) if slope]

    def flag_day_types(self, calendar: Calendar) -> Flags:
        """Flag the working days in one row, and the weekdays of low use in a second: 2 x days.

        A model of bills has no such weekdays, and gets one row that flags every day.
        """
        if self.quiet_weekdays is None:
            return np.ones((1, len(calendar.days)), bool)
        is_quiet = np.array([day in self.quiet_weekdays for day in range(7)])[calendar.weekdays]
        return np.array([~is_quiet, is_quiet])

    def flag_heating_season(self, calendar: Calendar) -> Flags:
        """Flag each day of `calendar` on which the heating is on: all but its off season."""
        if self.off_season is None:
            return np.ones(len(calendar.days), bool)
        first, last = self.off_season
        return np.asarray((calendar.dates - first) % 365 > (last - first) % 365)

    def build_terms(self, conditions: Conditions) -> Floats:
        """Return the regressors of a meter's daily use, as terms x days.

        In order: a dummy for each weekday (for bills, one intercept), any yearly harmonics, any
        cooling degree days, and any heating degree days, which are zero outside the heating season.
        """
        calendar = conditions.calendar
        terms: list[Floats]
        if self.quiet_weekdays is None:
            terms = [np.ones((1, len(calendar.days)))]
        else:
            terms = [(calendar.weekdays == np.arange(7)[:, None]).astype(float)]
        if self.has_harmonics:
            terms.append(self.split_by_day_type(calendar.harmonics, calendar))
        if self.cooling:
            terms.append(self._build_slope_terms(self.cooling, conditions))
        if self.heating:
            terms.append(self.build_heating_terms(conditions) * self.flag_heating_season(calendar))
        return np.concatenate(terms)

    def build_heating_terms(self, conditions: Conditions) -> Floats:
        """Return the heating's degree-day regressors, as terms x days, as if it were on all year.

        Heating that is shut down for a season also gets an intercept for each type of day.
        """
        assert self.heating
        terms = self._build_slope_terms(self.heating, conditions)
        if self.off_season is None:
            return terms
        # A boiler that is on has standing losses in any weather.
        return np.concatenate([terms, self.flag_day_types(conditions.calendar)])

    def split_by_day_type(self, terms: Floats | Flags, calendar: Calendar) -> Floats:
        """Return each of `terms` x days once for each type of day, with zeros on the others."""
        split = self.flag_day_types(calendar)[:, None] * terms
        return split.reshape(-1, len(calendar.days)).astype(float, copy=False)

    def _build_slope_terms(self, slope: Slope, conditions: Conditions) -> Floats:
        if self.quiet_weekdays is None:
            return slope.count_degrees(conditions)[None]
        return self.split_by_day_type(slope.build_daily_terms(conditions), conditions.calendar)


def choose_response(
    use: Floats, conditions: Conditions, sample: Sample, tries_season: bool
) -> Response:
    """Choose the form of a meter's degree-day regression, without its coefficients.

    The result has the weekdays of low use, the heating and cooling balance points and, with
    `tries_season`, any dates on which the heating is off. Without weather, yearly harmonics may
    stand in for it. `use` has a value for each day of `conditions`, of which those of `sample` are
    read.
    """
    calendar = conditions.calendar
    knows_every_season = sample.span >= WHOLE_YEAR_DAYS
    is_daily = sample.bills is None
    if is_daily:
        ordinary = sample.drop(np.asarray(calendar.occasions.any(axis=0)))
        sample = ordinary if len(ordinary.rows) else sample
    response = Response(_find_quiet_weekdays(use, calendar, sample) if is_daily else None)
    if not conditions.has_weather:
        has_room = sample.observations >= _FEWEST_BILLS_FOR_HARMONICS
        return replace(response, has_harmonics=has_room and knows_every_season)
    search = _BalanceSearch(use, conditions, sample, response)
    response = search.choose_slopes(response)
    if tries_season and is_daily and knows_every_season and response.heating:
        return _add_heating_season(response, search)
    return response


def _find_quiet_weekdays(use: Floats, calendar: Calendar, sample: Sample) -> tuple[int, ...]:
    """Return the weekdays (Monday is 0) whose mean use is nearer the lowest than the highest.

    `use` has a value for each day of `calendar`, of which those of `sample` are read. If the
    weekdays hardly differ, the result is Saturday and Sunday.
    """
    weekdays = calendar.weekdays[sample.rows]
    counts = np.bincount(weekdays, minlength=7)
    means = np.bincount(weekdays, use[sample.rows], 7) / np.maximum(counts, 1)
    lowest, highest = means[counts > 0].min(), means[counts > 0].max()
    if highest - lowest <= _LEAST_WEEKLY_RANGE * abs(highest):
        return 5, 6
    return tuple(np.flatnonzero(means < (lowest + highest) / 2).tolist())


class _BalanceSearch:
    """The fit of every pair of a heating and a cooling balance point, from one Gram matrix."""

    def __init__(
        self, use: Floats, conditions: Conditions, sample: Sample, without_slopes: Response
    ) -> None:
        """Prepare a grid search for a meter's heating and cooling balance points.

        `use` has a value for each day of `conditions`, of which those of `sample` are kept, and
        `without_slopes` gives the types of day. The candidates are quantiles of the temperature,
        each with its degree days. They are to explain the use less its weekday's mean, or a bill's
        as it is.
        """
        self.conditions = conditions
        self.sample = sample
        self.y = sample.take(use)
        self._day_types = without_slopes.flag_day_types(conditions.calendar)[:, sample.rows]
        points = np.empty(0)
        if conditions.temperature is not None:
            quantiles = _DAILY_QUANTILES if sample.bills is None else _BILLED_QUANTILES
            ranks = (quantiles * len(sample.rows)).astype(int)
            points = np.unique(np.sort(conditions.temperature[sample.rows])[ranks])
        self._heating_points, self._heating_degrees = self._list_candidates(HEATING, points)
        self._cooling_points, self._cooling_degrees = self._list_candidates(COOLING, points)
        self._deviations = self.y
        if sample.bills is None:
            weekdays = conditions.calendar.weekdays[sample.rows]
            means = np.bincount(weekdays, self.y) / np.maximum(np.bincount(weekdays), 1)
            self._deviations = self.y - means[weekdays]

    def _list_candidates(self, sign: int, points: Floats) -> tuple[Floats, Floats]:
        """Return candidate balance points, and their degree days as candidates x sampled days.

        `sign` is -1 for heating and 1 for cooling, and `points` are the temperatures to try. Before
        them comes an infinite point, with no degree days, which stands for no slope. Any ready-made
        degree days come last, with the point NaN.
        """
        conditions = self.conditions
        points = np.append(sign * np.inf, points)
        degrees = np.zeros((1, len(conditions.calendar.days)))
        if conditions.temperature is not None:
            degrees = np.maximum(sign * (conditions.temperature - points[:, None]), 0)
        given = conditions.heating_degrees if sign == HEATING else conditions.cooling_degrees
        if given is not None:
            points = np.append(points, np.nan)
            degrees = np.vstack([degrees, given])
        return points, self.sample.take(degrees)

    def choose_slopes(self, response: Response) -> Response:
        """Return the regression form `response` with the two balance points of least AICc.

        Every pair of candidates is fitted, for each type of day, within the heating season that
        `response` already has. The heating's point may not lie above the cooling's. Either slope
        becomes None if the use is better explained without it.
        """
        is_on = response.flag_heating_season(self.conditions.calendar)[self.sample.rows]
        variables = np.vstack(
            [self._heating_degrees * is_on, self._cooling_degrees, self._deviations]
        )
        errors = np.zeros((len(self._heating_degrees), len(self._cooling_degrees)))
        for is_of_type in self._day_types:
            if is_of_type.any():
                of_type = variables.compress(is_of_type, axis=1)
                errors += _compute_pair_errors(
                    of_type, is_on[is_of_type], len(self._heating_degrees)
                )

        # A slope is one parameter, and its balance point another. An infinite point stands for no
        # slope, and NaN for ready-made degree days.
        heating_size, cooling_size = (
            np.select([np.isinf(points), np.isnan(points)], [0, 1], 2)
            for points in (self._heating_points, self._cooling_points)
        )
        parameters = 1 + heating_size[:, None] + cooling_size
        count = self.sample.observations
        spare = count - parameters - 1
        rounding = 1e-12 * (self.y @ self.y) + np.finfo(float).tiny
        criterion = count * np.log(np.maximum(errors, rounding))
        criterion += 2 * parameters * count / np.maximum(spare, 1)
        criterion[(spare < 1) | (self._heating_points[:, None] > self._cooling_points)] = np.inf
        heating, cooling = np.unravel_index(criterion.argmin(), criterion.shape)
        return replace(
            response,
            heating=_make_slope(HEATING, self._heating_points[heating], variables[heating]),
            cooling=_make_slope(
                COOLING, self._cooling_points[cooling], self._cooling_degrees[cooling]
            ),
        )


def _make_slope(sign: int, balance_point: float, degrees: Floats) -> Slope | None:
    """Return a degree-day term for heating (`sign` -1) or cooling (1), or None if it never acts.

    `degrees` are each day's degree days at `balance_point`. The term's slope may change at the mean
    of those above zero.
    """
    is_active = degrees > 0
    if not is_active.any():
        return None
    return Slope(sign, float(balance_point), float(degrees[is_active].mean()))


def _compute_pair_errors(variables: Floats, is_on: Flags, heating_count: int) -> Floats:
    """Regress the use on each pair of heating and cooling degree days, with no negative slope.

    `variables` is rows x days: the degree days of `heating_count` candidate balance points for
    heating, then those for cooling, and last the use. There is one intercept for the days when the
    heating `is_on`, and one for the others. Return the sums of squared errors, as heating
    candidates x cooling candidates.
    """
    gram = variables @ variables.T
    for is_in_part in (is_on, ~is_on):
        sums = variables @ is_in_part.astype(float)
        gram -= np.outer(sums, sums) / max(np.count_nonzero(is_in_part), 1)
    heating, cooling = slice(heating_count), slice(heating_count, -1)
    squares = np.where(gram.diagonal() > 1e-9, gram.diagonal(), np.inf)
    with_use = gram[-1]
    slopes_alone = np.maximum(with_use, 0) / squares
    gains_alone = slopes_alone * with_use

    # The Frisch-Waugh theorem gives the cooling slope beside each heating slope.
    cross = gram[heating, cooling]
    cooling_on_heating = cross / squares[heating, None]
    partial_with_use = with_use[cooling] - cooling_on_heating * with_use[heating, None]
    partial_squares = squares[cooling] - cooling_on_heating * cross
    cooling_slope = partial_with_use / np.maximum(partial_squares, 1e-6 * squares[cooling])
    heating_slope = (with_use / squares)[heating, None] - cooling_on_heating * cooling_slope
    joint_gain = heating_slope * with_use[heating, None] + cooling_slope * with_use[cooling]
    joint_gain *= (heating_slope > 0) & (cooling_slope > 0)
    best_alone = np.maximum(gains_alone[heating, None], gains_alone[cooling])
    return np.asarray(gram[-1, -1] - np.maximum(joint_gain, best_alone))


def _add_heating_season(all_year: Response, search: _BalanceSearch) -> Response:
    """Add to a degree-day regression the dates on which its heating is off, if that fits better.

    `all_year` is the regression's form with the heating always on, and `search` has the meter's use
    and finds balance points. The dates and the balance points are chosen in turn, for a few rounds.
    A likelihood-ratio test then decides: weak evidence returns `all_year`, strong evidence the best
    dates, and anything between an off season that is three weeks shorter at each end.
    """
    conditions, sample = search.conditions, search.sample
    dates = conditions.calendar.dates[sample.rows]
    assert all_year.heating
    degrees = sample.take(all_year.heating.count_degrees(conditions))
    # Midsummer is the day of the year on which a yearly wave in the heating degree days is lowest.
    cosine, sine = sample.take(conditions.calendar.harmonics[:2]) @ (degrees.mean() - degrees)
    midsummer = round(np.arctan2(sine, cosine) / (2 * np.pi) * 365)

    response = all_year
    errors = {}
    for round_number in range(_SEASON_ROUNDS + 1):
        terms = sample.take(response.build_terms(conditions))
        coefficients = solve_least_squares(terms, search.y)
        residuals = search.y - coefficients @ terms
        errors[response] = residuals @ residuals
        if round_number == _SEASON_ROUNDS:
            break
        heating_terms = sample.take(response.build_heating_terms(conditions))
        heating = coefficients[-len(heating_terms) :] @ heating_terms
        is_on = response.flag_heating_season(conditions.calendar)[sample.rows]
        residuals_if_off = residuals + heating * is_on
        gains_if_off = (residuals_if_off - heating) ** 2 - residuals_if_off**2

        # The off season grows from midsummer, in each direction as far as it gains most.
        by_date = np.bincount((dates - midsummer) % 365, gains_if_off, 365)
        later = by_date[:_MOST_OFF_DAYS].cumsum()
        earlier = by_date[::-1][:_MOST_OFF_DAYS].cumsum()
        gain = later.max() + earlier.max() - gains_if_off[~is_on].sum()
        if gain <= _LEAST_SEASON_GAIN * errors[response]:
            break
        first = (midsummer - 1 - int(earlier.argmax())) % 365
        last = (midsummer + int(later.argmax())) % 365
        response = search.choose_slopes(replace(response, off_season=(first, last)))
        if not response.heating:
            break
    best = min(errors, key=errors.__getitem__)
    error_ratio = errors[best] / errors[all_year] if errors[all_year] else 1
    if not best.off_season or error_ratio > np.exp(-_SEASON_PENALTY / sample.observations):
        return all_year
    if error_ratio < np.exp(-_FIXED_DATES_PENALTY / sample.observations):
        return best
    first, last = best.off_season
    if (last - first) % 365 <= 2 * _SWITCHING_DAYS:
        return all_year
    midsummer_only = (first + _SWITCHING_DAYS) % 365, (last - _SWITCHING_DAYS) % 365
    response = search.choose_slopes(replace(best, off_season=midsummer_only))
    return response if response.heating else all_year
