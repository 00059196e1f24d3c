"""The forecast of a user's series, by the model that `model` names."""

from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.predictor.predictor import Predictor
from previsio.predictor.storage import can_be_saved
from previsio.runtime.errors import say
from previsio.runtime.files import (
    atomic,
    write_csv,
    write_json,
    write_parquet,
)
from previsio.studies.own.data import FORMAT, load_task
from previsio.studies.own.settings import Own


def forecast(study: Study[Own]) -> RunRecord:
    layout, name, (source, task) = study.layout, study.settings.model, load_task(study)
    entry, stored = study.as_tested(name), layout.model("forecast")
    predictor = Predictor(task.horizon, model=entry.forecaster()).fit_task(task, source, name)
    result = predictor.predict()
    with atomic(stored) as draft:
        draft.mkdir()
        if is_saved := can_be_saved(result.fitted.model):
            predictor.save(draft)
    write_csv(result.forecast.assign(source=study.source), layout.table("forecast"), decimals=None)
    write_parquet(result.forecast, layout.predictions("forecast", name))
    write_csv(result.drivers.assign(source=study.source), layout.table("drivers"), decimals=None)
    for table, rows in vars(result.overview()).items():
        write_parquet(rows, layout.predictions("forecast/page", table))
    said = {"notes": result.notes, "verdict": result.verdict}
    write_json(said, layout.predictions("forecast", name).with_name("verdict.json"), FORMAT)
    say(*result.verdict)
    return study.record_run(
        "forecast",
        "forecast",
        entry.family,
        entry.params,
        auto=stored if is_saved else None,
        metrics={},
        artifacts=[layout.table("forecast").as_posix()],
    )
