"""The population's activity over the days: of everyone, and of the people that the study keeps."""

import pandas as pd
from matplotlib.axes import Axes

from previsio.pipeline.study import Study
from previsio.reporting.canvas import BLUE, SKY, draw_figure
from previsio.reporting.forecast_figures import label_dates
from previsio.runtime.files import read_parquet
from previsio.studies.activity import data
from previsio.studies.activity.settings import Activity


def explore(study: Study[Activity]) -> None:
    """Draw the METs summed over everyone, and over the cohort that the study keeps."""
    rows, chosen = read_parquet(study.layout.processed("mets")), data.load_cohort(study)
    by_minute = rows.groupby("ds")["y"]
    fewest, most = by_minute.size().agg(["min", "max"])
    reporting = f"{fewest} to {most}" if fewest < most else f"{most}"
    sums = {
        f"Everyone: {reporting} people have a reading in a minute": by_minute.sum().asfreq("min"),
        f"The {len(chosen.ids)} people who vary most, on the days of the folds": pd.Series(
            data.sum_population(chosen).y[:, 0], chosen.times
        ),
    }
    path = study.layout.figure("exploration", "population")
    with draw_figure(
        path, "The population's METs over the days", study.generated, (14, 7)
    ) as figure:
        panels = figure.subplots(len(sums), sharex=True, sharey=True)
        for axes, (title, total) in zip(panels, sums.items(), strict=True):
            _draw_sum(axes, title, total)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)


def _draw_sum(axes: Axes, title: str, total: pd.Series) -> None:
    """Draw a `total` of METs by the minute, with its centred one-hour moving average.

    `total` is indexed by time, and is activity summed over people. A MET is a multiple of the
    energy spent at rest.
    """
    axes.plot(total, color=SKY, linewidth=0.4, label="each minute")
    hourly = total.rolling("1h", center=True).mean().where(total.notna())
    axes.plot(hourly, color=BLUE, linewidth=1, label="mean of an hour")
    axes.set(title=title, ylabel="METs, summed over people")
    label_dates(axes)
