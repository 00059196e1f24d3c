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
    """A sweep chooses by the RMSE of the validation months."""
    panel = data.load(study)
    start, held, test = split_positions(panel.times, study.settings.split)
    return Validation(
        Entry.build, partial(_validation_error, panel.history(test, start), test - held), "rmse"
    )


def train(study: Study[Temperature], entry: Entry) -> Job:
    work = partial(_fit_and_predict, entry.build(), data.load(study), study.settings.split)
    diverged = partial(store_divergence, study, entry)
    return Job(work, partial(_store, study, entry), is_lone=True, store_divergence=diverged)


def _fit_and_predict(model: WindowLstm, panel: Panel, split: Split) -> _Trained:
    start, held, test = split_positions(panel.times, split)
    curves = model.fit_holding_out(panel.history(test, start), test - held)
    rows = predict_strategies(model, panel.history(len(panel.times), test), split.reinjection)
    return _Trained(model, curves, rows, model.settings.training.passes_over(held - start))


def _store(study: Study[Temperature], entry: Entry, trained: _Trained) -> RunRecord:
    layout, split, name = study.layout, study.settings.split, entry.name
    model, curves, rows, epochs = trained
    model.save(layout.model(name))
    write_parquet(rows, layout.predictions("lstm", name))
    scores = {str(way): point_scores(part) for way, part in rows.groupby("strategy", sort=False)}
    metrics = scores.pop("batch")
    metrics |= {f"{way}.{key}": value for way, own in scores.items() for key, value in own.items()}
    return study.record_run(
        "lstm",
        name,
        "lstm",
        entry.params | {"split": split.model_dump()},
        metrics=metrics,
        curves=curves,
        effort={"epochs": epochs},
    )


def split_positions(times: pd.DatetimeIndex, split: Split) -> tuple[int, int, int]:
    """Where training, validation and the test start."""
    test = times[-1] + pd.Timedelta(hours=1) - pd.DateOffset(months=split.test_months)
    checked = test - pd.DateOffset(months=split.validation_months)
    start = np.count_nonzero(times.year < split.first_year)
    held = np.count_nonzero(times < checked)
    if held <= start:
        raise PrevisioError(
            f"No reading from {split.first_year} on comes before validation starts, on "
            f"{checked:%Y-%m-%d}. Use more data, or change temperature.split in params.yaml."
        )
    return int(start), int(held), int(np.count_nonzero(times < test))


def predict_strategies(model: WindowLstm, test: Panel, reinjection: int) -> pd.DataFrame:
    """Windows lie inside `test`. Several outputs, or a lookahead, allow only `batch`."""
    first, length = model.settings.window, len(test.times)
    tables = {"batch": _forecasts(model, test, _whole_windows(model, test), model.settings.outputs)}
    if tables["batch"].empty:
        raise PrevisioError(f"The test months have no {first} hours without a gap. Lower window.")
    if model.settings.outputs == 1 and not model.settings.lookahead:
        start = test.times.get_indexer(pd.Index(tables["batch"]["origin"][:1]))
        tables["iterative"] = _forecasts(model, test, start, length - int(start[0]))
        origins = np.arange(first, length, reinjection)
        tables["reinjection"] = _forecasts(model, test, origins, reinjection)
    return pd.concat([rows.assign(strategy=way) for way, rows in tables.items()], ignore_index=True)


def _whole_windows(model: WindowLstm, part: Panel) -> Integers:
    """Return the origins, a stride apart, whose window and outputs both lie inside `part`."""
    settings = model.settings
    last_origin = len(part.times) - settings.lookahead - settings.outputs
    return np.arange(settings.window, last_origin + 1, settings.stride_steps)


def _forecasts(model: WindowLstm, part: Panel, origins: Integers, steps: int) -> pd.DataFrame:
    """An origin here is the end of the window, so the first output is `lookahead` after it."""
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


def _validation_error(before_test: Panel, held: int, model: WindowLstm) -> float:
    model.fit_holding_out(before_test, held)
    length = len(before_test.times)
    part = before_test.history(length, max(length - held - model.settings.window, 0))
    rows = _forecasts(model, part, _whole_windows(model, part), model.settings.outputs)
    return point_scores(rows)["rmse"]
