"""The snapshot, served on loopback in Open Data BCN's raw format, back to the consumption table."""

import os
import time
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from previsio.reading.barcelona_layout import code_totals
from previsio.sources.client import Client
from previsio.sources.open_data_bcn import sector_use
from previsio.sources.settings import Dates
from tests.support.publishers import Publishers


def main() -> None:
    os.environ |= {"PREVISIO_OFFLINE": "0", "no_proxy": "127.0.0.1"}
    table = pd.read_parquet("data/processed/barcelona/consumption.parquet")
    with Publishers(table) as publishers, TemporaryDirectory() as cache:
        start = time.perf_counter()
        sectors = sector_use(
            Client(publishers.services, Path(cache)), Dates(start=date(2019, 1, 1)), {}
        )
        back = code_totals(sectors, [])
        seconds = time.perf_counter() - start
    difference = np.abs(back["y"] - table["y"]).max()
    print(f"{len(back):,} rows in {seconds:.1f} s; the largest difference is {difference:.2g} kWh")


if __name__ == "__main__":
    main()
