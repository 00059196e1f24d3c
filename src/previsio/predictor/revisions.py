"""Whether newer data suits a fitted model, and what its revisions do to the logged forecasts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from previsio.predictor.fitted import Fitted
from previsio.predictor.task.findings import listed
from previsio.predictor.task.source import Source
from previsio.predictor.task.task import Task
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.frequency import in_zone

#: Factors between the old values and the new: that of another scale, and that of other data.
_RESCALED, _OTHER_DATA = 1.25, 5
#: A few values may be corrected by any factor.
_FEWEST_COMPARED = 8


def require_alike(task: Task, source: Source, freq: str | None, horizon: int) -> None:
    """`freq` and `horizon` are those of the fit."""
    if (found := task.panel.frequency.offset.freqstr) != (freq or found):
        raise PrevisioError(
            f"{source.history.name}: the model was fitted at the frequency '{freq}', and this data "
            f"is at '{found}'. Give data at the same step, or fit anew."
        )
    if task.horizon > horizon:
        raise PrevisioError(
            f"The model was fitted for {horizon} steps, not {task.horizon}. Lower the horizon, or "
            "fit anew."
        )


def reconciled(fitted: Fitted, task: Task, source: Source) -> tuple[Fitted, Task]:
    """Without the forecasts of series whose whole past has changed, as they would be misjudged.

    It refuses a table that holds other data under the same names.
    """
    old, new = fitted.task.panel, task.panel
    rows = new.times.get_indexer(in_zone(old.times, new.times.tz))
    columns = pd.Index(new.ids).get_indexer(pd.Index(old.ids))
    # The part of the past that the logged forecasts are for.
    start = min(
        fitted.members[fitted.name].positions.min(initial=len(rows)), len(rows) - _FEWEST_COMPARED
    )
    is_compared = (rows >= 0) & (np.arange(len(rows)) >= start)
    before = old.y[is_compared][:, columns >= 0]
    after = new.y[rows[is_compared]][:, columns[columns >= 0]]
    if len(before) < _FEWEST_COMPARED or not before.size:
        return fitted, task
    ratios = windows.divided(np.abs(np.where(after == 0, np.nan, after)), np.abs(before))
    factors = np.exp(np.abs(np.nan_to_num(np.log(windows.median(ratios)))))
    ids = np.array(old.ids)[columns >= 0]
    if (usual := np.median(factors)) > _OTHER_DATA:
        raise PrevisioError(
            f"{source.history.name}: its values differ by a factor of about {usual:,.0f} from "
            "those that the model has for the same times, as in the series "
            f"{ids[factors.argmax()]}. Check its column of values and its unit, or fit anew."
        )
    if not len(rescaled := ids[factors > _RESCALED]):
        return fitted, task
    dropped = np.isin(old.ids, rescaled)
    members = {key: log.without(dropped) for key, log in fitted.members.items()}
    note = (
        f"WARNING: most past values of these have changed: {listed(rescaled)}. Their earlier "
        "forecasts are not scored, and do not set their intervals. Fit anew."
    )
    return replace(fitted, members=members), replace(task, notes=[*task.notes, note])
