"""The table that a served model is sent: `unique_id, ds, y`, then the covariates."""

import pandas as pd
from pandas.api.types import is_integer_dtype

from previsio.predictor.storage import Saved
from previsio.predictor.task import Task
from previsio.series.frequency import in_zone

#: The options under which rows are steps already, whatever the rows of the fit were.
AS_STEPS = {"aggregate": None, "cumulative": False}
_EXAMPLE_SERIES, _EXAMPLE_STEPS = 2, 3


def with_zeros_restored(rows: pd.DataFrame, task: Task) -> pd.DataFrame:
    """MLflow reads a CSV's names as numbers if it can, and so turns 08001 into 8001."""
    if "unique_id" not in rows or not is_integer_dtype(rows["unique_id"]):
        return rows
    names = {int(name): name for name in task.panel.ids if name.isdecimal()}
    return rows.assign(unique_id=[names.get(own, str(own)) for own in rows["unique_id"]])


def steps_asked(rows: pd.DataFrame, task: Task) -> int | None:
    """Those from the last value to the last row; None if no row follows the last value."""
    if "ds" not in rows or "y" not in rows:
        return None
    times = pd.to_datetime(rows["ds"], errors="coerce", utc=True, format="ISO8601")
    ends = pd.DatetimeIndex([times[rows["y"].notna()].max(), times.max()])
    if ends.hasnans:
        return None
    ends = in_zone(ends if task.clock.shows_offsets else ends.tz_convert(None), task.panel.times.tz)
    return len(task.panel.frequency.span(ends)) - 1 or None


def example_of(saved: Saved) -> pd.DataFrame:
    """The latest values of a few series, and the first steps after them."""
    assert saved.source, "a model of today has its data"
    described = saved.description
    task = saved.source.task(described.horizon, described.options, described.inputs)
    rows = saved.source.history.rows.astype({"unique_id": str})
    times = task.panel.times[-_EXAMPLE_STEPS:].append(task.future.times[:_EXAMPLE_STEPS])
    names = rows["unique_id"][(rows["ds"] == task.panel.times[-1]) & rows["y"].notna()]
    keys = pd.MultiIndex.from_product([names[:_EXAMPLE_SERIES], times], names=["unique_id", "ds"])
    example = keys.to_frame(index=False).merge(rows.drop_duplicates(["unique_id", "ds"]), "left")
    used = described.inputs.among(rows)
    columns = ["unique_id", "ds", "y", *used.known, *used.past, *used.static]
    return task.shown(example[columns]).astype({"ds": str})
