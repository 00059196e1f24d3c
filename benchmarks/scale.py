"""The cost of `auto`'s backtest, with intervals, on GENERATED copies of Barcelona's codes.

Only the number of series changes: the origins and the horizon stay.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.inputs import read_barcelona_panel, read_entries, read_settings
from benchmarks.measure import measure_module, save_table

ORIGINS = 92
#: The origins between fits, so there are two.
REFIT = 46


def backtest_copies(copies: int) -> None:
    """Backtest `auto` on `copies` copies of every postal code, each with 2% of noise."""
    from previsio.ensemble.auto import Auto
    from previsio.evaluation.backtest import backtest
    from previsio.evaluation.leaderboard import tabulate_with_intervals

    panel = read_barcelona_panel()
    plan = read_settings().backtest.model_copy(update={"refit": REFIT})
    y = np.tile(panel.y, copies)
    y *= np.random.default_rng(0).normal(1, 0.02, y.shape)
    panel = replace(panel, ids=[f"{code}_{n}" for n in range(copies) for code in panel.ids], y=y)
    origins = len(y) - plan.horizon - plan.step * np.arange(ORIGINS)[::-1]
    model = Auto(read_entries("backtest", "auto")[0].settings)
    tabulate_with_intervals(backtest(model, panel, origins, plan), 0)


def main() -> None:
    codes = len(read_barcelona_panel().ids)
    rows = [{"series": codes * n, **measure_module("scale", n)} for n in (1, 3, 10)]
    for row in rows:
        row |= {f"{key}, relative": row[key] / rows[0][key] for key in ("seconds", "peak_mb")}
    save_table(rows, "scale")


if __name__ == "__main__":
    if sys.argv[1:]:
        backtest_copies(int(sys.argv[1]))
    else:
        main()
