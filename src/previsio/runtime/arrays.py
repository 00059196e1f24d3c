"""Names for array types, and the rounding of results before they are stored.

Processors differ in the last digits of a float. Those are dropped, so that rebuilds agree.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def round_significant(value: float) -> float:
    """Round a float to eight significant digits. Return any other type unchanged."""
    return float(f"{value:.8g}") if isinstance(value, float) else value


def round_to_float32(table: pd.DataFrame) -> pd.DataFrame:
    """Round every float column but `y` to single precision. The columns stay float64."""
    columns = table.select_dtypes("float64").columns.drop("y", errors="ignore")
    single_precision = table.astype(dict.fromkeys(columns, "float32"))
    return single_precision.astype(dict.fromkeys(columns, "float64"))
