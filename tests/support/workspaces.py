"""Shared by the tests that run the pipeline."""

import re

import pandas as pd
import yaml

from previsio.runtime.settings import merged
from previsio.workspaces.demo import create_workspace


def demo_workspace(project, folder, changes=None):
    demo = yaml.safe_load((project / "conf/demo.yaml").read_text())
    create_workspace(project, folder, merged(demo["changes"], changes or {}), demo["omits"])


def read_table(folder, name):
    return pd.read_csv(folder / f"metrics/barcelona/{name}.csv", index_col=0)


def stages_run(output):
    return set(re.findall(r"Running stage '(?:pipelines/)?(.+)'", output))


def shorten_example(folder):
    """Of a new workspace: four months are enough for these tests."""
    table = folder / "inputs/generated_example.csv"
    pd.read_csv(table).query("date < '2023-05'").to_csv(table, index=False)
