"""The settings of `auto`."""

from typing import Any

from pydantic import field_validator

from previsio.models.global_trees.settings import GlobalSettings
from previsio.models.pretrained.settings import ChronosSettings


class AutoSettings(GlobalSettings):
    """The settings of `auto`: those of its global model, and an optional pretrained member."""

    #: True, or a block of that model's keys, adds `chronos` to the members.
    pretrained: ChronosSettings | None = None

    @field_validator("pretrained", mode="before")
    @classmethod
    def _expand_flag(cls, given: Any) -> Any:
        """Read `true` as a pretrained member with default settings, and `false` as none."""
        return ({} if given else None) if isinstance(given, bool) else given
