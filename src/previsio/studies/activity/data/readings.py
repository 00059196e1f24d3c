"""METs by person and minute, from Fitbit's export or either layout of MobileWell100+."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from previsio.pipeline.provenance import write_provenance
from previsio.pipeline.study import Study
from previsio.reading.cells.sheet import Sheet, read_sheet
from previsio.reading.cells.spelling import Order, Spelling
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import write_parquet
from previsio.studies.activity.settings import Activity

_LONGEST_SPAN = pd.Timedelta(days=3660)
_UNIX_MICROSECONDS = r"\d{16}"
_ISO_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?"
_UTC_OFFSET = r"(?:Z|[+-]\d\d:\d\d)"


def preprocess(study: Study[Activity]) -> None:
    settings = study.settings
    rows = read_activity(
        Path(settings.file), settings.mets, settings.longest_hold, settings.date_order
    )
    path = study.layout.processed("mets")
    write_parquet(rows, path)
    if own := study.settings.own_file():
        write_provenance(path.parent, "own file", {own: "Your own file."})
    print(f"mets: {len(rows):,} minutes of {rows['unique_id'].nunique()} people")


def read_activity(
    path: Path, mets: Mapping[str, float | None], hold: int, order: Order | None = None
) -> pd.DataFrame:
    """`unique_id, ds, y`, with one row for each minute that has a value."""
    sheet = read_sheet(path, Spelling(order))
    if sheet.find("ActivityMinute"):
        sheet = Sheet(sheet.name, sheet.rows, Spelling(date_order="mdy"))
        rows = _keys(sheet, "Id", "ActivityMinute").assign(
            y=sheet.numbers(sheet.column("METs")) / 10
        )
    elif sheet.find("METS"):
        rows = _keys(sheet, "participant", "timestamp").assign(
            y=sheet.numbers(sheet.column("METS"))
        )
        if (minute := sheet.find("minute")) and (rows["ds"].dt.minute == 0).all():
            if sheet.numbers(minute).max() >= 60:  # The minute of the day, not of the hour.
                rows["ds"] = rows["ds"].dt.normalize()
            rows["ds"] += pd.to_timedelta(sheet.numbers(minute), unit="min")
        if (bad := rows["y"] < 0).any():
            raise sheet.error(bad, sheet.column("METS"), "is below zero. Leave it empty.")
    elif sheet.find("label"):
        rows = _from_labels(sheet, mets, hold)
    else:
        raise PrevisioError(
            f"{path} has the columns {', '.join(sheet.rows.columns)}. It needs "
            "participant,timestamp,minute,METS or participant,timestamp,label."
        )
    for note in sheet.notes:
        print(f"{path}: {note}")
    minutes = rows.dropna().groupby(["unique_id", rows["ds"].dt.floor("min")])
    return minutes["y"].mean().reset_index()


def _keys(sheet: Sheet, person: str, time: str) -> pd.DataFrame:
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
    if sheet.loose_times(column).ambiguous:
        raise PrevisioError(f"{sheet.name}: its dates read both ways. Set activity.date_order.")
    return sheet.times(column).local


def _from_labels(sheet: Sheet, mets: Mapping[str, float | None], hold: int) -> pd.DataFrame:
    """An activity lasts until the person's next label, or for `hold` minutes."""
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
    rows = _keys(sheet, "participant", "timestamp").assign(y=labels.map(values).astype(float))
    if rows["y"].isna().all():
        raise PrevisioError(f"{sheet.name}: activity.mets in params.yaml ignores all its labels.")
    people = (
        rows.dropna().sort_values("ds", kind="stable").set_index("ds").groupby("unique_id")["y"]
    )
    held = {
        name: own.resample("min").mean().fillna(own.resample("min").last().ffill(limit=hold))
        for name, own in people
    }
    return pd.DataFrame(pd.concat(held, names=["unique_id"])).reset_index()
