"""A backtest's result in plain words."""

from collections.abc import Mapping, Sequence

import pandas as pd

UNCHECKED = "The data is too short for a backtest, so this forecast is unchecked."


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


def coverage(scores: pd.DataFrame, model: str, levels: Sequence[float], has_sparse: bool) -> str:
    own = scores.set_index("model").loc[model]
    covered = [f"{n:g}% interval covered {own[f'coverage_{n:g}']:.1f}%" for n in levels]
    why = " Intervals of small counts cover more than they promise." if has_sparse else ""
    return f"The {'; the '.join(covered)}.{why}"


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
