"""Shared by the tests that run the pipeline."""

import json
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import yaml

from previsio.runtime.settings import merge_nested
from previsio.workspaces.demo import create_demo_workspace

_IN_ONE_PROCESS = """
import json, os, runpy, sys
sys.path[0] = os.path.abspath("stages")
for command in json.loads(sys.argv[1]):
    sys.argv, exit_code = command, 0
    try:
        runpy.run_path(command[0], run_name="__main__")
    except SystemExit as stop:
        exit_code = stop.code
    if isinstance(exit_code, str):
        print(exit_code)
    print(f"<ended {'badly' if exit_code else 'well'}>", flush=True)
"""
#: The demo's models, smaller still. The tests are about the stages, and not about the scores.
_SMALLER_MODELS = """
barcelona:
  models:
    xgboost:
      xgb_default: {params: {n_estimators: 20}}
      xgb_rfecv: {rfecv: {params: {n_estimators: 10}}, search: {grid: {n_estimators: [20]}}}
    ensemble:
      xgb_monte_carlo: {members: 3, params: {n_estimators: 20}}
      xgb_bootstrap: {members: 3, params: {n_estimators: 20}}
  forecasters:
    auto: {auto: {trees: 10}, auto_no_weather: {trees: 10}}
    thesis: {xgb_thesis: {params: {n_estimators: 10}}}
temperature:
  arima_common: {window: 480}
  lstm: {A0: {window: 24, units: 16}}
  forecasters:
    auto: {auto: {rows: 5000, trees: 10}}
    sarima: {sarima: {window: 480}}
activity:
  forecasters: {auto: {auto: {trees: 10}}}
annual:
  models:
    genetic: {genetic: {generations: 10, runs: 2}}
    mlp: {mlp: {starts: 3}}
  forecasters: {auto: {auto: {trees: 10}}}
"""


def demo_workspace(project, folder, changes=None):
    """Make the demo in `folder`, with smaller models and further `changes`."""
    demo = yaml.safe_load((project / "conf/demo.yaml").read_text())
    smaller = merge_nested(demo["changes"], yaml.safe_load(_SMALLER_MODELS))
    create_demo_workspace(project, folder, merge_nested(smaller, changes or {}), demo["omits"])


def run_scripts(run, folder, commands, check=True, **variables):
    """Run stage scripts in one process, which imports the library once. Return each one's output.

    A command is a script and its arguments. All must succeed, or all must fail if not `check`.
    """
    with TemporaryDirectory() as temporary:
        runner = Path(temporary, "in_one_process.py")
        runner.write_text(_IN_ONE_PROCESS)
        output = run(folder, "python", runner, json.dumps(commands), **variables)
    endings = re.findall(r"(?s)(.*?)<ended (well|badly)>", output)
    assert [ending == "well" for _, ending in endings] == [check] * len(commands), output
    return [text for text, _ in endings]


def read_table(folder, name):
    return pd.read_csv(folder / f"metrics/barcelona/{name}.csv", index_col=0)


def stages_run(output):
    return set(re.findall(r"Running stage '(?:pipelines/)?(.+)'", output))


def shorten_example(folder):
    """Cut a new workspace's table to four months, which are enough for these tests."""
    table = folder / "inputs/generated_example.csv"
    pd.read_csv(table).query("date < '2023-05'").to_csv(table, index=False)
