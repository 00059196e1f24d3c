"""The thesis's table, from the stored predictions, beside the published figures."""

import numpy as np
import pandas as pd

from previsio.figures.canvas import INK, canvas
from previsio.pipeline.entries import PAPER
from previsio.pipeline.reports.effort import training_note
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import DIVERGED, RunRecord
from previsio.runtime.files import read_parquet, write_csv
from previsio.studies.activity.paper.scoring import ERRORS, fold_scores, window_totals
from previsio.studies.activity.settings import BLOCK_EDGES, HORIZONS, LEANING, Activity


def evaluate(study: Study[Activity]) -> None:
    layout, by_fold, rows = study.layout, {}, []
    for name, entry in study.models(PAPER).items():
        predictions = read_parquet(layout.predictions("paper", name))
        run = study.record(PAPER, name)
        for horizon in HORIZONS:
            scores = pd.DataFrame(columns=["fold", *ERRORS], dtype=float)
            if not run.is_diverged:
                scores = fold_scores(window_totals(predictions[predictions["horizon"] == horizon]))
                by_fold[name, horizon] = scores
            training = _training(study, run, horizon) if entry.family == "network" else ""
            published = study.published["mae"].get(name, {}).get(horizon, {})
            rows.append(
                {
                    "model": name,
                    "horizon": horizon,
                    "total_mae": 0,
                    "total_mae_std": 0,
                    "point_mae": 0,
                }
                | {f"published_{key}_mae": published.get(key) for key in ("total", "point")}
                | scores.drop(columns="fold").mean().to_dict()
                | scores[ERRORS].std().add_suffix("_std").to_dict()
                | {"family": entry.family, "training": training}
            )
    table = pd.DataFrame(rows)
    folds = pd.concat(by_fold, names=["model", "horizon"]).reset_index(["model", "horizon"])
    for name, content in {"paper": table, "folds": folds}.items():
        write_csv(
            content.assign(data=study.settings.data_name, source=study.source), layout.table(name)
        )
    path, title = layout.figure("folds", "total_mae"), "MAE of the two-hour total: mean and folds"
    with canvas(path, title, study.generated, (13, 5)) as figure:
        for axes, horizon in zip(
            figure.subplots(1, 2, sharex=True, sharey=True), HORIZONS, strict=True
        ):
            means, each = (part[part["horizon"] == horizon] for part in (table, folds))
            axes.barh(means["model"], means["total_mae"])
            axes.plot(each["total_mae"], each["model"], ".", color=INK)
            axes.set(title=horizon, xlabel="MET-minutes")
            axes.grid(axis="y", visible=False)
    _report_leaning(study)


def _training(study: Study[Activity], run: RunRecord, horizon: str) -> str:
    losses = [curve for name, curve in run.curves.items() if name.startswith(f"{horizon}.fold_")]
    notes, folds = (
        [training_note(run, study.published["effort"], losses)],
        study.settings.cohort.folds,
    )
    if 0 < len(losses) < folds:
        notes.append(f"{DIVERGED} on {folds - len(losses)} of {folds} folds, which are left out")
    return "; ".join(filter(None, [*notes, "standardised" * run.params["scale"]]))


def _report_leaning(study: Study[Activity]) -> None:
    runs = [study.record(PAPER, name) for name in study.models(PAPER)]
    curves = {run.model: run.curves[LEANING] for run in runs if LEANING in run.curves}
    blocks = pd.DataFrame({"from_minute": BLOCK_EDGES[:-1], "to_minute": BLOCK_EDGES[1:]})
    table = pd.concat(blocks.assign(weight=own, model=name) for name, own in curves.items())
    table = table.set_index("model").reset_index().assign(source=study.source)
    write_csv(table, study.layout.table("window_weights"))
    path, title = (
        study.layout.figure("folds", "window"),
        "What a forecast leans on, on the last fold",
    )
    columns = min(len(curves), 4)
    lines = -(-len(curves) // columns)
    with canvas(path, title, study.generated, (14, 1.2 + 2.6 * lines)) as figure:
        for number, (name, own) in enumerate(curves.items(), start=1):
            axes = figure.add_subplot(lines, columns, number, title=name)
            axes.stairs(own, np.array(BLOCK_EDGES) / 60, fill=True)
            axes.set(
                xlim=(24, -0.5), xticks=[24, 18, 12, 6, 0], ylim=(0, max(1.1 * max(own), 0.01))
            )
        figure.supxlabel("Hours before the origin")
        figure.supylabel("Move of the total, per MET-minute added")
