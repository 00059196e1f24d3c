"""What each MLflow run of the study shows: its figure, and the errors that the thesis published."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from previsio.pipeline.reports.report import training_note
from previsio.pipeline.reports.run_notes import Published
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting.canvas import BLUE, INK, ORANGE, draw_figure, use_thousands_separators
from previsio.reporting.forecast_figures import label_dates
from previsio.studies.activity.paper import (
    non_overlapping_windows,
    regress_forecast_on_truth,
    window_totals,
)
from previsio.studies.activity.settings import HORIZONS, Activity


def published_scores(study: Study[Activity], run: RunRecord) -> Published:
    """Return the thesis's MAEs for the run's model and, for a network, how our training differs.

    The MAEs are in METs summed over people. A key such as `hours.total_mae` has the forecast's
    resolution, and whether the error is of its two-hour `total` or of each `point`.
    """
    published_maes = {
        f"{horizon}.{kind}_mae": value
        for horizon, errors in study.published["mae"].get(run.model, {}).items()
        for kind, value in errors.items()
    }
    losses = [curve for name, curve in run.curves.items() if name.endswith("validation_loss")]
    if run.tags["family"] != "network":
        return Published(published_maes)
    effort = study.published["effort"]
    return Published(published_maes, training_note(run, effort, losses), effort)


def draw(study: Study[Activity], run: RunRecord) -> list[Path]:
    """Draw a model's forecasts on the last fold, and return the figure's path."""
    path, rows = study.layout.model_figure(run.table, run.model), study.load_predictions(run)
    with draw_figure(path, f"{run.model} on the last fold", study.generated, (15, 7.5)) as figure:
        _draw_model(figure, {name: rows[rows["horizon"] == name] for name in HORIZONS})
    return [path]


def _draw_model(figure: Figure, horizons: Mapping[str, pd.DataFrame]) -> None:
    """Draw a row of four panels on a model's two-hour forecasts in the last fold, for each horizon.

    `horizons` maps "minutes" and "hours", the forecasts' resolutions, to rows of `fold, origin, ds,
    y, forecast`. The panels show the forecasts with the smallest and the largest error of the
    total, the totals of non-overlapping forecasts over time, and those totals against the observed
    ones.
    """
    panels = figure.subplots(len(horizons), 4, width_ratios=[1, 1, 1.7, 1])
    for (best, worst, over_time, scatter), (horizon, rows) in zip(
        panels, horizons.items(), strict=True
    ):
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
            use_thousands_separators(axes.yaxis)
        best.set_ylabel("METs, summed over people")
        chained = non_overlapping_windows(windows).sort_values("origin")
        over_time.plot(chained["origin"], chained["y"], ".-", color=INK, lw=1, label="observed")
        over_time.plot(chained["origin"], chained["forecast"], ".-", color=BLUE, label="forecast")
        over_time.set(title=f"{horizon}: two-hour totals, chained")
        label_dates(over_time)
        slope, intercept = regress_forecast_on_truth(chained)
        scatter.plot(chained["y"], chained["forecast"], "o", color=BLUE, markersize=4)
        scatter.axline((chained["y"].mean(),) * 2, slope=1, color=INK, lw=0.8)
        scatter.plot(chained["y"], slope * chained["y"] + intercept, color=ORANGE)
        scatter.set(
            title=f"Line: {slope:.2f} x {intercept:+,.0f}", xlabel="Observed", ylabel="Forecast"
        )
        use_thousands_separators(over_time.yaxis, scatter.xaxis, scatter.yaxis)
    figure.legend(*panels[0, 2].get_legend_handles_labels(), loc="outside upper right", ncols=2)
