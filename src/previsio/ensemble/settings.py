"""The keys of `auto`."""

from previsio.models.global_trees.settings import GlobalSettings


class AutoSettings(GlobalSettings):
    """Only its global model has any."""
