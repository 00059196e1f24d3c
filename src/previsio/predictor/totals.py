"""Series of a table that are themselves totals of others, which sums must not count twice.

The sums that `--totals` adds: only of like series, and named for any that they lack.

What each series measures, by its fuel and its unit. Only series of one quantity add up.
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.models.effects.faults import outages
from previsio.predictor.findings import listed
from previsio.reading.header import TOTAL
from previsio.reading.words import folded, key
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.kinds import has_fallen_silent, has_stopped, is_sparse
from previsio.series.panel import Panel
from previsio.series.totals import KIND, Groups, groups_of, name_of, split_by_quantity
from previsio.series.units import unit_in

_REST, _ROUNDING = "other", 0.01
#: A main meter reads up to this much more than its submeters.
_MOST_LOSSES = 0.1
_RECENT_TIMES, _MOST_TIMES = 28, 1000


def without_totals(
    rows: pd.DataFrame, levels: pd.DataFrame, quantities: pd.Series, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Keep only the parts of each quantity. The levels that result have the quantity as `KIND`."""
    levels = levels.drop(columns=KIND, errors="ignore")
    kept_rows, kept_levels = [], []
    for quantity, names in quantities.groupby(quantities, dropna=False):
        alike = rows[rows["unique_id"].isin(names.index)], levels.loc[names.index]
        if isinstance(quantity, str):
            alike = _keep_parts(*alike, f"{_REST} {quantity}".strip(), notes)
        kept_rows.append(alike[0])
        kept_levels.append(alike[1].assign(**{KIND: names.iloc[0]}))
    return pd.concat(kept_rows), pd.concat(kept_levels)


def _keep_parts(
    rows: pd.DataFrame, levels: pd.DataFrame, rest_name: str, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What a total differs by from its listed parts becomes a part named `rest_name`."""
    y = rows.pivot_table("y", "ds", "unique_id")
    levels = _with_totals_blank(y, _without_subtotals(y, levels.loc[y.columns], notes))
    blanks = (levels == "").sum(axis="columns")
    dropped, rests = [], []
    for name in blanks[blanks > 0].sort_values(kind="stable").index:
        own = levels.loc[name]
        parts = levels.index[((levels == own) | (own == "")).all(axis="columns")].drop(name)
        recent = y[name].dropna().index[-_RECENT_TIMES:]
        has_stopped = y.loc[recent, parts].isna().all().to_numpy()
        if has_stopped.all():
            continue
        # The total still holds whatever those add, so they go into its remainder.
        if has_stopped.any():
            notes.append(
                f"These have stopped, and count only in '{name}': {listed(parts[has_stopped])}."
            )
        levels, parts = levels.drop([name, *parts[has_stopped]]), parts[~has_stopped]
        dropped.append(name)
        since_start = y[parts].where(y[parts].notna().cummax(), 0)
        rest = y[name] - since_start.sum(axis="columns", skipna=False)
        share = rest[recent].sum() / (y[name][recent].abs().sum() or 1)
        if abs(share) > _ROUNDING:
            own = own.mask(own.index == (own == "").idxmax(), rest_name)
            called = name_of(own) + "_" * (name_of(own) in y)
            y[called], levels.loc[called] = rest, own
            part = rows[rows["unique_id"] == name]
            rests.append(part.assign(unique_id=called, y=part["ds"].map(rest)))
            side = "more" if share > 0 else "less"
            notes.append(
                f"'{name}' is {side} than its parts. The difference is the series {called}."
            )
    if dropped:
        notes.append(
            f"Totals in the table, now forecast as the sum of their parts: {listed(dropped)}."
        )
    return pd.concat([rows[rows["unique_id"].isin(levels.index)], *rests]), levels


def _without_subtotals(y: pd.DataFrame, levels: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Such as `Total north`, in a column that does not say which series it holds."""

    def is_subtotal(cell: str) -> bool:
        return bool(re.search(f"(^|_){TOTAL}(_|$)", key(cell))) and not _says_total(cell)

    cells = levels.map(is_subtotal)
    marked = cells.loc[:, (~cells).sum() >= 2].any(axis="columns")
    for name in levels.index[marked]:
        marked[name] = _is_a_sum(y[name], y[levels.index[~cells.any(axis="columns")]])
    if marked.any():
        notes.append(f"Left out as totals of other series: {listed(levels.index[marked])}.")
    return levels[~marked]


def _is_a_sum(whole: pd.Series, others: pd.DataFrame) -> bool:
    """Of some of the `others`. A name alone proves nothing: there is a toothpaste called Total."""
    from scipy.optimize import nnls  # Slow to import.

    whole = whole.dropna().tail(_MOST_TIMES)
    parts = others.loc[whole.index].fillna(0)
    if parts.empty:
        return False
    rest = whole - parts @ (nnls(parts, whole, maxiter=30 * parts.shape[1])[0] > 0.5)
    return bool(rest.abs().median() <= _ROUNDING * whole.abs().mean() and whole.any())


def _with_totals_blank(y: pd.DataFrame, levels: pd.DataFrame) -> pd.DataFrame:
    levels = levels.copy()
    for column, cells in levels.items():
        names = [cell for cell in cells.unique() if _says_total(cell)]
        names = [name for name in names if _may_hold_the_others(y[levels.index], cells, name)]
        names = names or _sum_of_the_others(y[levels.index], cells)
        levels[column] = cells.mask(cells.isin(names), "")
    return levels


def _may_hold_the_others(y: pd.DataFrame, cells: pd.Series, name: str) -> bool:
    sums = y.T.groupby(cells).sum(min_count=1).T.drop(columns="", errors="ignore")
    excess = sums.sub(sums[name], axis="index").median()
    return bool((sums < 0).any(axis=None) or not (excess > 0).any())


def _says_total(cell: str) -> bool:
    return bool(re.fullmatch(f"{TOTAL}|all", key(cell)))


def _sum_of_the_others(y: pd.DataFrame, cells: pd.Series) -> list[str]:
    """The largest, if it follows the sum of two or more others more closely than chance could."""
    sums = y.T.groupby(cells).sum(min_count=1).T.dropna()
    if sums.shape[1] < 3 or (cells == "").any() or not sums.any(axis=None):
        return []
    largest = str(sums.abs().sum().idxmax())
    whole, others = sums[largest], sums.drop(columns=largest)
    ratio = whole.sum() / (others.sum().sum() or 1)
    misfit = (whole - ratio * others.sum(axis="columns")).abs().median()
    # How far the parts stray from their usual shares is how far an unrelated series would.
    first = others.iloc[:, int(others.abs().sum().argmax())]
    chance = (first - first.sum() / (whole.sum() or 1) * whole).abs().median()
    is_close = misfit <= max(0.2 * chance, 1e-6 * whole.abs().median())
    return [largest] if is_close and -_ROUNDING < ratio - 1 < _MOST_LOSSES else []


#: A sum keeps its name if it lacks less than this share, which is far below any forecast's error.
_NEGLIGIBLE_SHARE = 0.002
#: Counts with more zeros than this share are sales, for which a lasting zero is no fault.
_RARE_ZEROS = 0.05
_FEWEST_ZEROS, _MOST_NAMED = 4, 3


def find_groups(
    panel: Panel, levels: pd.DataFrame, zeros_are_true: bool, notes: list[str]
) -> Groups:
    """Return the positions of each sum's series, by the sum's name.

    Nothing tells a dead meter from a closed building, so a series that has stopped is in neither
    the forecast nor the past of a sum, and the sum is called such as `total without b7`.
    `zeros_are_true` is for a table in which the user has said that no row means zero.
    """
    levels = levels.loc[panel.ids]
    groups = split_by_quantity(groups_of(levels.drop(columns=KIND)), levels[KIND])
    if (quantities := levels[KIND].dropna().unique()).size > 1:
        notes.append(
            f"Only like is added to like, so these are summed apart: {listed(quantities)}."
        )
    if (is_unknown := levels[KIND].isna()).any():
        names = listed(levels.index[is_unknown])
        notes.append(f"In no sum, as they name no fuel or unit and the others do: {names}.")

    is_dead = has_fallen_silent(panel.y, panel.frequency).copy()
    if not zeros_are_true:
        is_dead |= _reads_only_zero(panel)
    if not is_dead.any():
        return groups
    ids, sizes = np.array(panel.ids), _usual_sizes(panel.y, is_dead)
    notes.append(f"WARNING: the sums leave out what has stopped: {listed(ids[is_dead])}.")
    return {
        _name_sum(name, members, ids, sizes, is_dead): members[~is_dead[members]]
        for name, members in groups.items()
        if not is_dead[members].all()
    }


def _reads_only_zero(panel: Panel) -> Flags:
    """Flag the meters that have gone to zero for so long that they are forecast to stay there."""
    y, frequency = panel.y, panel.frequency
    if not (y == 0).any():
        return np.zeros(len(panel.ids), bool)
    has_use = np.abs(y) > 0
    is_alive = windows.from_first_to_last(has_use)
    last_zeros = ((y == 0) & ~np.logical_or.accumulate(has_use[::-1])[::-1]).sum(axis=0)
    stopped = has_stopped(np.where(outages(y, frequency), np.nan, y), frequency.season)
    stopped |= last_zeros >= max(frequency.season, _FEWEST_ZEROS)
    # Meters do not die all at once: that is a closure, and zero is its true total.
    if stopped.all():
        return ~stopped

    while_alive = np.where(is_alive, y, np.nan)
    has_fractions = (while_alive % 1 > 0).any(axis=0)
    is_rarely_zero = (while_alive == 0).sum(axis=0) < _RARE_ZEROS * has_use.sum(axis=0)
    is_meter = (has_fractions | is_rarely_zero) & ~is_sparse(while_alive, frequency)
    return np.asarray(stopped & is_meter & ~_was_off_a_year_ago(while_alive, panel))


def _was_off_a_year_ago(while_alive: Floats, panel: Panel) -> Flags:
    """Flag the series that were zero for half of the same fortnight last year, and came back."""
    then = len(while_alive) - panel.frequency.year
    week = max(round(panel.frequency.year / 52), 1)
    fortnight = while_alive[max(then - week, 0) : max(then + week, 0)]
    return np.asarray((fortnight == 0).sum(axis=0) >= week)


def _usual_sizes(y: Floats, is_dead: Flags) -> Floats:
    """Return each series' mean absolute value, which for a dead one is from before it died."""
    is_over = is_dead & ~windows.from_first_to_last(np.abs(y) > 0)
    return np.nan_to_num(windows.mean(np.where(is_over, np.nan, np.abs(y))))


def _name_sum(name: str, members: Integers, ids: np.ndarray, sizes: Floats, is_dead: Flags) -> str:
    lacking = members[is_dead[members]]
    if sizes[lacking].sum() <= _NEGLIGIBLE_SHARE * sizes[members].sum():
        return name
    if len(lacking) > _MOST_NAMED:
        return f"{name} without {len(lacking)} stopped series"
    return f"{name} without {' and '.join(ids[lacking])}"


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
