"""A forecast as a picture: the largest series, each after its latest values."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from previsio.figures.canvas import canvas
from previsio.figures.forecasts import draw_forecast
from previsio.series.panel import Panel

_MOST_SERIES = 6


def draw_result(
    path: Path, panel: Panel, forecast: pd.DataFrame, title: str, generated: bool = False
) -> None:
    by_size = np.argsort(-np.nansum(np.abs(panel.y), axis=0), kind="stable")
    largest = by_size[np.isin(panel.ids, forecast["unique_id"].unique())[by_size]][:_MOST_SERIES]
    if len(panel.ids) > len(largest):
        title += f" (the {len(largest)} largest of {len(panel.ids):,} series)"
    times = panel.times if forecast["ds"].dt.tz else panel.times.tz_localize(None)
    shown = max(3 * forecast["ds"].nunique(), 30)
    columns = 1 + (len(largest) > 1)
    lines = -(-len(largest) // columns)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        with canvas(path, title, generated, (13, 1.6 + 3 * lines)) as figure:
            for number, series in enumerate(largest, start=1):
                name = panel.ids[series]
                axes = figure.add_subplot(lines, columns, number, title=name[:60])
                seen = pd.DataFrame({"ds": times, "y": panel.y[:, series]}).tail(shown)
                draw_forecast(axes, forecast[forecast["unique_id"] == name], seen)
            figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
