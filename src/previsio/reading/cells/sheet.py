"""A table as it was found, and its columns as text, numbers or times. Errors name the line."""

import re
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_datetime64_any_dtype, is_numeric_dtype

from previsio.reading.cells import containers, frames, large_text, marks, numbers
from previsio.reading.cells.delimited import split_text
from previsio.reading.cells.green_button import is_xml, read_green_button
from previsio.reading.cells.header import framed, without_margins
from previsio.reading.cells.merged import filled_down
from previsio.reading.cells.nem12 import ZONE, is_nem12, nem12_table
from previsio.reading.cells.records import is_json, json_table
from previsio.reading.cells.spelling import Decimal, Order, Spelling
from previsio.reading.cells.text import MISSING, key
from previsio.reading.cells.times import (
    Times,
    are_swapped,
    swap_day_and_month,
    to_times,
    with_offsets_of,
)
from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.keys import first_rows

_TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0", "si": "1", "sí": "1"}
_ISO = r"\d{4}-\d\d-\d\d"
_SAMPLE_ROWS, _MANY_COLUMNS, _LARGEST = 2000, 20, 1e30
#: Whole numbers up to 5 times 1.311 show it to be a decimal, and from 50 times to be 1311.
_DECIMALS_RATIO, _THOUSANDS_RATIO = 5, 50
#: The column that holds the values of a reshaped table.
MELTED = "y"


@dataclass(frozen=True)
class Sheet:
    #: What errors call it.
    name: str
    #: Indexed by line, or by row where there are no lines.
    rows: pd.DataFrame
    spelling: Spelling = field(default_factory=Spelling)
    delimiter: str | None = None
    #: What was assumed or left out, to be told to the user.
    notes: list[str] = field(default_factory=list)
    #: Each row's line and header in the file, once reshaping has put several rows on one line.
    sources: pd.DataFrame | None = None
    #: What its cells have shown of their spelling: the `decimal` mark, the `date_order` and so on.
    settled: dict[str, str] = field(default_factory=dict)
    #: What its format says: the zone of its times, and the kind of quantity of each series.
    implied_zone: str = ""
    kinds: dict[str, str] = field(default_factory=dict)
    #: The values of those of a wide table's columns that hold nothing but plain numbers.
    plain: pd.DataFrame = field(default_factory=pd.DataFrame)

    def with_plain_numbers(self) -> "Sheet":
        """A step's overhead is that of thousands of cells, so many columns are read as one."""
        if self.rows.shape[1] < _MANY_COLUMNS:
            return self
        text = self.rows.loc[:, self.rows.dtypes == "str"]
        codes, found = pd.factorize(text.to_numpy().ravel(), use_na_sentinel=False)
        cells = pd.Series(found, dtype=str).fillna("")
        votes = numbers.decimal_votes(cells)
        mark = self.spelling.decimal or max(votes, key=votes.__getitem__)
        values = numbers.to_numbers(cells, mark)
        is_plain = (values.abs() <= _LARGEST) | cells.str.lower().isin(MISSING)
        if not self.spelling.decimal and sum(map(bool, votes.values())) != 1:
            is_plain &= ~numbers.ambiguous(cells)
        elif not self.spelling.decimal:
            self.settled["decimal"] = mark
        codes = codes.reshape(text.shape)
        table = pd.DataFrame(values.to_numpy()[codes], text.index, text.columns)
        kept = is_plain.to_numpy()[codes].all(axis=0) & table.notna().any().to_numpy()
        return replace(self, plain=table.loc[:, kept])

    @property
    def words(self) -> list[str]:
        """The columns that may hold words."""
        text = self.rows.select_dtypes(["str", "object", "category"]).columns
        return list(text.drop(self.plain.columns, errors="ignore"))

    def find(self, *names: str) -> str | None:
        """The first of these columns that the table has, in whatever case and spacing."""
        if names and names[0] in self.rows:
            return names[0]
        known = {key(column): column for column in reversed(self.rows.columns)}
        # A unit in brackets need not be typed.
        known = {key(re.sub(r"[(\[].*", "", column)): column for column in known.values()} | known
        return next(
            (n if n in self.rows else known[key(n)] for n in names if key(n) in known), None
        )

    def column(self, *names: str) -> str:
        if (found := self.find(*names)) is None:
            shown = ", ".join(self.rows.columns[:30])
            raise PrevisioError(f"{self.name} has no column '{names[0]}'. It has: {shown}.")
        return found

    def place(self, where: pd.Series, column: str) -> str:
        """The first of these cells, as the file has it."""
        row = where.idxmax()
        if self.sources is None:
            return f"line {row}, column '{column}'"
        line, header = (str(self.sources.at[row, part]) for part in ("line", "header"))
        return f"line {line}, column '{header if column == MELTED else column}'"

    def error(self, bad: pd.Series, column: str, problem: str) -> PrevisioError:
        more = f" {bad.sum():,} cells are like it." if bad.sum() > 1 else ""
        cell = str(self.rows.at[bad.idxmax(), column])[:60]
        return PrevisioError(f"{self.name}, {self.place(bad, column)}: '{cell}' {problem}{more}")

    def note_cells(self, where: pd.Series, column: str, note: str) -> None:
        """Say `note` once for the whole table, with the first cell that it is about."""
        if where.any() and not any(earlier.startswith(note) for earlier in self.notes):
            cell = str(self.rows.at[where.idxmax(), column])[:60]
            self.notes.append(f"{note}, first '{cell}' at {self.place(where, column)}.")

    def text(self, column: str) -> pd.Series:
        cells = self.rows[column]
        if cells.dtype.kind == "f" and (cells.dropna() % 1 == 0).all() and cells.abs().max() < 1e18:
            cells = cells.astype("Int64")
        return cells.astype(str).fillna("")

    def distinct(self, column: str) -> tuple[pd.Series, Integers]:
        """Each cell's text once, indexed by its first line; and which of those each row has."""
        first, codes = first_rows(self.rows[[column]])
        return replace(self, rows=self.rows[[column]].iloc[first]).text(column), codes

    def joined(self, columns: list[str], separator: str) -> pd.Series:
        return reduce(lambda left, right: left + separator + right, map(self.text, columns))

    def sample(self, column: str) -> pd.Series:
        """Distinct cells from all over the column, but for the missing ones."""
        part = replace(self, rows=self.rows[[column]].iloc[:: len(self.rows) // _SAMPLE_ROWS + 1])
        cells = part.text(column).drop_duplicates()
        return cells[~marks.is_missing(cells.str.lower())]

    def is_numeric(self, column: str) -> bool:
        if column in self.plain or is_numeric_dtype(self.rows[column]):
            return True
        cells = self.sample(column).str.lower().replace(_TRUTHS)
        if not numbers.looks_numeric(cells).any():
            return False
        cells = marks.without_flags(cells[~cells.isin(marks.TRACES)])
        return bool(numbers.looks_numeric(cells).mean() >= 0.6)

    def numbers(self, column: str, strict: bool = True) -> pd.Series:
        """NaN where the value is missing; unless `strict`, also where it is no number."""
        if column in self.plain:
            return self._without_fill_values(self.plain[column].reindex(self.rows.index), column)
        cells = self.rows[column]
        if is_numeric_dtype(cells) or is_bool_dtype(cells):
            values, bad = cells.astype(float), pd.Series(False, cells.index)
        else:
            values, bad = self._parsed(column)
        bad |= values.abs() > _LARGEST
        if strict and bad.any():
            raise self.error(bad, column, "is not a usable number. Correct it, or leave it empty.")
        self.note_cells(bad, column, "WARNING: a covariate's cells that are no number are left out")
        return self._without_fill_values(values.mask(bad), column)

    def loose_times(self, column: str, serial: bool = True) -> Times:
        """As `times`, with NaT and no error for a cell that is no time."""
        cells = self.rows[column]
        if isinstance(cells.dtype, pd.PeriodDtype):
            cells = cells.dt.start_time
        if is_datetime64_any_dtype(cells):
            local = cells.dt.tz_localize(None).dt.as_unit("us")
            if not cells.dt.tz:
                return Times(local, pd.Series(np.nan, cells.index, np.float32))
            return Times(local, (local - cells.dt.tz_convert(None)) / pd.Timedelta(minutes=1))
        distinct, codes = self.distinct(column)
        distinct = with_offsets_of(self.spelling.zone, distinct)
        distinct = distinct.reset_index(drop=True)
        found = to_times(distinct, self.spelling.date_order, serial)
        earlier_order = cast(Order | None, self.spelling.earlier.get("date_order"))
        if earlier_order and not self.spelling.date_order and found.order != earlier_order:
            as_earlier = to_times(distinct, earlier_order, serial)
            found = as_earlier if as_earlier.local.count() >= found.local.count() else found
        local, offsets = (self._for_rows(part, codes) for part in (found.local, found.offsets))
        return replace(found, local=local, offsets=offsets)

    def dated(self, column: str) -> "Sheet":
        """Without the totals and notes, which have no time in `column`."""
        dated = self.loose_times(column).local.notna().to_numpy()
        return replace(self, rows=without_margins(self.rows, dated, self.notes))

    def times(self, column: str) -> Times:
        found = self.loose_times(column)
        if (bad := found.local.isna()).any():
            raise self.error(bad, column, "is not a time. Write it like 2024-03-31 14:00.")
        if found.ambiguous:
            problem = "may have the day or the month first. Say which: --date-order dmy or mdy."
            first = self.text(column).str.startswith(found.ambiguous)
            raise self.error(first & (first.cumsum() == 1), column, problem)
        if found.offsets.notna().any() and (bad := found.offsets.isna()).any():
            raise self.error(bad, column, "has no UTC offset, and other lines have. Add it.")
        self.settled.update({"date_order": found.order} if found.order else {})
        return self._unswap_date_cells(found, column)

    def _unswap_date_cells(self, found: Times, column: str) -> Times:
        """Undo what a spreadsheet does to dates in the other order than its own.

        It makes date cells of those with a day up to 12, with day and month swapped, and leaves
        the rest as text. Date cells arrive here in ISO form.
        """
        if self.rows[column].dtype.kind == "M" or not self.sample(column).str.match(_ISO).any():
            return found
        distinct, codes = self.distinct(column)
        is_cell = distinct.str.match(_ISO)
        # A table that is too short to show it is like the workbook before it.
        is_expected = "date_cells" in self.spelling.earlier and self.delimiter is None
        verdict = are_swapped(found.local[distinct.index], is_cell, is_expected)
        if verdict is None:
            raise self.error(
                is_cell & (is_cell.cumsum() == 1),
                column,
                "may have its day and month swapped: the days up to 12 are date cells, and the "
                "others text. Import the dates again as text, or in their own order.",
            )
        if not verdict:
            return found
        self.settled["date_cells"] = "swapped"
        self.note_cells(
            is_cell, column, "Day and month are swapped in its date cells, and put back"
        )
        is_swapped = self._for_rows(is_cell, codes)
        return replace(found, local=found.local.mask(is_swapped, swap_day_and_month(found.local)))

    def _parsed(self, column: str) -> tuple[pd.Series, pd.Series]:
        """A text column's values, and which of its cells are neither a number nor missing."""
        distinct, codes = self.distinct(column)
        written = distinct.str.lower()
        bare, trace = marks.without_flags(written), written.isin(marks.TRACES)
        values = numbers.to_numbers(bare.replace(_TRUTHS), self._decimal(column, bare))
        trace &= bool(values.between(0, 1).any())
        self.note_cells(bare != written, column, "Flags beside numbers are ignored")
        self.note_cells(marks.is_error(written), column, "Error cells are read as no value")
        self.note_cells(trace, column, "A trace is read as 0")
        bad = values.isna() & ~trace & ~marks.is_missing(written)
        return self._for_rows(values.mask(trace, 0), codes), self._for_rows(bad, codes)

    def _without_fill_values(self, values: pd.Series, column: str) -> pd.Series:
        if not (is_fill := marks.are_negative_fills(values.to_numpy())).any():
            return values
        self.note_cells(
            pd.Series(is_fill, values.index), column, "Fill values are read as no value"
        )
        return values.mask(is_fill)

    def _for_rows(self, of_distinct: pd.Series, codes: Integers) -> pd.Series:
        return pd.Series(of_distinct.to_numpy()[codes], self.rows.index, copy=False)

    def _decimal(self, column: str, distinct: pd.Series) -> Decimal:
        """Find a column's decimal mark, and record it for later tables of the same data."""
        if self.spelling.decimal:
            return self.spelling.decimal
        votes = numbers.decimal_votes(distinct)
        if any(votes.values()):
            mark: Decimal = "," if votes[","] > votes["."] else "."
        elif numbers.ambiguous(distinct).any():
            mark = self._settle_ambiguous_mark(column, distinct)
        else:
            return "."
        if self.settled.setdefault("decimal", mark) != mark:
            self.settled[f"decimal of {column}"] = mark
        return mark

    def _settle_ambiguous_mark(self, column: str, distinct: pd.Series) -> Decimal:
        """Decide whether 1.311 is over a thousand, in a column where no cell spells that out.

        The evidence is the mark of an earlier table or of the other columns, and the size of the
        whole numbers beside it. Ask if there is none, or if the two disagree.
        """
        is_unsure, earlier = numbers.ambiguous(distinct), self.spelling.earlier
        separator: Decimal = "." if "." in distinct[is_unsure].iloc[0] else ","
        other: Decimal = "," if separator == "." else "."
        known = earlier.get(f"decimal of {column}") or earlier.get("decimal")
        known = known or self.settled.get("decimal") or self._mark_of_other_columns()
        ratio = numbers.size_ratio(distinct, self.spelling.earlier_sizes.get(column))
        # Whole numbers with four digits and no mark speak against it, but earlier ones do not.
        largest_ratio = np.inf if column in self.spelling.earlier_sizes else 1000
        are_thousands = ratio is not None and _THOUSANDS_RATIO <= ratio <= largest_ratio
        if known == other or (are_thousands and not known):
            self.note_cells(is_unsure, column, f"'{separator}' is read as a thousands mark")
            return other
        if known == separator and not are_thousands:
            return separator
        # Semicolons hint at decimal commas, and so do tabs with the day first.
        is_day_first = self.settled.get("date_order") == "dmy"
        may_be_european = self.delimiter == ";" or (self.delimiter == "\t" and is_day_first)
        is_usual = separator == "." and not may_be_european
        if not known and is_usual and (ratio is None or _DECIMALS_RATIO >= ratio >= 0.5):
            return separator
        problem = "may have a decimal mark or a thousands one. Say which: --decimal . or ,"
        raise self.error(is_unsure & (is_unsure.cumsum() == 1), column, problem)

    def _mark_of_other_columns(self) -> Decimal | None:
        samples = [self.sample(column) for column in self.words[:50]]
        votes = numbers.decimal_votes(pd.concat(samples))
        if any(votes.values()):
            return "," if votes[","] > votes["."] else "."
        for cells in samples:
            if _THOUSANDS_RATIO <= (numbers.size_ratio(cells) or 0) <= 1000:
                return "," if "." in cells[numbers.ambiguous(cells)].iloc[0] else "."
        return None


def read_sheet(path: Path, spelling: Spelling | None = None) -> Sheet:
    return _large_sheet(path, spelling) or parse_sheet(containers.unpacked(path), path, spelling)


def _large_sheet(path: Path, spelling: Spelling | None) -> Sheet | None:
    """None unless the file is large, and starts as a plain table with one line of names."""
    start = large_text.first_lines(path)
    if not start or (spelling and spelling.encoding):
        return None
    sheet = parse_sheet(start, path, spelling)
    if sheet.notes or sheet.delimiter in (None, " ") or sheet.rows.index[0] != 2:
        return None
    rows = large_text.plain_rows(path, list(sheet.rows.columns), str(sheet.delimiter))
    return None if rows is None else replace(sheet, rows=rows)


def parse_sheet(content: bytes, path: Path, spelling: Spelling | None = None) -> Sheet:
    spelling = spelling or Spelling()
    notes: list[str] = []
    grid = None
    if content.startswith(b"PAR1"):
        return sheet_of(frames.parquet_table(content, path), str(path), spelling)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from previsio.reading.cells.workbook import workbook_cells  # Slow to import.

        cells = workbook_cells(content, path, spelling.sheet, notes)
    else:
        text = containers.decoded(content, path, spelling.encoding, notes)
        if is_nem12(text):
            table, kinds = nem12_table(text, path, bool(spelling.zone), notes)
            return replace(sheet_of(table, str(path)), notes=notes, kinds=kinds, implied_zone=ZONE)
        if is_json(text):
            sheet = sheet_of(json_table(text, path, spelling.target, notes), str(path), spelling)
            return replace(sheet, notes=notes)
        if is_xml(text):
            table, kinds = read_green_button(text, path, spelling.target, notes)
            return replace(sheet_of(table, str(path)), notes=notes, kinds=kinds)
        grid = split_text(text, path)
        cells = grid.cells
    rows = framed(cells, spelling, notes, path, grid) if len(cells) else cells
    delimiter = grid.delimiter if grid else None
    if rows.empty:
        raise PrevisioError(f"{path} has no rows of data.")
    return Sheet(str(path), filled_down(rows, notes), spelling, delimiter, notes)


def sheet_of(table: pd.DataFrame, name: str, spelling: Spelling | None = None) -> Sheet:
    rows = frames.plain(table).rename(columns=str)
    if rows.empty:
        raise PrevisioError(f"{name} has no rows of data.")
    if rows.columns.has_duplicates:
        raise PrevisioError(f"{name} has two columns {rows.columns[rows.columns.duplicated()][0]}.")
    return Sheet(name, rows.set_axis(pd.RangeIndex(1, len(rows) + 1)), spelling or Spelling())
