"""Which sums `--totals` adds, in three steps.

`find_quantities` reads each series' fuel and unit, as only series of one quantity add up.
`remove_totals` takes out the series that are themselves totals, which must not count twice.
`find_groups` lists each sum's series, leaving out meters that have stopped.

`levels` has a row for each series, and a column for each part of its name, such as region and shop.
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from previsio.models.effects.faults import flag_outages
from previsio.predictor.findings import format_names
from previsio.reading.header import TOTAL
from previsio.reading.words import fold_text, normalize_name
from previsio.runtime.arrays import Flags, Floats, Integers
from previsio.series import windows
from previsio.series.kinds import has_fallen_silent, has_stopped, is_sparse
from previsio.series.panel import Panel
from previsio.series.totals import (
    QUANTITY_LEVEL,
    Groups,
    build_hierarchy_groups,
    join_level_names,
    split_by_quantity,
)
from previsio.series.units import find_unit_in_name

#: The name of the series that holds what a total has beyond its listed parts.
_REMAINDER = "other"
#: A total may differ from its parts by this share through rounding alone.
_ROUNDING_SHARE = 0.01
#: A main meter reads up to this share more than its submeters.
_MAX_LOSS_SHARE = 0.1
#: A total is compared with its parts at so many of its latest times, as they may have changed.
_RECENT_TIMES = 28
#: So many times are plenty for the regression that recognises a subtotal.
_MAX_REGRESSION_TIMES = 1000
#: A sum keeps its name if it lacks less than this share, which is far below any forecast's error.
_NEGLIGIBLE_SHARE = 0.002
#: Counts with more zeros than this share are sales, for which a lasting zero is no fault.
_RARE_ZEROS_SHARE = 0.05
#: Fewer zeros in a row do not show that a meter has stopped, however short the season.
_MIN_TRAILING_ZEROS = 4
#: A sum's name lists at most so many of the series that it lacks.
_MAX_NAMED_SERIES = 3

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
    """Return the quantity that each series measures, such as `gas`, `kWh` or `gas m³`, by series.

    It is read from `levels`, which is series x the parts of their names, and from those text
    `covariates` of the long table `rows` that never change within a series. A series that does not
    say what the others do gets NaN. If nothing sets the series apart, all get "".
    """
    is_stated_by_file = QUANTITY_LEVEL in levels and levels[QUANTITY_LEVEL].nunique() > 1
    if is_stated_by_file:
        return levels[QUANTITY_LEVEL]
    text_columns = [name for name in covariates if not is_numeric_dtype(rows[name])]
    labels = levels.drop(columns=QUANTITY_LEVEL, errors="ignore")
    if text_columns:
        by_series = rows.groupby("unique_id", observed=True)[text_columns]
        constants = by_series.first().loc[:, by_series.nunique().max() == 1]
        labels = pd.concat([labels, constants.reindex(labels.index)], axis="columns")
    columns = [
        (normalize_name(str(name)), cells.fillna("").astype(str)) for name, cells in labels.items()
    ]

    fuels = _choose_fullest_varying([_read_fuels(name, cells) for name, cells in columns])
    units = _choose_fullest_varying([_read_units(name, cells) for name, cells in columns])
    if fuels is None:
        return pd.Series("", levels.index) if units is None else units
    if units is None:
        return fuels
    has_several_units = units.groupby(fuels).transform("nunique") > 1
    return fuels.mask(has_several_units, fuels + " " + units).fillna(units)


def _choose_fullest_varying(candidates: list[pd.Series]) -> pd.Series | None:
    """Return the labelling with the fewest blanks, among those that tell some series apart.

    Each candidate has a label or NaN for each series. It is None if none has two distinct labels.
    """
    varying = [labels for labels in candidates if labels.nunique() > 1]
    return max(varying, key=pd.Series.count, default=None)


def _read_fuels(column: str, cells: pd.Series) -> pd.Series:
    """Return each series' fuel, such as "gas", or an empty Series if the column names no fuels.

    Series of different fuels must not be summed. `column` is the column's normalised name, and
    `cells` has its text, indexed by series. A cell with no fuel gives NaN. Unless the column's name
    marks it as one of fuels, all cells must name one, or half of them with electricity among them,
    as the meters of buildings do.
    """
    fuels = _parse_cells(cells, _find_fuel)
    has_electricity = (fuels == _ELECTRICITY).any()
    may_be_fuel_column = re.fullmatch(_MAYBE_FUEL_COLUMN, column)
    if re.fullmatch(_FUEL_COLUMN, column) or (may_be_fuel_column and has_electricity):
        return _fill_with_cells(fuels, cells)
    # Shops sell oil and water, and a grid's output is from gas and oil among others. Those add up.
    is_estate = has_electricity and fuels.notna().mean() >= 0.5
    return fuels if is_estate or fuels.notna().all() else fuels[:0]


def _read_units(column: str, cells: pd.Series) -> pd.Series:
    """Return each series' unit from its cell, or an empty Series if under half have one.

    `column` is the column's normalised name, and `cells` is indexed by series. In a column that is
    named as one of units, any text counts as a unit.
    """
    whole_cell_units = _parse_cells(cells, _parse_unit)
    may_be_unit_column = re.fullmatch(_MAYBE_UNIT_COLUMN, column)
    has_known_unit = whole_cell_units.notna().any()
    if re.fullmatch(_UNIT_COLUMN, column) or (may_be_unit_column and has_known_unit):
        return _fill_with_cells(whole_cell_units, cells)
    units = _parse_cells(cells, _find_unit_in_name)
    if column:  # The level of a wide table's headers has no name.
        is_meter_unit = units.map(lambda unit: bool(re.fullmatch(_METER_UNITS, str(unit))))
        units = units.where(is_meter_unit | cells.str.endswith((")", "]")))
    return units if units.notna().mean() >= 0.5 else units[:0]


def _parse_cells(cells: pd.Series, parse: Callable[[str], str]) -> pd.Series:
    """Apply `parse` once to each distinct cell. An empty answer becomes NaN."""
    return cells.map({cell: parse(cell) or None for cell in cells.unique()}).astype("str")


def _fill_with_cells(recognised: pd.Series, cells: pd.Series) -> pd.Series:
    """Take a cell's own text where no known fuel or unit was recognised in it.

    Both are indexed by series, and `recognised` is NaN where none was. An empty cell stays NaN.
    """
    return recognised.fillna(cells.map(fold_text).where(cells != ""))


def _find_fuel(text: str) -> str:
    """Return the first fuel that is a word of `text`, also in camelCase, or "" if none is."""
    words = normalize_name(re.sub(r"(?<=[a-z])(?=[A-Z\d])", " ", text))
    fuels = (fuel for fuel, names in _FUELS.items() if re.search(f"(^|_)({names})(_|$)", words))
    return next(fuels, "")


def _parse_unit(cell: str) -> str:
    """Return the unit that a whole cell spells, or "" if it spells none."""
    spelling = fold_text(cell).replace("^", "")
    return find_unit_in_name(spelling) or (spelling if re.fullmatch(_SHORT_UNITS, spelling) else "")


def _find_unit_in_name(name: str) -> str:
    """Return the unit in a series' name, preferring one in final brackets, or "" if it has none."""
    bracketed = re.search(r"[(\[]([^()\[\]\d][^()\[\]]*)[)\]]\s*$", name)
    bracketed_unit = _parse_unit(bracketed[1]) if bracketed else ""
    return bracketed_unit or find_unit_in_name(name.replace("³", "3"))


def remove_totals(
    rows: pd.DataFrame, levels: pd.DataFrame, quantities: pd.Series, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `rows` and `levels` without the series that are totals of others of their quantity.

    `levels` is series x parts of their names, and `quantities` has each series' fuel or unit, which
    the levels get as the column `QUANTITY_LEVEL`. Where a total differs from its parts, the
    difference becomes a new series. `notes` is told what was removed.
    """
    levels = levels.drop(columns=QUANTITY_LEVEL, errors="ignore")
    all_rows = []
    all_levels = []
    for quantity, members in quantities.groupby(quantities, dropna=False):
        part_rows = rows[rows["unique_id"].isin(members.index)]
        part_levels = levels.loc[members.index]
        if isinstance(quantity, str):
            remainder_label = f"{_REMAINDER} {quantity}".strip()
            part_rows, part_levels = _replace_totals_by_parts(
                part_rows, part_levels, remainder_label, notes
            )
        all_rows.append(part_rows)
        all_levels.append(part_levels.assign(**{QUANTITY_LEVEL: members.iloc[0]}))
    return pd.concat(all_rows), pd.concat(all_levels)


def _replace_totals_by_parts(
    rows: pd.DataFrame, levels: pd.DataFrame, remainder_label: str, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return (`rows`, `levels`) without the series that are totals of others, innermost first.

    `rows` is a long table with `unique_id, ds, y`, and `levels` is series x the parts of their
    names, such as region and shop. What a total differs by from its listed parts becomes a new
    series, labelled `remainder_label`. Sentences on what was done are appended to `notes`.
    """
    y = rows.pivot_table("y", "ds", "unique_id")
    levels = _drop_subtotals(y, levels.loc[y.columns], notes)
    levels = _blank_total_labels(y, levels)
    # A level of "" now means "all of them", so a series with one is a total.
    blank_counts = (levels == "").sum(axis="columns")
    removed = []
    remainder_rows = []
    for total in blank_counts[blank_counts > 0].sort_values(kind="stable").index:
        labels = levels.loc[total]
        is_within = ((levels == labels) | (labels == "")).all(axis="columns")
        parts = levels.index[is_within].drop(total)
        recent_times = y[total].dropna().index[-_RECENT_TIMES:]
        is_stopped = y.loc[recent_times, parts].isna().all().to_numpy()
        if is_stopped.all():
            continue
        # The total still holds whatever those add, so they go into its remainder.
        if is_stopped.any():
            stopped = format_names(parts[is_stopped])
            notes.append(f"These have stopped, and count only in '{total}': {stopped}.")
        levels = levels.drop([total, *parts[is_stopped]])
        parts = parts[~is_stopped]
        removed.append(total)

        part_values = y[parts].where(y[parts].notna().cummax(), 0)  # Zero before a part began.
        remainder = y[total] - part_values.sum(axis="columns", skipna=False)
        share = remainder[recent_times].sum() / (y[total][recent_times].abs().sum() or 1)
        if abs(share) > _ROUNDING_SHARE:
            first_blank_level = (labels == "").idxmax()
            labels = labels.mask(labels.index == first_blank_level, remainder_label)
            name = join_level_names(labels)
            if name in y:
                name += "_"
            y[name] = remainder
            levels.loc[name] = labels
            total_rows = rows[rows["unique_id"] == total]
            remainder_rows.append(
                total_rows.assign(unique_id=name, y=total_rows["ds"].map(remainder))
            )
            side = "more" if share > 0 else "less"
            notes.append(
                f"'{total}' is {side} than its parts. The difference is the series {name}."
            )
    if removed:
        notes.append(
            f"Totals in the table, now forecast as the sum of their parts: {format_names(removed)}."
        )
    return pd.concat([rows[rows["unique_id"].isin(levels.index)], *remainder_rows]), levels


def _drop_subtotals(y: pd.DataFrame, levels: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return `levels` without subtotals such as `Total north`, which do not name their parts.

    `levels` is series x the parts of their names, and `y` is times x series. A series is dropped
    only if its values are indeed a sum of others, and is then named in `notes`.
    """

    def is_subtotal_label(cell: str) -> bool:
        mentions_total = bool(re.search(f"(^|_){TOTAL}(_|$)", normalize_name(cell)))
        return mentions_total and not _is_total_label(cell)

    is_labelled = levels.map(is_subtotal_label)
    has_several_parts = (~is_labelled).sum() >= 2
    is_subtotal = is_labelled.loc[:, has_several_parts].any(axis="columns")
    unlabelled = levels.index[~is_labelled.any(axis="columns")]
    for name in levels.index[is_subtotal]:
        is_subtotal[name] = _is_sum_of_some(y[name], y[unlabelled])
    if is_subtotal.any():
        notes.append(
            f"Left out as totals of other series: {format_names(levels.index[is_subtotal])}."
        )
    return levels[~is_subtotal]


def _is_sum_of_some(candidate: pd.Series, others: pd.DataFrame) -> bool:
    """Tell whether the series `candidate` is the sum of some columns of `others`, times x series.

    Non-negative least squares picks the columns: those with a weight over 0.5. Their plain sum must
    match it but for rounding. A name alone proves nothing: there is a toothpaste called Total.
    """
    from scipy.optimize import nnls  # Slow to import.

    candidate = candidate.dropna().tail(_MAX_REGRESSION_TIMES)
    parts = others.loc[candidate.index].fillna(0)
    if parts.empty:
        return False
    weights, _ = nnls(parts, candidate, maxiter=30 * parts.shape[1])
    residuals = candidate - parts @ (weights > 0.5)
    is_close = residuals.abs().median() <= _ROUNDING_SHARE * candidate.abs().mean()
    return bool(is_close and candidate.any())


def _blank_total_labels(y: pd.DataFrame, levels: pd.DataFrame) -> pd.DataFrame:
    """Return `levels` with "" for each label that stands for all the others of its column.

    `levels` is series x the parts of their names, such as region and shop. Such a label says
    "total" or "all", or else its values in `y`, times x series, are the sum of the others'.
    """
    levels = levels.copy()
    for column, cells in levels.items():
        totals = [
            label
            for label in cells.unique()
            if _is_total_label(label) and _may_hold_the_others(y[levels.index], cells, label)
        ]
        totals = totals or _find_unlabelled_total(y[levels.index], cells)
        levels[column] = cells.mask(cells.isin(totals), "")
    return levels


def _is_total_label(cell: str) -> bool:
    """Return whether a cell says just "total" or "all", once it is normalised."""
    return bool(re.fullmatch(f"{TOTAL}|all", normalize_name(cell)))


def _may_hold_the_others(y: pd.DataFrame, cells: pd.Series, label: str) -> bool:
    """Return whether the series labelled `label` could be the total of the other labels' series.

    `y` is times x series, and `cells` has each series' label. It could if no other label's sum
    exceeds its own at the median time, or if any sum is negative, which voids that test.
    """
    sums = y.T.groupby(cells).sum(min_count=1).T.drop(columns="", errors="ignore")
    excess = sums.sub(sums[label], axis="index").median()
    return bool((sums < 0).any(axis=None) or not (excess > 0).any())


def _find_unlabelled_total(y: pd.DataFrame, cells: pd.Series) -> list[str]:
    """Return a list of the one label whose series are the total of the others, or else [].

    That finds a main meter among two or more submeters. `y` is times x series, and `cells` has each
    series' label. The largest label must be from 1% below to 10% above the others' sum, and follow
    that sum far more closely than it follows their largest part.
    """
    sums = y.T.groupby(cells).sum(min_count=1).T.dropna()
    if sums.shape[1] < 3 or (cells == "").any() or not sums.any(axis=None):
        return []
    largest = str(sums.abs().sum().idxmax())
    candidate = sums[largest]
    others = sums.drop(columns=largest)
    ratio = candidate.sum() / (others.sum().sum() or 1)
    misfit = (candidate - ratio * others.sum(axis="columns")).abs().median()
    # How far the parts stray from their usual shares is how far an unrelated series would.
    main_part = others.iloc[:, int(others.abs().sum().argmax())]
    main_share = main_part.sum() / (candidate.sum() or 1)
    chance_misfit = (main_part - main_share * candidate).abs().median()
    is_close = misfit <= max(0.2 * chance_misfit, 1e-6 * candidate.abs().median())
    return [largest] if is_close and -_ROUNDING_SHARE < ratio - 1 < _MAX_LOSS_SHARE else []


def find_groups(
    panel: Panel, levels: pd.DataFrame, zeros_are_true: bool, notes: list[str]
) -> Groups:
    """Return the sums to forecast, as {name of the sum: its series' columns in `panel.y`}.

    `levels` is series x the parts of their names, such as region and shop, with each one's fuel or
    unit in `QUANTITY_LEVEL`. Only series of one quantity are added. Nothing tells a dead meter from
    a closed building, so a series that has stopped is left out, and the sum is called such as
    `total without b7`. With `zeros_are_true`, lasting zeros are no stop. `notes` is told of both.
    """
    levels = levels.loc[panel.ids]
    groups = split_by_quantity(
        build_hierarchy_groups(levels.drop(columns=QUANTITY_LEVEL)), levels[QUANTITY_LEVEL]
    )
    quantities = levels[QUANTITY_LEVEL].dropna().unique()
    if quantities.size > 1:
        notes.append(
            f"Only like is added to like, so these are summed apart: {format_names(quantities)}."
        )
    has_no_quantity = levels[QUANTITY_LEVEL].isna()
    if has_no_quantity.any():
        names = format_names(levels.index[has_no_quantity])
        notes.append(f"In no sum, as they name no fuel or unit and the others do: {names}.")

    is_dead = has_fallen_silent(panel.y, panel.frequency).copy()
    if not zeros_are_true:
        is_dead |= _is_stuck_at_zero(panel)
    if not is_dead.any():
        return groups
    ids = np.array(panel.ids)
    sizes = _measure_usual_sizes(panel.y, is_dead)
    notes.append(f"WARNING: the sums leave out what has stopped: {format_names(ids[is_dead])}.")
    return {
        _name_sum(name, members, ids, sizes, is_dead): members[~is_dead[members]]
        for name, members in groups.items()
        if not is_dead[members].all()
    }


def _is_stuck_at_zero(panel: Panel) -> Flags:
    """Return a flag for each series: whether it is a meter that has gone to zero for good.

    A meter is a series that, while in use, was not intermittent, and had fractional values or
    rarely a zero. One that was also off a year ago is not flagged, and none is if all have stopped.
    """
    y = panel.y
    frequency = panel.frequency
    if not (y == 0).any():
        return np.zeros(len(panel.ids), bool)
    has_use = np.abs(y) > 0
    has_later_use = np.logical_or.accumulate(has_use[::-1])[::-1]
    trailing_zeros = ((y == 0) & ~has_later_use).sum(axis=0)
    is_past_outage = flag_outages(y, frequency) & has_later_use
    is_stopped = has_stopped(np.where(is_past_outage, np.nan, y), frequency.season)
    is_stopped |= trailing_zeros >= max(frequency.season, _MIN_TRAILING_ZEROS)
    # Meters do not die all at once: that is a closure, and zero is its true total.
    if is_stopped.all():
        return ~is_stopped

    while_alive = np.where(windows.flag_first_to_last(has_use), y, np.nan)
    has_fractions = (while_alive % 1 > 0).any(axis=0)
    is_rarely_zero = (while_alive == 0).sum(axis=0) < _RARE_ZEROS_SHARE * has_use.sum(axis=0)
    is_meter = (has_fractions | is_rarely_zero) & ~is_sparse(while_alive, frequency)
    return np.asarray(is_stopped & is_meter & ~_was_off_a_year_ago(while_alive, panel))


def _was_off_a_year_ago(while_alive: Floats, panel: Panel) -> Flags:
    """Flag the series that were zero for half of the same fortnight last year, and came back.

    Their zeros now are likely a seasonal closure, and not a dead meter. The fortnight is centred a
    year before the panel's end. `while_alive` is times x series, with NaN before a series' first
    use and after its last.
    """
    a_year_ago = len(while_alive) - panel.frequency.year
    week = max(round(panel.frequency.year / 52), 1)
    fortnight = while_alive[max(a_year_ago - week, 0) : max(a_year_ago + week, 0)]
    return np.asarray((fortnight == 0).sum(axis=0) >= week)


def _measure_usual_sizes(y: Floats, is_dead: Flags) -> Floats:
    """Return each series' mean absolute value, which for a dead one is from while it was in use.

    `y` is times x series, and `is_dead` flags the series that have stopped.
    """
    is_out_of_use = is_dead & ~windows.flag_first_to_last(np.abs(y) > 0)
    return np.nan_to_num(windows.mean(np.where(is_out_of_use, np.nan, np.abs(y))))


def _name_sum(name: str, members: Integers, ids: np.ndarray, sizes: Floats, is_dead: Flags) -> str:
    """Return a sum's name, with "without ..." if its dead members were a notable share of it.

    `members` are the positions of its series. `ids`, `sizes` (mean absolute values) and `is_dead`
    (whether it has stopped) have an entry for every series.
    """
    dead_members = members[is_dead[members]]
    if sizes[dead_members].sum() <= _NEGLIGIBLE_SHARE * sizes[members].sum():
        return name
    if len(dead_members) > _MAX_NAMED_SERIES:
        return f"{name} without {len(dead_members)} stopped series"
    return f"{name} without {' and '.join(ids[dead_members])}"
