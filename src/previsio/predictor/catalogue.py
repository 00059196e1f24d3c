"""The forecasters that a user asks for: by name, as `package.module:Class`, or as objects."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from os import PathLike
from typing import Any

from previsio.models.baselines import Baseline, choose_baselines
from previsio.models.core.forecaster import Forecaster
from previsio.models.core.registry import FAMILIES, Use, list_families
from previsio.models.core.settings import ForecasterSettings
from previsio.models.pretrained.settings import CHRONOS, ChronosSettings
from previsio.runtime.errors import PrevisioError, require_extra
from previsio.runtime.named_code import is_class_name
from previsio.series.frequency import Frequency

#: Whether to use the pretrained model, or which: a folder, a name or `name@revision`.
Pretrained = bool | str | PathLike[str]
#: By model, the modules that it needs and the plain install lacks.
_OPTIONAL_LIBRARIES = {"lstm": ["torch", "numba"], "forest": ["sklearn"], "xgboost": ["sklearn"]}


def build_model(
    name: str, model: Any, frequency: Frequency, pretrained: Pretrained = False
) -> Forecaster[Any]:
    """Build a fresh forecaster from what a user gave as `model`, with settings for `frequency`.

    `model` is a built-in model's name, `package.module:Class`, a `Forecaster` or a scikit-learn
    regressor. `name` is what errors call a user's own object.
    """
    if pretrained and _can_use_pretrained(model):
        model_class = FAMILIES[model].model_class
        chronos = ChronosSettings.from_option(pretrained)
        return model_class(chronos if model == CHRONOS else model_class.schema(pretrained=chronos))
    if isinstance(model, str) and not is_class_name(model):
        return _build_named_model(model, frequency)
    if isinstance(model, Forecaster) and type(model).__module__.startswith("previsio."):
        return deepcopy(model)
    custom = FAMILIES["custom"].model_class
    return custom(custom.schema(model=model)) if isinstance(model, str) else custom.of(model, name)


def _build_named_model(name: str, frequency: Frequency) -> Forecaster[Any]:
    """Build the built-in model or baseline of that name, with settings that suit `frequency`."""
    if name in list_families(Use.COMMAND):
        require_libraries(name)
        model_class = FAMILIES[name].model_class
        if issubclass(model_class, Forecaster):
            return model_class(model_class.schema.for_frequency(frequency))
        from previsio.models.core.adapter import RegressorForecaster  # Slow to import.

        return RegressorForecaster(ForecasterSettings(), model_class(model_class.schema()))
    baselines = choose_baselines(frequency)
    if name == "seasonal_naive" and frequency.season == 1:
        name = "last_value"
    if name not in baselines:
        choices = ", ".join([*list_families(Use.COMMAND), *baselines])
        raise PrevisioError(
            f"There is no model '{name}' here. Choose from: {choices}. Name one of your own as "
            "package.module:Class, with no .py."
        )
    return Baseline(baselines[name])


def require_libraries(name: str) -> None:
    """Say what to install, if the built-in model of that name needs a library that is missing."""
    if name in _OPTIONAL_LIBRARIES:
        require_extra("pipeline", f"The model {name}", *_OPTIONAL_LIBRARIES[name])


def require_pretrained_usable(pretrained: Pretrained, models: Iterable[Any]) -> None:
    """Refuse a `pretrained` of the wrong type, or one that none of the `models` can use."""
    if not isinstance(pretrained, bool | str | PathLike):
        raise PrevisioError("pretrained takes True, a model's name, or a folder.")
    if pretrained and not any(map(_can_use_pretrained, models)):
        raise PrevisioError(
            "The pretrained model is a member of auto, or runs alone as chronos. Choose one of "
            "those models, or leave out --pretrained."
        )


def _can_use_pretrained(model: Any) -> bool:
    """Return whether `model` is the name of `auto` or of the pretrained model itself."""
    return isinstance(model, str) and model in ("auto", CHRONOS)


def name_models(models: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    """Return a dict of the given model or models, keyed by the names that results show.

    A mapping keeps its own keys. Otherwise a second model of one class gets a number, as in
    `Ridge_2`.
    """
    if isinstance(models, Mapping):
        return {str(name): model for name, model in models.items()}
    by_name: dict[str, Any] = {}
    for model in models if isinstance(models, list | tuple | set) else [models]:
        name = base_name = name_model(model)
        while name in by_name and by_name[name] != model:
            namesakes = sum(other.startswith(base_name) for other in by_name)
            name = f"{base_name}_{namesakes + 1}"
        by_name[name] = model
    return by_name


def name_model(model: Any) -> str:
    """Return a model's name in tables: its family's if it is built in, and else its class's."""
    if isinstance(model, str):
        return model.rpartition(":")[2]
    if isinstance(model, Forecaster) and (family := find_family(model)):
        return family
    return model.__name__ if isinstance(model, type) else type(model).__name__


def find_family(model: Forecaster[Any]) -> str | None:
    """Return the registry's name for the model's class, or None for a class that it lacks."""
    class_name = f"{type(model).__module__}:{type(model).__name__}"
    return next((name for name, entry in FAMILIES.items() if entry.classes[0] == class_name), None)
