"""The comparison that the thesis lacks: every kind of model on the same origins."""

from previsio.evaluation import scores
from previsio.pipeline.backtests import run_forecaster
from previsio.pipeline.entries import Entry
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation, by, on_warm_up
from previsio.pipeline.tracking.record import RunRecord
from previsio.studies.temperature.data import readings
from previsio.studies.temperature.settings import Temperature


def train(study: Study[Temperature], entry: Entry) -> RunRecord:
    return run_forecaster(study, entry, entry.forecaster(), readings.load(study))


def validation(study: Study[Temperature], entry: Entry) -> Validation:
    """A sweep, of an ARIMA too, chooses by the RMSE before the test months."""
    panel, plan = readings.load(study), study.settings.backtest
    return on_warm_up(Entry.forecaster, by(scores.rmse), panel, plan)
