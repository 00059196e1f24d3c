"""The savings in words: how much less was used, whether the works caused it, and the cautions."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from previsio.decisions.baseline.conditions import WHOLE_YEAR_DAYS
from previsio.decisions.savings.comparison import Comparison
from previsio.decisions.savings.events import Event, describe_change
from previsio.predictor.findings import format_names

Row = Mapping[Any, Any]

#: The field's usual limits: of CV(RMSE) and NMBE in percent, and of R².
_MOST_CV_RMSE = 25
_MOST_NMBE = 0.5
_LEAST_R2 = 0.75
#: Its usual limit on the uncertainty, in percent of the saving.
_MOST_UNCERTAINTY = 50
#: Its usual limit on later temperatures: this share of the baseline's range beyond that range.
_EXTRAPOLATION_SHARE = 0.1
#: A smaller share of such days moves the saving too little for a warning.
_MOST_EXTRAPOLATED_DAYS = 0.02
#: Rarer drifts than one in so many have not been measured.
_RAREST = 100
#: No drift has been measured over a shorter time than a bill's, and one odd week would decide it.
_FEWEST_DAYS = 28
TOO_LITTLE_DATA = "It has too little data before or after the date to say."
_CONCLUSIONS = {
    "saving": "That is a saving.",
    "rise": "Its use has risen.",
    "unclear": "The effect of the works cannot be told from zero.",
    "short baseline": "The baseline is too short to tell that from the seasons.",
    "short period": f"Under {_FEWEST_DAYS} days are too few to tell that from an odd spell.",
    "event": "A non-routine event may explain that, so check it before you credit the works.",
    "no data": TOO_LITTLE_DATA,
}


def conclude(row: Row, explained: float, has_upheaval: bool, level: float) -> str:
    """Return the verdict on a row of the savings table, such as "saving", "rise" or "unclear".

    It rests on whether the saved amount's interval at `level` percent excludes zero, and on there
    being enough days. The verdict is "event" if the change is too large for works (`has_upheaval`),
    or if the interval would reach zero without `explained`: the saved amount, in the data's unit,
    that non-routine events account for.
    """
    low, high = row[f"saved_lo_{level:g}"], row[f"saved_hi_{level:g}"]
    if np.isnan(low):
        return "no data"
    if has_upheaval:
        return "event"
    if low <= 0 <= high:
        return "unclear"
    if row["baseline_days"] < WHOLE_YEAR_DAYS:
        return "short baseline"
    if row["days"] < _FEWEST_DAYS:
        return "short period"
    if explained / (low if low > 0 else high) >= 1:
        return "event"
    return "saving" if low > 0 else "rise"


def explain_by_events(meter: Comparison, events: list[Event], sign: float) -> float:
    """Return the largest part of a meter's saving that one non-routine event accounts for.

    That is the saving, expected less actual use in the data's unit, less what it would be without
    the event. `sign` is 1 to find the most positive part, for a saving, and -1 the most negative,
    for a rise. An "upheaval", a change too large for works, accounts for all. With no such event it
    is 0.
    """
    expected, actual = meter.totals
    amounts = [0.0]
    for event in events:
        if event.kind == "upheaval":
            amounts.append(expected - actual)
        elif event.kind in ("step", "episode") and not np.isnan(event.other_saved_pct):
            amounts.append(expected - actual - event.other_saved_pct * expected / 100)
    return max(amounts, key=lambda amount: sign * amount)


def describe_amount(row: Row, level: float) -> str:
    """Say how much less or more was used than expected, from a row of the savings table.

    Where known, sentences follow on the regression's margin at `level` percent, on the money, and
    on a year of normal weather.
    """
    unit = row["unit"]
    share = "" if np.isnan(row["saved_pct"]) else f" ({abs(row['saved_pct']):.1f}%)"
    used = f"{format_amount(abs(row['saved']), unit)}{share} {_less_or_more(row['saved'])}"
    text = f"In {row['days']:,} days it used {used} than expected."
    if not np.isnan(row["fit_uncertainty"]):
        points = row["fit_uncertainty_pct"]
        text += f" The model's own {level:g}% uncertainty is "
        text += f"{format_amount(row['fit_uncertainty'], unit)}"
        text += " either way." if np.isnan(points) else f" ({points:.1f} points) either way."
    if not np.isnan(money := row.get("money", np.nan)):
        text += f" At your price, it cost {format_amount(abs(money))} {_less_or_more(money)}."
    if not np.isnan(normal := row["normal_year_saved"]):
        size = _format_size(normal, row["normal_year_saved_pct"], unit)
        text += f" In a year of normal weather, it would use {size}."
    return text


def describe_cause(row: Row, level: float) -> str:
    """Say whether the works caused the change in use, from a row of the savings table.

    The text has the row's conclusion, how often so large a change comes with no works, and the
    saving's interval at `level` percent.
    """
    if row["conclusion"] == "no data":
        return TOO_LITTLE_DATA
    low, high = (
        _format_size(
            row[f"saved_{side}_{level:g}"], row[f"saved_pct_{side}_{level:g}"], row["unit"]
        )
        for side in ("lo", "hi")
    )
    if row[f"saved_hi_{level:g}"] < 0:
        low, high = high, low
    sentences = [_CONCLUSIONS[row["conclusion"]]]
    if not np.isnan(chance := row["untouched_pct"]):
        sentences.append(f"With no works, a change this large comes {_describe_chance(chance)}.")
    return " ".join([*sentences, f"The {level:g}% interval runs from {low} to {high}."])


def _describe_chance(percent: float) -> str:
    if percent < 100 / _RAREST:
        return f"less than once in {_RAREST} times"
    if percent < 30:
        return f"about once in {100 / percent:.0f} times"
    return f"about {percent / 10:.0f} times in 10" if percent < 95 else "nearly every time"


def check_fit(row: Row) -> Iterator[dict[str, Any]]:
    """Yield a baseline's fit statistics beside their usual limits, from a row of the savings table.

    Each record has the in-sample `value` and any cross-validated one, as `held_out`. All but R² are
    percentages; the uncertainty is of the saving. A statistic that is NaN is skipped.
    """
    saved = abs(row["saved"])
    uncertainty = 100 * row["fit_uncertainty"] / saved if saved else np.nan
    cv_rmse, nmbe, r2 = row["fitted_cv_rmse"], row["fitted_nmbe"], row["r2"]
    checks = [
        ("CV(RMSE)", cv_rmse, row["cv_rmse"], _MOST_CV_RMSE, cv_rmse <= _MOST_CV_RMSE),
        ("NMBE", nmbe, row["nmbe"], _MOST_NMBE, abs(nmbe) <= _MOST_NMBE),
        ("R²", r2, np.nan, _LEAST_R2, r2 >= _LEAST_R2),
        ("uncertainty", uncertainty, np.nan, _MOST_UNCERTAINTY, uncertainty <= _MOST_UNCERTAINTY),
    ]
    for statistic, value, held_out, limit, is_within in checks:
        if not np.isnan(value):
            yield {
                "unique_id": row["unique_id"],
                "statistic": statistic,
                "value": value,
                "held_out": held_out,
                "limit": limit,
                "within_limit": bool(is_within),
            }


def describe_fit(row: Row) -> str:
    """Return the baseline's statistics with their usual limits, and its balance points."""
    templates = {
        "CV(RMSE)": "CV(RMSE) {value:.1f}% (usual limit {limit}%)",
        "NMBE": "NMBE {value:z.1f}% (within {limit}%)",
        "R²": "R² {value:z.2f} (at least {limit})",
        "uncertainty": "uncertainty {value:,.0f}% of the change (under {limit}%)",
    }
    parts = [templates[check["statistic"]].format_map(check) for check in check_fit(row)]
    text = f"Fit: {', '.join(parts) or 'not measured'}."
    points = [
        f"{words} {row[column]:z.1f}°"
        for column, words in (
            ("heating_balance_point", "heating below"),
            ("cooling_balance_point", "cooling above"),
        )
        if not np.isnan(row[column])
    ]
    return f"{text} Balance points: {', '.join(points)}." if points else text


def list_cautions(comparisons: list[Comparison], table: pd.DataFrame) -> Iterator[str]:
    """Yield warnings of a short or poor baseline, and of missing or unfamiliar temperatures.

    A baseline is the model of a meter's use before its energy-saving works. `table` is the savings
    table, and `comparisons` have the daily data behind its rows. Only single meters are judged: a
    total has no `estimate` of its own.
    """
    estimates = {part.name: part.estimate for part in comparisons if part.estimate}
    rows = table[table["unique_id"].isin(estimates)]
    warnings = {
        "the baseline is too short to know every season, so its interval may mislead": list(
            rows["unique_id"][rows["baseline_days"] < WHOLE_YEAR_DAYS]
        ),
        f"the baseline is a poor fit, with a CV(RMSE) over {_MOST_CV_RMSE}%": list(
            rows["unique_id"][rows["fitted_cv_rmse"] > _MOST_CV_RMSE]
        ),
        "the baseline lacks some later temperatures, so their use is a guess": [
            part.name for part in comparisons if part.estimate and _is_extrapolated(part)
        ],
    }
    for words, names in warnings.items():
        if names:
            yield f"WARNING: {words}, for: {format_names(names)}."
    if not all(estimate.meter.conditions.has_weather for estimate in estimates.values()):
        yield (
            "WARNING: no temperature was used, so a mild year would pass for a saving. Give "
            "--temperature or --weather."
        )
    elif flat := [name for name, one in estimates.items() if not one.baseline.response.slopes]:
        yield f"The temperature explains nothing of: {format_names(flat)}."


def describe_controls(comparisons: list[Comparison]) -> Iterator[str]:
    """Yield sentences on the untreated control series of a savings estimate.

    They warn of each control that was left out, and say what share of the others' movement each
    treated meter among `comparisons` is expected to follow.
    """
    estimates = {part.name: part.estimate for part in comparisons if part.estimate}
    disturbed = {
        name: describe_change(event, part.unit)
        for part in comparisons
        if part.estimate
        for name, event in part.estimate.disturbed_controls.items()
    }
    for name, words in disturbed.items():
        yield f"WARNING: the control {name} is left out for an event of its own: {words}."
    weights = {name: estimate.control_weight for name, estimate in estimates.items()}
    if moved := [f"{name} ({weight:.0%})" for name, weight in weights.items() if weight > 0]:
        yield f"This share of the controls' movement is expected of: {format_names(moved)}."
    if unmoved := [name for name, weight in weights.items() if weight == 0]:
        yield f"The controls explain nothing of, and so do not move: {format_names(unmoved)}."


def explain_missing_normal_year(table: pd.DataFrame) -> Iterator[str]:
    """Yield the reason why rows of the table have no saving in a normal year, if any have none."""
    names = table["unique_id"][table["normal_year_saved"].isna() & (table["days"] > 0)]
    if len(names):
        yield (
            f"WARNING: a normal year's saving needs {WHOLE_YEAR_DAYS} days on each side of the "
            f"works, so there is none for: {format_names(list(names))}."
        )


def _is_extrapolated(comparison: Comparison) -> bool:
    """Tell whether over 2% of the later days lie well outside the baseline's temperatures."""
    past = comparison.temperature[comparison.is_learnt]
    later = comparison.temperature[comparison.is_compared]
    margin = _EXTRAPOLATION_SHARE * np.ptp(past)
    is_beyond = (later < past.min() - margin) | (later > past.max() + margin)
    return bool(is_beyond.mean() > _MOST_EXTRAPOLATED_DAYS)


def format_amount(value: float, unit: str = "") -> str:
    """Format a number with four significant digits, or all its whole ones, and any unit."""
    number = f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 4):z.4g}"
    return number + f" {unit}".rstrip()


def _format_size(saved: float, percent: float, unit: str) -> str:
    """Word a saving as in "3.2% less", or as an amount if `percent` is NaN."""
    size = format_amount(abs(saved), unit) if np.isnan(percent) else f"{abs(percent):.1f}%"
    return f"{size} {_less_or_more(saved)}"


def _less_or_more(saved: float) -> str:
    return "less" if saved >= 0 else "more"
