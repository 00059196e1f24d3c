"""The errors by which a sweep chooses. None reads a test row or a scored period."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from previsio.evaluation import scores
from previsio.models.core.regressor import Regressor
from previsio.pipeline.backtests import build_forecaster
from previsio.pipeline.study import Study
from previsio.pipeline.validation import by, on_warm_up
from previsio.runtime.files import read_parquet
from previsio.studies.barcelona.data import panel
from previsio.studies.barcelona.paper import build
from previsio.studies.barcelona.raw import INPUTS
from previsio.studies.barcelona.settings import Barcelona
from previsio.sweeps.validation import Validation


def paper(study: Study[Barcelona], name: str) -> Validation:
    """MAE on a fifth of the training rows."""
    rows = read_parquet(study.layout.features("paper")).query("not is_test")[["y", *INPUTS]]
    fitted, held = train_test_split(rows, test_size=0.2, random_state=study.general.seed)
    return Validation(partial(build, name=name), partial(_held_out_error, fitted, held))


def backtest(study: Study[Barcelona], name: str) -> Validation:
    history, plan = panel.load(study)[0], study.settings.backtest
    return on_warm_up(partial(build_forecaster, name=name), by(scores.wape), history, plan)


def _held_out_error(fitted: pd.DataFrame, held: pd.DataFrame, model: Regressor[Any]) -> float:
    model.fit(fitted[INPUTS].astype(np.float32), fitted["y"].to_numpy())
    forecast = model.predict(held[INPUTS].astype(np.float32))["forecast"]
    return scores.mae(held["y"].to_numpy(), forecast.to_numpy())
