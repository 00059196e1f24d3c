"""`auto` with the pretrained member, beside `auto` alone and `chronos` alone. It takes hours.

Name public tasks, `barcelona`, `temperature` or `speed` to run only those. Each replaces its own
rows of the tables. With `--earlier`, tasks are scored on the windows to develop on, and not kept.
"""

import sys
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.inputs import barcelona_panel, entries_of, settings_of, temperature_panel
from benchmarks.measure import PREVISIO, measure, show
from benchmarks.public import fetch_tasks, run_task
from benchmarks.public_tasks import TASKS, gefcom
from previsio import Predictor, Result
from previsio.ensemble.auto import Auto
from previsio.evaluation.backtest import by_period_and_horizon
from previsio.evaluation.leaderboard import score_forecasts, scored_rows
from previsio.models.pretrained.forecaster import Chronos
from previsio.models.pretrained.settings import ChronosSettings
from previsio.pipeline.backtests import planned_backtest
from previsio.predictor.reading import read_task
from previsio.predictor.task import Schedule
from previsio.reading.options import Options

BOTH, SEEN_IN_TRAINING, EVERY = "auto with chronos", "m4_hourly", 10
PANELS = {"barcelona": barcelona_panel, "temperature": temperature_panel}
#: With its defaults, `chronos` alone would take five times as long on Barcelona's 42 series.
ALONE = {
    "barcelona": ChronosSettings(
        context=1024, known_ahead=["holiday", "temperature"], past_only=[]
    ),
    "temperature": ChronosSettings(),
}


def alone(history: pd.DataFrame, horizon: int, future: pd.DataFrame | None, **options) -> Result:
    """Without a backtest, as its quantiles are its own."""
    task = read_task(history, horizon, Options(quantile=options["quantile"]), future)[1]
    untested = replace(task, planned=Schedule.before_the_end(task.panel, task.schedule.plan, 0))
    return Predictor(horizon, model="chronos").fit_task(untested, once=True).predict()


def on_task(name: str, earlier: bool) -> list[dict]:
    """On the test windows, the scores of `auto` alone are those that `BENCH=public` has kept."""
    task, kept = TASKS[name], ["mase", "wql", "coverage_80", "coverage_95"]
    public = pd.read_csv("metrics/benchmarks/public.csv", index_col="task")
    scores = {
        "auto": run_task(task, earlier) if earlier else public.loc[name],
        "chronos": run_task(task, earlier, run=alone),
        BOTH: run_task(task, earlier, pretrained=True),
    }
    return [
        {"task": name, "model": model, "seen_in_training": name == SEEN_IN_TRAINING}
        | {key: own[key] for key in kept}
        for model, own in scores.items()
    ]


def on_study(name: str) -> list[dict]:
    """From every tenth origin, with as many days between the refits as the study has."""
    whole = settings_of(name).backtest
    fewer = {"warm_up": whole.warm_up // EVERY, "refit": whole.refit and whole.refit // EVERY}
    plan = whole.model_copy(update={"step": EVERY * whole.step, **fewer})
    entry = entries_of("backtest", "auto", name)[0]
    models = {
        "auto": Auto(entry.settings, entry.seed),
        "chronos": Chronos(ALONE[name]),
        BOTH: Auto(entry.settings.model_copy(update={"pretrained": ChronosSettings()}), entry.seed),
    }
    kept, panel = ["wape", "rmse", "coverage_95", "interval_score_95"], PANELS[name]()
    return [
        {"task": name, "period": period, "horizon": horizon, "model": label}
        | {key: value for key, value in score_forecasts(part).items() if key in kept}
        for label, model in models.items()
        for period, horizon, part in by_period_and_horizon(
            scored_rows(*planned_backtest(model, panel, plan)), plan
        )
    ]


def speed() -> list[dict]:
    """The command on two years of one hourly series with its temperature, a week ahead."""
    table = gefcom("2012").tail(2 * 8760 + 168).reset_index(drop=True)
    table.loc[2 * 8760 :, "y"] = np.nan
    with TemporaryDirectory() as folder:
        table.to_parquet(file := Path(folder, "load.parquet"))
        words = [PREVISIO, "forecast", file, "--horizon", "7d", "--out", Path(folder, "out.csv")]
        costs = {"auto": measure(*words), BOTH: measure(*words, "--pretrained")}
    return [{"model": model, **asdict(cost)} for model, cost in costs.items()]


def keep(rows: list[dict], name: str) -> pd.DataFrame:
    """In place of the table's rows for the same task."""
    path = Path("metrics/benchmarks", f"{name}.csv")
    earlier = pd.read_csv(path).to_dict("records") if path.exists() else []
    order = [*TASKS, *PANELS]
    rows = [row for row in earlier if row["task"] != rows[0]["task"]] + rows
    show(rows := sorted(rows, key=lambda row: order.index(row["task"])), name, decimals=4)
    return pd.DataFrame(rows)


def print_ratios(table: pd.DataFrame) -> None:
    unseen = table[~table["seen_in_training"]].pivot(index="task", columns="model")
    if unseen.empty:
        return
    print(f"\n{BOTH} over each of the others, as geometric means of {len(unseen)} tasks:")
    for score in ("mase", "wql"):
        ratios = np.exp(np.log(unseen[score].rdiv(unseen[score][BOTH], axis=0)).mean())
        print(score, ratios.drop(BOTH).round(3).to_dict())


def main(arguments: list[str]) -> None:
    fetch_tasks()
    is_earlier = "--earlier" in arguments
    for name in [own for own in arguments if own != "--earlier"] or [*TASKS, *PANELS, "speed"]:
        if name == "speed":
            show(speed(), "pretrained_speed")
        elif name in PANELS:
            keep(on_study(name), "pretrained_studies")
        elif is_earlier:
            print(pd.DataFrame(on_task(name, earlier=True)).round(4).to_string(index=False))
        else:
            print_ratios(keep(on_task(name, earlier=False), "pretrained_public"))


if __name__ == "__main__":
    main(sys.argv[1:])
