"""SARIMA C1's 149 rolling fits: previsio, statsforecast, and statsmodels from a cold start.

statsmodels is timed on every tenth origin and scaled up, unless --all is given.
"""

import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

from benchmarks.inputs import read_temperature_panel
from benchmarks.measure import PEERS_PYTHON, measure_command, save_table
from previsio.evaluation import scores
from previsio.evaluation.backtest import backtest
from previsio.evaluation.settings import Protocol
from previsio.models.statistical.sarima import Sarima
from previsio.models.statistical.sarima_settings import SarimaSettings


def main() -> None:
    panel = read_temperature_panel()
    origins = np.count_nonzero(panel.times < "2024-10-01") + 5 * np.arange(149)
    start = time.perf_counter()
    log = backtest(Sarima(SarimaSettings(each_origin=True)), panel, origins, Protocol(horizon=5))
    # Each estimator's seconds, its forecasts as origins x steps, and the origins that it fitted.
    results = {"previsio": (time.perf_counter() - start, log.forecasts[..., 0], slice(None))}

    windows = np.stack([panel.y[origin - 1440 : origin, 0] for origin in origins])
    with TemporaryDirectory() as folder:
        np.save(Path(folder, "windows.npy"), windows)
        measure_command(PEERS_PYTHON, "benchmarks/peers/sarima.py", folder)
        peer = np.load(Path(folder, "statsforecast.npz"))
        results["statsforecast"] = (float(peer["seconds"]), peer["forecasts"], slice(None))

    warnings.simplefilter("ignore")
    sample = slice(None, None, 1 if "--all" in sys.argv else 10)
    start = time.perf_counter()
    cold = [
        SARIMAX(window, order=(2, 1, 2), seasonal_order=(1, 0, 1, 24)).fit(disp=False).forecast(5)
        for window in windows[sample]
    ]
    seconds = (time.perf_counter() - start) * len(origins) / len(cold)
    results["statsmodels, cold"] = (seconds, np.array(cold), sample)
    save_table(
        [
            {
                "estimator": name,
                "fits timed": len(forecasts),
                "seconds for 149": seconds,
                "times slower": seconds / results["previsio"][0],
                "rmse": f"{scores.rmse(log.actuals[rows, :, 0], forecasts):.4f}",
                "ours there": f"{scores.rmse(log.actuals[rows], log.forecasts[rows]):.4f}",
            }
            for name, (seconds, forecasts, rows) in results.items()
        ],
        "sarima",
    )


if __name__ == "__main__":
    main()
