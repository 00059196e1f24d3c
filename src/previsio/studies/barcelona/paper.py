"""Fit one of the thesis's models on its shuffled split, and predict the test rows."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from previsio.evaluation import scores
from previsio.evaluation.scores import score_rows
from previsio.models.core.registry import FAMILIES
from previsio.models.core.regressor import Fit, Regressor, StoredRegressor
from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import Job, has_divergence_note, store_divergence
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.files import read_parquet, write_parquet
from previsio.studies.barcelona.networks import seed_by_name
from previsio.studies.barcelona.settings import INPUTS, Barcelona

#: The model, its fit, and its predictions of the test rows.
_Trained = tuple[StoredRegressor[Any], Fit, pd.DataFrame]


def build_regressor(study: Study[Barcelona], entry: Entry) -> StoredRegressor[Any]:
    """Build the regressor that `entry`, a model's item in params.yaml, describes.

    An LSTM is seeded by its name, so that those of one shape start from different weights. MC
    dropout wraps the trained network that it names.
    """
    if entry.family != "dropout":
        return seed_by_name(entry).build()
    trained = study.layout.model(entry.settings.network)
    return entry.build(network=FAMILIES["row_lstm"].model_class.load(trained))


def train(study: Study[Barcelona], entry: Entry) -> Job:
    """Make the job that fits one model on the thesis's random split, and predicts the test rows.

    `entry` is the model's item in params.yaml. If it is MC dropout on a network that diverged, the
    job only records that.
    """
    record_divergence = partial(store_divergence, study, entry)
    if entry.family == "dropout" and has_divergence_note(
        study.layout.model(entry.settings.network)
    ):
        return Job.from_training(record_divergence)
    work = partial(
        _fit_and_predict,
        build_regressor(study, entry),
        read_parquet(study.layout.features("paper")),
    )
    return Job(work, partial(_store_trained, study, entry), entry.uses_one_core, record_divergence)


def validation(study: Study[Barcelona], entry: Entry) -> Validation:
    """Return how a sweep's trials are scored: by MAE on a random fifth of the training rows."""
    rows = read_parquet(study.layout.features("paper")).query("not is_test")[["y", *INPUTS]]
    training, held_out = train_test_split(rows, test_size=0.2, random_state=entry.seed)
    return Validation(
        partial(build_regressor, study), partial(_held_out_mae, training, held_out), "mae"
    )


def _fit_and_predict(model: StoredRegressor[Any], rows: pd.DataFrame) -> _Trained:
    """Fit on the rows that are not `is_test`, and return the model, its fit and its predictions.

    `rows` is the thesis's table, with a row for each postal code and six-hour slot. The predictions
    are of the test rows: `unique_id, ds, y, forecast` in kWh, and any bounds of the model's.
    """
    training, test = rows[~rows["is_test"]], rows[rows["is_test"]].reset_index(drop=True)
    if model.wants_rows_grouped:
        training = training.sort_values(["unique_id", "slot", "ds"])
    fit = model.fit(training[INPUTS].astype(np.float32), training["y"].to_numpy())
    forecasts = model.predict(test[INPUTS].astype(np.float32))
    return model, fit, test[["unique_id", "ds", "y"]].join(forecasts)


def _store_trained(study: Study[Barcelona], entry: Entry, trained: _Trained) -> RunRecord:
    """Save a trained model and its predictions, and return the run's record with its scores."""
    layout, name = study.layout, entry.name
    model, fit, predictions = trained
    model.save(layout.model(name))
    write_parquet(predictions, layout.predictions("paper", name))
    return study.record_run(
        "paper",
        name,
        entry.family,
        entry.params | {"split": study.settings.split.model_dump(), "chosen": fit.chosen},
        metrics=score_rows(predictions),
        curves=fit.curves,
        effort=fit.effort,
        grid=fit.grid,
        grid_score=entry.settings.search.score if fit.grid else "",
    )


def _held_out_mae(training: pd.DataFrame, held_out: pd.DataFrame, model: Regressor[Any]) -> float:
    """Fit the model on `training`, and return its MAE on `held_out`, in kWh.

    Both tables have the electricity use `y` and the regressors.
    """
    model.fit(training[INPUTS].astype(np.float32), training["y"].to_numpy())
    forecast = model.predict(held_out[INPUTS].astype(np.float32))["forecast"]
    return scores.mae(held_out["y"].to_numpy(), forecast.to_numpy())
