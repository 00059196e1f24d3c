"""The keys of an entry under `temperature.lstm`."""

from pydantic import Field

from previsio.models.neural.settings import WindowLstmSettings
from previsio.runtime.settings import ModelName


class ThesisLstm(WindowLstmSettings):
    """A network's keys, with its other names in the thesis."""

    #: Other ids that the thesis gave to these same settings. They share this training.
    also: list[ModelName] = Field(default=[])
