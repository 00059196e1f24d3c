"""The errors by which a sweep chooses. All are RMSE, from before the test months."""

from typing import Any

import numpy as np

from previsio import scores
from previsio.backtesting.periods import planned_origins
from previsio.backtesting.run import build_forecaster
from previsio.backtesting.validation import warm_up_pairs
from previsio.forecasting.base import Forecaster
from previsio.studies.temperature import readings
from previsio.studies.temperature.settings import Temperature
from previsio.study import Study


def arima(study: Study[Temperature], name: str) -> float:
    return _before_periods(study, study.build("sarima", study.settings.arima[name]))


def backtest(study: Study[Temperature], name: str) -> float:
    return _before_periods(study, build_forecaster(study, name))


def lstm(study: Study[Temperature], name: str) -> float:
    from previsio.neural.window_model import WindowModel
    from previsio.studies.temperature.lstm import split_positions

    panel, settings = readings.load(study), study.settings.lstm[name]
    start, validation, test = split_positions(panel.times, study.settings.split)
    model = WindowModel(settings, study.general.seed, settings.outputs, settings.lookahead)
    curves = model.fit(panel.y[start:test], panel.times[start:test], test - validation)
    return float(np.sqrt(np.nanmin(curves["validation_loss"])) * model.network.span.item())


def _before_periods(study: Study[Temperature], model: Forecaster[Any]) -> float:
    panel, plan = readings.load(study), study.settings.backtest
    return scores.rmse(*warm_up_pairs(model, panel, *planned_origins(panel, plan), plan))
