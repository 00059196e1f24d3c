"""The page's charts, as data. chart.js draws them with Bokeh, whose JavaScript goes into the page.

A template shows one with `<figure data-chart='{{ chart | tojson }}'></figure>`. The page's own
scripts pass the same fields to `drawChart`.
"""

from importlib.resources import files
from typing import Any, Literal, NotRequired, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Colour = Literal["ink", "grey", "blue", "red", "green", "purple", "amber"]
#: A value for each `x` of the chart, or None, as `round_for_page` gives them.
Values = list[float | None]
_BOKEH_BUNDLES = ("bokeh.min.js", "bokeh-api.min.js")


class Layer(TypedDict):
    """One thing that a chart draws. Later layers lie on top, and bands come widest first."""

    kind: Literal["line", "band", "points", "bars"]
    #: For the legend and the readout.
    name: str
    #: Blue by default.
    colour: NotRequired[Colour]
    #: For all but a band.
    y: NotRequired[Values]
    #: A band's edges, or the ends of the points' error bars.
    low: NotRequired[Values]
    high: NotRequired[Values]
    #: A line's width in pixels, and whether it is dashed, has dots, and runs on through its gaps.
    width: NotRequired[float]
    dashed: NotRequired[bool]
    dots: NotRequired[bool]
    joined: NotRequired[bool]
    #: The points' size in pixels, and whether they are rings.
    size: NotRequired[float]
    hollow: NotRequired[bool]


class Mark(TypedDict):
    """A vertical line at `x`. With an `end`, the span through that is shaded too."""

    name: str
    x: float
    end: NotRequired[float]
    #: Red by default.
    colour: NotRequired[Colour]


class Chart(TypedDict):
    """A chart that can be zoomed, and read by pointer and keyboard."""

    #: What a screen reader calls it.
    title: str
    unit: str
    #: In rising order: times from `to_milliseconds`, or numbers if there is an `x_name`.
    x: list[float]
    x_name: NotRequired[str]
    layers: list[Layer]
    marks: NotRequired[list[Mark]]
    #: Values that the readout gives but the chart does not draw, by their name.
    also_read: NotRequired[dict[str, Values]]
    #: The first and last `x` that it opens on. By default, all.
    window: NotRequired[list[float]]
    #: The index of `x` at which reading by keyboard starts.
    first_read: NotRequired[int]
    #: Whether the value axis always includes zero, so that gaps can be judged as shares.
    from_zero: NotRequired[bool]
    #: In pixels.
    height: NotRequired[int]


def read_bokeh_script() -> str:
    """Return BokehJS and its plotting API, with their licence, as the build put them in."""
    folder = files("previsio_bokehjs")
    return "\n".join((folder / name).read_text(encoding="utf-8") for name in _BOKEH_BUNDLES)


def to_milliseconds(times: pd.Series | pd.Index) -> list[float]:
    """Return the local clock's readings as milliseconds since 1970, whatever their time zone."""
    readings = pd.DatetimeIndex(times).tz_localize(None).to_numpy("M8[ms]")
    return list(readings.astype(np.int64).tolist())


def round_for_page(values: ArrayLike) -> list[Any]:
    """Round to four significant digits, but never coarser than a whole number.

    Return nested lists in the shape of `values`, with ints for whole numbers and None for NaN.
    """
    numbers = np.asarray(values, float)
    known = np.nan_to_num(numbers)
    size = np.floor(np.log10(np.where(known == 0, 1, np.abs(known))))
    scale = 10 ** (3 - size).clip(0, 15)
    rounded = np.round(known * scale) / scale
    cells = rounded.astype(object)
    is_whole = (rounded % 1 == 0) & (np.abs(rounded) < 2**53)
    cells[is_whole] = rounded[is_whole].astype(np.int64).astype(object)
    cells[~np.isfinite(numbers)] = None
    return list(cells.tolist())
