"""statsforecast's SARIMA(2,1,2)(1,0,1,24) on each row of windows.npy in the given folder."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from statsforecast.models import ARIMA

warnings.simplefilter("ignore")
folder = Path(sys.argv[1])
windows = np.load(folder / "windows.npy")
model = ARIMA((2, 1, 2), season_length=24, seasonal_order=(1, 0, 1), include_mean=False)
start = time.perf_counter()
forecasts = [model.forecast(window, 5)["mean"] for window in windows]
np.savez(folder / "statsforecast.npz", forecasts=forecasts, seconds=time.perf_counter() - start)
