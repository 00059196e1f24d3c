"""What each MLflow run of the study shows: its figure, and the scores that the thesis published."""

from pathlib import Path

import pandas as pd

from previsio.pipeline.entries import FORECAST, PAPER
from previsio.pipeline.reports.report import training_note
from previsio.pipeline.reports.run_notes import Published
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting.canvas import draw_figure
from previsio.reporting.forecast_figures import draw_drivers, draw_forecast, put_legend_below
from previsio.reporting.prediction_figures import draw_diagnosis
from previsio.runtime.files import read_csv, read_parquet
from previsio.studies.barcelona import features
from previsio.studies.barcelona.settings import CITY, Barcelona


def published_scores(study: Study[Barcelona], run: RunRecord) -> Published:
    """Return the thesis's scores for the run's model, with a note on how our training differs."""
    figures = study.published["models"].get(run.model, {})
    scores = {key: value for key, value in figures.items() if key != "effort"}
    return Published(scores, describe_training(study, run), figures.get("effort", {}))


def describe_training(study: Study[Barcelona], run: RunRecord) -> str:
    """Say how a run's training differs from the thesis's, and if its batch norm sees test rows."""
    notes = [training_note(run, study.published["models"].get(run.model, {}).get("effort", {}))]
    if run.params.get("batch_norm") == "test_rows" and not run.is_diverged:
        notes.append("its batch norm lets test rows see each other, so it cannot forecast this way")
    return "; ".join(filter(None, notes))


def draw_thesis(study: Study[Barcelona], run: RunRecord) -> list[Path]:
    """Draw a model's diagnostics on the shuffled test rows, and return the figure's path."""
    path = study.layout.model_figure(PAPER, run.model)
    title = f"{run.model} on the shuffled test rows"
    with draw_figure(path, title, study.generated, (14, 4.4)) as figure:
        draw_diagnosis(figure, study.load_predictions(run), run.curves, "kWh")
    return [path]


def draw_city(study: Study[Barcelona], run: RunRecord) -> list[Path]:
    """Draw the city's forecast and each driver's mean effect, and return the figure's path."""
    layout, total = study.layout, features.load_panel(study)[0].total(CITY)
    observed = pd.DataFrame({"ds": total.times, "y": total.y[:, 0]})
    rows = read_parquet(layout.predictions(FORECAST, "auto"))
    drivers = read_csv(layout.table("drivers"))
    # The first of the drivers is the level that the others move.
    driver_effects = drivers[drivers["unique_id"] == CITY].select_dtypes("number").iloc[:, 1:]
    path = layout.figure(FORECAST, "city")
    with draw_figure(path, "The city after the data ends", study.generated, (14, 4.8)) as figure:
        forecast_axes, driver_axes = figure.subplots(1, 2, width_ratios=[2.4, 1])
        shown_slots = 2 * study.settings.backtest.horizon
        draw_forecast(forecast_axes, rows[rows["unique_id"] == CITY], observed.tail(shown_slots))
        forecast_axes.set_ylabel("kWh per six-hour slot")
        put_legend_below(forecast_axes)
        means = {str(name): float(value) for name, value in driver_effects.mean().items()}
        draw_drivers(driver_axes, means, "Mean move from the recent level (kWh)")
    return [path]
