"""The keys of a user's own model."""

from typing import Any

from pydantic import Field, field_validator

from previsio.models.core.settings import ForecasterSettings
from previsio.runtime.named_code import is_class_name


class CustomSettings(ForecasterSettings):
    """The class of a user's model, and its arguments."""

    #: `package.module:Class`.
    model: str
    #: The arguments of that class.
    params: dict[str, Any] = Field(default={})

    @field_validator("model")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not is_class_name(name):
            raise ValueError(f"'{name}' names no class. Write it as package.module:Class.")
        return name
