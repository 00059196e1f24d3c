"""Run every stage of a new demo workspace, without starting a process for each.

On data this small, a stage would mostly wait for its imports. `dvc commit` records the results.
"""

import os
import runpy
import sys
from itertools import groupby
from pathlib import Path

from _stage import Stage, run

from previsio.pipeline.layout import require_generated_workspace
from previsio.pipeline.progress import planned_stages
from previsio.runtime.errors import PrevisioError, say
from previsio.runtime.parallel import parallel_map

_INTERRUPTED = 130

Commands = list[tuple[str, list[str]]]


def main(stage: Stage) -> None:
    require_generated_workspace()
    arguments = sys.argv[1:]
    pipelines = {
        file.parent.name: [(name, own.command) for name, own in stages]
        for file, stages in groupby(planned_stages(stage.params).items(), lambda pair: pair[1].file)
    }
    library, *last = pipelines[""]
    _run_in_turn([library])
    parallel_map(_run_in_turn, [pipelines[name] for name in stage.chosen], "studies")
    if stage.config.study is None:
        _run_in_turn(last)
    _run_in_turn([("MLflow", ["runs.py", *arguments])])


def _run_in_turn(commands: Commands) -> None:
    """A dvc.yaml lists its stages in an order in which they can run."""
    for name, (script, *arguments) in commands:
        say(f"Running {name}")
        os.environ |= {"DVC_STAGE": name, "PREVISIO_TRACK_LATER": "1"}
        sys.argv = [Path("stages", script).as_posix(), *arguments]
        try:
            runpy.run_path(sys.argv[0], run_name="__main__")
        except SystemExit as stop:
            if stop.code == _INTERRUPTED:
                raise
            raise PrevisioError(f"{name} failed, as shown above.") from stop


if __name__ == "__main__":
    run(main)
