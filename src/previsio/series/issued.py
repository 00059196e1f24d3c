"""Past forecasts of covariates, as the columns of a table."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from previsio.runtime.arrays import Floats


def lead_column(name: str, days: int) -> str:
    """The column of what was forecast for `name` so many days before."""
    return f"{name}@{days}"


def issued_in(tables: Sequence[pd.DataFrame], names: Iterable[str]) -> dict[str, Floats]:
    """`Panel.issued`, from a table by time for each series, or one for them all."""
    longest = max(
        (int(name.partition("@")[2]) for name in tables[0].columns if "@" in name), default=0
    )
    leads = {name: [lead_column(name, day + 1) for day in range(longest)] for name in names}
    return {
        name: np.stack([table.reindex(columns=columns).to_numpy(float) for table in tables], axis=1)
        for name, columns in leads.items()
        if columns
    }
