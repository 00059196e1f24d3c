"""Now `previsio.models.core.settings`."""

from previsio.models.core.settings import ForecasterSettings

__all__ = ["ForecasterSettings"]
