"""The forecast of a user's series, by the model that `model` names."""

from previsio.api.result import forecast_with, overview_of
from previsio.models.auto.model import Auto
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.errors import say
from previsio.runtime.files import (
    write_csv,
    write_json,
    write_parquet,
)
from previsio.studies.own.data import FORMAT, load_holdout
from previsio.studies.own.settings import Own


def forecast(study: Study[Own]) -> RunRecord:
    layout, name, holdout = study.layout, study.settings.model, load_holdout(study)
    entry = study.as_tested(name)
    model = entry.forecaster()
    result, stored = forecast_with(holdout, name, model), layout.model("forecast")
    stored.mkdir(parents=True, exist_ok=True)
    if isinstance(model, Auto):
        model.save(stored)
    write_csv(result.forecast.assign(source=study.source), layout.table("forecast"), decimals=None)
    write_parquet(result.forecast, layout.predictions("forecast", name))
    write_csv(result.drivers.assign(source=study.source), layout.table("drivers"), decimals=None)
    for table, rows in vars(overview_of(result)).items():
        write_parquet(rows, layout.predictions("forecast/page", table))
    said = {"notes": result.notes, "verdict": result.verdict}
    write_json(said, layout.predictions("forecast", name).with_name("verdict.json"), FORMAT)
    say(*result.verdict)
    return study.record_run(
        "forecast",
        "forecast",
        entry.family,
        entry.params,
        auto=stored if isinstance(model, Auto) else None,
        metrics={},
        artifacts=[layout.table("forecast").as_posix()],
    )
