"""What a user can say about a table. Everything left out is found from the table itself."""

from previsio.reading.cells.spelling import Decimal, Order, Spelling
from previsio.runtime.settings import Settings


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
    date_order: Order | None = None
    decimal: Decimal | None = None
    sheet: str | None = None
    encoding: str | None = None

    @property
    def spelling(self) -> Spelling:
        return Spelling(self.date_order, self.decimal, self.sheet, self.encoding)
