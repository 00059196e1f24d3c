"""The Markov chain's figures."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from previsio.figures.canvas import BLUE, INK, ORANGE, RED, canvas
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Integers
from previsio.runtime.files import read_parquet
from previsio.studies.temperature.paper.markov import PREDICTIONS, STATES, count_pairs
from previsio.studies.temperature.settings import Markov, Temperature


def draw(study: Study[Temperature], run: RunRecord) -> list[Path]:
    layout, rows, first = study.layout, study.predictions_of(run), run.params["chosen.test_winter"]
    confusion, winter = (layout.figure("markov", name) for name in (run.model, "winter"))
    title = f"The winter of {first}-{first + 1}"
    by_state = f"{title}: hours by observed and predicted state"
    with canvas(confusion, by_state, study.generated, (13, 4.4)) as figure:
        for axes, (way, column) in zip(figure.subplots(1, 3), PREDICTIONS.items(), strict=True):
            _draw_confusion(axes, way, count_pairs(rows["y"], rows[column]))
    readings = read_parquet(layout.features("hourly"))[["ds", "y"]]
    test = rows.rename(columns={"y": "after"}).merge(readings, on="ds")
    with canvas(winter, title, study.generated, (13, 6)) as figure:
        _draw_winter(figure, test, test["forecast"], study.settings.markov)
    return [confusion, winter]


def _draw_winter(figure: Figure, test: pd.DataFrame, sampled: pd.Series, settings: Markov) -> None:
    series, strips = figure.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    series.plot(test["ds"], test["y"], color=INK, linewidth=0.6)
    low, high = series.get_ylim()
    edges = [low, settings.snow, settings.sleet, high]
    for number, (state, colour) in enumerate(zip(STATES, (BLUE, ORANGE, RED), strict=True)):
        series.axhspan(edges[number], edges[number + 1], color=colour, alpha=0.2, label=state)
        for row, states in enumerate((sampled, test["after"])):
            strips.vlines(test["ds"][states == number], row - 0.4, row + 0.4, colour, linewidth=0.5)
    series.set(ylabel="°C", ylim=(low, high))
    series.legend(loc="upper right", ncols=len(STATES))
    strips.set_yticks([0, 1], ["sampled", "observed"])
    strips.grid(visible=False)


def _draw_confusion(axes: Axes, way: str, counts: Integers) -> None:
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.6 else "black"
        axes.text(column, row, f"{count:,}", ha="center", va="center", color=colour)
    axes.set_xticks(range(len(STATES)), STATES)
    axes.set_yticks(range(len(STATES)), STATES)
    title = f"{way}: {np.trace(counts) / counts.sum():.1%} right"
    axes.set(title=title, xlabel="Predicted", ylabel="Observed")
    axes.grid(visible=False)
