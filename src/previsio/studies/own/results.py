"""The leaderboard of a user's forecasters and the baselines."""

from previsio.models.baselines import baselines_for
from previsio.pipeline.backtests import backtest_metrics
from previsio.pipeline.entries import BACKTEST, BASELINES
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting import backtest_tables
from previsio.runtime.files import write_parquet
from previsio.studies.own.data import load_holdout
from previsio.studies.own.settings import Own


def evaluate(study: Study[Own]) -> list[RunRecord]:
    """It gives the baselines' runs, as no other stage makes their forecasts."""
    holdout, runs = load_holdout(study), []
    baselines = baselines_for(holdout.problem.panel.frequency)
    forecasts = dict(backtest_tables.read_forecasts(study))
    for name, rows in holdout.baseline_forecasts().items():
        write_parquet(rows, study.layout.predictions(BASELINES, name))
        forecasts[name] = rows
        params = baselines[name].model_dump(exclude_none=True)
        params["backtest"] = holdout.plan.model_dump()
        metrics = backtest_metrics(rows, holdout.plan)
        runs.append(
            study.record_run(
                BACKTEST, name, "baseline", params, stored_in=BASELINES, metrics=metrics
            )
        )
    table = holdout.leaderboard(forecasts).assign(
        period="latest", horizon=f"{holdout.plan.horizon} steps"
    )
    table = backtest_tables.with_diverged(study, table)
    backtest_tables.write_table(
        study, table, BACKTEST, ["model", "wape", "coverage_80", "coverage_95"]
    )
    backtest_tables.write_by_step(study, forecasts, "wape", "Steps ahead", holdout.plan)
    return runs
