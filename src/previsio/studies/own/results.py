"""The leaderboard of a user's forecasters and the baselines."""

from previsio.models.baselines import baselines_for
from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.study import Study
from previsio.reporting import backtest_tables
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import (
    write_parquet,
)
from previsio.studies.own.data import load_holdout
from previsio.studies.own.settings import Own


def evaluate(study: Study[Own]) -> None:
    holdout = load_holdout(study)
    forecasts = dict(backtest_tables.read_forecasts(study))
    if taken := forecasts.keys() & baselines_for(holdout.problem.panel.frequency).keys():
        raise PrevisioError(f"params.yaml: {taken.pop()} is a baseline's name. Rename that model.")
    for name, rows in holdout.baseline_forecasts().items():
        write_parquet(rows, study.layout.predictions("baselines", name))
        forecasts[name] = rows
    table = holdout.leaderboard(forecasts).assign(
        period="latest", horizon=f"{holdout.plan.horizon} steps"
    )
    backtest_tables.write_table(
        study, table, BACKTEST, ["model", "wape", "coverage_80", "coverage_95"]
    )
    backtest_tables.write_by_step(study, forecasts, "wape", "Steps ahead", holdout.plan)
