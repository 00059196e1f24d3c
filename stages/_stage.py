"""What every stage script shares: Hydra, the checked parameters, and errors without tracebacks."""

import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import TracebackType
from typing import Any, get_args

#: The folder that holds stages/ and conf/. In a workspace, it is the installed one.
HOME = Path(__file__).resolve().parent.parent
# Run the library that DVC tracks as a dependency. In the demo, or in the copy that a queued
# experiment runs in, that is not the installed one.
sys.path.insert(0, str(HOME / "src"))
# Imports make millions of objects and no garbage. Walking them less often saves 0.3 s a stage.
gc.set_threshold(100_000)


def _report_uncaught(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    """Print an uncaught error as Python does, but no traceback for Ctrl-C during the imports."""
    if kind is KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
    else:
        sys.__excepthook__(kind, error, trace)


sys.excepthook = _report_uncaught

try:
    import hydra
    import pydantic  # noqa: F401
except ModuleNotFoundError as missing:
    sys.exit(f"error: {missing}. Run `make setup`, then `source .venv/bin/activate`.")

from _config import CONF, check_params_file, compose_config, compose_config_cached
from hydra.utils import get_method
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from previsio.pipeline.code.stored import has_stale_checksums
from previsio.pipeline.layout import Layout
from previsio.pipeline.parameters import Parameters, read_parameters
from previsio.pipeline.stages import is_run_by_dvc
from previsio.pipeline.study import Study
from previsio.runtime.errors import PrevisioError, run_reporting_errors
from previsio.runtime.parallel import use_scheduler
from previsio.runtime.settings import Budget


@dataclass(frozen=True)
class Stage:
    """A running script's configuration: conf/ and params.yaml, with the command's overrides."""

    config: DictConfig

    @cached_property
    def params(self) -> dict[str, Any]:
        """The part of the configuration that comes from params.yaml, as plain values."""
        conf_keys = {*OmegaConf.load(CONF / "config.yaml"), "own_study"}
        keys = [str(key) for key in self.config if key not in conf_keys]
        return {key: read_plain(self.config, key) for key in keys}

    @cached_property
    def parameters(self) -> Parameters:
        """The checked shared keys of params.yaml, and each study's block."""
        schemas = {name: study.settings for name, study in self.config.studies.items()}
        return read_parameters(self.params, schemas, self.config.own_study.settings)

    @property
    def study_name(self) -> str:
        """The study that `study=` names. It is an error if that is missing or unknown."""
        return require_choice("study", self.config.study, list(self.parameters.blocks))

    @property
    def chosen_studies(self) -> list[str]:
        """The study that `study=` names, or else all of them."""
        return list(self.parameters.blocks) if self.config.study is None else [self.study_name]

    def get_layout(self, study_name: str) -> Layout:
        """Return a study's paths, with its results in the folder that `results=` names."""
        return Layout(study_name, Path(str(self.config.results)))

    def get_conf(self, study_name: str) -> DictConfig:
        """Return what conf/ says about a study. A user's own all share one entry."""
        is_published = study_name in self.parameters.published
        return self.config.studies[study_name] if is_published else self.config.own_study

    def load_study(self, study_name: str = "") -> Study[Any]:
        """Check a study's block and return its `Study`. The default is the one of `study=`."""
        study_name = study_name or self.study_name
        general = self.parameters.general
        settings, entries = self.parameters.blocks[study_name].read(general.budget)
        conf = self.get_conf(study_name)
        published = read_plain(conf, "published") if "published" in conf else {}
        return Study(self.get_layout(study_name), general, settings, entries, published)

    def load_step(self, step: str, study_name: str = "") -> Callable[..., Any]:
        """Import the function that conf/ names for a study's `step`, such as `train`.

        If the step has a function for each table, `table=` chooses.
        """
        steps = self.get_conf(study_name or self.study_name).steps
        target = steps[require_choice("stage", step, list(steps))]
        if not isinstance(target, str):
            target = target[require_choice("table", self.config.table, list(target))]
        return get_method(target)

    def list_pinned_files(self, study: Study[Any]) -> list[dict[str, Any]]:
        """Return the pinned raw files that neither a live service nor a user's file replaces."""
        if study.settings.own_file():
            return []
        files = read_plain(self.get_conf(study.layout.study).source, "files")
        return [file for file in files if self.config.source != "live" or file.get("also_live")]


def run_script(main: Callable[[Stage], None]) -> None:
    """Compose the configuration from the command line, and call a script's `main` with it.

    A `PrevisioError` ends the process with its message, and without a traceback.
    """
    arguments = sys.argv[1:]

    def call_main(config: DictConfig) -> None:
        stage = Stage(config)
        with _blame_overrides(arguments), use_scheduler(stage.parameters.scheduler):
            if is_run_by_dvc():
                _prepare_dvc_stage(stage)
            main(stage)

    has_hydra_flags = any(word.startswith(("-", "hydra")) for word in arguments)
    if has_hydra_flags:
        run_reporting_errors(check_params_file)
        hydra_app = hydra.main(str(CONF), "config", version_base="1.3")
        hydra_app(lambda config: run_reporting_errors(lambda: call_main(config)))()
    else:  # This composes once, where hydra.main does so twice.
        compose = compose_config_cached if is_run_by_dvc() else compose_config
        run_reporting_errors(lambda: call_main(compose(arguments)))
    gc.freeze()  # Spares the collector its last walks over the imports' objects, at exit.


def find_project_root() -> Path:
    """Return the real repository, also when DVC runs an experiment in a copy of it."""
    return Path(os.environ.get("DVC_ROOT", "."))


def require_choice(argument: str, value: Any, choices: list[str]) -> str:
    """Return the `value` of a command's `argument`, or raise if it is not among `choices`."""
    if value not in choices:
        problem = f"{argument}= is missing" if value is None else f"there is no {argument} {value}"
        raise PrevisioError(f"{problem}. Choose from: {', '.join(choices)}.")
    return str(value)


def read_plain(config: DictConfig, key: str) -> Any:
    """Return `config[key]` as plain dicts, lists and values, without OmegaConf's types."""
    try:
        value = config[key]
    except OmegaConfBaseException as error:
        raise PrevisioError(f"{key} has no value: {str(error).splitlines()[0]}.") from error
    return OmegaConf.to_container(value) if OmegaConf.is_config(value) else value


def _prepare_dvc_stage(stage: Stage) -> None:
    """Rewrite the code's checksums if they are stale, and say how far along the run is.

    Both are called by name, to keep them out of the stage's checksum: they decide no result.
    """
    # After `--single-item`, or an edit during a run, DVC would record other code than ran.
    if has_stale_checksums(HOME, stage.params):
        get_method("library.main")(stage)
    get_method("previsio.pipeline.progress.announce_stage")(sys.argv, stage.params)


@contextmanager
def _blame_overrides(overrides: list[str]) -> Iterator[None]:
    """Make an error about a key of params.yaml name the command instead, if that set the key."""
    try:
        yield
    except PrevisioError as error:
        for override in overrides:
            key = override.partition("=")[0].lstrip("+")
            parent_key, _, last_part = key.rpartition(".")
            if parent_key and last_part in get_args(Budget):  # An error leaves the budget out.
                key = parent_key
            if str(error).startswith((f"params.yaml: {key}:", f"params.yaml: {key}.")):
                raise PrevisioError(str(error).replace("params.yaml", "the command", 1)) from error
        raise
