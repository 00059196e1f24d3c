"""The thesis's tables, from the stored predictions, beside the published figures."""

import math
from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes

from previsio.figures.canvas import INK, canvas
from previsio.pipeline.reports.effort import loss_table, training_note
from previsio.pipeline.study import Study
from previsio.runtime.files import read_parquet, write_csv
from previsio.studies.temperature.paper.markov import confusion_table
from previsio.studies.temperature.paper.scoring import point_scores
from previsio.studies.temperature.settings import Temperature


def evaluate(study: Study[Temperature]) -> None:
    arima, lstm = _arima_table(study), _lstm_table(study)
    tables = {"markov_confusion": confusion_table(study), "arima": arima, "lstm": lstm}
    tables["arima_starts"] = _starts_table(study)
    tables["losses"] = loss_table(study.record("lstm", name) for name in study.models("lstm"))
    for name, table in tables.items():
        write_csv(table.assign(source=study.source), study.layout.table(name))
    path = study.layout.figure("thesis", "rmse")
    with canvas(path, "RMSE, ours and published", study.generated, (14, 7.5)) as figure:
        panels = figure.subplot_mosaic([["arima", "reinjection"], ["batch", "batch"]])
        _draw_beside(panels["arima"], arima, "ARIMA and SARIMA")
        for way in ("batch", "reinjection"):
            _draw_beside(panels[way], lstm[lstm["strategy"] == way], f"LSTM, {way}")
        figure.legend(
            *panels["arima"].get_legend_handles_labels(), loc="outside upper right", ncols=2
        )


def _arima_table(study: Study[Temperature]) -> pd.DataFrame:
    rows = []
    for name in study.models("arima"):
        run = study.record("arima", name)
        orders = f"{tuple(run.params['order'])}{tuple(run.params['seasonal_order'])}"
        rows.append(
            {"model": name}
            | point_scores(read_parquet(study.layout.predictions("arima", name)))
            | _published(study.published["arima"].get(name, {}))
            | {"order": orders.replace(" ", ""), "days": run.params["window"] / 24}
            | {key: run.metrics[key] for key in ("aic", "bic", "fits", "slow_fits")}
        )
    return pd.DataFrame(rows)


def _starts_table(study: Study[Temperature]) -> pd.DataFrame:
    """Each id from a start at zero, and from the start that params.yaml gives it."""
    rows = []
    for name in study.models("arima"):
        run, published = study.record("arima", name), study.published["arima"].get(name, {})
        is_plain = run.params.get("estimator") == "statsmodels"
        own_start = "statsmodels" if is_plain else run.params["start"]
        for start, prefix in {"zero": "zero.", own_start: ""}.items():
            scores = {key: run.metrics[prefix + key] for key in ("rmse", "mae", "aic")}
            rows.append({"model": name, "start": start} | scores | _published(published))
    return pd.DataFrame(rows)


def _lstm_table(study: Study[Temperature]) -> pd.DataFrame:
    rows = []
    for name in study.models("lstm"):
        predictions = read_parquet(study.layout.predictions("lstm", name))
        run = study.record("lstm", name)
        scores: dict[str, dict[str, float]] = {
            "batch": dict.fromkeys(("rmse", "mse", "mae", "persistence_rmse"), math.nan)
        }
        if not run.is_diverged:
            strategies = predictions.groupby("strategy", sort=False)
            scores = {str(way): _scores_beside_persistence(part) for way, part in strategies}
        rows += [
            {"model": shown, "strategy": way}
            | own
            | _published(study.published["lstm"].get(shown, {}).get(way, {}))
            | {
                key: run.params[key]
                for key in ("window", "layers", "units", "outputs", "lookahead")
            }
            | {
                "trained_as": name,
                "training": training_note(run, study.published["lstm_effort"]),
            }
            for shown in [name, *run.params["also"]]
            for way, own in scores.items()
        ]
    table = pd.DataFrame(rows)
    persistence = table.pop("persistence_rmse")  # Last, as the columns before it are public.
    return table.assign(persistence_rmse=persistence)


def _scores_beside_persistence(rows: pd.DataFrame) -> dict[str, float]:
    """Score the forecasts, and on the same hours the last value that the network observed."""
    persistence = point_scores(rows.assign(forecast=rows["persistence"]))
    return point_scores(rows) | {"persistence_rmse": persistence["rmse"]}


def _published(figures: Mapping[str, float]) -> dict[str, float]:
    return {f"published_{key}": figures.get(key, float("nan")) for key in ("rmse", "mae")}


def _draw_beside(axes: Axes, table: pd.DataFrame, title: str) -> None:
    axes.bar(table["model"], table["rmse"], label="ours")
    axes.plot(table["model"], table["published_rmse"], "D", color=INK, label="published")
    axes.set(title=title, ylabel="RMSE (°C)")
    axes.grid(axis="x", visible=False)
