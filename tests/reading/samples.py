"""GENERATED tables that several subjects' tests share, and helpers to write and check them."""

import io
import re

import numpy as np
import pandas as pd
import pytest

from previsio import PrevisioError
from previsio.predictor.build_task import build_task
from previsio.reading.options import Options
from previsio.reading.sheet import read_sheet
from previsio.reading.tidy import tidy_history

#: With a leap day, and days that alone could have the day or the month first. The file is
#: longer than the lines that the reader samples.
CLEAN_TIMES = pd.date_range("2024-02-27", periods=24 * 7, freq="h")
CLEAN = pd.DataFrame(
    {
        "barri": np.repeat(["08001", "Gràcia"], len(CLEAN_TIMES)),
        "data": np.tile(CLEAN_TIMES, 2),
        "kwh": np.random.default_rng(0).uniform(500, 5000, 2 * len(CLEAN_TIMES)).round(2),
    }
)
WIDE = CLEAN.pivot(index="data", columns="barri", values="kwh").reset_index()


def clean_csv(table=CLEAN, **options):
    """Return the clean table, or a variant of it, as CSV."""
    return table.to_csv(**{"index": False} | options)


def as_table(content, path):
    """Return a frame as it is, or write a file's text or bytes to `path` and return that."""
    if not isinstance(content, str | bytes):
        return content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read_task(tmp_path, content, name="file.csv", spelling=None, **options):
    """Write `content`, unless it is None, and read the file as a `Task` with its times as given."""
    path = tmp_path / name
    if content is not None:
        as_table(content, path)
    options = Options(**options)
    return build_task(tidy_history(read_sheet(path, spelling), options), 1, options)


def assert_is_clean(problem):
    """Check that a `Task` holds exactly the clean table."""
    assert problem.panel.ids == ["08001", "Gràcia"]
    assert list(problem.panel.times.tz_localize(None)) == list(CLEAN_TIMES)
    np.testing.assert_allclose(problem.panel.y, WIDE.iloc[:, 1:])
    assert not problem.panel.past


HOUR = pd.Timedelta(hours=1)


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, **options)


def counting(times):
    """Return 1, 2, 3 and so on, a value for each time."""
    return np.arange(1.0, len(times) + 1)


def assert_counts(table, times):
    """Check that a table has these times, and that its first series counts them from 1."""
    assert list(table.index) == list(times)
    assert table.iloc[:, 0].tolist() == counting(times).tolist()


PACIFIC_HOURS = pd.date_range("2024-11-02", periods=72, freq="h", tz="America/Los_Angeles")
WATT_HOURS = np.random.default_rng(0).integers(500, 1500, len(PACIFIC_HOURS))
WINTER_DAYS = pd.date_range("2024-01-01", "2024-03-20")
WINTER_VALUES = np.random.default_rng(0).integers(400, 1400, len(WINTER_DAYS))
DAILY = {"aggregate": "sum", "freq": "D"}


def daily_csv(cells, days=WINTER_DAYS, sep=","):
    """Return CSV with the columns `date` and `kwh`, and a day for each of `cells`."""
    return pd.DataFrame({"date": days[: len(cells)], "kwh": cells}).to_csv(index=False, sep=sep)


def half_converted(days, form="%d/%m/%Y"):
    """Return the cells that a spreadsheet with the other order makes of these dates."""
    return [d.replace(month=d.day, day=d.month) if d.day <= 12 else f"{d:{form}}" for d in days]


def dated_workbook(cells, values):
    pd.DataFrame({"date": cells, "kwh": values}).to_excel(content := io.BytesIO(), index=False)
    return content.getvalue()


AUTUMN_HOURS = pd.date_range("2024-10-24", "2024-10-30 23:00", freq="h", tz="Europe/Madrid")
AUTUMN_USE = pd.Series(np.resize(WINTER_VALUES, len(AUTUMN_HOURS)), AUTUMN_HOURS)
DAYS = pd.date_range("2024-03-01", periods=60)
VALUES = np.random.default_rng(0).integers(50, 150, len(DAYS))


def lines(*rows):
    return "\n".join(rows) + "\n"


def read_as_advised(read, content, **given):
    """Return the table that comes of following the first `--aggregate` that a refusal names."""
    with pytest.raises(PrevisioError) as refusal:
        read(content, **given)
    how, freq = re.search(
        r"--aggregate (\w+).*?--freq (?:such as )?(\w+)", str(refusal.value)
    ).groups()
    return read(content, **given | {"aggregate": how, "freq": freq})


ROWS = [f"{day:%Y-%m-%d},{value}" for day, value in zip(DAYS, VALUES, strict=True)]
COUNTED = [f"{n:04},{value}" for n, value in enumerate(VALUES)]
START = ["# Start date: 20240301", "# End date: 20240429"]
READ_DAYS = pd.Timestamp("2021-01-20") + pd.to_timedelta(
    np.cumsum([0, *[33] * 6, *[28] * 8, *np.random.default_rng(2).integers(28, 34, 20)]), "D"
)
DAY = pd.Timedelta(days=1)
BILLED_USE = 30 * np.diff(READ_DAYS) / DAY
HOURS = pd.date_range("2024-01-01", "2024-05-15 11:00", freq="h", tz="Europe/Madrid", name="time")
USE = pd.Series(np.random.default_rng(0).uniform(1, 3, len(HOURS)).round(2), HOURS, name="kwh")


def assert_same(found, expected):
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected)


FEW_DAYS = pd.date_range("2024-02-10", periods=20)
FEW_VALUES = np.random.default_rng(0).integers(200, 990, len(FEW_DAYS))
FEW_ROWS = [f"{day:%Y-%m-%d},{value}" for day, value in zip(FEW_DAYS, FEW_VALUES, strict=True)]
LONDON = "Europe/London"
LONDON_TIMES = pd.date_range("2024-05-01", periods=28 * 24, freq="h", tz=LONDON)
LONDON_VALUES = np.random.default_rng(0).normal(50, 5, len(LONDON_TIMES)).round(1)


def export(clock, first=0, stop=None):
    """Return the hours `first` to `stop` of a meter in London, with times written by `clock`."""
    times = {
        "local": LONDON_TIMES.strftime("%Y-%m-%d %H:%M"),
        "utc": LONDON_TIMES.tz_convert("UTC").strftime("%Y-%m-%dT%H:%MZ"),
        "utc, unmarked": LONDON_TIMES.tz_convert("UTC").strftime("%Y-%m-%d %H:%M"),
    }[clock]
    return pd.DataFrame({"time": times, "kwh": LONDON_VALUES})[first:stop]
