"""The forecasters that a user asks for: by name, as `package.module:Class`, or as objects."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from os import PathLike
from typing import Any

from previsio.models.baselines import Baseline, baselines_for
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.registry import FAMILIES, Use, families
from previsio.models.core.settings import ForecasterSettings
from previsio.models.pretrained.settings import CHRONOS, ChronosSettings
from previsio.runtime.errors import PrevisioError
from previsio.runtime.named_code import is_class_name
from previsio.series.frequency import Frequency

#: Whether to use the pretrained model, or which: a folder, a name or `name@revision`.
Pretrained = bool | str | PathLike[str]


def named_models(given: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    """By the names for the tables. A second model of one class gets a number."""
    if isinstance(given, Mapping):
        return {str(name): model for name, model in given.items()}
    named: dict[str, Any] = {}
    for model in given if isinstance(given, list | tuple | set) else [given]:
        first = name = name_of(model)
        while name in named and named[name] != model:
            name = f"{first}_{sum(other.startswith(first) for other in named) + 1}"
        named[name] = model
    return named


def name_of(model: Any) -> str:
    if isinstance(model, str):
        return model.rpartition(":")[2]
    if isinstance(model, Forecaster) and (family := family_of(model)):
        return family
    return model.__name__ if isinstance(model, type) else type(model).__name__


def require_a_taker(pretrained: Pretrained, models: Iterable[Any]) -> None:
    if not isinstance(pretrained, bool | str | PathLike):
        raise PrevisioError("pretrained takes True, a model's name, or a folder.")
    if pretrained and not any(map(_takes_pretrained, models)):
        raise PrevisioError(
            "The pretrained model is a member of auto, or runs alone as chronos. Choose one of "
            "those models, or leave out --pretrained."
        )


def build_model(
    name: str, model: Any, frequency: Frequency, pretrained: Pretrained = False
) -> Forecaster[Any]:
    if pretrained and _takes_pretrained(model):
        kind, settings = FAMILIES[model].model_class, ChronosSettings.asked(pretrained)
        return kind(settings if model == CHRONOS else kind.schema(pretrained=settings))
    if isinstance(model, str) and not is_class_name(model):
        return _built_in(model, frequency)
    if isinstance(model, Forecaster) and type(model).__module__.startswith("previsio."):
        return deepcopy(model)
    custom = FAMILIES["custom"].model_class
    return custom(custom.schema(model=model)) if isinstance(model, str) else custom.of(model, name)


def family_of(model: Forecaster[Any]) -> str | None:
    """The name that the registry has for its class."""
    name = f"{type(model).__module__}:{type(model).__name__}"
    return next((key for key, family in FAMILIES.items() if family.classes[0] == name), None)


def _takes_pretrained(model: Any) -> bool:
    return isinstance(model, str) and model in ("auto", CHRONOS)


def _built_in(name: str, frequency: Frequency) -> Forecaster[Any]:
    """With settings that suit the frequency."""
    if name in families(Use.COMMAND):
        model_class = FAMILIES[name].model_class
        if issubclass(model_class, Forecaster):
            return model_class(model_class.schema.suited_to(frequency))
        from previsio.models.core.adapter import RegressorForecaster  # Slow to import.

        return RegressorForecaster(ForecasterSettings(), model_class(model_class.schema()))
    baselines = baselines_for(frequency)
    if name == "seasonal_naive" and frequency.season == 1:
        name = "last_value"
    if name not in baselines:
        choices = ", ".join([*families(Use.COMMAND), *baselines])
        raise PrevisioError(
            f"There is no model '{name}' here. Choose from: {choices}. Name one of your own as "
            "package.module:Class, with no .py."
        )
    return Baseline(baselines[name])
