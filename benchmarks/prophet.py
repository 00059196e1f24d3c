"""The documented Prophet on the temperature study's own origins, beside that study's table."""

import sys
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.inputs import read_settings
from benchmarks.measure import measure_command, save_table
from previsio.evaluation.backtest import split_by_period
from previsio.evaluation.leaderboard import score_forecasts

ENTRY = "+temperature.forecasters.custom={prophet:{model:'my_models.prophet_model:RecentProphet'}}"
SCORES = ["rmse", "mae"]


def main() -> None:
    stage = [sys.executable, "stages/train.py", "study=temperature", "table=backtest"]
    with TemporaryDirectory() as folder:
        measure_command(
            "env", "PREVISIO_TRACK_LATER=1", *stage, "model=prophet", f"results={folder}", ENTRY
        )
        rows = pd.read_parquet(f"{folder}/data/predictions/temperature/backtest/prophet.parquet")
    table = [
        {"model": "prophet", "period": period} | {key: score_forecasts(part)[key] for key in SCORES}
        for period, part in split_by_period(rows, read_settings("temperature").backtest).items()
    ]
    save_table(table, "prophet")


if __name__ == "__main__":
    main()
