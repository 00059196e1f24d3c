"""Test a forecaster on the years after its training, and score them all."""

from previsio.pipeline.backtests import TOTAL_TABLE, run_forecaster
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting import backtest_tables as tables
from previsio.studies.barcelona.data import panel
from previsio.studies.barcelona.raw import CITY
from previsio.studies.barcelona.settings import Barcelona

_FIRST = ["model", "period", "horizon", "wape", "coverage_80", "coverage_95"]


def train(study: Study[Barcelona], name: str) -> RunRecord:
    return run_forecaster(study, name, panel.load(study)[0], CITY)


def evaluate(study: Study[Barcelona]) -> None:
    forecasts, totals = tables.read_forecasts(study), tables.read_forecasts(study, TOTAL_TABLE)
    tables.write_leaderboard(study, forecasts, "backtest", "wape", _FIRST)
    tables.write_leaderboard(study, totals, "backtest_city", "wape", _FIRST)
    tables.write_by_step(study, forecasts, "wape", "Six-hour slots ahead", study.settings.backtest)
    tables.write_by_series(study, forecasts)
