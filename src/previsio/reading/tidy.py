"""From a sheet of any layout to `unique_id, ds, y` and covariates, saying what was found."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.reading.barcelona_layout import code_totals, has_slots, sector_series, sector_slots
from previsio.reading.header import TOTAL
from previsio.reading.layouts import with_times_down
from previsio.reading.options import Options
from previsio.reading.roles import Roles, categories, find_roles, roles_like
from previsio.reading.series_names import (
    check_blank_levels,
    find_overlap,
    named_series,
    note_repeats,
    spelling_key,
    with_registers_joined,
    with_spellings_joined,
    without_estimates,
)
from previsio.reading.sheet import Sheet
from previsio.reading.time_columns import find_times
from previsio.reading.zones import Clock, zoned_times
from previsio.runtime.errors import PrevisioError
from previsio.series.keys import names_at, positions
from previsio.series.quality import moved_use
from previsio.series.totals import KIND

_JUDGED_COLUMNS = 30
#: The columns of Home Assistant's history.
_STATE_LOG = ("entity_id", "state", "last_changed")


@dataclass(frozen=True)
class Tidy:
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
        return list(self.rows.columns.drop(["unique_id", "ds", "y"], errors="ignore"))

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        try:
            yield
        except PrevisioError as error:
            raise PrevisioError(f"{self.name}: {self.clock.shown_in(str(error))}") from error


def tidy_history(sheet: Sheet, options: Options, earlier: Roles | None = None) -> Tidy:
    if has_slots(sheet):
        return _tidy_slots(sheet, options)
    sheet = _without_dated_totals(with_times_down(sheet).with_plain_numbers())
    found = find_times(sheet, options.time)
    if (sheet := without_estimates(found.sheet, found.columns)) is not found.sheet:
        found = found.within(sheet)
    local = found.times.local if found.elapsed is None else found.times.local + found.elapsed
    roles = earlier and roles_like(earlier, sheet, found.columns)
    roles = roles or find_roles(sheet, found.columns, local, options)
    series, levels = named_series(sheet, roles.ids)
    check_blank_levels(sheet, series, levels, local)
    values = {column: sheet.numbers(column) for column in roles.targets}
    has_offsets = found.times.offsets.notna().any()
    if not has_offsets and (is_copy := find_overlap(series, local, values, roles)).any():
        note_repeats(int(is_copy.sum()), sheet.notes)
        sheet = replace(sheet, rows=sheet.rows[~is_copy])
        found, series = found.within(sheet), series[~is_copy]
        values = {column: cells[~is_copy] for column, cells in values.items()}
    idle = ~(pd.DataFrame(values, copy=False).abs() > 0).any(axis="columns")
    times, clock = zoned_times(found, series, options.tz, idle)
    covariates = {column: sheet.numbers(column, strict=False) for column in roles.covariates}
    located = {column: sheet.numbers(column) for column in roles.coordinates}
    covariates |= located | {column: categories(sheet, column) for column in roles.categories}
    keys = pd.DataFrame(
        {"unique_id": series, "ds": times}
        | {_covariate_name(column): cells for column, cells in covariates.items()},
        copy=False,
    )
    rows, levels = _stacked(keys, levels, values)
    if times.isna().any():
        sheet.note_cells(times.isna(), found.columns[0], "Left out empty rows that the clock skips")
        rows = rows.dropna(subset="ds")
    rows, levels = with_spellings_joined(rows, levels, sheet.notes)
    if not options.id:
        rows, levels = with_registers_joined(rows, levels, sheet.notes)
    if options.totals and sheet.kinds:
        levels = levels.assign(**{KIND: levels.index.map(sheet.kinds)})
    _describe(sheet, found.columns, roles)
    holds_states = all(map(sheet.find, _STATE_LOG))
    coordinates = list(map(_covariate_name, located))
    places = rows.groupby("unique_id")[coordinates].first() if located else pd.DataFrame()
    rows = rows.drop(columns=places.columns)
    tidy = Tidy(sheet.name, rows, sheet.notes, roles.ids, levels, clock, holds_states, places)
    return replace(tidy, roles=roles, settled=sheet.settled)


def _tidy_slots(sheet: Sheet, options: Options) -> Tidy:
    sectors, ids = sector_slots(sheet), [sheet.column("Codi_Postal")]
    rows = code_totals(sectors, sheet.notes)
    sheet.notes.extend(moved_use(rows))
    levels = pd.DataFrame({ids[0]: rows["unique_id"].unique()}).set_index(ids[0], drop=False)
    by_sector = options.totals and not (options.id and sheet.find(options.id) == ids[0])
    if by_sector:
        rows, levels = sector_series(sectors)
    sheet.notes.append(
        f"Open Data BCN's layout: sectors are {'a level' if by_sector else 'summed'}, and "
        "'No consta' is shared out."
    )
    if options.tz:
        sheet.notes.append("Its slots follow the local clock, so --tz is not used.")
    return Tidy(sheet.name, rows, sheet.notes, ids, levels)


def _stacked(
    keys: pd.DataFrame, levels: pd.DataFrame, values: dict[str, pd.Series]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of each column of values, one after another, and the levels of their series."""
    if len(values) == 1 and len(levels.columns):
        return keys.assign(y=next(iter(values.values()))).reset_index(drop=True), levels
    columns, between = pd.Index(list(values)).repeat(len(levels)), "/" * bool(len(levels.columns))
    named = levels.iloc[np.tile(np.arange(len(levels)), len(values))].assign(**{"": columns})
    named = named.set_axis(named.index + between + columns)
    numbers = positions(levels.index, keys["unique_id"]) + len(levels) * np.c_[: len(values)]
    others = keys.drop(columns="unique_id").iloc[np.tile(np.arange(len(keys)), len(values))]
    rows = others.reset_index(drop=True).assign(y=np.concatenate([*values.values()]))
    rows.insert(0, "unique_id", names_at(named.index, numbers.ravel()))
    return rows, named


def _describe(sheet: Sheet, time_columns: list[str], roles: Roles) -> None:
    times = " + ".join(column for column in time_columns if " + " not in column)
    count = len(roles.targets)
    values = f"values from '{roles.targets[0]}'" if count == 1 else f"{count} columns of values"
    described = [f"Times from '{times}'", values] * (sheet.sources is None)
    described += [f"series from '{' + '.join(roles.ids)}'"] * bool(roles.ids)
    if text := ", ".join(described):
        sheet.notes.insert(0, f"{text[0].upper()}{text[1:]}.")
    if unused := roles.unused:
        more = ", ..." * (len(unused) > 20)
        sheet.notes.append(f"Columns not used: {', '.join(unused[:20])}{more}.")


def tidy_future(sheet: Sheet, history: Tidy, options: Options) -> Tidy:
    """The covariates of `history` that `sheet` also has; by series if it names them."""
    found = find_times(sheet, options.time if options.time and sheet.find(options.time) else None)
    sheet = found.sheet
    shared = {name: column for name in history.covariates if (column := sheet.find(name))}
    if not shared:
        raise PrevisioError(
            f"{sheet.name} has none of the covariates of {history.name} "
            f"({', '.join(history.covariates) or 'it has none'}). Give both the same columns."
        )
    ids = [column for name in history.ids if (column := sheet.find(name))]
    series, known = named_series(sheet, ids)[0].astype(str), history.rows["unique_id"].unique()
    spellings = {spelling_key(name): name for name in known}
    series = series.replace(
        {
            name: spellings.get(spelling_key(name), name)
            for name in set(series.unique()) - set(known)
        }
    )
    times, clock = zoned_times(found, series, options.tz, idle=pd.Series(True, series.index))
    values = {
        name: sheet.numbers(column)
        if is_numeric_dtype(history.rows[name])
        else categories(sheet, column)
        for name, column in shared.items()
    }
    rows = pd.DataFrame({"ds": times, **values})
    rows = rows.assign(unique_id=series) if ids else rows
    return Tidy(sheet.name, rows.dropna(subset="ds"), sheet.notes, ids, clock=clock)


def _without_dated_totals(sheet: Sheet) -> Sheet:
    """A few rows labelled as totals. Many are a series of their own."""
    totals = pd.Series(False, sheet.rows.index)
    for column in sheet.words[:_JUDGED_COLUMNS]:
        distinct, codes = sheet.distinct(column)
        marked = distinct.str.fullmatch(f"{TOTAL}:?", case=False).to_numpy()[codes]
        totals |= marked & (marked.sum() <= 2)
    if not totals.any():
        return sheet
    sheet.notes.append(f"Left out the totals, at line {totals.idxmax()}.")
    return replace(sheet, rows=sheet.rows[~totals])


def _covariate_name(column: str) -> str:
    return f"{column}_" if column in ("unique_id", "ds", "y") else column
