"""The leaderboards of the backtest, by postal code and for the city."""

from previsio.pipeline.entries import BACKTEST_TOTAL
from previsio.pipeline.reports import backtest_tables
from previsio.pipeline.study import Study
from previsio.studies.barcelona.settings import Barcelona

_FIRST = ["model", "period", "horizon", "wape", "coverage_80", "coverage_95"]


def evaluate(study: Study[Barcelona]) -> None:
    forecasts = backtest_tables.read_forecasts(study)
    totals = backtest_tables.read_forecasts(study, BACKTEST_TOTAL)
    for name, rows in {"backtest": forecasts, "backtest_city": totals}.items():
        table = backtest_tables.study_leaderboard(study, rows, "wape")
        backtest_tables.write_table(study, table, name, _FIRST)
    plan = study.settings.backtest
    backtest_tables.write_by_step(study, forecasts, "wape", "Six-hour slots ahead", plan)
    backtest_tables.write_by_series(study, forecasts)
    backtest_tables.write_own_intervals(study, forecasts)
