"""The leaderboard of a user's forecasters and the baselines."""

from previsio.models.baselines import baselines_for
from previsio.pipeline.backtests import backtest_metrics
from previsio.pipeline.entries import BACKTEST, BASELINES
from previsio.pipeline.reports import backtest_tables
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.predictor.scoring import ranked, rows_of
from previsio.runtime.files import write_parquet
from previsio.studies.own.data import load_task
from previsio.studies.own.settings import Own


def evaluate(study: Study[Own]) -> list[RunRecord]:
    """It gives the baselines' runs, as no other stage makes their forecasts."""
    task, runs = load_task(study)[1], []
    plan = task.schedule.plan
    baselines = baselines_for(task.panel.frequency)
    forecasts = dict(backtest_tables.read_forecasts(study))
    for name, log in task.baselines.items():
        rows = rows_of(log, task, plan.warm_up)
        write_parquet(rows, study.layout.predictions(BASELINES, name))
        forecasts[name] = rows
        params = baselines[name].model_dump(exclude_none=True)
        params["backtest"] = plan.model_dump()
        metrics = backtest_metrics(rows, plan)
        runs.append(
            study.record_run(
                BACKTEST, name, "baseline", params, stored_in=BASELINES, metrics=metrics
            )
        )
    table = ranked(forecasts, task, plan).assign(period="latest", horizon=f"{plan.horizon} steps")
    table = backtest_tables.with_diverged(study, table)
    backtest_tables.write_table(
        study, table, BACKTEST, ["model", "wape", "coverage_80", "coverage_95"]
    )
    backtest_tables.write_by_step(study, forecasts, "wape", "Steps ahead", plan)
    # With under a year of data, last year is no baseline.
    return [run for run in runs if run.model in set(table["model"])]
