"""Models in params.yaml are listed by family, then by name."""

from collections import Counter
from typing import Any, Self

from pydantic import Field, model_validator

from previsio.models.auto.settings import AutoSettings
from previsio.models.baselines import BaselineSettings
from previsio.runtime.settings import ModelName, Settings, merged


class Families(Settings):
    """Each field is a family: a mapping from a model's name to its settings."""

    @model_validator(mode="after")
    def _refuse_repeated_names(self) -> Self:
        for name, count in Counter(name for _, family in self for name in family).items():
            if count > 1:
                raise ValueError(f"{name} is in {count} families. Give each model its own name.")
        return self

    def families(self) -> dict[str, str]:
        """Each model's family."""
        return {name: family for family, models in self for name in models}

    def entry(self, name: str) -> tuple[str, Any]:
        """A model's family and settings."""
        family = self.families()[name]
        return family, getattr(self, family)[name]


def with_common(block: Any, common: str, *path: str) -> Any:
    """`block`, with its key `common` as the defaults of every model in the family at `path`."""
    try:
        family = block
        for key in path:
            family = family[key]
        changes: Any = {name: merged(block[common], own or {}) for name, own in family.items()}
    except (AttributeError, KeyError, TypeError, ValueError):
        return block  # Validation says what is wrong with its shape.
    for key in reversed(path):
        changes = {key: changes}
    return merged(block, changes)


class Forecasters(Families):
    """The families that every study's backtest has."""

    auto: dict[ModelName, AutoSettings]
    baseline: dict[ModelName, BaselineSettings] = Field(min_length=1)
