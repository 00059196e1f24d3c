"""The paper's protocol: scattered test years, in each region, with and without CPI."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from previsio.evaluation import scores
from previsio.models.core.model import average_curves
from previsio.models.core.regressor import Regressor
from previsio.models.tuning import Trial
from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import wrap_as_job
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Floats, round_significant
from previsio.runtime.files import write_parquet
from previsio.studies.annual import data
from previsio.studies.annual.settings import DRIVERS, INPUTS, Annual

_FOLDS = 4


@wrap_as_job
def train(study: Study[Annual], entry: Entry) -> RunRecord:
    """Fit the model `entry` to each region, store its predictions, and return the run's record.

    As in the paper, each region is fitted twice on its training years: with the consumer price
    index (CPI) and without. All its years are predicted. The record has the means over the fits of
    the MAPEs, the loss curves and any hyperparameter grid's cross-validated errors.
    """
    name, settings = entry.name, entry.settings
    tables = []
    fits = {}
    for region, rows in data.split_regions(study).items():
        training = rows[~rows["is_test"]]
        for inputs, columns in INPUTS.items():
            model = entry.build()
            fits[f"{region}.{inputs}"] = model.fit(training[columns], training["y"].to_numpy())
            forecast = model.predict(rows)["forecast"].to_numpy()
            predicted = rows[["unique_id", "ds", "y"]].assign(forecast=forecast)
            tables.append(predicted.assign(inputs=inputs, is_test=rows["is_test"]))
    predictions = pd.concat(tables, ignore_index=True)
    write_parquet(predictions, study.layout.predictions("paper", name))
    grid = average_grids([fit.grid for fit in fits.values()])
    # Only the method's own block of settings is recorded, such as `svr` for "svr_linear".
    used = {"method", settings.method.partition("_")[0]}
    return study.record_run(
        "paper",
        name,
        settings.method,
        settings.model_dump(include=used)
        | {"chosen": {key: fit.chosen for key, fit in fits.items()}},
        metrics=average_over_regions(score_regions(predictions)),
        curves=average_curves([fit.curves for fit in fits.values()]),
        grid=grid,
        grid_score="mape" if grid else "",
    )


def average_over_regions(mapes: pd.DataFrame) -> dict[str, float]:
    """Return the mean MAPEs over all fits, and then for each set of inputs, as the paper has them.

    `mapes` has `region, inputs, fit_mape, test_mape`, in percent, where `inputs` is "with_cpi" or
    "without_cpi". The keys are like `test_mape` and `with_cpi.test_mape`.
    """
    parts = {"": mapes} | {f"{inputs}.": part for inputs, part in mapes.groupby("inputs")}
    return {
        prefix + score: float(part[score].mean())
        for prefix, part in parts.items()
        for score in ("test_mape", "fit_mape")
    }


def average_grids(grids: Sequence[Sequence[Trial]]) -> list[Trial]:
    """Return each point of a grid with its mean error over several fits, which all searched it."""
    return [
        Trial(
            params=trials[0]["params"],
            error=round_significant(np.array([trial["error"] for trial in trials], float).mean()),
        )
        for trials in zip(*grids, strict=True)
    ]


def validation(study: Study[Annual], entry: Entry) -> Validation:
    """Return how a sweep's trials are scored: by MAPE, cross-validated over the fitted years."""
    regions = data.split_regions(study).values()
    fitted = [rows.loc[~rows["is_test"], ["y", *DRIVERS]] for rows in regions]
    return Validation(Entry.build, partial(_cross_validated_mape, fitted), "mape")


def score_regions(predictions: pd.DataFrame) -> pd.DataFrame:
    """Return the MAPE on the fitted years and on the test years, by region and set of inputs.

    `predictions` has `unique_id, inputs, is_test, y, forecast`. The result has `region, inputs,
    fit_mape, test_mape`, in percent.
    """

    def mape(rows: pd.DataFrame) -> float:
        return scores.mape(rows["y"].to_numpy(), rows["forecast"].to_numpy())

    return pd.DataFrame(
        [
            (region, inputs, mape(part[~part["is_test"]]), mape(part[part["is_test"]]))
            for (region, inputs), part in predictions.groupby(["unique_id", "inputs"], sort=False)
        ],
        columns=["region", "inputs", "fit_mape", "test_mape"],
    )


def _fit_and_predict(
    model: Regressor[Any], training: pd.DataFrame, held_out: pd.DataFrame
) -> Floats:
    """Fit on `training`, and return a predicted demand in MWh for each row of `held_out`.

    `training` has the demand `y` and the regressors, and `held_out` at least the regressors.
    """
    model.fit(training.drop(columns="y"), training["y"].to_numpy())
    return model.predict(held_out)["forecast"].to_numpy()


def _cross_validated_mape(regions: list[pd.DataFrame], model: Regressor[Any]) -> float:
    """Return the mean MAPE over the regions and over interleaved folds of their years.

    Each table of `regions` has one region's years, with `y` and the drivers. Every fourth row is in
    the same fold.
    """
    errors = []
    for rows in regions:
        for fold in range(_FOLDS):
            is_held_out = np.arange(len(rows)) % _FOLDS == fold
            forecast = _fit_and_predict(model, rows[~is_held_out], rows[is_held_out])
            errors.append(scores.mape(rows["y"][is_held_out].to_numpy(), forecast))
    return float(np.mean(errors))
