"""The test on the future: forecasts of each postal code, in the years after the training."""

from functools import partial
from typing import Any

import numpy as np

from previsio.evaluation import scores
from previsio.models.core.adapter import RegressorForecaster
from previsio.models.core.forecaster import Forecaster
from previsio.pipeline.backtests import forecaster_job, select_backtest_plan
from previsio.pipeline.entries import PAPER, Entry
from previsio.pipeline.jobs import Job
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation, by, on_warm_up
from previsio.runtime.arrays import Floats
from previsio.series.panel import Future, Panel
from previsio.studies.barcelona import features
from previsio.studies.barcelona.features import date_inputs
from previsio.studies.barcelona.networks import seed_by_name, use_running_batch_norm
from previsio.studies.barcelona.settings import CITY, INPUTS, Barcelona


def train(study: Study[Barcelona], entry: Entry) -> Job:
    """Make the job that backtests one forecaster, by postal code and for the city's total."""
    # Batch norm over all test rows would show each forecast the inputs of later ones.
    entry = use_running_batch_norm(entry)
    return forecaster_job(
        study, entry, build_forecaster(study, entry), features.load_panel(study)[0], CITY
    )


def validation(study: Study[Barcelona], entry: Entry) -> Validation:
    """Return how a sweep's trials are scored: by WAPE on the warm-up origins."""
    history, plan = features.load_panel(study)[0], select_backtest_plan(study, entry)
    return on_warm_up(partial(build_forecaster, study), by(scores.wape), history, plan)


def build_forecaster(study: Study[Barcelona], entry: Entry) -> Forecaster[Any]:
    """Build the unfitted forecaster for `entry`, a model's item in params.yaml.

    A tabular regressor is wrapped, and gets the thesis's inputs: calendar, weather and postal code.
    The family "dropout" is Monte Carlo dropout on the thesis's LSTM that the entry names. Each LSTM
    gets a seed of its own, so that networks of one shape do not start alike.
    """
    if entry.family == "dropout":
        # The stored network has seen the future, so this one is trained anew.
        network = seed_by_name(study.models(PAPER)[entry.settings.network]).build()
        model = use_running_batch_norm(entry).build(network=network)
        return RegressorForecaster(entry.covariates, model, thesis_inputs)
    return seed_by_name(entry).forecaster(inputs=thesis_inputs)


def thesis_inputs(history: Panel, when: Future) -> dict[str, Floats]:
    """Return the thesis's inputs at the times `when`, each broadcastable to times x series.

    They are the calendar, the postal code, and whichever of the weather and the holiday flag `when`
    knows: 15 at most. None is a past value of the demand.
    """
    dates = {
        name: values[:, None].astype(float) for name, values in date_inputs(when.times).items()
    }
    columns = {**when.known, **dates, "postal_code": np.array(history.ids, float)}
    return {name: columns[name] for name in INPUTS if name in columns}
