"""`auto`'s backtest, with intervals, on GENERATED copies of Barcelona's codes. Only their number
changes: the origins and the horizon stay."""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.inputs import barcelona_panel, models_of, settings_of
from benchmarks.measure import measure_module, show

ORIGINS, REFIT = 92, 46


def run(copies: int) -> None:
    from previsio.ensemble.auto import Auto
    from previsio.evaluation.backtest import backtest
    from previsio.evaluation.leaderboard import scored_rows

    settings, panel = settings_of(), barcelona_panel()
    y, plan = np.tile(panel.y, copies), settings.backtest.model_copy(update={"refit": REFIT})
    y *= np.random.default_rng(0).normal(1, 0.02, y.shape)
    panel = replace(panel, ids=[f"{code}_{n}" for n in range(copies) for code in panel.ids], y=y)
    origins = len(y) - plan.horizon - plan.step * np.arange(ORIGINS)[::-1]
    scored_rows(backtest(Auto(models_of("backtest", "auto")["auto"]), panel, origins, plan), 0)


def main() -> None:
    codes = len(barcelona_panel().ids)
    rows = [{"series": codes * n, **measure_module("scale", n)} for n in (1, 3, 10)]
    for row in rows:
        row |= {f"{key}, relative": row[key] / rows[0][key] for key in ("seconds", "peak_mb")}
    show(rows, "scale")


if __name__ == "__main__":
    run(int(sys.argv[1])) if sys.argv[1:] else main()
