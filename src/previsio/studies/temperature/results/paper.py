"""The thesis's tables, from the stored predictions, beside the published figures."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes

from previsio.figures.canvas import INK, canvas
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting.effort import shortfall
from previsio.runtime.files import read_parquet, write_csv
from previsio.studies.temperature.paper.markov import confusion_table
from previsio.studies.temperature.paper.scoring import point_scores
from previsio.studies.temperature.settings import Temperature


def evaluate(study: Study[Temperature]) -> None:
    arima, lstm = _arima_table(study), _lstm_table(study)
    tables = {"markov_confusion": confusion_table(study), "arima": arima, "lstm": lstm}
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
    for name, settings in study.settings.arima.items():
        fit = RunRecord.load(study.layout.record("arima", name)).metrics
        rows.append(
            {"model": name}
            | point_scores(read_parquet(study.layout.predictions("arima", name)))
            | _published(study.published["arima"].get(name, {}))
            | {"order": f"{tuple(settings.order)}{tuple(settings.seasonal_order)}".replace(" ", "")}
            | {"days": settings.window / 24}
            | {key: fit[key] for key in ("aic", "bic", "fits", "slow_fits")}
        )
    return pd.DataFrame(rows)


def _lstm_table(study: Study[Temperature]) -> pd.DataFrame:
    rows = []
    for name, settings in study.settings.lstm.items():
        predictions = read_parquet(study.layout.predictions("lstm", name))
        effort = RunRecord.load(study.layout.record("lstm", name)).effort
        rows += [
            {"model": shown, "strategy": way}
            | point_scores(part)
            | _published(study.published["lstm"].get(shown, {}).get(way, {}))
            | settings.model_dump(include={"window", "outputs", "lookahead", "layers", "units"})
            | {"trained_as": name, "training": shortfall(effort, study.published["lstm_effort"])}
            for shown in [name, *settings.also]
            for way, part in predictions.groupby("strategy", sort=False)
        ]
    return pd.DataFrame(rows)


def _published(figures: Mapping[str, float]) -> dict[str, float]:
    return {f"published_{key}": figures.get(key, float("nan")) for key in ("rmse", "mae")}


def _draw_beside(axes: Axes, table: pd.DataFrame, title: str) -> None:
    axes.bar(table["model"], table["rmse"], label="ours")
    axes.plot(table["model"], table["published_rmse"], "D", color=INK, label="published")
    axes.set(title=title, ylabel="RMSE (°C)")
    axes.grid(axis="x", visible=False)
