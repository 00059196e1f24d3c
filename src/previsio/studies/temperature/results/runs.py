"""What each run shows: its figure, and what the thesis published for that model."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from previsio.figures.canvas import INK, canvas
from previsio.figures.forecasts import draw_backtest, label_dates, legend_below
from previsio.figures.predictions import draw_curves
from previsio.pipeline.reports.effort import training_note
from previsio.pipeline.reports.run_notes import Published
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.studies.temperature.settings import Temperature

_SHOWN_HOURS = 240


def published_markov(study: Study[Temperature], run: RunRecord) -> Published:
    hits, hours = map(sum, zip(*study.published["markov"]["hits"].values(), strict=True))
    return Published({"sampled.accuracy": 100 * hits / hours})


def published_arima(study: Study[Temperature], run: RunRecord) -> Published:
    return Published(study.published["arima"].get(run.model, {}))


def published_lstm(study: Study[Temperature], run: RunRecord) -> Published:
    """As in the run's own metrics, those of `batch` have the plain names."""
    figures = {
        f"{way}.{score}".removeprefix("batch."): value
        for way, scores in study.published["lstm"].get(run.model, {}).items()
        for score, value in scores.items()
    }
    return Published(figures, training_note(run, study.published["lstm_effort"]))


def draw_arima(study: Study[Temperature], run: RunRecord) -> list[Path]:
    path = study.layout.model_figure(run.table, run.model)
    with canvas(path, f"ARIMA {run.model} (°C)", study.generated, (13, 4.4)) as figure:
        draw_backtest(figure, study.predictions_of(run), study.settings.backtest.step)
    return [path]


def draw_lstm(study: Study[Temperature], run: RunRecord) -> list[Path]:
    path = study.layout.model_figure(run.table, run.model)
    with canvas(path, f"LSTM {run.model}", study.generated, (14, 4.6)) as figure:
        _draw_strategies(figure, study.predictions_of(run), run.curves)
    return [path]


def _draw_strategies(figure: Figure, rows: pd.DataFrame, curves: dict[str, list[float]]) -> None:
    series, losses = figure.subplots(1, 2, width_ratios=[2.5, 1])
    shown = rows[rows["ds"] < rows["ds"].min() + pd.Timedelta(hours=_SHOWN_HOURS)]
    # With several outputs, an hour's earliest forecast is its hardest.
    shown = shown.drop_duplicates(["strategy", "ds"])
    series.plot(shown.groupby("ds")["y"].first(), color=INK, linewidth=1, label="observed")
    for way, part in shown.groupby("strategy", sort=False):
        series.plot(part["ds"], part["forecast"], linewidth=1.2, label=way)
    series.set(title="The first days of the test", ylabel="°C")
    label_dates(series)
    legend_below(series)
    draw_curves(losses, curves, "Epoch", "MSE of the scaled temperature")
