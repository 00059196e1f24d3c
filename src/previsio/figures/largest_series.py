"""A forecast as a picture: the largest series, each after its latest values."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from previsio.figures.canvas import canvas
from previsio.figures.forecasts import draw_forecast
from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.panel import Panel

_MOST_SERIES = 6


def forecast_figure(
    panel: Panel,
    forecast: pd.DataFrame,
    title: str,
    names: Sequence[str] | str | None = None,
    path: Path | None = None,
    generated: bool = False,
) -> Figure:
    """Of the series `names`, or else of the largest. It is also saved to any `path`."""
    by_size = np.argsort(-np.nansum(np.abs(panel.y), axis=0), kind="stable")
    largest: Integers = by_size[np.isin(panel.ids, forecast["unique_id"].unique())[by_size]]
    if names is not None:
        largest = _chosen(np.ravel(names).astype(str).tolist(), panel, largest)
    elif len(largest) > _MOST_SERIES:
        title += f" (the {_MOST_SERIES} largest of {len(largest):,} series)"
        largest = largest[:_MOST_SERIES]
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
    return figure


def _chosen(names: Sequence[str], panel: Panel, offered: Integers) -> Integers:
    numbers = pd.Index(panel.ids).get_indexer(pd.Index(names, dtype=str))
    if not len(numbers) or not np.isin(numbers, offered).all():
        absent = [
            name for name, number in zip(names, numbers, strict=True) if number not in offered
        ]
        choices = ", ".join(np.array(panel.ids)[offered[:_MOST_SERIES]])
        raise PrevisioError(f"The forecast has no series '{', '.join(absent)}'. Try {choices}.")
    return numbers
