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


def demo_workspace(project, folder, changes=None):
    """Make the demo in `folder`, with further `changes`."""
    demo = yaml.safe_load((project / "conf/demo.yaml").read_text())
    create_demo_workspace(
        project, folder, merge_nested(demo["changes"], changes or {}), demo["omits"]
    )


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
