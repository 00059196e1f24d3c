"""Fit one of the thesis's models on its shuffled split, and predict the test rows."""

import numpy as np

from previsio.evaluation.row_scores import score_rows
from previsio.figures.canvas import canvas
from previsio.figures.predictions import draw_diagnosis
from previsio.models.core.regressor import Regressor
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.files import read_parquet, write_parquet
from previsio.runtime.settings import Settings
from previsio.studies.barcelona.raw import INPUTS
from previsio.studies.barcelona.settings import Barcelona


def build(study: Study[Barcelona], name: str) -> Regressor[Settings]:
    family, settings = study.settings.models.entry(name)
    extra = {"models": study.layout.model(name).parent} if family == "dropout" else {}
    return study.build(family, settings, study.general.seed, **extra)


def train(study: Study[Barcelona], name: str) -> RunRecord:
    layout, model = study.layout, build(study, name)
    family, settings = study.settings.models.entry(name)
    rows = read_parquet(layout.features("paper"))
    inputs, is_test = rows[INPUTS].astype(np.float32), rows["is_test"]
    fit = model.fit(inputs[~is_test], rows["y"][~is_test].to_numpy())
    predictions = rows.loc[is_test, ["unique_id", "ds", "y"]].reset_index(drop=True)
    predictions = predictions.join(model.predict(inputs[is_test]))

    model.save(layout.model(name))
    write_parquet(predictions, layout.predictions("paper", name))
    picture = layout.figure("models", name)
    with canvas(picture, f"{name} on the shuffled test rows", study.generated, (14, 4.4)) as figure:
        draw_diagnosis(figure, predictions, fit.curves, "kWh")
    params = settings.model_dump(exclude_none=True)
    return study.record_run(
        "paper",
        name,
        family,
        params | {"split": study.settings.split.model_dump(), "chosen": fit.chosen},
        metrics=score_rows(predictions),
        curves=fit.curves,
        effort=fit.effort,
        artifacts=[picture.as_posix()],
    )
