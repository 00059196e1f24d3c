"""The errors by which a sweep chooses. Both are MAPE, and neither reads a test year."""

from functools import partial

import numpy as np

from previsio.evaluation import scores
from previsio.models.drivers.regression import fit_regression
from previsio.pipeline.study import Study
from previsio.pipeline.validation import by, on_warm_up
from previsio.runtime.arrays import Floats
from previsio.studies.annual.backtest import build, training_panel
from previsio.studies.annual.paper import region_rows
from previsio.studies.annual.settings import DRIVERS, Annual, RegressionSettings
from previsio.sweeps.validation import Validation

_FOLDS = 4


def paper(study: Study[Annual], name: str) -> Validation:
    """Cross-validated over each region's fitted years."""
    fitted = [rows[~rows["is_test"]] for rows in region_rows(study).values()]
    regions = [(rows[DRIVERS].to_numpy(), rows["y"].to_numpy()) for rows in fitted]
    error = partial(_cross_validated, regions, study.general.seed)
    return Validation(lambda trial: trial.settings.models[name], error)


def backtest(study: Study[Annual], name: str) -> Validation:
    panel, plan = training_panel(study, name), study.settings.backtest
    return on_warm_up(partial(build, name=name), by(scores.mape), panel, plan)


def _cross_validated(
    regions: list[tuple[Floats, Floats]], seed: int, settings: RegressionSettings
) -> float:
    errors = [
        scores.mape(y[held], fit_regression(settings, x[~held], y[~held], seed)(x[held]))
        for x, y in regions
        for held in np.arange(len(y)) % _FOLDS == np.arange(_FOLDS)[:, None]
    ]
    return float(np.mean(errors))
