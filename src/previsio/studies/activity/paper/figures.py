"""The thesis's figures of one model."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from previsio.figures.canvas import BLUE, INK, ORANGE, with_commas
from previsio.figures.forecasts import label_dates
from previsio.studies.activity.paper.scoring import fitted_line, long_view, window_totals


def draw_model(figure: Figure, horizons: Mapping[str, pd.DataFrame]) -> None:
    """For each horizon, on the last fold: the best and worst window, and the long view."""
    panels = figure.subplots(len(horizons), 4, width_ratios=[1, 1, 1.7, 1])
    for (best, worst, long, line), (horizon, rows) in zip(panels, horizons.items(), strict=True):
        rows = rows[rows["fold"] == rows["fold"].max()]
        windows = window_totals(rows).sort_values("total_mae")
        for axes, label, index in ((best, "best", 0), (worst, "worst", -1)):
            origin = windows["origin"].iloc[index]
            points = rows[rows["origin"] == origin]
            minutes = (points["ds"] - origin).dt.seconds / 60
            style = "-" if len(points) > 9 else "o-"
            axes.plot(minutes, points["y"], style, color=INK, lw=1)
            axes.plot(minutes, points["forecast"], style, color=BLUE)
            axes.set(
                title=f"{horizon}: {label} window", xlabel=f"Minutes from {origin:%d %b %H:%M}"
            )
            with_commas(axes.yaxis)
        best.set_ylabel("METs, summed over people")
        chain = long_view(windows).sort_values("origin")
        long.plot(chain["origin"], chain["y"], ".-", color=INK, lw=1, label="observed")
        long.plot(chain["origin"], chain["forecast"], ".-", color=BLUE, label="forecast")
        long.set(title=f"{horizon}: two-hour totals, chained")
        label_dates(long)
        slope, intercept = fitted_line(chain)
        line.plot(chain["y"], chain["forecast"], "o", color=BLUE, markersize=4)
        line.axline((chain["y"].mean(),) * 2, slope=1, color=INK, lw=0.8)
        line.plot(chain["y"], slope * chain["y"] + intercept, color=ORANGE)
        line.set(
            title=f"Line: {slope:.2f} x {intercept:+,.0f}", xlabel="Observed", ylabel="Forecast"
        )
        with_commas(long.yaxis, line.xaxis, line.yaxis)
    figure.legend(*panels[0, 2].get_legend_handles_labels(), loc="outside upper right", ncols=2)
