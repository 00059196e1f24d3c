"""Step 7: rows that give a series' time twice, as copies, estimates or corrections.

A meter's readings that were downloaded twice count once, but a till's equal sales all count.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.reading import words
from previsio.reading.roles import COUNT, Roles
from previsio.reading.sheet import Sheet
from previsio.reading.words import normalize_name
from previsio.runtime.arrays import Flags
from previsio.runtime.errors import PrevisioError
from previsio.series.frames import KEYS
from previsio.series.keys import encode_rows, flag_repeated_rows

_ESTIMATED = (
    "e est estimate estimated estimada estimado estimat provisional preliminary substituted"
)
_ACTUAL = "a r actual real final measured metered read validated confirmed definitivo definitiu"
#: Only so many columns are examined, which keeps a wide table quick.
_EXAMINED_COLUMNS = 30
_HOUR = pd.Timedelta(hours=1)
#: With a larger share of times that have several values, the rows are events or several meters'.
_MOST_CLASHES = 0.1
#: So many equal sales in a row, apart from the first ones, are a second copy.
_SHORTEST_COPY = 3
#: A revised reading is usually within this share of the first one.
_REVISION_SIZE = 0.1


def drop_replaced_estimates(sheet: Sheet, time_columns: list[str]) -> Sheet:
    """Return `sheet` without the rows marked as estimates whose actual value is there too.

    The mark is a column of words such as `estimated` and `actual`. Rows are matched by
    `time_columns` and by the columns that may name a series. Estimates beside half of the actual
    values or more are a series of their own, and stay.
    """
    others = sheet.rows.columns[:_EXAMINED_COLUMNS].drop(time_columns, errors="ignore")
    for column in others.intersection(sheet.text_columns):
        # A status has few words. A sample rules most columns out cheaply, but omits blanks.
        if len(sheet.sample_cells(column)) > 4:
            continue
        distinct, codes = sheet.factorize_text(column)
        if len(distinct) > 5:
            continue
        statuses = distinct.map(normalize_name)
        estimated, actual = (
            statuses.isin(spellings.split()).to_numpy() for spellings in (_ESTIMATED, _ACTUAL)
        )
        if not estimated.any() or not (estimated | actual | (statuses == "")).all():
            continue
        labels = [
            other
            for other in others.drop(column)
            if words.has_hint(other, words.SERIES) or not sheet.is_numeric(other)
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


def flag_copied_rows(
    series: pd.Series, local: pd.Series, values: dict[str, pd.Series], roles: Roles
) -> Flags:
    """Return a flag for each row: whether it is an exact copy of an earlier meter reading.

    `series`, `local` and each column in `values` give every row's series name, its time with no
    zone, and its value. Only a series at a regular step has copies. If the column names in `roles`
    speak of sales, it also takes several repeated rows in a row, as in a pasted block. The hour
    that comes twice in autumn may truly have equal rows, so a time keeps two of them if it has
    twice as many as the hours on both sides.
    """
    rows = pd.DataFrame({"unique_id": series, "ds": local}, copy=False)
    if not flag_repeated_rows(rows).any():
        return np.zeros(len(rows), bool)
    rows = rows.assign(y=encode_rows(pd.DataFrame(values, copy=False))[0]).reset_index(drop=True)
    is_copy = find_repeated_readings(rows, roles)
    if not is_copy.any():
        return is_copy
    by_time = rows.groupby(KEYS, observed=True)["y"]
    copies = rows[is_copy]
    counts = by_time.size()

    def look_up_at_copies(table: pd.Series, shift: pd.Timedelta) -> np.ndarray:
        """Look up `table`, by series and time, at each copy's time plus `shift`; 0 if absent."""
        wanted = pd.MultiIndex.from_arrays([copies["unique_id"], copies["ds"] + shift])
        return table.reindex(wanted, fill_value=0).to_numpy()

    around = np.maximum(look_up_at_copies(counts, -_HOUR), look_up_at_copies(counts, _HOUR))
    is_doubled = (around > 0) & (look_up_at_copies(counts, 0 * _HOUR) >= 2 * around)
    has_one_value = look_up_at_copies(by_time.nunique(), 0 * _HOUR) == 1
    is_first_copy = ~copies.duplicated().to_numpy()
    is_copy[copies.index[is_doubled & has_one_value & is_first_copy]] = False
    return is_copy


def note_repeats(count: int, notes: list[str]) -> None:
    """Tell the user that `count` exact copies were dropped."""
    notes.append(f"Counted once: {count:,} rows that repeat a reading exactly.")


def refuse_revised_readings(rows: pd.DataFrame, roles: Roles | None) -> None:
    """Raise an error if summing the rows of one time would add a reading to its correction.

    `rows` has `unique_id, ds, y`, and `roles.targets` has the headers of the values. A regular
    series is refused if a few of its times have a second value, or if whole stretches have, as
    where two downloads overlap. The hour that comes twice in autumn passes.
    """
    is_clash = flag_repeated_rows(rows[KEYS])
    if not is_clash.any():
        return
    is_metered = roles and any(words.has_hint(column, words.METERED) for column in roles.targets)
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


def find_repeated_readings(rows: pd.DataFrame, roles: Roles | None) -> Flags:
    """Return a flag for each row: whether it is a copy of an earlier reading, to be counted once.

    `rows` has `unique_id, ds, y`, in the file's order. Only series at a regular step have copies,
    as equal events, such as two sales, both count. `roles` has the columns' names, which tell
    readings from sales.
    """
    is_copy = np.zeros(len(rows), bool)
    if (roles and COUNT in roles.targets) or not flag_repeated_rows(rows[KEYS]).any():
        return is_copy
    rows = rows[[*KEYS, "y"]].reset_index(drop=True)
    rows["is_repeat"] = flag_repeated_rows(rows)
    has_repeats = rows["unique_id"].isin(rows["unique_id"][rows["is_repeat"]].unique())
    for _, series in rows[has_repeats].groupby("unique_id", observed=True):
        if _has_copied_readings(series, are_sales(roles)):
            is_copy[series.index] = series["is_repeat"]
    return is_copy


def _has_copied_readings(series: pd.DataFrame, is_sold: bool) -> bool:
    """Tell whether one series' exact repeats are copies of readings, and not equal events.

    `series` has `ds`, `y` and `is_repeat`, in the file's order. `is_repeat` marks a row with the
    time and value of an earlier one. Readings come at a regular step, with few times that have two
    different values. Equal sales (`is_sold`) are common, so they are copies only if several
    consecutive rows are repeats, each at another time than the row before, as in a pasted block.
    """
    distinct = series[~series["is_repeat"]]
    is_repeat = series["is_repeat"]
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
    """Tell whether most steps between these distinct, sorted times are near their median."""
    steps = times.diff().dropna()
    is_usual = (steps - steps.median()).abs() <= 0.12 * steps.median()  # Months differ so much.
    return len(steps) > 1 and bool(is_usual.mean() >= 0.75)


def are_sales(roles: Roles | None) -> bool:
    """Tell whether the column names suggest sales records, and not a meter's readings."""
    if roles is None or any(words.has_hint(column, words.METERED) for column in roles.targets):
        return False
    return any(words.has_hint(column, words.SOLD) for column in [*roles.targets, *roles.unused])


def _are_clock_changes(clashes: pd.Series) -> bool:
    """Tell whether a series' repeated times are explained by the clocks going back in autumn.

    `clashes` has the times at which the series has a further row. In each year they must lie within
    one hour, before 04:00.
    """
    per_year = clashes.groupby(clashes.dt.year)
    is_within_an_hour = per_year.max() - per_year.min() < _HOUR
    is_at_night = per_year.max().dt.hour < 4
    are_dates = len(clashes) > 0 and (clashes == clashes.dt.normalize()).all()
    return bool((is_within_an_hour & is_at_night).all()) and not are_dates


def _has_revised_stretch(series: pd.DataFrame) -> bool:
    """Tell whether runs of consecutive times come again with other values.

    `series` has one series' `ds` and `y`. The runs, each with a constant number of rows per time,
    must average `_SHORTEST_COPY` times, as overlapping downloads give and separate events do not.
    If every time comes again, the rows may be two meters', so their values must also be nearly
    equal, or one must look like a rounded copy of the other.
    """
    by_time = series.groupby("ds")["y"].agg(["size", "min", "max"])
    is_repeated = by_time["size"] > 1
    starts_run = is_repeated & (by_time["size"] != by_time["size"].shift())
    spread = by_time["max"] - by_time["min"]
    if is_repeated.sum() < _SHORTEST_COPY * starts_run.sum() or not spread.any():
        return False
    if not is_repeated.all():
        return True
    lowest = by_time["min"]
    highest = by_time["max"]
    is_rounded = any(((lowest.round(n) - highest.round(n)) == 0).mean() > 0.9 for n in (0, 1, 2))
    has_round_copy = ((lowest.round(1) == lowest) | (highest.round(1) == highest)).all()
    is_close = spread.median() <= _REVISION_SIZE * highest.abs().median()
    return bool(is_close or (is_rounded and has_round_copy))
