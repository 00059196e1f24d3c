"""Areas coloured by a value."""

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from previsio.figures.canvas import with_commas
from previsio.runtime.arrays import Floats


def draw_choropleth(figure: Figure, shapes: pd.DataFrame, values: pd.Series, label: str) -> None:
    """`shapes` has `unique_id, ring, longitude, latitude`; `values` is indexed by `unique_id`."""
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
    with_commas(figure.colorbar(areas, label=label, shrink=0.6).ax.yaxis)


def _area_and_centre(corners: Floats) -> tuple[float, Floats]:
    here = corners - corners[0]
    following = np.roll(here, -1, axis=0)
    cross = here[:, 0] * following[:, 1] - following[:, 0] * here[:, 1]
    if not cross.sum():
        return 0.0, corners[0]
    return abs(cross.sum()) / 2, corners[0] + cross @ (here + following) / (3 * cross.sum())
