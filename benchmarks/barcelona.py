"""`auto` beside mlforecast + LightGBM and statsforecast's MSTL, on the same Barcelona origins."""

import sys
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.inputs import barcelona_panel, settings_of
from benchmarks.measure import PEERS, measure, show
from previsio.evaluation.backtest import by_period_and_horizon, planned_origins
from previsio.evaluation.leaderboard import score_forecasts, scored_rows
from previsio.evaluation.log import ForecastLog
from previsio.evaluation.settings import Plan
from previsio.series import windows
from previsio.series.forecast import BOUNDS
from previsio.series.panel import Panel

SCORES = ["wape", "coverage_80", "coverage_95", "interval_score_80", "interval_score_95"]


def write_inputs(panel: Panel, origins: np.ndarray, folder: Path) -> None:
    """The peers take no gaps, so theirs are filled from the week before."""
    keys = pd.MultiIndex.from_product([panel.times, panel.ids], names=["ds", "unique_id"])
    columns = {
        name: np.broadcast_to(windows.filled(values, 28), panel.y.shape).ravel()
        for name, values in {"y": panel.y, **panel.known}.items()
    }
    pd.DataFrame(columns, keys).dropna(subset="y").reset_index().to_parquet(
        folder / "filled.parquet"
    )
    pd.DataFrame({"origin": panel.times[origins]}).to_parquet(folder / "origins.parquet")


def compare(auto: list[str], plan: Plan, peers: list[str], name: str) -> None:
    """`auto` is a command that takes `results=` and stores its forecasts as the stage does."""
    panel = barcelona_panel()
    origins, warm_up = planned_origins(panel, plan)
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        costs = {"auto": measure(*auto, f"results={folder}")}
        stored = folder / "data/predictions/barcelona/backtest/auto.parquet"
        forecasts = {"auto": pd.read_parquet(stored)}
        write_inputs(panel, origins, folder)
        for peer in peers:
            costs[peer] = measure(
                PEERS, "benchmarks/peers/barcelona.py", peer, folder, plan.horizon
            )
            own = pd.read_parquet(folder / f"{peer}.parquet")
            own = own.sort_values(["origin", "ds", "unique_id"])
            values = own["forecast"].to_numpy().reshape(len(origins), plan.horizon, -1)
            rows = scored_rows(
                ForecastLog(panel, panel.times[origins], 0, values, [{}] * len(origins)), warm_up
            )
            forecasts[peer] = rows.drop(columns=["forecast", *BOUNDS]).merge(own)
            forecasts[f"{peer}, with previsio's intervals"] = rows
        show(pd.read_parquet(folder / "search.parquet").to_dict("records"), f"{name}_search")
    table = [
        {"period": period, "horizon": horizon, "model": model}
        | {key: value for key, value in score_forecasts(part).items() if key in SCORES}
        for model, rows in forecasts.items()
        for period, horizon, part in by_period_and_horizon(rows, plan)
    ]
    show(sorted(table, key=lambda row: (row["period"], row["horizon"])), name)
    print(f"\nAll {len(origins)} origins, {plan.horizon} steps ahead:")
    show([{"model": model, **asdict(cost)} for model, cost in costs.items()], f"{name}_costs")


def auto_stage(*overrides: str) -> list[str]:
    """The whole stage, with its intervals and figure. The peers log nothing, so neither does it."""
    arguments = ["study=barcelona", "table=backtest", "model=auto", *overrides]
    return ["env", "PREVISIO_TRACK_LATER=1", sys.executable, "stages/train.py", *arguments]


if __name__ == "__main__":
    compare(auto_stage(), settings_of().backtest, ["mlforecast", "mstl"], "barcelona")
