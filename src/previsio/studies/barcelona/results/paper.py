"""Score the stored predictions of the thesis's models, beside the published figures."""

import pandas as pd

from previsio.evaluation.row_scores import score_rows
from previsio.figures.canvas import canvas
from previsio.figures.predictions import draw_curves
from previsio.pipeline.entries import PAPER
from previsio.pipeline.study import Study
from previsio.runtime.files import read_parquet, write_csv
from previsio.studies.barcelona.results.runs import training
from previsio.studies.barcelona.settings import Barcelona

_COLUMNS = [
    *("model", "range_mae", "mape", "r2", "coverage_95", "published_range_mae", "published_r2"),
    *("width_95", "mae", "rmse", "wape", "family", "training"),
]


def evaluate(study: Study[Barcelona]) -> None:
    layout, rows, losses = study.layout, [], {}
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
                "training": training(study, record),
            }
        )
        if entry.family == "lstm" and not record.is_diverged:
            losses[name] = record.curves["validation_loss"]
    table = pd.DataFrame(rows, columns=_COLUMNS).assign(source=study.source)
    write_csv(table, layout.table("paper"))
    epochs = [(name, *own) for name in losses for own in enumerate(losses[name], start=1)]
    curves = pd.DataFrame(epochs, columns=["model", "epoch", "validation_loss"])
    write_csv(curves.assign(source=study.source), layout.table("losses"))
    path = layout.figure("networks", "validation_loss")
    with canvas(path, "Validation loss of the networks", study.generated) as figure:
        draw_curves(figure.subplots(), losses, "Epoch", "MSE of the standardised target")
