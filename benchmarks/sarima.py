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

from benchmarks.inputs import temperature_panel
from benchmarks.measure import PEERS, measure, show
from previsio.evaluation import scores
from previsio.evaluation.backtest import backtest
from previsio.evaluation.settings import Protocol
from previsio.models.statistical.sarima import Sarima
from previsio.models.statistical.sarima_settings import SarimaSettings


def main() -> None:
    panel = temperature_panel()
    origins = np.count_nonzero(panel.times < "2024-10-01") + 5 * np.arange(149)
    start = time.perf_counter()
    ours = backtest(Sarima(SarimaSettings(each_origin=True)), panel, origins, Protocol(horizon=5))
    results = {"previsio": (time.perf_counter() - start, ours.forecasts[..., 0], slice(None))}

    windows = np.stack([panel.y[origin - 1440 : origin, 0] for origin in origins])
    with TemporaryDirectory() as folder:
        np.save(Path(folder, "windows.npy"), windows)
        measure(PEERS, "benchmarks/peers/sarima.py", folder)
        peer = np.load(Path(folder, "statsforecast.npz"))
        results["statsforecast"] = (float(peer["seconds"]), peer["forecasts"], slice(None))

    warnings.simplefilter("ignore")
    sample, start = slice(None, None, 1 if "--all" in sys.argv else 10), time.perf_counter()
    cold = [
        SARIMAX(window, order=(2, 1, 2), seasonal_order=(1, 0, 1, 24)).fit(disp=False).forecast(5)
        for window in windows[sample]
    ]
    seconds = (time.perf_counter() - start) * len(origins) / len(cold)
    results["statsmodels, cold"] = (seconds, np.array(cold), sample)
    show(
        [
            {
                "estimator": name,
                "fits timed": len(forecasts),
                "seconds for 149": seconds,
                "times slower": seconds / results["previsio"][0],
                "rmse": f"{scores.rmse(ours.actuals[rows, :, 0], forecasts):.4f}",
                "ours there": f"{scores.rmse(ours.actuals[rows], ours.forecasts[rows]):.4f}",
            }
            for name, (seconds, forecasts, rows) in results.items()
        ],
        "sarima",
    )


if __name__ == "__main__":
    main()
