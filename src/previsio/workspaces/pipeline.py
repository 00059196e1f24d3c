"""A workspace's dvc.yaml files and stage scripts: the project's stages, on the installed code."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml

from previsio.pipeline.layout import PAPER_RESULTS
from previsio.pipeline.stages import CHECKSUMS, LIBRARY_STAGE, stage_definitions
from previsio.runtime.files import write_text
from previsio.workspaces.launcher import FORMAT

_HEADING = f"""\
# The stages run the installed previsio. Each depends on a file in {CHECKSUMS.as_posix()}
# that changes with the code that it runs, so `dvc repro` reruns what an upgrade affects.
"""
_SCRIPT = '''\
"""Runs the installed previsio's stage of this name."""

from previsio.workspaces.launcher import run_stage

if __name__ == "__main__":
    run_stage("{name}", workspace_format={format})
'''
#: Scripts that people run by hand.
_TOOLS = ["check", "links", "repair", "runs"]


def write_pipeline(project: Path, folder: Path, study: str, left_out: Collection[str]) -> None:
    """`study` is the user's own. `left_out` names the published studies that it is not to have."""
    stages = [stage for stage in stage_definitions(project) if _is_kept(stage.file, left_out)]
    for file in dict.fromkeys(stage.file for stage in stages):
        content = yaml.safe_load((project / file).read_text(encoding="utf-8"))
        content = json.loads(json.dumps(content))  # Or YAML would write anchors for shared lists.
        if file == Path("dvc.yaml"):
            stages_there = content["stages"]
            # DVC cannot watch the installed library, and a workspace has no `make paper`.
            del stages_there[LIBRARY_STAGE]["deps"]
            stages_there[LIBRARY_STAGE]["always_changed"] = True
            stages_there["report"]["deps"].remove(PAPER_RESULTS.as_posix())
            stages_there["report"]["outs"].remove("metrics/reproduction")
            plots = [plot for plot in content["plots"] if _is_kept(next(iter(plot)), left_out)]
            content["plots"] = [*plots, _plot_of(study)]
        write_text(_HEADING + yaml.safe_dump(content, sort_keys=False, width=120), folder / file)

    for script in {*_TOOLS, *(stage.script for stage in stages)}:
        write_text(_SCRIPT.format(name=script, format=FORMAT), folder / f"stages/{script}.py")


def _is_kept(path: str | Path, left_out: Collection[str]) -> bool:
    return not any(part in left_out for part in Path(path).parts)


def _plot_of(study: str) -> dict[str, Any]:
    view = {"template": "conf/plots/by_step.json", "x": "step", "y": "wape"}
    return {f"metrics/{study}/backtest_by_step.csv": view}
