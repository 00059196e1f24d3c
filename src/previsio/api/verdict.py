"""A backtest's result in plain words."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from previsio.evaluation.forecast_scores import errors_by_origin, score_forecasts, skill_over_best
from previsio.evaluation.scores import mae, rmse, wape

UNCHECKED = "The data is too short for a backtest, so this forecast is unchecked."
WEATHER_UNCHECKED = "The data is too short to show that weather helps, so it is dropped."
#: In percent of the error. Between the two, the gain must be more than luck.
_LEAST_GAIN, _CLEAR_GAIN = 1, 5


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
    elif model != name:
        advice = f" Consider --model {name}." if advise else ""
        lines.append(f"{model} does NOT beat the baseline here.{advice}")
    if sparse:
        bias = f" Its bias is {own['bias']:+z.0f}% of the total." if pd.notna(own["bias"]) else ""
        lines.append(
            "Sparse series are often zero, so they are judged by squared error, which favours "
            f"forecasts that add up to the right total.{bias}"
        )
    return lines


def weather_verdict(
    model: str, given: pd.DataFrame, withheld: pd.DataFrame, sparse: bool, overlap: int
) -> tuple[bool, str]:
    """Whether weather helps, from the past forecasts with it and without, and a line on that."""
    if given.empty:
        return False, WEATHER_UNCHECKED
    if given["forecast"].equals(withheld["forecast"]):
        return False, f"{model} makes no use of the weather."
    score = rmse if sparse else wape if given["y"].any() else mae
    own, plain = (
        score(rows["y"].to_numpy(), rows["forecast"].to_numpy()) for rows in (given, withheld)
    )
    errors = [errors_by_origin(rows, score.__name__) for rows in (given, withheld)]
    gain = skill_over_best(errors[0], {"": errors[1]}, score.__name__, overlap)
    helps = gain.skill > _CLEAR_GAIN or (gain.skill > _LEAST_GAIN and gain.skill_lo > 0)
    outcome = "is used" if helps else "does not clearly help, and is dropped"
    return helps, (
        f"With weather, {model} has {score.__name__.upper()} {own:.2f}, and without it "
        f"{plain:.2f}. So the weather {outcome}."
    )


def of_sums(what: str, rows: pd.DataFrame, levels: Sequence[float]) -> list[str]:
    """How the past forecasts `rows` of some sum did."""
    if rows.empty:
        return [f"{what} has no past outcome, so its intervals are unchecked."]
    found = score_forecasts(rows)
    return [f"{what} has WAPE {found['wape']:.2f}. {_covered(found, levels)}"]


def coverage(scores: pd.DataFrame, model: str, levels: Sequence[float], has_sparse: bool) -> str:
    own = scores.set_index("model").to_dict("index")[model]
    why = " Intervals of small counts cover more than they promise." if has_sparse else ""
    return _covered(own, levels) + why


def _covered(found: Mapping[Any, float], levels: Sequence[float]) -> str:
    covered = [f"{n:g}% interval covered {found[f'coverage_{n:g}']:.1f}%" for n in levels]
    return f"The {'; the '.join(covered)}."


def cautions(forecast: pd.DataFrame, model: str, stand_ins: Mapping[str, str]) -> list[str]:
    lines = []
    if forecast["few_scores"].any():
        first = forecast["step"][forecast["few_scores"]].min()
        lines.append(
            f"From step {first} on, there are too few past errors to calibrate the intervals."
        )
    spared = forecast.loc[forecast["fallback"] != "", ["unique_id", "fallback"]].drop_duplicates()
    was_beaten = spared["unique_id"].isin(list(stand_ins))
    for (method, beaten), names in spared.groupby(["fallback", was_beaten])["unique_id"]:
        shown = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
        if beaten:
            lines.append(f"{method} was clearly better in the backtest, so it forecasts: {shown}.")
        else:
            lines.append(f"Too short for {model}, so forecast by {method}: {shown}.")
    return lines
