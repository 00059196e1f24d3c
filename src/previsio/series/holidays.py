"""Named public holidays: matching their names across calendars, and the days around them.

A name gets labels, as in `Eid al-Fitr (estimated)`, and changes between versions of the `holidays`
package. A model learns each holiday's effect under one name, and needs that name ever after.
Names are matched by their dates, or else by Ratcliff-Obershelp similarity.

The days around a holiday that moves are occasions, such as `near Chinese New Year -3`.
"""

import re
from collections.abc import Mapping
from datetime import date, timedelta
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import chain

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series.frequency import Frequency

#: The name of each public holiday. Two on one day are written `a; b`.
Holidays = Mapping[date, str]
SEPARATOR = "; "
_ESTIMATE = re.compile(r" \(estimated\)$|, estimated(?=\)$)")
_OBSERVED = " (observed)"
#: A holiday is observed within this many days of its own date.
_FURTHEST_MOVE = 10
#: A calendar corrects an estimated date by up to this many days.
_LARGEST_CORRECTION = 2
#: The share of two names' letters that must agree, by Ratcliff and Obershelp's measure.
_LEAST_SIMILARITY = 0.7
_COMMON_WORDS = ("day", "of", "the", "s", "observed")
#: How the name of an occasion around a moving holiday starts.
NEAR_PREFIX = "near "
#: The days from a holiday that may belong to it: the run-up, the day itself, and its aftermath.
_WINDOWS = (range(-14, 0), range(1), range(1, 15))
#: A holiday that moves by more than this may have so long a run-up, as Ramadan is to Eid al-Fitr.
_LONGEST_RUN_UP_DAYS = 31
#: Stands in place of an offset for all the days of a feast.
_WHOLE_FEAST = "feast"
#: A feast goes on after a weekend, with the days that are given in lieu.
_LONGEST_BREAK = timedelta(days=3)


def group_days_by_name(holidays: Holidays) -> dict[str, list[date]]:
    """Return each holiday's days, in order."""
    days: dict[str, list[date]] = {}
    for day, names in sorted(holidays.items()):
        for name in names.split(SEPARATOR):
            days.setdefault(name, []).append(day)
    return days


def rename_holidays(holidays: Holidays, new_names: Mapping[str, str]) -> dict[date, str]:
    """Replace the names that `new_names` has, and keep the others."""
    renamed = {}
    for day, names in holidays.items():
        distinct = dict.fromkeys(new_names.get(name, name) for name in names.split(SEPARATOR))
        renamed[day] = SEPARATOR.join(distinct)
    return renamed


def strip_estimate(name: str) -> str:
    """Remove the label which says that a holiday's date is not yet confirmed."""
    return _ESTIMATE.sub("", name)


def strip_estimates(holidays: Holidays) -> dict[date, str]:
    """Remove the label `(estimated)` from every name of a calendar."""
    names = group_days_by_name(holidays)
    return rename_holidays(holidays, {name: strip_estimate(name) for name in names})


def strip_labels(holidays: Holidays) -> dict[date, str]:
    """Name each holiday alike in all years: estimated or confirmed, on its date or moved.

    A day off that is added to a holiday on a weekend keeps its `(observed)`, and so its own
    effect: a shop that closes on Christmas Day may well open on the Monday after it.
    """
    holidays = strip_estimates(holidays)
    days = group_days_by_name(holidays)
    stripped: dict[date, str] = {}
    for day, names in holidays.items():
        moved = {}
        for name in names.split(SEPARATOR):
            plain = name.removesuffix(_OBSERVED)
            if not _is_near(day, days.get(plain, []), _FURTHEST_MOVE):
                moved[name] = plain
        stripped |= rename_holidays({day: names}, moved)
    return stripped


def match_by_dates(old: Mapping[str, list[date]], new: Mapping[str, list[date]]) -> dict[str, str]:
    """Find the holidays that were renamed between two calendars, and return {new name: old name}.

    Both calendars have each holiday's days by name. A new holiday matches the old one that fell on
    over half of its days, in the old calendar's years. One that kept its name and about its dates
    is left out, as is one with no match.
    """
    old_years = {day.year for days in old.values() for day in days}
    matches = {}
    for name, all_days in new.items():
        days = {day for day in all_days if day.year in old_years}
        if any(_is_near(day, old.get(name, []), _LARGEST_CORRECTION) for day in days):
            continue
        candidates = [other for other in old if 2 * len(days.intersection(old[other])) > len(days)]
        if candidates:
            # Of two holidays on the same days, it is the one whose name has gone.
            matches[name] = min(
                candidates, key=lambda other: (len(days ^ set(old[other])), other in new)
            )
    return matches


@lru_cache(maxsize=8)
def match_by_spelling(old: frozenset[str], new: frozenset[str]) -> dict[str, str]:
    """Match two calendars' holidays by their names alone, and return {new name: old name}.

    Equal names match first, then the most similar pairs, and then the last on each side if only one
    is left. A new name with no match is left out.
    """
    matches = {name: name for name in old & new}
    gone = set(old - new)
    added = set(new - old)
    pairs = [(_measure_similarity(before, now), before, now) for before in gone for now in added]
    for similarity, before, now in sorted(pairs, reverse=True):
        if similarity >= _LEAST_SIMILARITY and before in gone and now in added:
            matches[now] = before
            gone.remove(before)
            added.remove(now)
    if len(gone) == len(added) == 1:
        matches[added.pop()] = gone.pop()
    return matches


def _measure_similarity(first: str, second: str) -> float:
    """Return the Ratcliff-Obershelp similarity of two holidays' names, from 0 to 1.

    Common words such as "day" are ignored. A name that only adds words to the other gets at least
    `_LEAST_SIMILARITY`, and it is 0 if only one ends in "(observed)".
    """
    if first.endswith(_OBSERVED) != second.endswith(_OBSERVED):
        return 0
    first_words = _list_distinctive_words(first)
    second_words = _list_distinctive_words(second)
    ratio = SequenceMatcher(None, "".join(first_words), "".join(second_words)).ratio()
    only_adds_words = set(first_words) <= set(second_words) or set(second_words) <= set(first_words)
    return max(ratio, _LEAST_SIMILARITY) if only_adds_words else ratio


def _list_distinctive_words(name: str) -> list[str]:
    """Split a holiday's name into lower-case words, without common ones such as "day"."""
    return [word for word in re.findall(r"\w+", name.lower()) if word not in _COMMON_WORDS]


def _is_near(day: date, others: list[date], most_days: int) -> bool:
    """Tell whether `day` is within `most_days` of any of the `others`."""
    return any(abs(other - day) <= timedelta(days=most_days) for other in others)


def list_moving_holidays(holidays: Holidays) -> list[str]:
    """Return the names of the holidays that do not start on the same date every year."""
    return [
        name
        for name, days in _group_first_days(tuple(holidays.items())).items()
        if len({(day.month, day.day) for day in days}) > 1
    ]


def list_holiday_occasions(holidays: Holidays) -> list[str]:
    """Name the occasions of the moving holidays: each day around one, and some whole feasts.

    An occasion is a recurring kind of day that can have an effect of its own. Each holiday whose
    date moves gets `near <name> <offset>`, for offsets of -14 to 14 days from its first day. The
    offsets start a month before one that moves through the seasons.

    A feast is a holiday with the adjacent days that are named after it, such as `Eid al-Fitr
    Holiday`. Those days get no occasions of their own. If a feast starts earlier or lasts longer in
    some years, no offset follows it, so `near <name> feast` stands for all its days.
    """
    calendar = tuple(holidays.items())
    moving = list_moving_holidays(holidays)
    days = group_days_by_name({day: names.replace(":", "") for day, names in calendar})
    feast_days = {name: {*chain(*_find_feasts(calendar, name))} for name in moving}
    names = []
    for name in moving:
        is_part_of_another_feast = any(
            other in name and other != name and feast_days[other].issuperset(days[name])
            for other in moving
        )
        if is_part_of_another_feast:
            continue
        first_days = _group_first_days(calendar)[name]
        moves_far = np.ptp([day.timetuple().tm_yday for day in first_days]) > _LONGEST_RUN_UP_DAYS
        offsets = range(
            -_LONGEST_RUN_UP_DAYS if moves_far else _WINDOWS[0].start, _WINDOWS[-1].stop
        )
        names += [f"{NEAR_PREFIX}{name} {offset}" for offset in offsets]
        feasts = zip(_find_feasts(calendar, name), first_days, strict=True)
        starts_and_lengths = {(feast[0] - first, len(feast)) for feast, first in feasts}
        if len(starts_and_lengths) > 1:
            names.append(f"{NEAR_PREFIX}{name} {_WHOLE_FEAST}")
    return names


def is_the_holiday_itself(occasion: str) -> bool:
    """Tell whether an occasion is `near <holiday> 0` or `near <holiday> feast`.

    Those are a moving holiday's own first day and its whole run of days, and not the days around.
    """
    return occasion.startswith(NEAR_PREFIX) and occasion.rpartition(" ")[2] in ("0", _WHOLE_FEAST)


def locate_holiday_occasion(
    occasion: str, holidays: Holidays, times: pd.DatetimeIndex, frequency: Frequency
) -> Integers:
    """Return the positions in `times` of an occasion such as `near Chinese New Year -3`.

    A step of several days, such as a week, has the occasions of all of them.
    """
    name, _, offset = occasion.removeprefix(NEAR_PREFIX).rpartition(" ")
    starts = times.tz_localize(None).to_numpy().astype("M8[D]")
    if offset == _WHOLE_FEAST:
        days = np.array([*chain(*_find_feasts(tuple(holidays.items()), name))], "M8[D]")
    else:
        days = _list_start_dates(holidays, name) + int(offset)
    days_into_step = (days[:, None] - starts).astype(int)
    is_within = (days_into_step >= 0) & (days_into_step < max(frequency.step.days, 1))
    return np.flatnonzero(is_within.any(axis=0))


def update_holiday_names(fitted_names: list[str], holidays: Holidays) -> list[str]:
    """Return a fitted model's names of moving holidays, respelled as the calendar now has them.

    The order is kept, and a name with no match stays. Only a monthly model of a release up to 0.3.0
    needs this: it kept no dates, and no flags.
    """
    names = list_moving_holidays(holidays)
    if set(fitted_names) <= set(names):
        return fitted_names
    # A holiday's estimated days had terms of their own. Both sets would count its effect twice.
    plain = {strip_estimate(name): name for name in sorted(fitted_names, key=len, reverse=True)}
    matches = match_by_spelling(frozenset(plain), frozenset(names))
    renamed = {plain[old]: name for name, old in matches.items()}
    return [renamed.get(name, name) for name in fitted_names]


def compute_monthly_shares(
    name: str, holidays: Holidays, times: pd.DatetimeIndex, frequency: Frequency
) -> list[Floats]:
    """Return the share of a holiday's run-up, its day and its aftermath that falls in each step.

    The run-up is the 14 days before the holiday `name`, and the aftermath the 14 after its first
    day. The steps are of whole months. Each of the three arrays is times x 1.
    """
    first_days, next_first_days = find_month_bounds(times, frequency)
    shares = []
    for window in _WINDOWS:
        days = (_list_start_dates(holidays, name)[:, None] + np.array(window)).ravel()
        is_within = (days[:, None] >= first_days) & (days[:, None] < next_first_days)
        shares.append(is_within.sum(axis=0)[:, None] / len(window))
    return shares


def find_month_bounds(
    times: pd.DatetimeIndex, frequency: Frequency
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first day of each step of whole months, and that of the next, as NumPy dates."""
    months = round(frequency.step.days / 30.4)
    first_months = times.tz_localize(None).to_numpy().astype("M8[M]")
    # A step that is dated by its end, such as a quarter by 31 March, began in an earlier month.
    if times.is_month_end.all():
        first_months = first_months - (months - 1)
    return first_months.astype("M8[D]"), (first_months + months).astype("M8[D]")


def flag_bridge_days(times: pd.DatetimeIndex, holidays: Holidays) -> Flags:
    """Flag the times on a lone working day, between a holiday and a weekend or another holiday."""
    days = times.tz_localize(None).to_numpy().astype("M8[D]")
    calendar = np.busdaycalendar(holidays=np.array(list(holidays), "M8[D]"))
    before, today, after = (np.is_busday(days + shift, busdaycal=calendar) for shift in (-1, 0, 1))
    return np.asarray(today & ~before & ~after)


def _list_start_dates(holidays: Holidays, name: str) -> np.ndarray:
    """Return the first day of each occurrence of a holiday, as NumPy dates."""
    return np.array(_group_first_days(tuple(holidays.items())).get(name, []), "M8[D]")


@lru_cache(maxsize=8)
def _group_first_days(holidays: tuple[tuple[date, str], ...]) -> dict[str, list[date]]:
    """Return, by name, the first day of each occurrence, from a calendar's (day, names) pairs.

    The names lose any colon, which in an occasion's name marks a covariate, as in `on:promo`.
    """
    named_days = {
        (name.replace(":", ""), day) for day, names in holidays for name in names.split(SEPARATOR)
    }
    first_days: dict[str, list[date]] = {}
    for name, day in sorted(named_days):
        if (name, day - timedelta(days=1)) not in named_days:
            first_days.setdefault(name, []).append(day)
    return first_days


@lru_cache(maxsize=64)
def _find_feasts(holidays: tuple[tuple[date, str], ...], name: str) -> list[list[date]]:
    """Return the days of each occurrence of the holiday `name`, with those named after it.

    `holidays` is a calendar's (day, names) pairs, and `name` is spelled without colons, as in an
    occasion's name. A day belongs if its names contain `name`, as `Eid al-Fitr Holiday` does, and
    it lies within three days of another such day of that occurrence.
    """
    runs: list[list[date]] = []
    for day in sorted(day for day, names in holidays if name in names.replace(":", "")):
        if not runs or day - runs[-1][-1] > _LONGEST_BREAK:
            runs.append([])
        runs[-1].append(day)
    return [
        run for first in _group_first_days(holidays).get(name, []) for run in runs if first in run
    ]
