"""What each MLflow run of the study shows: its figures, and the published scores."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from previsio.pipeline.reports.report import training_note
from previsio.pipeline.reports.run_notes import Published
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting.canvas import BLUE, INK, ORANGE, RED, draw_figure
from previsio.reporting.forecast_figures import draw_backtest, label_dates, put_legend_below
from previsio.reporting.prediction_figures import draw_curves
from previsio.runtime.arrays import Integers
from previsio.runtime.files import read_parquet
from previsio.studies.temperature.markov import PREDICTIONS, STATES, count_pairs
from previsio.studies.temperature.settings import Markov, Temperature

_SHOWN_HOURS = 240


def published_markov(study: Study[Temperature], run: RunRecord) -> Published:
    """Return the published accuracy of the sampled Markov chain, over all its states."""
    hits, hours = map(sum, zip(*study.published["markov"]["hits"].values(), strict=True))
    return Published({"sampled.accuracy": 100 * hits / hours})


def published_arima(study: Study[Temperature], run: RunRecord) -> Published:
    """Return the thesis's scores for the run's ARIMA."""
    return Published(study.published["arima"].get(run.model, {}))


def published_lstm(study: Study[Temperature], run: RunRecord) -> Published:
    """Return the thesis's scores for the run's network, with a note on how our training differs.

    The scores of forecasts from observed values (`batch`) have no prefix, as in the run's own
    metrics. Those of recursive forecasts have one, as in `reinjection.rmse`. The result's `effort`
    is how much the thesis trained, such as its number of epochs.
    """
    figures = {
        f"{strategy}.{score}".removeprefix("batch."): value
        for strategy, scores in study.published["lstm"].get(run.model, {}).items()
        for score, value in scores.items()
    }
    effort = study.published["lstm_effort"]
    return Published(figures, training_note(run, effort), effort)


def draw_arima(study: Study[Temperature], run: RunRecord) -> list[Path]:
    """Draw an ARIMA's backtest, and return the figure's path."""
    path = study.layout.model_figure(run.table, run.model)
    with draw_figure(path, f"ARIMA {run.model} (°C)", study.generated, (13, 4.4)) as figure:
        draw_backtest(
            figure, study.load_predictions(run), study.settings.backtest.step, "°C", "Hours"
        )
    return [path]


def draw_lstm(study: Study[Temperature], run: RunRecord) -> list[Path]:
    """Draw a network's forecasts and its loss curves, and return the figure's path."""
    path = study.layout.model_figure(run.table, run.model)
    with draw_figure(path, f"LSTM {run.model}", study.generated, (14, 4.6)) as figure:
        _draw_strategies(figure, study.load_predictions(run), run.curves)
    return [path]


def draw_markov(study: Study[Temperature], run: RunRecord) -> list[Path]:
    """Draw the Markov chain's confusion matrices and its tested winter, and return their paths."""
    layout = study.layout
    rows = study.load_predictions(run)
    first_year = run.params["chosen.test_winter"]
    confusion, winter = (layout.figure("markov", name) for name in (run.model, "winter"))
    title = f"The winter of {first_year}-{first_year + 1}"
    by_state = f"{title}: hours by observed and predicted state"
    with draw_figure(confusion, by_state, study.generated, (13, 4.4)) as figure:
        for axes, (way, column) in zip(figure.subplots(1, 3), PREDICTIONS.items(), strict=True):
            _draw_confusion(axes, way, count_pairs(rows["y"], rows[column]))
    readings = read_parquet(layout.features("hourly"))[["ds", "y"]]
    test = rows.rename(columns={"y": "after"}).merge(readings, on="ds")
    with draw_figure(winter, title, study.generated, (13, 6)) as figure:
        _draw_winter(figure, test, test["forecast"], study.settings.markov)
    return [confusion, winter]


def _draw_strategies(figure: Figure, rows: pd.DataFrame, curves: dict[str, list[float]]) -> None:
    """Draw a network's forecasts of the test's first days by each strategy, beside its loss curves.

    `rows` has `strategy, ds, y, forecast`, in °C. A strategy says whether the network is fed
    observed values or its own forecasts. `curves` has each loss by epoch.
    """
    series, losses = figure.subplots(1, 2, width_ratios=[2.5, 1])
    shown = rows[rows["ds"] < rows["ds"].min() + pd.Timedelta(hours=_SHOWN_HOURS)]
    # With several outputs, an hour's earliest forecast is its hardest.
    shown = shown.drop_duplicates(["strategy", "ds"])
    series.plot(shown.groupby("ds")["y"].first(), color=INK, linewidth=1, label="observed")
    for strategy, part in shown.groupby("strategy", sort=False):
        series.plot(part["ds"], part["forecast"], linewidth=1.2, label=strategy)
    series.set(title="The first days of the test", ylabel="°C")
    label_dates(series)
    put_legend_below(series)
    draw_curves(losses, curves, "Epoch", "MSE of the scaled temperature")


def _draw_winter(figure: Figure, test: pd.DataFrame, sampled: pd.Series, settings: Markov) -> None:
    """Draw a winter's temperatures over the states' bands, and the sampled and observed states.

    A state is 0 for snow, 1 for sleet or 2 for rain, and `settings` has the temperatures between
    them. `test` has `ds`, the temperature `y` and the observed state `after`. `sampled` has the
    Markov chain's predicted state for each row.
    """
    series, strips = figure.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    series.plot(test["ds"], test["y"], color=INK, linewidth=0.6)
    low, high = series.get_ylim()
    edges = [low, settings.snow, settings.sleet, high]
    for number, (state, colour) in enumerate(zip(STATES, (BLUE, ORANGE, RED), strict=True)):
        series.axhspan(edges[number], edges[number + 1], color=colour, alpha=0.2, label=state)
        for row, states in enumerate((sampled, test["after"])):
            strips.vlines(test["ds"][states == number], row - 0.4, row + 0.4, colour, linewidth=0.5)
    series.set(ylabel="°C", ylim=(low, high))
    series.legend(loc="upper right", ncols=len(STATES))
    strips.set_yticks([0, 1], ["sampled", "observed"])
    strips.grid(visible=False)


def _draw_confusion(axes: Axes, way: str, counts: Integers) -> None:
    """Draw a confusion matrix of `counts`, observed x predicted, shaded by each row's shares.

    `way` names the prediction method in the title.
    """
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.6 else "black"
        axes.text(column, row, f"{count:,}", ha="center", va="center", color=colour)
    axes.set_xticks(range(len(STATES)), STATES)
    axes.set_yticks(range(len(STATES)), STATES)
    title = f"{way}: {np.trace(counts) / counts.sum():.1%} right"
    axes.set(title=title, xlabel="Predicted", ylabel="Observed")
    axes.grid(visible=False)
