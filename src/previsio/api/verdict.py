"""A backtest's result in plain words."""

import pandas as pd

from previsio.series.intervals import levels_in


def verdict(scores: pd.DataFrame, model: str, forecast: pd.DataFrame) -> list[str]:
    lines = []
    if scores.empty:
        lines.append("The data is too short for a backtest, so this forecast is unchecked.")
    else:
        rows = scores.set_index("model").to_dict("index")
        own = rows[model]
        name, measure = own["baseline"], "wape" if pd.notna(own["wape"]) else "mae"
        lines.append(
            f"Backtest on {own['rows']:,} past forecasts: {model} has {measure.upper()} "
            f"{own[measure]:.2f}; the best baseline, {name}, has {rows[name][measure]:.2f}."
        )
        if model != name and not own["skill"] > 0:
            lines.append(f"{model} does NOT beat the baseline here. Consider --model {name}.")
        elif model != name:
            doubt = "" if own["skill_lo"] > 0 else ", which may be luck"
            sure = f"95% confidence: {own['skill_lo']:z.0f} to {own['skill_hi']:z.0f}"
            shown = f" ({sure})" if pd.notna(own["skill_lo"]) else ""
            lines.append(f"Its error is {own['skill']:.0f}% lower{shown}{doubt}.")
        covered = [
            f"{n:g}% interval covered {own[f'coverage_{n:g}']:.1f}%"
            for n in levels_in(forecast.columns)
        ]
        lines.append(f"The {'; the '.join(covered)}.")
    if forecast["few_scores"].any():
        first = forecast["step"][forecast["few_scores"]].min()
        lines.append(
            f"From step {first} on, there are too few past errors to calibrate the intervals."
        )
    spared = forecast[forecast["fallback"] != ""].groupby("fallback")["unique_id"].unique()
    for method, names in spared.items():
        shown = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
        lines.append(f"Too short for {model}, so forecast by {method}: {shown}.")
    return lines
