"""The thesis's LSTM runs, and its three ways of forecasting with them."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from previsio.models.core.model import Curves
from previsio.models.neural.window_lstm import WindowLstm
from previsio.pipeline.entries import Entry
from previsio.pipeline.jobs import Job, store_divergence
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Integers
from previsio.runtime.errors import PrevisioError
from previsio.runtime.files import write_parquet
from previsio.series.panel import Panel
from previsio.studies.temperature import data
from previsio.studies.temperature.protocol import point_scores
from previsio.studies.temperature.settings import Split, Temperature


class _Trained(NamedTuple):
    model: WindowLstm
    curves: Curves
    rows: pd.DataFrame
    epochs: float


def validation(study: Study[Temperature], entry: Entry) -> Validation:
    """Return how hyperparameter trials are scored: by RMSE in the validation months."""
    panel = data.load_panel(study)
    start, validation_start, test_start = split_positions(panel.times, study.settings.split)
    return Validation(
        Entry.build,
        partial(_validation_rmse, panel.history(test_start, start), test_start - validation_start),
        "rmse",
    )


def train(study: Study[Temperature], entry: Entry) -> Job:
    """Make the job that trains one network on the thesis's split, and forecasts its test months."""
    work = partial(_fit_and_predict, entry.build(), data.load_panel(study), study.settings.split)
    diverged = partial(store_divergence, study, entry)
    return Job(work, partial(_store_trained, study, entry), is_lone=True, store_divergence=diverged)


def split_positions(times: pd.DatetimeIndex, split: Split) -> tuple[int, int, int]:
    """Return the row numbers in the hourly `times` at which training, validation and test start.

    `split` gives the first year of training, and the months of validation and of test at the end.
    """
    test_begins = times[-1] + pd.Timedelta(hours=1) - pd.DateOffset(months=split.test_months)
    validation_begins = test_begins - pd.DateOffset(months=split.validation_months)
    start = np.count_nonzero(times.year < split.first_year)
    validation_start = np.count_nonzero(times < validation_begins)
    if validation_start <= start:
        raise PrevisioError(
            f"No reading from {split.first_year} on comes before validation starts, on "
            f"{validation_begins:%Y-%m-%d}. Use more data, or change temperature.split in "
            "params.yaml."
        )
    return int(start), int(validation_start), int(np.count_nonzero(times < test_begins))


def predict_strategies(model: WindowLstm, test: Panel, reinjection: int) -> pd.DataFrame:
    """Forecast the hourly `test` panel in three ways, giving `strategy, origin, ds, y, forecast`.

    "batch" forecasts from windows of observed values. "iterative" feeds the network its own
    forecasts to the end of the panel. "reinjection" does so too, but restarts from observed values
    every `reinjection` steps. A network with several outputs, or with a gap (`lookahead`) between
    its window and its targets, has only "batch".
    """
    window, length = model.settings.window, len(test.times)
    batch_origins = _list_window_origins(model, test)
    tables = {"batch": _forecast_rows(model, test, batch_origins, model.settings.outputs)}
    if tables["batch"].empty:
        raise PrevisioError(f"The test months have no {window} hours without a gap. Lower window.")
    if model.settings.outputs == 1 and not model.settings.lookahead:
        first_origin = test.times.get_indexer(pd.Index(tables["batch"]["origin"][:1]))
        steps_to_end = length - int(first_origin[0])
        tables["iterative"] = _forecast_rows(model, test, first_origin, steps_to_end)
        origins = np.arange(window, length, reinjection)
        tables["reinjection"] = _forecast_rows(model, test, origins, reinjection)
    return pd.concat(
        [rows.assign(strategy=strategy) for strategy, rows in tables.items()], ignore_index=True
    )


def _fit_and_predict(model: WindowLstm, panel: Panel, split: Split) -> _Trained:
    """Train an LSTM on hourly temperatures, and forecast the test months, directly and recursively.

    `split` gives the months of validation and of test at the end of `panel`. Return the fitted
    model, its loss curves, the forecast rows with their `strategy`, and the number of full epochs.
    """
    start, validation_start, test_start = split_positions(panel.times, split)
    curves = model.fit_holding_out(panel.history(test_start, start), test_start - validation_start)
    rows = predict_strategies(model, panel.history(len(panel.times), test_start), split.reinjection)
    epochs = model.settings.training.count_full_epochs(validation_start - start)
    return _Trained(model, curves, rows, epochs)


def _store_trained(study: Study[Temperature], entry: Entry, trained: _Trained) -> RunRecord:
    """Save a trained network and its forecasts, and return the run's record with their errors.

    Those of forecasts from observed values ("batch") have plain names, such as `rmse`. Those of
    recursive forecasts follow their strategy's name, as in `reinjection.rmse`.
    """
    layout, split, name = study.layout, study.settings.split, entry.name
    model, curves, rows, epochs = trained
    model.save(layout.model(name))
    write_parquet(rows, layout.predictions("lstm", name))
    scores = {
        str(strategy): point_scores(part) for strategy, part in rows.groupby("strategy", sort=False)
    }
    metrics = scores.pop("batch")
    metrics |= {
        f"{strategy}.{key}": value
        for strategy, strategy_scores in scores.items()
        for key, value in strategy_scores.items()
    }
    return study.record_run(
        "lstm",
        name,
        "lstm",
        entry.params | {"split": split.model_dump()},
        metrics=metrics,
        curves=curves,
        effort={"epochs": epochs},
    )


def _list_window_origins(model: WindowLstm, panel: Panel) -> Integers:
    """Return the origins, a stride apart, whose input window and outputs lie inside `panel`.

    An origin here is the number of the first row after the input window. The first forecast row is
    `lookahead` rows later.
    """
    settings = model.settings
    last_origin = len(panel.times) - settings.lookahead - settings.outputs
    return np.arange(settings.window, last_origin + 1, settings.stride_steps)


def _forecast_rows(model: WindowLstm, panel: Panel, origins: Integers, steps: int) -> pd.DataFrame:
    """Forecast `steps` rows per origin, as `unique_id, ds, y, forecast, origin, persistence`.

    `panel` has one series. An origin here is the number of its first row after the input window,
    and the first forecast row is `lookahead` rows later. (In `predict_origins`, it is the first
    forecast row itself.) `persistence` is the window's last value. Rows beyond `panel`, or with a
    missing value, are dropped.
    """
    length, lookahead = len(panel.times), model.settings.lookahead
    times = panel.future(0, length + lookahead + steps).times
    forecasts = model.predict_origins(panel, origins + lookahead, steps)
    origin_index, step = np.indices(forecasts.shape[:2]).reshape(2, -1)
    origin_rows = origins[origin_index]
    target_rows = origin_rows + lookahead + step
    rows = pd.DataFrame(
        {
            "unique_id": panel.ids[0],
            "ds": times[target_rows],
            "y": panel.y[np.minimum(target_rows, length - 1), 0],
            "forecast": forecasts.ravel(),
            "origin": times[origin_rows],
            "persistence": panel.y[origin_rows - 1, 0],
        }
    )
    return rows[target_rows < length].dropna()


def _validation_rmse(before_test: Panel, validation_hours: int, model: WindowLstm) -> float:
    """Fit without the last `validation_hours` rows, and return the batch RMSE on those.

    `before_test` is the hourly panel without the test months. Batch means that every forecast
    starts from a window of observed values. The RMSE is in °C.
    """
    model.fit_holding_out(before_test, validation_hours)
    length = len(before_test.times)
    part = before_test.history(length, max(length - validation_hours - model.settings.window, 0))
    rows = _forecast_rows(model, part, _list_window_origins(model, part), model.settings.outputs)
    return point_scores(rows)["rmse"]
