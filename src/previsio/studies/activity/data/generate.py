"""Invented activity in the format of Fitbit's export, for the demo and the tests."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from previsio.runtime.arrays import Floats
from previsio.runtime.files import write_zip
from previsio.studies.activity.settings import DAY

_PEOPLE, _DAYS = 4, 14


def generate(folder: Path, seed: int) -> None:
    times = pd.date_range("2016-04-12", periods=_DAYS * DAY, freq="min")
    wide = pd.DataFrame(np.round(10 * generated_mets(_PEOPLE, _DAYS, seed)).astype(int))
    wide["ActivityMinute"] = times.strftime("%m/%d/%Y %I:%M:%S %p")
    table = wide.melt("ActivityMinute", var_name="Id", value_name="METs")
    text = table[["Id", "ActivityMinute", "METs"]].to_csv(index=False, lineterminator="\n")
    write_zip({"generated.csv": text.encode()}, folder / "fitbit_minute_mets.zip")


def generated_mets(people: int, days: int, seed: int) -> Floats:
    """Minutes x people: rest at night, and bouts of activity by day."""
    random = np.random.default_rng(seed)
    hour = np.arange(days * DAY)[:, None] / 60 + random.normal(0, 0.7, people)
    awake = np.clip(np.sin(2 * np.pi * (hour - 8) / 24) + 0.6, 0, 1)
    bouts = lfilter([0.3], [1, -0.95], random.normal(size=hour.shape), axis=0)
    return np.asarray(1 + awake * np.exp(0.7 * bouts - 0.3), np.float32)
