"""The table that a served model is sent: `unique_id, ds, y`, then the covariates."""

import pandas as pd
from pandas.api.types import is_integer_dtype

from previsio.predictor.storage import SavedPredictor
from previsio.predictor.task import Task
from previsio.series.frequency import convert_to_zone

#: The options under which each row is one step, whatever the rows of the fit were.
ROWS_ARE_STEPS = {"aggregate": None, "cumulative": False}
_EXAMPLE_SERIES = 2
_EXAMPLE_STEPS = 3


def restore_leading_zeros(rows: pd.DataFrame, task: Task) -> pd.DataFrame:
    """Give integer series names their spelling in `task`, as MLflow reads 08001 as 8001."""
    if "unique_id" not in rows or not is_integer_dtype(rows["unique_id"]):
        return rows
    names = {int(name): name for name in task.panel.ids if name.isdecimal()}
    return rows.assign(unique_id=[names.get(number, str(number)) for number in rows["unique_id"]])


def count_requested_steps(rows: pd.DataFrame, task: Task) -> int | None:
    """Return the horizon that a request asks for: the steps from its last `y` to its last row.

    `rows` has `ds`, and `y`, which is blank in the future. `task` gives the frequency and the time
    zone. It is None if no row follows the last value, or if the times cannot be read.
    """
    if "ds" not in rows or "y" not in rows:
        return None
    times = pd.to_datetime(rows["ds"], errors="coerce", utc=True, format="ISO8601")
    ends = pd.DatetimeIndex([times[rows["y"].notna()].max(), times.max()])
    if ends.hasnans:
        return None
    if not task.clock.shows_offsets:
        ends = ends.tz_convert(None)
    times_spanned = task.panel.frequency.build_covering_grid(
        convert_to_zone(ends, task.panel.times.tz)
    )
    return len(times_spanned) - 1 or None


def build_input_example(saved: SavedPredictor) -> pd.DataFrame:
    """Build an example request: a few series' latest values, and the first steps after them."""
    assert saved.source, "a model of today has its data"
    description = saved.description
    task = saved.source.to_task(description.horizon, description.options, description.inputs)
    rows = saved.source.history.rows.astype({"unique_id": str})
    times = task.panel.times[-_EXAMPLE_STEPS:].append(task.future.times[:_EXAMPLE_STEPS])
    names = rows["unique_id"][(rows["ds"] == task.panel.times[-1]) & rows["y"].notna()]
    keys = pd.MultiIndex.from_product([names[:_EXAMPLE_SERIES], times], names=["unique_id", "ds"])
    example = keys.to_frame(index=False).merge(rows.drop_duplicates(["unique_id", "ds"]), "left")
    covariates = description.inputs.find_columns(rows)
    columns = ["unique_id", "ds", "y", *covariates.known, *covariates.past, *covariates.static]
    return task.localize_times(example[columns]).astype({"ds": str})
