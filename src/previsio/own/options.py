"""What a user can say about a table. Everything left out is found from the table itself."""

from typing import Literal

from previsio.settings import Settings


class Options(Settings):
    time: str | None = None
    target: str | None = None
    #: One column, or several separated by commas.
    id: str | None = None
    #: Whether every column of numbers is a series of its own.
    wide: bool = False
    freq: str | None = None
    tz: str | None = None
    #: A country, such as ES, or a region, such as ES-CT.
    holidays: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
