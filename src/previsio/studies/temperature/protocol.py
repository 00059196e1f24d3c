"""The readings that a forecaster gets at rolling origins, and how a sweep is scored on them.

The thesis's scores.
"""

import pandas as pd

from previsio.evaluation import scores
from previsio.evaluation.backtest import planned_origins
from previsio.pipeline.entries import Entry
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation, by, on_warm_up
from previsio.series.panel import Panel
from previsio.studies.temperature import data
from previsio.studies.temperature.settings import Temperature


def validation(study: Study[Temperature], entry: Entry) -> Validation:
    """A sweep, of an ARIMA too, chooses by the RMSE before the test months."""
    panel, plan = panel_for(study, entry), study.settings.backtest
    return on_warm_up(Entry.forecaster, by(scores.rmse), panel, plan)


def is_thesis_lstm(entry: Entry) -> bool:
    return entry.group.is_borrowed and entry.family == "lstm"


def panel_for(study: Study[Temperature], entry: Entry) -> Panel:
    """The thesis's LSTMs learn from the years that it gave them."""
    panel = data.load(study)
    if not is_thesis_lstm(entry):
        return panel
    plan, length = study.settings.backtest, len(panel.times)
    recent = panel.history(length, int((panel.times.year < study.settings.split.first_year).sum()))
    # A short history leaves room for fewer origins, and every model must have the same ones.
    counts = [len(planned_origins(own, plan)[0]) for own in (recent, panel) if len(own.times)]
    return recent if counts == counts[-1:] * 2 else panel


def point_scores(rows: pd.DataFrame) -> dict[str, float]:
    y, forecast = rows["y"].to_numpy(), rows["forecast"].to_numpy()
    rmse = scores.rmse(y, forecast)
    return {"rmse": rmse, "mse": rmse**2, "mae": scores.mae(y, forecast)}
