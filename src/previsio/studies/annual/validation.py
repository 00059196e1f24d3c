"""The errors by which a sweep chooses. Both are MAPE, and neither reads a test year."""

import numpy as np

from previsio import scores
from previsio.backtesting.periods import planned_origins
from previsio.backtesting.validation import warm_up_pairs
from previsio.studies.annual.backtest import build, training_panel
from previsio.studies.annual.paper import region_rows
from previsio.studies.annual.regressions import fit_regression
from previsio.studies.annual.settings import DRIVERS, Annual
from previsio.study import Study

_FOLDS = 4


def paper(study: Study[Annual], name: str) -> float:
    """Cross-validated over each region's fitted years."""
    errors = []
    for rows in region_rows(study).values():
        x, y = (rows[~rows["is_test"]][columns].to_numpy() for columns in (DRIVERS, "y"))
        for held in np.arange(len(y)) % _FOLDS == np.arange(_FOLDS)[:, None]:
            fitted = fit_regression(
                study.settings.models[name], x[~held], y[~held], study.general.seed
            )
            errors.append(scores.mape(y[held], fitted(x[held])))
    return float(np.mean(errors))


def backtest(study: Study[Annual], name: str) -> float:
    panel, plan = training_panel(study, name), study.settings.backtest
    return scores.mape(
        *warm_up_pairs(build(study, name), panel, *planned_origins(panel, plan), plan)
    )
