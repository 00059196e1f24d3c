"""The pretrained network in a model: what to say of it, and pointing it at other weights."""

from typing import Any

import numpy as np

from previsio.models.core.forecaster import Forecaster
from previsio.models.pretrained.settings import CHRONOS, ChronosSettings
from previsio.predictor.catalogue import Pretrained, family_of
from previsio.predictor.fitted import Fitted


def network_of(model: Forecaster[Any]) -> Any:
    """Its `Chronos`, or None. That class is not imported, as only its users should depend on it."""
    if family_of(model) == CHRONOS:
        return model
    return getattr(getattr(model, "parts", None), "pretrained", None)


def asks_for_network(model: Forecaster[Any]) -> bool:
    """Even if its last fit had no use for it."""
    return family_of(model) == CHRONOS or bool(getattr(model.settings, "pretrained", None))


def pretrained_verdict(fitted: Fitted) -> list[str]:
    model, network, log = fitted.model, network_of(fitted.model), fitted.log
    if family_of(model) == CHRONOS:
        panel = fitted.task.panel
        unread = [name for name in [*panel.known, *panel.past] if name not in network.covariates]
        own = f"{network.settings.weights} gives its own intervals, which are not calibrated."
        return [own + f" It does not read: {', '.join(unread)}." * bool(unread)]
    if not asks_for_network(model):
        return []
    if not network or log.offset_weights is None or np.isnan(log.offsets["50"][-1]).all():
        return ["The pretrained model is not used, as the series are sparse, short or driven."]
    share = log.offset_weights[-1][~np.isnan(log.offsets["50"][-1])].mean()
    return [f"{network.settings.weights} has {share:.0%} of the weight in {fitted.name}."]


def use_weights(given: Pretrained, model: Forecaster[Any]) -> list[str]:
    """Point a loaded model at the weights that the user names, and say what that changes."""
    if not (network := network_of(model)):
        return ["The loaded model was fitted without --pretrained, so that is not used."]
    if given is True:
        return []
    before, now = network.settings, network.use(ChronosSettings.asked(given))
    if network is not model:  # For its next fit.
        own = model.settings.pretrained.with_weights_of(now)
        model.settings = model.settings.model_copy(update={"pretrained": own})
    if now == before:
        return []
    return [
        f"The loaded model was tested with {before.weights_in_words}, and now uses "
        f"{now.weights_in_words}. If those weights differ, fit it again."
    ]
