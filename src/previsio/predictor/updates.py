"""A fitted model and newer data: whether the data suits it, how it has done, and when to refit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from previsio.evaluation.scores import mae, rmse, wape
from previsio.models.baselines import choose_baselines
from previsio.predictor.findings import format_count, format_names
from previsio.predictor.fitted import Fitted
from previsio.predictor.source import Source
from previsio.predictor.task import Task
from previsio.runtime.arrays import Flags, Floats
from previsio.runtime.errors import PrevisioError
from previsio.series import windows
from previsio.series.frequency import convert_to_zone

#: A series whose past changes by this median factor is on another scale than its logged forecasts.
_RESCALED_FACTOR = 1.25
#: Fewer past values than these may be corrected by any factor without counting as rescaled.
_MIN_RESCALED_VALUES = 8
#: Values that change by this factor are probably other data, or in another unit.
_OTHER_DATA_FACTOR = 5
#: Fewer changed values than these may be corrections of typing slips.
_MIN_OTHER_DATA_VALUES = 3
#: Errors at fewer times than this may just be a bad spell.
_MIN_TIMES_TO_JUDGE = 14
#: The errors must still be high in so many of the last days, or steps of coarser data.
_LATEST_DAYS = 7
#: A refit is due once the error is so many times the backtest's,
_WORSE_THAN_BACKTEST = 1.5
#: or so many times that of a baseline which the model used to beat,
_WORSE_THAN_BASELINE = 1.2
#: or once the data has grown by this share.
_REFIT_GROWTH = 0.25


@dataclass(frozen=True)
class SinceFit:
    """The scores of the forecasts that a model has made since its fit.

    Attributes
    ----------
    rows : int
        How many forecasts have had their outcome.
    score : str
        The measure: "wape", or "rmse" for sparse series, or "mae" where all values are zero.
    error : float
        The model's score on those forecasts.
    backtest_error : float
        Its score on the same series' earlier forecasts in its log.
    baseline : str
        The best baseline on the same forecasts.
    baseline_error : float
        That baseline's score.
    refit_reason : str
        Why the model should be fitted again. It is empty if it need not be.
    has_worsened : bool
        Whether that reason is its errors, and not just that the data has grown.
    """

    rows: int = 0
    score: str = "wape"
    error: float = np.nan
    backtest_error: float = np.nan
    baseline: str = ""
    baseline_error: float = np.nan
    refit_reason: str = ""
    has_worsened: bool = False

    @property
    def lines(self) -> list[str]:
        """The scores and any reason to refit, as sentences."""
        lines = []
        if self.rows:
            has_earlier = not np.isnan(self.backtest_error)
            earlier = f", against {self.backtest_error:.2f} before it" if has_earlier else ""
            lines.append(
                f"Since the fit, on {format_count(self.rows, 'forecast')}: "
                f"{self.score.upper()} {self.error:.2f}{earlier}. "
                f"The best baseline, {self.baseline}, has {self.baseline_error:.2f}."
            )
        if self.refit_reason:
            lines.append(f"A refit is due: {self.refit_reason}.")
        return lines


def score_since_fit(fitted: Fitted) -> SinceFit:
    """Score a model's forecasts from origins after its fit, and decide whether a refit is due.

    The result has its error on those, its earlier error, the best baseline's, and any reason to
    refit: that its errors have grown and are still high, or that the data has grown much.
    """
    added_steps = fitted.end - fitted.fitted_end
    has_grown = added_steps >= _REFIT_GROWTH * fitted.fitted_end > 0
    growth_reason = f"the data has grown by {added_steps:,} steps" if has_grown else ""

    log = fitted.scored_log
    actuals = log.actuals
    is_after_fit = (log.origin_rows >= fitted.fitted_end)[:, None, None]
    # Adding the two gives NaN unless there is both an outcome and a forecast.
    has_outcome = ~np.isnan(actuals + log.forecasts)
    is_recent = has_outcome & is_after_fit
    if not is_recent.any():
        return SinceFit(refit_reason=growth_reason)

    score = choose_score(fitted.task, actuals[is_recent])
    baselines = [name for name in choose_baselines(log.panel.frequency) if name != fitted.name]
    logs = {fitted.name: log} | {name: log.members[name] for name in baselines}

    def score_each(is_scored: Flags) -> dict[str, float]:
        """Score the model and each baseline where `is_scored`: origins x steps x series."""
        if not is_scored.any():
            return dict.fromkeys(logs, np.nan)
        return {
            name: score(
                actuals[is_scored], member.clip_to_limits(*fitted.task.limits).forecasts[is_scored]
            )
            for name, member in logs.items()
        }

    recent = score_each(is_recent)
    earlier = score_each(has_outcome & ~is_after_fit & is_recent.any(axis=(0, 1)))
    best_baseline = min(baselines, key=recent.__getitem__)
    scored_times = np.unique(log.target_rows[is_recent.any(axis=2)])
    error_reason = ""
    if len(scored_times) >= max(_MIN_TIMES_TO_JUDGE, log.panel.frequency.season):
        # One bad spell weighs on the scores since the fit long after it is over.
        latest_times = scored_times[-_LATEST_DAYS * log.panel.frequency.cycle :]
        latest = score_each(is_recent & np.isin(log.target_rows, latest_times)[..., None])
        if _explain_worsening(fitted.name, best_baseline, latest, earlier):
            error_reason = _explain_worsening(fitted.name, best_baseline, recent, earlier)
    return SinceFit(
        rows=int(is_recent.sum()),
        score=score.__name__,
        error=recent[fitted.name],
        backtest_error=earlier[fitted.name],
        baseline=best_baseline,
        baseline_error=recent[best_baseline],
        refit_reason=error_reason or growth_reason,
        has_worsened=bool(error_reason),
    )


def choose_score(task: Task, actuals: Floats) -> Callable[[Floats, Floats], float]:
    """Return RMSE for mostly sparse series, else WAPE, or MAE if all `actuals` are zero."""
    if task.is_mostly_sparse:
        return rmse
    return wape if actuals.any() else mae


def _explain_worsening(
    model: str, baseline: str, recent: dict[str, float], earlier: dict[str, float]
) -> str:
    """Say why the model's errors call for a refit, or return "" if they do not.

    `recent` and `earlier` map names to forecast errors, such as WAPE, since the fit and before it.
    A refit is due if the error of `model` has grown much, or if it has newly fallen behind
    `baseline`, the simple benchmark to beat.
    """
    if recent[model] > _WORSE_THAN_BACKTEST * earlier[model] > 0:
        return f"its error is {recent[model] / earlier[model]:.1f} times what it was before the fit"
    was_beaten_before = earlier[model] > earlier[baseline]
    if recent[model] > _WORSE_THAN_BASELINE * recent[baseline] and not was_beaten_before:
        return f"{baseline} now has less error"
    return ""


def require_fitted_frequency(task: Task, source: Source, fitted_freq: str | None) -> None:
    """Refuse data at another frequency than that of the fit, if the model has recorded it."""
    freq = task.panel.frequency.offset.freqstr
    if fitted_freq and freq != fitted_freq:
        raise PrevisioError(
            f"{source.history.name}: the model was fitted at the frequency '{fitted_freq}', and "
            f"this data is at '{freq}'. Give data at the same step, or fit anew."
        )


def require_compatible(fitted: Fitted, task: Task, source: Source) -> None:
    """Refuse a task with another frequency, a longer horizon, or series the model cannot take."""
    require_fitted_frequency(task, source, fitted.task.panel.frequency.offset.freqstr)
    if task.horizon > fitted.task.horizon:
        raise PrevisioError(
            f"The model was fitted for {fitted.task.horizon} steps, not {task.horizon}. Lower the "
            "horizon, or fit anew."
        )
    if fitted.model.is_tied_to_its_series and task.panel.ids != fitted.task.panel.ids:
        differing = sorted(set(task.panel.ids) ^ set(fitted.task.panel.ids))
        raise PrevisioError(
            f"{source.history.name}: {fitted.name} forecasts only the series of its fit, and all "
            f"together. This table differs in: {format_names(differing)}. Give the same series, "
            "or fit anew."
        )


def reconcile_revisions(fitted: Fitted, task: Task, source: Source) -> tuple[Fitted, Task]:
    """Compare the past values in the newer `task` with those that the model has for those times.

    Return the model without the past forecasts of series that have been rescaled, as those would be
    misjudged, and the task with a warning of them. Values so far off that they are other data are
    refused, in an error that names the table of `source`.
    """
    old = fitted.task.panel
    new = task.panel
    new_rows = new.times.get_indexer(convert_to_zone(old.times, new.times.tz))
    new_columns = pd.Index(new.ids).get_indexer(pd.Index(old.ids))
    is_shared_time = new_rows >= 0
    is_shared_series = new_columns >= 0
    shared_ids = np.array(old.ids)[is_shared_series]
    notes = []
    if task.groups and not is_shared_series.all():
        absent = format_names(np.array(old.ids)[~is_shared_series])
        notes.append(f"WARNING: the sums leave out the series that this table lacks: {absent}.")

    old_log_sizes = _take_log_sizes(old.y[is_shared_time][:, is_shared_series])
    new_values = new.y[new_rows[is_shared_time]][:, new_columns[is_shared_series]]
    new_log_sizes = _take_log_sizes(new_values)
    if old_log_sizes.size:
        _refuse_other_data(old_log_sizes, new_log_sizes, shared_ids, source.history.name)

    # Only the part of the past that the logged forecasts are for matters.
    first_origin = fitted.members[fitted.name].origin_rows.min(initial=len(old.times))
    compared_steps = max(len(old.times) - first_origin, _MIN_RESCALED_VALUES)
    log_ratios = (new_log_sizes - old_log_sizes)[-compared_steps:]
    if len(log_ratios) >= _MIN_RESCALED_VALUES and log_ratios.size:
        rescaled = shared_ids[np.abs(windows.median(log_ratios)) > np.log(_RESCALED_FACTOR)]
        is_rescaled = np.isin(old.ids, rescaled)
        members = {name: log.mask_forecasts(is_rescaled) for name, log in fitted.members.items()}
        fitted = replace(fitted, members=members)
        if len(rescaled):
            notes.append(
                f"WARNING: most past values of these have changed: {format_names(rescaled)}. Their "
                "earlier forecasts are not scored, and do not set their intervals. Fit anew."
            )
    return fitted, replace(task, notes=[*task.notes, *notes])


def _take_log_sizes(values: Floats) -> Floats:
    """Return the logarithms of the absolute values, with NaN for zeros."""
    return np.log(np.where(values == 0, np.nan, np.abs(values)))


def _refuse_other_data(
    old_log_sizes: Floats, new_log_sizes: Floats, ids: Iterable[str], table_name: str
) -> None:
    """Refuse a table in which most series' known values move far away from their usual level.

    Both arrays are logarithms of absolute values, as times x series: the model's stored ones, and
    the new table's at the same times. `ids` names their columns. The usual level is a series'
    median in `old_log_sizes`. A correction moves values toward that level.
    """
    is_changed = np.abs(new_log_sizes - old_log_sizes) > 0
    if not is_changed.any():
        return
    usual_level = windows.median(old_log_sizes)
    old_level = windows.median(np.where(is_changed, old_log_sizes, np.nan))
    new_level = windows.median(np.where(is_changed, new_log_sizes, np.nan))
    factors = np.exp(np.abs(new_level - old_level))
    moves_away = np.abs(new_level - usual_level) > np.abs(old_level - usual_level)
    has_enough_changes = is_changed.sum(axis=0) >= _MIN_OTHER_DATA_VALUES
    is_other_data = (factors > _OTHER_DATA_FACTOR) & moves_away & has_enough_changes
    if is_other_data.mean() > 0.5:
        raise PrevisioError(
            f"{table_name}: its values differ by a factor of about "
            f"{np.median(factors[is_other_data]):,.0f} from those that the model has for the same "
            f"times, in {format_names(np.array(ids)[is_other_data])}. Check its column of "
            "values and its unit, or fit anew."
        )
