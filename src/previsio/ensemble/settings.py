"""The keys of `auto`."""

from typing import Any

from pydantic import field_validator

from previsio.models.global_trees.settings import GlobalSettings
from previsio.models.pretrained.settings import ChronosSettings


class AutoSettings(GlobalSettings):
    """Those of its global model, and one more."""

    #: True, or a block of that model's keys, adds `chronos` to the members.
    pretrained: ChronosSettings | None = None

    @field_validator("pretrained", mode="before")
    @classmethod
    def _from_a_flag(cls, given: Any) -> Any:
        return ({} if given else None) if isinstance(given, bool) else given
