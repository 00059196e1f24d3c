"""The thesis's protocol: each model on every fold, at both horizons."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from previsio.figures.canvas import canvas
from previsio.models.statistical.daily_rule import predict_rule
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Floats
from previsio.runtime.files import write_parquet
from previsio.runtime.parallel.map import parallel_map, resumed_map
from previsio.studies.activity.data import cohort
from previsio.studies.activity.paper.figures import draw_model
from previsio.studies.activity.paper.scoring import ERRORS, window_totals
from previsio.studies.activity.settings import AHEAD, HORIZONS, WINDOW, Activity

POPULATION = "population"
#: By fold number and horizon.
Forecasts = dict[tuple[int, str], Floats]


def train(study: Study[Activity], name: str) -> RunRecord:
    layout, (family, settings) = study.layout, study.settings.models.entry(name)
    (times, mets), folds = cohort.load(study), cohort.folds(study.settings.cohort)
    total = mets.sum(axis=1, dtype=float)
    if family == "network":
        forecasts, curves = _network_forecasts(study, name, mets, folds)
    else:
        forecasts, curves = _rule_forecasts(settings.method, total, times, folds), {}
    tables: dict[str, list[pd.DataFrame]] = {horizon: [] for horizon in HORIZONS}
    for (number, horizon), forecast in forecasts.items():
        test, span = folds[number - 1].test, HORIZONS[horizon]
        targets = test[:, None] + np.arange(AHEAD)
        rows = {
            "ds": times[targets[:, ::span].ravel()],
            "y": _summed(total[targets], span).ravel().astype(np.float32),
            "forecast": forecast.ravel().astype(np.float32),
            "origin": times[test.repeat(AHEAD // span)],
        }
        tables[horizon].append(pd.DataFrame(rows).assign(fold=number))
    horizons = {horizon: pd.concat(parts, ignore_index=True) for horizon, parts in tables.items()}
    stored = pd.concat(horizons, names=["horizon"]).reset_index("horizon")
    stored.insert(0, "unique_id", POPULATION)
    write_parquet(stored, layout.predictions("paper", name))

    picture = layout.figure("models", name)
    with canvas(picture, f"{name} on the last fold", study.generated, (15, 7.5)) as figure:
        draw_model(figure, horizons)
    means = {horizon: window_totals(rows)[ERRORS].mean() for horizon, rows in horizons.items()}
    effort = {}
    if family == "network":
        training = settings.training
        series = mets.shape[1] if settings.framework == "individual" else 1
        examples = len(folds[0].train) * series
        share = min((training.batches or examples) * training.batch_size / examples, 1)
        effort["epochs"] = int(np.ceil(training.epochs * share))
    return study.record_run(
        "paper",
        name,
        family,
        settings.model_dump(exclude_none=True) | {"cohort": study.settings.cohort.model_dump()},
        metrics={f"{h}.{key}": float(means[h][key]) for key in ERRORS for h in HORIZONS},
        curves=curves,
        effort=effort,
        artifacts=[picture.as_posix()],
    )


def _network_forecasts(
    study: Study[Activity], name: str, mets: Floats, folds: list[cohort.Fold]
) -> tuple[Forecasts, dict[str, list[float]]]:
    settings, seed = study.settings.models.network[name], study.general.seed
    jobs = {
        (number, horizon): (
            study.build("framework", settings, WINDOW, AHEAD, span),
            fold,
            seed + number,
        )
        for number, fold in enumerate(folds, start=1)
        for horizon, span in HORIZONS.items()
    }
    results = resumed_map(partial(_fit_on_fold, mets), list(jobs.values()), "folds")
    forecasts, curves = {}, {}
    for (number, horizon), result in zip(jobs, results, strict=True):
        forecasts[number, horizon] = result["forecast"]
        curves[f"{horizon}.fold_{number}.validation_loss"] = result["losses"].tolist()
    return forecasts, curves


def _fit_on_fold(mets: Floats, job: tuple[Any, cohort.Fold, int]) -> dict[str, Any]:
    model, fold, seed = job
    losses = model.fit(mets, fold.train, fold.validation, seed)["validation_loss"]
    return {"forecast": model.predict(mets, fold.test), "losses": losses}


def _rule_forecasts(
    method: str, total: Floats, times: pd.DatetimeIndex, folds: list[cohort.Fold]
) -> Forecasts:
    by_fold = parallel_map(
        partial(predict_rule, method, total, cohort.weekends(times)), folds, "folds"
    )
    return {
        (number, horizon): _summed(minutes, span)
        for number, minutes in enumerate(by_fold, start=1)
        for horizon, span in HORIZONS.items()
    }


def _summed(minutes: Floats, span: int) -> Floats:
    return np.asarray(minutes.reshape(len(minutes), -1, span).sum(axis=2))
