"""The view of a forecast that has just been made, with its limit, its scenarios and its drivers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from previsio.decisions.questions import Answers
from previsio.predictor.result import Result
from previsio.reporting.page.explorer import UNCHANGED, Asked, Explorer
from previsio.reporting.page.plain_words import describe_last_forecast


def build_run_explorer(
    title: str, result: Result, answers: Answers | None, texts: Mapping[str, Any]
) -> Explorer:
    """Build the page's view of a `result`. `texts` are those of `collect_page_text`."""
    overview = result.build_overview()
    # The overview's forecast, the drivers and each scenario all have the result's rows.
    keys = overview.forecast[["unique_id", "step", "position"]]
    # The drivers start with the series, the time and the level.
    moves = result.drivers.iloc[:, 3:]
    if len(result.journal_scores):
        last_score = result.journal_scores.to_dict("records")[-1]
        texts = {**texts, "last_forecast": describe_last_forecast(last_score)}
    return Explorer(
        "forecast",
        title,
        overview,
        asked=_tabulate_answers(result, answers, keys) if answers else None,
        step_drivers=None if moves.empty else moves.assign(**keys[["unique_id", "position"]]),
        **texts,
    )


def _tabulate_answers(result: Result, answers: Answers, keys: pd.DataFrame) -> Asked:
    """Put the answers' tables on the page's time axis, with the limits and the steps over them.

    `keys` has `unique_id, step, position` for each row of one scenario's forecast.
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
        periods = _name_scenarios(periods).assign(
            position=periods["ds"].map(position_of),
            peak_position=periods["peak_time"].map(position_of),
        )
        return _add_steps_above(periods, steps) if "p_above" in steps else periods

    periods = place(answers.by_period)
    return Asked(
        answers.period, steps, place(answers.overall), periods if answers.period else periods[:0]
    )


def _name_scenarios(table: pd.DataFrame) -> pd.DataFrame:
    """Give a table the column `scenario`, in which its first scenario is `UNCHANGED`."""
    if "scenario" not in table:
        return table.assign(scenario=UNCHANGED)
    return table.assign(scenario=table["scenario"].replace(table["scenario"].iloc[0], UNCHANGED))


def _add_steps_above(periods: pd.DataFrame, steps: pd.DataFrame) -> pd.DataFrame:
    """Add `steps_above`, the expected number of a period's steps over the limit.

    That is the sum of the steps' chances, however their errors are correlated. Both tables have
    `scenario, unique_id, position`, and a period lasts until the next one's position.
    """
    starts = np.unique(periods["position"])
    period_starts = starts[starts.searchsorted(steps["position"], side="right") - 1]
    keys = ["scenario", "unique_id", "position"]
    chances = steps.assign(position=period_starts).groupby(keys)["p_above"].sum(min_count=1)
    return periods.join((chances / 100).rename("steps_above"), on=keys)
