"""A workspace's dvc.yaml files and stage scripts: the project's stages, without their code."""

import json
from collections.abc import Collection
from itertools import groupby
from pathlib import Path
from typing import Any

import yaml

from previsio.pipeline.layout import PAPER_RESULTS
from previsio.pipeline.stages import (
    OWN_MODEL_CHECKSUMS,
    OWN_MODELS,
    StageDefinition,
    is_code,
    stage_definitions,
)
from previsio.runtime.files import write_text
from previsio.workspaces.installed import CHECKSUMS, checksum_file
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
_LIBRARY_STAGE = {
    "cmd": "python stages/library.py",
    "always_changed": True,
    "outs": [CHECKSUMS.as_posix()],
}
#: Scripts that people run by hand.
_TOOLS = ["stages/check.py", "stages/repair.py", "stages/runs.py"]


def write_pipeline(project: Path, folder: Path, study: str, left_out: Collection[str]) -> None:
    """`study` is the user's own. `left_out` names the published studies that it is not to have."""
    stages = [stage for stage in stage_definitions(project) if _is_kept(stage.file, left_out)]
    for file, own in groupby(stages, lambda stage: stage.file):
        content = _without_anchors(yaml.safe_load((project / file).read_text(encoding="utf-8")))
        for stage in own:
            _point_at_checksum(content["stages"][stage.name], stage, left_out)
        if file == Path("dvc.yaml"):
            content["stages"] = {"library": _LIBRARY_STAGE, **content["stages"]}
            plots = [plot for plot in content["plots"] if _is_kept(next(iter(plot)), left_out)]
            content["plots"] = [*plots, _plot_of(study)]
        write_text(_HEADING + yaml.safe_dump(content, sort_keys=False, width=120), folder / file)

    commands = [_LIBRARY_STAGE["cmd"], *(stage.body["cmd"] for stage in stages)]
    for script in {*_TOOLS, *(str(command).split()[1] for command in commands)}:
        write_text(_SCRIPT.format(name=Path(script).stem, format=FORMAT), folder / script)


def _point_at_checksum(
    block: dict[str, Any], stage: StageDefinition, left_out: Collection[str]
) -> None:
    body = block.get("do", block)
    data = [path for path in stage.paths("deps") if not is_code(path) and _is_kept(path, left_out)]
    data = [path for path in data if Path(path) != PAPER_RESULTS]  # It has no `make paper`.
    data = [OWN_MODEL_CHECKSUMS if path == OWN_MODELS else path for path in data]
    body["deps"] = [*data, checksum_file(stage).as_posix()]


def _is_kept(path: str | Path, left_out: Collection[str]) -> bool:
    return not any(part in left_out for part in Path(path).parts)


def _without_anchors(content: Any) -> Any:
    """A copy in which no two stages share a list."""
    return json.loads(json.dumps(content))


def _plot_of(study: str) -> dict[str, Any]:
    view = {"template": "conf/plots/by_step.json", "x": "step", "y": "wape"}
    return {f"metrics/{study}/backtest_by_step.csv": view}
