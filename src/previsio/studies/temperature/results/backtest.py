"""The leaderboard of the backtest, and its error by lead time."""

from previsio.pipeline.study import Study
from previsio.reporting import backtest_tables
from previsio.studies.temperature.settings import Temperature

_FIRST = ["model", "period", "rmse", "mae", "coverage_80", "coverage_95"]


def evaluate(study: Study[Temperature]) -> None:
    forecasts = backtest_tables.read_forecasts(study)
    table = backtest_tables.study_leaderboard(study, forecasts, "rmse")
    backtest_tables.write_table(study, table, "backtest", _FIRST)
    backtest_tables.write_by_step(study, forecasts, "rmse", "Hours ahead", study.settings.backtest)
