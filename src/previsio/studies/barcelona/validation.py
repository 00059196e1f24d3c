"""The errors by which a sweep chooses. None reads a test row or a scored period."""

import numpy as np
from sklearn.model_selection import train_test_split

from previsio import scores
from previsio.backtesting.periods import planned_origins
from previsio.backtesting.run import build_forecaster
from previsio.backtesting.validation import warm_up_pairs
from previsio.files import read_parquet
from previsio.studies.barcelona import panel
from previsio.studies.barcelona.raw import INPUTS
from previsio.studies.barcelona.settings import Barcelona
from previsio.study import Study


def paper(study: Study[Barcelona], name: str) -> float:
    """MAE on a fifth of the training rows."""
    (family, settings), seed = study.settings.models.entry(name), study.general.seed
    extra = {"models": study.layout.model(name).parent} if family == "dropout" else {}
    model, rows = (
        study.build(family, settings, seed, **extra),
        read_parquet(study.layout.features("paper")),
    )
    fitted, held = train_test_split(rows[~rows["is_test"]], test_size=0.2, random_state=seed)
    model.fit(fitted[INPUTS].astype(np.float32), fitted["y"].to_numpy())
    forecast = model.predict(held[INPUTS].astype(np.float32))["forecast"]
    return scores.mae(held["y"].to_numpy(), forecast.to_numpy())


def backtest(study: Study[Barcelona], name: str) -> float:
    history, plan = panel.load(study)[0], study.settings.backtest
    model = build_forecaster(study, name)
    return scores.wape(*warm_up_pairs(model, history, *planned_origins(history, plan), plan))
