"""The leaderboard of the backtest."""

import pandas as pd

from previsio.evaluation.forecast_scores import score_by
from previsio.pipeline.reports import backtest_tables
from previsio.pipeline.study import Study
from previsio.studies.activity.settings import LONGER, Activity

_FIRST = ["model", "total_mae", "coverage_80", "coverage_95"]


def evaluate(study: Study[Activity]) -> None:
    table = backtest_tables.study_leaderboard(study, backtest_tables.read_forecasts(study), "mae")
    table = table.rename(columns={"mae": "total_mae"}).assign(data=study.settings.data_name)
    backtest_tables.write_table(study, table, "backtest", _FIRST)
    backtest_tables.write_table(study, _longer_totals(study), LONGER, ["model", "hours"])


def _longer_totals(study: Study[Activity]) -> pd.DataFrame:
    rows = []
    if study.settings.backtest.longer_hours:
        for name, table in backtest_tables.read_forecasts(study, LONGER).items():
            rows += score_by(table, "hours").assign(model=name).to_dict("records")
    columns = ["model", "hours", "mae", "wape", "bias", "coverage_80", "coverage_95"]
    return pd.DataFrame(rows, columns=columns).rename(columns={"mae": "total_mae"})
