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
    """Return how a sweep's trials are scored: by RMSE in the validation months."""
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
    return Job(work, partial(_store, study, entry), is_lone=True, store_divergence=diverged)


def split_positions(times: pd.DatetimeIndex, split: Split) -> tuple[int, int, int]:
    """Return the row numbers at which training, validation and the test start."""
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
    """Forecast the `test` panel by each strategy, and return the rows with a column `strategy`.

    `batch` forecasts from observed windows. `iterative` feeds the network its own forecasts to the
    end of the panel. The third strategy, `reinjection`, does so too, but restarts from observed
    values every `reinjection` steps. A network with several outputs, or a lookahead, has only
    `batch`.
    """
    first, length = model.settings.window, len(test.times)
    tables = {
        "batch": _forecast_rows(model, test, _whole_windows(model, test), model.settings.outputs)
    }
    if tables["batch"].empty:
        raise PrevisioError(f"The test months have no {first} hours without a gap. Lower window.")
    if model.settings.outputs == 1 and not model.settings.lookahead:
        start = test.times.get_indexer(pd.Index(tables["batch"]["origin"][:1]))
        tables["iterative"] = _forecast_rows(model, test, start, length - int(start[0]))
        origins = np.arange(first, length, reinjection)
        tables["reinjection"] = _forecast_rows(model, test, origins, reinjection)
    return pd.concat(
        [rows.assign(strategy=strategy) for strategy, rows in tables.items()], ignore_index=True
    )


def _fit_and_predict(model: WindowLstm, panel: Panel, split: Split) -> _Trained:
    """Train up to the validation months, and forecast the test months by every strategy."""
    start, validation_start, test_start = split_positions(panel.times, split)
    curves = model.fit_holding_out(panel.history(test_start, start), test_start - validation_start)
    rows = predict_strategies(model, panel.history(len(panel.times), test_start), split.reinjection)
    return _Trained(
        model, curves, rows, model.settings.training.count_full_epochs(validation_start - start)
    )


def _store(study: Study[Temperature], entry: Entry, trained: _Trained) -> RunRecord:
    """Save a trained network and its forecasts, and return a record of each strategy's scores."""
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


def _whole_windows(model: WindowLstm, part: Panel) -> Integers:
    """Return the origins, a stride apart, whose input window and outputs lie inside `part`.

    An origin here is the number of the first row after the input window. The first forecast row is
    `lookahead` rows later.
    """
    settings = model.settings
    last_origin = len(part.times) - settings.lookahead - settings.outputs
    return np.arange(settings.window, last_origin + 1, settings.stride_steps)


def _forecast_rows(model: WindowLstm, part: Panel, origins: Integers, steps: int) -> pd.DataFrame:
    """Forecast `steps` rows per origin, as `unique_id, ds, y, forecast, origin, persistence`.

    An origin here is the first row of `part` after the input window, and the first forecast row is
    `origin + lookahead`. In a backtest, and in `predict_origins`, the origin is the first forecast
    row itself, so the two agree only with no lookahead. `persistence` is the window's last value.
    Rows beyond `part`, or with a missing value, are dropped.
    """
    length, lookahead = len(part.times), model.settings.lookahead
    times = part.future(0, length + lookahead + steps).times
    values = model.predict_origins(part, origins + lookahead, steps)
    origin, step = np.indices(values.shape[:2]).reshape(2, -1)
    target = origins[origin] + lookahead + step
    rows = pd.DataFrame(
        {
            "unique_id": part.ids[0],
            "ds": times[target],
            "y": part.y[np.minimum(target, length - 1), 0],
            "forecast": values.ravel(),
            "origin": times[origins[origin]],
            "persistence": part.y[origins[origin] - 1, 0],
        }
    )
    return rows[target < length].dropna()


def _validation_rmse(before_test: Panel, validation_hours: int, model: WindowLstm) -> float:
    """Fit without the last `validation_hours` rows, and return the batch RMSE on those.

    `before_test` is the hourly panel without the test months. Batch means that every forecast
    starts from a window of observed values. The RMSE is in °C.
    """
    model.fit_holding_out(before_test, validation_hours)
    length = len(before_test.times)
    part = before_test.history(length, max(length - validation_hours - model.settings.window, 0))
    rows = _forecast_rows(model, part, _whole_windows(model, part), model.settings.outputs)
    return point_scores(rows)["rmse"]
