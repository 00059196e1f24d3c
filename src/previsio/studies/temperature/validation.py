"""A sweep of a forecaster chooses by its RMSE before the test months."""

from functools import partial
from typing import Any

from previsio.evaluation import scores
from previsio.models.core.forecaster import Forecaster
from previsio.pipeline.backtests import build_forecaster
from previsio.pipeline.study import Study
from previsio.pipeline.validation import by, on_warm_up
from previsio.studies.temperature.data import readings
from previsio.studies.temperature.settings import Temperature
from previsio.sweeps.validation import Validation


def arima(study: Study[Temperature], name: str) -> Validation:
    def build(trial: Study[Temperature]) -> Forecaster[Any]:
        return trial.build("sarima", trial.settings.arima[name])

    return on_warm_up(build, by(scores.rmse), readings.load(study), study.settings.backtest)


def backtest(study: Study[Temperature], name: str) -> Validation:
    build = partial(build_forecaster, name=name)
    return on_warm_up(build, by(scores.rmse), readings.load(study), study.settings.backtest)
