"""What a user can say about a file that is ambiguous."""

from dataclasses import dataclass, field
from typing import Literal

Order = Literal["dmy", "mdy"]
Decimal = Literal[".", ","]


@dataclass(frozen=True)
class Spelling:
    date_order: Order | None = None
    decimal: Decimal | None = None
    sheet: str | None = None
    encoding: str | None = None
    #: In a file with several tables, a column of the one to read.
    target: str | None = None
    #: The zone whose abbreviations the times may carry.
    zone: str | None = None
    #: What an earlier table of the same data settled. It decides where this one is ambiguous.
    earlier: dict[str, str] = field(default_factory=dict)
    #: The median of each of that table's columns that held only whole numbers.
    earlier_sizes: dict[str, float] = field(default_factory=dict)
