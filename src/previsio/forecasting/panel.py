"""Now `previsio.series.panel`."""

from previsio.series.panel import Future, Panel

__all__ = ["Future", "Panel"]
