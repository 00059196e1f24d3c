"""Invented activity, laid out as Fitbit's export or as MobileWell100+, for the demo and tests."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from previsio.runtime.arrays import Floats
from previsio.runtime.files import write_zip
from previsio.studies.activity.settings import DAY

_PEOPLE, _DAYS = 4, 14
#: From the least active to the most, and the generated METs at which each gives way to the next.
_LABELS = np.array(["STILL", "IN_VEHICLE", "TILTING", "ON_FOOT", "ON_BICYCLE"])
_LABEL_EDGES = [1.6, 1.7, 2.0, 3.5]
_UNKNOWN_SHARE, _LONGEST_GAP = 0.1, 21 * 60


def generate(folder: Path, seed: int) -> None:
    """Write generated METs to `folder`, in the layout of the pinned Fitbit export."""
    times = pd.date_range("2016-04-12", periods=_DAYS * DAY, freq="min")
    # Fitbit stores whole tenths of a MET, which is a multiple of the energy spent at rest.
    wide = pd.DataFrame(np.round(10 * generate_mets(_PEOPLE, _DAYS, seed)).astype(int))
    wide["ActivityMinute"] = times.strftime("%m/%d/%Y %I:%M:%S %p")
    table = wide.melt("ActivityMinute", var_name="Id", value_name="METs")
    text = table[["Id", "ActivityMinute", "METs"]].to_csv(index=False, lineterminator="\n")
    write_zip({"generated.csv": text.encode()}, folder / "fitbit_minute_mets.zip")


def generate_mets(people: int, days: int, seed: int) -> Floats:
    """Generate minutes x people of METs: rest at night, and autoregressive bouts by day."""
    random = np.random.default_rng(seed)
    hour = np.arange(days * DAY)[:, None] / 60 + random.normal(0, 0.7, people)
    awake = np.clip(np.sin(2 * np.pi * (hour - 8) / 24) + 0.6, 0, 1)
    bouts = lfilter([0.3], [1, -0.95], random.normal(size=hour.shape), axis=0)
    return np.asarray(1 + awake * np.exp(0.7 * bouts - 0.3), np.float32)


def generate_labels(people: int, days: int, labels_per_day: int, seed: int) -> pd.DataFrame:
    """Invent `participant, timestamp, label` rows from 2021-11-15, as MobileWell100+ has them.

    The times are irregular, to the microsecond. Each person has a gap of 21 hours, and a tenth of
    the labels are UNKNOWN.
    """
    random = np.random.default_rng(seed)
    mets = generate_mets(people, days, seed)
    tables = []
    for person in range(people):
        minutes = np.sort(random.uniform(0, days * DAY, days * labels_per_day))
        gap_start = random.uniform(DAY, (days - 2) * DAY)
        minutes = minutes[(minutes < gap_start) | (minutes > gap_start + _LONGEST_GAP)]
        labels = _LABELS[np.digitize(mets[minutes.astype(int), person], _LABEL_EDGES)]
        labels[random.random(len(labels)) < _UNKNOWN_SHARE] = "UNKNOWN"
        times = np.datetime64("2021-11-15") + (minutes * 60e6).astype("timedelta64[us]")
        columns = {"participant": f"generated_{person:03}", "timestamp": times, "label": labels}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
