"""Detection of closures and events among a history's occasions.

An *occasion* is a named set of times, such as a date or a day near Easter. It is a *closure* of a
series that is nearly always zero then, and an *event* if the series keeps departing from its level
and usual week by more than chance. Events are chosen greedily, and sized by medians.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.models.effects.calendar import (
    IS_OFF,
    IS_ON,
    Calendar,
    flag_covariate_state,
    get_occasion_covariate,
)
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.calendars import (
    DATE_PREFIX,
    flag_significant_occasions,
    locate_occasions,
    number_days_of_year,
)
from previsio.series.frequency import Frequency
from previsio.series.holidays import (
    is_the_holiday_itself,
    list_holiday_occasions,
    list_moving_holidays,
    locate_holiday_occasion,
)
from previsio.series.kinds import has_stopped, is_flag, is_rare
from previsio.series.panel import Panel

#: The days around a time that give its level. An event lasts less than half of them.
_LEVEL_DAYS = 71
#: Coarse data takes at least so many steps for that, to keep the median steady.
_FEWEST_LEVEL_STEPS = 15
#: In robust deviations: the sizes of departure that are counted, up and down.
_DEPARTURE_SIZES = (0.6, 1.5, 3.0, 6.0)
#: The share of an occasion's times that must depart in the same way for it to be an event.
_LEAST_AGREEMENT = 0.75
#: From so many series on, their median shows the events that they share.
_FEWEST_FOR_MEDIAN = 3
#: The share of an occasion's values that must be zero for it to be a closure.
_CLOSED_SHARE = 0.9
#: The chance that a flag's zeros are a coincidence must be below this.
_COINCIDENCE = 1e-3
#: A shorter yearly closure is found date by date.
_SHORTEST_SEASON_DAYS = 28
#: An event's size must pass so many standard errors, since hundreds of occasions are tried.
_LEAST_STANDARD_ERRORS = 3.5


class CalendarFinder:
    """The search for one history's closures and events, on whole days even in finer data."""

    def __init__(self, history: Panel) -> None:
        """List the candidate occasions: calendar days, days near holidays, and rare 0/1 covariates.

        Each is kept by name, with its row numbers in `history` after aggregation to whole days.
        """
        self._history = history
        self._flags = [name for name, values in history.known.items() if is_flag(values)]
        self._days = days = _aggregate_to_days(history, self._flags)
        self._occasions = _find_rare_flag_occasions(days, self._flags)
        # `year` is in steps, so this leaves out quarterly and yearly data.
        if history.frequency.year > 4:
            self._occasions = locate_occasions(days.times, days.frequency) | self._occasions
        if history.frequency.step.days <= 7:
            for name in list_holiday_occasions(history.holidays):
                rows = locate_holiday_occasion(name, days.holidays, days.times, days.frequency)
                if len(rows):
                    self._occasions[name] = rows
        # The first occasion wins a tie. A few years' holidays may all be the second Monday of a
        # month by chance, and only the calendar knows the next.
        ordered = sorted(self._occasions, key=is_the_holiday_itself, reverse=True)
        self._occasions = {name: self._occasions[name] for name in ordered}

    def find_closures(self) -> Calendar:
        """Find when each series of the history is shut, and so zero, and return that as a calendar.

        Its `closures` have a flag per series, under the name of each condition: a state of a 0/1
        covariate, a date in a closed span of the year, or another recurring day, such as a holiday.
        """
        history = self._history
        days = self._days
        calendar = Calendar(history.ids, np.zeros(len(history.ids), bool))
        if not (history.y == 0).any():
            return calendar
        names = [state + name for name in self._flags for state in (IS_ON, IS_OFF)]
        by_flag = find_closing_flags(
            history.y, {name: flag_covariate_state(name, history.known) for name in names}
        )
        # Dates are searched on whole days, so only flags that hold for whole days can mask them.
        by_day = {
            name: closes
            for name, closes in by_flag.items()
            if get_occasion_covariate(name) in days.known
        }
        by_day |= find_closed_seasons(days)
        # Zeros of a known closure, or of a discontinued series, are no evidence for another.
        unexplained = np.where(replace(calendar, closures=by_day).closed(days), np.nan, days.y)
        unexplained[:, has_stopped(unexplained, days.frequency.season)] = np.nan
        for name, closes in find_closing_occasions(unexplained, self._occasions).items():
            by_day[name] = closes | by_day.get(name, False)
        return replace(calendar, closures=by_day | by_flag)

    def add_events(self, calendar: Calendar, y: Floats) -> Calendar:
        """Return `calendar` with the events found in `y`, as log factors or else as amounts.

        `y` is times x series: the history without its closures and its other effects. An event is a
        recurring departure on an occasion, such as a date. It gets a size for each series: a log
        factor where the result's `multiplies` is true, else an amount in `y`'s unit.
        """
        raw = self._history.y
        has_few_zeros = (y == 0).sum(axis=0) <= 0.1 * (y > 0).sum(axis=0)
        # An amount for the whole day would also fall on the hours that are always zero.
        multiplies = ~(raw < 0).any(axis=0) & (has_few_zeros | (self._history.frequency.cycle > 1))
        daily = _aggregate_to_days(replace(self._history, y=y), []).y
        z = np.where(multiplies, np.log(np.where(daily > 0, daily, np.nan)), daily)
        # The week's own pattern is not an event.
        candidates = {
            name: rows for name, rows in self._occasions.items() if not name.startswith("weekday")
        }
        events = {}
        if candidates:
            departure = remove_level_and_season(z, self._days.frequency)
            events = find_events(departure, candidates, multiplies)
        return replace(calendar, multiplies=multiplies, events=events)


def remove_level_and_season(z: Floats, frequency: Frequency) -> Floats:
    """Return `z`, times x series, less its weekday's or month's median and a centred median level.

    Weekly data keeps its season: there a yearly peak is an event, which may move between weeks. The
    level's window is `_LEVEL_DAYS` days, and at least `_FEWEST_LEVEL_STEPS` steps. The result has
    the shape and the scale of `z`.
    """
    step_days = frequency.step.total_seconds() / 86_400
    span = max(round(_LEVEL_DAYS / step_days) | 1, _FEWEST_LEVEL_STEPS)
    season = frequency.season if frequency.season <= 12 else 1
    slots = np.arange(len(z)) % season
    profile = np.zeros((season, z.shape[1]))
    if season > 1:
        detrended = z - windows.trailing_mean(z, season)
        profile = np.nan_to_num(windows.median(windows.fold_into_cycles(detrended, season)))
    adjusted = z - profile[slots]
    has_values = ~np.isnan(z).all(axis=0)
    if has_values.any():
        adjusted[:, has_values] -= windows.centred_median(adjusted[:, has_values], span)
    return np.asarray(adjusted)


def find_events(
    departure: Floats, occasions: Mapping[str, Integers], comparable: Flags
) -> dict[str, Floats]:
    """Find the occasions, such as dates, on which series keep departing from their usual values.

    `departure` is times x series, without level or season, and `occasions` gives each one's row
    numbers. Events are first sought in the median of the series flagged `comparable`, which share a
    logarithmic scale, and then in what is left of each series. Return, by occasion, a size for each
    series on the scale of `departure`: 0 where it has no such event.
    """
    departure = departure.copy()
    events = {}
    if comparable.sum() >= _FEWEST_FOR_MEDIAN:
        noise = windows.robust_deviation(departure)
        shared = windows.median(departure[:, comparable].T)[:, None]
        for name, (size,) in _find_events_by_series(shared, occasions).items():
            events[name] = comparable * _shrink_toward_shared(
                size, departure[occasions[name]], noise
            )
            departure[occasions[name]] -= events[name]
    for name, sizes in _find_events_by_series(departure, occasions).items():
        events[name] = events.get(name, 0) + sizes
    return events


def _find_events_by_series(
    departure: Floats, occasions: Mapping[str, Integers]
) -> dict[str, Floats]:
    """Find each series' events on its own, and return by occasion a size for every series.

    `departure` is times x series, without level or season, and `occasions` gives each one's row
    numbers. Occasions on which a series keeps passing a threshold are shortlisted, and then chosen
    greedily. A size is the median departure, or 0 for no event.
    """
    noise = windows.robust_deviation(departure)
    seen = ~np.isnan(departure)
    exceedances = [sign * departure > size * noise for size in _DEPARTURE_SIZES for sign in (1, -1)]
    shortlist = flag_significant_occasions(occasions, exceedances, seen, _LEAST_AGREEMENT)
    names = np.array(list(occasions))
    events: dict[str, Floats] = {}
    for series in np.flatnonzero(shortlist.any(axis=0)):
        candidates = {str(name): occasions[name] for name in names[shortlist[:, series]]}
        for name, size in _select_events(
            departure[:, series].copy(), candidates, noise[series]
        ).items():
            events.setdefault(name, np.zeros(len(noise)))[series] = size
    return events


def _select_events(
    departure: Floats, candidates: Mapping[str, Integers], noise: float
) -> dict[str, float]:
    """Select one series' recurring events greedily, and return each one's median departure by name.

    `departure` has a value for each time, without level or season, and `noise` is its robust
    standard deviation. `candidates` gives the row numbers of each occasion, such as a date. They
    are tried in order of the absolute error that their median saves. Each accepted median is
    subtracted from `departure` in place, so other names for the same days lapse.
    """

    def score_candidate(name: str) -> tuple[float, float]:
        """Return the occasion's median departure, and the error that it saves; 0 if unclear."""
        values = departure[candidates[name]]
        values = values[~np.isnan(values)]
        size = float(np.median(values))
        agrees = values * np.sign(size) > max(0.4 * abs(size), 0.5 * noise)
        is_clear = (
            agrees.mean() >= _LEAST_AGREEMENT
            and abs(size) * np.sqrt(len(values)) > _LEAST_STANDARD_ERRORS * noise
        )
        gain = float(np.abs(values).sum() - np.abs(values - size).sum())
        # Midway through an event of several days, its dates still to come have been seen one year
        # less, and so save less error. The bonus keeps them ahead of other names for those days.
        head_start = 1.5 * abs(size) * (name.startswith(DATE_PREFIX) and bool(agrees.all()))
        return size, is_clear * (gain + head_start)

    chosen = {}
    for name in sorted(candidates, key=lambda name: -score_candidate(name)[1]):
        size, gain = score_candidate(name)
        if gain > 0:
            chosen[name] = size
            departure[candidates[name]] -= size
    return chosen


def _shrink_toward_shared(shared: float, departures: Floats, noise: Floats) -> Floats:
    """Return each series' event size: its median, shrunk toward the `shared` size (James-Stein).

    `departures` is the occasion's times x series, and `noise` each series' robust deviation. A
    departure is a value less its level and season. `shared` is the event's size in the median over
    the series. All are on one scale, and so is the result, which has a value per series.
    """
    difference = np.nan_to_num(windows.median(departures) - shared)
    # Roughly the sampling variance of a median, which for normal noise is pi / 2 times a mean's.
    variance = windows.divide_or_nan(2 * noise**2, np.count_nonzero(~np.isnan(departures), axis=0))
    trust = np.nan_to_num(1 - windows.divide_or_nan(variance, difference**2)).clip(0, 1)
    return np.asarray(shared + trust * difference)


def find_closing_flags(y: Floats, flags: Mapping[str, Flags]) -> dict[str, Flags]:
    """Find the 0/1 conditions under which some series are nearly always zero.

    `y` is times x series, and each of `flags` is broadcastable to that. Return, by the name of each
    such condition, a flag per series that it closes. The zeros must be too many to be a
    coincidence, in a series that is not mostly zero anyway. Series with too little history to show
    a closure get it too, if more series prove it than contradict it.
    """
    zero = y == 0
    seen = ~np.isnan(y)
    closures = {}
    for name, flag in flags.items():
        flagged_count = (seen & flag).sum(axis=0)
        zero_count = (zero & flag).sum(axis=0)
        zero_rate_elsewhere = ((zero & ~flag).sum(axis=0) + 0.5) / ((seen & ~flag).sum(axis=0) + 1)
        is_always = zero_count >= _CLOSED_SHARE * flagged_count
        closes = (
            is_always
            & (zero_rate_elsewhere**zero_count < _COINCIDENCE)
            & (zero_rate_elsewhere < 0.7)
        )
        if closes.any():
            closures[name] = _extend_to_young_series(closes, is_always)
    return closures


def find_closed_seasons(days: Panel) -> dict[str, Flags]:
    """Find the spans of four weeks or more in which a series was zero in two or more years.

    Return, by the occasion name of each date in such a span, a flag per series that is closed then.
    These zeros are too common in that series for any one date to stand out. `days` is a daily or
    weekly panel; a coarser one gives nothing.
    """
    step_days = days.frequency.step.days
    if step_days > 7 or len(days.times) < days.frequency.year + _SHORTEST_SEASON_DAYS / step_days:
        return {}
    zeros, nonzeros = np.zeros((2, 365, len(days.ids)), int)
    for offset in range(step_days):
        day = number_days_of_year(days.times + pd.Timedelta(days=offset)) - 1
        np.add.at(zeros, day, days.y == 0)
        np.add.at(nonzeros, day, np.abs(days.y) > 0)
    # Where most values are zero anyway, a quiet month proves nothing.
    is_busy = nonzeros.sum(axis=0) > 2 * (zeros * (nonzeros > 0)).sum(axis=0)
    closed = np.zeros(zeros.shape, bool)
    for series in np.flatnonzero(is_busy & (zeros > 1).any(axis=0)):
        open_days = np.flatnonzero(nonzeros[:, series])
        for last, reopens in zip(open_days, [*open_days[1:], open_days[0] + 365], strict=True):
            between = np.arange(last + 1, reopens) % 365
            if np.count_nonzero(zeros[between, series] > 1) >= _SHORTEST_SEASON_DAYS:
                # A week has the occasions of all its days, and one closed day would close it.
                closed[between[step_days - 1 : len(between) - step_days + 1], series] = True
    dates = list(pd.date_range("2001", periods=365))
    closures = {
        f"{DATE_PREFIX} {dates[day]:%m-%d}": closed[day]
        for day in np.flatnonzero(closed.any(axis=1))
    }
    # 29 February follows 1 March, which is day 59 from 0.
    return closures | ({f"{DATE_PREFIX} 02-29": closed[59]} if closed[59].any() else {})


def find_closing_occasions(y: Floats, occasions: Mapping[str, Integers]) -> dict[str, Flags]:
    """Find the occasions on which some series are nearly always zero.

    An occasion is a recurring kind of day, such as a date, and `occasions` gives each one's row
    numbers in `y`, times x series. Return, by occasion, a flag per series that it closes. The
    commonest closures are found first and masked. A second pass then finds those that they hid by
    making a zero look usual.
    """
    y = y.copy()
    names = list(occasions)
    closures: dict[str, Flags] = {}
    for _ in range(2):
        shortlist = flag_significant_occasions(occasions, [y == 0], ~np.isnan(y), _CLOSED_SHARE)
        rows = np.flatnonzero(shortlist.any(axis=1))
        for row in sorted(rows, key=lambda row: -_rank_occasion(names[row], occasions)):
            times = occasions[names[row]]
            count = (~np.isnan(y[times])).sum(axis=0)
            zero_count = (y[times] == 0).sum(axis=0)
            is_always = zero_count >= _CLOSED_SHARE * count
            # Zeros that another closure explains are no evidence for this one.
            closes = shortlist[row] & is_always & (zero_count >= 2)
            if closes.any():
                closes = _extend_to_young_series(closes, is_always)
                closures[names[row]] = closes | closures.get(names[row], False)
                y[np.ix_(times, closes)] = np.nan
    return closures


def _rank_occasion(name: str, occasions: Mapping[str, Integers]) -> int:
    """Return the priority of the occasion `name` as a closure; the highest is tried first.

    It is its number of rows in `occasions`, plus 2 for a fixed date. A date wins a near tie
    because, during a closure, its dates still to come have been seen one year less.
    """
    return len(occasions[name]) + 2 * name.startswith(DATE_PREFIX)


def _extend_to_young_series(closes: Flags, is_always: Flags) -> Flags:
    """Flag the series that a closure applies to, including those too young to prove it.

    Both arguments have a flag per series. `closes` marks those with significant evidence, and
    `is_always` those that were nearly always zero on the occasion, or never saw it. Return
    `is_always` if more series prove the closure than contradict it, and else `closes`.
    """
    return is_always if closes.sum() > (~is_always).sum() else closes


def _aggregate_to_days(panel: Panel, flags: list[str]) -> Panel:
    """Return a daily panel of means, with NaN for a day that is over two hours short of values.

    A day is short against the series' median number of values a day. `flags` names 0/1 covariates,
    and only those that are constant within each day are kept. Daily and coarser data is returned as
    it is.
    """
    if panel.frequency.cycle == 1:
        return panel
    dates = panel.times.tz_localize(None).normalize()
    groups = pd.DataFrame(panel.y).groupby(dates)
    counts = groups.count()
    means = groups.mean()
    y = means.where(counts >= counts.where(counts > 0).median() - panel.frequency.cycle // 12)
    by_day = {
        name: pd.DataFrame(panel.known[name]).groupby(dates).mean().to_numpy() for name in flags
    }
    known = {name: values for name, values in by_day.items() if is_flag(values)}
    times = pd.DatetimeIndex(y.index)
    daily = Frequency(pd.offsets.Day())
    return Panel(panel.ids, times, daily, y.to_numpy(), known, holidays=panel.holidays)


def _find_rare_flag_occasions(days: Panel, flags: list[str]) -> dict[str, Integers]:
    """Return the rows of `days` at which each rare 0/1 covariate is 1, under "on:<name>".

    Of the covariates named in `flags`, only those that all series share count. One that marks a
    moving holiday, named "<column>=<holiday>", is left out.
    """
    # Each day around a moving holiday is an occasion already. Its flag would lump them together.
    moving = list_moving_holidays(days.holidays)
    shared = {
        name: days.known[name]
        for name in flags
        if name in days.known and name.partition("=")[2] not in moving
    }
    return {
        IS_ON + name: np.flatnonzero(values == 1)
        for name, values in shared.items()
        if values.shape[1] == 1 and is_rare(values) and (values == 1).any()
    }
