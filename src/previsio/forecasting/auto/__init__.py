"""Now `previsio.models.auto`."""
