"""Small invented data in the raw files' formats, for the demo and the tests."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import shapefile

from previsio.runtime.files import write_zip
from previsio.studies.barcelona.settings import COLUMNS, SHAPES_FILE, SLOT_HOURS, TABLE_FILE

_CODES = range(8001, 8007)
_FIRST_SLOT, _LAST_SLOT = "2023-09-01 00:00", "2024-04-30 18:00"
_HOLIDAYS = ["09-11", "09-24", "10-12", "11-01", "12-06", "12-25", "12-26", "01-01", "01-06"]


def generate(folder: Path, seed: int) -> None:
    """Write a generated table and generated borders to `folder`, under the pinned files' names."""
    table = generate_table(seed).to_csv(index=False, lineterminator="\n")
    write_zip({"generated.csv": table.encode()}, folder / TABLE_FILE)
    write_zip(_square_districts(), folder / SHAPES_FILE)


def generate_table(seed: int) -> pd.DataFrame:
    """Generate electricity use in kWh by postal code and six-hour slot, with the thesis's columns.

    It follows the time of day, the days off and the temperature, and one day is missing.
    """
    random = np.random.default_rng(seed)
    slots = _generate_slots(random)
    day_shape = np.array([0.7, 1.05, 1.2, 1.1])[slots["slot"] - 1]
    is_day_off = (slots["weekday"] > 5) | slots["holiday"]
    temperature_factor = 1 + 0.015 * (slots["temperature"] - 18).abs()
    districts = []
    for code in _CODES:
        level, day_off_drop = random.uniform(30e3, 200e3), random.uniform(0.05, 0.3)
        drift = np.cumsum(random.normal(0, 0.004, len(slots)))
        noise = np.exp(drift + random.normal(0, 0.03, len(slots)))
        y = level * day_shape * (1 - day_off_drop * is_day_off) * temperature_factor * noise
        districts.append(slots.assign(postal_code=code, y=y.round()))
    rows = pd.concat(districts).sort_index(kind="stable")
    rows = rows[(rows["month"] != 2) | (rows["day"] != 10)].round(2)
    return rows[list(COLUMNS.values())].set_axis(list(COLUMNS), axis="columns")


def _generate_slots(random: np.random.Generator) -> pd.DataFrame:
    """Generate the calendar, the weather and the industrial production of each six-hour slot."""
    times = pd.date_range(_FIRST_SLOT, _LAST_SLOT, freq=f"{SLOT_HOURS}h")
    slot = times.hour.to_numpy() // SLOT_HOURS
    season = -np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 20) / 365)
    spells = np.convolve(random.normal(0, 0.8, len(times)), np.ones(12), mode="same")
    temperature = 16 + 8 * season + np.array([-2, -3, 4, 1])[slot] + spells
    sun = np.array([0, 0.1, 1, 0.6])[slot] * random.uniform(0.3, 1, len(times))
    wind = random.gamma(3, 3, len(times))
    return pd.DataFrame(
        {
            "year": times.year,
            "month": times.month,
            "day": times.day,
            "slot": slot + 1,
            "weekday": times.day_of_week + 1,
            "holiday": times.strftime("%m-%d").isin(_HOLIDAYS),
            "temperature": temperature,
            "apparent_temperature": temperature + 1 - 0.2 * wind,
            "dew_point": temperature - random.uniform(2, 8, len(times)),
            "rain": random.random(len(times)) < 0.15,
            "wind": wind,
            "is_day": slot == 2,
            "sunshine": 21600 * sun,
            "radiation": 450 * sun,
            "ipi": random.normal(0, 3, 13)[times.month],
        }
    )


def _square_districts() -> dict[str, bytes]:
    """Return the parts of a shapefile, by file name, in which each postal code is a rectangle."""
    parts = {kind: io.BytesIO() for kind in ("shp", "shx", "dbf")}
    with shapefile.Writer(shp=parts["shp"], shx=parts["shx"], dbf=parts["dbf"]) as writer:
        writer.field("COD_POSTAL", "C", 5)
        for number, code in enumerate(_CODES):
            west, south = 2.1 + 0.03 * (number % 3), 41.36 + 0.025 * (number // 3)
            east, north = west + 0.03, south + 0.025
            writer.poly([[(west, south), (west, north), (east, north), (east, south)]])
            writer.record(f"{code:05}")
    # The table's header holds today's date, which would change the checksum every day.
    parts["dbf"].getbuffer()[1:4] = bytes([124, 1, 1])
    return {f"generated.{kind}": part.getvalue() for kind, part in parts.items()}
