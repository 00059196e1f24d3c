"""Run each `make paper` of conf/reproduction.yaml whose rows metrics/budget_paper lacks."""

import subprocess
import sys
from pathlib import Path

from _stage import HOME, Stage, one_of, run
from check_params import main as check_params

from previsio.runtime.errors import PrevisioError, say
from previsio.workspaces.paper import PARTS
from previsio.workspaces.paper_plan import FILE, PlannedRun, is_missing, read_plan


def main(stage: Stage) -> None:
    check_params(stage)
    missing = [planned for planned in _chosen_runs(stage) if _is_missing(stage, planned)]
    say(f"Runs of {FILE} that are missing: {len(missing)}.", *map(str, missing))
    for number, planned in enumerate(missing, start=1):
        if not _is_missing(stage, planned):  # A test on the future also runs other models.
            continue
        say("", f"Run {number} of {len(missing)}: {planned}")
        if subprocess.run(_command(stage, planned), check=False).returncode:
            raise PrevisioError(f"This run did not finish: {planned}. The earlier ones are kept.")


def _chosen_runs(stage: Stage) -> list[PlannedRun]:
    """Select the plan's runs of the study and the part that were asked for."""
    config, studies, parts = stage.config, stage.parameters.published, list(PARTS)
    if config.study is not None:
        studies = [one_of("study", config.study, studies)]
    if config.part is not None:
        parts = [one_of("part", config.part, parts)]
    plan = read_plan(HOME, stage.parameters.general.seed)
    for planned in plan:
        if "slow_table" not in config.studies.get(planned.study, {}):
            raise PrevisioError(f"{FILE}: {planned.study} is no study that runs model by model.")
    return [planned for planned in plan if planned.study in studies and planned.part in parts]


def _is_missing(stage: Stage, planned: PlannedRun) -> bool:
    block, table = stage.parameters.blocks[planned.study], stage.conf(planned.study).slow_table
    return is_missing(planned, Path(), stage.params, block, table)


def _command(stage: Stage, planned: PlannedRun) -> list[str]:
    """Give each seed the folder that `make paper SEED=` does, so either resumes the other."""
    is_usual_seed = planned.seed == stage.parameters.general.seed
    suffix = "" if is_usual_seed else f"_seed_{planned.seed}"
    return [
        sys.executable,
        str(HOME / "stages/paper.py"),
        *sys.argv[1:],
        f"study={planned.study}",
        f"part={planned.part}",
        f"seed={planned.seed}",
        f"model='{' '.join(planned.models)}'",
        f"results='{stage.config.results}{suffix}'",
    ]


if __name__ == "__main__":
    run(main)
