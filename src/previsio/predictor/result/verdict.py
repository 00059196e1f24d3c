"""A backtest's result in plain words."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from previsio.ensemble.stack import stacked
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.scores import coverage as share_covered
from previsio.evaluation.scores import mae, rmse, wape
from previsio.predictor.fitted import WITH_WEATHER, WITHOUT_WEATHER
from previsio.predictor.result.sums import Sums
from previsio.predictor.task.task import Task
from previsio.runtime.arrays import Flags
from previsio.series.intervals import bound_columns

UNCHECKED = "The data is too short for a backtest, so this forecast is unchecked."
_WEATHER_UNCHECKED = "The data is too short to show that weather helps, so it is dropped."


def comparison(
    scores: pd.DataFrame, model: str, sparse: bool, which: str, advise: bool
) -> list[str]:
    """The model beside the best baseline. `which` names the series, if they are not all."""
    rows = scores.set_index("model").to_dict("index")
    own = rows[model]
    name = own["baseline"]
    measure = "rmse" if sparse else "wape" if pd.notna(own["wape"]) else "mae"
    lines = [
        f"Backtest on {own['rows']:,} past forecast{'s' * (own['rows'] > 1)}{which}: "
        f"{model} has {measure.upper()} {own[measure]:.2f}; "
        f"the best baseline, {name}, has {rows[name][measure]:.2f}."
    ]
    if model != name and own["skill"] > 0:
        doubt = "" if own["skill_lo"] > 0 else ", which may be luck"
        sure = f"95% confidence: {own['skill_lo']:z.0f} to {own['skill_hi']:z.0f}"
        shown = f" ({sure})" if pd.notna(own["skill_lo"]) else ""
        lines.append(f"Its error is {own['skill']:.0f}% lower{shown}{doubt}.")
    elif model != name and own[measure] > 0:
        advice = f" Consider --model {name}." if advise else ""
        lines.append(f"{model} does NOT beat the baseline here.{advice}")
    if sparse:
        bias = f" Its bias is {own['bias']:+z.0f}% of the total." if pd.notna(own["bias"]) else ""
        lines.append(
            "Sparse series are often zero, so they are judged by squared error, which favours "
            f"forecasts that add up to the right total.{bias}"
        )
    return lines


def weather_verdict(model: str, members: Mapping[str, ForecastLog], task: Task) -> list[str]:
    """From the backtests with the weather and without, which `members` holds if there were any."""
    if WITH_WEATHER not in members:
        return [_WEATHER_UNCHECKED] * bool(task.weather)
    given, withheld = (
        stacked(members[name]).log.clipped(*task.limits).since(task.schedule.plan.warm_up)
        for name in (WITH_WEATHER, WITHOUT_WEATHER)
    )
    if not (known := ~np.isnan(given.actuals + given.forecasts)).any():
        return [_WEATHER_UNCHECKED]
    if np.array_equal(given.forecasts, withheld.forecasts, equal_nan=True):
        return [f"{model} makes no use of the weather."]
    y = given.actuals[known]
    score = rmse if task.is_mostly_sparse else wape if y.any() else mae
    own, plain = (score(y, log.forecasts[known]) for log in (given, withheld))
    is_used = members[model] is members[WITH_WEATHER]
    outcome = "is used" if is_used else "does not clearly help, and is dropped"
    return [
        f"With weather, {model} has {score.__name__.upper()} {own:.2f}, and without it "
        f"{plain:.2f}. So the weather {outcome}."
    ]


def of_sums(what: str, sums: Sums, chosen: Flags, levels: Sequence[float]) -> str:
    """How the `chosen` past forecasts of some sums did."""
    if not (known := chosen & ~np.isnan(sums.outcomes + sums.forecasts)).any():
        return f"{what} has no past outcome, so its intervals are unchecked."
    y, found = sums.outcomes[known], {}
    for level in levels:
        low, high = (sums.bounds[name][known] for name in bound_columns(level))
        found[f"coverage_{level:g}"] = share_covered(y, low, high)
    return f"{what} has WAPE {wape(y, sums.forecasts[known]):.2f}. {_covered(found, levels)}"


def coverage(scores: pd.DataFrame, model: str, levels: Sequence[float], has_sparse: bool) -> str:
    own = scores.set_index("model").to_dict("index")[model]
    why = " Intervals of small counts cover more than they promise." if has_sparse else ""
    return _covered(own, levels) + why


def _covered(found: Mapping[Any, float], levels: Sequence[float]) -> str:
    covered = [f"{n:g}% interval covered {found[f'coverage_{n:g}']:.1f}%" for n in levels]
    return f"The {'; the '.join(covered)}."


def cautions(forecast: pd.DataFrame, model: str, beaten: Collection[str]) -> list[str]:
    """`beaten` are the series for which a baseline was better, as against those too short."""
    lines = []
    if forecast["few_scores"].any():
        first = forecast["step"][forecast["few_scores"]].min()
        lines.append(
            f"From step {first} on, there are too few past errors to calibrate the intervals."
        )
    spared = forecast.loc[forecast["fallback"] != "", ["unique_id", "fallback"]].drop_duplicates()
    was_beaten = spared["unique_id"].isin(list(beaten))
    for (method, is_beaten), names in spared.groupby(["fallback", was_beaten])["unique_id"]:
        shown = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
        if is_beaten:
            lines.append(f"{method} was clearly better in the backtest, so it forecasts: {shown}.")
        else:
            lines.append(f"Too short for {model}, so forecast by {method}: {shown}.")
    return lines
