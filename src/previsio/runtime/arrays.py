"""Names for array types.

Stored results lose their last digits, in which processors differ, so that rebuilds agree.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def significant(value: float) -> float:
    return float(f"{value:.8g}") if isinstance(value, float) else value


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """With every float but `y` cut to single precision."""
    floats = table.select_dtypes("float64").columns.drop("y", errors="ignore")
    return table.astype(dict.fromkeys(floats, "float32")).astype(dict.fromkeys(floats, "float64"))
