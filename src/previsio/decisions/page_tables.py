"""The tables of a forecast's page. A command draws them at once, and a study stores them."""

import numpy as np
import pandas as pd

from previsio.decisions.questions import Answers
from previsio.decisions.review import RunReview
from previsio.predictor.result import Result

#: In the column `scenario`, the forecast with nothing changed.
UNCHANGED = ""


def collect_page_tables(
    result: Result, review: RunReview, answers: Answers | None
) -> dict[str, pd.DataFrame]:
    """Return, by name, the tables from which a forecast's HTML page is drawn.

    They are the overview of `result` (history, forecast, scores), any `answers` on limits,
    scenarios and the budget, and from `review` the budget's progress and the meters' excess, or use
    above what was expected. `step_drivers` has `unique_id`, `position` on the page's time axis, and
    what each driver, such as a covariate, adds to that step's forecast. What a run does not have is
    left out.
    """
    overview = result.build_overview()
    # The overview's forecast, the drivers and each scenario all have the result's rows.
    keys = overview.forecast[["unique_id", "step", "position"]]
    tables = dict(vars(overview))
    # The drivers start with the series, the time and the level.
    moves = result.drivers.iloc[:, 3:]
    if not moves.empty:
        tables["step_drivers"] = moves.assign(**keys[["unique_id", "position"]])
    if answers:
        tables |= _tabulate_answers(result, answers, keys)
    estate = {
        "excess": review.excess,
        "excess_days": review.excess_days,
        "budget": answers.budget if answers else pd.DataFrame(),
        "budget_progress": review.budget_progress,
    }
    return tables | {name: table for name, table in estate.items() if len(table)}


def _tabulate_answers(
    result: Result, answers: Answers, keys: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Return the page's tables on what-if scenarios and limits: `steps`, `whole` and `periods`.

    `steps` has each scenario's forecast by step, with any limit and its chance. The others have
    totals and peaks, over the whole horizon and by period. Each row gets a `position`, its time's
    index on the page's time axis. `keys` has `unique_id, step, position` for each row of one
    scenario's forecast.
    """
    task = result.fitted.task
    if answers.limits is not None:
        columns = pd.Index([*task.panel.ids, *task.groups]).get_indexer(pd.Index(keys["unique_id"]))
        keys = keys.assign(limit=answers.limits[keys["step"] - 1, columns])
    steps = _name_scenarios(answers.forecast.filter(["scenario", "forecast", "p_above"]))
    scenario_count = len(steps) // len(keys)
    steps = steps.join(pd.concat([keys] * scenario_count, ignore_index=True))

    first_position = int((keys["position"] - keys["step"]).iloc[0]) + 1
    times = pd.DatetimeIndex(task.clock.format_times(pd.Series(task.future.times)))
    # Of an hour that the clock repeats, the first will do.
    position_of = pd.Series(first_position + np.arange(len(times)), times)[~times.duplicated()]

    def place(periods: pd.DataFrame) -> pd.DataFrame:
        """Add to a summary by period the time-axis index of each period's start and of its peak.

        With a limit, also add the expected number of steps over it.
        """
        periods = _name_scenarios(periods).assign(
            position=periods["ds"].map(position_of),
            peak_position=periods["peak_time"].map(position_of),
        )
        return _add_steps_above(periods, steps) if "p_above" in steps else periods

    periods = place(answers.by_period)
    return {
        "steps": steps,
        "whole": place(answers.overall),
        "periods": periods if answers.period else periods[:0],
    }


def _name_scenarios(table: pd.DataFrame) -> pd.DataFrame:
    """Give a table the column `scenario`, in which its first scenario is `UNCHANGED`."""
    if "scenario" not in table:
        return table.assign(scenario=UNCHANGED)
    return table.assign(scenario=table["scenario"].replace(table["scenario"].iloc[0], UNCHANGED))


def _add_steps_above(periods: pd.DataFrame, steps: pd.DataFrame) -> pd.DataFrame:
    """Return `periods` with `steps_above`, the expected number of each one's steps over the limit.

    That is the sum of the chances `p_above`, in percent, of its `steps`, however their errors are
    correlated. Both tables have `scenario, unique_id, position`. A position is an index on the time
    axis, and a period lasts until the next one's.
    """
    starts = np.unique(periods["position"])
    period_starts = starts[starts.searchsorted(steps["position"], side="right") - 1]
    keys = ["scenario", "unique_id", "position"]
    chances = steps.assign(position=period_starts).groupby(keys)["p_above"].sum(min_count=1)
    return periods.join((chances / 100).rename("steps_above"), on=keys)
