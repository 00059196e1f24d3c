"""Now `previsio.series.frames`."""

from previsio.series.frames import to_future, to_panel

__all__ = ["to_future", "to_panel"]
