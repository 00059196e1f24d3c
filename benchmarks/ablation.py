"""What each part of `auto` earns: its backtest's scores with that part switched off.

Each task is cut before its test windows, so this may guide development. A change is the geometric
mean over the tasks, in percent. A positive one means that the part lowers the error.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.measure import save_table
from benchmarks.public import ALL_TASKS, DECILES, fetch_tasks
from previsio.ensemble.auto import Auto
from previsio.ensemble.settings import AutoSettings
from previsio.ensemble.stack import stacked
from previsio.evaluation.backtest import backtest
from previsio.evaluation.calibration import Calibrator
from previsio.evaluation.log import ForecastLog
from previsio.predictor.task import Task
from previsio.runtime.progress import show_progress
from previsio.series.frames import to_panel

TASK_NAMES = [
    *("buildings_hourly", "buildings_daily", "buildings_young", "buildings_year", "gas_daily"),
    *("bicimad_young", "m3_quarterly", "nn5_weekly", "epf_de"),
]
Switch = Callable[[], AbstractContextManager]


def flag_nothing(y: np.ndarray, _: object) -> np.ndarray:
    return np.zeros(y.shape, bool)


#: The parts that change the members' forecasts, and how to switch each off.
BEFORE_THE_STACK: dict[str, Switch] = {
    "winsorising the members": partial(
        patch, "previsio.ensemble.feasible._MOST_ERRORS_FROM_MEDIAN", 1e9
    ),
    "masking outages": partial(
        patch, "previsio.models.effects.adjustment.flag_outages", flag_nothing
    ),
    "masking bad readings": partial(
        patch, "previsio.models.effects.adjustment.flag_bad_readings", flag_nothing
    ),
    "undoing changes of level": partial(
        patch, "previsio.models.effects.level_changes._LEAST_JUMP", 1e9
    ),
    "smoothing episodes": partial(patch, "previsio.models.effects.faults._ONE_OFF_DEVIATIONS", 1e9),
}
#: Those of the stack and of the intervals.
AFTER_THE_MEMBERS: dict[str, Switch] = {
    "the stack's learning": partial(
        patch.multiple,
        "previsio.ensemble.stack",
        _SHARED_PRIOR_OUTCOMES=1e9,
        _SERIES_PRIOR_OUTCOMES=1e9,
    ),
    "each series' own weights": partial(
        patch, "previsio.ensemble.stack._SERIES_PRIOR_OUTCOMES", 1e9
    ),
    "discounting other regimes": partial(patch, "previsio.ensemble.stack._REGIME_POWER", 0),
    "intervals: the latest errors": partial(
        patch, "previsio.evaluation.conformal._LATEST_WEIGHT", 0
    ),
    "intervals: each series' correction": partial(
        patch, "previsio.evaluation.conformal._CORRECTION_RATE", 0
    ),
    "intervals: seasonal factors": partial(
        patch, "previsio.evaluation.conformal.estimate_seasonal_factors", lambda *_: 1
    ),
    "intervals: the limit after a shock": partial(
        patch, "previsio.evaluation.conformal._SUSPECT_WIDTH", 1e9
    ),
    "intervals: the limit from last year": partial(
        patch, "previsio.evaluation.yearly_limit._LEAST_YEARLY_SHARE", 2
    ),
    "intervals: a fallen series' size": partial(
        patch, "previsio.evaluation.error_scales._MOST_DROP", 1
    ),
    "intervals: the record": partial(
        patch, "previsio.evaluation.calibration._VALUES_FOR_RECORD", 1e12
    ),
}


def main(arguments: list[str]) -> None:
    fetch_tasks()
    rows = [row for name in show_progress(arguments or TASK_NAMES, "tasks") for row in ablate(name)]
    scores = pd.DataFrame(rows).set_index(["task", "part"])
    whole = scores.xs("nothing", level="part")
    changes = 100 * np.log(scores[["mase", "wql"]] / whole[["mase", "wql"]])
    changes["coverage_gap"] = scores["coverage_gap"] - whole["coverage_gap"]
    by_part = changes.drop(index="nothing", level="part").groupby("part", sort=False)
    table = by_part.mean().assign(largest_wql=by_part["wql"].max(), tasks=by_part.size())
    if arguments:
        print(table.round(2))
    else:
        save_table(table.reset_index().to_dict("records"), "ablation")


def ablate(name: str) -> Iterator[dict[str, object]]:
    """Fit `auto` once on a task, and yield its backtest's scores without each part in turn."""
    benchmark = ALL_TASKS[name]
    table = benchmark.load()
    panel = to_panel(
        table, known=[column for column in table if column not in ("unique_id", "ds", "y")]
    )
    end = len(panel.times) - benchmark.windows * benchmark.horizon
    panel = panel.history(end)
    schedule = Task(panel, panel.future(end, benchmark.horizon)).schedule
    # The last origins' covariates would lie in the test windows.
    origins = schedule.origins[schedule.origins + benchmark.horizon * bool(panel.known) <= end]
    plan = schedule.plan.model_copy(update={"refit": None})
    model = Auto(AutoSettings())
    log = backtest(model, panel, origins, plan)

    def score(part: str, variant: ForecastLog, switch: Switch = nullcontext) -> dict[str, object]:
        with switch():
            return {"task": name, "part": part} | score_log(variant, benchmark.season)

    yield score("nothing", log)
    for member, departures in log.departures.items():
        if not np.isnan(departures).all():
            others = {key: values for key, values in log.departures.items() if key != member}
            yield score(f"member `{member}`", replace(log, departures=others))
    for part, switch in BEFORE_THE_STACK.items():
        with switch():
            variant = backtest(model, panel, origins, plan, fit=False)
        yield score(part, variant)
    for part, switch in AFTER_THE_MEMBERS.items():
        yield score(part, log, switch)


def score_log(log: ForecastLog, season: int) -> dict[str, float]:
    """Stack and calibrate a log, and score the last three quarters of its origins.

    `mase` is the medians' error over that of repeating the last `season` steps. `wql` is the mean
    pinball loss of the deciles, times 100 and not scaled, as only its ratios are used.
    `coverage_gap` is the mean distance of the two intervals' coverage from their levels, in points.
    """
    since = int(log.origin_rows[len(log.origins) // 4])
    scored = Calibrator(stacked(log).log).with_bounds([80, 95], DECILES, since)
    y, bounds = scored.actuals, scored.bounds
    is_scored = ~np.isnan(y + bounds["q_50"])
    naive_errors = (
        pd.DataFrame(log.panel.y[:since]).diff(season).abs().mean().replace(0, np.nan).to_numpy()
    )
    errors = {percent: (y - bounds[f"q_{percent}"])[is_scored] for percent in DECILES}
    losses = [np.maximum(p * error, (p - 100) * error).mean() for p, error in errors.items()]
    gaps = []
    for level in (80, 95):
        is_covered = (bounds[f"lo_{level}"] <= y) & (y <= bounds[f"hi_{level}"])
        gaps.append(abs(100 * is_covered[is_scored].mean() - level))
    return {
        "mase": np.nanmean(np.abs(y - bounds["q_50"]) / naive_errors),
        "wql": np.mean(losses),
        "coverage_gap": np.mean(gaps),
    }


if __name__ == "__main__":
    main(sys.argv[1:])
