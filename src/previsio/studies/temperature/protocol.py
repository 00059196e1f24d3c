"""What the study's tests share: the readings that a forecaster gets, and the thesis's scores."""

import pandas as pd

from previsio.evaluation import scores
from previsio.evaluation.backtest import plan_origins
from previsio.pipeline.entries import Entry
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation, by, on_warm_up
from previsio.series.panel import Panel
from previsio.studies.temperature import data
from previsio.studies.temperature.settings import Temperature


def validation(study: Study[Temperature], entry: Entry) -> Validation:
    """Return how a sweep's trials are scored, an ARIMA's too: by RMSE on the warm-up origins."""
    panel, plan = panel_for_model(study, entry), study.settings.backtest
    return on_warm_up(Entry.forecaster, by(scores.rmse), panel, plan)


def is_thesis_lstm(entry: Entry) -> bool:
    """Say whether a backtest's entry is one of the thesis's own networks."""
    return entry.group.is_borrowed and entry.family == "lstm"


def panel_for_model(study: Study[Temperature], entry: Entry) -> Panel:
    """Return the hourly temperatures that `entry`, a model's item in params.yaml, is backtested on.

    An LSTM of the thesis gets those from `split.first_year` on, unless that would leave it fewer
    origins than the other models. Every other model gets all the readings.
    """
    panel = data.load_panel(study)
    if not is_thesis_lstm(entry):
        return panel
    plan = study.settings.backtest
    first_row = int((panel.times.year < study.settings.split.first_year).sum())
    recent = panel.history(len(panel.times), start=first_row)
    # A short history leaves room for fewer origins, and every model must have the same ones.
    origin_counts = [
        len(plan_origins(candidate, plan)[0])
        for candidate in (recent, panel)
        if len(candidate.times)
    ]
    has_same_origins = len(origin_counts) == 2 and origin_counts[0] == origin_counts[1]
    return recent if has_same_origins else panel


def point_scores(rows: pd.DataFrame) -> dict[str, float]:
    """Return the RMSE, MSE and MAE of rows with `y` and `forecast`."""
    y, forecast = rows["y"].to_numpy(), rows["forecast"].to_numpy()
    rmse = scores.rmse(y, forecast)
    return {"rmse": rmse, "mse": rmse**2, "mae": scores.mae(y, forecast)}
