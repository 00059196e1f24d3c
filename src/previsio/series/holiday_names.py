"""Which days are the same holiday, though a calendar prints them under different names.

A name gets labels, as in `Eid al-Fitr (estimated)`, and changes between versions of the `holidays`
package. A model learns each holiday's effect under one name, and needs that name ever after.
"""

import re
from collections.abc import Mapping
from datetime import date, timedelta
from difflib import SequenceMatcher
from functools import lru_cache

#: The name of each public holiday. Two on one day are written `a; b`.
Holidays = Mapping[date, str]
SEPARATOR = "; "
_ESTIMATE, _OBSERVED = re.compile(r" \(estimated\)$|, estimated(?=\)$)"), " (observed)"
#: A holiday is observed within this many days of its own date.
_FURTHEST_MOVE = 10
#: A calendar corrects an estimated date by up to this many days.
_LARGEST_CORRECTION = 2
#: The share of two names' letters that must agree, by Ratcliff and Obershelp's measure.
_LEAST_SIMILARITY = 0.7
_COMMON_WORDS = ("day", "of", "the", "s", "observed")


def days_by_name(holidays: Holidays) -> dict[str, list[date]]:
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
    """Remove that label from every name of a calendar."""
    names = days_by_name(holidays)
    return rename_holidays(holidays, {name: strip_estimate(name) for name in names})


def strip_labels(holidays: Holidays) -> dict[date, str]:
    """Name each holiday alike in all years: estimated or confirmed, on its date or moved.

    A day off that is added to a holiday on a weekend keeps its `(observed)`, and so its own
    effect: a shop that closes on Christmas Day may well open on the Monday after it.
    """
    holidays = strip_estimates(holidays)
    days = days_by_name(holidays)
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
    """Return the old name of each new one: that of the holiday which fell on most of its days.

    Both calendars have each holiday's days by name. Only the years of the old one are compared.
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
    """Return the old name of each new one that has one, where the old dates are not known.

    Equal names match, then the most similar, and then the last on each side if only one is left.
    """
    matches = {name: name for name in old & new}
    gone, added = set(old - new), set(new - old)
    pairs = [(_similarity(before, now), before, now) for before in gone for now in added]
    for similarity, before, now in sorted(pairs, reverse=True):
        if similarity >= _LEAST_SIMILARITY and before in gone and now in added:
            matches[now] = before
            gone.remove(before)
            added.remove(now)
    if len(gone) == len(added) == 1:
        matches[added.pop()] = gone.pop()
    return matches


def _similarity(first: str, second: str) -> float:
    """Compare the words that tell holidays apart. A name that only adds words is close enough."""
    if first.endswith(_OBSERVED) != second.endswith(_OBSERVED):
        return 0
    ours, theirs = (
        [word for word in re.findall(r"\w+", name.lower()) if word not in _COMMON_WORDS]
        for name in (first, second)
    )
    ratio = SequenceMatcher(None, "".join(ours), "".join(theirs)).ratio()
    only_adds_words = set(ours) <= set(theirs) or set(theirs) <= set(ours)
    return max(ratio, _LEAST_SIMILARITY) if only_adds_words else ratio


def _is_near(day: date, others: list[date], most_days: int) -> bool:
    return any(abs(other - day) <= timedelta(days=most_days) for other in others)
