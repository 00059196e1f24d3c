"""The look of every figure, and how it is saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

import matplotlib
from cycler import cycler
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from previsio.runtime.files import replace_atomically
from previsio.series.generated import GENERATED_NOTICE

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
INK = "#222222"


class _ShownFigure(Figure):
    """A notebook shows it, also where pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := BytesIO(), format="png")
        return content.getvalue()


@contextmanager
def draw_figure(
    path: Path | None, title: str, generated: bool, size: tuple[float, float] = (9, 5)
) -> Iterator[Figure]:
    """Yield a titled figure to draw on, and then save it to `path` if there is one.

    A figure of `generated` data is labelled as such. `size` is in inches.
    """
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rc("axes", prop_cycle=cycler(color=COLOURS), grid=True, axisbelow=True)
        matplotlib.rc("axes", titlesize=11)
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("grid", color="#E6E6E6")
        matplotlib.rc("legend", frameon=False)
        matplotlib.rc("text", parse_math=False)
        figure = _ShownFigure(figsize=size, dpi=110, layout="constrained")
        figure.suptitle(title, fontweight="bold")
        if generated:
            figure.supxlabel(GENERATED_NOTICE, color=RED, fontweight="bold", fontsize=10)
        yield figure
        if path:
            with replace_atomically(path) as draft:
                figure.savefig(draft, format="png")


def use_thousands_separators(*axes: Axis) -> None:
    """Write the tick labels of each axis as 1,234,567."""
    for axis in axes:
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        axis.get_major_locator().set_params(nbins=6)  # type: ignore[call-arg]
