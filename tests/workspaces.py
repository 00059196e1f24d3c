"""Shared by the tests that run the pipeline."""

import runpy
import sys
from functools import reduce
from pathlib import Path

import pandas as pd
import yaml

from previsio.demo import create_workspace
from previsio.settings import merged


def demo_workspace(project, folder, changes=None):
    config = yaml.safe_load((project / "conf/config.yaml").read_text())
    create_workspace(project, folder, merged(config["demo"], changes or {}), config["demo_omits"])


def read_table(folder, name):
    return pd.read_csv(folder / f"metrics/barcelona/{name}.csv", index_col=0)


def run_in_one_process(pipelines):
    """Run these pipelines' stages in the order written, paying for their imports only once."""
    params = yaml.safe_load(Path("params.yaml").read_text())
    sys.path.insert(0, "stages")
    for name in pipelines:
        for stage in yaml.safe_load(Path(f"pipelines/{name}/dvc.yaml").read_text())[
            "stages"
        ].values():
            keys = (
                reduce(dict.get, stage["foreach"][2:-1].split("."), params)
                if "foreach" in stage
                else [""]
            )
            for key in keys:
                sys.argv = stage.get("do", stage)["cmd"].replace("${key}", key).split()[1:]
                runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    run_in_one_process(sys.argv[1:])
