"""The map of series that are areas, such as postal codes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

#: The width of the map, in the units of its SVG.
_WIDTH = 1000


@dataclass(frozen=True)
class Areas:
    """The borders of series that are areas on a map."""

    #: One row for each corner: `unique_id, ring, longitude, latitude`.
    borders: pd.DataFrame

    def content(self, totals: pd.Series) -> dict[str, Any]:
        """Return the data of a choropleth map, coloured by `totals`, which is indexed by series.

        `view` is the SVG's viewBox, `ramp` the legend's colours, `scale` the lowest and the highest
        total, and `areas` a list of `[name, SVG path, colour]`.
        """
        from matplotlib import colormaps
        from matplotlib.colors import to_hex

        def colour(share: float) -> str:
            return to_hex(colormaps["YlOrRd"](0.1 + 0.8 * share))

        borders = self.borders[self.borders["unique_id"].isin(totals.index)]
        east = borders["longitude"] - borders["longitude"].min()
        east *= np.cos(np.radians(borders["latitude"].mean()))
        south = borders["latitude"].max() - borders["latitude"]
        x, y = ((_WIDTH * part / east.max()).round().astype(int) for part in (east, south))
        rings = (x.astype(str) + "," + y.astype(str)).groupby(
            [borders["unique_id"], borders["ring"]]
        )
        paths = rings.agg(lambda points: f"M{' '.join(points)}Z").groupby("unique_id").agg("".join)
        low, high = totals[paths.index].agg(["min", "max"])
        return {
            "view": f"-10 -10 {x.max() + 20} {y.max() + 20}",
            "ramp": [colour(share) for share in np.linspace(0, 1, 6)],
            "scale": [low, high],
            "areas": [
                [name, path, colour((totals[str(name)] - low) / (high - low or 1))]
                for name, path in paths.items()
            ],
        }
