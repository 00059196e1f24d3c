"""Reading activity as METs by person and minute, and choosing the study's people, days and folds.

A MET is a multiple of the energy spent at rest. The file is Fitbit's export, or either layout of
MobileWell100+.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from previsio.pipeline.layout import write_provenance
from previsio.pipeline.study import Study
from previsio.reading.options import Order, Spelling
from previsio.reading.sheet import Sheet, read_sheet
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import read_parquet, write_csv, write_parquet
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel
from previsio.studies.activity.settings import AHEAD, DAY, POPULATION, WINDOW, Activity, Cohort

_LONGEST_SPAN = pd.Timedelta(days=3660)
_UNIX_MICROSECONDS = r"\d{16}"
_ISO_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?"
_UTC_OFFSET = r"(?:Z|[+-]\d\d:\d\d)"


@dataclass(frozen=True)
class Fold:
    """The origins of one round of cross-validation, as row numbers in minutes.

    No window or target crosses the edge of a fold.
    """

    train: Integers
    validation: Integers
    test: Integers


def cross_validation_folds(cohort: Cohort) -> list[Fold]:
    """Return the training, validation and test origins of each round of blocked cross-validation.

    `cohort` gives the number of blocks and their days. Each block is the test once. The block
    before it validates (the last, for the first), and the others train. An origin is a row number
    in minutes, whose day of inputs and two hours of targets lie within its block.
    """
    block_minutes = cohort.days_per_fold * DAY
    block_starts = block_minutes * np.arange(cohort.folds)
    origins_by_block = block_starts[:, None] + np.arange(WINDOW, block_minutes - AHEAD + 1)
    return [
        Fold(
            train=np.delete(origins_by_block, [test, test - 1], axis=0).ravel(),
            validation=origins_by_block[test - 1],
            test=origins_by_block[test],
        )
        for test in range(cohort.folds)
    ]


def build_features(study: Study[Activity]) -> None:
    """Store the chosen cohort's METs, and write each person's summary to `people.csv`."""
    mets = select_cohort(read_parquet(study.layout.processed("mets")), study.settings.cohort)
    write_parquet(mets.astype(np.float32).reset_index(names="ds"), study.layout.features("cohort"))
    # A day that never passes one MET suggests that the device was not worn.
    still_days = (mets.resample("D").max() <= 1).sum()
    people = pd.DataFrame({"mean": mets.mean(), "sd": mets.std(), "still_days": still_days})
    people = people.reset_index(drop=True).rename_axis("person").reset_index()
    write_csv(people.assign(source=study.source), study.layout.table("people"))
    print(f"{mets.shape[1]} people, from {mets.index[0]} to {mets.index[-1]}")


def select_cohort(rows: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    """Select the study's days and people, and return their activity in METs, as minutes x people.

    `rows` has `unique_id, ds, y`, by person and minute. The days are a run long enough for all of
    the `cohort`'s folds. Of the people who lack at most the share `most_missing` of its minutes,
    those with the largest standard deviation are kept. A missing minute repeats the one before.
    """
    days = cohort.folds * cohort.days_per_fold
    minutes_by_day = pd.crosstab(rows["ds"].dt.normalize(), rows["unique_id"])
    minutes_by_day = minutes_by_day.asfreq("D", fill_value=0)
    is_complete = minutes_by_day.rolling(days).sum() >= (1 - cohort.most_missing) * days * DAY
    if not is_complete.any(axis=None):
        raise PrevisioError(
            f"Nobody has every minute of {days} days in a row; the data spans "
            f"{len(minutes_by_day)} days. In params.yaml, under activity.cohort, raise "
            "most_missing, or lower folds or days_per_fold."
        )
    is_complete_from = is_complete.set_axis(
        pd.DatetimeIndex(minutes_by_day.index) - pd.Timedelta(days=days - 1)
    )
    first_day = _choose_first_day(is_complete_from.sum(axis="columns"), cohort)
    times = pd.date_range(first_day, periods=days * DAY, freq="min")
    complete_people = is_complete.columns[is_complete_from.loc[first_day].to_numpy()]
    cohort_rows = rows[rows["unique_id"].isin(complete_people) & rows["ds"].isin(times)]
    wide = cohort_rows.pivot(index="ds", columns="unique_id", values="y").reindex(times).ffill()
    if wide.shape[1] < cohort.people:
        print(f"Only {wide.shape[1]} people have {days} whole days, so all of them are kept.")
    most_varying = sorted(wide.std().nlargest(cohort.people).index)
    # Before a person's first reading, rest is the only guess that does not use a later one.
    return wide[most_varying].fillna(1.0)


def load_cohort(study: Study[Activity]) -> Panel:
    """Load the chosen cohort's METs by the minute, with a series for each person."""
    wide = read_parquet(study.layout.features("cohort")).set_index("ds")
    return to_minute_panel(pd.DatetimeIndex(wide.index), wide.to_numpy())


def to_minute_panel(times: pd.DatetimeIndex, mets: Floats) -> Panel:
    """Wrap minutes x people of METs as a panel, with the people numbered from 0."""
    people = [str(number) for number in range(mets.shape[1])]
    return Panel(people, times, Frequency(pd.offsets.Minute(), wall_clock=False), mets)


def sum_population(people: Panel, dtype: type = float) -> Panel:
    """Return the sum over all people as a panel of one series, added up in `dtype`."""
    return replace(people, ids=[POPULATION], y=people.y.sum(axis=1, dtype=dtype, keepdims=True))


def preprocess(study: Study[Activity]) -> None:
    """Read the study's raw file, and store its METs by person and minute."""
    settings = study.settings
    rows = read_activity(
        Path(settings.file), settings.mets, settings.longest_hold, settings.date_order
    )
    path = study.layout.processed("mets")
    write_parquet(rows, path)
    if own_file := study.settings.own_file():
        write_provenance(path.parent, "own file", {own_file: "Your own file."})
    print(f"mets: {len(rows):,} minutes of {rows['unique_id'].nunique()} people")


def read_activity(
    path: Path, mets: Mapping[str, float | None], hold: int, order: Order | None = None
) -> pd.DataFrame:
    """Read Fitbit's export, or MobileWell100+'s METs or labels, as `unique_id, ds, y`.

    There is a row for each person and minute, with `y` in METs. `mets` gives the METs of each
    activity label, or None to ignore it, and `hold` the minutes that a label lasts at most. `order`
    settles dates that can be read as day first or as month first.
    """
    sheet = read_sheet(path, Spelling(order))
    if sheet.find("ActivityMinute"):
        sheet = Sheet(sheet.name, sheet.rows, Spelling(date_order="mdy"))
        rows = _read_person_and_time(sheet, "Id", "ActivityMinute").assign(
            # Fitbit's export holds ten times the METs.
            y=sheet.numbers(sheet.column("METs")) / 10
        )
    elif sheet.find("METS"):
        rows = _read_person_and_time(sheet, "participant", "timestamp").assign(
            y=sheet.numbers(sheet.column("METS"))
        )
        if (minute := sheet.find("minute")) and (rows["ds"].dt.minute == 0).all():
            if sheet.numbers(minute).max() >= 60:  # The minute of the day, not of the hour.
                rows["ds"] = rows["ds"].dt.normalize()
            rows["ds"] += pd.to_timedelta(sheet.numbers(minute), unit="min")
        if (bad := rows["y"] < 0).any():
            raise sheet.error(bad, sheet.column("METS"), "is below zero. Leave it empty.")
    elif sheet.find("label"):
        rows = _mets_from_labels(sheet, mets, hold)
    else:
        raise PrevisioError(
            f"{path} has the columns {', '.join(sheet.rows.columns)}. It needs "
            "participant,timestamp,minute,METS or participant,timestamp,label."
        )
    for note in sheet.notes:
        print(f"{path}: {note}")
    minutes = rows.dropna().groupby(["unique_id", rows["ds"].dt.floor("min")])
    return minutes["y"].mean().reset_index()


def _choose_first_day(people_by_first_day: pd.Series, cohort: Cohort) -> pd.Timestamp:
    """Return `cohort.first_day` if anyone is complete from it, or else the day when most are.

    `people_by_first_day` counts, for each possible first day, the people with enough readings over
    all the folds' days.
    """
    if cohort.first_day and people_by_first_day.get(pd.Timestamp(cohort.first_day), 0):
        return pd.Timestamp(cohort.first_day)
    return pd.DatetimeIndex(people_by_first_day.index)[int(people_by_first_day.argmax())]


def _read_person_and_time(sheet: Sheet, person: str, time: str) -> pd.DataFrame:
    """Read the columns named `person` and `time` as `unique_id, ds`.

    Refuse a time that is more than ten years from the median.
    """
    column = sheet.column(time)
    times = _read_times(sheet, column)
    if (far := (times - times.median()).abs() > _LONGEST_SPAN).any():
        raise sheet.error(far, column, "is more than ten years from the other times. Correct it.")
    return pd.DataFrame({"unique_id": sheet.text(sheet.column(person)), "ds": times})


def _read_times(sheet: Sheet, column: str) -> pd.Series:
    """Read a column as local times, or as UTC if it holds Unix times in microseconds.

    A phone's log has millions of distinct times, which are too many for the general reader.
    """
    cells = sheet.text(column)
    if cells.str.fullmatch(_UNIX_MICROSECONDS).all():
        return cells.astype("int64").astype("datetime64[us]")
    if cells.str.fullmatch(_ISO_TIME + _UTC_OFFSET + "?").all():
        local = cells.str.replace(_UTC_OFFSET + "$", "", regex=True)
        times = pd.to_datetime(local, format="ISO8601", errors="coerce")
        if times.notna().all():  # Otherwise the general reader names the line.
            return times.dt.as_unit("us")
    if sheet.parse_times_leniently(column).ambiguous:
        raise PrevisioError(f"{sheet.name}: its dates read both ways. Set activity.date_order.")
    return sheet.times(column).local


def _mets_from_labels(sheet: Sheet, mets: Mapping[str, float | None], hold: int) -> pd.DataFrame:
    """Turn activity labels at irregular times into `unique_id, ds, y`, in METs by the minute.

    `sheet` has `participant, timestamp, label`. `mets` gives each label's METs (multiples of the
    energy spent at rest), or None to ignore it. A minute gets the mean of its labels. One with none
    repeats the person's last label, for `hold` minutes at most. Both the ignored labels and the
    repeated minutes are counted in `sheet.notes`.
    """
    column = sheet.column("label")
    labels = sheet.text(column).str.upper()
    values = {label.upper(): value for label, value in mets.items()}
    if (unknown := ~labels.isin(values)).any():
        counts = ", ".join(
            f"{name!r} ({n:,})" for name, n in labels[unknown].value_counts()[:9].items()
        )
        raise sheet.error(
            unknown,
            column,
            f"has no MET value. The unknown labels are {counts}. In params.yaml, under "
            "activity.mets, give each one its METs, or null to ignore it.",
        )
    rows = _read_person_and_time(sheet, "participant", "timestamp").assign(
        y=labels.map(values).astype(float)
    )
    if rows["y"].isna().all():
        raise PrevisioError(f"{sheet.name}: activity.mets in params.yaml ignores all its labels.")
    people = (
        rows.dropna().sort_values("ds", kind="stable").set_index("ds").groupby("unique_id")["y"]
    )
    by_person = {}
    repeated_count = 0
    for name, labelled in people:
        minute_means = labelled.resample("min").mean()
        last_label_held = labelled.resample("min").last().ffill(limit=hold)
        by_person[name] = minute_means.fillna(last_label_held)
        repeated_count += by_person[name].count() - minute_means.count()
    minutes = pd.DataFrame(pd.concat(by_person, names=["unique_id"])).reset_index()
    sheet.notes.append(
        f"activity.mets ignores {rows['y'].isna().sum():,} of the {len(rows):,} labels. "
        f"{repeated_count:,} of the {minutes['y'].count():,} minutes repeat an earlier label."
    )
    return minutes
