"""Series whose level breaks while their sum holds, as when meters are assigned to other areas."""

from typing import Literal

import numpy as np
import pandas as pd

_DAYS_COMPARED, _FEWEST_DAYS = 28, 7
#: As factors: how far a series must move against the sum, and how little the sum may.
_BREAK, _STEADY = 1.4, 1.15


def moved_use(rows: pd.DataFrame) -> list[str]:
    """A warning about `unique_id, ds, y`, if there is cause for one."""
    days = rows.groupby([rows["ds"].dt.normalize(), "unique_id"])["y"].mean().unstack()
    if days.shape[1] < 2:
        return []
    days = days.asfreq("D").where(lambda use: use > 0)
    total = days.sum(axis="columns", min_count=1)
    shares = days.div(total, axis="index").transform(np.log)
    holds = _jumps(total.to_frame().transform(np.log), "median").abs() < np.log(_STEADY)
    lasting = _jumps(shares, "median")
    # Medians say that a break lasts, and means say on which day it came.
    sharp = _jumps(shares, "mean").abs().where((lasting.abs() > np.log(_BREAK)) & holds.to_numpy())
    breaks = sharp.dropna(axis="columns", how="all").idxmax().sort_values(ascending=False)
    if breaks.empty:
        return []
    shown = [
        f"{name} from {day:%Y-%m-%d} (x{np.exp(lasting[name][day]):.2f})"
        for name, day in breaks[:6].items()
    ]
    more = f", and {len(breaks) - len(shown)} earlier" * (len(breaks) > len(shown))
    return [
        f"WARNING: these change their level while the total holds: {', '.join(shown)}{more}. Use "
        "may have been moved between them, so their past is a poor guide."
    ]


def _jumps(values: pd.DataFrame, average: Literal["mean", "median"]) -> pd.DataFrame:
    """At each day, the average from it on, less the average before it."""
    before = values.rolling(_DAYS_COMPARED, _FEWEST_DAYS).agg(average).shift(1)
    return values[::-1].rolling(_DAYS_COMPARED, _FEWEST_DAYS).agg(average)[::-1] - before
