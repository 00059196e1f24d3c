"""A table as it was found, and its columns as text, numbers or times. Errors name the line."""

import re
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_datetime64_any_dtype, is_numeric_dtype

from previsio.reading.cells import containers, frames, large_text, marks, numbers
from previsio.reading.cells.header import framed, without_margins
from previsio.reading.cells.merged import filled_down
from previsio.reading.cells.nem12 import ZONE, is_nem12, nem12_table
from previsio.reading.cells.records import is_json, json_table
from previsio.reading.cells.spelling import Decimal, Spelling
from previsio.reading.cells.text import MISSING, key
from previsio.reading.cells.times import Times, to_times, with_offsets_of
from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.keys import first_rows

_TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0", "si": "1", "sí": "1"}
_SAMPLE_ROWS, _MANY_COLUMNS, _LARGEST = 2000, 20, 1e30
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
    #: What its cells have shown of their spelling, by the names of `Spelling`'s fields.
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
        found = to_times(distinct.reset_index(drop=True), self.spelling.date_order, serial)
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
        return found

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
        if self.spelling.decimal:
            return self.spelling.decimal
        votes, unsure = numbers.decimal_votes(distinct), numbers.ambiguous(distinct)
        if not any(votes.values()) and unsure.any():
            others = [self.sample(other) for other in self.rows.columns[:50]]
            votes = numbers.decimal_votes(pd.concat(others))
            pointed = distinct[unsure].str.contains(".", regex=False).all()
            # Beside whole numbers just under a thousand, 1,000 is a thousand.
            if not any(votes.values()) and distinct.str.fullmatch(r"[5-9]\d\d").any():
                return "," if pointed else "."
            # Semicolons hint at decimal commas. Elsewhere, a point is a decimal point.
            if not any(votes.values()) and not (pointed and self.delimiter != ";"):
                problem = "may have a decimal mark or a thousands one. Say which: --decimal . or ,"
                first = unsure & (unsure.cumsum() == 1)
                raise self.error(first, column, problem)
        mark: Decimal = "," if votes[","] > votes["."] else "."
        self.settled.update({"decimal": mark} if any(votes.values()) else {})
        return mark


def read_sheet(path: Path, spelling: Spelling | None = None) -> Sheet:
    return _large_sheet(path, spelling) or parse_sheet(containers.unpacked(path), path, spelling)


def _large_sheet(path: Path, spelling: Spelling | None) -> Sheet | None:
    """None unless the file is large, and starts as a plain table with one line of names."""
    start = large_text.first_lines(path)
    if not start or (spelling and spelling.encoding):
        return None
    sheet = parse_sheet(start, path, spelling)
    if sheet.notes or not sheet.delimiter or sheet.rows.index[0] != 2:
        return None
    rows = large_text.plain_rows(path, list(sheet.rows.columns), sheet.delimiter)
    return None if rows is None else replace(sheet, rows=rows)


def parse_sheet(content: bytes, path: Path, spelling: Spelling | None = None) -> Sheet:
    spelling = spelling or Spelling()
    notes: list[str] = []
    delimiter = None
    if content.startswith(b"PAR1"):
        return sheet_of(frames.parquet_table(content, path), str(path), spelling)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from previsio.reading.cells.workbook import workbook_cells  # Slow to import.

        cells = workbook_cells(content, path, spelling.sheet, notes)
    else:
        text = containers.decoded(content, path, spelling.encoding, notes)
        if is_nem12(text):
            table, kinds = nem12_table(text, path, notes)
            return replace(sheet_of(table, str(path)), notes=notes, kinds=kinds, implied_zone=ZONE)
        if is_json(text):
            sheet = sheet_of(json_table(text, path, spelling.target, notes), str(path), spelling)
            return replace(sheet, notes=notes)
        cells, delimiter = containers.text_cells(text, path)
    rows = framed(cells, spelling, notes) if len(cells) else cells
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
