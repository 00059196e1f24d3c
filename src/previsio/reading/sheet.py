"""A table as its file has it, with columns that are parsed on request as text, numbers or times.

`read_sheet` takes a file through steps 1 to 3. Errors name the line and the column.
"""

import re
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_datetime64_any_dtype, is_numeric_dtype

from previsio.reading import delimited, files, frames, numbers
from previsio.reading.delimited import split_text
from previsio.reading.green_button import is_xml, read_green_button
from previsio.reading.header import drop_totals_and_notes, extract_table, fill_names_down
from previsio.reading.json_records import is_json, parse_json_table
from previsio.reading.nem12 import ZONE, is_nem12, parse_nem12
from previsio.reading.options import Decimal, Order, Spelling
from previsio.reading.times import (
    Times,
    are_day_and_month_swapped,
    parse_times,
    spell_out_offsets,
    swap_day_and_month,
)
from previsio.reading.words import MISSING, normalize_name
from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError
from previsio.series.keys import find_distinct_rows

_TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0", "si": "1", "sí": "1"}
_ISO = r"\d{4}-\d\d-\d\d"
#: So many rows are enough to tell what the others are like.
_SAMPLE_ROWS = 2000
#: From this width on, parsing all columns at once is quicker.
_MANY_COLUMNS = 20
#: A larger number is a slip or a fill value.
_LARGEST = 1e30
#: Whole numbers up to so many times 1.311 show it to be a decimal.
_DECIMALS_RATIO = 5
#: Whole numbers from so many times 1.311 show it to be 1311.
_THOUSANDS_RATIO = 50
#: The column that holds the values of a reshaped table.
MELTED = "y"


@dataclass(frozen=True)
class Sheet:
    """A table under its column names, before any column has a role."""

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
    #: Several steps ask the same about a column, so the answers are kept. A changed copy has none.
    _samples: dict[str, pd.Series] = field(default_factory=dict, init=False, repr=False)
    _is_numeric: dict[str, bool] = field(default_factory=dict, init=False, repr=False)
    _times: dict[tuple[str, bool], Times] = field(default_factory=dict, init=False, repr=False)

    def thin_to(self, row_count: int) -> "Sheet":
        """Return the sheet with at most `row_count` of its rows, evenly spaced."""
        stride = len(self.rows) // row_count + 1
        return self if stride == 1 else replace(self, rows=self.rows.iloc[::stride])

    def parse_plain_columns(self) -> "Sheet":
        """Return a wide sheet with its columns of nothing but numbers parsed, as floats in `plain`.

        All its text cells are parsed in one pass, as pandas' overhead for each column is that of
        thousands of cells. A narrow sheet is returned as it is.
        """
        if self.rows.shape[1] < _MANY_COLUMNS:
            return self
        text = self.rows.loc[:, self.rows.dtypes == "str"]
        codes, distinct = pd.factorize(text.to_numpy().ravel(), use_na_sentinel=False)
        cells = pd.Series(distinct, dtype=str).fillna("")
        votes = numbers.count_decimal_votes(cells)
        mark = self.spelling.decimal or max(votes, key=votes.__getitem__)
        values = numbers.parse_numbers(cells, mark)
        is_plain = (values.abs() <= _LARGEST) | cells.str.lower().isin(MISSING)
        # Unless the user or the cells name one decimal mark, 1.311 could be 1311. A column with
        # such a cell is left to be parsed on its own.
        if not self.spelling.decimal and sum(map(bool, votes.values())) != 1:
            is_plain &= ~numbers.are_ambiguous(cells)
        elif not self.spelling.decimal:
            self.settled["decimal"] = mark
        codes = codes.reshape(text.shape)
        table = pd.DataFrame(values.to_numpy()[codes], text.index, text.columns)
        is_plain_column = is_plain.to_numpy()[codes].all(axis=0) & table.notna().any().to_numpy()
        return replace(self, plain=table.loc[:, is_plain_column])

    @property
    def text_columns(self) -> list[str]:
        """The columns of text, apart from those known to hold only plain numbers."""
        text = self.rows.select_dtypes(["str", "object", "category"]).columns
        return list(text.drop(self.plain.columns, errors="ignore"))

    def find(self, *names: str) -> str | None:
        """Return the table's own header for the first of `names` that is a column, or None.

        Case, accents and spacing do not count, and a unit in brackets may be left off.
        """
        if names and names[0] in self.rows:
            return names[0]
        by_key = {normalize_name(column): column for column in reversed(self.rows.columns)}
        # A unit in brackets need not be typed.
        by_key = {
            normalize_name(re.sub(r"[(\[].*", "", column)): column for column in by_key.values()
        } | by_key
        for name in names:
            if normalize_name(name) in by_key:
                return name if name in self.rows else by_key[normalize_name(name)]
        return None

    def column(self, *names: str) -> str:
        """Return the first of these columns that exists, as `find` does, or raise an error."""
        if (column := self.find(*names)) is None:
            shown = ", ".join(self.rows.columns[:30])
            raise PrevisioError(f"{self.name} has no column '{names[0]}'. It has: {shown}.")
        return column

    def locate_cell(self, is_marked: pd.Series, column: str) -> str:
        """Return the file's line and column of the first marked row's cell, for a message.

        `is_marked` has a boolean for each row, with the index of `self.rows`.
        """
        row = is_marked.idxmax()
        if self.sources is None:
            return f"line {row}, column '{column}'"
        line, header = (str(self.sources.at[row, part]) for part in ("line", "header"))
        return f"line {line}, column '{header if column == MELTED else column}'"

    def error(self, bad: pd.Series, column: str, problem: str) -> PrevisioError:
        """Return an error that quotes the first `bad` cell of `column`, and then the `problem`.

        `bad` has a boolean for each row, with the index of `self.rows`.
        """
        more = f" {bad.sum():,} cells are like it." if bad.sum() > 1 else ""
        cell = str(self.rows.at[bad.idxmax(), column])[:60]
        return PrevisioError(
            f"{self.name}, {self.locate_cell(bad, column)}: '{cell}' {problem}{more}"
        )

    def note_cells(self, where: pd.Series, column: str, note: str) -> None:
        """Say `note` once for the whole table, with the first cell that it is about.

        `where` has a boolean for each row. The note is added to `self.notes`, if any row is marked.
        """
        if where.any() and not any(earlier.startswith(note) for earlier in self.notes):
            cell = str(self.rows.at[where.idxmax(), column])[:60]
            self.notes.append(f"{note}, first '{cell}' at {self.locate_cell(where, column)}.")

    def text(self, column: str) -> pd.Series:
        """Return a column as text, with missing cells empty and no `.0` on whole numbers."""
        return _convert_to_text(self.rows[column])

    def factorize_text(self, column: str) -> tuple[pd.Series, Integers]:
        """Return a column's distinct texts, indexed by first line, and each row's code.

        A code is the number, from 0, of the row's text among the distinct ones.
        """
        first, codes = find_distinct_rows(self.rows[[column]])
        return _convert_to_text(self.rows[column].iloc[first]), codes

    def join_columns(self, columns: list[str], separator: str) -> pd.Series:
        """Return each row's cells in `columns` as one text."""
        return reduce(lambda left, right: left + separator + right, map(self.text, columns))

    def sample_cells(self, column: str) -> pd.Series:
        """Return distinct cells from all over a column as text, without the missing ones."""
        if column not in self._samples:
            stride = len(self.rows) // _SAMPLE_ROWS + 1
            cells = _convert_to_text(self.rows[column].iloc[::stride]).drop_duplicates()
            self._samples[column] = cells[~numbers.is_missing(cells.str.lower())]
        return self._samples[column]

    def is_numeric(self, column: str) -> bool:
        """Tell whether most of a column's distinct cells are numbers, or words for yes and no."""
        if column in self.plain or is_numeric_dtype(self.rows[column]):
            return True
        if column not in self._is_numeric:
            self._is_numeric[column] = _are_mostly_numbers(self.sample_cells(column))
        return self._is_numeric[column]

    def numbers(self, column: str, strict: bool = True) -> pd.Series:
        """Parse a column as floats, with NaN for a missing value.

        A cell that is no number raises an error if `strict`, and otherwise becomes NaN with a
        warning.
        """
        if column in self.plain:
            return self._mask_fill_values(self.plain[column].reindex(self.rows.index), column)
        cells = self.rows[column]
        if is_numeric_dtype(cells) or is_bool_dtype(cells):
            values = cells.astype(float)
            bad = pd.Series(False, cells.index)
        else:
            values, bad = self._parse_numbers(column)
        bad |= values.abs() > _LARGEST
        if strict and bad.any():
            raise self.error(bad, column, "is not a usable number. Correct it, or leave it empty.")
        self.note_cells(bad, column, "WARNING: a covariate's cells that are no number are left out")
        return self._mask_fill_values(values.mask(bad), column)

    def parse_times_leniently(self, column: str, serial: bool = True) -> Times:
        """Parse a column as times, with NaT and no error for a cell that is no time.

        `serial` allows a spreadsheet's count of days.
        """
        if len(self.rows) > _SAMPLE_ROWS:  # Keeping a long column's times would cost memory.
            return self._parse_times(column, serial)
        if (column, serial) not in self._times:
            self._times[column, serial] = self._parse_times(column, serial)
        return self._times[column, serial]

    def _parse_times(self, column: str, serial: bool) -> Times:
        """Parse a `column` of text or datetimes into each row's local time and UTC offset.

        A cell that is no time gives NaT. Offsets are in minutes, and NaN where none is written.
        Unless the user gave the order of day and month, an earlier table's is taken if it reads as
        many cells. `serial` allows a spreadsheet's count of days.
        """
        cells = self.rows[column]
        if isinstance(cells.dtype, pd.PeriodDtype):
            cells = cells.dt.start_time
        if is_datetime64_any_dtype(cells):
            local = cells.dt.tz_localize(None).dt.as_unit("us")
            if not cells.dt.tz:
                return Times(local, pd.Series(np.nan, cells.index, np.float32))
            return Times(local, (local - cells.dt.tz_convert(None)) / pd.Timedelta(minutes=1))
        distinct, codes = self.factorize_text(column)
        distinct = spell_out_offsets(self.spelling.zone, distinct)
        distinct = distinct.reset_index(drop=True)
        times = parse_times(distinct, self.spelling.date_order, serial)
        earlier_order = cast(Order | None, self.spelling.earlier.get("date_order"))
        if earlier_order and not self.spelling.date_order and times.order != earlier_order:
            as_earlier = parse_times(distinct, earlier_order, serial)
            times = as_earlier if as_earlier.local.count() >= times.local.count() else times
        local, offsets = (
            self._expand_to_rows(part, codes) for part in (times.local, times.offsets)
        )
        return replace(times, local=local, offsets=offsets)

    def drop_undated_notes(self, column: str) -> "Sheet":
        """Return the sheet without its totals and footnotes, which have no time in `column`."""
        has_time = self.parse_times_leniently(column).local.notna().to_numpy()
        rows = drop_totals_and_notes(self.rows, has_time, self.notes)
        return self if rows is self.rows else replace(self, rows=rows)

    def times(self, column: str) -> Times:
        """Parse a column into each row's local time and UTC offset in minutes, NaN if it has none.

        Raise an error for a cell that is no time, may have the day or the month first, or lacks the
        offset that others have. The order of day and month is recorded in `self.settled`, for later
        tables of the same data.
        """
        times = self.parse_times_leniently(column)
        if (bad := times.local.isna()).any():
            raise self.error(bad, column, "is not a time. Write it like 2024-03-31 14:00.")
        if times.ambiguous:
            problem = "may have the day or the month first. Say which: --date-order dmy or mdy."
            is_ambiguous = self.text(column).str.startswith(times.ambiguous)
            raise self.error(is_ambiguous & (is_ambiguous.cumsum() == 1), column, problem)
        if times.offsets.notna().any() and (bad := times.offsets.isna()).any():
            raise self.error(bad, column, "has no UTC offset, and other lines have. Add it.")
        self.settled.update({"date_order": times.order} if times.order else {})
        return self._unswap_date_cells(times, column)

    def _unswap_date_cells(self, times: Times, column: str) -> Times:
        """Undo what a spreadsheet does to dates in the other order than its own.

        It makes date cells of those with a day up to 12, with day and month swapped, and leaves the
        rest as text. Date cells arrive here in ISO form. `times` is `column` as it was parsed, and
        is returned with those dates put right. Raise an error if the column does not show whether
        they were swapped.
        """
        if (
            self.rows[column].dtype.kind == "M"
            or not self.sample_cells(column).str.match(_ISO).any()
        ):
            return times
        distinct, codes = self.factorize_text(column)
        is_date_cell = distinct.str.match(_ISO)
        # A table that is too short to show it is like the workbook before it.
        is_expected = "date_cells" in self.spelling.earlier and self.delimiter is None
        are_swapped = are_day_and_month_swapped(
            times.local[distinct.index], is_date_cell, is_expected
        )
        if are_swapped is None:
            raise self.error(
                is_date_cell & (is_date_cell.cumsum() == 1),
                column,
                "may have its day and month swapped: the days up to 12 are date cells, and the "
                "others text. Import the dates again as text, or in their own order.",
            )
        if not are_swapped:
            return times
        self.settled["date_cells"] = "swapped"
        self.note_cells(
            is_date_cell, column, "Day and month are swapped in its date cells, and put back"
        )
        is_swapped = self._expand_to_rows(is_date_cell, codes)
        return replace(times, local=times.local.mask(is_swapped, swap_day_and_month(times.local)))

    def _parse_numbers(self, column: str) -> tuple[pd.Series, pd.Series]:
        """Parse a text `column` into each row's float, and a flag for each cell that is unreadable.

        Missing and unreadable cells are both NaN. Words for yes and no are 1 and 0, a trace of rain
        is 0, and a flag such as the `p` of `7 p` is ignored.
        """
        distinct, codes = self.factorize_text(column)
        written = distinct.str.lower()
        bare = numbers.strip_flags(written)
        is_trace = written.isin(numbers.TRACES)
        values = numbers.parse_numbers(
            _spell_truths_as_digits(bare), self._find_decimal_mark(column, bare)
        )
        # A "t" is a trace only in a column with values from 0 to 1, as one of rain has.
        is_trace &= bool(values.between(0, 1).any())
        self.note_cells(bare != written, column, "Flags beside numbers are ignored")
        self.note_cells(numbers.is_error(written), column, "Error cells are read as no value")
        self.note_cells(is_trace, column, "A trace is read as 0")
        bad = values.isna() & ~is_trace & ~numbers.is_missing(written)
        values = values.mask(is_trace, 0)
        return self._expand_to_rows(values, codes), self._expand_to_rows(bad, codes)

    def _mask_fill_values(self, values: pd.Series, column: str) -> pd.Series:
        """Return the `values` of `column` with NaN for codes such as -9999, and tell the user."""
        if not (is_fill := numbers.are_negative_fills(values.to_numpy())).any():
            return values
        self.note_cells(
            pd.Series(is_fill, values.index), column, "Fill values are read as no value"
        )
        return values.mask(is_fill)

    def _expand_to_rows(self, of_distinct: pd.Series, codes: Integers) -> pd.Series:
        """Spread results that were computed once for each distinct cell over all the sheet's rows.

        `of_distinct` has a result for each distinct cell of a column. `codes` has, for each row,
        the position of its cell among those, as `factorize_text` gives it.
        """
        return pd.Series(of_distinct.to_numpy()[codes], self.rows.index, copy=False)

    def _find_decimal_mark(self, column: str, distinct: pd.Series) -> Decimal:
        """Find a column's decimal mark, and record it for later tables of the same data.

        `distinct` has the column's distinct cells, as text. The user's `--decimal` wins. If no cell
        has a mark, the result is ".".
        """
        if self.spelling.decimal:
            return self.spelling.decimal
        votes = numbers.count_decimal_votes(distinct)
        if any(votes.values()):
            mark: Decimal = "," if votes[","] > votes["."] else "."
        elif numbers.are_ambiguous(distinct).any():
            mark = self._settle_ambiguous_mark(column, distinct)
        else:
            return "."
        if self.settled.setdefault("decimal", mark) != mark:
            self.settled[f"decimal of {column}"] = mark
        return mark

    def _settle_ambiguous_mark(self, column: str, distinct: pd.Series) -> Decimal:
        """Return the decimal mark of a column with cells such as 1.311, which could also be 1311.

        `distinct` has its distinct cells, none of which shows the mark. The evidence is the mark of
        an earlier table or of the other columns, and the magnitude of the whole numbers in the
        column. With none, a point is decimal unless the file looks European. Otherwise, or if the
        evidence disagrees, raise an error that asks for `--decimal`.
        """
        is_unsure = numbers.are_ambiguous(distinct)
        earlier = self.spelling.earlier
        separator: Decimal = "." if "." in distinct[is_unsure].iloc[0] else ","
        other_mark: Decimal = "," if separator == "." else "."
        known_mark = earlier.get(f"decimal of {column}") or earlier.get("decimal")
        known_mark = known_mark or self.settled.get("decimal") or self._find_table_decimal_mark()
        # The ratio is near 1 if the ambiguous cells are decimals, and in the hundreds if thousands.
        ratio = numbers.compare_whole_sizes(distinct, self.spelling.earlier_sizes.get(column))
        # Whole numbers with four digits and no mark speak against it, but earlier ones do not.
        largest_ratio = np.inf if column in self.spelling.earlier_sizes else 1000
        are_thousands = ratio is not None and _THOUSANDS_RATIO <= ratio <= largest_ratio
        if known_mark == other_mark or (are_thousands and not known_mark):
            self.note_cells(is_unsure, column, f"'{separator}' is read as a thousands mark")
            return other_mark
        if known_mark == separator and not are_thousands:
            return separator
        # Semicolons hint at decimal commas, and so do tabs with the day first.
        is_day_first = self.settled.get("date_order") == "dmy"
        may_be_european = self.delimiter == ";" or (self.delimiter == "\t" and is_day_first)
        is_usual = separator == "." and not may_be_european
        if not known_mark and is_usual and (ratio is None or _DECIMALS_RATIO >= ratio >= 0.5):
            if ratio is None:
                note = "'.' is read as a decimal mark (see --decimal)"
                self.note_cells(is_unsure, column, note)
            return separator
        problem = "may have a decimal mark or a thousands one. Say which: --decimal . or ,"
        raise self.error(is_unsure & (is_unsure.cumsum() == 1), column, problem)

    def _find_table_decimal_mark(self) -> Decimal | None:
        """Return the decimal mark, "." or ",", that the table's text columns show, or else None.

        Cells that are a number under only one mark vote for it. Failing those, a column with cells
        such as 1.311 beside whole numbers in the hundreds shows its mark to be that of thousands.
        """
        samples = [self.sample_cells(column) for column in self.text_columns[:50]]
        votes = numbers.count_decimal_votes(pd.concat(samples))
        if any(votes.values()):
            return "," if votes[","] > votes["."] else "."
        for cells in samples:
            if _THOUSANDS_RATIO <= (numbers.compare_whole_sizes(cells) or 0) <= 1000:
                return "," if "." in cells[numbers.are_ambiguous(cells)].iloc[0] else "."
        return None


def _convert_to_text(cells: pd.Series) -> pd.Series:
    """Return a column as text, with missing cells empty and no `.0` on whole numbers."""
    if cells.dtype.kind == "f" and (cells.dropna() % 1 == 0).all() and cells.abs().max() < 1e18:
        cells = cells.astype("Int64")
    return cells.astype(str).fillna("")


def _spell_truths_as_digits(cells: pd.Series) -> pd.Series:
    """Replace lower-case words for yes and no, such as `true`, with "1" and "0"."""
    return cells.replace(_TRUTHS) if cells.isin(list(_TRUTHS)).any() else cells


def _are_mostly_numbers(cells: pd.Series) -> bool:
    """Tell whether 60% of text `cells` are numbers, perhaps flagged as `7 p` is, or yes and no."""
    cells = _spell_truths_as_digits(cells.str.lower())
    is_number = numbers.looks_numeric(cells)
    if not is_number.any():
        return False
    if is_number.all():
        return True
    cells = numbers.strip_flags(cells[~cells.isin(numbers.TRACES)])
    return bool(numbers.looks_numeric(cells).mean() >= 0.6)


def read_sheet(path: Path, spelling: Spelling | None = None) -> Sheet:
    """Read a file of any supported format as a `Sheet`."""
    return _stream_large_sheet(path, spelling) or parse_sheet(
        files.unpack_file(path), path, spelling
    )


def _stream_large_sheet(path: Path, spelling: Spelling | None) -> Sheet | None:
    """Read a CSV file of over 50 MB in blocks, to save memory, and return its table.

    Return None, so that it is read the usual way, unless it is plain UTF-8 with one line of names
    and equally long rows. `spelling` has what the user said of its format, such as the decimal
    mark.
    """
    start = delimited.read_start_if_large(path)
    if not start or (spelling and spelling.encoding):
        return None
    sheet = parse_sheet(start, path, spelling)
    # Rows are indexed by their line in the file, so 2 means just one line above them.
    if sheet.notes or sheet.delimiter in (None, " ") or sheet.rows.index[0] != 2:
        return None
    rows = delimited.stream_rows(path, list(sheet.rows.columns), str(sheet.delimiter))
    return None if rows is None else replace(sheet, rows=rows)


def parse_sheet(content: bytes, path: Path, spelling: Spelling | None = None) -> Sheet:
    """Recognise the format of a file's unpacked `content`, and return its table under its headers.

    It may be Parquet, a workbook, NEM12 or Green Button meter data, JSON, or delimited text.
    `spelling` has what the user said of its format, such as the encoding. `path` is for messages.
    """
    spelling = spelling or Spelling()
    notes: list[str] = []
    grid = None
    if content.startswith(b"PAR1"):
        return frame_to_sheet(frames.parse_parquet(content, path), str(path), spelling)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from previsio.reading.workbooks import read_workbook_cells  # Slow to import.

        cells = read_workbook_cells(content, path, spelling.sheet, notes)
    else:
        text = files.decode_text(content, path, spelling.encoding, notes)
        if is_nem12(text):
            table, kinds = parse_nem12(text, path, is_converted=bool(spelling.zone), notes=notes)
            return replace(
                frame_to_sheet(table, str(path)), notes=notes, kinds=kinds, implied_zone=ZONE
            )
        if is_json(text):
            sheet = frame_to_sheet(
                parse_json_table(text, path, spelling.target, notes), str(path), spelling
            )
            return replace(sheet, notes=notes)
        if is_xml(text):
            table, kinds = read_green_button(text, path, spelling.target, notes)
            return replace(frame_to_sheet(table, str(path)), notes=notes, kinds=kinds)
        grid = split_text(text, path)
        cells = grid.cells
    rows = extract_table(cells, spelling, notes, path, grid) if len(cells) else cells
    delimiter = grid.delimiter if grid else None
    if rows.empty:
        raise PrevisioError(f"{path} has no rows of data.")
    return Sheet(
        name=str(path),
        rows=fill_names_down(rows, notes),
        spelling=spelling,
        delimiter=delimiter,
        notes=notes,
    )


def frame_to_sheet(table: pd.DataFrame, name: str, spelling: Spelling | None = None) -> Sheet:
    """Wrap a frame as a `Sheet` whose rows are numbered from 1. Errors call it by `name`."""
    rows = frames.to_plain_frame(table).rename(columns=str)
    if rows.empty:
        raise PrevisioError(f"{name} has no rows of data.")
    if rows.columns.has_duplicates:
        raise PrevisioError(f"{name} has two columns {rows.columns[rows.columns.duplicated()][0]}.")
    return Sheet(name, rows.set_axis(pd.RangeIndex(1, len(rows) + 1)), spelling or Spelling())
