"""Run every stage of a new demo workspace, without starting a process for each.

On data this small, a stage would mostly wait for its imports. `dvc commit` records the results.
"""

import os
import runpy
import sys
from pathlib import Path

from _stage import Stage, run_script

from previsio.pipeline.layout import require_generated_workspace
from previsio.pipeline.progress import plan_stages
from previsio.runtime.errors import PrevisioError, print_lines
from previsio.runtime.parallel import parallel_map

#: The exit code after Ctrl-C.
_INTERRUPTED = 130

#: Each stage's name, with its script and arguments.
Commands = list[tuple[str, list[str]]]


def main(stage: Stage) -> None:
    """Run `library`, the studies side by side and the root's other stages, and then fill MLflow."""
    require_generated_workspace()
    arguments = sys.argv[1:]
    commands_by_study: dict[str, Commands] = {}
    for name, planned in plan_stages(stage.params).items():
        commands_by_study.setdefault(planned.file.parent.name, []).append((name, planned.command))
    library, *other_root_stages = commands_by_study.pop("")
    study_commands = [commands_by_study[name] for name in stage.chosen_studies]
    _run_in_turn([library])
    parallel_map(_run_in_turn, study_commands, "studies")
    if stage.config.study is None:
        _run_in_turn(other_root_stages)
    _run_in_turn([("MLflow", ["runs.py", *arguments])])


def _run_in_turn(commands: Commands) -> None:
    """Run each script in this process, as if DVC had started it, and without tracking.

    A dvc.yaml lists its stages in an order in which they can run.
    """
    for name, (script, *arguments) in commands:
        print_lines(f"Running {name}")
        os.environ |= {"DVC_STAGE": name, "PREVISIO_TRACK_LATER": "1"}
        sys.argv = [Path("stages", script).as_posix(), *arguments]
        try:
            runpy.run_path(sys.argv[0], run_name="__main__")
        except SystemExit as stop:
            if stop.code == _INTERRUPTED:
                raise
            raise PrevisioError(f"{name} failed, as shown above.") from stop


if __name__ == "__main__":
    run_script(main)
