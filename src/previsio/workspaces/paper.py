"""`make paper`: run the studies at their published sizes, in a workspace that stays and resumes.

A variant is another way to run a study at those sizes. conf/variants.yaml lists them.
"""

import os
import shutil
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from pydantic import Field

from previsio.pipeline.layout import (
    GENERATED_MARKER,
    OTHER_SEEDS,
    PAPER_RESULTS,
    STAGE_RUNS,
    VARIANT,
    VARIANTS,
)
from previsio.pipeline.parameters import Block
from previsio.pipeline.progress import (
    PlannedStage,
    plan_stages,
    select_with_upstream,
)
from previsio.runtime.errors import PrevisioError, print_lines
from previsio.runtime.files import hold_lock, write_text
from previsio.runtime.settings import Settings, merge_nested, parse_settings, resolve_budget
from previsio.sources.pinned import DOWNLOADS
from previsio.workspaces.demo import (
    PIPELINE_FILES,
    PIPELINE_FOLDERS,
    copy_pipeline,
    refuse_other_files,
    write_params,
)
from previsio.workspaces.paper_results import (
    ALL_MODELS,
    StageRun,
    publish_tables,
    read_cells,
    run_metered_repro,
    warn_of_outdated_rows,
    write_cells,
)
from previsio.workspaces.repair import release_dead_claims

#: The stages that end each part of a study, where it has them.
PARTS = {
    "thesis": ("explore", "evaluate", "uncertainty"),
    "future": ("evaluate_backtest", "forecast"),
}
_VARIANTS_FILE = "conf/variants.yaml"
_MARKER = "PAPER.txt"
_HOW_TO_RESUME = "The same command resumes the run."
_STAGE_RUN_COLUMNS = [*(field.name for field in fields(StageRun)), "models", "commit"]


@dataclass(frozen=True)
class Variant:
    """A named set of changes to a study's parameters."""

    name: str
    #: Follows a model's name in the report.
    label: str
    #: To params.yaml.
    changes: Mapping[str, Any]


class _VariantKeys(Settings):
    label: str = Field(min_length=1)
    changes: dict[str, Any]


@dataclass(frozen=True)
class Workspace:
    """A copy of the pipeline at `budget: paper`, whose tables are copied back to the project."""

    #: The project's folder that takes the studies' tables.
    results: Path
    #: The copy's own folder.
    folder: Path
    #: The project's, each with its value for `paper`.
    params: Mapping[str, Any]
    #: The only ones of the thesis's models to train, or none for all.
    models: Sequence[str]
    #: The environment variables of its DVC.
    environment: Mapping[str, str]
    commit: str
    variant: Variant | None

    def build_part(self, block: Block, part: str) -> Path:
        """Run one part of a study at its published size, and copy the tables to the project.

        `block` is the study's part of params.yaml. `part` is "thesis" for the publication's own
        test, or "future" for the backtest and forecast. DVC skips what is up to date. Return the
        project's folder that now has the tables.
        """
        study = block.place
        target = self.results / study
        params = select_study_params(self.params, study)
        if self.variant:
            params[VARIANT] = asdict(self.variant)
        warn_of_outdated_rows(target, params, block)
        final_stages = self._list_final_stages(study, part)
        self._reproduce(final_stages)

        stages = select_with_upstream(self._stages, final_stages)
        outputs = [path for stage in stages.values() for path in stage.outs]
        tables = [self.folder / path for path in outputs if path.parent == Path("metrics", study)]
        all_runs = self._read_stage_runs()
        part_runs = all_runs[all_runs["stage"].isin(stages)]
        publish_tables(target, tables, params, runs=part_runs, models=self.models, block=block)
        return target

    def build_report(self, study: str) -> Path:
        """Run the study's report stage, and return the report's path within the workspace."""
        self._reproduce([f"{study}:report"])
        return self.folder / "metrics" / study / "report.md"

    @cached_property
    def _stages(self) -> dict[str, PlannedStage]:
        with chdir(self.folder):
            return plan_stages(yaml.safe_load(Path("params.yaml").read_text(encoding="utf-8")))

    def _list_final_stages(self, study: str, part: str) -> list[str]:
        """Name the stages that end a study's `part`, "thesis" or "future", as `study:stage`."""
        return [f"{study}:{name}" for name in PARTS[part] if f"{study}:{name}" in self._stages]

    def _read_stage_runs(self) -> pd.DataFrame:
        """Read the table with a row for each time that a stage has run in this workspace."""
        path = self.folder / STAGE_RUNS
        return read_cells(path) if path.exists() else pd.DataFrame(columns=_STAGE_RUN_COLUMNS)

    def _reproduce(self, stages: Sequence[str]) -> None:
        """Run `dvc repro` up to stages such as `annual:evaluate`, and record each stage's run."""
        earlier_runs = self._read_stage_runs()

        def save_runs(runs: list[StageRun]) -> None:
            rows = pd.DataFrame(map(asdict, runs), columns=_STAGE_RUN_COLUMNS).round(1)
            rows = rows.assign(models=" ".join(self.models) or ALL_MODELS, commit=self.commit)
            write_cells(pd.concat([earlier_runs, rows.astype(str)]), self.folder / STAGE_RUNS)

        targets = [f"pipelines/{name.replace(':', '/dvc.yaml:')}" for name in stages]
        try:
            with chdir(self.folder):
                exit_code = run_metered_repro(targets, self.environment, save_runs)
        except KeyboardInterrupt:
            print_lines(_HOW_TO_RESUME)
            raise
        if exit_code:
            raise PrevisioError(f"A stage failed, as shown above. {_HOW_TO_RESUME}")


@contextmanager
def open_workspace(
    project: Path,
    folder: Path,
    params: Mapping[str, Any],
    models: Sequence[str],
    omitted: Sequence[str],
    mirror: Path | None,
    variant: Variant | None = None,
) -> Iterator[Workspace]:
    """Yield a locked copy of the `project`'s pipeline in `folder`, set to train at published sizes.

    An earlier copy gets the new code and `params`, and keeps its results. `models` are the only
    ones to train, if any are given, and `omitted` the dotted keys of the others in params.yaml.
    `mirror` is a local folder of the pinned raw files, and `variant` a named set of changes to the
    parameters.
    """
    project = project.resolve()
    folder = folder.resolve()
    params = merge_nested(apply_paper_budget(params), variant.changes if variant else {})
    refuse_other_files(folder, _MARKER)
    write_text("`make paper` works here. Delete this folder to start again.\n", folder / _MARKER)
    busy_message = f"Another `make paper` is at work in {folder}. Wait for it."
    with hold_lock(folder / "paper.lock", busy_message):
        release_dead_claims(folder)
        copy_pipeline(project, folder)
        write_params(_make_paths_absolute(params, project), folder, changes={}, omitted=omitted)
        _link_downloads(project, folder)
        if (project / GENERATED_MARKER).exists():  # The project is itself a demo.
            shutil.copy(project / GENERATED_MARKER, folder)
        environment = {**os.environ, "PYTHONUNBUFFERED": "1"}
        if mirror:
            environment["PREVISIO_MIRROR"] = str(mirror.resolve())
        results = locate_results(project, params["seed"])
        if variant:
            results = results / VARIANTS / variant.name
        commit = _describe_commit(project)
        yield Workspace(
            results=results,
            folder=folder,
            params=params,
            models=models,
            environment=environment,
            commit=commit,
            variant=variant,
        )


def apply_paper_budget(params: Mapping[str, Any]) -> dict[str, Any]:
    """Give each key of params.yaml its value for `paper`, and leave out the user's own studies."""
    paper_params = {key: resolve_budget(value, "paper", key) for key, value in params.items()}
    return paper_params | {"budget": "paper", "own": {}}


def select_study_params(params: Mapping[str, Any], study: str) -> dict[str, Any]:
    """Select the keys that decide one study's tables."""
    return {key: params[key] for key in ("budget", "source", "seed", study)}


def locate_results(project: Path, seed: int) -> Path:
    """Return the project's folder that holds each study's `make paper` tables for this seed.

    That is metrics/budget_paper for the seed of params.yaml, and its seeds/<seed> for another.
    """
    usual_seed = yaml.safe_load((project / "params.yaml").read_text(encoding="utf-8"))["seed"]
    if seed == usual_seed:
        return project / PAPER_RESULTS
    return project / PAPER_RESULTS / OTHER_SEEDS / str(seed)


def read_variant(home: Path, block: Block, name: str) -> Variant:
    """Read the named set of changes to a study's parameters, from conf/variants.yaml in `home`.

    `block` is the study's part of params.yaml. Raise a PrevisioError if the variant is missing,
    makes that block invalid, or changes a model that it lacks.
    """
    study = block.place
    place = f"{study}.{name}"
    variants = _read_study_variants(home, study)
    if name not in variants:
        advice = f"Choose from: {', '.join(variants)}." if variants else "Add it there."
        raise PrevisioError(f"{_VARIANTS_FILE} has no variant {name} of {study}. {advice}")
    try:
        keys = parse_settings(_VariantKeys, variants[name], place)
        changes = resolve_budget(keys.changes, "paper", place)
        changed_values = merge_nested(resolve_budget(block.values, "paper", study), changes)
        changed_block = replace(block, values=changed_values)
        changed_block.check()
    except PrevisioError as error:
        # The checks name a place in params.yaml, but the slip is in the variant.
        reason = str(error).removeprefix("params.yaml: ")
        if not reason.startswith(place):
            reason = f"{place}.changes{reason.removeprefix(study)}"
        raise PrevisioError(f"{_VARIANTS_FILE}: {reason}") from error

    _, usual_entries = block.read("paper")
    _, changed_entries = changed_block.read("paper")
    usual_places = {entry.place for entry in usual_entries}
    for entry in changed_entries:
        if entry.place not in usual_places:
            raise PrevisioError(
                f"{_VARIANTS_FILE}: {place} changes {entry.place}, which params.yaml lacks. "
                "Remove it from the variant, or correct its name."
            )
    return Variant(name, keys.label, {study: changes})


def _read_study_variants(home: Path, study: str) -> dict[str, Any]:
    """Return the unchecked keys of each of a study's variants, by name."""
    try:
        content = yaml.safe_load((home / _VARIANTS_FILE).read_text(encoding="utf-8"))
        return {str(name): keys for name, keys in (content.get(study) or {}).items()}
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise PrevisioError(f"{_VARIANTS_FILE} is not valid YAML: {error}") from error
    except AttributeError as error:
        message = f"{_VARIANTS_FILE} must hold studies, and variants under each."
        raise PrevisioError(message) from error


def _make_paths_absolute(value: Any, project: Path) -> Any:
    """Return a value of params.yaml with each relative path to a user's file made absolute.

    Nested mappings are followed. `make paper` runs in a copy of `project`, which has the code and
    the raw data but none of the user's files.
    """
    if isinstance(value, Mapping):
        return {key: _make_paths_absolute(item, project) for key, item in value.items()}
    if not isinstance(value, str) or not Path(value).suffix:
        return value
    is_in_copy = any(Path(value).is_relative_to(name) for name in (*PIPELINE_FOLDERS, "data/raw"))
    return str(project / value) if not is_in_copy and (project / value).is_file() else value


def _link_downloads(project: Path, folder: Path) -> None:
    """Link the workspace's folder of downloads to the project's, so nothing is fetched twice."""
    link = folder / DOWNLOADS
    if link.is_symlink() and link.exists():
        return
    (project / DOWNLOADS).mkdir(parents=True, exist_ok=True)
    link.parent.mkdir(parents=True, exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(project / DOWNLOADS)


def _describe_commit(project: Path) -> str:
    """Return the short commit, with `+edits` if the code differs from it. Empty without git."""

    def run_git(*arguments: str) -> str:
        command = ["git", *arguments]
        return subprocess.run(command, cwd=project, capture_output=True, text=True).stdout.strip()

    if not shutil.which("git"):
        return ""
    commit = run_git("rev-parse", "--verify", "--quiet", "--short", "HEAD")
    if not commit:
        return ""
    code_paths = [*PIPELINE_FOLDERS, *PIPELINE_FILES, "pipelines/*/dvc.yaml"]
    has_edits = bool(run_git("status", "--porcelain", "--", *code_paths))
    return f"{commit}+edits" if has_edits else commit
