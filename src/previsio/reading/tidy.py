"""From a sheet of any layout to `unique_id, ds, y` and covariates, saying what was found."""

import re
from dataclasses import dataclass, field, replace

import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.reading.cells.header import TOTAL
from previsio.reading.cells.sheet import Sheet
from previsio.reading.cells.text import key
from previsio.reading.columns import names
from previsio.reading.columns.roles import find_ids, find_targets, named_columns
from previsio.reading.columns.time_column import find_times, time_candidates
from previsio.reading.columns.zones import zoned_times
from previsio.reading.layouts.across import with_times_down
from previsio.reading.layouts.slots import has_slots, slot_totals
from previsio.reading.options import Options
from previsio.runtime.errors import PrevisioError

_MOST_COVARIATES, _MOST_CATEGORIES = 30, 12
_CALENDAR = names.YEAR.union(names.DAY, *names.PARTS_OF_YEAR.values(), ["hour", "hora", "weekday"])


@dataclass(frozen=True)
class Tidy:
    name: str
    rows: pd.DataFrame
    notes: list[str]
    #: The columns that name a series in the file.
    ids: list[str] = field(default_factory=list)

    @property
    def covariates(self) -> list[str]:
        return list(self.rows.columns.drop(["unique_id", "ds", "y"], errors="ignore"))


def tidy_history(sheet: Sheet, options: Options) -> Tidy:
    if has_slots(sheet):
        rows = slot_totals(sheet)
        sheet.notes.append(
            "Open Data BCN's layout: sectors are summed, and 'No consta' is shared out."
        )
        if options.tz:
            sheet.notes.append("Its slots follow the local clock, so --tz is not used.")
        return Tidy(sheet.name, rows, sheet.notes, [sheet.column("Codi_Postal")])

    found = find_times(_without_dated_totals(with_times_down(sheet)), options.time)
    sheet = found.sheet
    target = sheet.column(options.target) if options.target else None
    free = [c for c in sheet.rows.columns if c not in [*found.columns, target]]
    clock = found.times.local if found.elapsed is None else found.times.local + found.elapsed
    ids = named_columns(sheet, options.id) if options.id else find_ids(sheet, clock, free)
    free = [column for column in free if column not in ids]
    other_times = time_candidates(sheet)
    numeric = [
        c for c in free if sheet.is_numeric(c) and c not in other_times and not _is_label(sheet, c)
    ]
    if target:
        targets = [target]
    else:
        numeric = (
            [c for c in numeric if not re.fullmatch(TOTAL, key(c))] if len(numeric) > 2 else numeric
        )
        targets = numeric if options.wide and numeric else find_targets(sheet, numeric, bool(ids))
    covariates = [column for column in numeric if column not in targets][:_MOST_COVARIATES]

    text = [c for c in free if c not in other_times and _has_categories(sheet, c)]
    series = _series_names(sheet, ids)
    keys = pd.DataFrame({"unique_id": series, "ds": zoned_times(found, series, options.tz)})
    keys = keys.join(
        pd.DataFrame({_covariate_name(c): sheet.numbers(c) for c in covariates}, keys.index)
    )
    keys = keys.assign(**{_covariate_name(column): _categories(sheet, column) for column in text})
    parts = []
    for column in targets:
        own = series + f"/{column}" if ids and len(targets) > 1 else series if ids else column
        parts.append(keys.assign(unique_id=own, y=sheet.numbers(column)))
    rows = pd.concat(parts, ignore_index=True)

    times = " + ".join(column for column in found.columns if " + " not in column)
    values = (
        f"values from '{targets[0]}'" if len(targets) == 1 else f"{len(targets)} columns of values"
    )
    described = [f"Times from '{times}'", values] * (sheet.lines is None)
    if described := described + [f"series from '{' + '.join(ids)}'"] * bool(ids):
        sheet.notes.insert(0, ", ".join(described) + ".")
    if unused := [column for column in free if column not in [*targets, *covariates, *text]]:
        sheet.notes.append(
            f"Columns not used: {', '.join(unused[:20])}{', ...' * (len(unused) > 20)}."
        )
    return Tidy(sheet.name, rows, sheet.notes, ids)


def tidy_future(sheet: Sheet, history: Tidy, options: Options) -> Tidy:
    """The covariates of `history` that `sheet` also has; by series if it names them."""
    found = find_times(sheet, options.time if options.time and sheet.find(options.time) else None)
    sheet, zone = found.sheet, history.rows["ds"].dt.tz
    shared = {name: column for name in history.covariates if (column := sheet.find(name))}
    if not shared:
        raise PrevisioError(
            f"{sheet.name} has none of the covariates of {history.name} "
            f"({', '.join(history.covariates) or 'it has none'}). Give both the same columns."
        )
    ids = [column for name in history.ids if (column := sheet.find(name))]
    series = _series_names(sheet, ids)
    times = zoned_times(found, series, options.tz)
    if zone and times.dt.tz is None:
        times = times.dt.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    times = times.dt.tz_convert(zone) if zone else times.dt.tz_localize(None)
    values = {
        name: sheet.numbers(column)
        if is_numeric_dtype(history.rows[name])
        else _categories(sheet, column)
        for name, column in shared.items()
    }
    rows = pd.DataFrame({"ds": times, **values})
    return Tidy(sheet.name, rows.assign(unique_id=series) if ids else rows, sheet.notes, ids)


def _without_dated_totals(sheet: Sheet) -> Sheet:
    """A few rows labelled as totals. Many are a series of their own."""
    totals = pd.Series(False, sheet.rows.index)
    for column in sheet.rows.select_dtypes(["str", "object"]).columns[:_MOST_COVARIATES]:
        marked = sheet.text(column).str.fullmatch(f"{TOTAL}:?", case=False)
        totals |= marked & (marked.sum() <= 2)
    if totals.any():
        sheet.notes.append(f"Left out the totals, at line {totals.idxmax()}.")
    return replace(sheet, rows=sheet.rows[~totals])


def _series_names(sheet: Sheet, ids: list[str]) -> pd.Series:
    for column in ids:
        if (blank := sheet.text(column) == "").any():
            raise sheet.error(blank, column, "names no series. Fill it in.")
    return sheet.joined(ids, "/") if ids else pd.Series("", sheet.rows.index)


def _is_label(sheet: Sheet, column: str) -> bool:
    """A part of the date, or a row number, which are numbers and yet measure nothing."""
    if key(column) in _CALENDAR:
        return True
    if not re.fullmatch(r"column_1|unnamed_0|index|id|no|row", key(column)):
        return False
    return bool((sheet.numbers(column).sort_values().diff().dropna() == 1).mean() > 0.9)


def _has_categories(sheet: Sheet, column: str) -> bool:
    """Text with a few values that keep recurring, such as the kind of promotion."""
    if (
        sheet.is_numeric(column)
        or key(column) in _CALENDAR
        or len(sheet.sample(column)) > 3 * _MOST_CATEGORIES
    ):
        return False
    cells = _categories(sheet, column)
    return 2 <= cells.nunique(dropna=False) <= min(_MOST_CATEGORIES, len(cells) / 4)


def _categories(sheet: Sheet, column: str) -> pd.Series:
    """In lower case, and NaN where a cell is blank."""
    cells = sheet.text(column).str.strip().str.lower()
    return cells.where(cells != "")


def _covariate_name(column: str) -> str:
    return f"{column}_" if column in ("unique_id", "ds", "y") else column
