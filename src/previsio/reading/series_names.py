"""Naming a table's series, and joining those that are one series under several names.

Rows that a later reading has replaced: an estimate, where the actual value is there too.

Tell a meter's readings that were downloaded twice from a till's sales that are alike.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.reading import words
from previsio.reading import words as names
from previsio.reading.roles import COUNT, Roles
from previsio.reading.sheet import Sheet
from previsio.reading.words import folded, key
from previsio.runtime.arrays import Flags
from previsio.runtime.errors import PrevisioError
from previsio.series import keys
from previsio.series.frames import KEYS
from previsio.series.keys import numbered, repeated
from previsio.series.totals import name_of

_TARIFF = re.compile(
    r"(?i)(?<![^\W_])(?:(?:off|on|mid|super[-_ ]?off)?[-_ ]?peak|shoulder|day|night|weekday|weekend"
    r"|dag|nacht|tag|jour|nuit|d[ií]a|noche|nit|hoog|laag|piek|dal|normaal|high|low|h[pct]|nt"
    r"|(?:heures )?(?:pleines|creuses)|punta|llano|pla|valle?"
    r"|(?:[tpf]|tarif+a?[-_ ]?|rate[-_ ]?)\d)(?![^\W_])"
)


def named_series(sheet: Sheet, ids: list[str]) -> tuple[pd.Series, pd.DataFrame]:
    """Each row's series, and each series' cells in the columns `ids`, indexed by its name."""
    if not ids:
        return pd.Series("", sheet.rows.index), pd.DataFrame(index=[""])
    first, numbers = keys.first_rows(sheet.rows[ids])
    distinct = replace(sheet, rows=sheet.rows[ids].iloc[first])
    levels = _with_names(pd.DataFrame({column: distinct.text(column) for column in ids}))
    names = keys.names_at(levels.index, numbers)
    return pd.Series(names, sheet.rows.index), levels[~levels.index.duplicated()]


def check_blank_levels(
    sheet: Sheet, series: pd.Series, levels: pd.DataFrame, times: pd.Series
) -> None:
    """A blank level means the total over it, if its rows make a whole series. Else it is a slip."""
    blank = (levels == "").any(axis="columns")
    if not blank.any():
        return
    series = series.astype(str)
    counts = series.value_counts()[levels.index]
    is_whole = counts >= 0.5 * counts[~blank].median() if not blank.all() else blank
    is_whole &= times.groupby(series).nunique()[levels.index] >= 0.95 * counts
    for column in levels:
        if (bad := series.isin(levels.index[(levels[column] == "") & ~is_whole])).any():
            raise sheet.error(bad, str(column), "names no series. Fill it in, or choose with --id.")
    sheet.notes.append(f"A blank level is read as the total, as in the series '{blank.idxmax()}'.")


def with_spellings_joined(
    rows: pd.DataFrame, levels: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the commonest spelling to names that differ only as `spelling_key` allows."""
    kinds = pd.Series(levels.index.map(spelling_key), levels.index)
    if kinds.is_unique:
        return rows, levels
    rows = rows.astype({"unique_id": str})
    overlapping = _overlapping(rows, kinds)
    by_size = kinds[rows["unique_id"].value_counts().index]
    commonest = kinds.map({kind: name for name, kind in by_size[::-1].items()})
    if len(apart := kinds[kinds.isin(overlapping)]):
        notes.append(f"WARNING: kept apart, as their times overlap: {_first_group(apart)}.")
    joined = kinds[kinds.duplicated(keep=False) & ~kinds.isin(overlapping)]
    if len(joined):
        notes.append(f"Joined as spellings of one name: {_first_group(joined)}.")
    names = commonest.where(kinds.index.isin(joined.index), kinds.index)
    return rows.assign(unique_id=rows["unique_id"].map(names)), levels.loc[names.unique()]


def with_registers_joined(
    rows: pd.DataFrame, levels: pd.DataFrame, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Registers that take turns, such as `Offtake Day` and `Offtake Night`, are one series."""
    stems = _with_names(levels.map(_without_tariff))
    kinds = pd.Series(stems.index, levels.index)
    if kinds.is_unique:
        return rows, levels
    rows = rows.astype({"unique_id": str})
    valued = rows.dropna(subset="y")
    spans = valued.groupby("unique_id")["ds"].agg(["min", "max"]).groupby(kinds)
    alternate = spans["min"].max() < spans["max"].min()
    taking_turns = alternate.index[alternate].difference(_overlapping(valued, kinds))
    if not len(joined := kinds[kinds.duplicated(keep=False) & kinds.isin(taking_turns)]):
        return rows, levels
    notes.append(
        f"Joined as registers that take turns: {_first_group(joined)}. --id keeps them apart."
    )
    rows = rows.assign(unique_id=rows["unique_id"].replace(joined.to_dict()))
    rows = rows.sort_values("y", key=pd.isna, kind="stable")
    is_off_turn = rows.duplicated(["unique_id", "ds"]) & rows["y"].isna()
    levels = pd.concat([levels.drop(joined.index), stems[kinds.index.isin(joined.index)]])
    return rows[~is_off_turn].sort_index(), levels[~levels.index.duplicated()]


def spelling_key(name: str) -> str:
    """Return a name without its case, accents, surplus spaces and last full stop."""
    return "/".join(" ".join(part.split()).rstrip(".") for part in folded(name).split("/"))


def _with_names(levels: pd.DataFrame) -> pd.DataFrame:
    return levels.set_axis([name_of(parts) for parts in levels.to_numpy()])


def _without_tariff(cell: str) -> str:
    return " ".join(_TARIFF.sub("", cell).split()).strip(" _-()") if _TARIFF.search(cell) else cell


def _overlapping(rows: pd.DataFrame, kinds: pd.Series) -> pd.Index:
    """The kinds in which two series have the same time. In a list of events that proves nothing."""
    alike = kinds[kinds.duplicated(keep=False)]
    pairs = rows.loc[rows["unique_id"].isin(alike.index), ["unique_id", "ds"]]
    if pairs.duplicated().mean() > 0.05:
        return pd.Index([])
    pairs = pairs.drop_duplicates().assign(unique_id=lambda own: own["unique_id"].map(alike))
    return pd.Index(pairs["unique_id"][pairs.duplicated()].unique())


def _first_group(kinds: pd.Series) -> str:
    others = kinds.nunique() - 1
    names = ", ".join(f"'{name}'" for name in kinds.index[kinds == kinds.iloc[0]][:6])
    return names + f" (and {others:,} more such group{'s' * (others > 1)})" * bool(others)


_ESTIMATED = (
    "e est estimate estimated estimada estimado estimat provisional preliminary substituted"
)
_ACTUAL = "a r actual real final measured metered read validated confirmed definitivo definitiu"
_JUDGED_COLUMNS = 30


def without_estimates(sheet: Sheet, time_columns: list[str]) -> Sheet:
    """Estimates beside most of the actual values are a series of their own, and stay."""
    others = sheet.rows.columns[:_JUDGED_COLUMNS].drop(time_columns, errors="ignore")
    for column in others.intersection(sheet.words):
        if len(sheet.sample(column)) > 4:
            continue
        distinct, codes = sheet.distinct(column)
        if len(distinct) > 5:
            continue
        words = distinct.map(key)
        estimated, actual = (words.isin(own.split()).to_numpy() for own in (_ESTIMATED, _ACTUAL))
        if not estimated.any() or not (estimated | actual | (words == "")).all():
            continue
        labels = [
            other
            for other in others.drop(column)
            if names.hints(other, names.SERIES) or not sheet.is_numeric(other)
        ]
        keys = sheet.rows[[*time_columns, *labels]].astype(str).set_index([*time_columns, *labels])
        is_estimate = estimated[codes]
        is_replaced = is_estimate & keys.index.isin(keys.index[~is_estimate])
        if 0 < is_replaced.sum() < 0.5 * (~is_estimate).sum():
            sheet.notes.append(
                f"Left out {is_replaced.sum():,} estimates whose actual values are there too, "
                f"first at line {sheet.rows.index[is_replaced][0]}."
            )
            return replace(sheet, rows=sheet.rows[~is_replaced])
    return sheet


_HOUR = pd.Timedelta(hours=1)
#: With a larger share of times that have several values, the rows are events or several meters'.
_MOST_CLASHES = 0.1
#: So many equal sales in a row, apart from the first ones, are a second copy.
_SHORTEST_COPY = 3
#: A revised reading is usually within this share of the first one.
_REVISION_SIZE = 0.1


def are_sales(roles: Roles | None) -> bool:
    """Tell whether the names of a table's columns are those of a till."""
    if roles is None or any(words.hints(column, words.METERED) for column in roles.targets):
        return False
    return any(words.hints(column, words.SOLD) for column in [*roles.targets, *roles.unused])


def find_repeated_readings(rows: pd.DataFrame, roles: Roles | None) -> Flags:
    """Mark the rows that repeat an earlier one exactly, in the series that are regular readings.

    `rows` has `unique_id, ds, y`, in the file's order.
    """
    is_copy = np.zeros(len(rows), bool)
    if (roles and COUNT in roles.targets) or not repeated(rows[KEYS]).any():
        return is_copy
    rows = rows[[*KEYS, "y"]].reset_index(drop=True)
    rows["is_repeat"] = repeated(rows)
    has_repeats = rows["unique_id"].isin(rows["unique_id"][rows["is_repeat"]].unique())
    for _, series in rows[has_repeats].groupby("unique_id", observed=True):
        if _has_copied_readings(series, are_sales(roles)):
            is_copy[series.index] = series["is_repeat"]
    return is_copy


def find_overlap(
    series: pd.Series, local: pd.Series, values: dict[str, pd.Series], roles: Roles
) -> Flags:
    """Mark the repeated readings of a table whose times have no zone yet.

    They would pass for the hour that a clock change repeats. That hour's rows may be equal too, so
    a time keeps two of them if it has twice as many as the hours on both sides of it.
    """
    rows = pd.DataFrame({"unique_id": series, "ds": local}, copy=False)
    if not repeated(rows).any():
        return np.zeros(len(rows), bool)
    rows = rows.assign(y=numbered(pd.DataFrame(values, copy=False))[0]).reset_index(drop=True)
    is_copy = find_repeated_readings(rows, roles)
    if not is_copy.any():
        return is_copy
    by_time, copies = rows.groupby(KEYS, observed=True)["y"], rows[is_copy]
    counts = by_time.size()

    def at(table: pd.Series, shift: pd.Timedelta) -> np.ndarray:
        wanted = pd.MultiIndex.from_arrays([copies["unique_id"], copies["ds"] + shift])
        return table.reindex(wanted, fill_value=0).to_numpy()

    around = np.maximum(at(counts, -_HOUR), at(counts, _HOUR))
    is_doubled = (around > 0) & (at(counts, 0 * _HOUR) >= 2 * around)
    has_one_value = at(by_time.nunique(), 0 * _HOUR) == 1
    is_second = ~copies.duplicated().to_numpy()
    is_copy[copies.index[is_doubled & has_one_value & is_second]] = False
    return is_copy


def note_repeats(count: int, notes: list[str]) -> None:
    notes.append(f"Counted once: {count:,} rows that repeat a reading exactly.")


def refuse_revised_readings(rows: pd.DataFrame, roles: Roles | None) -> None:
    """Refuse to add up a meter's reading and its correction.

    `rows` has `unique_id, ds, y`. A regular series is refused if a few of its times have a second
    value, or if whole stretches have, as where two downloads overlap.
    """
    is_clash = repeated(rows[KEYS])
    if not is_clash.any():
        return
    is_metered = roles and any(words.hints(column, words.METERED) for column in roles.targets)
    # Two rows on one day may be two events, unless their column is named as a meter's.
    longest_step = pd.Timedelta(days=1) if is_metered else _HOUR
    has_clashes = rows["unique_id"].isin(rows["unique_id"][is_clash].unique())
    for name, series in rows[has_clashes].dropna(subset="y").groupby("unique_id", observed=True):
        times = series["ds"].drop_duplicates().sort_values()
        clashes = series["ds"][series["ds"].duplicated()]
        if not _are_regular(times) or _are_clock_changes(clashes):
            continue
        are_few = min(is_clash.mean(), len(clashes) / len(series)) <= _MOST_CLASHES
        if (are_few and times.diff().median() <= longest_step) or _has_revised_stretch(series):
            raise PrevisioError(
                f"The series {name} has two different readings for {len(clashes):,} of its times, "
                f"first at {clashes.min()}, and their sum would count that use twice. Keep one row "
                "for each time. If they are from two meters, name their column with --id, or add "
                "them with --id none."
            )


def _are_clock_changes(clashes: pd.Series) -> bool:
    """Tell whether the repeated times lie within one hour of one night a year."""
    per_year = clashes.groupby(clashes.dt.year)
    is_within_an_hour = per_year.max() - per_year.min() < _HOUR
    is_at_night = per_year.max().dt.hour < 4
    are_dates = len(clashes) > 0 and (clashes == clashes.dt.normalize()).all()
    return bool((is_within_an_hour & is_at_night).all()) and not are_dates


def _has_revised_stretch(series: pd.DataFrame) -> bool:
    """Tell whether runs of consecutive times come again with other values.

    The number of events varies from one time to the next, and that of downloads does not. If every
    time comes again, the rows may be two meters', so their values must also be nearly equal.
    """
    by_time = series.groupby("ds")["y"].agg(["size", "min", "max"])
    is_repeated = by_time["size"] > 1
    starts_run = is_repeated & (by_time["size"] != by_time["size"].shift())
    spread = by_time["max"] - by_time["min"]
    if is_repeated.sum() < _SHORTEST_COPY * starts_run.sum() or not spread.any():
        return False
    if not is_repeated.all():
        return True
    lowest, highest = by_time["min"], by_time["max"]
    is_rounded = any(((lowest.round(n) - highest.round(n)) == 0).mean() > 0.9 for n in (0, 1, 2))
    has_round_copy = ((lowest.round(1) == lowest) | (highest.round(1) == highest)).all()
    is_close = spread.median() <= _REVISION_SIZE * highest.abs().median()
    return bool(is_close or (is_rounded and has_round_copy))


def _has_copied_readings(series: pd.DataFrame, is_sold: bool) -> bool:
    distinct, is_repeat = series[~series["is_repeat"]], series["is_repeat"]
    times = distinct["ds"].drop_duplicates().sort_values()
    if len(times) < (1 - _MOST_CLASHES) * len(distinct) or not _are_regular(times):
        return False
    if distinct["y"].nunique() == 1:
        # Events of one unit each come in numbers that vary, and a download repeats whole stretches.
        changes = np.count_nonzero(np.diff(series.groupby("ds").size()))
        if changes > max(4, 0.1 * len(times)):
            return False
    if not is_sold:
        return True
    follows_its_twin = is_repeat & (series["ds"] == series["ds"].shift())
    is_in_run = (is_repeat & ~follows_its_twin).rolling(_SHORTEST_COPY).sum() == _SHORTEST_COPY
    return bool(is_in_run.any())


def _are_regular(times: pd.Series) -> bool:
    """Tell whether most steps between these distinct, sorted times are about the usual one."""
    steps = times.diff().dropna()
    is_usual = (steps - steps.median()).abs() <= 0.12 * steps.median()  # Months differ so much.
    return len(steps) > 1 and bool(is_usual.mean() >= 0.75)
