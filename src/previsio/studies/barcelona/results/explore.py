"""The thesis's exploratory analysis: summary, correlations and their figures."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from previsio.figures.canvas import INK, SKY, canvas, with_commas
from previsio.pipeline.study import Study
from previsio.runtime.files import read_parquet, write_csv
from previsio.studies.barcelona.results.correlation import correlations
from previsio.studies.barcelona.results.maps import draw_choropleth
from previsio.studies.barcelona.settings import VARIABLES, Barcelona

_MEAN_USE = "Mean use per code and slot (kWh)"
_PERIODS = {
    "year": "Year",
    "month": "Month",
    "day": "Day of the month",
    "weekday": "Weekday (1 is Monday)",
    "slot": "Six-hour slot (1 starts at midnight)",
}


def explore(study: Study[Barcelona]) -> None:
    layout = study.layout
    rows = read_parquet(layout.features("paper"))
    numbers = rows[["y", *VARIABLES]].astype(float).dropna(axis="columns")
    source = study.source

    summary = numbers.describe().T.rename(columns={"25%": "q1", "50%": "median", "75%": "q3"})
    summary = summary.astype({"count": int}).reset_index(names="variable")
    write_csv(summary.assign(source=source), layout.table("summary"))

    published = pd.DataFrame(study.published["correlations"]).T.add_prefix("published_")
    table = correlations(numbers.drop(columns="y"), numbers["y"]).join(published, on="variable")
    table = table.sort_values("dcor", ascending=False, kind="stable")
    write_csv(table.assign(source=source), layout.table("correlations"))

    path = partial(layout.figure, "exploration")
    with canvas(path("map"), "Electricity use by postal code", study.generated, (9, 9)) as figure:
        shapes = read_parquet(layout.processed("shapes"))
        draw_choropleth(figure, shapes, rows.groupby("unique_id")["y"].mean(), _MEAN_USE)
    with canvas(path("histogram"), "Distribution of electricity use", study.generated) as figure:
        axes = figure.subplots()
        axes.hist(rows["y"], bins=70, edgecolor="white", linewidth=0.4)
        axes.set(xlabel="Use per code and slot (kWh)", ylabel="Rows")
        with_commas(axes.xaxis, axes.yaxis)
    with canvas(path("use_by_period"), _MEAN_USE, study.generated, (13, 7)) as figure:
        _draw_periods(figure, rows)
    title = "Use per code and slot (kWh): median, quartiles, and whiskers up to 1.5 IQR"
    with canvas(path("boxes_by_period"), title, study.generated, (13, 8)) as figure:
        _draw_boxes(figure, rows)
    with canvas(path("correlation"), "Pearson correlation", study.generated, (11, 9.5)) as figure:
        _draw_heat_map(figure, numbers.rename(columns={"y": "use"}).corr())


def _draw_periods(figure: Figure, rows: pd.DataFrame) -> None:
    panels = figure.subplot_mosaic([["year", "month", "slot"], ["day", "day", "weekday"]])
    for period, label in _PERIODS.items():
        means = rows.groupby(period)["y"].mean()
        panels[period].bar(means.index, means)
        panels[period].set(xlabel=label, xticks=means.index)
        panels[period].grid(axis="x", visible=False)
        with_commas(panels[period].yaxis)


def _draw_boxes(figure: Figure, rows: pd.DataFrame) -> None:
    panels = figure.subplot_mosaic([["year", "month"], ["day", "day"]], sharey=True)
    for period, axes in panels.items():
        uses = {value: own.to_numpy() for value, own in rows.groupby(period)["y"]}
        axes.boxplot(
            list(uses.values()),
            tick_labels=list(map(str, uses)),
            patch_artist=True,
            boxprops={"facecolor": SKY},
            medianprops={"color": INK},
            flierprops={"marker": ".", "markersize": 2, "markeredgewidth": 0, "alpha": 0.3}
            | {"markerfacecolor": INK},
        )
        axes.set(xlabel=_PERIODS[period])
        axes.grid(axis="x", visible=False)
        with_commas(axes.yaxis)


def _draw_heat_map(figure: Figure, matrix: pd.DataFrame) -> None:
    axes, positions = figure.subplots(), range(len(matrix))
    figure.colorbar(axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), shrink=0.7)
    axes.set_xticks(positions, matrix.columns, rotation=45, ha="right")
    axes.set_yticks(positions, matrix.index)
    axes.grid(visible=False)
    for row, values in enumerate(matrix.to_numpy()):
        for column, value in enumerate(values):
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, f"{value:z.2f}", ha="center", va="center", size=8, color=colour)
