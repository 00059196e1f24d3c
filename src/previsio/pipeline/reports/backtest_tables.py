"""The tables and figures of a study's backtest, from its stored forecasts alone."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from previsio.evaluation.backtest import split_by_period, split_by_period_and_horizon
from previsio.evaluation.leaderboard import Forecasts, build_leaderboard, score_by, score_forecasts
from previsio.evaluation.settings import Plan
from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import DIVERGED
from previsio.reporting.canvas import draw_figure
from previsio.reporting.forecast_figures import draw_by_step
from previsio.runtime.files import read_parquet, write_csv
from previsio.series.forecast import BOUND_COLUMNS, LEVELS, MODEL_BOUND_PREFIX

_INTERVAL_SCORES = ["coverage", "width", "interval_score"]
_PERCENTAGE_SCORES = ("wape", "mape")
_DETAILED_SCORES = [
    "wape",
    "mae",
    "rmse",
    "mape",
    "mase",
    "bias",
    "coverage_80",
    "coverage_95",
    "width_95",
]


def read_forecasts(study: Study[Any], table: str = BACKTEST) -> Forecasts:
    """Read each backtested model's stored forecasts, by name. A diverged network has none."""
    diverged = study.list_diverged(BACKTEST)
    names = [name for name in study.models(BACKTEST) if name not in diverged]
    return {name: read_parquet(study.layout.predictions(table, name)) for name in names}


def study_leaderboard(study: Study[Any], forecasts: Forecasts, score: str) -> pd.DataFrame:
    """Return the backtest's scores, with a row for each model, period and horizon.

    `forecasts` maps a model's name to its backtest's rows. Skill is over the best baseline, in the
    error measure `score`, such as "wape".
    """
    baselines = study.models(BACKTEST, "baseline")
    return add_diverged_rows(
        study, build_leaderboard(forecasts, study.settings.backtest, baselines, score)
    )


def add_diverged_rows(study: Study[Any], table: pd.DataFrame) -> pd.DataFrame:
    """Add rows with no scores for each network that diverged, and a `training` column to say so.

    `table` is a leaderboard, with a row for each `model`, `period` and `horizon`.
    """
    if not (names := study.list_diverged(BACKTEST)):
        return table
    tests = table[["period", "horizon", "baseline"]].drop_duplicates()
    rows = [tests.assign(model=name, training=DIVERGED) for name in names]
    return pd.concat([table, *rows], ignore_index=True)


def write_table(study: Study[Any], table: pd.DataFrame, name: str, first: Sequence[str]) -> None:
    """Write one of the study's tables, with the columns `first` leading and its source last."""
    ordered = table[[*first, *table.columns.drop(list(first))]]
    write_csv(ordered.assign(source=study.source), study.layout.table(name))


def write_by_step(
    study: Study[Any], forecasts: Forecasts, score: str, step: str, plan: Plan
) -> None:
    """Write each model's scores by lead time to `backtest_by_step.csv`, and draw them.

    `forecasts` maps a model's name to its backtest's rows, and `plan` has the scored periods.
    `score` is the error measure to draw, such as "wape", and `step` labels the x axis, as in "Hours
    ahead".
    """
    table = _score_by_model_and_period(forecasts, plan, lambda part: score_by(part, "step"))
    write_csv(table.assign(source=study.source), study.layout.table("backtest_by_step"))
    path = study.layout.figure("backtest", "by_step")
    size = (13, 4 * table["period"].nunique())
    unit = "%" if score in _PERCENTAGE_SCORES else study.settings.name_unit()
    with draw_figure(path, "Error and coverage by lead time", study.generated, size) as figure:
        draw_by_step(figure, table, score, step, unit)


def write_by_series(study: Study[Any], forecasts: Forecasts) -> None:
    """Write each model's scores by period, horizon and series to `backtest_by_series.csv`.

    `forecasts` maps a model's name to its backtest's rows.
    """
    plan: Plan = study.settings.backtest

    def score_by_horizon(rows: pd.DataFrame) -> pd.DataFrame:
        """Return the scores of a backtest's rows by `horizon` and `unique_id`.

        Each named horizon, such as "week", is scored over all the steps up to its length.
        """
        tables = {
            horizon: score_by(rows[rows["step"] <= steps], "unique_id")
            for horizon, steps in plan.horizons.items()
        }
        return pd.concat(tables, names=["horizon"]).reset_index("horizon")

    table = _score_by_model_and_period(forecasts, plan, score_by_horizon)
    table = table.assign(source=study.source)
    write_csv(table, study.layout.table("backtest_by_series"), decimals=2)


def write_own_intervals(study: Study[Any], forecasts: Forecasts) -> None:
    """Write the scores of each model's native intervals, beside those of its calibrated ones.

    Native intervals are those that the model itself gives, such as from the spread of its trees.
    `forecasts` maps a model's name to its backtest's rows, and models without such intervals are
    left out. `backtest_uncertainty.csv` gets coverage, width and interval score by model, period
    and horizon.
    """
    columns = [f"{score}_{level}" for level in LEVELS[::-1] for score in _INTERVAL_SCORES]
    rows = []
    for name, table in forecasts.items():
        if MODEL_BOUND_PREFIX + BOUND_COLUMNS[0] not in table:
            continue
        bounded = table.dropna(subset=MODEL_BOUND_PREFIX + BOUND_COLUMNS[0])
        for period, horizon, part in split_by_period_and_horizon(bounded, study.settings.backtest):
            uncalibrated = part.assign(
                **{bound: part[MODEL_BOUND_PREFIX + bound] for bound in BOUND_COLUMNS}
            )
            native_scores, calibrated_scores = score_forecasts(uncalibrated), score_forecasts(part)
            native = [native_scores[key] for key in columns]
            calibrated = [calibrated_scores[key] for key in columns]
            rows.append([name, period, horizon, *native, *calibrated])
    names = [
        "model",
        "period",
        "horizon",
        *(MODEL_BOUND_PREFIX + name for name in columns),
        *columns,
    ]
    table = pd.DataFrame(rows, columns=names).assign(source=study.source)
    write_csv(table, study.layout.table("backtest_uncertainty"))


def _score_by_model_and_period(
    forecasts: Forecasts, plan: Plan, score_rows: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    """Apply `score_rows` to each model's rows of each period, and stack the tables that it gives.

    `forecasts` maps a model's name to its backtest's rows, and `plan` has the periods. The result
    has `model, period`, the key columns that `score_rows` gives, such as `step`, and then the
    errors, bias, coverage and width.
    """
    tables = {
        (name, period): score_rows(period_rows)
        for name, table in forecasts.items()
        for period, period_rows in split_by_period(table, plan).items()
    }
    table = pd.concat(tables, names=["model", "period"]).reset_index(["model", "period"])
    # The columns before `wape`, the first score, are those that identify a row.
    keys = table.columns[: list(table.columns).index("wape")]
    return table[[*keys, *_DETAILED_SCORES]].reset_index(drop=True)
