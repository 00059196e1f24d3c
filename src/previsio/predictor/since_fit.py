"""How a model has done on the data that came after its fit, and whether to fit it again."""

from dataclasses import dataclass

import numpy as np

from previsio.evaluation.scores import mae, rmse, wape
from previsio.models.baselines import baselines_for
from previsio.predictor.fitted import Fitted
from previsio.runtime.arrays import Flags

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
