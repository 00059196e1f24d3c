"""Shared by the tests that run the pipeline."""

import pandas as pd
import yaml

from previsio.demo import create_workspace
from previsio.settings import merged


def demo_workspace(project, folder, changes=None):
    config = yaml.safe_load((project / "conf/config.yaml").read_text())
    create_workspace(project, folder, merged(config["demo"], changes or {}), config["demo_omits"])


def read_table(folder, name):
    return pd.read_csv(folder / f"metrics/barcelona/{name}.csv", index_col=0)
