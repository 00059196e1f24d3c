"""Shared by the tests that run the pipeline."""

import re
import runpy
import sys
from functools import reduce
from pathlib import Path

import pandas as pd
import yaml

from previsio.runtime.settings import merged
from previsio.workspaces.demo import create_workspace


def demo_workspace(project, folder, changes=None):
    config = yaml.safe_load((project / "conf/config.yaml").read_text())
    create_workspace(project, folder, merged(config["demo"], changes or {}), config["demo_omits"])


def read_table(folder, name):
    return pd.read_csv(folder / f"metrics/barcelona/{name}.csv", index_col=0)


def stages_run(output):
    return set(re.findall(r"Running stage '(?:pipelines/)?(.+)'", output))


def run_in_one_process(targets):
    """Run each `study` or `study:stage,stage` in the order written, importing only once."""
    params = yaml.safe_load(Path("params.yaml").read_text())
    sys.path.insert(0, "stages")
    for target in targets:
        study, _, names = target.partition(":")
        stages = yaml.safe_load(Path(f"pipelines/{study}/dvc.yaml").read_text())["stages"]
        for stage in map(stages.get, names.split(",") if names else stages):
            path = stage.get("foreach", "")[2:-1]
            for key in reduce(dict.get, path.split("."), params) if path else [""]:
                sys.argv = stage.get("do", stage)["cmd"].replace("${key}", key).split()[1:]
                runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    run_in_one_process(sys.argv[1:])
