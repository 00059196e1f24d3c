"""The thesis's protocol: blocked cross-validation of each model, at both horizons, and its scores.

A *window* is one forecast of the next two hours. It is scored on its total, and point by point.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation import scores
from previsio.models.core.forecaster import WindowForecaster
from previsio.pipeline.entries import PAPER, Entry
from previsio.pipeline.jobs import store_divergence, wrap_as_job
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Floats, Integers
from previsio.runtime.errors import DivergedError
from previsio.runtime.files import write_parquet
from previsio.runtime.parallel import map_with_checkpoints
from previsio.series.panel import Panel
from previsio.studies.activity import data
from previsio.studies.activity.data import Fold
from previsio.studies.activity.settings import (
    AHEAD,
    BLOCK_EDGES,
    HORIZONS,
    LEANING,
    POPULATION,
    WINDOW,
    Activity,
)

ERRORS = ["total_mae", "point_mae", "total_mse", "point_mse"]
_PERTURBED_ORIGINS_PER_DAY = 4
#: The horizon on whose last fold the input sensitivity is measured.
_SENSITIVITY_HORIZON = "hours"
#: The model, its fold, the minutes of an output, and whether to measure the input sensitivity.
_FoldJob = tuple[WindowForecaster[Any], Fold, int, bool]


def window_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row per two-hour forecast (a window), with its totals and its errors.

    `rows` has a row for each forecast point, with `fold, origin, y, forecast`. In the result, `y`
    and `forecast` are sums, `total_mae` and `total_mse` are the absolute and squared error of the
    sum, and `point_mae` and `point_mse` are means over the points.
    """
    errors = rows["forecast"].astype(float) - rows["y"]
    windows = rows.assign(point_mae=errors.abs(), point_mse=errors**2).groupby(["fold", "origin"])
    totals = windows.agg({"y": "sum", "forecast": "sum", "point_mae": "mean", "point_mse": "mean"})
    error = (totals["forecast"] - totals["y"]).astype(float)
    return totals.assign(total_mae=error.abs(), total_mse=error**2).reset_index()


def non_overlapping_windows(windows: pd.DataFrame) -> pd.DataFrame:
    """Select the rows of the windows that follow one another without overlap, in each fold.

    A window is one two-hour forecast. `windows` needs the columns `fold` and `origin`.
    """
    since_first_origin = windows["origin"] - windows.groupby("fold")["origin"].transform("min")
    return windows[since_first_origin.dt.total_seconds() % (60 * AHEAD) == 0]


def regress_forecast_on_truth(rows: pd.DataFrame) -> tuple[float, float]:
    """Return the slope and the intercept of the least-squares line of `forecast` on `y`."""
    matrix = np.column_stack([rows["y"], np.ones(len(rows))])
    slope, intercept = np.linalg.lstsq(matrix, rows["forecast"].to_numpy(float))[0]
    return float(slope), float(intercept)


def score_folds(windows: pd.DataFrame) -> pd.DataFrame:
    """Return a row of scores for each cross-validation fold.

    `windows` has a row for each two-hour forecast: `fold, origin`, the totals `y` and `forecast`,
    the total's error (`total_`) and the mean error of its points (`point_`). The `long_` scores use
    only forecasts that do not overlap: their sums, and the least-squares line of forecast on truth.
    """
    rows = []
    for fold, fold_windows in windows.groupby("fold"):
        non_overlapping = non_overlapping_windows(fold_windows)
        slope, intercept = regress_forecast_on_truth(non_overlapping)
        mean_errors = fold_windows[["total_mae", "total_mse", "point_mae", "point_mse"]].mean()
        rows.append(
            {
                "fold": fold,
                **mean_errors.to_dict(),
                "mean_total": fold_windows["y"].astype(float).mean(),
                "best_window": fold_windows["total_mae"].min(),
                "worst_window": fold_windows["total_mae"].max(),
                "long_true_total": non_overlapping["y"].sum(),
                "long_forecast_total": non_overlapping["forecast"].sum(),
                "long_slope": slope,
                "long_intercept": intercept,
            }
        )
    return pd.DataFrame(rows)


def input_sensitivity(
    model: WindowForecaster[Any], panel: Panel, origins: Integers, people: int
) -> Floats:
    """Measure by perturbation how much the forecast total depends on each block of the input.

    `panel` has activity in METs by the minute, for `people` people, one by one or summed. `origins`
    are consecutive row numbers in it. `BLOCK_EDGES` cuts the day before an origin into blocks, and
    each person gets one MET more during one block. The result has, for each block, nearest first,
    the mean absolute change of the two-hour total per MET-minute added. Origins a day apart share
    no input, so they are perturbed together.
    """
    mets_per_series = people / len(panel.ids)
    sensitivities: list[list[float]] = []
    for first in range(0, WINDOW, WINDOW // _PERTURBED_ORIGINS_PER_DAY):
        daily_origins = origins[first::WINDOW]
        if not len(daily_origins):
            break
        plain_totals = _predict_totals(model, panel, daily_origins)
        sensitivities.append([])
        for near, far in pairwise(BLOCK_EDGES):
            block_rows = (daily_origins[:, None] - np.arange(near, far) - 1).ravel()
            y = panel.y.copy()
            y[block_rows] += mets_per_series
            change = _predict_totals(model, replace(panel, y=y), daily_origins) - plain_totals
            added_met_minutes = people * (far - near)
            sensitivities[-1].append(float(np.abs(change).mean() / added_met_minutes))
    return np.asarray(np.mean(sensitivities, axis=0))


@wrap_as_job
def train(study: Study[Activity], entry: Entry) -> RunRecord:
    """Cross-validate a model of the next two hours' activity, store it all, and return the record.

    `entry` is the model's item in params.yaml. It is fitted on each fold for two "horizons": with a
    point for each minute, and one for each hour. Folds on which a network diverges are left out.
    The forecast's sensitivity to its inputs is measured on the last fold.
    """
    layout, name = study.layout, entry.name
    people, folds = data.load_cohort(study), data.cross_validation_folds(study.settings.cohort)
    jobs = {
        (number, horizon): (
            _build_model(replace(entry, seed=entry.seed + number), point_minutes),
            fold,
            point_minutes,
            (number, horizon) == (len(folds), _SENSITIVITY_HORIZON),
        )
        for number, fold in enumerate(folds, start=1)
        for horizon, point_minutes in HORIZONS.items()
    }
    results = map_with_checkpoints(
        partial(_fit_unless_diverged, people), list(jobs.values()), "folds"
    )
    results_by_job = {job: result for job, result in zip(jobs, results, strict=True) if result}
    if {horizon for _, horizon in results_by_job} != set(HORIZONS):
        return store_divergence(study, entry)

    tables: dict[str, list[pd.DataFrame]] = {horizon: [] for horizon in HORIZONS}
    population = data.sum_population(people)
    curves = {}
    for (number, horizon), result in results_by_job.items():
        rows = _prediction_rows(
            population, folds[number - 1].test, HORIZONS[horizon], result["forecast"]
        )
        tables[horizon].append(rows.assign(fold=number))
        if len(result["losses"]):
            curves[f"{horizon}.fold_{number}.validation_loss"] = result["losses"].tolist()
    if explained := results_by_job.get((len(folds), _SENSITIVITY_HORIZON)):
        curves[LEANING] = explained[LEANING].round(4).tolist()
    horizons = {horizon: pd.concat(parts, ignore_index=True) for horizon, parts in tables.items()}
    predictions = pd.concat(horizons, names=["horizon"]).reset_index("horizon")
    predictions.insert(0, "unique_id", POPULATION)
    write_parquet(predictions, layout.predictions(PAPER, name))

    mean_errors = {
        horizon: window_totals(rows)[ERRORS].mean() for horizon, rows in horizons.items()
    }
    return study.record_run(
        PAPER,
        name,
        entry.family,
        entry.params | {"cohort": study.settings.cohort.model_dump(mode="json")},
        metrics={
            f"{horizon_name}.{key}": float(mean_errors[horizon_name][key])
            for key in ERRORS
            for horizon_name in HORIZONS
        },
        curves=curves,
        effort=_training_effort(entry, folds[0], len(people.ids)),
    )


def validation(study: Study[Activity], entry: Entry) -> Validation:
    """Return how a sweep's trials are scored: on the first fold's validation days.

    The score is the MAE of the whole population's two-hour totals, in MET-minutes. Each output of a
    trial's network sums an hour. In this cross-validation every day is also some fold's test day.
    """
    fold = data.cross_validation_folds(study.settings.cohort)[0]
    # A network stops early on its validation days, but a rule would learn from them.
    stops_on = fold.validation if entry.family == "network" else fold.validation[:0]
    error = partial(
        _total_mae_on_fold, data.load_cohort(study), Fold(fold.train, stops_on, fold.validation)
    )
    return Validation(partial(_build_model, span=HORIZONS["hours"]), error, "total_mae")


def _predict_totals(model: WindowForecaster[Any], panel: Panel, origins: Integers) -> Floats:
    """Return each origin's forecast, summed over the next two hours and over all series.

    `origins` are row numbers of `panel`, whose steps are minutes. The result is in MET-minutes.
    """
    return model.predict_origins(panel, origins, AHEAD).sum(axis=(1, 2), dtype=float)


def _build_model(entry: Entry, span: int) -> WindowForecaster[Any]:
    """Build an entry's model. A network has an output for each `span` minutes."""
    return entry.build(span=span) if entry.family == "network" else entry.build()


def _series_for_model(model: WindowForecaster[Any], people: Panel) -> Panel:
    """Return the panel that `model` reads: `people`, with a series for each person, or their sum.

    A simple rule has no `framework` setting, and gets the sum in float64. An "aggregate" network
    gets it in float32, the precision that it computes in. Other networks get each person's series.
    """
    match getattr(model.settings, "framework", None):
        case None:
            return data.sum_population(people)
        case "aggregate":
            return data.sum_population(people, np.float32)
        case _:
            return people


def _fit_unless_diverged(people: Panel, job: _FoldJob) -> dict[str, Any]:
    """Fit and forecast one cross-validation fold, or return {} if the model diverges.

    `people` has each person's METs by the minute, and `job` holds the model and the fold. The
    result has the validation `losses`, any input sensitivity, and the population's `forecast` in
    MET-minutes, as test origins x the minutes or hours ahead. A forecast that is not finite counts
    as divergence.
    """
    try:
        result = _fit_on_fold(people, job)
    except DivergedError:
        return {}
    return result if np.isfinite(result["forecast"]).all() else {}


def _fit_on_fold(people: Panel, job: _FoldJob) -> dict[str, Any]:
    """Fit on one cross-validation fold, and forecast two hours from each of its test origins.

    `people` has each person's METs by the minute. Return the population's `forecast` in
    MET-minutes, as origins x points of `point_minutes`, and the validation `losses` by epoch. The
    third item is the forecast's sensitivity to each block of its input, and is empty unless `job`
    asks for it.
    """
    model, fold, point_minutes, measures_sensitivity = job
    panel = _series_for_model(model, people)
    curves = model.fit_origins(panel, fold.train, fold.validation, AHEAD)
    forecast_by_minute = model.predict_origins(panel, fold.test, AHEAD).sum(axis=2, dtype=float)
    sensitivity: Floats | list[float] = (
        input_sensitivity(model, panel, fold.test, len(people.ids)) if measures_sensitivity else []
    )
    return {
        "forecast": _sum_into_spans(forecast_by_minute, point_minutes),
        "losses": curves.get("validation_loss", []),
        LEANING: sensitivity,
    }


def _total_mae_on_fold(people: Panel, fold: Fold, model: WindowForecaster[Any]) -> float:
    """Fit on a fold, and return the MAE of the population's two-hour totals on its test origins.

    `people` has each person's METs by the minute. The MAE is in MET-minutes.
    """
    forecast = _fit_on_fold(people, (model, fold, AHEAD, False))["forecast"]
    truth = data.sum_population(people).y[fold.test[:, None] + np.arange(AHEAD), 0]
    return scores.mae(_sum_into_spans(truth, AHEAD), forecast)


def _prediction_rows(
    population: Panel, origins: Integers, span: int, forecast: Floats
) -> pd.DataFrame:
    """Return `ds, y, forecast, origin` for each `span` minutes of the two hours from each origin.

    `population` is one series of activity in METs by the minute, and `origins` are row numbers in
    it. `forecast` is origins x points. It and `y` are sums over a point's `span` minutes.
    """
    targets = origins[:, None] + np.arange(AHEAD)
    return pd.DataFrame(
        {
            "ds": population.times[targets[:, ::span].ravel()],
            "y": _sum_into_spans(population.y[targets, 0], span).ravel().astype(np.float32),
            "forecast": forecast.ravel().astype(np.float32),
            "origin": population.times[origins.repeat(AHEAD // span)],
        }
    )


def _training_effort(entry: Entry, fold: Fold, people_count: int) -> dict[str, float]:
    """Return `{"epochs": passes over the training examples}` for a network, and {} for a rule.

    `entry` is the model's item in params.yaml. There is an example for each training origin of
    `fold`, and for an "individual" network, for each person too.
    """
    if entry.family != "network":
        return {}
    examples = len(fold.train) * (people_count if entry.settings.framework == "individual" else 1)
    return {"epochs": entry.settings.training.count_full_epochs(examples)}


def _sum_into_spans(minutes: Floats, span: int) -> Floats:
    """Sum origins x minutes into origins x points of `span` minutes."""
    return np.asarray(minutes.reshape(len(minutes), -1, span).sum(axis=2))
