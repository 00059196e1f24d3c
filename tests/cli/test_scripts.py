"""What a script or cron sees: JSON, exit codes, `previsio check`, and workbooks."""

import json
import re
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from previsio.cli.main import main

FORECAST = ["forecast", "use.csv", "--horizon", "7", "--model", "seasonal_profile"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(age=0, dead=0, hidden=0, name="use.csv"):
    """Two meters up to yesterday, or `age` days before that. The last `hidden` are left out."""
    days = pd.date_range(
        end=pd.Timestamp.now().normalize() - pd.Timedelta(days=1 + age), periods=90
    )
    values = np.random.default_rng(0).normal(100, 3, (90, 2)).round(2)
    values[90 - dead :, 1] = 0
    wide = pd.DataFrame(values, pd.Index(days, name="date"), ["=1+1", "north"])[: 90 - hidden]
    wide.reset_index().melt("date", var_name="site", value_name="kwh").assign(other=5).to_csv(
        name, index=False
    )


def run(capfd, *words):
    try:
        code = main(words) or 0
    except SystemExit as stop:
        code = stop.code
    return code, *capfd.readouterr()


def test_json_is_one_object_with_the_documented_keys(capfd, project):
    write(hidden=7)
    run(capfd, *FORECAST, "--journal", "journal")
    write(dead=3)
    code, out, _ = run(capfd, *FORECAST, "--journal", "journal", "--json")
    told = json.loads(out)
    page = (
        (project / "docs/weekly.md")
        .read_text()
        .partition("## For scripts")[2]
        .partition("\n## ")[0]
    )
    assert set(re.findall(r"(?m)^\| `([a-z_]+)` \|", page)) == set(told)
    assert (code, told["format"], told["error"], told["read"]["series"]) == (0, 1, None, 2)
    assert [(own["kind"], own["unique_id"]) for own in told["alerts"]] == [("zero", "north")]
    assert told["files"] == ["forecast.csv", "journal"]
    assert told["last_forecast"]["rows"] == 14
    assert "seasonal_profile" in [row["model"] for row in told["scores"]]


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["forecast", "none.csv", "--horizon", "7"], 1, "none.csv"),
        (["forecast", "use.csv"], 2, "--horizon"),
        ([*FORECAST, "--max-age", "soon"], 1, "'soon' is not an age"),
        (["check", "use.csv", "--journal", "none"], 1, "none is not a journal"),
    ],
)
def test_an_error_is_json_too(capfd, words, code, message):
    write()
    found, out, _ = run(capfd, *words, "--json")
    assert found == code
    assert message in json.loads(out)["error"]["message"]


def test_what_a_users_model_prints_stays_out_of_the_json(capfd):
    write()
    Path("noisy.py").write_text(
        "import os, numpy, previsio\n"
        "class Noisy(previsio.Forecaster):\n"
        "    def predict(self, history, future):\n"
        "        print('hello'); os.write(1, b'hello')\n"
        "        return previsio.Forecast(numpy.ones((len(future.times), 2)))\n"
    )
    _, out, err = run(capfd, *FORECAST[:4], "--model", "noisy:Noisy", "--json")
    assert json.loads(out)["error"] is None
    assert "hello" in err


@pytest.mark.parametrize(
    ("data", "options", "code", "alert"),
    [
        ({}, ["--strict", "--max-age", "2d"], 0, ""),
        ({"dead": 3}, [], 0, "north has been zero"),
        ({"dead": 3}, ["--strict"], 3, "north has been zero"),
        ({"age": 21}, ["--strict"], 0, "21 days ago, so its forecast lies in the past"),
        ({"age": 3}, ["--strict", "--max-age", "2d"], 3, "3 days ago, which is over --max-age"),
    ],
)
def test_a_quiet_run_says_only_its_alerts_and_strict_fails_after_writing(
    capfd, data, options, code, alert
):
    write(**data)
    found, out, err = run(capfd, *FORECAST, "--quiet", *options)
    assert (found, out, bool(err)) == (code, "", bool(alert))
    assert alert in err
    assert len(pd.read_csv("forecast.csv")) == 14


def test_check_scores_and_alerts_with_the_journals_options_and_issues_nothing(capfd):
    write(hidden=7)
    run(capfd, *FORECAST, "--journal", "journal", "--target", "kwh")
    write()
    code, out, _ = run(capfd, "check", "use.csv", "--journal", "journal", "--strict")
    assert code == 0
    assert re.search(r"was \d\.\d% off, which is .* a simple rule. Its 95% interval held", out)
    assert out.endswith("Nothing needs attention.\n")
    write(dead=3)
    code, out, _ = run(capfd, "check", "use.csv", "--journal", "journal", "--strict")
    assert (code, "ALERT: north has been zero" in out, "rescored 1 earlier" in out) == (
        3,
        True,
        True,
    )
    assert len(pd.read_parquet("journal")) == 14


def test_a_workbook_has_real_dates_and_numbers_and_its_text_is_no_formula(capfd):
    write()
    for name in ("forecast.csv", "forecast.xlsx"):
        run(capfd, *FORECAST, "--out", name)
    head, *rows = load_workbook("forecast.xlsx").active.rows
    table = pd.read_csv("forecast.csv", parse_dates=["ds"])
    assert [cell.value for cell in head] == list(table.columns)
    assert [(cell.value, cell.data_type) for cell in rows[0][:1]] == [("=1+1", "s")]
    assert [row[1].value for row in rows] == table["ds"].tolist()
    assert isinstance(rows[0][1].value, datetime)
    assert [row[2].value for row in rows] == pytest.approx(table["forecast"].tolist())


def test_the_documented_cron_line_runs_week_after_week(project, tmp_path):
    page = (project / "docs/weekly.md").read_text()
    line = re.search(r"(?m)^0 6 \* \* 1 (.+)$", page)[1]
    line = line.replace("/srv/forecasts", str(tmp_path)).replace("/opt/previsio/.venv", sys.prefix)
    for hidden, code in ((7, 3), (0, 0)):
        write(hidden=hidden, name="meters.csv")
        # cron gives a job next to no environment.
        done = subprocess.run(
            ["/bin/sh", "-c", line], env={"OMP_NUM_THREADS": "1"}, capture_output=True
        )
        assert (done.returncode, done.stdout) == (code, b""), done.stderr
    assert done.stderr == b""
    assert "The last forecast" in (tmp_path / "report.html").read_text()
