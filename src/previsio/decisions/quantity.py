"""What a table's values measure, as far as their column's name and the user's options show it."""

import re
from dataclasses import dataclass

import pandas as pd

from previsio.predictor.task import Task
from previsio.reading import words
from previsio.series import units

_POWER = re.compile(r"[kMGT]?W")


@dataclass(frozen=True)
class Quantity:
    """The kind of a table's values."""

    #: That of their sum over time, such as kWh for values in kW. Empty if it is not known.
    unit: str
    #: Whether they have a sum over time, which a temperature or a stock has not.
    adds_up: bool
    #: A step's amount for each unit of its value: the step's hours for a power, and otherwise 1.
    factor: float
    #: Whether their name or unit says that a meter recorded them, or else that a till did.
    is_metered: bool
    is_sold: bool

    @classmethod
    def from_task(cls, task: Task, unit: str | None, over_time: str | None) -> "Quantity":
        """Infer what the task's values measure, from their column's name and the options.

        The result has the unit of their sum over time, whether such a sum means anything, the
        factor from a value to an amount (a step's hours for a power, and otherwise 1), and whether
        a meter or a till recorded them. `unit` and `over_time` ("sum" or "mean") are the user's
        word, or None.
        """
        options = task.options
        unit = units.find_unit_in_name(task.target) if unit is None else unit
        if _POWER.fullmatch(unit) and options.aggregate != "sum":
            hours = task.panel.frequency.step / pd.Timedelta(hours=1)
            return cls(f"{unit}h", adds_up=True, factor=hours, is_metered=True, is_sold=False)
        adds_up = options.adds_up and units.is_summable(task.target, unit)
        adds_up = over_time == "sum" if over_time else adds_up or options.cumulative
        is_metered = options.cumulative or words.has_hint(f"{task.target} {unit}", words.METERED)
        is_sold = not is_metered and words.has_hint(task.target, words.SOLD)
        return cls(unit, adds_up, 1.0, is_metered, is_sold)

    def format_amount(self, amount: float) -> str:
        """Format an amount with its unit, such as "1,250 kWh"."""
        return f"{format_number(amount)} {self.unit}".strip()


def format_number(number: float) -> str:
    """Format a number with no decimals from 100 up, and otherwise with three significant digits."""
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:z.3g}"
