"""The page's sentences, for a manager who knows no model's name and no score's."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

#: What each simple rule does, by the name that the command prints.
_RULES = {
    "seasonal_naive_day": "repeat the last day",
    "seasonal_naive": "repeat the last season",
    "seasonal_profile": "average the last seasons",
    "last_value": "repeat the last value",
    "last_year": "repeat last year",
}
_RULE_NAME = re.compile(rf"(?<!--model )(?:the model )?\b({'|'.join(_RULES)})\b")
_DRIVERS = {
    "kind of series": "its size and noise",
    "latest values": "its latest values",
    "seasonal pattern": "its usual pattern",
    "other series": "the other series",
    "other periods": "other cycles",
    "calendar": "the date",
    "calendar events": "yearly events",
}
_ISSUES = {
    "gap": "a gap",
    "duplicate": "a repeated row",
    "flat_run": "an unchanging reading",
    "spike": "a spike",
    "level_shift": "a change of level",
}
_WARNING = "WARNING: "
_WEAK_VERDICT = re.compile("does NOT beat|is unchecked|too few past errors")
#: Below this percentage, a 95% range has missed over three times as often as it should.
_POOR_COVERAGE = 85
#: With this share of its outcomes a forecast is over, and the rest are gaps.
_COMPLETE_SHARE = 0.9


def reword(line: str) -> str:
    """Reword a line of the command's output for the HTML report, which is meant for managers.

    A baseline's code name becomes what it does, "WAPE 4.2" becomes "an error of 4.2%", and times
    lose their seconds, their UTC offset and any midnight.
    """
    line = _RULE_NAME.sub(lambda name: f"the rule \u201c{_RULES[name[1]]}\u201d", line)
    line = line.replace("baseline, drift,", "baseline, the rule \u201cfollow the trend\u201d,")
    line = re.sub(r"\bWAPE (\d+\.\d+)", r"an error of \1%", line)
    # The errors that a sentence compares with its first.
    if "an error of" in line:
        line = re.sub(r"((?:has|without it) \d+\.\d+)(?=\.(?: |$))", r"\1%", line)
    line = re.sub(r"(\d{4}-\d\d-\d\d) 00:00:00(?:[+-]\d\d:\d\d)?", r"\1", line)
    line = re.sub(r"( \d\d:\d\d):00(?:[+-]\d\d:\d\d)?", r"\1", line)
    return line.replace(_WARNING, "Note that ")


def name_driver(driver: str) -> str:
    """Return a driver's name for the page. A user's own column keeps its name."""
    return _DRIVERS.get(driver, driver)


def name_issue(issue: str) -> str:
    """Put a finding such as `flat_run`, or `gap in north` for a sum's part, in plain words."""
    kind, separator, part = issue.partition(" in ")
    return f"{_ISSUES.get(kind, kind)}{separator}{part}"


def list_warnings(notes: Sequence[str], verdict: Sequence[str]) -> list[str]:
    """Return what the printed `notes` and `verdict` warn of, for the top of the page."""
    warnings = [reword(line) for line in (*notes, *verdict) if line.startswith(_WARNING)]
    if any(map(_WEAK_VERDICT.search, verdict)):
        warnings.append(
            "Treat this forecast with care: it could hardly be tested, or did no better than a "
            "simple rule."
        )
    return warnings


def describe_last_forecast(score: Mapping[Any, Any]) -> str:
    """Say in one statement how the last forecast did, from its row of the journal's scores.

    `score` has `wape` and `coverage_95` in percent, `mae`, `baseline_mae`, and how many of its
    `issued_rows` have an outcome, as `rows`.
    """
    error = f"{score['wape']:.1f}%" if np.isfinite(score["wape"]) else f"{score['mae']:.3g}"
    subject = "The last forecast was"
    if score["rows"] < _COMPLETE_SHARE * score["issued_rows"]:
        subject = "The last forecast has so far been"
    comparison = "as good as"
    if not np.isclose(score["mae"], score["baseline_mae"]):
        comparison = "better than" if score["mae"] < score["baseline_mae"] else "worse than"
    ranges = f"Its 95% range held {score['coverage_95']:.0f}% of the values"
    if score["coverage_95"] < _POOR_COVERAGE:
        ranges += ", which is poor"
    return f"{subject} {error} off, which is {comparison} a simple rule. {ranges}."
