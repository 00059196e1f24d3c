"""Panels that show a regressor's predictions."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from previsio.evaluation import scores
from previsio.reporting.canvas import BLUE, INK, RED, use_thousands_separators

_SHOWN_ROWS = 60


def draw_diagnosis(
    figure: Figure, predictions: pd.DataFrame, curves: Mapping[str, Sequence[float]], unit: str
) -> None:
    """Draw three panels: predicted against observed, the errors, and the loss curves.

    `predictions` has `y, forecast`, in `unit`. `curves` has each loss by epoch or by tree. If it is
    empty, the third panel shows the predictions' standard deviation, from the column `sd`.
    """
    fit, errors, last = figure.subplots(1, 3)
    _draw_density(fit, predictions["y"], predictions["forecast"])
    fit.axline((predictions["y"].mean(),) * 2, slope=1, color=INK, linewidth=0.8)
    fit.set(xlabel=f"Observed ({unit})", ylabel=f"Predicted ({unit})")
    draw_errors(errors, {"error": predictions}, unit)
    if curves:
        draw_curves(last, curves, "Epoch" if "validation_loss" in curves else "Tree", "Loss")
    else:
        draw_uncertainty(last, predictions, unit)


def draw_errors(axes: Axes, models: Mapping[str, pd.DataFrame], unit: str) -> None:
    """Draw a histogram of each model's errors, within the widest 99th percentile of |error|.

    `models` maps a name to its rows of `y, forecast`.
    """
    errors = {name: table["forecast"] - table["y"] for name, table in models.items()}
    limit = max(float(error.abs().quantile(0.99)) for error in errors.values()) or 1.0
    for name, error in errors.items():
        axes.hist(error, bins=80, range=(-limit, limit), alpha=0.6, label=name)
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set(xlabel=f"Predicted minus observed ({unit}), central 99%", ylabel="Test rows")
    use_thousands_separators(axes.xaxis, axes.yaxis)
    if len(models) > 1:
        axes.legend()


def draw_curves(axes: Axes, curves: Mapping[str, Sequence[float]], step: str, loss: str) -> None:
    """Draw loss curves by name. `step` and `loss` label the axes."""
    for name, values in curves.items():
        axes.plot(range(1, len(values) + 1), values, "o-" if len(values) < 30 else "-", label=name)
    axes.set(xlabel=step, ylabel=loss, ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def draw_uncertainty(axes: Axes, predictions: pd.DataFrame, unit: str) -> None:
    """Draw each prediction's standard deviation against the prediction.

    `predictions` has `forecast` and `sd`, both in `unit`.
    """
    _draw_density(axes, predictions["forecast"], predictions["sd"])
    axes.set(xlabel=f"Predicted ({unit})", ylabel=f"Standard deviation ({unit})")


def draw_intervals(axes: Axes, name: str, predictions: pd.DataFrame, unit: str) -> None:
    """Draw the 95% intervals of an even sample of rows, in the order of their predictions.

    `predictions` has `y, forecast, lo_95, hi_95`. The title has the model's `name` and its coverage
    of all the rows.
    """
    covered = scores.coverage(*predictions[["y", "lo_95", "hi_95"]].to_numpy().T)
    picked = np.linspace(0, len(predictions) - 1, _SHOWN_ROWS + 2).astype(int)[1:-1]
    rows = predictions.sort_values("forecast").iloc[picked].reset_index(drop=True)
    inside = rows["y"].between(rows["lo_95"], rows["hi_95"])
    axes.vlines(
        rows.index, rows["lo_95"], rows["hi_95"], BLUE, lw=5, alpha=0.4, label="95% interval"
    )
    axes.plot(rows["forecast"], "_", color=BLUE, label="predicted")
    axes.plot(rows["y"][inside], ".", color=INK, label="observed, inside")
    axes.plot(rows["y"][~inside], "x", color=RED, markersize=5, label="observed, outside")
    axes.set(
        title=f"{name}: covers {covered:.0f}% of all test rows",
        xlabel=f"{_SHOWN_ROWS} test rows, ordered by prediction",
        ylabel=unit,
    )
    use_thousands_separators(axes.yaxis)
    axes.legend(loc="upper left")


def _draw_density(axes: Axes, x: pd.Series, y: pd.Series) -> None:
    """Draw a scatter plot whose points grow fainter as they grow more numerous."""
    axes.scatter(x, y, s=3, alpha=float(np.clip(4000 / len(x), 0.08, 0.6)), linewidths=0)
    use_thousands_separators(axes.xaxis, axes.yaxis)
