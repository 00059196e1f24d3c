"""mlforecast + LightGBM and statsforecast's MSTL, on the origins of Barcelona's test of `auto`."""

from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.inputs import read_barcelona_panel, read_settings
from benchmarks.measure import PEERS_PYTHON, measure_command, save_table
from previsio.evaluation.backtest import plan_origins, split_by_period_and_horizon
from previsio.evaluation.leaderboard import score_forecasts, tabulate_with_intervals
from previsio.evaluation.log import ForecastLog
from previsio.series import windows
from previsio.series.forecast import BOUND_COLUMNS
from previsio.series.panel import Panel

SCORES = ["wape", "coverage_80", "coverage_95", "interval_score_80", "interval_score_95"]
PEERS = ["mlforecast", "mstl"]


def write_peer_inputs(panel: Panel, origins: np.ndarray, folder: Path) -> None:
    """Write the panel and the origins' times into `folder`, for benchmarks/peers/barcelona.py.

    `origins` are row numbers. The peers take no gaps, so each is filled from the week before.
    """
    keys = pd.MultiIndex.from_product([panel.times, panel.ids], names=["ds", "unique_id"])
    columns = {
        name: np.broadcast_to(windows.fill_gaps(values, 28), panel.y.shape).ravel()
        for name, values in {"y": panel.y, **panel.known}.items()
    }
    pd.DataFrame(columns, keys).dropna(subset="y").reset_index().to_parquet(
        folder / "filled.parquet"
    )
    pd.DataFrame({"origin": panel.times[origins]}).to_parquet(folder / "origins.parquet")


def main() -> None:
    """Backtest each peer, and save their scores, their costs and mlforecast's search."""
    plan = read_settings().backtest
    panel = read_barcelona_panel()
    origins, warm_up = plan_origins(panel, plan)
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        costs = {}
        forecasts = {}
        write_peer_inputs(panel, origins, folder)
        for peer in PEERS:
            costs[peer] = measure_command(
                PEERS_PYTHON, "benchmarks/peers/barcelona.py", peer, folder, plan.horizon
            )
            peer_rows = pd.read_parquet(folder / f"{peer}.parquet")
            peer_rows = peer_rows.sort_values(["origin", "ds", "unique_id"])
            values = peer_rows["forecast"].to_numpy().reshape(len(origins), plan.horizon, -1)
            log = ForecastLog(panel, panel.times[origins], 0, values, [{}] * len(origins))
            rows = tabulate_with_intervals(log, warm_up)
            forecasts[peer] = rows.drop(columns=["forecast", *BOUND_COLUMNS]).merge(peer_rows)
        save_table(
            pd.read_parquet(folder / "search.parquet").to_dict("records"), "barcelona_search"
        )
    table = [
        {"period": period, "horizon": horizon, "model": model}
        | {key: value for key, value in score_forecasts(part).items() if key in SCORES}
        for model, rows in forecasts.items()
        for period, horizon, part in split_by_period_and_horizon(rows, plan)
    ]
    save_table(sorted(table, key=lambda row: (row["period"], row["horizon"])), "barcelona")
    print(f"\nAll {len(origins)} origins, {plan.horizon} steps ahead:")
    save_table(
        [{"model": model, **asdict(cost)} for model, cost in costs.items()], "barcelona_costs"
    )


if __name__ == "__main__":
    main()
