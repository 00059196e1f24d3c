"""What each series measures, by its fuel and its unit. Only series of one quantity add up."""

import re
from collections.abc import Callable

import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.reading.cells.text import folded, key
from previsio.series.totals import KIND
from previsio.series.units import unit_in

_ELECTRICITY = "electricity"
#: The words for each, without accents, in the languages whose tables the reader knows.
_FUELS = {
    _ELECTRICITY: r"ele[ck](tri\w*)?|elettric\w*|strom\w*|stroom|luz|llum",
    "gas": r"(erd|aard|natural)?ga[sz](verbrauch|zahler|verbruik)?",
    "chilled water": r"chilled_?water|chw|cooling",
    "hot water": r"hot_?water|warmwasser",
    "water": r"water|agua|aigua|eau|acqua|wasser(verbrauch|zahler)?",
    "heat": r"heat|(fern)?warme|warmte|chaleur",
    "steam": r"steam|vapor|vapeur|dampf",
    "oil": r"oil|diesel|gasoil|gasoleo|fioul|heizol",
    "propane": r"propane?|propano|lpg",
}
#: Columns whose every cell is a fuel or a unit, also one that is not known here.
_FUEL_COLUMN = r"(.+_)?(fuel|commodity|combustible|brennstoff|energietrager)(_type|_name)?"
_UNIT_COLUMN = r"uom|(.+_)?units?_(of|de)_.+|measure(ment)?_unit|currency"
#: Columns that are so only if one cell is known: a `unit` may be a flat, and a `utility` a firm.
_MAYBE_FUEL_COLUMN = r"(.+_)?(utility|energy|energia|energie|resource|medium|supply|service)(_.+)?"
_MAYBE_UNIT_COLUMN = r"(.+_)?(units?|unidad(es)?|unitats?|unite|unita|einheit|eenheid)"
#: Units that are known only as a whole cell, or in brackets.
_SHORT_UNITS = r"l|w|t|g|lbs?|gal|kgal|therm|thm|[chm]cf|ft3|[sn]m3|k?btu|mmbtu|pcs|pieces"
#: A unit in a series' name must be a meter's, or `Sugar 1 kg` would be measured in kilograms.
_METER_UNITS = r"[kMGT]?Wh?|kVArh|[MG]J|therms|m³"


def find_quantities(rows: pd.DataFrame, covariates: list[str], levels: pd.DataFrame) -> pd.Series:
    """Name each series' quantity, such as `gas`, `kWh` or `gas m³`, by what sets it apart.

    The evidence is in the `levels` that name the series, and in the text `covariates` that never
    change within one. A series that does not say what the others do gets NaN. If nothing sets the
    series apart, all get an empty name.
    """
    if KIND in levels and levels[KIND].nunique() > 1:  # The file's format has said it.
        return levels[KIND]
    text = [name for name in covariates if not is_numeric_dtype(rows[name])]
    labels = levels.drop(columns=KIND, errors="ignore")
    if text:
        by_series = rows.groupby("unique_id", observed=True)[text]
        fixed = by_series.first().loc[:, by_series.nunique().max() == 1]
        labels = pd.concat([labels, fixed.reindex(labels.index)], axis="columns")
    columns = [(key(str(name)), cells.fillna("").astype(str)) for name, cells in labels.items()]

    fuels = _first_that_varies([_read_fuels(name, cells) for name, cells in columns])
    units = _first_that_varies([_read_units(name, cells) for name, cells in columns])
    if fuels is None or units is None:
        either = units if fuels is None else fuels
        return pd.Series("", levels.index) if either is None else either
    has_several_units = units.groupby(fuels).transform("nunique") > 1
    return fuels.mask(has_several_units, fuels + " " + units).fillna(units)


def _first_that_varies(readings: list[pd.Series]) -> pd.Series | None:
    """Prefer the column that says it of the most series."""
    varying = [labels for labels in readings if labels.nunique() > 1]
    return max(varying, key=pd.Series.count, default=None)


def _read_fuels(column: str, cells: pd.Series) -> pd.Series:
    fuels = _read_distinct(cells, _fuel_in)
    if re.fullmatch(_FUEL_COLUMN, column) or (
        re.fullmatch(_MAYBE_FUEL_COLUMN, column) and (fuels == _ELECTRICITY).any()
    ):
        return _with_unknown_cells(fuels, cells)
    # Shops sell oil and water, and a grid's output is from gas and oil among others. Those add up.
    is_estate = (fuels == _ELECTRICITY).any() and fuels.notna().mean() >= 0.5
    return fuels if is_estate or fuels.notna().all() else fuels[:0]


def _read_units(column: str, cells: pd.Series) -> pd.Series:
    whole_cells = _read_distinct(cells, _unit_named)
    if re.fullmatch(_UNIT_COLUMN, column) or (
        re.fullmatch(_MAYBE_UNIT_COLUMN, column) and whole_cells.notna().any()
    ):
        return _with_unknown_cells(whole_cells, cells)
    units = _read_distinct(cells, _unit_within)
    if column:  # The level of a wide table's headers has no name.
        is_a_meters = units.map(lambda unit: bool(re.fullmatch(_METER_UNITS, str(unit))))
        units = units.where(is_a_meters | cells.str.endswith((")", "]")))
    return units if units.notna().mean() >= 0.5 else units[:0]


def _read_distinct(cells: pd.Series, read: Callable[[str], str]) -> pd.Series:
    return cells.map({cell: read(cell) or None for cell in cells.unique()}).astype("str")


def _with_unknown_cells(known: pd.Series, cells: pd.Series) -> pd.Series:
    return known.fillna(cells.map(folded).where(cells != ""))


def _fuel_in(text: str) -> str:
    words = key(re.sub(r"(?<=[a-z])(?=[A-Z\d])", " ", text))
    found = (fuel for fuel, names in _FUELS.items() if re.search(f"(^|_)({names})(_|$)", words))
    return next(found, "")


def _unit_named(cell: str) -> str:
    spelling = folded(cell).replace("^", "")
    return unit_in(spelling) or (spelling if re.fullmatch(_SHORT_UNITS, spelling) else "")


def _unit_within(name: str) -> str:
    bracketed = re.search(r"[(\[]([^()\[\]\d][^()\[\]]*)[)\]]\s*$", name)
    return (_unit_named(bracketed[1]) if bracketed else "") or unit_in(name.replace("³", "3"))
