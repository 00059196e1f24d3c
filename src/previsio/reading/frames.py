"""Convert Arrow and polars frames, and Parquet files, to pandas frames of plain types."""

import io
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from previsio.runtime.errors import PrevisioError
from previsio.series import keys


@runtime_checkable
class ArrowStream(Protocol):
    """An Arrow table, a polars frame, or any other that speaks Arrow's interchange protocol."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def arrow_to_pandas(stream: ArrowStream, name: str) -> pd.DataFrame:
    """Convert an Arrow stream to a pandas frame. Errors call it by `name`."""
    try:
        return pa.table(stream).to_pandas(types_mapper=pd.ArrowDtype)
    except (pa.ArrowException, ValueError) as error:
        raise PrevisioError(
            f"{name} is not a table ({error}). Give one with a column of times and one of values."
        ) from error


def parse_parquet(content: bytes, path: Path) -> pd.DataFrame:
    """Read Parquet bytes. A large file's text is dictionary-encoded, to save memory."""
    try:
        file = pq.ParquetFile(io.BytesIO(content))
        is_large = file.metadata.num_rows > keys.MANY_ROWS
        dictionary_columns = [
            field.name for field in file.schema_arrow if _is_text(field.type) and is_large
        ]
        return pd.read_parquet(
            io.BytesIO(content), dtype_backend="pyarrow", read_dictionary=dictionary_columns
        )
    except (pa.ArrowException, ValueError, OSError) as error:
        raise PrevisioError(f"{path} is damaged Parquet ({error}). Get a whole copy.") from error


def to_plain_frame(table: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with no Arrow types, and its index as a column if named or of times."""
    holds_times = table.index.dtype.kind == "M" or isinstance(table.index, pd.PeriodIndex)
    keeps_index = any(table.index.names) or holds_times
    is_also_column = set(table.index.names) <= set(table.columns)
    table = table.reset_index(drop=is_also_column or not keeps_index, allow_duplicates=True)
    for position, (_, cells) in enumerate(table.items()):
        if isinstance(cells.dtype, pd.ArrowDtype):
            table.isetitem(position, _convert_arrow_column(pa.array(cells)).array)
    # Arrow's allocator would keep what the conversions freed.
    pa.default_memory_pool().release_unused()
    return table


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _convert_arrow_column(cells: pa.Array) -> pd.Series:
    """Convert an Arrow array to a pandas series. Decimals and booleans become floats."""
    if pa.types.is_dictionary(cells.type):
        stays_categorical = _is_text(cells.type.value_type) and len(cells) > keys.MANY_ROWS
        return cells.to_pandas() if stays_categorical else pd.Series(cells.to_pylist())
    if pa.types.is_decimal(cells.type) or pa.types.is_boolean(cells.type):
        cells = cells.cast(pa.float64())
    # As floats, long identifiers would lose their last digits.
    if pa.types.is_integer(cells.type) and cells.null_count:
        return cells.to_pandas(types_mapper=lambda _: pd.Int64Dtype())
    return cells.to_pandas(date_as_object=False)
