"""The study's tidy tables, from the thesis's joined table or from the live services."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd
import shapefile

from previsio.pipeline.study import Study
from previsio.runtime.files import explain_read_errors, write_parquet
from previsio.studies.barcelona import live
from previsio.studies.barcelona.settings import (
    COLUMNS,
    SHAPES_FILE,
    SLOT_HOURS,
    TABLE_FILE,
    WEATHER,
    Barcelona,
)


def preprocess(study: Study[Barcelona]) -> None:
    """Store the tables of consumption, weather, calendar, industrial production and borders."""
    if study.source == "live":
        tables = live.tidy_fetched_tables(study.layout.raw, study.settings.live.holidays)
    else:
        with explain_read_errors(study.layout.raw / TABLE_FILE) as path:
            tables = split_joined_table(pd.read_csv(path))
    codes = set(tables["consumption"]["unique_id"])
    with explain_read_errors(study.layout.raw / SHAPES_FILE) as path:
        tables["shapes"] = _read_shapes(path, codes)
    for name, table in tables.items():
        write_parquet(table, study.layout.processed(name))
        print(f"{name}: {len(table):,} rows")


def split_joined_table(joined: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Split the thesis's one table, with a row for each postal code and six-hour slot, by source.

    Return "consumption" by code and slot, "weather" by slot, "calendar" (holidays) by day, and
    "ipi" (industrial production) by month.
    """
    rows = joined.rename(columns=COLUMNS)
    days = pd.to_datetime(rows[["year", "month", "day"]])
    rows["ds"] = days + pd.to_timedelta((rows["slot"] - 1) * SLOT_HOURS, unit="h")
    rows["unique_id"] = rows["postal_code"].astype(str).str.zfill(5)

    def one_row_per(times: pd.Series, columns: list[str]) -> pd.DataFrame:
        """Return the distinct rows of `ds` and `columns`, where `times` gives each row's `ds`."""
        table = rows.assign(ds=times)[["ds", *columns]].drop_duplicates()
        return table.sort_values("ds", ignore_index=True)

    return {
        "consumption": rows[["unique_id", "ds", "y"]],
        "weather": one_row_per(rows["ds"], WEATHER),
        "calendar": one_row_per(days, ["holiday"]),
        "ipi": one_row_per(days.dt.to_period("M").dt.start_time, ["ipi"]),
    }


def _read_shapes(path: Path, codes: Collection[str]) -> pd.DataFrame:
    """Read the borders of the postal `codes` from a shapefile, with a row for each corner.

    The columns are `unique_id, ring, longitude, latitude`, where `ring` numbers the polygons.
    """
    rings: list[pd.DataFrame] = []
    with shapefile.Reader(path) as reader:
        for record, shape in zip(reader.iterRecords(), reader.iterShapes(), strict=True):
            if (code := record["COD_POSTAL"]) in codes:
                for start, end in zip(shape.parts, [*shape.parts[1:], None], strict=True):
                    ring = pd.DataFrame(shape.points[start:end], columns=["longitude", "latitude"])
                    rings.append(ring.assign(unique_id=code, ring=len(rings)))
    return pd.concat(rings, ignore_index=True)[["unique_id", "ring", "longitude", "latitude"]]
