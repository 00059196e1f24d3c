"""Run each `make paper` of conf/reproduction.yaml whose rows metrics/budget_paper lacks."""

import subprocess
import sys
from pathlib import Path

from _stage import HOME, Stage, run_script
from check_params import main as check_params
from paper import choose_studies_and_parts

from previsio.runtime.errors import PrevisioError, print_lines
from previsio.workspaces.paper_plan import PLAN_FILE, PlannedRun, is_run_missing, read_plan


def main(stage: Stage) -> None:
    """List the missing runs, and then start stages/paper.py for each in turn."""
    check_params(stage)
    missing = [planned for planned in _choose_runs(stage) if _is_missing(stage, planned)]
    print_lines(f"Runs of {PLAN_FILE} that are missing: {len(missing)}.", *map(str, missing))
    for number, planned in enumerate(missing, start=1):
        if not _is_missing(stage, planned):  # A test on the future also runs other models.
            continue
        print_lines("", f"Run {number} of {len(missing)}: {planned}")
        if subprocess.run(_build_command(stage, planned), check=False).returncode:
            raise PrevisioError(f"This run did not finish: {planned}. The earlier ones are kept.")


def _choose_runs(stage: Stage) -> list[PlannedRun]:
    """Select the plan's runs of the study and the part that were asked for."""
    studies, parts = choose_studies_and_parts(stage)
    plan = read_plan(HOME, stage.parameters.general.seed)
    for planned in plan:
        if "slow_table" not in stage.config.studies.get(planned.study, {}):
            raise PrevisioError(
                f"{PLAN_FILE}: {planned.study} is no study that runs model by model."
            )
    return [planned for planned in plan if planned.study in studies and planned.part in parts]


def _is_missing(stage: Stage, planned: PlannedRun) -> bool:
    block = stage.parameters.blocks[planned.study]
    table = stage.get_conf(planned.study).slow_table
    return is_run_missing(planned, Path(), stage.params, block, table)


def _build_command(stage: Stage, planned: PlannedRun) -> list[str]:
    """Return the command that runs stages/paper.py for one planned run.

    Each seed gets the folder that `make paper SEED=` gives it, so either resumes the other.
    """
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
    run_script(main)
