"""Why a forecast may be less sure than its backtest was."""

import numpy as np

from previsio.predictor.fitted import Fitted
from previsio.predictor.task.findings import listed
from previsio.predictor.task.task import Task
from previsio.series.covariates import drifts, is_flag

#: A doubt is worth a word once it is this share of the 80% interval's half-width.
_NOTABLE = 0.5


def doubts(fitted: Fitted) -> list[str]:
    task, log = fitted.task, fitted.log
    lines, beyond = [], beyond_the_past(task)
    tested = np.flatnonzero((log.targets[fitted.plan.warm_up :] < fitted.end).any(axis=0))
    if 0 < len(tested) < task.horizon:
        lines.append(f"The backtest reached only step {len(tested):,} of the {task.horizon:,}.")
    widened: list[str] = []
    if log.doubts is not None:
        half = (fitted.forecast.quantile(90) - fitted.forecast.quantile(10)) / 2
        is_notable = (log.doubts[-1] > _NOTABLE * half) & task.is_wanted
        widened = np.array(task.panel.ids)[is_notable.any(axis=0)].tolist()
    effect = " The intervals are wider for that." * bool(widened)
    lines += [f"WARNING: {line}, so its effect there is a guess.{effect}" for line in beyond]
    if widened and not beyond:
        lines.append(
            f"The models within {fitted.name} disagree far more than usual, so the intervals are "
            f"wider for: {listed(widened)}."
        )
    return lines


def beyond_the_past(task: Task) -> list[str]:
    """A clause for each covariate that leaves its range. One that drifts always does."""
    clauses = []
    for name, ahead in task.future.known.items():
        past = task.panel.known[name]
        if np.isnan(past).all() or np.isnan(ahead).all() or is_flag(past) or drifts(past):
            continue
        for extreme, word in ((np.nanmax, "above"), (np.nanmin, "below")):
            if extreme([extreme(ahead), extreme(past)]) != extreme(past):
                clauses.append(
                    f"{name} reaches {extreme(ahead):.4g}, and has never been {word} "
                    f"{extreme(past):.4g}"
                )
    return clauses
