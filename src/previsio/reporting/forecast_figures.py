"""Figures of forecasts, their intervals and their backtest errors."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from previsio.reporting.canvas import (
    BLUE,
    COLOURS,
    INK,
    RED,
    draw_figure,
    use_thousands_separators,
)
from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.forecast import find_interval_levels, name_bound_columns
from previsio.series.panel import Panel

_SHOWN_TIMES = 160
#: One for each round of the colours, so that the models of `budget: paper` can be told apart.
_LINE_STYLES = (".-", ".--", "x:", "+-.", "x-", "+--")
_MOST_SERIES = 6
_ERROR_BINS = 30


def draw_forecast(axes: Axes, forecast: pd.DataFrame, history: pd.DataFrame | None = None) -> None:
    """Draw one series' forecast inside its intervals, with any observed `history`.

    `forecast` has `ds, forecast` and the bounds, and `history` has `ds, y`.
    """
    times = forecast["ds"].dt.tz_localize(None)
    for rank, level in enumerate(sorted(find_interval_levels(forecast.columns), reverse=True)):
        low, high = (forecast[name] for name in name_bound_columns(level))
        shade, label = min(0.15 + 0.12 * rank, 0.6), f"{level:g}% interval"
        axes.fill_between(times, low, high, color=BLUE, alpha=shade, lw=0, label=label)
    axes.plot(
        times, forecast["forecast"], "o-" if len(times) < 8 else "-", c=BLUE, label="forecast"
    )
    if history is not None:
        observed_times = history["ds"].dt.tz_localize(None)
        axes.plot(observed_times, history["y"], color=INK, linewidth=1, label="observed")
    label_dates(axes)
    use_thousands_separators(axes.yaxis)


def label_dates(axes: Axes) -> None:
    """Give the x axis a few concise date labels."""
    locator = AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def draw_backtest(
    figure: Figure, rows: pd.DataFrame, spacing: int, unit: str = "", steps: str = "Steps"
) -> None:
    """Draw the first series' latest backtest forecasts, beside the errors of all series.

    Each time shows the forecast from its nearest origin. `spacing` is the steps between origins.
    `unit` is that of the values, and `steps` says what a step is, such as "Hours".

    `rows` is a backtest's table, with `unique_id, ds, step, y, forecast` and the interval bounds.
    """
    latest, error_panel = figure.subplots(1, 2, width_ratios=[2.5, 1])
    series = rows["unique_id"].iloc[0]
    nearest = rows[(rows["unique_id"] == series) & (rows["step"] <= spacing)].tail(_SHOWN_TIMES)
    # An empty row in each gap keeps the lines from bridging it.
    strides = nearest["ds"].diff()
    breaks = nearest.loc[strides > 4 * strides.median(), ["ds"]] - strides.median()
    nearest = pd.concat([nearest, breaks]).sort_values("ds") if len(breaks) else nearest
    draw_forecast(latest, nearest, nearest)
    latest.set(title=f"The latest forecasts of {series}", ylabel=unit)
    put_legend_below(latest)
    errors = rows["forecast"] - rows["y"]
    in_unit = f"\n({unit})" if unit else ""
    if rows["step"].nunique() == 1:  # A curve by step would be a single dot.
        error_panel.hist(errors.dropna(), bins=_ERROR_BINS)
        error_panel.axvline(0, color=INK, linewidth=0.8)
        error_panel.set(xlabel=f"Forecast minus observed{in_unit}", ylabel="Number of forecasts")
        use_thousands_separators(error_panel.xaxis)
        return
    by_step = errors.abs().groupby(rows["step"]).mean()
    error_panel.plot(by_step, ".-")
    error_panel.set(
        xlabel=f"{steps} ahead",
        ylabel=f"Mean absolute error{in_unit}",
        ylim=(0, 1.1 * by_step.max() or 1),
    )
    error_panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    use_thousands_separators(error_panel.yaxis)


def draw_by_step(
    figure: Figure, table: pd.DataFrame, score: str, step: str, unit: str = ""
) -> None:
    """Draw each model's `score` and 95% coverage by lead time, in a row for each period.

    `table` has `period, model, step, coverage_95` and the column named by `score`. The argument
    `step` is the x axis's label, such as "Hours ahead", and `unit` is the score's.
    """
    score_label = score.upper() + (f" ({unit})" if unit else "")
    panels = figure.subplots(table["period"].nunique(), 2, squeeze=False)
    for (errors, covered), (period, part) in zip(
        panels, table.groupby("period", sort=False), strict=True
    ):
        for number, (model, rows) in enumerate(part.groupby("model", sort=False)):
            style = _LINE_STYLES[number // len(COLOURS) % len(_LINE_STYLES)]
            errors.plot(rows["step"], rows[score], style, label=model)
            covered.plot(rows["step"], rows["coverage_95"], style)
        covered.axhline(95, color=INK, linewidth=0.8)
        errors.set(title=str(period), xlabel=step, ylabel=score_label)
        # One model that fails would flatten all the others.
        if part[score].max() > 20 * part[score].median() > 0:
            errors.set_yscale("log")
            errors.yaxis.set_major_formatter("{x:,g}")
        else:
            errors.set_ylim(0, None)
        covered.set(title=str(period), xlabel=step, ylabel="The 95% interval covers (%)")
        covered.set_ylim(min(85, part["coverage_95"].min() - 1), 100.5)
        for axes in (errors, covered):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right center")


def draw_drivers(axes: Axes, drivers: Mapping[str, float], label: str) -> None:
    """Draw each driver's effect as a horizontal bar, the largest on top."""
    ordered = pd.Series(drivers).sort_values(key=abs)
    axes.barh(ordered.index, ordered, color=[RED if value < 0 else BLUE for value in ordered])
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_xlabel(label)
    axes.grid(axis="y", visible=False)
    use_thousands_separators(axes.xaxis)


def put_legend_below(axes: Axes) -> None:
    """Put the legend in a row under the panel."""
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=4)


def draw_forecast_figure(
    panel: Panel,
    forecast: pd.DataFrame,
    title: str,
    names: Sequence[str] | str | None = None,
    path: Path | None = None,
    generated: bool = False,
) -> Figure:
    """Draw the forecast of the series `names`, or else of the six largest, after their history.

    Return the figure. It is also saved to `path` if there is one.

    `panel` is the history, and `forecast` has `unique_id, ds, forecast` and the interval bounds.
    Size is the sum of a series' absolute values. `generated` labels the data as invented.
    """
    by_size = np.argsort(-np.nansum(np.abs(panel.y), axis=0), kind="stable")
    chosen: Integers = by_size[np.isin(panel.ids, forecast["unique_id"].unique())[by_size]]
    if names is not None:
        chosen = _columns_of_named_series(np.ravel(names).astype(str).tolist(), panel, chosen)
    elif len(chosen) > _MOST_SERIES:
        title += f" (the {_MOST_SERIES} largest of {len(chosen):,} series)"
        chosen = chosen[:_MOST_SERIES]
    times = panel.times if forecast["ds"].dt.tz else panel.times.tz_localize(None)
    history_length = max(3 * forecast["ds"].nunique(), 30)
    columns = 1 + (len(chosen) > 1)
    panel_rows = -(-len(chosen) // columns)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        with draw_figure(path, title, generated, (13, 1.6 + 3 * panel_rows)) as figure:
            for number, series in enumerate(chosen, start=1):
                name = panel.ids[series]
                axes = figure.add_subplot(panel_rows, columns, number, title=name[:60])
                observed = pd.DataFrame({"ds": times, "y": panel.y[:, series]}).tail(history_length)
                draw_forecast(axes, forecast[forecast["unique_id"] == name], observed)
            figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def _columns_of_named_series(names: Sequence[str], panel: Panel, offered: Integers) -> Integers:
    """Return the panel's columns for the `names`, and refuse a name that is not among `offered`.

    `offered` has the column numbers in `panel.y` of the series that have a forecast.
    """
    numbers = pd.Index(panel.ids).get_indexer(pd.Index(names, dtype=str))
    if not len(numbers) or not np.isin(numbers, offered).all():
        absent = [
            name for name, number in zip(names, numbers, strict=True) if number not in offered
        ]
        choices = ", ".join(np.array(panel.ids)[offered[:_MOST_SERIES]])
        raise PrevisioError(f"The forecast has no series '{', '.join(absent)}'. Try {choices}.")
    return numbers
