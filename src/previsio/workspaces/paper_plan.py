"""The runs that make up the reproduction, and which of them metrics/budget_paper still lacks."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import yaml
from pydantic import Field

from previsio.pipeline.entries import BACKTEST
from previsio.pipeline.parameters import Block
from previsio.runtime.errors import PrevisioError
from previsio.runtime.settings import Seed, Settings, parse_settings
from previsio.workspaces.paper import apply_paper_budget, locate_results, select_study_params
from previsio.workspaces.paper_results import list_current_models

PLAN_FILE = "conf/reproduction.yaml"
Part = Literal["thesis", "future"]


class _Step(Settings):
    """One item of the plan's file."""

    study: str
    #: Each item is one run. It names one model, or several that are trained together.
    models: list[str] = Field(min_length=1)
    parts: list[Part] = Field(default=["thesis"], min_length=1)
    #: Without them, the seed is that of params.yaml.
    seeds: list[Seed] = Field(default=[])


class _Plan(Settings):
    steps: list[_Step]


@dataclass(frozen=True)
class PlannedRun:
    """The arguments of one `make paper`."""

    study: str
    part: Part
    seed: int
    models: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.study}, {self.part}, seed {self.seed}: {' '.join(self.models)}"


def read_plan(home: Path, usual_seed: int) -> list[PlannedRun]:
    """List the runs of conf/reproduction.yaml in order, with `usual_seed` where it names none.

    `home` is the project's folder. A run trains models of a study at the published size, for one
    part: "thesis", the publication's own test, or "future", the backtest and forecast. A model's
    parts follow each other, so that they can share a training.
    """
    try:
        plan = parse_settings(_Plan, yaml.safe_load((home / PLAN_FILE).read_text(encoding="utf-8")))
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise PrevisioError(f"{PLAN_FILE} is not valid YAML: {error}") from error
    except PrevisioError as error:
        raise PrevisioError(str(error).replace("params.yaml", PLAN_FILE, 1)) from error
    return [
        PlannedRun(step.study, part, seed, models=tuple(models.split()))
        for step in plan.steps
        for seed in step.seeds or [usual_seed]
        for models in step.models
        for part in step.parts
    ]


def is_run_missing(
    run: PlannedRun, project: Path, params: Mapping[str, Any], block: Block, thesis_table: str
) -> bool:
    """Return whether a planned full-size `run` is still needed, as a model lacks a current result.

    A result stored in `project` is current if today's `params` would give it. `block` is the
    study's part of params.yaml, and `thesis_table` names the results file of the publication's own
    test.
    """
    wanted_params = select_study_params(apply_paper_budget(params), run.study) | {"seed": run.seed}
    folder = locate_results(project, run.seed) / run.study
    table = thesis_table if run.part == "thesis" else BACKTEST
    return not set(run.models) <= list_current_models(folder, table, wanted_params, block)
