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
    task = load_task(study)[1]
    plan = task.schedule.plan
    forecasts = dict(backtest_tables.read_forecasts(study))
    for name, log in task.baselines.items():
        rows = rows_of(log, task, plan.warm_up)
        write_parquet(rows, study.layout.predictions(BASELINES, name))
        forecasts[name] = rows
    table = ranked(forecasts, task, plan).assign(period="latest", horizon=f"{plan.horizon} steps")
    table = backtest_tables.with_diverged(study, table)
    backtest_tables.write_table(
        study, table, BACKTEST, ["model", "wape", "coverage_80", "coverage_95"]
    )
    backtest_tables.write_by_step(study, forecasts, "wape", "Steps ahead", plan)
    # With under a year of data, last year is no baseline.
    return [
        study.record_run(
            BACKTEST,
            name,
            "baseline",
            settings.model_dump(exclude_none=True) | {"backtest": plan.model_dump()},
            stored_in=BASELINES,
            metrics=backtest_metrics(forecasts[name], plan),
        )
        for name, settings in baselines_for(task.panel.frequency).items()
        if name in set(table["model"])
    ]
