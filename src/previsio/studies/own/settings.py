"""An entry of the `own` block of params.yaml."""

import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from previsio.decisions.prices import parse_price
from previsio.decisions.questions import Period
from previsio.decisions.savings.settings import SavingsSettings
from previsio.pipeline.entries import Group, Models, forecaster_groups
from previsio.pipeline.study import StudySettings
from previsio.reading.options import Options
from previsio.runtime.settings import ModelName

_DVC_OWNED_FOLDERS = [("data",), ("models",), ("metrics",)]


class Own(StudySettings, Options):
    """The keys of a study of the user's file. They include the command's options for reading it."""

    file: str
    horizon: int | str
    #: The entry of `forecasters` that makes the forecast.
    model: ModelName = "auto"
    #: By family. The baselines that suit the file's frequency are always added.
    forecasters: dict[str, Models] | None = None
    #: Labels every result as generated.
    generated: bool = False
    #: The folder that keeps each forecast as it was issued. DVC must not own it.
    journal: str | None = None
    by: Period | None = None
    above: float | str | None = None
    what_if: list[str] = Field(default=[])
    #: The price of one unit, or a column of prices.
    price: float | str | None = None
    savings: SavingsSettings | None = None
    #: For the page. Each is found from the table unless it is given.
    title: str | None = None
    unit: str | None = None
    over_time: Literal["sum", "mean"] | None = None

    @field_validator("price", mode="before")
    @classmethod
    def _parse_price(cls, given: Any) -> Any:
        return parse_price(given)

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        """Refuse a `model` that is no forecaster, or a `journal` in a folder that DVC owns.

        The journal keeps each forecast as it was issued, so no new run could make it again.
        """
        names = [name for group in self.groups() for name in group.models]
        if self.model not in names:
            raise ValueError(f"model is {self.model}. Choose from: {', '.join(names)}.")
        if self.journal and Path(os.path.relpath(self.journal)).parts[:1] in _DVC_OWNED_FOLDERS:
            raise ValueError(
                f"journal is {self.journal}, where DVC deletes files. Give another folder."
            )
        return self

    def own_file(self) -> Path:
        """Return the path of the user's file."""
        return Path(self.file)

    def name_unit(self) -> str:
        """Return the unit of the backtest's values."""
        return self.unit or ""

    def groups(self) -> list[Group]:
        """List the study's forecasters by family, which always include an `auto`."""
        return forecaster_groups({"auto": {"auto": None}, **(self.forecasters or {})})
