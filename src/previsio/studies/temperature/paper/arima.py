"""The thesis's ARIMA and SARIMA runs: a new estimate at every origin."""

from dataclasses import replace

from previsio.evaluation.backtest import backtest
from previsio.evaluation.periods import planned_origins
from previsio.figures.canvas import canvas
from previsio.figures.forecasts import draw_backtest
from previsio.pipeline.entries import Entry
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Integers
from previsio.runtime.files import write_parquet
from previsio.series.panel import Panel
from previsio.studies.temperature.data import readings
from previsio.studies.temperature.paper.scoring import point_scores
from previsio.studies.temperature.settings import Temperature


def thesis_origins(study: Study[Temperature], panel: Panel) -> Integers:
    plan, period = study.settings.backtest, study.settings.arima_period
    only = plan.model_copy(update={"periods": {period: plan.periods[period]}, "warm_up": 0})
    return planned_origins(panel, only)[0]


def train(study: Study[Temperature], entry: Entry) -> RunRecord:
    layout, plan, name = study.layout, study.settings.backtest, entry.name
    panel, model = readings.load(study), entry.forecaster()
    origins = thesis_origins(study, panel)
    result = plain = backtest(model, panel, origins, plan)
    if entry.settings.start != "zero":
        from_zero = replace(entry, keys=entry.keys | {"start": "zero"}).forecaster()
        plain = backtest(from_zero, panel, origins, plan)
    rows = result.to_frame().dropna(subset="y", ignore_index=True)
    zero = point_scores(plain.to_frame().dropna(subset="y")) | {"aic": plain.choices["aic"]}
    write_parquet(rows, layout.predictions("arima", name))
    picture = layout.figure("arima", name)
    with canvas(picture, f"ARIMA {name} (°C)", study.generated, (13, 4.4)) as figure:
        draw_backtest(figure, rows, plan.step)
    return study.record_run(
        "arima",
        name,
        "sarima",
        entry.params,
        metrics=point_scores(rows) | result.choices | {f"zero.{k}": v for k, v in zero.items()},
        artifacts=[picture.as_posix()],
    )
