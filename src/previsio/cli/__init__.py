"""The `previsio` command."""
