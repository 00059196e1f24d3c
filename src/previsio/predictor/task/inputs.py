"""The covariates that a model was fitted on, which every later table must give it too."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from pydantic import Field

from previsio.predictor.task.task import Task
from previsio.runtime.arrays import Floats
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import Settings
from previsio.series.holiday_names import days_by_name
from previsio.series.panel import Future, Panel


class Inputs(Settings):
    """Their names, by role."""

    known: list[str] = Field(default=[])
    past: list[str] = Field(default=[])
    static: list[str] = Field(default=[])
    #: The ISO dates of each holiday, by which it is known again if its printed name changes.
    holidays: dict[str, list[str]] = Field(default={})

    @classmethod
    def of(cls, panel: Panel) -> "Inputs":
        holidays = days_by_name(panel.holidays)
        return cls(
            known=list(panel.known),
            past=list(panel.past),
            static=list(panel.static),
            holidays={name: [day.isoformat() for day in days] for name, days in holidays.items()},
        )

    def among(self, rows: pd.DataFrame) -> "Inputs":
        """The columns of `rows` that they come from. A column of words gives one for each word."""

        def gives(column: str, name: str) -> bool:
            is_number = is_numeric_dtype(rows[column])
            return name == column if is_number else name.startswith(f"{column}=")

        known = [column for name in self.known for column in rows.columns if gives(column, name)]
        past, static = ([name for name in own if name in rows] for own in (self.past, self.static))
        return Inputs(known=list(dict.fromkeys(known)), past=past, static=static)

    def given_by(self, task: Task) -> Task:
        """`task` with these covariates and no others. A word or a holiday that it lacks is 0."""
        panel = task.panel
        kinds = {name.rpartition("=")[0] for name in panel.known if task.made_from[name] != name}
        absent = [name for name in self.known if name.rpartition("=")[0] in kinds - {""}]
        there = {*absent, *panel.known, *panel.past, *panel.static}
        if lacking := [n for n in [*self.known, *self.past, *self.static] if n not in there]:
            raise PrevisioError(
                f"The model was fitted with {', '.join(lacking[:5])}. Give the same columns, "
                "--future, --holidays and --weather, or fit anew."
            )

        def known(part: Panel | Future) -> dict[str, Floats]:
            never = np.zeros((len(part.times), 1))
            names = [*self.known, *(name for name in self.past if name in part.known)]
            return {name: part.known.get(name, never) for name in names}

        future = replace(task.future, known=known(task.future))
        return replace(task, panel=replace(panel, known=known(panel)), future=future)
