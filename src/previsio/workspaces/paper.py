"""`make paper`: the studies at their published sizes, in a workspace that stays and resumes.

The other ways to run a study at the published sizes, as conf/variants.yaml lists them.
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
    ALL,
    GENERATED_MARKER,
    OTHER_SEEDS,
    PAPER_RESULTS,
    STAGE_RUNS,
    VARIANT,
    VARIANTS,
)
from previsio.pipeline.parameters import Block
from previsio.pipeline.progress import PlannedStage, planned_stages, still_to_run, with_earlier
from previsio.runtime.errors import PrevisioError, say
from previsio.runtime.files import claimed, write_text
from previsio.runtime.progress import in_words
from previsio.runtime.settings import Settings, at_budget, merged, parse
from previsio.sources.pinned import DOWNLOADS
from previsio.workspaces.demo import FILES, FOLDERS, copy_pipeline, refuse_other_files, write_params
from previsio.workspaces.paper_results import (
    StageRun,
    metered_repro,
    publish,
    read_cells,
    warn_of_losses,
    write_cells,
)
from previsio.workspaces.repair import release_dead_claims

FILE = "conf/variants.yaml"


class _Keys(Settings):
    label: str = Field(min_length=1)
    changes: dict[str, Any]


@dataclass(frozen=True)
class Variant:
    name: str
    #: Follows a model's name in the report.
    label: str
    #: To params.yaml.
    changes: Mapping[str, Any]


def read_variant(home: Path, block: Block, name: str) -> Variant:
    """One of the study's, once its changes are known to suit the study's `block`."""
    study, place = block.place, f"{block.place}.{name}"
    if name not in (listed := _listed(home, study)):
        choices = f"Choose from: {', '.join(listed)}." if listed else "Add it there."
        raise PrevisioError(f"{FILE} has no variant {name} of {study}. {choices}")
    try:
        keys = parse(_Keys, listed[name], place)
        changes = at_budget(keys.changes, "paper", place)
        changed = replace(block, values=merged(at_budget(block.values, "paper", study), changes))
        changed.check()
    except PrevisioError as error:
        reason = str(error).removeprefix("params.yaml: ")
        if not reason.startswith(place):
            reason = f"{place}.changes{reason.removeprefix(study)}"
        raise PrevisioError(f"{FILE}: {reason}") from error
    usual = {entry.place for entry in block.read("paper")[1]}
    for entry in changed.read("paper")[1]:
        if entry.place not in usual:
            raise PrevisioError(
                f"{FILE}: {place} changes {entry.place}, which params.yaml lacks. "
                "Remove it from the variant, or correct its name."
            )
    return Variant(name, keys.label, {study: changes})


def _listed(home: Path, study: str) -> dict[str, Any]:
    try:
        content = yaml.safe_load((home / FILE).read_text(encoding="utf-8"))
        return {str(name): keys for name, keys in (content.get(study) or {}).items()}
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise PrevisioError(f"{FILE} is not valid YAML: {error}") from error
    except AttributeError as error:
        raise PrevisioError(f"{FILE} must hold studies, and variants under each.") from error


#: The stages that end each part of a study, where it has them.
PARTS = {
    "thesis": ("explore", "evaluate", "uncertainty"),
    "future": ("evaluate_backtest", "forecast"),
}
_MARKER = "PAPER.txt"
_HOW_TO_RESUME = "The same command resumes the run."
_COLUMNS = [*(field.name for field in fields(StageRun)), "models", "commit"]


@dataclass(frozen=True)
class Workspace:
    #: The project's folder that takes the studies' tables.
    results: Path
    folder: Path
    #: The project's, each with its value for `paper`.
    params: Mapping[str, Any]
    #: The only ones of the thesis's models to train, or none for all.
    models: Sequence[str]
    variables: Mapping[str, str]
    commit: str
    variant: Variant | None

    def stages(self, study: str, part: str) -> dict[str, PlannedStage]:
        """Those that the part needs."""
        return with_earlier(self._planned, self._last_stages(study, part))

    def time_left(self, parts: Sequence[tuple[str, str]]) -> str:
        """For these studies' parts, by the times of the project's own last run."""
        if self.models:
            return "No estimate with MODELS=, as only whole stages are timed."
        stages = {name: own for part in parts for name, own in self.stages(*part).items()}
        # A stage that was stopped may have written to all of its outputs already.
        last = self._runs().drop_duplicates("stage", keep="last")
        stopped = [name for name in last["stage"][last["finished"] != "True"] if name in stages]
        with chdir(self.folder):
            left = [*stopped, *still_to_run(stages, stopped)]
        timed = [stages[name].seconds or 0 for name in left]
        if not any(timed):
            return "No estimate: these stages were never timed." if left else "Nothing is missing."
        amount = "About" if all(stages[name].is_timed_whole for name in left) else "At least"
        return f"{amount} {in_words(sum(timed))} left in all, on 2 cores."

    def build(self, block: Block, part: str) -> Path:
        """Run what that part still lacks, and give the project's folder that now has its tables."""
        study, target = block.place, self.results / block.place
        params = study_params(self.params, study)
        params |= {VARIANT: asdict(self.variant)} if self.variant else {}
        warn_of_losses(target, params, block)
        self._repro(self._last_stages(study, part))
        stages, runs = self.stages(study, part), self._runs()
        outs = [path for stage in stages.values() for path in stage.outs]
        tables = [self.folder / path for path in outs if path.parent == Path("metrics", study)]
        publish(target, tables, params, runs[runs["stage"].isin(stages)], self.models, block)
        return target

    def report(self, study: str) -> Path:
        self._repro([f"{study}:report"])
        return self.folder / "metrics" / study / "report.md"

    @cached_property
    def _planned(self) -> dict[str, PlannedStage]:
        with chdir(self.folder):
            return planned_stages(yaml.safe_load(Path("params.yaml").read_text(encoding="utf-8")))

    def _last_stages(self, study: str, part: str) -> list[str]:
        return [f"{study}:{name}" for name in PARTS[part] if f"{study}:{name}" in self._planned]

    def _runs(self) -> pd.DataFrame:
        """Of every stage that has run in this workspace."""
        path = self.folder / STAGE_RUNS
        return read_cells(path) if path.exists() else pd.DataFrame(columns=_COLUMNS)

    def _repro(self, stages: Sequence[str]) -> None:
        earlier = self._runs()

        def record(runs: list[StageRun]) -> None:
            new = pd.DataFrame(map(asdict, runs), columns=_COLUMNS).round(1)
            new = new.assign(models=" ".join(self.models) or ALL, commit=self.commit)
            write_cells(pd.concat([earlier, new.astype(str)]), self.folder / STAGE_RUNS)

        targets = [f"pipelines/{name.replace(':', '/dvc.yaml:')}" for name in stages]
        try:
            with chdir(self.folder):
                code = metered_repro(targets, self.variables, record)
        except KeyboardInterrupt:
            say(_HOW_TO_RESUME)
            raise
        if code:
            raise PrevisioError(f"A stage failed, as shown above. {_HOW_TO_RESUME}")


@contextmanager
def opened(
    project: Path,
    folder: Path,
    params: Mapping[str, Any],
    models: Sequence[str],
    omitted: Sequence[str],
    mirror: Path | None,
    variant: Variant | None = None,
) -> Iterator[Workspace]:
    """Make `folder`, or bring its code and parameters up to date. `omitted` are dotted keys."""
    project, folder = project.resolve(), folder.resolve()
    params = merged(at_published_sizes(params), variant.changes if variant else {})
    refuse_other_files(folder, _MARKER)
    write_text("`make paper` works here. Delete this folder to start again.\n", folder / _MARKER)
    with claimed(
        folder / "paper.lock", f"Another `make paper` is at work in {folder}. Wait for it."
    ):
        release_dead_claims(folder)
        copy_pipeline(project, folder)
        write_params(_with_absolute_paths(params, project), folder, {}, omitted)
        _share(project, folder, is_whole=not models)
        variables = {**os.environ, "PYTHONUNBUFFERED": "1"}
        variables |= {"PREVISIO_MIRROR": str(mirror.resolve())} if mirror else {}
        results = results_folder(project, params["seed"])
        results = results / VARIANTS / variant.name if variant else results
        yield Workspace(results, folder, params, models, variables, _commit(project), variant)


def at_published_sizes(params: Mapping[str, Any]) -> dict[str, Any]:
    """Give each key of params.yaml its value for `paper`, and leave out the user's own studies."""
    chosen = {key: at_budget(value, "paper", key) for key, value in params.items()}
    return chosen | {"budget": "paper", "own": {}}


def study_params(params: Mapping[str, Any], study: str) -> dict[str, Any]:
    """Select the keys that decide one study's tables."""
    return {key: params[key] for key in ("budget", "source", "seed", study)}


def results_folder(project: Path, seed: int) -> Path:
    """Return the folder that holds each study's tables for this seed."""
    usual = yaml.safe_load((project / "params.yaml").read_text(encoding="utf-8"))["seed"]
    return project / PAPER_RESULTS / ("" if seed == usual else f"{OTHER_SEEDS}/{seed}")


def _with_absolute_paths(value: Any, project: Path) -> Any:
    """Point each value that names a user's file at the project, as the copy lacks that file."""
    if isinstance(value, Mapping):
        return {key: _with_absolute_paths(item, project) for key, item in value.items()}
    if not isinstance(value, str) or not Path(value).suffix:
        return value
    is_in_copy = any(Path(value).is_relative_to(folder) for folder in (*FOLDERS, "data/raw"))
    return str(project / value) if not is_in_copy and (project / value).is_file() else value


def _share(project: Path, folder: Path, is_whole: bool) -> None:
    """The project's downloads, its notice if it is the demo, and the times of earlier runs."""
    if not (folder / DOWNLOADS).is_symlink() or not (folder / DOWNLOADS).exists():
        for place in (project / DOWNLOADS, folder / DOWNLOADS.parent):
            place.mkdir(parents=True, exist_ok=True)
        (folder / DOWNLOADS).unlink(missing_ok=True)
        (folder / DOWNLOADS).symlink_to(project / DOWNLOADS)
    if (project / GENERATED_MARKER).exists():
        shutil.copy(project / GENERATED_MARKER, folder)
    for timings in (folder / PAPER_RESULTS).glob(f"*/{STAGE_RUNS}"):
        timings.unlink()
    for timings in (project / PAPER_RESULTS).glob(f"*/{STAGE_RUNS}") if is_whole else ():
        write_text(timings.read_text(encoding="utf-8"), folder / timings.relative_to(project))


def _commit(project: Path) -> str:
    """With `+edits` if the code differs from it. Empty outside a git repository."""

    def git(*arguments: str) -> str:
        command = ["git", *arguments]
        return subprocess.run(command, cwd=project, capture_output=True, text=True).stdout.strip()

    if not shutil.which("git") or not (
        commit := git("rev-parse", "--verify", "--quiet", "--short", "HEAD")
    ):
        return ""
    edits = git("status", "--porcelain", "--", *FOLDERS, *FILES, "pipelines/*/dvc.yaml")
    return commit + "+edits" * bool(edits)
