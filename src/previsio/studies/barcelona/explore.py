"""The thesis's exploratory analysis: a summary, three kinds of correlation, and their figures."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from previsio.pipeline.study import Study
from previsio.reporting.canvas import INK, SKY, draw_figure, use_thousands_separators
from previsio.runtime.arrays import Floats
from previsio.runtime.files import read_parquet, write_csv
from previsio.runtime.progress import show_progress
from previsio.studies.barcelona.settings import VARIABLES, Barcelona

_MEAN_USE = "Mean use per code and slot (kWh)"
_PERIODS = {
    "year": "Year",
    "month": "Month",
    "day": "Day of the month",
    "weekday": "Weekday (1 is Monday)",
    "slot": "Six-hour slot (1 starts at midnight)",
}


def correlate_with_target(inputs: pd.DataFrame, target: pd.Series) -> pd.DataFrame:
    """Return each input's correlation with the target: `variable, pearson, spearman, dcor`.

    `dcor` is Székely's distance correlation.
    """
    ranks = target.rank()
    rows = [
        {
            "variable": name,
            "pearson": inputs[name].corr(target),
            "spearman": inputs[name].rank().corr(ranks),
            "dcor": distance_correlation(inputs[name].to_numpy(float), target.to_numpy(float)),
        }
        for name in show_progress(inputs.columns, "correlations")
    ]
    return pd.DataFrame(rows)


def distance_correlation(x: Floats, y: Floats) -> float:
    """Return Székely's distance correlation of two variables, exactly, with no n x n matrix.

    The dcor package gives the same value, but compiles for half a minute on its first import.
    """
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        return 0.0
    x, y = (x - x.mean()) / x.std(), (y - y.mean()) / y.std()
    x_distances, y_distances = _mean_distances(x), _mean_distances(y)

    def covariance(mean_product: float, a: Floats, b: Floats) -> float:
        """Return the squared distance covariance of two variables.

        `mean_product` is the mean product of their pairwise distances. `a` and `b` have each
        point's mean distance to all points, in the one variable and in the other.
        """
        return float(mean_product - 2 * np.mean(a * b) + a.mean() * b.mean())

    # The mean squared distance within a standardised variable is 2.
    variances = covariance(2, x_distances, x_distances) * covariance(2, y_distances, y_distances)
    cross_covariance = covariance(_mean_distance_product(x, y), x_distances, y_distances)
    squared = cross_covariance / np.sqrt(variances)
    return float(np.sqrt(max(squared, 0)))


def draw_choropleth(figure: Figure, shapes: pd.DataFrame, values: pd.Series, label: str) -> None:
    """Draw a map of areas, coloured by their `values`.

    `shapes` has `unique_id, ring, longitude, latitude`, and `values` is indexed by `unique_id`.
    """
    rings = [
        (ring["unique_id"].iloc[0], ring[["longitude", "latitude"]].to_numpy())
        for _, ring in shapes.groupby("ring")
    ]
    # Largest first, so that an enclave is drawn over the area around it.
    rings.sort(key=lambda ring: -_area_and_centre(ring[1])[0])
    areas = PolyCollection(
        [corners for _, corners in rings],
        array=[values[area] for area, _ in rings],
        cmap="YlOrRd",
        edgecolors="white",
    )
    axes = figure.subplots()
    axes.add_collection(areas)
    axes.autoscale()
    axes.set_aspect(1 / np.cos(np.radians(shapes["latitude"].mean())))
    axes.set_axis_off()
    halo = [withStroke(linewidth=2, foreground="white")]
    for area, corners in dict(reversed(rings)).items():
        x, y = _area_and_centre(corners)[1]
        axes.text(x, y, area, ha="center", va="center", size=7, path_effects=halo)
    use_thousands_separators(figure.colorbar(areas, label=label, shrink=0.6).ax.yaxis)


def explore(study: Study[Barcelona]) -> None:
    """Write the summary and the correlations of the thesis's table, and draw its figures."""
    layout = study.layout
    rows = read_parquet(layout.features("paper"))
    numbers = rows[["y", *VARIABLES]].astype(float).dropna(axis="columns")
    source = study.source

    summary = numbers.describe().T.rename(columns={"25%": "q1", "50%": "median", "75%": "q3"})
    summary = summary.astype({"count": int}).reset_index(names="variable")
    write_csv(summary.assign(source=source), layout.table("summary"))

    published = pd.DataFrame(study.published["correlations"]).T.add_prefix("published_")
    table = correlate_with_target(numbers.drop(columns="y"), numbers["y"]).join(
        published, on="variable"
    )
    table = table.sort_values("dcor", ascending=False, kind="stable")
    write_csv(table.assign(source=source), layout.table("correlations"))

    path = partial(layout.figure, "exploration")
    with draw_figure(
        path("map"), "Electricity use by postal code", study.generated, (9, 9)
    ) as figure:
        shapes = read_parquet(layout.processed("shapes"))
        draw_choropleth(figure, shapes, rows.groupby("unique_id")["y"].mean(), _MEAN_USE)
    with draw_figure(
        path("histogram"), "Distribution of electricity use", study.generated
    ) as figure:
        axes = figure.subplots()
        axes.hist(rows["y"], bins=70, edgecolor="white", linewidth=0.4)
        axes.set(xlabel="Use per code and slot (kWh)", ylabel="Rows")
        use_thousands_separators(axes.xaxis, axes.yaxis)
    with draw_figure(path("use_by_period"), _MEAN_USE, study.generated, (13, 7)) as figure:
        _draw_periods(figure, rows)
    title = "Use per code and slot (kWh): median, quartiles, and whiskers up to 1.5 IQR"
    with draw_figure(path("boxes_by_period"), title, study.generated, (13, 8)) as figure:
        _draw_boxes(figure, rows)
    with draw_figure(
        path("correlation"), "Pearson correlation", study.generated, (11, 9.5)
    ) as figure:
        _draw_heat_map(figure, numbers.rename(columns={"y": "use"}).corr())


def _mean_distances(values: Floats) -> Floats:
    """Return each value's mean absolute distance to all the values, from their prefix sums."""
    ordered = np.sort(values)
    prefix_sums = np.concatenate([[0], np.cumsum(ordered)])
    count_below = np.searchsorted(ordered, values)
    total, sum_below = prefix_sums[-1], prefix_sums[count_below]
    summed_distances = (2 * count_below - len(values)) * values + total - 2 * sum_below
    return np.asarray(summed_distances / len(values))


def _mean_distance_product(x: Floats, y: Floats) -> float:
    """Return the mean of |x_i - x_j| |y_i - y_j| over all n x n pairs of two vectors of length n.

    Without the absolute values the mean is twice a covariance, so only the discordant pairs, which
    x and y order differently, need correcting. With rows sorted by y, each pair is visited once, at
    the highest bit in which the ranks of its x values differ.
    """
    order = np.argsort(y, kind="stable")
    x, y = x[order], y[order]
    rank = np.unique(x, return_inverse=True)[1]
    discordant = 0.0
    for bit in range(int(rank.max()).bit_length()):
        group = rank >> (bit + 1)
        rows = np.argsort(group, kind="stable")
        xs, ys = x[rows], y[rows]
        has_bit = ((rank[rows] >> bit) & 1).astype(bool)
        # Sum over the earlier rows of each group that have the bit: a lower y, but a higher x.
        terms = np.stack([np.ones_like(xs), xs, ys, xs * ys]) * has_bit
        sums_before = np.cumsum(terms, axis=1) - terms
        group_starts = np.searchsorted(group[rows], group[rows])
        count, sum_x, sum_y, sum_xy = sums_before - sums_before[:, group_starts]
        discordant += (count * xs * ys - xs * sum_y - ys * sum_x + sum_xy)[~has_bit].sum()
    return float(2 * (np.mean(x * y) - x.mean() * y.mean()) - 4 * discordant / len(x) ** 2)


def _area_and_centre(corners: Floats) -> tuple[float, Floats]:
    """Return a polygon's area and its centroid, by the shoelace formula.

    `corners` is points x 2, in order around the polygon. The centroid is in the same coordinates.
    """
    relative = corners - corners[0]
    following = np.roll(relative, -1, axis=0)
    cross = relative[:, 0] * following[:, 1] - following[:, 0] * relative[:, 1]
    if not cross.sum():
        return 0.0, corners[0]
    return abs(cross.sum()) / 2, corners[0] + cross @ (relative + following) / (3 * cross.sum())


def _draw_periods(figure: Figure, rows: pd.DataFrame) -> None:
    """Draw bars of the mean use by year, month, day, weekday and slot.

    `rows` has a column for each of those, and the use `y` in kWh. A slot is six hours of the day.
    """
    panels = figure.subplot_mosaic([["year", "month", "slot"], ["day", "day", "weekday"]])
    for period, label in _PERIODS.items():
        means = rows.groupby(period)["y"].mean()
        panels[period].bar(means.index, means)
        panels[period].set(xlabel=label, xticks=means.index)
        panels[period].grid(axis="x", visible=False)
        use_thousands_separators(panels[period].yaxis)


def _draw_boxes(figure: Figure, rows: pd.DataFrame) -> None:
    """Draw box plots of the use by year, month and day of the month.

    `rows` has `year, month, day`, and the use `y` in kWh per postal code and six-hour slot.
    """
    panels = figure.subplot_mosaic([["year", "month"], ["day", "day"]], sharey=True)
    for period, axes in panels.items():
        uses = {value: use.to_numpy() for value, use in rows.groupby(period)["y"]}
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
        use_thousands_separators(axes.yaxis)


def _draw_heat_map(figure: Figure, matrix: pd.DataFrame) -> None:
    """Draw a correlation matrix as a heat map, with each value written in its cell."""
    axes, positions = figure.subplots(), range(len(matrix))
    figure.colorbar(axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), shrink=0.7)
    axes.set_xticks(positions, matrix.columns, rotation=45, ha="right")
    axes.set_yticks(positions, matrix.index)
    axes.grid(visible=False)
    for row, values in enumerate(matrix.to_numpy()):
        for column, value in enumerate(values):
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, f"{value:z.2f}", ha="center", va="center", size=8, color=colour)
