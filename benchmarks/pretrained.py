"""`auto` with the pretrained member, beside `auto` alone and `chronos` alone. It takes an hour.

Name public tasks, `barcelona`, `temperature` or `speed` to run only those. Each replaces its own
rows of the tables. `barcelona`, the slowest, runs only if it is named. With `--earlier`, tasks are
scored on the windows to develop on, and not kept.
"""

import sys
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.inputs import (
    read_barcelona_panel,
    read_entries,
    read_settings,
    read_temperature_panel,
)
from benchmarks.measure import PREVISIO, measure_command, save_table
from benchmarks.public import fetch_tasks, score_task
from benchmarks.public_tasks import TASKS, read_gefcom
from previsio import Predictor, Result
from previsio.ensemble.auto import Auto
from previsio.evaluation.backtest import split_by_period_and_horizon
from previsio.evaluation.leaderboard import score_forecasts, tabulate_with_intervals
from previsio.models.pretrained.forecaster import Chronos
from previsio.models.pretrained.settings import ChronosSettings
from previsio.pipeline.backtests import run_planned_backtest
from previsio.predictor.reading import read_task
from previsio.predictor.task import Schedule
from previsio.reading.options import Options

BOTH = "auto with chronos"
#: Chronos-2 saw m4_hourly in its training, so its scores there would say nothing.
UNSEEN_TASKS = [name for name in TASKS if name != "m4_hourly"]
#: The studies are forecast from every tenth origin, to save time.
ORIGIN_STRIDE = 10
PANELS = {"barcelona": read_barcelona_panel, "temperature": read_temperature_panel}
#: With its defaults, `chronos` alone would take five times as long on Barcelona's 42 series.
CHRONOS_ALONE = {
    "barcelona": ChronosSettings(
        context=1024, known_ahead=["holiday", "temperature"], past_only=[]
    ),
    "temperature": ChronosSettings(),
}


def forecast_with_chronos(
    history: pd.DataFrame, horizon: int, future: pd.DataFrame | None, **options
) -> Result:
    """Forecast with Chronos alone. It gives its own quantiles, so no backtest is made."""
    task = read_task(history, horizon, Options(quantile=options["quantile"]), future)[1]
    untested = replace(task, planned=Schedule.lead_up_to_end(task.panel, task.schedule.plan, 0))
    return Predictor(horizon, model="chronos").fit_task(untested).predict()


def score_public_task(name: str, earlier: bool) -> list[dict]:
    """Return a row of scores for `auto`, Chronos and both together, on one public task.

    `earlier` takes the windows to develop on. On the test's, `auto`'s row comes from public.csv.
    """
    task = TASKS[name]
    columns = ["mase", "wql", "coverage_80", "coverage_95"]
    public = pd.read_csv("metrics/benchmarks/public.csv", index_col="task")
    scores = {
        "auto": score_task(task, earlier) if earlier else public.loc[name],
        "chronos": score_task(task, earlier, run=forecast_with_chronos),
        BOTH: score_task(task, earlier, pretrained=True),
    }
    return [
        {"task": name, "model": model} | {key: model_scores[key] for key in columns}
        for model, model_scores in scores.items()
    ]


def score_study(name: str) -> list[dict]:
    """Return the scores of `auto`, Chronos and both together, in a study's test on the future.

    It uses every tenth origin, with as many days between the refits as the study has.
    """
    study_plan = read_settings(name).backtest
    fewer = {
        "warm_up": study_plan.warm_up // ORIGIN_STRIDE,
        "refit": study_plan.refit and study_plan.refit // ORIGIN_STRIDE,
    }
    plan = study_plan.model_copy(update={"step": ORIGIN_STRIDE * study_plan.step, **fewer})
    entry = read_entries("backtest", "auto", name)[0]
    models = {
        "auto": Auto(entry.settings, entry.seed),
        "chronos": Chronos(CHRONOS_ALONE[name]),
        BOTH: Auto(entry.settings.model_copy(update={"pretrained": ChronosSettings()}), entry.seed),
    }
    columns = ["wape", "rmse", "coverage_95", "interval_score_95"]
    panel = PANELS[name]()
    return [
        {"task": name, "period": period, "horizon": horizon, "model": label}
        | {key: value for key, value in score_forecasts(part).items() if key in columns}
        for label, model in models.items()
        for period, horizon, part in split_by_period_and_horizon(
            tabulate_with_intervals(*run_planned_backtest(model, panel, plan)), plan
        )
    ]


def measure_speed() -> list[dict]:
    """Return the command's cost with and without --pretrained, on two years of hourly load."""
    table = read_gefcom("2012").tail(2 * 8760 + 168).reset_index(drop=True)
    table.loc[2 * 8760 :, "y"] = np.nan
    with TemporaryDirectory() as folder:
        file = Path(folder, "load.parquet")
        table.to_parquet(file)
        words = [PREVISIO, "forecast", file, "--horizon", "7d", "--out", Path(folder, "out.csv")]
        costs = {"auto": measure_command(*words), BOTH: measure_command(*words, "--pretrained")}
    return [{"model": model, **asdict(cost)} for model, cost in costs.items()]


def replace_task_rows(rows: list[dict], name: str) -> pd.DataFrame:
    """Save one task's `rows` in the table `name`, in place of its old ones. Return the table."""
    path = Path("metrics/benchmarks", f"{name}.csv")
    old_rows = pd.read_csv(path).to_dict("records") if path.exists() else []
    order = [*TASKS, *PANELS]
    rows = [row for row in old_rows if row["task"] != rows[0]["task"]] + rows
    rows.sort(key=lambda row: order.index(row["task"]))
    save_table(rows, name, decimals=4)
    return pd.DataFrame(rows)


def print_ratios(table: pd.DataFrame) -> None:
    """Print the combined model's MASE and WQL over each other model's, on the unseen tasks."""
    unseen = table.pivot(index="task", columns="model")
    print(f"\n{BOTH} over each of the others, as geometric means of {len(unseen)} tasks:")
    for score in ("mase", "wql"):
        ratios = np.exp(np.log(unseen[score].rdiv(unseen[score][BOTH], axis=0)).mean())
        print(score, ratios.drop(BOTH).round(3).to_dict())


def main(arguments: list[str]) -> None:
    is_earlier = "--earlier" in arguments
    names = [word for word in arguments if word != "--earlier"]
    choices = [*UNSEEN_TASKS, *PANELS, "speed"]
    if unknown := [name for name in names if name not in choices]:
        sys.exit(f"{unknown[0]} is not measured here. Choose from: {', '.join(choices)}.")
    fetch_tasks()
    for name in names or [*UNSEEN_TASKS, "temperature", "speed"]:
        if name == "speed":
            save_table(measure_speed(), "pretrained_speed")
        elif name in PANELS:
            replace_task_rows(score_study(name), "pretrained_studies")
        elif is_earlier:
            print(
                pd.DataFrame(score_public_task(name, earlier=True)).round(4).to_string(index=False)
            )
        else:
            print_ratios(
                replace_task_rows(score_public_task(name, earlier=False), "pretrained_public")
            )


if __name__ == "__main__":
    main(sys.argv[1:])
