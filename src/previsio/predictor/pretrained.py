"""The pretrained network (Chronos) in a model: what to say of it, and changing its weights."""

from typing import Any

import numpy as np

from previsio.models.core.forecaster import Forecaster
from previsio.models.pretrained.settings import CHRONOS, ChronosSettings
from previsio.predictor.catalogue import Pretrained, find_family
from previsio.predictor.fitted import Fitted


def is_pretrained_requested(model: Forecaster[Any]) -> bool:
    """Return whether `model` is Chronos or is set to include it, even if its fit left it out."""
    return find_family(model) == CHRONOS or bool(getattr(model.settings, "pretrained", None))


def describe_pretrained_use(fitted: Fitted) -> list[str]:
    """Return a sentence, in a list, on the part that the pretrained Chronos plays in a forecast.

    Chronos may be the fitted model itself, have a share of the ensemble's weight, or have been left
    out of it. The list is empty if it was not asked for.
    """
    network = _find_network(fitted.model)
    if find_family(fitted.model) == CHRONOS:
        panel = fitted.task.panel
        line = f"{network.settings.weights} gives its own intervals, which are not calibrated."
        unread = [name for name in [*panel.known, *panel.past] if name not in network.covariates]
        if unread:
            line += f" It does not read: {', '.join(unread)}."
        return [line]
    if not is_pretrained_requested(fitted.model):
        return []
    log = fitted.log
    if not network or log.offset_weights is None or np.isnan(log.offsets["50"][-1]).all():
        # Driven series are those whose size a covariate sets, such as population.
        return ["The pretrained model is not used, as the series are sparse, short or driven."]
    # `offsets["50"][-1]` is how far the model's own median lies from its latest forecast.
    has_median = ~np.isnan(log.offsets["50"][-1])
    share = log.offset_weights[-1][has_median].mean()
    return [f"{network.settings.weights} has {share:.0%} of the weight in {fitted.name}."]


def switch_weights(pretrained: Pretrained, model: Forecaster[Any]) -> list[str]:
    """Make the Chronos network in a loaded `model` use other weights, in place, and return notes.

    `pretrained` is their folder, name or `name@revision`, and True keeps the present ones. A note
    says if the weights have changed, or if the model has no such network.
    """
    network = _find_network(model)
    if not network:
        return ["The loaded model was fitted without --pretrained, so that is not used."]
    if pretrained is True:
        return []
    old_settings = network.settings
    new_settings = network.use(ChronosSettings.from_option(pretrained))
    if network is not model:  # The ensemble's next fit must find them too.
        member_settings = model.settings.pretrained.with_weights_of(new_settings)
        model.settings = model.settings.model_copy(update={"pretrained": member_settings})
    if new_settings == old_settings:
        return []
    return [
        f"The loaded model was tested with {old_settings.weights_in_words}, and now uses "
        f"{new_settings.weights_in_words}. If those weights differ, fit it again."
    ]


def _find_network(model: Forecaster[Any]) -> Any:
    """Return the `Chronos` that `model` is or holds, or None.

    That class is not imported, as only the stages that use it should depend on it.
    """
    if find_family(model) == CHRONOS:
        return model
    return getattr(getattr(model, "parts", None), "pretrained", None)
