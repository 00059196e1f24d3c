"""The `barcelona` block of params.yaml."""

from collections import Counter
from typing import Any, Self

from pydantic import Field, model_validator

from previsio.regressors.settings import (
    DropoutSettings,
    EnsembleSettings,
    ForestSettings,
    LstmSettings,
    XGBoostSettings,
)
from previsio.settings import ModelName, Seed, Settings, merged
from previsio.study import StudySettings


class Split(Settings):
    test_size: float = Field(gt=0, lt=1)
    seed: Seed


class Models(Settings):
    """The thesis's models, by family."""

    forest: dict[ModelName, ForestSettings]
    xgboost: dict[ModelName, XGBoostSettings]
    ensemble: dict[ModelName, EnsembleSettings]
    lstm: dict[ModelName, LstmSettings]
    dropout: dict[ModelName, DropoutSettings]

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name, count in Counter(name for _, family in self for name in family).items():
            if count > 1:
                raise ValueError(f"{name} is in {count} families. Give each model its own name.")
        for name, model in self.dropout.items():
            if model.network not in self.lstm:
                raise ValueError(
                    f"dropout.{name}.network is {model.network}, which is not under lstm. "
                    f"Choose from: {', '.join(self.lstm)}."
                )
        return self

    def families(self) -> dict[str, str]:
        """Each model's family."""
        return {name: family for family, models in self for name in models}


class Barcelona(StudySettings):
    split: Split
    lstm_common: LstmSettings
    models: Models

    @model_validator(mode="before")
    @classmethod
    def _share_lstm_settings(cls, block: Any) -> Any:
        try:
            networks = {
                name: merged(block["lstm_common"], own or {})
                for name, own in block["models"]["lstm"].items()
            }
        except (AttributeError, KeyError, TypeError, ValueError):
            return block  # Validation says what is wrong with its shape.
        return merged(block, {"models": {"lstm": networks}})

    def models_by_table(self) -> dict[str, list[str]]:
        return {"paper": list(self.models.families())}
