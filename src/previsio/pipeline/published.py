"""What the blocks of the published studies share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from previsio.pipeline.entries import Forecasters, Group
from previsio.pipeline.study import StudySettings

_KEY = "thesis_models"


class ThesisSettings(StudySettings):
    """A study whose own models can also be tested on the future."""

    forecasters: Forecasters
    #: Which of them are. params.yaml has this under `forecasters`.
    thesis_models: list[str] | Literal["all"] = Field(default=[])

    @abstractmethod
    def thesis_groups(self) -> dict[str, list[Group]]:
        """The groups whose models can forecast, by the prefix that their names get for that."""

    def groups_on_the_future(self) -> list[Group]:
        """An entry of `forecasters` with the same name stands for the thesis's."""
        taken = {name for models in self.forecasters.values() for name in models}
        names = set(self._choices() if self.thesis_models == "all" else self.thesis_models) - taken
        return [
            group.on_the_future(names, prefix)
            for prefix, groups in self.thesis_groups().items()
            for group in groups
        ]

    def _choices(self) -> list[str]:
        return [
            prefix + name
            for prefix, groups in self.thesis_groups().items()
            for group in groups
            for name in group.models
        ]

    @model_validator(mode="before")
    @classmethod
    def _take_from_forecasters(cls, block: Any) -> Any:
        if not isinstance(block, Mapping) or not isinstance(block.get("forecasters"), Mapping):
            return block
        if _KEY in block:
            raise ValueError(f"{_KEY} belongs under forecasters. Move it there.")
        families = dict(block["forecasters"])
        chosen = families.pop(_KEY, None) or []
        return {**block, "forecasters": families, _KEY: chosen}

    @model_validator(mode="after")
    def _check_thesis_models(self) -> Self:
        for name in [] if self.thesis_models == "all" else self.thesis_models:
            if name not in self._choices():
                raise ValueError(
                    f"forecasters.{_KEY} has {name}, which is no model of the thesis. Remove it, "
                    f"or choose from: {', '.join(self._choices())}."
                )
        return self
