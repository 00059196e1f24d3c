"""The study's tables and figures, from the stored predictions, beside the published errors.

The errors are judged against the thesis's only if the people and the days are the thesis's too.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation.leaderboard import score_by
from previsio.pipeline.entries import PAPER
from previsio.pipeline.reports import backtest_tables
from previsio.pipeline.reports.report import training_note
from previsio.pipeline.reports.verdicts import MARGINS, OTHER_DATA, THESIS_SAMPLE, judge_error
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import DIVERGED, RunRecord
from previsio.reporting.canvas import BLUE, INK, ORANGE, draw_figure
from previsio.reporting.forecast_figures import label_dates
from previsio.runtime.files import read_parquet, write_csv
from previsio.studies.activity.paper import (
    ERRORS,
    non_overlapping_windows,
    regress_forecast_on_truth,
    score_folds,
    window_totals,
)
from previsio.studies.activity.settings import (
    BLOCK_EDGES,
    HORIZONS,
    LEANING,
    LONGER,
    WINDOW,
    Activity,
)

#: The folds start on the thesis's first day, and their means are only near its.
SIMILAR_SAMPLE = "the thesis's days, with other means"
#: The thesis's folds differ from each other by up to 12%, so other people or days miss this.
MEAN_TOLERANCE = 0.01
#: The same people with other days dropped stay within this. Errors grow with the means.
_SIMILAR_TOLERANCE = 0.15
_LEADING_COLUMNS = ["model", "total_mae", "coverage_80", "coverage_95"]


def identify_sample(
    first_day: pd.Timestamp, fold_means: Sequence[float], published: Mapping[str, Any]
) -> str:
    """Return a label that says whether our data is the thesis's sample, a similar one, or other.

    `first_day` is when our cross-validation folds start, and `fold_means` has each fold's mean
    two-hour total. `published` has the thesis's, under the same names. The day must match, and the
    largest relative difference of the means decides the rest.
    """
    published_means = published["fold_means"]
    if first_day != pd.Timestamp(published["first_day"]) or len(fold_means) != len(published_means):
        return OTHER_DATA
    largest_difference = np.abs(np.divide(fold_means, published_means) - 1).max()
    if largest_difference <= MEAN_TOLERANCE:
        return THESIS_SAMPLE
    return SIMILAR_SAMPLE if largest_difference <= _SIMILAR_TOLERANCE else OTHER_DATA


def judge_total_mae(error: float, published: float | None, sample: str) -> str:
    """Return whether our MAE `error` reproduces the `published` one, or is better or worse.

    `error` is of one seed, and NaN if the run diverged. `sample` says whether our data is the
    thesis's, similar, or `OTHER_DATA`, which is then the verdict too. The verdict is "" if nothing
    was published.
    """
    if published is None:
        return ""
    if sample == OTHER_DATA:
        return OTHER_DATA
    verdict = judge_error([] if np.isnan(error) else [error], published, MARGINS["activity"])
    return verdict if sample == THESIS_SAMPLE else f"{verdict}, on another sample"


def evaluate_paper(study: Study[Activity]) -> None:
    """Write the tables and figures of the thesis's cross-validation, with each model's verdict."""
    by_fold = {}
    chains = {}  # Each network's non-overlapping forecasts of minutes, in the last fold.
    rows = []
    first_days = []
    for name, entry in study.models(PAPER).items():
        predictions = read_parquet(study.layout.predictions(PAPER, name))
        run = study.record(PAPER, name)
        for horizon in HORIZONS:
            scores = pd.DataFrame(columns=["fold", *ERRORS], dtype=float)
            if not run.is_diverged:
                points = predictions[predictions["horizon"] == horizon]
                scores = by_fold[name, horizon] = score_folds(window_totals(points))
                first_days.append(points["origin"].min() - pd.Timedelta(minutes=WINDOW))
                if (entry.family, horizon) == ("network", "minutes"):
                    last_fold = points[points["fold"] == points["fold"].max()]
                    chains[name] = non_overlapping_windows(last_fold)
            rows.append(_summarise_folds(study, run, horizon, scores))
    folds = pd.concat(by_fold, names=["model", "horizon"]).reset_index(["model", "horizon"])
    fold_means = folds.groupby("fold")["mean_total"].first()
    sample = identify_sample(min(first_days), fold_means.tolist(), study.published["sample"])
    for row in rows:
        row["verdict"] = judge_total_mae(row["total_mae"], row["published_total_mae"], sample)
    table = pd.DataFrame(rows).assign(sample=sample)
    for name, content in {"paper": table, "folds": folds}.items():
        write_csv(
            content.assign(data=study.settings.data_name, source=study.source),
            study.layout.table(name),
        )
    write_csv(_loss_table(study).assign(source=study.source), study.layout.table("losses"))
    _plot_folds(study, table, folds, fold_means)
    if chains:
        _plot_minutes(study, chains)
    _report_input_sensitivity(study)


def evaluate_backtest(study: Study[Activity]) -> None:
    """Write the leaderboards of total physical activity: over two hours, and over longer spans."""
    table = backtest_tables.study_leaderboard(study, backtest_tables.read_forecasts(study), "mae")
    table = table.rename(columns={"mae": "total_mae"}).assign(data=study.settings.data_name)
    backtest_tables.write_table(study, table, "backtest", _LEADING_COLUMNS)
    backtest_tables.write_table(study, _score_longer_totals(study), LONGER, ["model", "hours"])


def _summarise_folds(
    study: Study[Activity], run: RunRecord, horizon: str, scores: pd.DataFrame
) -> dict[Any, Any]:
    """Return a table's row with the means of a model's `scores`, which has a row for each fold.

    `horizon` is the forecasts' resolution, "minutes" or "hours". The row also has the errors'
    standard deviations over the folds, the published MAEs, and a note on a network's training.
    """
    family = run.tags["family"]
    published = study.published["mae"].get(run.model, {}).get(horizon, {})
    return (
        {"model": run.model, "horizon": horizon}
        | dict.fromkeys(["total_mae", "total_mae_std", "point_mae"])  # These columns come first.
        | {f"published_{key}_mae": published.get(key) for key in ("total", "point")}
        | scores.drop(columns="fold").mean().to_dict()
        | scores[ERRORS].std().add_suffix("_std").to_dict()
        | {"family": family}
        | {"training": _describe_training(study, run, horizon) if family == "network" else ""}
    )


def _loss_table(study: Study[Activity]) -> pd.DataFrame:
    """List the networks' validation losses. `curve` names a horizon and a fold."""
    rows = [
        (name, curve.removesuffix(".validation_loss"), epoch, loss)
        for name in study.models(PAPER, "network")
        for curve, losses in study.record(PAPER, name).curves.items()
        if curve.endswith(".validation_loss")
        for epoch, loss in enumerate(losses, start=1)
    ]
    return pd.DataFrame(rows, columns=["model", "curve", "epoch", "validation_loss"])


def _plot_folds(
    study: Study[Activity], table: pd.DataFrame, folds: pd.DataFrame, fold_means: pd.Series
) -> None:
    """Draw each model's MAE of the two-hour total: its mean, and its value on each fold.

    `table` has `model, horizon, total_mae`, and `folds` the same for each `fold`. `fold_means` is
    each fold's mean observed total. All are in MET-minutes.
    """
    path, title = study.layout.figure("folds", "total_mae"), "MAE of the two-hour total"
    networks = folds[folds["model"].isin(study.models(PAPER, "network"))]
    with draw_figure(path, title, study.generated, (13, 8.5)) as figure:
        panels = figure.subplots(2, len(HORIZONS), sharex="row", sharey="row")
        for (by_model, by_fold), horizon in zip(panels.T, HORIZONS, strict=True):
            means, by_each_fold = (part[part["horizon"] == horizon] for part in (table, folds))
            by_model.barh(means["model"], means["total_mae"])
            by_model.plot(by_each_fold["total_mae"], by_each_fold["model"], ".", color=INK)
            by_model.set(title=f"{horizon}: mean and folds", xlabel="MET-minutes")
            by_model.grid(axis="y", visible=False)
            by_fold.bar(fold_means.index, fold_means, color="#D9D9D9", label="mean total")
            for name, network in networks[networks["horizon"] == horizon].groupby(
                "model", sort=False
            ):
                by_fold.plot(network["fold"], network["total_mae"], "o-", label=f"MAE of {name}")
            by_fold.set(title=f"{horizon}: beside each fold's mean total", xticks=fold_means.index)
            by_fold.set(xlabel="Fold", ylabel="MET-minutes")
        panels[1, -1].legend(loc="upper left", bbox_to_anchor=(1, 1))


def _plot_minutes(study: Study[Activity], chains: Mapping[str, pd.DataFrame]) -> None:
    """Draw each network's chained forecasts of minutes, and their least-squares line on truth.

    `chains` maps a network's name to `ds, y, forecast`, in METs summed over people. Chained means
    from origins two hours apart, so that each minute is forecast once.
    """
    path = study.layout.figure("folds", "by_minute")
    title = "Minute by minute over the last fold's test days, from origins two hours apart"
    with draw_figure(path, title, study.generated, (14, 0.8 + 2.8 * len(chains))) as figure:
        panels = figure.subplots(len(chains), 2, squeeze=False, sharey=True, width_ratios=[3.5, 1])
        for (over_time, scatter), (name, chain) in zip(panels, chains.items(), strict=True):
            over_time.plot(chain["ds"], chain["y"], color=INK, lw=0.5, label="observed")
            over_time.plot(chain["ds"], chain["forecast"], color=BLUE, lw=0.8, label="forecast")
            over_time.set(title=name, ylabel="METs, summed over people")
            label_dates(over_time)
            slope, intercept = regress_forecast_on_truth(chain)
            ends = chain["y"].agg(["min", "max"])
            scatter.plot(chain["y"], chain["forecast"], ".", color=BLUE, markersize=2, alpha=0.4)
            scatter.plot(ends, ends, color=INK, lw=0.8, label="no error")
            scatter.plot(ends, slope * ends + intercept, color=ORANGE, label="least squares")
            scatter.set(title=f"Line: {slope:.2f} x {intercept:+.1f}", xlabel="Observed")
            scatter.set_ylabel("Forecast")
        panels[0, 1].legend(loc="upper left")
        figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)


def _describe_training(study: Study[Activity], run: RunRecord, horizon: str) -> str:
    """Return a note on how a network's training differed from the thesis's, and where it diverged.

    `horizon`, "minutes" or "hours", selects the folds' networks of that resolution in `run`.
    """
    losses = [curve for name, curve in run.curves.items() if name.startswith(f"{horizon}.fold_")]
    notes = [training_note(run, study.published["effort"], losses)]
    folds = study.settings.cohort.folds
    if 0 < len(losses) < folds:
        notes.append(f"{DIVERGED} on {folds - len(losses)} of {folds} folds, which are left out")
    # The thesis did not standardise the inputs and targets.
    if run.params["scale"]:
        notes.append("standardised")
    return "; ".join(filter(None, notes))


def _report_input_sensitivity(study: Study[Activity]) -> None:
    """Write and draw how much each model's forecast depends on each stretch of the day before it.

    The forecast is of physical activity over the next two hours, in MET-minutes. The stretches, or
    blocks, lie between `BLOCK_EDGES`, in minutes before the origin. A weight is the change of that
    total per MET-minute added to the input in one block.
    """
    runs = [study.record(PAPER, name) for name in study.models(PAPER)]
    curves = {run.model: run.curves[LEANING] for run in runs if LEANING in run.curves}
    blocks = pd.DataFrame({"from_minute": BLOCK_EDGES[:-1], "to_minute": BLOCK_EDGES[1:]})
    table = pd.concat(
        blocks.assign(weight=sensitivity, model=name) for name, sensitivity in curves.items()
    )
    table = table.set_index("model").reset_index().assign(source=study.source)
    write_csv(table, study.layout.table("window_weights"))
    path = study.layout.figure("folds", "window")
    title = "What a forecast leans on, on the last fold"
    columns = min(len(curves), 4)
    panel_rows = math.ceil(len(curves) / columns)
    with draw_figure(path, title, study.generated, (14, 1.2 + 2.6 * panel_rows)) as figure:
        for number, (name, sensitivity) in enumerate(curves.items(), start=1):
            axes = figure.add_subplot(panel_rows, columns, number, title=name)
            axes.stairs(sensitivity, np.array(BLOCK_EDGES) / 60, fill=True)
            if not any(sensitivity):
                axes.text(
                    0.5, 0.5, "It ignores the day before", ha="center", transform=axes.transAxes
                )
            axes.set(
                xlim=(24, -0.5),
                xticks=[24, 18, 12, 6, 0],
                ylim=(0, max(1.1 * max(sensitivity), 0.01)),
            )
        figure.supxlabel("Hours before the origin")
        figure.supylabel("Move of the total, per MET-minute added")


def _score_longer_totals(study: Study[Activity]) -> pd.DataFrame:
    """Score each model's backtest of total activity over two hours and over each longer span.

    The result has a row for each `model` and span in `hours`. `total_mae` is in MET-minutes, and
    `wape` and the coverages are in percent.
    """
    rows = []
    if study.settings.backtest.longer_hours:
        for name, table in backtest_tables.read_forecasts(study, LONGER).items():
            rows += score_by(table, "hours").assign(model=name).to_dict("records")
    columns = ["model", "hours", "mae", "wape", "bias", "coverage_80", "coverage_95"]
    return pd.DataFrame(rows, columns=columns).rename(columns={"mae": "total_mae"})
