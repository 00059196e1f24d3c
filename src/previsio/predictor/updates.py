"""Whether newer data suits a fitted model, and what its revisions do to the logged forecasts.

How a model has done on the data that came after its fit, and whether to fit it again.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsio.evaluation.scores import mae, rmse, wape
from previsio.models.baselines import baselines_for
from previsio.predictor.findings import listed
from previsio.predictor.fitted import Fitted
from previsio.predictor.source import Source
from previsio.predictor.task import Task
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.frequency import in_zone

#: Factors between the old values and the new: that of another scale, and that of other data.
_RESCALED, _OTHER_DATA = 1.25, 5
#: Fewer values than these may be corrected by any factor.
_FEWEST_RESCALED, _FEWEST_OTHER = 8, 3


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


def require_same_series(fitted: Fitted, task: Task, source: Source) -> None:
    """Refuse other series than those of the fit, if the model knows its series by their order."""
    if fitted.model.is_tied_to_its_series and task.panel.ids != fitted.task.panel.ids:
        others = sorted(set(task.panel.ids) ^ set(fitted.task.panel.ids))
        raise PrevisioError(
            f"{source.history.name}: {fitted.name} forecasts only the series of its fit, and all "
            f"together. This table differs in: {listed(others)}. Give the same series, or fit anew."
        )


def reconciled(fitted: Fitted, task: Task, source: Source) -> tuple[Fitted, Task]:
    """Without the forecasts of series whose whole past has changed, as they would be misjudged.

    It refuses a table that holds other data under the same names.
    """
    old, new = fitted.task.panel, task.panel
    rows = new.times.get_indexer(in_zone(old.times, new.times.tz))
    columns = pd.Index(new.ids).get_indexer(pd.Index(old.ids))
    ids, notes = np.array(old.ids)[columns >= 0], []
    if task.groups and len(ids) < len(old.ids):
        absent = listed(np.array(old.ids)[columns < 0])
        notes.append(f"WARNING: the sums leave out the series that this table lacks: {absent}.")
    before, after = (
        np.log(np.where(values == 0, np.nan, np.abs(values)))
        for values in (
            old.y[rows >= 0][:, columns >= 0],
            new.y[rows[rows >= 0]][:, columns[columns >= 0]],
        )
    )
    if before.size:
        _refuse_other_data(before, after, ids, source.history.name)
    # The part of the past that the logged forecasts are for.
    first = fitted.members[fitted.name].positions.min(initial=len(rows))
    shifts = (after - before)[-max(len(rows) - first, _FEWEST_RESCALED) :]
    if len(shifts) >= _FEWEST_RESCALED and shifts.size:
        rescaled = ids[np.abs(windows.median(shifts)) > np.log(_RESCALED)]
        members = {
            key: log.without(np.isin(old.ids, rescaled)) for key, log in fitted.members.items()
        }
        fitted = replace(fitted, members=members)
        notes += [
            f"WARNING: most past values of these have changed: {listed(rescaled)}. Their earlier "
            "forecasts are not scored, and do not set their intervals. Fit anew."
        ] * bool(len(rescaled))
    return fitted, replace(task, notes=[*task.notes, *notes])


def _refuse_other_data(before: Floats, after: Floats, ids: Iterable[str], name: str) -> None:
    """Given logarithms, as times x series. A correction moves values toward their series' usual."""
    is_changed = np.abs(after - before) > 0
    if not is_changed.any():
        return
    usual = windows.median(before)
    was, now = (windows.median(np.where(is_changed, own, np.nan)) for own in (before, after))
    factors = np.exp(np.abs(now - was))
    is_other = (factors > _OTHER_DATA) & (np.abs(now - usual) > np.abs(was - usual))
    is_other &= is_changed.sum(axis=0) >= _FEWEST_OTHER
    if is_other.mean() > 0.5:
        raise PrevisioError(
            f"{name}: its values differ by a factor of about {np.median(factors[is_other]):,.0f} "
            "from those that the model has for the same times, in "
            f"{listed(np.array(ids)[is_other])}. Check its column of values and its unit, "
            "or fit anew."
        )


#: Fewer times than this may just be a bad spell.
_TIMES_TO_JUDGE = 14
#: A refit is due once the error is so many times the backtest's, or so many times a baseline's.
_WORSE_THAN_BEFORE, _WORSE_THAN_BASELINE = 1.5, 1.2
#: It is also due once the data has grown by this share.
_GROWTH = 0.25


@dataclass(frozen=True)
class SinceFit:
    """The scores of the forecasts that a model has made since its fit."""

    #: How many forecasts have had their outcome.
    rows: int = 0
    #: "wape", or for sparse series "rmse", or "mae" where all values are zero.
    score: str = "wape"
    #: The model's score on those forecasts, and on the same series' earlier ones in its log.
    error: float = np.nan
    backtest_error: float = np.nan
    #: The best baseline on the same forecasts, and its score.
    baseline: str = ""
    baseline_error: float = np.nan
    #: Why it should be fitted again; empty if it need not be.
    refit_reason: str = ""
    #: Whether that reason is its errors, and not just that the data has grown.
    has_worsened: bool = False

    @property
    def lines(self) -> list[str]:
        said = [
            f"Since the fit, on {self.rows:,} forecast{'s' * (self.rows > 1)}: "
            f"{self.score.upper()} {self.error:.2f}"
            + f", against {self.backtest_error:.2f} before it" * bool(self.backtest_error >= 0)
            + f". The best baseline, {self.baseline}, has {self.baseline_error:.2f}."
        ]
        due = [f"A refit is due: {self.refit_reason}."]
        return said * bool(self.rows) + due * bool(self.refit_reason)


def since_fit(fitted: Fitted) -> SinceFit:
    log, limits = fitted.scored_log, fitted.task.limits
    y, added = log.actuals, fitted.end - fitted.fitted_end
    reason = f"the data has grown by {added:,} steps" * (added >= _GROWTH * fitted.fitted_end > 0)
    is_late = (log.positions >= fitted.fitted_end)[:, None, None]
    is_known = ~np.isnan(y + log.forecasts)
    if not (late := is_known & is_late).any():
        return SinceFit(refit_reason=reason)
    score = rmse if fitted.task.is_mostly_sparse else wape if y[late].any() else mae
    baselines = [name for name in baselines_for(log.panel.frequency) if name != fitted.name]
    logs = {"": log} | {name: log.members[name] for name in baselines}

    def errors(rows: Flags) -> dict[str, float]:
        return {
            name: score(y[rows], own.clipped(*limits).forecasts[rows]) if rows.any() else np.nan
            for name, own in logs.items()
        }

    now, before = errors(late), errors(is_known & ~is_late & late.any(axis=(0, 1)))
    best, grown = min(baselines, key=now.__getitem__), reason
    if len(np.unique(log.targets[late.any(axis=2)])) >= max(
        _TIMES_TO_JUDGE, log.panel.frequency.season
    ):
        if now[""] > _WORSE_THAN_BEFORE * before[""] > 0:
            reason = f"its error is {now[''] / before['']:.1f} times what it was before the fit"
        elif now[""] > _WORSE_THAN_BASELINE * now[best] and not before[""] > before[best]:
            reason = f"{best} now has less error"
    errors_of_all = now[""], before[""], best, now[best]
    return SinceFit(int(late.sum()), score.__name__, *errors_of_all, reason, reason != grown)
