"""Panels that show forecasts, their intervals and their errors."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from previsio.figures.canvas import BLUE, COLOURS, INK, RED, with_commas
from previsio.series.intervals import bound_columns, levels_in

_SHOWN_TIMES = 160

#: One for each round of the colours, so that the models of `budget: paper` can be told apart.
_LINE_STYLES = (".-", ".--", "x:", "+-.", "x-", "+--")


def draw_forecast(axes: Axes, forecast: pd.DataFrame, history: pd.DataFrame | None = None) -> None:
    """One series' forecast inside its intervals, after or over what was observed."""
    times = forecast["ds"].dt.tz_localize(None)
    for rank, level in enumerate(sorted(levels_in(forecast.columns), reverse=True)):
        low, high = (forecast[name] for name in bound_columns(level))
        shade, label = min(0.15 + 0.12 * rank, 0.6), f"{level:g}% interval"
        axes.fill_between(times, low, high, color=BLUE, alpha=shade, lw=0, label=label)
    axes.plot(
        times, forecast["forecast"], "o-" if len(times) < 8 else "-", c=BLUE, label="forecast"
    )
    if history is not None:
        seen = history["ds"].dt.tz_localize(None)
        axes.plot(seen, history["y"], color=INK, linewidth=1, label="observed")
    label_dates(axes)
    with_commas(axes.yaxis)


def label_dates(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def draw_backtest(figure: Figure, rows: pd.DataFrame, spacing: int) -> None:
    """The first series' latest forecasts, each from its nearest origin, and the error by step."""
    latest, by_step = figure.subplots(1, 2, width_ratios=[2.5, 1])
    series = rows["unique_id"].iloc[0]
    nearest = rows[(rows["unique_id"] == series) & (rows["step"] <= spacing)].tail(_SHOWN_TIMES)
    # An empty row in each gap keeps the lines from bridging it.
    strides = nearest["ds"].diff()
    breaks = nearest.loc[strides > 4 * strides.median(), ["ds"]] - strides.median()
    nearest = pd.concat([nearest, breaks]).sort_values("ds") if len(breaks) else nearest
    draw_forecast(latest, nearest, nearest)
    latest.set_title(f"The latest forecasts of {series}")
    legend_below(latest)
    errors = (rows["forecast"] - rows["y"]).abs().groupby(rows["step"]).mean()
    by_step.plot(errors, ".-")
    by_step.set(
        xlabel="Steps ahead", ylabel="Mean absolute error", ylim=(0, 1.1 * errors.max() or 1)
    )
    by_step.xaxis.set_major_locator(MaxNLocator(integer=True))
    with_commas(by_step.yaxis)


def draw_by_step(figure: Figure, table: pd.DataFrame, score: str, step: str) -> None:
    panels = figure.subplots(table["period"].nunique(), 2, squeeze=False)
    for (errors, covered), (period, part) in zip(
        panels, table.groupby("period", sort=False), strict=True
    ):
        for number, (model, rows) in enumerate(part.groupby("model", sort=False)):
            style = _LINE_STYLES[number // len(COLOURS) % len(_LINE_STYLES)]
            errors.plot(rows["step"], rows[score], style, label=model)
            covered.plot(rows["step"], rows["coverage_95"], style)
        covered.axhline(95, color=INK, linewidth=0.8)
        errors.set(title=str(period), xlabel=step, ylabel=score.upper())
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
    ordered = pd.Series(drivers).sort_values(key=abs)
    axes.barh(ordered.index, ordered, color=[RED if value < 0 else BLUE for value in ordered])
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set_xlabel(label)
    axes.grid(axis="y", visible=False)
    with_commas(axes.xaxis)


def legend_below(axes: Axes) -> None:
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=4)
