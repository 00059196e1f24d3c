"""The figure of a user's forecast."""

from pathlib import Path

from previsio.figures.largest_series import forecast_figure
from previsio.pipeline.entries import FORECAST
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.files import read_parquet
from previsio.studies.own.data import load_task
from previsio.studies.own.settings import Own


def draw_forecast(study: Study[Own], run: RunRecord) -> list[Path]:
    layout, name = study.layout, study.settings.model
    path, title = layout.figure(FORECAST, "series"), f"{layout.study}: forecast by {name}"
    rows = read_parquet(layout.predictions(FORECAST, name))
    forecast_figure(load_task(study)[1].panel, rows, title, None, path, study.generated)
    return [path]
