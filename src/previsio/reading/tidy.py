"""Steps 4 to 7: from a sheet of any layout to `unique_id, ds, y` and covariates.

`tidy_history` lists the steps. What each one assumes is added to the notes for the user.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.reading.barcelona_layout import (
    has_barcelona_layout,
    name_sector_series,
    parse_sector_slots,
    sum_by_postal_code,
)
from previsio.reading.header import TOTAL
from previsio.reading.layouts import melt_times
from previsio.reading.options import Options
from previsio.reading.repeats import drop_replaced_estimates, flag_copied_rows, note_repeats
from previsio.reading.roles import Roles, find_roles, inherit_roles, parse_categories
from previsio.reading.series_names import (
    check_blank_levels,
    join_registers,
    join_spellings,
    name_series,
    normalize_spelling,
)
from previsio.reading.sheet import Sheet
from previsio.reading.time_columns import FoundTimes, find_times
from previsio.reading.zones import Clock, assign_time_zone
from previsio.runtime.errors import PrevisioError
from previsio.series.keys import locate_in_index, take_names
from previsio.series.quality import describe_reassigned_use
from previsio.series.totals import QUANTITY_LEVEL

#: Only so many columns are examined, which keeps a wide table quick.
_EXAMINED_COLUMNS = 30
#: The columns of Home Assistant's history.
_STATE_LOG = ("entity_id", "state", "last_changed")


@dataclass(frozen=True)
class Tidy:
    """A table as `unique_id, ds, y` and covariates, with what was learnt in reading it."""

    name: str
    rows: pd.DataFrame
    notes: list[str]
    #: The columns that name a series in the file.
    ids: list[str] = field(default_factory=list)
    #: Each series' cells in those columns, and its column in a wide table. Indexed by its name.
    levels: pd.DataFrame = field(default_factory=pd.DataFrame)
    clock: Clock = field(default_factory=Clock)
    #: Whether a value holds until the next one, as a sensor's state does.
    holds_states: bool = False
    #: Each series' latitude and longitude, if the user named their columns.
    places: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: What was found of its columns and its spelling, so that newer rows are read alike.
    roles: Roles | None = None
    settled: dict[str, str] = field(default_factory=dict)
    #: If its rows had to be made steps, those rows and their clock. Newer ones are added to them.
    readings: pd.DataFrame = field(default_factory=pd.DataFrame)
    readings_clock: Clock = field(default_factory=Clock)

    @property
    def covariates(self) -> list[str]:
        """The names of the columns other than `unique_id, ds, y`."""
        return list(self.rows.columns.drop(["unique_id", "ds", "y"], errors="ignore"))

    @contextmanager
    def prefix_errors(self) -> Iterator[None]:
        """Prefix errors in this block with the table's name, and show their times as it does."""
        try:
            yield
        except PrevisioError as error:
            raise PrevisioError(
                f"{self.name}: {self.clock.format_times_in_text(str(error))}"
            ) from error


def tidy_history(sheet: Sheet, options: Options, earlier: Roles | None = None) -> Tidy:
    """Turn a file's table of any layout into `unique_id, ds, y` and covariates.

    The times are the file's own, and need not be regular yet. `options` are the user's, on how to
    read it. `earlier` says what each column was used for in an earlier table of the same data, and
    the same columns keep that use.
    """
    # Layout.
    if has_barcelona_layout(sheet):
        return _tidy_barcelona_layout(sheet, options)
    sheet = _drop_total_rows(melt_times(sheet).parse_plain_columns())

    # Times.
    timing = find_times(sheet, options.time)
    sheet = drop_replaced_estimates(timing.sheet, timing.columns)
    if sheet is not timing.sheet:
        timing = timing.restrict_to(sheet)
    local = timing.times.local if timing.elapsed is None else timing.times.local + timing.elapsed

    # Roles.
    roles = earlier and inherit_roles(earlier, sheet, timing.columns)
    roles = roles or find_roles(sheet, time_columns=timing.columns, times=local, options=options)

    # Series.
    history = _build_series(timing, local, roles, options)
    _note_roles(sheet, timing.columns, roles)
    return history


def tidy_future(sheet: Sheet, history: Tidy, options: Options) -> Tidy:
    """Return `ds` and the covariates of `history` that `sheet` has, by series if it names them."""
    timing = find_times(sheet, options.time if options.time and sheet.find(options.time) else None)
    sheet = timing.sheet
    covariate_columns = {
        name: column for name in history.covariates if (column := sheet.find(name))
    }
    if not covariate_columns:
        raise PrevisioError(
            f"{sheet.name} has none of the covariates of {history.name} "
            f"({', '.join(history.covariates) or 'it has none'}). Give both the same columns."
        )
    ids = [column for name in history.ids if (column := sheet.find(name))]
    series = name_series(sheet, ids)[0].astype(str)
    known_names = history.rows["unique_id"].unique()
    spellings = {normalize_spelling(name): name for name in known_names}
    series = series.replace(
        {
            name: spellings.get(normalize_spelling(name), name)
            for name in set(series.unique()) - set(known_names)
        }
    )
    times, clock = assign_time_zone(
        timing, series, options.tz, lacks_use=pd.Series(True, series.index)
    )
    values = {
        name: sheet.numbers(column)
        if is_numeric_dtype(history.rows[name])
        else parse_categories(sheet, column)
        for name, column in covariate_columns.items()
    }
    rows = pd.DataFrame({"ds": times, **values})
    rows = rows.assign(unique_id=series) if ids else rows
    return Tidy(sheet.name, rows=rows.dropna(subset="ds"), notes=sheet.notes, ids=ids, clock=clock)


def _tidy_barcelona_layout(sheet: Sheet, options: Options) -> Tidy:
    """Turn a table of Barcelona's electricity use into `unique_id, ds, y`, in steps of six hours.

    A series is a postal code, summed over its economic sectors. With `options.totals` it is one
    sector of a code, unless `options.id` names the codes' column.
    """
    sectors = parse_sector_slots(sheet)
    ids = [sheet.column("Codi_Postal")]
    rows = sum_by_postal_code(sectors, sheet.notes)
    sheet.notes.extend(describe_reassigned_use(rows))
    levels = pd.DataFrame({ids[0]: rows["unique_id"].unique()}).set_index(ids[0], drop=False)
    by_sector = options.totals and not (options.id and sheet.find(options.id) == ids[0])
    if by_sector:
        rows, levels = name_sector_series(sectors)
    sheet.notes.append(
        f"Open Data BCN's layout: sectors are {'a level' if by_sector else 'summed'}, and "
        "'No consta' is shared out."
    )
    if options.tz:
        sheet.notes.append("Its slots follow the local clock, so --tz is not used.")
    return Tidy(sheet.name, rows, sheet.notes, ids, levels)


def _drop_total_rows(sheet: Sheet) -> Sheet:
    """Drop one or two rows that are labelled as totals. More are a series of their own."""
    is_total = pd.Series(False, sheet.rows.index)
    for column in sheet.text_columns[:_EXAMINED_COLUMNS]:
        distinct, codes = sheet.factorize_text(column)
        says_total = distinct.str.fullmatch(f"{TOTAL}:?", case=False).to_numpy()[codes]
        is_total |= says_total & (says_total.sum() <= 2)
    if not is_total.any():
        return sheet
    sheet.notes.append(f"Left out the totals, at line {is_total.idxmax()}.")
    return replace(sheet, rows=sheet.rows[~is_total])


def _build_series(timing: FoundTimes, local: pd.Series, roles: Roles, options: Options) -> Tidy:
    """Give each row its series, its time in a zone, its value and its covariates.

    `local` holds the times of the rows of `timing.sheet`, as its clock showed them. `roles` says
    which columns name the series, hold the values and are covariates. The result's `rows` has
    `unique_id, ds, y` and the covariates.
    """
    sheet = timing.sheet
    series, levels = name_series(sheet, roles.ids)
    check_blank_levels(sheet, series, levels, times=local)
    values = {column: sheet.numbers(column) for column in roles.targets}

    # Copies go before the zone is sought, as they would pass for a clock change.
    if timing.times.offsets.isna().all():
        is_copy = flag_copied_rows(series, local, values, roles)
        if is_copy.any():
            note_repeats(int(is_copy.sum()), sheet.notes)
            sheet = replace(sheet, rows=sheet.rows[~is_copy])
            timing = timing.restrict_to(sheet)
            series = series[~is_copy]
            values = {column: cells[~is_copy] for column, cells in values.items()}
    lacks_use = ~(pd.DataFrame(values, copy=False).abs() > 0).any(axis="columns")
    times, clock = assign_time_zone(timing, ids=series, named=options.tz, lacks_use=lacks_use)

    covariates = _parse_covariates(sheet, roles)
    keys = pd.DataFrame({"unique_id": series, "ds": times} | covariates, copy=False)
    rows, levels = _stack_value_columns(keys, levels, values)
    if times.isna().any():
        sheet.note_cells(
            times.isna(), timing.columns[0], "Left out empty rows that the clock skips"
        )
        rows = rows.dropna(subset="ds")

    rows, levels = join_spellings(rows, levels, sheet.notes)
    if not options.id:
        rows, levels = join_registers(rows, levels, sheet.notes)
    if options.totals and sheet.kinds:
        levels = levels.assign(**{QUANTITY_LEVEL: levels.index.map(sheet.kinds)})

    coordinates = list(map(_covariate_name, dict.fromkeys(roles.coordinates)))
    places = rows.groupby("unique_id")[coordinates].first() if coordinates else pd.DataFrame()
    return Tidy(
        sheet.name,
        rows=rows.drop(columns=places.columns),
        notes=sheet.notes,
        ids=roles.ids,
        levels=levels,
        clock=clock,
        holds_states=all(map(sheet.find, _STATE_LOG)),
        places=places,
        roles=roles,
        settled=sheet.settled,
    )


def _parse_covariates(sheet: Sheet, roles: Roles) -> dict[str, pd.Series]:
    """Parse the columns that `roles` lists as covariates, coordinates or categories.

    Return each as a value for each row, by its name: floats for the first two kinds, and lower-case
    text for categories. A covariate's cell that is no number becomes NaN.
    """
    columns = {column: sheet.numbers(column, strict=False) for column in roles.covariates}
    columns |= {column: sheet.numbers(column) for column in roles.coordinates}
    columns |= {column: parse_categories(sheet, column) for column in roles.categories}
    return {_covariate_name(column): cells for column, cells in columns.items()}


def _covariate_name(column: str) -> str:
    """Return a column's name, with an underscore added if the tidy table reserves it."""
    return f"{column}_" if column in ("unique_id", "ds", "y") else column


def _stack_value_columns(
    keys: pd.DataFrame, levels: pd.DataFrame, values: dict[str, pd.Series]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Stack the columns of `values` into one column `y`, and return the rows and their levels.

    `keys` has each row's `unique_id`, `ds` and covariates. `values` has a number for each of those
    rows, by header. `levels` is series x parts of their names. If there are several columns of
    values, or no column of names, a column's header becomes the last level of its series' names.
    """
    has_names = len(levels.columns) > 0
    if len(values) == 1 and has_names:
        return keys.assign(y=next(iter(values.values()))).reset_index(drop=True), levels
    headers = pd.Index(list(values)).repeat(len(levels))
    stacked_levels = levels.iloc[np.tile(np.arange(len(levels)), len(values))]
    # The level that holds the columns' headers is named "".
    stacked_levels = stacked_levels.assign(**{"": headers})
    separator = "/" if has_names else ""
    stacked_levels = stacked_levels.set_axis(stacked_levels.index + separator + headers)

    # Columns of values x rows: the position of each cell's series in `stacked_levels`.
    column_starts = len(levels) * np.arange(len(values))[:, None]
    series_numbers = locate_in_index(levels.index, keys["unique_id"]) + column_starts
    rows = keys.drop(columns="unique_id").iloc[np.tile(np.arange(len(keys)), len(values))]
    rows = rows.reset_index(drop=True).assign(y=np.concatenate([*values.values()]))
    rows.insert(0, "unique_id", take_names(stacked_levels.index, series_numbers.ravel()))
    return rows, stacked_levels


def _note_roles(sheet: Sheet, time_columns: list[str], roles: Roles) -> None:
    """Tell the user which columns gave the times, the values and the series, and which none."""
    parts = []
    if sheet.sources is None:  # A reshaped table's columns are not the file's.
        times = " + ".join(column for column in time_columns if " + " not in column)
        count = len(roles.targets)
        values = f"values from '{roles.targets[0]}'" if count == 1 else f"{count} columns of values"
        parts += [f"Times from '{times}'", values]
    if roles.ids:
        parts.append(f"series from '{' + '.join(roles.ids)}'")
    if text := ", ".join(parts):
        sheet.notes.insert(0, f"{text[0].upper()}{text[1:]}.")
    if roles.unused:
        more = ", ..." if len(roles.unused) > 20 else ""
        sheet.notes.append(f"Columns not used: {', '.join(roles.unused[:20])}{more}.")
