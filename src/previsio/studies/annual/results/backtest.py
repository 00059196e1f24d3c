"""The leaderboard of the backtest, and its error by lead time and by country."""

from previsio.pipeline.reports import backtest_tables
from previsio.pipeline.study import Study
from previsio.studies.annual.settings import Annual

_FIRST = ["model", "mape", "coverage_80", "coverage_95"]


def evaluate(study: Study[Annual]) -> None:
    forecasts = backtest_tables.read_forecasts(study)
    table = backtest_tables.study_leaderboard(study, forecasts, "mape")
    backtest_tables.write_table(
        study, table.assign(drivers="true future values"), "backtest", _FIRST
    )
    backtest_tables.write_by_step(study, forecasts, "mape", "Years ahead", study.settings.backtest)
    backtest_tables.write_by_series(study, forecasts)
