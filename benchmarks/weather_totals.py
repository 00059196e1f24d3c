"""--weather, --totals, --running-total and --report on Barcelona's use, a week ahead."""

import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import previsio
from tests.support.browser import LAPTOP, opened
from tests.support.open_meteo import OpenMeteo, as_hours

DATA = Path("data/processed/barcelona")
WEEK = pd.Timedelta(days=7)
#: The columns that a user would join to the table, instead of giving --weather.
BY_HAND = ["ds", "temperature", "apparent_temperature", "radiation"]


def get_auto_wape(result: previsio.Result) -> float:
    return result.scores.set_index("model")["wape"]["auto"]


def compare_weather_sources(use: pd.DataFrame, weather: pd.DataFrame, end: pd.Timestamp) -> None:
    """Print the backtest of the data before `end`, with --weather and with it joined by hand."""
    past = use[use["ds"] < end]
    options = {"holidays": "ES-CT", "totals": True, "running_total": True}
    fetched = previsio.forecast(past, "7d", weather="41.4,2.15", **options)
    print(f"\nData before {end:%F}", *fetched.verdict, sep="\n")
    ahead = weather[weather["ds"].between(end, end + WEEK, "left")]
    if len(ahead):
        joined = past.merge(weather[BY_HAND], how="left")
        by_hand = previsio.forecast(joined, "7d", future=ahead[BY_HAND], holidays="ES-CT")
        print(
            f"WAPE {get_auto_wape(fetched):.3f} with --weather, "
            f"and {get_auto_wape(by_hand):.3f} joined by hand."
        )


def time_large_page(path: Path) -> None:
    """Write the report of 1,000 generated series to `path`, and print its size and loading time."""
    hours = pd.date_range("2024", periods=2000, freq="h")
    table = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (len(hours), 1000)), hours)
    previsio.forecast(table.add_prefix("meter "), 168, model="seasonal_naive", report=path)
    with opened(path, LAPTOP) as page:
        start = time.perf_counter()
        page.reload()
        page.wait_for_selector("#all-series .sparkline")
        seconds = time.perf_counter() - start
    size = path.stat().st_size / 1e6
    print(f"\n1,000 GENERATED series, 168 steps: {size:.1f} MB, open in {seconds:.2f} s.")


def main() -> None:
    use, weather = (
        pd.read_parquet(DATA / f"{name}.parquet") for name in ("consumption", "weather")
    )
    with OpenMeteo(as_hours(weather)) as service, TemporaryDirectory() as folder:
        os.environ |= {"PREVISIO_OFFLINE": "0", "no_proxy": "127.0.0.1"}
        os.environ |= {"PREVISIO_OPEN_METEO": service.url, "PREVISIO_CACHE": folder}
        for end in ("2023-10-01", "2024-11-01"):
            compare_weather_sources(use, weather, pd.Timestamp(end))
        time_large_page(Path(folder, "report.html"))


if __name__ == "__main__":
    main()
