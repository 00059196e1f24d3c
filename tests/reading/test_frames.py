"""Arrow tables, Parquet and the frames of other libraries. All data is generated."""

from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest

from tests.reading.samples import assert_counts


class OtherLibrarysFrame:
    def __init__(self, table):
        self.__arrow_c_stream__ = table.__arrow_c_stream__


@pytest.mark.parametrize("kind", ["date", "zoned", "text"])
def test_arrow_types(read, kind):
    days = pd.date_range("2024-01-20", periods=30, tz="Asia/Tokyo" if kind == "zoned" else None)
    times = {"date": days.date, "zoned": days, "text": days.strftime("%d/%m/%Y")}[kind]
    table = pa.table(
        {
            "day": pa.array(times),
            "shop": pa.DictionaryArray.from_arrays([0] * 30, pa.array(["a"], pa.string_view())),
            "note": pa.array(["x"] * 30, pa.string_view()),
            "sales": [Decimal(f"{n}.000") for n in range(1, 31)],
            "open": [True, None] * 15,
            "staff": [2, None] * 15,
        }
    )
    frame = table.drop_columns(["note", "shop"]).to_pandas(types_mapper=pd.ArrowDtype)
    for given in (table, OtherLibrarysFrame(table), frame, frame.set_index("day")):
        assert_counts(read(given), days)
    assert_counts(read(frame.to_parquet()), days)
