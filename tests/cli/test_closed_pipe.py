"""The command, when what reads its output stops early, as `head` does."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.reading.samples import USE


def test_a_reader_that_leaves_early_loses_no_forecast(tmp_path):
    USE[:200].to_csv(tmp_path / "use.csv")
    command = [Path(sys.executable).with_name("previsio"), "forecast", "use.csv", "--horizon", "2"]
    command += ["--aggregate", "sum", "--freq", "D", "--model", "last_value"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=-1, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert pd.read_csv(tmp_path / "forecast.csv")["forecast"][0] == pytest.approx(
        USE[168:192].sum()
    )
