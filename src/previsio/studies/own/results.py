"""The leaderboard of a user's forecasters and the baselines."""

from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.study import Study
from previsio.reporting import backtest_tables
from previsio.runtime.files import (
    write_parquet,
)
from previsio.studies.own.data import load_holdout
from previsio.studies.own.settings import Own


def evaluate(study: Study[Own]) -> None:
    holdout = load_holdout(study)
    forecasts = dict(backtest_tables.read_forecasts(study))
    for name, rows in holdout.baseline_forecasts().items():
        write_parquet(rows, study.layout.predictions("baselines", name))
        forecasts[name] = rows
    table = holdout.leaderboard(forecasts).assign(
        period="latest", horizon=f"{holdout.plan.horizon} steps"
    )
    table = backtest_tables.with_diverged(study, table)
    backtest_tables.write_table(
        study, table, BACKTEST, ["model", "wape", "coverage_80", "coverage_95"]
    )
    backtest_tables.write_by_step(study, forecasts, "wape", "Steps ahead", holdout.plan)
