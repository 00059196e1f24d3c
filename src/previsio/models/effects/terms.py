"""The terms of the additive regression: trend, level, seasons, holidays and covariates.

Seasons are dummies and Fourier terms. A covariate enters as a linear spline of its value and of the
lags that lead the series, which are found by cross-correlation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from previsio.models.effects.calendar import HOLIDAYS
from previsio.models.global_trees.features import SEASON, YEAR
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import number_days_of_year
from previsio.series.holidays import (
    compute_monthly_shares,
    find_month_bounds,
    flag_bridge_days,
    list_moving_holidays,
    update_holiday_names,
)
from previsio.series.kinds import is_drifting, is_flag, is_rare
from previsio.series.panel import Panel

#: The quantiles at which a curve may bend, between those of its ends.
_KNOTS = (0, 0.05, 0.15, 0.32, 0.5, 0.68, 0.85, 0.95, 1)
#: How far past its range so far a covariate still counts, as a share of that range.
_EXTRAPOLATION_SHARE = 0.5
#: Lags are tried up to so many days, or steps of coarser data: a little over a month.
_LONGEST_LAG_CYCLES = 35
#: Each lag adds a whole spline, so only the best few are kept.
_MOST_LAGS = 2
#: An effect may be spread over the steps around its lag: for a measure, and for a flag.
_LAG_SPREAD = {False: range(-1, 2), True: range(-1, 5)}
#: The squared correlation with a series' changes that a lag must pass.
_LEAST_SHARE = 0.1
#: It must also pass this fraction of the best lag's.
_SHARE_OF_BEST = 0.3
#: The names of the drivers that the trend and the working days are shown under.
TREND = "trend"
WORKING_DAYS = "working days"
#: A flag's effect can change within its runs if they last so many days, and so many have come.
_SHORTEST_RUN_DAYS = 3
_FEWEST_RUNS = 3
#: The least and the most days of a run that have terms. Later ones share the flag's own.
_RUN_DAYS_RANGE = (7, 14)
#: With less than this, a series' time of year cannot be told from the drift of its level.
FEWEST_YEARS = 1.5
#: The waves of a year, in groups that share a penalty.
_HARMONICS = (range(1, 3), range(3, 7), range(7, 13))
_ANGLES = 2 * np.pi * np.arange(13)[:, None] * np.arange(366) / 365
#: Harmonics x cosine and sine x days of the year.
_WAVES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
#: The wandering level is piecewise linear, with at most so many pieces.
_MOST_RAMPS = 40
#: Each piece spans at least so many rows, so that it cannot follow an event.
_ROWS_PER_RAMP = 24


class Role(Enum):
    """What a group of terms is for, which decides whether it is removed from a history."""

    #: How the level has wandered. It is fitted so that no other term takes it on.
    LEVEL = auto()
    #: The trend and the frequency's own season, which other models follow by themselves.
    COURSE = auto()
    #: The time of year, and measures such as the weather, which some other models learn too.
    EFFECT = auto()
    #: Holidays, working days, 0/1 covariates and each series' own prices. These are too rare, or
    #: too particular to a series, for a model of all series' lags to learn.
    OCCASION = auto()


class TermGroup(NamedTuple):
    """Terms that share a ridge penalty. Each is times x series, or one shared column."""

    driver: str
    terms: list[Floats]
    role: Role = Role.EFFECT
    is_yearly: bool = False


@dataclass(frozen=True)
class Curve:
    """One covariate's response curve: a linear spline at each of its lags."""

    name: str
    #: From the least value to the most. A flag has just 0 and 1.
    knots: list[float]
    #: In steps. A covariate that is known ahead has 0 among them.
    lags: list[int]
    #: Whether it is a positive quantity of each series' own, such as a price.
    is_ratio: bool
    #: For a flag that stays on for days, such as a campaign: how many of its first days, and of the
    #: days after it, have a term each. In coarser data these are steps.
    run_days: int = 0

    @property
    def is_flag(self) -> bool:
        """Whether the covariate is 0 or 1. Only such a one has two knots."""
        return len(self.knots) == 2

    def count_lookback_steps(self, cycle: int) -> int:
        """Return how many earlier steps of the covariate are needed to build its terms at one time.

        That is the longest lag, plus the days that are counted since a flag went on or off, plus
        the seven days (or steps) whose mean fills a gap. `cycle` is the steps in a day.
        """
        return max(self.lags) + (self.run_days + 7) * cycle

    def build_terms(self, panel: Panel, logs: bool) -> Iterator[list[Floats]]:
        """Yield the covariate's terms, in groups that share a penalty. Each is times x series.

        A flag gives itself, its product with the weekend, and the days since it went on and off. A
        measure gives a spline of each lag and of its recent means, clipped a little beyond its past
        range. With `logs` the series is a logarithm, and then so is a ratio such as a price.
        """
        cycle = panel.frequency.cycle
        # Only a covariate that is known ahead has the lag 0.
        values = panel.known[self.name] if 0 in self.lags else panel.past[self.name]
        if np.isnan(values).any():
            usual = windows.carried_forward(windows.trailing_mean(values, 7, cycle), cycle)
            values = np.where(np.isnan(values), usual, values)
        inputs = [windows.lag_rows(values, lag) for lag in self.lags]
        if self.is_flag:
            for flag in map(np.nan_to_num, inputs):
                yield [flag]
                if panel.frequency.step.days < 7:
                    yield [flag * (panel.times.day_of_week > 4)[:, None]]
            if self.run_days:
                yield from _build_run_terms(values == 1, self.run_days, cycle)
            return
        knots = np.array(self.knots)
        reach = _EXTRAPOLATION_SHARE * (self.knots[-1] - self.knots[0])
        least = knots[0] - reach
        most = knots[-1] + reach
        if logs and self.is_ratio:
            least = max(least, knots[0] / 2)
            knots = np.log(knots)
        # A building answers to the mean weather of the last day, and of the last three. In daily
        # data the first of those is the value itself, so it is skipped.
        if 0 in self.lags and panel.frequency.step.days < 7:
            inputs += [windows.trailing_mean(values, days * cycle) for days in (1, 3)[cycle == 1 :]]
        for column in inputs:
            column = column.clip(least, most)
            yield from _build_spline_terms(
                np.log(column) if logs and self.is_ratio else column, knots
            )


@dataclass(frozen=True)
class Basis:
    """The choice of the regression's terms, fixed at the fit so that any panel gets the same."""

    #: The last time of the fit by the local clock, and how many years went before it.
    end: str
    years: float
    #: The number of linear pieces in the wandering level.
    ramps: int
    curves: list[Curve]
    #: The holidays that move between the steps of monthly or quarterly data.
    holidays: list[str]
    #: Whether bridge days, or a month's number of working days, have terms.
    has_working_days: bool = False

    @classmethod
    def choose(cls, history: Panel, z: Floats, horizon: int) -> "Basis":
        """Choose the regression's terms for `history`, and note its last time and its years.

        The wandering level gets a linear piece for each 24 days (or coarser steps), up to 40. Each
        useful covariate gets a curve, and monthly or quarterly data gets the holidays that move
        between its steps, such as Easter.

        `z` is the target, as times x series, in logarithms for the positive series. `horizon`, in
        steps, decides which lags of a past-only covariate are of use.
        """
        frequency = history.frequency
        length = len(history.times)
        return cls(
            history.times[-1].tz_localize(None).isoformat(),
            length * (frequency.step / pd.Timedelta(days=365.25)),
            min(length // frequency.cycle // _ROWS_PER_RAMP, _MOST_RAMPS),
            select_curves(history, z, horizon),
            list_moving_holidays(history.holidays) if 28 <= frequency.step.days < 100 else [],
            has_working_days=True,
        )

    def groups(self, panel: Panel, logs: bool, spells: Integers) -> Iterator[TermGroup]:
        """Yield the regression's terms at the panel's times, in groups that share a ridge penalty.

        They are always in this order: the trend, the level's ramps, weekdays, the year, moving
        holidays, working days and covariates. A ramp rises from 0 to 1 over its own piece of the
        fitted history, so together they make a piecewise linear level. A group's role decides when
        its effect is removed from a history for other models.

        `logs` says whether the target is a logarithm. `spells`, 2 x series, is the span of each
        year in which a series has another regime, such as a summer timetable: its first day of the
        year, and the day after its last. Both are 0 if it has none.
        """
        times = panel.times.tz_localize(None)
        years_after_end = (times.to_numpy()[:, None] - np.datetime64(self.end)) / np.timedelta64(
            8766, "h"
        )
        yield TermGroup(TREND, [years_after_end], Role.COURSE)
        if self.ramps > 1:
            ramp_position = (years_after_end / self.years + 1) * self.ramps
            yield TermGroup(
                TREND,
                list((ramp_position - np.arange(self.ramps)[:, None, None]).clip(0, 1)),
                Role.LEVEL,
            )
        weekdays = (
            _encode_one_hot(times.day_of_week, range(7)) if panel.frequency.step.days < 7 else []
        )
        if weekdays:
            yield TermGroup(SEASON, weekdays, Role.COURSE)
        if self.years >= FEWEST_YEARS and panel.frequency.year > 1:
            for group in _build_yearly_terms(panel, weekdays, spells):
                yield group._replace(is_yearly=True)
        for name in update_holiday_names(self.holidays, panel.holidays) if self.holidays else ():
            for share in compute_monthly_shares(name, panel.holidays, times, panel.frequency):
                yield TermGroup(HOLIDAYS, [share], Role.OCCASION, is_yearly=True)
        if self.has_working_days:
            yield from _build_working_day_terms(panel)
        for curve in self.curves:
            for terms in curve.build_terms(panel, logs):
                is_occasion = curve.is_flag or curve.is_ratio
                yield TermGroup(curve.name, terms, Role.OCCASION if is_occasion else Role.EFFECT)


def _build_working_day_terms(panel: Panel) -> Iterator[TermGroup]:
    """Yield the terms that count working days: Monday to Friday, but for the panel's holidays.

    Daily and finer data gets a flag for bridge days: lone working days between two days off. A
    month or a quarter gets the logarithm of its working days' share of its days, and its excess of
    Saturdays over Sundays (trading-day regressors, as in X-13ARIMA-SEATS).
    """
    step_days = panel.frequency.step.days
    if step_days < 7 and panel.holidays:
        is_bridge = flag_bridge_days(panel.times, panel.holidays)
        yield TermGroup(HOLIDAYS, [is_bridge.astype(float)[:, None]], Role.OCCASION)
    elif 28 <= step_days < 100:
        first_days, next_first_days = find_month_bounds(panel.times, panel.frequency)
        holidays = np.array(list(panel.holidays), "M8[D]")
        working, saturdays, sundays = (
            np.busday_count(first_days, next_first_days, weekmask, holidays)[:, None]
            for weekmask in ("1111100", "Sat", "Sun")
        )
        days = (next_first_days - first_days).astype(int)[:, None]
        yield TermGroup(WORKING_DAYS, [np.log(working / days / (5 / 7))], Role.OCCASION)
        yield TermGroup(WORKING_DAYS, [(saturdays - sundays).astype(float)], Role.OCCASION)


def _build_run_terms(is_on: Flags, days: int, cycle: int) -> Iterator[list[Floats]]:
    """Yield two groups of `days` dummies: for the days since a flag went on, and went off.

    Dummy d is 1 on day d of that state, so that a campaign's effect can fade, and a dip can follow
    it. `is_on` and each dummy are times x series, and `cycle` is the steps in a day.
    """
    rows = np.arange(len(is_on))[:, None]
    for state in (is_on, ~is_on):
        last_row_before = np.maximum.accumulate(np.where(state, -np.inf, rows), axis=0)
        days_in_state = np.floor((rows - last_row_before - 1) / cycle)
        yield [(state & (days_in_state == day)).astype(float) for day in range(days)]


def _count_run_days(is_on: Flags, cycle: int) -> int:
    """Return how many of a 0/1 covariate's first days on, and off again, get a dummy each.

    The dummies let an effect change within a run, a stretch in which the covariate stays 1, such as
    a campaign. The count is the runs' mean length, kept within 7 to 14, or 0 if they are brief or
    too few. `is_on` is times x series, and `cycle` is the steps in a day.
    """
    run_count = np.count_nonzero(is_on[1:] & ~is_on[:-1])
    mean_days = is_on.sum() / max(run_count, 1) / cycle
    if run_count < _FEWEST_RUNS * is_on.shape[1] or mean_days < _SHORTEST_RUN_DAYS:
        return 0
    return int(np.clip(round(mean_days), *_RUN_DAYS_RANGE))


def _build_yearly_terms(
    panel: Panel, weekdays: list[Floats], spells: Integers
) -> Iterator[TermGroup]:
    """Yield the yearly groups of terms: month dummies, Fourier terms, and each series' spell.

    Monthly and coarser data gets only the months and the slowest waves. With `weekdays`, the slow
    waves may differ at weekends, and the spell by weekday.

    `weekdays` holds seven 0/1 columns from Monday on, or none for weekly and coarser data. A spell
    is a span of the year in which a series differs. `spells` is 2 x series: its first day of the
    year, and the day after its last.
    """
    times = panel.times
    year = panel.frequency.year
    day = number_days_of_year(times)[:, None]

    def fourier_terms(numbers: range) -> list[Floats]:
        return [wave[day] for number in numbers if 2 * number < year for wave in _WAVES[number]]

    months = _encode_one_hot(times.month, range(1, 13))
    if year <= 12:
        yield TermGroup(SEASON, months, Role.COURSE)
        if smooth := fourier_terms(_HARMONICS[0]):
            yield TermGroup(SEASON, smooth, Role.COURSE)
        return
    yield TermGroup(YEAR, months)
    yield from (TermGroup(YEAR, terms) for terms in map(fourier_terms, _HARMONICS) if terms)
    first, last = spells if (spells != spells[:, :1]).any() else spells[:, :1]
    # The spell and the weekend are centred on their means, so that they do not shift the level.
    spell = ((day >= first) & (day < last)) - (last - first) / 365
    yield TermGroup(YEAR, [spell])
    if weekdays:
        weekend = weekdays[5] + weekdays[6] - 2 / 7
        yield TermGroup(YEAR, [weekend * wave for wave in fourier_terms(_HARMONICS[0])])
        yield TermGroup(YEAR, [spell * weekday for weekday in weekdays])


def _encode_one_hot(values: pd.Index, choices: range) -> list[Floats]:
    """Return a 0/1 column, times x 1, for each of `choices`."""
    return list((values.to_numpy()[:, None] == np.array(choices)[:, None, None]).astype(float))


def _build_spline_terms(values: Floats, knots: Floats) -> Iterator[list[Floats]]:
    """Yield a linear spline's two groups of terms: a line through the median, and the hinges.

    Each group has its own ridge penalty, so the bends can shrink away while the slope stays. A
    hinge acts from its knot away from the median. A missing value counts as the median.

    `knots` are ascending quantiles, with the median in the middle. The first and last are the
    range's ends, and get no hinge. Each term has the shape of `values`.
    """
    middle = len(knots) // 2
    values = np.where(np.isnan(values), knots[middle], values)
    yield [values - knots[middle]]
    below = [np.maximum(knot - values, 0) for knot in knots[1 : middle + 1]]
    yield below + [np.maximum(values - knot, 0) for knot in knots[middle:-1]]


def select_curves(history: Panel, z: Floats, horizon: int) -> list[Curve]:
    """Choose the covariates that may explain `z`, each with the lags and knots of its spline.

    `z` is the regression's target, as times x series, in logarithms for the positive series. Lags
    are in steps, and knots are quantiles in the covariate's unit.

    A lag is kept if the covariate's changes lead the series' changes by it. In daily and coarser
    data its neighbours are kept too, as an effect may spread. A covariate that is known ahead also
    gets the lag 0. A past-only one's best lags are sought from `horizon` steps on, or from one
    cycle (day) if that is less.

    A rare flag that all series share is left to the calendar of events, unless it acts later or
    stays on for days. A covariate that only drifts, such as a population, cannot be told from a
    trend and is left out.
    """
    curves = []
    frequency = history.frequency
    changes = _difference(z, frequency.season)
    for name, values in {**history.past, **history.known}.items():
        is_binary = is_flag(values)
        is_known = name in history.known
        varies = (np.fmax.reduce(values) > np.fmin.reduce(values)).any()
        is_occasion = is_binary and values.shape[1] == 1 and is_rare(values)
        # A name with "=" is one category of a column, such as one named holiday.
        if not varies or (is_occasion and "=" in name) or is_drifting(values):
            continue
        shares = _correlate_by_lag(changes, _difference(values, frequency.season), frequency.cycle)
        # What is only known up to the origin must lead by enough to be of use.
        first_lag = 1 if is_known else min(horizon, frequency.cycle)
        least_share = _SHARE_OF_BEST * shares[0 if is_known else first_lag :].max(initial=0)
        ranked = np.argsort(-shares[first_lag:], kind="stable")[:_MOST_LAGS] + first_lag
        leading = [int(lag) for lag in ranked if shares[lag] > least_share]
        if frequency.cycle == 1:
            leading = sorted(
                {lag + offset for lag in leading for offset in _LAG_SPREAD[is_binary]} - {0}
            )
        run_days = _count_run_days(values == 1, frequency.cycle) if is_binary and is_known else 0
        if is_occasion and not leading and not run_days:
            continue
        lags = [0, *leading] if is_known else leading
        knots = [0.0, 1.0] if is_binary else np.nanquantile(values, _KNOTS).tolist()
        if lags:
            # A positive quantity of each series' own, such as a price, can act in logarithms.
            is_ratio = knots[0] > 0 and values.shape[1] > 1
            curves.append(Curve(name, knots, lags, is_ratio, run_days))
    return curves


def _difference(values: Floats, season: int) -> Floats:
    """Return first differences, less their seasonal mean, with spikes clipped and gaps as zero.

    This prewhitens a series for cross-correlation, in which a shared trend or season, or one spike,
    would pass for a lead. `values` and the result are times x series, on the same scale. `season`
    is in steps. With eight seasons or fewer, no seasonal mean is removed.
    """
    changes = values - windows.lag_rows(values, 1)
    if len(values) > 8 * season:
        changes -= windows.mean(windows.fold_into_cycles(changes, season))[
            np.arange(len(values)) % season
        ]
    limit = 4 * np.sqrt(windows.mean(changes**2))
    return np.nan_to_num(changes.clip(-limit, limit))


def _correlate_by_lag(changes: Floats, covariate_changes: Floats, cycle: int) -> Floats:
    """Return, for each lag from 0, the squared cross-correlation, averaged over the series.

    `changes` is times x series, and `covariate_changes`, which leads, is broadcastable to that.
    Lags are in steps, with `cycle` steps to a day. A value that is small, or may be chance, is 0.
    """
    lag_count = min(_LONGEST_LAG_CYCLES * cycle, len(changes) // 4) + 1
    fft_size = 1 << (len(changes) + lag_count).bit_length()
    spectrum = (
        np.fft.rfft(changes, fft_size, axis=0)
        * np.fft.rfft(covariate_changes, fft_size, axis=0).conj()
    )
    products = np.fft.irfft(spectrum, fft_size, axis=0)[:lag_count]
    squares = windows.divide_or_nan(
        products**2, (changes**2).sum(axis=0) * (covariate_changes**2).sum(axis=0)
    )
    rows = np.maximum(np.count_nonzero(changes, axis=0), 1)
    # By chance, a squared correlation of n changes is about 1 / n, and a mean over k series strays
    # from that in proportion to 1 / sqrt(k). The bound is wide, as many lags are tried.
    chance = (2 + 25 / np.sqrt(len(rows))) * np.mean(1 / rows[rows >= np.median(rows)])
    shares = np.nan_to_num(windows.mean(squares.T))
    return np.where(shares > max(_LEAST_SHARE, chance), shares, 0)
