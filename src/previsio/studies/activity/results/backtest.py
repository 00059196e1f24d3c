"""The leaderboard of the backtest."""

from previsio.pipeline.study import Study
from previsio.reporting import backtest_tables
from previsio.studies.activity.settings import Activity

_FIRST = ["model", "total_mae", "coverage_80", "coverage_95"]


def evaluate(study: Study[Activity]) -> None:
    table = backtest_tables.study_leaderboard(study, backtest_tables.read_forecasts(study), "mae")
    table = table.rename(columns={"mae": "total_mae"}).assign(data=study.settings.data_name)
    backtest_tables.write_table(study, table, "backtest", _FIRST)
