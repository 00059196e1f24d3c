"""Measure each kind of uncertainty on the test rows, before and after calibration, and draw it."""

from functools import partial

import pandas as pd

from previsio.evaluation.cross_calibration import cross_calibrated
from previsio.evaluation.row_scores import score_rows
from previsio.figures.canvas import canvas
from previsio.figures.predictions import draw_errors, draw_intervals, draw_uncertainty
from previsio.pipeline.entries import PAPER
from previsio.pipeline.study import Study
from previsio.runtime.files import read_parquet, write_csv
from previsio.studies.barcelona.settings import Barcelona

_SCORES = ["coverage_95", "width_95", "coverage_80", "width_80"]


def measure(study: Study[Barcelona]) -> None:
    layout, kinds = study.layout, _kinds(study)
    scored = [name for name in kinds if not study.record(PAPER, name).is_diverged]
    predictions = {name: read_parquet(layout.predictions("paper", name)) for name in scored}
    rows = []
    for name in scored:
        after = score_rows(cross_calibrated(predictions[name], study.general.seed))
        calibrated = {f"calibrated_{key}": value for key, value in after.items()}
        rows.append(
            {"model": name, "kind": kinds[name], **score_rows(predictions[name]), **calibrated}
        )
    columns = ["model", "kind", *_SCORES, *(f"calibrated_{name}" for name in _SCORES)]
    table = pd.DataFrame(rows, columns=columns).assign(source=study.source)
    write_csv(table, layout.table("uncertainty"))
    _draw(study, predictions)


def _kinds(study: Study[Barcelona]) -> dict[str, str]:
    ensembles = {
        name: "bootstrap" if study.record(PAPER, name).params["bootstrap"] else "seeds"
        for name in study.models(PAPER, "ensemble")
    }
    trees = dict.fromkeys(study.models(PAPER, "forest"), "tree spread")
    return trees | ensembles | dict.fromkeys(study.models(PAPER, "dropout"), "dropout")


def _draw(study: Study[Barcelona], predictions: dict[str, pd.DataFrame]) -> None:
    path = partial(study.layout.figure, "uncertainty")
    path("").parent.mkdir(parents=True, exist_ok=True)
    if not predictions:
        return
    rows = -(-len(predictions) // 2)
    size = (13, 4.2 * rows)
    with canvas(
        path("intervals"), "Predictions and 95% intervals", study.generated, size
    ) as figure:
        for number, (name, table) in enumerate(predictions.items(), start=1):
            draw_intervals(figure.add_subplot(rows, 2, number), name, table, "kWh")
    with canvas(path("spread"), "Prediction against uncertainty", study.generated, size) as figure:
        for number, (name, table) in enumerate(predictions.items(), start=1):
            draw_uncertainty(figure.add_subplot(rows, 2, number, title=name), table, "kWh")
    names = [*study.models(PAPER, "dropout"), *study.models(PAPER, "forest")]
    if compared := {name: predictions[name] for name in names if name in predictions}:
        with canvas(
            path("errors"), "Errors of MC dropout and the forest", study.generated
        ) as figure:
            draw_errors(figure.subplots(), compared, "kWh")
