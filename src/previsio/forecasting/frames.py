"""Imported by the loader script inside an MLflow model of release 0.1."""

from previsio.series.frames import to_future, to_panel

__all__ = ["to_future", "to_panel"]
