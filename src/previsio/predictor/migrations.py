"""The `auto` models that releases 0.1 to 0.3 stored, read as today's.

Their fitted weights (formats 1 to 3 of `auto.json`) belong to engines that are gone. What is read
is their settings, options, covariates and past forecasts. Today's `auto` is then fitted on their
data. Most of those before release 0.3 do not hold it, and must be given it. Nothing here writes.
"""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from previsio.models.core.forecaster import Forecaster
from previsio.models.core.own_clock import predict_on_own_clocks, prepare_training_history
from previsio.models.core.registry import FAMILIES
from previsio.predictor.covariates import WEATHER_PREFIX, Inputs
from previsio.runtime.files import explain_read_errors, read_format_version, read_json, read_parquet
from previsio.series.forecast import Forecast
from previsio.series.panel import Future, Panel

#: The family under which release 0.3 saved an older model again, then with its data.
OLD_FAMILY = "released_auto"
REFIT_NOTE = (
    "WARNING: this model was fitted by an earlier release, whose engine is gone. Today's auto was "
    "fitted on the data with the same options, so the forecasts differ. Saving keeps the new fit."
)
_DESCRIPTION = "previsio_model.json"
_AUTO_DESCRIPTION = "auto.json"
_PAST_FORECASTS = "forecasts.parquet"
_LAST_OLD_AUTO_FORMAT = 3
#: The name of a covariate that `--holidays` added. Its first word is the place.
_HOLIDAY_FLAG = re.compile(r"([A-Za-z]{2}\S*) (before_holiday|holiday( before)?=.*)")


@dataclass(frozen=True)
class OldAuto:
    """What is still of use in formats 1 to 3 of `auto.json`."""

    #: Today's `auto`, unfitted, with the old one's settings and seed.
    model: Forecaster[Any]
    inputs: Inputs
    horizon: int

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read the settings, covariates and horizon from the `auto.json` in `folder`."""
        path = folder / _AUTO_DESCRIPTION
        stored = read_json(path, _LAST_OLD_AUTO_FORMAT, oldest=1)
        with explain_read_errors(path):
            auto = FAMILIES["auto"]
            settings = stored["settings"]
            if pretrained := stored.get("pretrained"):  # This entry has the weights' revision.
                settings = settings | {"pretrained": pretrained["settings"]}
            model = auto.model_class(auto.schema.model_validate(settings), stored["seed"])
            bands = stored["bands" if "bands" in stored else "blends"]
            horizon = bands[-1]["steps"][1] if bands else 1
            return cls(model, _collect_inputs(stored), horizon)


def _collect_inputs(stored: dict[str, Any]) -> Inputs:
    """Return the names of the covariates that an old saved model reads, by their role.

    `stored` is the content of its `auto.json`. The known-ahead ones are gathered from its features,
    its regression's effects and its model of counts.
    """
    features = stored["spec" if "spec" in stored else "recipe"]
    effects = stored.get("effects", {})  # Format 1 has neither effects nor a model of counts.
    # An effect is named such as `value:price`. One of the calendar has nothing after the colon.
    effect_covariates = [
        name.partition(":")[2]
        for kind in ("closures", "events", "slopes")
        for name in effects.get(kind, {})
    ]
    count_covariates = stored.get("counts", {}).get("known", [])
    known = [*features["known"], *filter(None, effect_covariates), *count_covariates]
    return Inputs(
        known=list(dict.fromkeys(known)), past=features["past"], static=features["static"]
    )


def is_of_an_earlier_engine(folder: Path) -> bool:
    """Return whether `folder` holds the weights of an `auto` of release 0.1 to 0.3."""
    path = folder / _AUTO_DESCRIPTION
    return path.is_file() and read_format_version(path) in range(1, _LAST_OLD_AUTO_FORMAT + 1)


def is_folder_without_data(folder: Path) -> bool:
    """Return whether `folder` holds a model of release 0.1 or 0.2, saved without its data.

    That is a `previsio_model.json` of format 1, or a study's `auto.json` with none beside it.
    """
    if (folder / _DESCRIPTION).is_file():
        return read_format_version(folder / _DESCRIPTION) == 1
    return (folder / _AUTO_DESCRIPTION).is_file()


def read_folder_without_data(folder: Path) -> tuple[dict[str, Any], Forecaster[Any], pd.DataFrame]:
    """Read a model that release 0.1 or 0.2 saved.

    Return the content of today's `previsio_model.json`, an unfitted `auto` with the old settings,
    and the old model's past forecasts, which a study's `auto` does not have.
    """
    is_of_a_study = not (folder / _DESCRIPTION).exists()
    old = OldAuto.load(folder if is_of_a_study else folder / "auto")
    options = {"holidays": _find_holidays_place(old.inputs.known)}
    description: dict[str, Any] = {
        "name": "auto",
        "family": "auto",
        "inputs": old.inputs,
        "options": options,
        "horizon": old.horizon,
    }
    if is_of_a_study:
        return description, old.model, pd.DataFrame()
    stored = read_json(folder / _DESCRIPTION, 1)
    with explain_read_errors(folder / _DESCRIPTION):
        description["freq"] = stored["freq"]
        description["horizon"] = stored["horizon"]
        description["fitted_until"] = pd.Timestamp(stored["fitted_until"]).isoformat()
        options["weather"] = stored.get("weather")
    return description, old.model, read_parquet(folder / _PAST_FORECASTS)


def _find_holidays_place(covariates: list[str]) -> str | None:
    """Return the `--holidays` that was given. Only the names of the holidays' flags record it."""
    matches = (_HOLIDAY_FLAG.fullmatch(name) for name in covariates)
    return next((match[1] for match in matches if match), None)


def select_table_inputs(inputs: Inputs) -> Inputs:
    """Return the covariates of a model of release 0.1 or 0.2 that came from the user's table.

    The holidays and the weather are left out, as a new fit adds them itself.
    """
    place = _find_holidays_place(inputs.known)
    added_prefixes = (WEATHER_PREFIX, f"{place} ") if place else (WEATHER_PREFIX,)
    known = [name for name in inputs.known if not name.startswith(added_prefixes)]
    return Inputs(known=known, past=inputs.past, static=inputs.static)


class OldMlflowModel:
    """The object that the loader script inside an MLflow model of release 0.1 or 0.2 calls.

    Such a model runs on its own copy of the library, unless today's was imported first. It then
    reaches this class through `previsio.forecasting` or `previsio.models.auto`.
    """

    def __init__(self, old: OldAuto) -> None:
        self._model = old.model
        #: The covariates' names, as the scripts of 0.2 and of 0.1 ask for them.
        self.spec = self.recipe = old.inputs

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read the old `auto` in `folder`, and warn that its forecasts will be today's."""
        warnings.warn(
            "This MLflow model was fitted by release 0.1 or 0.2, whose engine is gone. Each call "
            "fits today's auto on the rows that it is sent, so send the whole history. For the "
            "forecasts that it gave, load it in a process that has not imported previsio.",
            stacklevel=2,
        )
        return cls(OldAuto.load(folder))

    def predict(self, history: Panel, future: Future) -> Forecast:
        """Fit today's `auto` on `history`, and forecast `future`.

        Only the settings and the seed come from the model that release 0.1 or 0.2 saved, as its
        fitted state can no longer be run.
        """
        model = type(self._model)(self._model.settings, self._model.seed)
        steps = len(future.times)
        model.fit(prepare_training_history(model, model.select_visible_covariates(history)), steps)
        panel = model.select_visible_covariates(history.append_future(future))
        return predict_on_own_clocks(model, panel, [len(history.times)], steps)[0]
