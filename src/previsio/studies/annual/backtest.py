"""The test on the future: one to five years ahead, from past demand and the true future drivers."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from previsio.evaluation import scores
from previsio.evaluation.leaderboard import tabulate_with_intervals
from previsio.models.core.adapter import RegressorForecaster
from previsio.models.core.forecaster import Forecaster
from previsio.pipeline.backtests import run_planned_backtest, store_backtest
from previsio.pipeline.entries import PAPER, Entry
from previsio.pipeline.jobs import wrap_as_job
from previsio.pipeline.study import Study
from previsio.pipeline.sweeps import Validation, by, on_warm_up
from previsio.pipeline.tracking.record import RunRecord
from previsio.runtime.arrays import Floats
from previsio.series.panel import Future, Panel
from previsio.studies.annual import data
from previsio.studies.annual.settings import Annual


@wrap_as_job
def train(study: Study[Annual], entry: Entry) -> RunRecord:
    """Backtest one forecaster, store its forecasts of the scored regions, and return its record."""
    settings, panel = study.settings, _training_panel(study, entry)
    log, warm_up = run_planned_backtest(build_forecaster(study, entry), panel, settings.backtest)
    rows = tabulate_with_intervals(log, warm_up)
    rows = rows[rows["unique_id"].isin(settings.backtest_regions)].reset_index(drop=True)
    return store_backtest(study, entry, rows, log.choices, log.curves, settings.backtest)


def validation(study: Study[Annual], entry: Entry) -> Validation:
    """Return how a sweep's trials are scored: by MAPE on the warm-up origins."""
    panel, plan = _training_panel(study, entry), study.settings.backtest
    return on_warm_up(partial(build_forecaster, study), by(scores.mape), panel, plan)


def build_forecaster(study: Study[Annual], entry: Entry) -> Forecaster[Any]:
    """Build the unfitted forecaster for `entry`, a model's item in params.yaml.

    A regressor is fitted to each region alone, on its drivers: population, GDP and consumer prices.
    The family "regression" takes its regressor from the paper's model that the entry names.
    """
    if entry.family == "regression":
        regressor = study.models(PAPER)[entry.settings.model].build()
        return RegressorForecaster(entry.settings, regressor, _drivers_as_inputs, per_series=True)
    return entry.forecaster(inputs=_drivers_as_inputs, per_series=True)


def is_pooled(entry: Entry) -> bool:
    """Say whether an entry's model also learns from other countries than those it forecasts."""
    return entry.family == "auto"


def _drivers_as_inputs(history: Panel, when: Future) -> Mapping[str, Floats]:
    """Return a regressor's inputs at the times `when`: the known-ahead drivers, by name."""
    return when.known


def _training_panel(study: Study[Annual], entry: Entry) -> Panel:
    """Return the yearly demand and drivers that the model `entry` is backtested on.

    The panel has the scored regions, and for a pooled model other countries too, within the scored
    regions' years.
    """
    regions = study.settings.backtest_regions
    rows = data.load_demand(study, regions, "backtest_regions")
    scored = rows[rows["unique_id"].isin(regions)]
    rows = rows[rows["ds"].between(scored["ds"].min(), scored["ds"].max())]
    return data.build_panel(rows, regions, is_pooled(entry), study.settings)
