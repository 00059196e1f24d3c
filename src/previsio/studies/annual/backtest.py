"""One to five years ahead, from the past alone, but given the true future drivers."""

from typing import Any

from previsio.evaluation.backtest import backtest
from previsio.evaluation.leaderboard import leaderboard, scored_rows
from previsio.evaluation.periods import planned_origins
from previsio.models.core.forecaster import Forecaster
from previsio.pipeline.backtests import build_forecaster, store_backtest
from previsio.pipeline.study import Study
from previsio.pipeline.tracking.record import RunRecord
from previsio.reporting import backtest_tables as tables
from previsio.series.panel import Panel
from previsio.studies.annual.data import regions as data
from previsio.studies.annual.settings import Annual


def build(study: Study[Annual], name: str) -> Forecaster[Any]:
    if name in study.settings.forecasters.regression:
        return build_forecaster(study, name, models=study.settings.models)
    return build_forecaster(study, name)


def training_panel(study: Study[Annual], name: str) -> Panel:
    regions, pooled = study.settings.backtest_regions, name in study.settings.forecasters.auto
    rows = data.load(study, regions, "backtest_regions")
    scored = rows[rows["unique_id"].isin(regions)]
    rows = rows[rows["ds"].between(scored["ds"].min(), scored["ds"].max())]
    return data.panel_for(rows, regions, pooled, study.settings)


def train(study: Study[Annual], name: str) -> RunRecord:
    settings, model, panel = study.settings, build(study, name), training_panel(study, name)
    origins, warm_up = planned_origins(panel, settings.backtest)
    result = backtest(model, panel, origins, settings.backtest)
    rows = scored_rows(result, warm_up)
    rows = rows[rows["unique_id"].isin(settings.backtest_regions)].reset_index(drop=True)
    return store_backtest(study, name, rows, result.choices, settings.backtest)


def evaluate(study: Study[Annual]) -> None:
    forecasts, settings = tables.read_forecasts(study), study.settings
    table = leaderboard(forecasts, settings.backtest, settings.forecasters.baseline, "mape")
    first = ["model", "mape", "coverage_80", "coverage_95"]
    tables.write_table(study, table.assign(drivers="true future values"), "backtest", first)
    tables.write_by_step(study, forecasts, "mape", "Years ahead", settings.backtest)
    tables.write_by_series(study, forecasts)
