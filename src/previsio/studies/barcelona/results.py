"""The study's tables and figures, from the stored predictions: scores and coverage."""

import math
from functools import partial

import pandas as pd

from previsio.evaluation.cross_calibration import cross_calibrate
from previsio.evaluation.scores import score_rows
from previsio.pipeline.entries import BACKTEST_TOTAL, PAPER
from previsio.pipeline.reports import backtest_tables
from previsio.pipeline.study import Study
from previsio.reporting.canvas import draw_figure
from previsio.reporting.prediction_figures import (
    draw_curves,
    draw_errors,
    draw_intervals,
    draw_uncertainty,
)
from previsio.runtime.files import read_parquet, write_csv
from previsio.studies.barcelona.figures import describe_training
from previsio.studies.barcelona.settings import Barcelona

_COLUMNS = [
    *("model", "range_mae", "mape", "r2", "coverage_95", "published_range_mae", "published_r2"),
    *("width_95", "mae", "rmse", "wape", "family", "training"),
]
_LEADING_COLUMNS = ["model", "period", "horizon", "wape", "coverage_80", "coverage_95"]
_INTERVAL_SCORES = ["coverage_95", "width_95", "coverage_80", "width_80"]


def evaluate_paper(study: Study[Barcelona]) -> None:
    """Write the thesis's scores beside the published ones, and the networks' loss curves."""
    layout = study.layout
    rows = []
    losses = {}
    for name, entry in study.models(PAPER).items():
        published = study.published["models"].get(name, {})
        record = study.record(PAPER, name)
        predictions = read_parquet(layout.predictions("paper", name))
        rows.append(
            ({} if record.is_diverged else score_rows(predictions))
            | {
                "model": name,
                "family": entry.family,
                "published_range_mae": published.get("range_mae"),
                "published_r2": published.get("r2"),
                "training": describe_training(study, record),
            }
        )
        if entry.family == "lstm" and not record.is_diverged:
            losses[name] = record.curves["validation_loss"]
    table = pd.DataFrame(rows, columns=_COLUMNS).assign(source=study.source)
    write_csv(table, layout.table("paper"))
    epochs = [(name, *point) for name in losses for point in enumerate(losses[name], start=1)]
    curves = pd.DataFrame(epochs, columns=["model", "epoch", "validation_loss"])
    write_csv(curves.assign(source=study.source), layout.table("losses"))
    path = layout.figure("networks", "validation_loss")
    with draw_figure(path, "Validation loss of the networks", study.generated) as figure:
        draw_curves(figure.subplots(), losses, "Epoch", "MSE of the standardised target")


def evaluate_backtest(study: Study[Barcelona]) -> None:
    """Write the backtest's leaderboards: by postal code, for the city, and by lead time."""
    forecasts = backtest_tables.read_forecasts(study)
    totals = backtest_tables.read_forecasts(study, BACKTEST_TOTAL)
    for name, rows in {"backtest": forecasts, "backtest_city": totals}.items():
        table = backtest_tables.study_leaderboard(study, rows, "wape")
        backtest_tables.write_table(study, table, name, _LEADING_COLUMNS)
    plan = study.settings.backtest
    backtest_tables.write_by_step(study, forecasts, "wape", "Six-hour slots ahead", plan)
    backtest_tables.write_by_series(study, forecasts)
    backtest_tables.write_own_intervals(study, forecasts)


def measure_uncertainty(study: Study[Barcelona]) -> None:
    """Write how often each model's own intervals cover the test rows, and draw them.

    Each is also scored after split conformal calibration.
    """
    layout, kinds = study.layout, _uncertainty_kinds(study)
    scored = [name for name in kinds if not study.record(PAPER, name).is_diverged]
    predictions = {name: read_parquet(layout.predictions("paper", name)) for name in scored}
    rows = []
    for name in scored:
        calibrated_scores = score_rows(cross_calibrate(predictions[name], study.general.seed))
        calibrated = {f"calibrated_{key}": value for key, value in calibrated_scores.items()}
        rows.append(
            {"model": name, "kind": kinds[name], **score_rows(predictions[name]), **calibrated}
        )
    columns = [
        "model",
        "kind",
        *_INTERVAL_SCORES,
        *(f"calibrated_{name}" for name in _INTERVAL_SCORES),
    ]
    table = pd.DataFrame(rows, columns=columns).assign(source=study.source)
    write_csv(table, layout.table("uncertainty"))
    _draw_uncertainty_figures(study, predictions)


def _uncertainty_kinds(study: Study[Barcelona]) -> dict[str, str]:
    """Return {model's name: source of its intervals}, for the models that give their own."""
    ensembles = {
        name: "bootstrap" if study.record(PAPER, name).params["bootstrap"] else "seeds"
        for name in study.models(PAPER, "ensemble")
    }
    trees = dict.fromkeys(study.models(PAPER, "forest"), "tree spread")
    return trees | ensembles | dict.fromkeys(study.models(PAPER, "dropout"), "dropout")


def _draw_uncertainty_figures(
    study: Study[Barcelona], predictions: dict[str, pd.DataFrame]
) -> None:
    """Draw each model's intervals and spread, and the errors of MC dropout and the forest.

    `predictions` maps a model's name to its test rows: `y, forecast, sd, lo_95, hi_95`, in kWh.
    """
    path = partial(study.layout.figure, "uncertainty")
    path("").parent.mkdir(parents=True, exist_ok=True)
    if not predictions:
        return
    panel_rows = math.ceil(len(predictions) / 2)
    size = (13, 4.2 * panel_rows)
    with draw_figure(
        path("intervals"), "Predictions and 95% intervals", study.generated, size
    ) as figure:
        for number, (name, table) in enumerate(predictions.items(), start=1):
            draw_intervals(figure.add_subplot(panel_rows, 2, number), name, table, "kWh")
    with draw_figure(
        path("spread"), "Prediction against uncertainty", study.generated, size
    ) as figure:
        for number, (name, table) in enumerate(predictions.items(), start=1):
            draw_uncertainty(figure.add_subplot(panel_rows, 2, number, title=name), table, "kWh")
    names = [*study.models(PAPER, "dropout"), *study.models(PAPER, "forest")]
    if compared := {name: predictions[name] for name in names if name in predictions}:
        with draw_figure(
            path("errors"), "Errors of MC dropout and the forest", study.generated
        ) as figure:
            draw_errors(figure.subplots(), compared, "kWh")
