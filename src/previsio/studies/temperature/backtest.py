"""The comparison that the thesis lacks: every kind of model on the same origins."""

from previsio.pipeline.backtests import run_forecaster
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting import backtest_tables as tables
from previsio.studies.temperature.data import readings
from previsio.studies.temperature.settings import Temperature

_FIRST = ["model", "period", "rmse", "mae", "coverage_80", "coverage_95"]


def train(study: Study[Temperature], name: str) -> RunRecord:
    return run_forecaster(study, name, readings.load(study))


def evaluate(study: Study[Temperature]) -> None:
    forecasts = tables.read_forecasts(study)
    tables.write_leaderboard(study, forecasts, "backtest", "rmse", _FIRST)
    tables.write_by_step(study, forecasts, "rmse", "Hours ahead", study.settings.backtest)
