"""What a table says of each whole series: the dates of its works, its fuel and its unit."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from previsio.decisions.savings.settings import SavingsSettings, is_date
from previsio.reading.frames import ArrowStream, arrow_to_pandas
from previsio.reading.options import Options
from previsio.reading.series_names import normalize_spelling
from previsio.reading.sheet import Sheet
from previsio.reading.table import Table, open_sheet, read_by_day
from previsio.reading.tidy import Tidy
from previsio.reading.words import normalize_name
from previsio.runtime.errors import PrevisioError
from previsio.series import units

_FUEL_COLUMNS = ("fuel", "fuel_type", "utility", "commodity", "energy_type", "meter_type")
_UNIT_COLUMNS = ("unit", "units", "uom")
#: The words by which a series' name shows its fuel, in a few languages.
_FUELS = {
    "electricity": r"elec|electric|electricity|electricidad|electricitat|electricite|strom",
    "gas": r"gas|gaz|erdgas",
    "water": r"water|agua|aigua|eau|wasser",
    "heat": r"heat|steam",
    "oil": r"oil|diesel",
}


@dataclass(frozen=True)
class LabelledUse:
    """A table of daily use, with each series' labels by its name."""

    history: Tidy
    #: The first day after the works, and the baseline's last. A series without works has neither.
    since: dict[str, pd.Timestamp]
    baseline_until: dict[str, pd.Timestamp]
    #: Each is "" where it is not known.
    fuels: dict[str, str]
    units: dict[str, str]

    def find_dates(self, name: str, is_control: bool) -> tuple[np.datetime64, np.datetime64]:
        """Return a series' first day after its energy-saving works, and its baseline's last day.

        An untreated control, or any series without works, gets the earliest dates in the table, so
        that its baseline ends before any works begin.
        """
        if is_control or name not in self.since:
            dates = min(self.since.values()), min(self.baseline_until.values())
        else:
            dates = self.since[name], self.baseline_until[name]
        return dates[0].to_datetime64(), dates[1].to_datetime64()


def read_labelled_use(
    table: Table, options: Options, settings: SavingsSettings, unit: str | None
) -> LabelledUse:
    """Read a table's use by day, with each series' dates of works, its fuel and its unit.

    `options` says how to read the table. `settings.since`, the first day after the works, and
    `settings.baseline_until` are each a date, or the name of a column of dates. Fuels and units
    come from columns of their own, or else from names. `unit` is for series with none in such a
    column.
    """
    if not isinstance(table, pd.DataFrame | pd.Series) and isinstance(table, ArrowStream):
        table = arrow_to_pandas(table, "the data")  # A stream can be read only once.
    asked = [settings.since, settings.baseline_until]
    sheet = None
    if names := [name for name in asked if name and not is_date(name)]:
        # These dates would otherwise pass for the rows' times, or for the ends of bills.
        sheet = open_sheet(table, "the data", options.spelling)
        history = read_by_day(sheet.rows.drop(columns=[*map(sheet.column, names)]), options)
        history = replace(history, name=sheet.name, notes=sheet.notes + history.notes)
    else:
        history = read_by_day(table, options)
    series = history.rows["unique_id"].unique().tolist()

    def read_text_labels(choices: tuple[str, ...]) -> dict[str, str]:
        """Return each series' text in the first column named as one of `choices`; {} if none is."""
        roles = history.roles
        columns = [*roles.ids, *roles.categories, *roles.unused] if roles else []
        column = next((name for name in columns if normalize_name(name) in choices), None)
        if column is None:
            return {}
        opened = sheet or open_sheet(table, "the data", options.spelling)
        if column not in opened.rows:
            return {}
        return _label_series(opened, history, opened.text(column).replace("", None))

    def read_dates(given: str | None) -> dict[str, pd.Timestamp]:
        """Return each series' date, by name. `given` is one date for all, a column's name or None.

        A series whose cells in that column are blank is left out, and any other text is refused.
        """
        if not given or is_date(given):
            return dict.fromkeys(series, pd.Timestamp(given)) if given else {}
        assert sheet
        column = sheet.column(given)
        dated = replace(sheet, rows=sheet.rows[sheet.text(column) != ""])
        if dated.rows.empty:
            raise PrevisioError(
                f"{sheet.name} has no date in '{column}'. Fill in the works' dates."
            )
        is_bad = dated.parse_times_leniently(column).local.isna()
        if is_bad.any():
            advice = "Write one such as 2024-03-31, or leave the cell blank if there is none yet."
            raise dated.error(is_bad, column, f"is not a date. {advice}")
        return _label_series(
            sheet, history, dated.times(column).local.dt.normalize().rename(column)
        )

    since = read_dates(settings.since)
    given_ends = read_dates(settings.baseline_until)
    ends = {name: given_ends.get(name, day - pd.Timedelta(days=1)) for name, day in since.items()}
    if late := [name for name, day in since.items() if ends[name] >= day]:
        raise PrevisioError(
            f"{history.name}: the baseline of {late[0]} ends on {ends[late[0]]:%Y-%m-%d}, which "
            f"must be before its first day to compare, {since[late[0]]:%Y-%m-%d}."
        )

    targets = history.roles.targets if history.roles else []
    if unit is None:
        unit = units.find_unit_in_name(targets[0] if len(targets) == 1 else "")
    given_fuels, given_units = read_text_labels(_FUEL_COLUMNS), read_text_labels(_UNIT_COLUMNS)
    unit_texts = {name: given_units.get(name, "") for name in series}
    found_units = {
        name: units.find_unit_in_name(text) or text or unit or units.find_unit_in_name(name)
        for name, text in unit_texts.items()
    }
    fuels = {name: given_fuels.get(name, "").lower() for name in series}
    if not given_fuels:
        fuels = _find_fuels_in_names(series)
    # Power is summed over the steps of a day, which gives no unit that is known here.
    summable = {name: text * units.is_summable("", text) for name, text in found_units.items()}
    return LabelledUse(history, since, ends, fuels, summable)


def _find_fuels_in_names(names: list[str]) -> dict[str, str]:
    """Return, for each series' name, the fuel that a word in it shows, such as "gas", or else "".

    If under half of the names show one, all get "", since a lone "Water Lane" is no water meter.
    """
    fuels = {}
    for name in names:
        words = re.findall(r"[a-z]+", normalize_name(name))
        shown = [
            fuel
            for word in words
            for fuel, pattern in _FUELS.items()
            if re.fullmatch(pattern, word)
        ]
        fuels[name] = shown[-1] if shown else ""
    is_a_habit = 2 * sum(map(bool, fuels.values())) >= len(names)
    return fuels if is_a_habit else dict.fromkeys(names, "")


def _label_series(sheet: Sheet, history: Tidy, cells: pd.Series) -> dict[str, Any]:
    """Return, by series' name, the one value that its rows have in a column, such as its fuel.

    `cells` is that column of the raw `sheet`, perhaps without some rows, and `history` is the table
    as it was read, which knows the columns that name the series. A series with no value is left
    out, and one with several raises a PrevisioError.
    """
    ids = [column for column in history.ids if column in sheet.rows and column in history.levels]
    keys = sheet.join_columns(ids, "/") if ids else pd.Series("", sheet.rows.index)
    pairs = pd.DataFrame({"key": keys, "cell": cells}).dropna().drop_duplicates()
    pairs = pairs.assign(key=pairs["key"].map(normalize_spelling)).drop_duplicates()
    if (is_second := pairs["key"].duplicated()).any():
        raise PrevisioError(
            f"{sheet.name}: '{cells.name}' has several values for one series, first at line "
            f"{is_second.idxmax()}. Give each series one, or name the series' columns with --id."
        )
    by_key = dict(zip(pairs["key"], pairs["cell"], strict=True))
    labels = {}
    for name in history.rows["unique_id"].unique():
        key = normalize_spelling("/".join(history.levels.loc[name, ids])) if ids else ""
        if key in by_key:
            labels[name] = by_key[key]
    return labels
